"""A fitted model, to JSON and back.

In place of the data it keeps their `Extent`. A loaded model is bound to two rows for each cell of that, which hold the
least and the largest value of each predictor. So it knows its ranges, its groups and the constants of its experiments
in the way that the fitted one does.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from intervals._support import Floats, InputError
from intervals.expression import names_in
from robustfit.api.saving.file import places, reals, require, word, words
from robustfit.api.saving.graphs import StepReader, StepWriter
from robustfit.inference.slices import base_of
from robustfit.models.base import FixedModel, Model
from robustfit.models.extent import Extent
from robustfit.models.graph_model import Equation, GraphModel, Observations, column_key
from robustfit.models.grouped import Factor, GroupedModel, Placement, placed


def written_model(model: Model, extent: Extent, step: StepWriter) -> dict[str, Any]:
    base: Any = base_of(model)
    ends = {name: [extent.least[name], extent.largest[name]] for name in model.predictors}
    found: dict[str, Any] = {"extent": {"predictors": ends, "outputs": extent.outputs}}
    if isinstance(base, GraphModel):
        found["formula"] = _written_formula(base, step)
    elif hasattr(base, "equations") and base.equations.function is None:
        from robustfit.api.saving.systems import written_equations

        found["ode"] = written_equations(base, step)
    else:
        untraced: Any = base.whole if isinstance(base, FixedModel) else getattr(base, "equations", base)
        reason = untraced.refusal
        raise InputError(f"This fit cannot be saved, since a saved fit holds a formula and never code. {reason}")
    return found | ({"groups": _written_groups(model.placement)} if isinstance(model, GroupedModel) else {})


def read_model(given: Mapping[str, Any], step: StepReader) -> Model:
    extent = given["extent"]
    columns = {name: reals(ends, 2, -1).ravel() for name, ends in extent["predictors"].items()}
    require(all(np.isfinite(own).all() for own in columns.values()), "a range is not finite")
    require(len(counts := set(map(len, columns.values())) or {2}) == 1 and 0 not in counts, "the ranges do not match")
    base: Model
    if "ode" in given:
        from robustfit.api.saving.systems import read_equations

        base = read_equations(given["ode"], columns, extent["outputs"] and words(extent["outputs"]) * 2, step)
    else:
        base = _read_formula(given["formula"], columns, counts.pop(), step)
    return _read_groups(given["groups"], base, columns) if "groups" in given else base


def _written_formula(model: GraphModel, step: StepWriter) -> dict[str, Any]:
    return {
        "parameters": model.names,
        "columns": list(model.observed.columns),
        "levels": model.levels,
        "label": model.response_name,
        "response": step(model.observed.response),
        "prediction": step(model.equation.prediction),
        "slopes": step.all(model.equation.slopes.values()),
    }


def _read_formula(given: Mapping[str, Any], known: Mapping[str, Floats], count: int, step: StepReader) -> GraphModel:
    slopes = dict(zip(words(given["parameters"]), step.all(given["slopes"]), strict=True))
    equation = Equation(step(given["prediction"]), slopes)
    columns = {name: known.get(name, np.full(count, np.nan)) for name in words(given["columns"])}
    used = names_in([equation.prediction, *slopes.values()])
    require(set(used) <= {*slopes, *map(column_key, columns.keys() & known.keys())}, "the formula has an unknown name")
    levels = {name: words(labels) for name, labels in given["levels"].items()}
    observed = Observations(step(given["response"]), word(given["label"]), columns, np.arange(count), levels)
    return GraphModel(equation, observed)


def _written_groups(placement: Placement) -> dict[str, Any]:
    return {
        "parameters": placement.names,
        "held": placement.held,
        "factors": {one.column: {"labels": one.labels, "keys": one.keys} for one in placement.factors if one},
        "columns": [one and one.column for one in placement.factors],
        "slots": placement.slots,
    }


def _read_groups(given: Mapping[str, Any], base: Model, columns: Mapping[str, Floats]) -> GroupedModel:
    factors = {}
    for name, own in given["factors"].items():
        labels = words(own["labels"])
        factors[name] = Factor(name, labels, base.rows, reals(own["keys"], len(labels))).at(columns[name])
    names, held = words(given["parameters"]), reals(given["held"], -1)
    chosen = tuple(None if name is None else factors[name] for name in given["columns"])
    slots = tuple(
        places(own, len(names) + len(held), 1 if factor is None else len(factor.labels))
        for own, factor, _ in zip(given["slots"], chosen, base.names, strict=True)
    )
    return placed(base, Placement(names, held, chosen, slots))
