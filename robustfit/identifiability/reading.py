"""From a model, with or without data, to the experiment that the tests examine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from intervals._support import Floats, InputError
from intervals.ode import TIME, System, require_no_data
from robustfit.identifiability.experiment import Experiment, described, distinct_rows
from robustfit.identifiability.forcing import made_of
from robustfit.models.base import Model
from robustfit.models.black_box import BlackBoxModel
from robustfit.models.graph_model import GraphModel, column_key
from robustfit.models.grouped import GroupedModel
from robustfit.models.ode.model import ODEModel
from robustfit.models.ode.runs import Regimen
from robustfit.models.signals import unknown_among
from robustfit.models.unbound import UnboundModel
from robustfit.problem import Binding


@dataclass(frozen=True)
class Subject:
    """A model as it was understood, before any parameter is fixed."""

    experiment: Experiment
    text: str
    inputs: tuple[str, ...]
    known_inputs: tuple[str, ...] = ()
    unknown_inputs: tuple[str, ...] = ()


def subject_of(binding: Binding, unknown_inputs: Sequence[str] = ()) -> Subject:
    """Return the experiment of a binding. With data, their columns are its design."""
    model, text = binding.whole, binding.specification.text
    subject = _unbound(model, unknown_inputs) if isinstance(model, UnboundModel) else _bound(model, text)
    return replace(subject, experiment=replace(subject.experiment, derived=dict(binding.quantities.nodes)))


def _unbound(model: UnboundModel, wanted: Sequence[str]) -> Subject:
    if wanted and model.system is None:
        raise InputError(
            "unknown_inputs is for differential equations. A formula has a single output, which an unknown input could "
            "explain whatever the parameters are. Leave it out."
        )
    hidden = unknown_among(
        model.signals, wanted, [*model.names, *model.inputs, *(model.system.states if model.system else ())]
    )
    known = tuple(signal.column for signal in model.signals if signal.column not in hidden)
    if model.system is not None:
        experiment = _unbound_system(model.system, model.inputs, hidden)
        return Subject(experiment, model.text, (TIME, *model.inputs, *known), known, hidden)
    return Subject(
        Experiment(model.names, model.outputs, (model.label,), model.inputs), model.text, model.inputs, known
    )


def _bound(model: Model, text: str) -> Subject:
    inputs, indicators = tuple(model.predictors), tuple[str, ...]()
    if isinstance(model, GroupedModel):
        base = model.base
        model = base if isinstance(base, BlackBoxModel) else model.spelt_out
        indicators = tuple(column_key(name) for name in model.predictors if name not in base.predictors)
    if isinstance(model, ODEModel):
        return Subject(_bound_system(model), text, inputs)
    if isinstance(model, BlackBoxModel):
        raise InputError(f"The structural test cannot handle {text}. {model.refusal}")
    assert isinstance(model, GraphModel)
    design = {column_key(name): values for name, values in model.predictors.items()}
    outputs = (model.equation.prediction,)
    experiment = Experiment(model.names, outputs, (model.response_name,), tuple(design), design=design)
    return Subject(replace(experiment, indicators=indicators), text, inputs)


def _unbound_system(system: System, constants: tuple[str, ...], hidden: tuple[str, ...]) -> Experiment:
    if not system.outputs:
        raise InputError(
            f"The model has no output line, so nothing is observed. Add one, such as `y ~ {system.states[-1]}`."
        )
    require_no_data(replace(system, inputs=()))
    if len(constants) == len(system.parameters):
        raise InputError("The model has no parameter. Give an unknown rate a name, or write `x(0) = ?`.")
    # A known constant may be set at will, and no more settings can raise the rank than there are unknowns. One more
    # tells twins apart: (a - d)^2 has one at any single value of d.
    values = np.random.default_rng(0).uniform(0.5, 2, (len(system.parameters) - len(constants) + 1, len(constants)))
    settings = [dict(zip(constants, row, strict=True)) for row in np.unique(values.round(3), axis=0).tolist()]
    return Experiment.of_system(system, settings, hidden)


def _bound_system(model: ODEModel) -> Experiment:
    equations = model.equations
    if equations.function is not None:
        raise InputError(f"The structural test needs the equations themselves. {equations.refusal}")
    columns = {name: model.predictors[own] for name, own in equations.covariates.items()}
    times, reader = model.predictors[equations.system.clock], equations.reader
    codes = model.predictors[equations.experiment] if equations.experiment else np.zeros(len(times))
    # Runs that are treated alike show the same, and the first of them stands for all.
    alike, firsts, runs = dict[Any, int](), np.zeros(len(times)), dict[int, System]()
    for code in np.unique(codes).astype(int).tolist():
        run, last = equations.runs.get(code, Regimen()), times[codes == code].max()
        doses = tuple(dose for dose in run.doses if dose.moves or dose.time.value <= last)
        inputs = [(measured.times.tobytes(), measured.values.tobytes()) for measured in run.inputs]
        firsts[codes == code] = alike.setdefault((*((dose.state, *dose.graphs) for dose in doses), *inputs), code)
        runs[code] = replace(equations.system, doses=doses, inputs=run.inputs)
    chosen = []
    for *values, first in _telling_rows({**columns, "": firsts}, runs, len(model.names) + 1):
        setting = dict(zip(columns, values, strict=True))
        name = reader.name_of(int(first)).removeprefix(" for ") if reader and len(alike) > 1 else ""
        chosen.append((", ".join(filter(None, [name, described(setting)])), runs[int(first)].fix(setting)))
    return replace(Experiment.of_runs(chosen, model.names), design={TIME: times})


def _telling_rows(columns: Mapping[str, Floats], runs: Mapping[int, System], most: int) -> list[tuple[Any, ...]]:
    """Return a few rows of the covariates and, last, of the runs' codes.

    Thinning may drop the one run that is unlike the rest, such as an injection among oral doses. So a row is added for
    each kind of dose, and each covariate, in which the others do not differ.
    """
    rows, every = ([*zip(*distinct_rows(columns, count).values(), strict=True)] for count in (most, len(columns[""])))
    kinds = {code: frozenset(map(made_of, run.doses)) for code, run in runs.items()}
    for j in range(len(columns) - 1):
        if all(row[j] == rows[0][j] for row in rows):
            rows += [row for row in every if row[j] != rows[0][j]][:1]
    seen = {kinds[int(row[-1])] for row in rows}
    for row in every:
        if (kind := kinds[int(row[-1])]) not in seen:
            rows.append(row)
            seen.add(kind)
    return rows
