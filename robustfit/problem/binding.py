"""From a specification to its problem: read the model on its rows, settle its parameters, and substitute."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from intervals._support import InputError, Ints, row_list
from robustfit.models.base import Model
from robustfit.models.build import build_model
from robustfit.models.context import Context, require_defined
from robustfit.models.grouped import GroupedModel
from robustfit.models.unbound import UnboundModel, unbound_model
from robustfit.problem.constraint_reading import constrained
from robustfit.problem.event_rows import Unobserved, event_rows
from robustfit.problem.noise import Noise
from robustfit.problem.parameters import Parameters
from robustfit.problem.per import changing_groups, check_sizes, for_members, grouped, labelled_rows, read_per
from robustfit.problem.quantities import Quantities
from robustfit.problem.residuals import Problem
from robustfit.problem.specification import Specification

_ONE_GROUP = "Without data there are no groups, so this is about a single one. Give the data to see what sharing gains."


@dataclass(frozen=True, eq=False)
class Binding:
    """A specification whose parts agree with each other."""

    specification: Specification
    whole: Model | UnboundModel
    """The model before any parameter is fixed."""
    parameters: Parameters
    noise: Noise
    warnings: tuple[str, ...]
    dropped: Ints
    """The rows that were left out, for a missing value or a weight of zero."""
    unobserved: Unobserved

    @cached_property
    def problem(self) -> Problem:
        assert isinstance(self.whole, Model), "Without data there are no residuals."
        self.parameters.require_free()
        problem = Problem(self.whole.fix(self.parameters.fixed), self.parameters, self.noise)
        if not self.noise.uniform:
            with np.errstate(all="ignore"):
                require_defined(problem.weighted_response, "The response over its sigma", problem.model.rows)
        return problem

    @cached_property
    def quantities(self) -> Quantities:
        found = Quantities(self.whole, read_per(self.specification.model, self.specification.per)[0])
        found.add(self.specification.derive)
        return found


def bind(specification: Specification, rows: Ints | None = None) -> Binding:
    """Check a specification on all its rows, or on the `rows` of one group. One without data has no rows."""
    model, per = read_per(specification.model, specification.per)
    plain = replace(specification, model=model, per=per, also_declared=(*specification.also_declared, *per))
    if (table := specification.data) is None:
        whole: Model | UnboundModel = unbound_model(model, specification.inputs, plain.declared)
        noise, dropped, on_rows = Noise(), np.empty(0, dtype=np.int64), [_ONE_GROUP] * bool(per)
        unobserved = Unobserved()
    else:
        whole, noise, dropped, unobserved, on_rows = _on_rows(plain, rows)
    notes, columns = list(whole.notes), () if table is None else table.names
    start, bounds, fix = specification.start, specification.bounds, specification.fix
    if isinstance(whole, GroupedModel):
        start, fix = (for_members(whole, specification.table, given) for given in (start, fix))
        bounds = for_members(whole, specification.table, bounds, is_bounds=True)
    parameters = Parameters.read(whole.names, start, bounds, fix, columns, notes)
    if isinstance(whole, GroupedModel):
        on_rows += check_sizes(whole, parameters.is_free)
    parameters = parameters.within(whole.natural_bounds()) if isinstance(whole, Model) else parameters
    parameters = constrained(parameters, whole, specification.constraints, specification.constraint_tol)
    return Binding(specification, whole, parameters, noise, (*notes, *on_rows), dropped, unobserved)


def _on_rows(specification: Specification, rows: Ints | None) -> tuple[Model, Noise, Ints, Unobserved, list[str]]:
    """Return the model and the noise on the usable rows, the other rows, and what to say about them."""
    table, scope, notes = specification.table, None, []
    if rows is not None:
        scope = np.zeros(len(table), dtype=bool)
        scope[rows] = True
    if not isinstance(experiment := specification.experiment, str | None):
        raise InputError(f"experiment must be the name of a column, as in experiment='ID', not {experiment!r}.")
    events, remarks = event_rows(table, specification.model, scope)
    observed = scope if events is None else ~events & (True if scope is None else scope)
    noise = Noise.read(specification.sigma, specification.weights, table, observed)
    noise = noise if specification.error is None else noise.bounded_by(specification.error, table)
    usable, per = noise.usable, specification.per
    if per:
        usable = labelled_rows(per, table) & (True if usable is None else usable)
    if events is not None:
        usable = ~events & (True if usable is None else usable)
    context = Context(table, specification.declared, usable, scope, specification.by, experiment)
    model = build_model(specification.model, context)
    model = grouped(model, per, table, scope) if per else model
    unused = np.ones(len(table), dtype=bool) if scope is None else scope.copy()
    unused[model.rows] = False
    idle = np.union1d(model.unobserved, [] if events is None else np.flatnonzero(events)).astype(np.int64)
    unused[idle] = False
    notes += changing_groups(model, table.resolve(experiment)) if per and experiment else []
    if noise.correlated and specification.weights is not None:
        notes.append("The matrix of weights was taken as the inverse of a covariance. Give a covariance as sigma.")
    weightless = unused & (False if noise.weights is None else noise.weights == 0)
    for left_out, reason in ((unused & ~weightless, "missing values"), (weightless, "a weight of zero")):
        if left_out.any():
            notes.append(f"Dropped for {reason}: {row_list(np.flatnonzero(left_out).tolist())}.")
    return model, noise.on(model.rows), np.flatnonzero(unused), Unobserved(idle, remarks), notes
