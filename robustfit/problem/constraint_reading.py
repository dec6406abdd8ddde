"""From a user's constraints to those on a fit's free parameters."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from intervals._support import InputError
from intervals.expression import NAME_PATTERN, Constraint, named, names_in, read_constraints, read_tolerance, substitute
from robustfit.models.grouped import MOST_DENSE, GroupedModel
from robustfit.problem.constraints import FitConstraints
from robustfit.problem.parameters import Parameters
from robustfit.problem.per import members_together

_WORD = re.compile(rf"`[^`]+`|{NAME_PATTERN}(?:\[[^\]]+\])?")


def constrained(parameters: Parameters, model: Any, given: Any, tolerance: Any) -> Parameters:
    """Add the constraints, with the fixed parameters replaced by their values. One on `Vm` holds in every group."""
    grouped = model if isinstance(model, GroupedModel) else None
    families = list(grouped.families) if grouped else []
    read, tolerance = read_constraints(given, [*families, *parameters.names]), read_tolerance(tolerance)
    if not read:
        return parameters
    written = read if grouped is None else [each for one in read for each in _in_each_group(one, grouped)]
    nodes = substitute([one.node for one in written], parameters.fixed)
    written = [one._replace(node=node) for one, node in zip(written, nodes, strict=True)]
    constraints = FitConstraints(written, tolerance, parameters.free, parameters.lower, parameters.upper)
    if grouped is not None:
        common = [one for one in read if set(names_in([one.node])) <= set(grouped.base.names)]
        if len(parameters.free) > MOST_DENSE and (len(common) < len(read) or any(one.equation for one in read)):
            raise InputError(
                f"With more than {MOST_DENSE} parameters by group, a constraint can only be an inequality that holds "
                "in every group, such as ka >= ke. Write an equation into the model, or use fix and bounds."
            )
        _pool(constraints, common, parameters, grouped)
        if len(parameters.free) > MOST_DENSE and not constraints.met(parameters.start[None])[0]:
            # Moving a start would take a matrix with a column for each parameter.
            parameters = parameters.starting_at(np.where(constraints.involved, np.nan, parameters.start))
    return parameters.among(constraints)


def _in_each_group(constraint: Constraint, model: GroupedModel) -> list[Constraint]:
    """Return the constraint for each combination of groups that some row has."""
    found = []
    for members in members_together(model, names_in([constraint.node])):
        node = substitute([constraint.node], {name: named(member) for name, member in members.items()})[0]
        found.append(Constraint(_renamed(constraint.text, members), node, constraint.equation))
    return found


def _renamed(text: str, members: dict[str, str]) -> str:
    return _WORD.sub(lambda word: members.get(word[0].strip("`"), word[0]), text)


def _pool(
    constraints: FitConstraints, common: Sequence[Constraint], parameters: Parameters, model: GroupedModel
) -> None:
    """Note what the constraints ask of a point in which all the groups are alike."""
    if not common:
        return
    lower, upper = np.full((2, len(model.base.names)), [[np.inf], [-np.inf]])
    ranges = parameters.ranges | {name: (value, value) for name, value in parameters.fixed.items()}
    np.minimum.at(lower, model.kinds, [ranges[name][0] for name in model.names])
    np.maximum.at(upper, model.kinds, [ranges[name][1] for name in model.names])
    pooled = FitConstraints(common, constraints.tolerance, model.base.names, lower, upper)
    constraints.pooled = pooled, model.kinds[parameters.is_free]
