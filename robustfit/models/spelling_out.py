"""Write a model by groups as an ordinary one, whose equations a proof or a structural test can read.

`Vm[state]` becomes Σ Vm[label] · `state[label]`, where each new column is 1 in its group's rows and 0 in the others.
Both numbers are exact, so the sum is exactly the row's own parameter.
"""

from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from intervals._support import Floats, InputError
from intervals.expression import Node, constant, named, substitute
from robustfit.models.base import Model
from robustfit.models.graph_model import Equation, GraphModel, column_key
from robustfit.models.grouped import GroupedModel

# The equations grow with the square of the groups, and a search's boxes far faster.
_MOST_PARAMETERS = 200


def spelt_out(model: GroupedModel) -> Model:
    if len(model.names) > _MOST_PARAMETERS:
        raise InputError(
            f"The groups make {len(model.names):,} parameters, and a search or a structural test takes at most "
            f"{_MOST_PARAMETERS}. Use a few of the groups, or fix the shared parameters and take each group on its own."
        )
    base, (meanings, indicators) = model.base, _sums(model)
    if isinstance(base, GraphModel):
        observed = replace(base.observed, columns={**base.observed.columns, **indicators})
        prediction = substitute([base.equation.prediction], meanings)[0]
        return GraphModel(Equation.of(prediction, model.names), observed, model.notes)
    return _of_system(model, meanings, indicators)


def _sums(model: GroupedModel) -> tuple[dict[str, Node], dict[str, Floats]]:
    """Return what stands for each of the base's parameters, and the columns in that."""
    p, placement = len(model.names), model.placement
    meanings, indicators = dict[str, Node](), dict[str, Floats]()
    for name, factor, slots in zip(model.base.names, placement.factors, placement.slots, strict=True):
        terms = [named(model.names[j]) if j < p else constant(float(placement.held[j - p])) for j in slots.tolist()]
        if factor is not None and len(terms) > 1:
            own = {f"{factor.column}[{label}]": factor.codes == code for code, label in enumerate(factor.labels)}
            indicators |= {column: members.astype(np.float64) for column, members in own.items()}
            terms = [term * named(column_key(column)) for term, column in zip(terms, own, strict=True)]
        meanings[name] = reduce(add, terms)
    return meanings, indicators


def _of_system(model: GroupedModel, meanings: dict[str, Node], indicators: dict[str, Floats]) -> Model:
    from robustfit.models.ode.model import ODEModel

    base = model.base
    assert isinstance(base, ODEModel)
    equations = base.equations
    if equations.function is not None:
        return base
    covariates = {**equations.covariates, **{column_key(name): name for name in indicators}}
    equations = equations.with_meanings(meanings)
    system = equations.system
    system = replace(system, parameters=tuple(dict.fromkeys([*model.names, *system.parameters, *covariates])))
    samples = replace(base.samples, columns={**base.samples.columns, **indicators})
    return ODEModel(replace(equations, system=system, covariates=covariates), samples)
