"""Predictions of a fitted model at new rows, with their bands."""

import os
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Floats, InputError, listing, suggestion
from robustfit.api.task import Task
from robustfit.inference.block_covariance import BlockUncertainty
from robustfit.inference.covariance import Uncertainty
from robustfit.inference.noise_doubt import quantile_with_doubt
from robustfit.models.base import Model
from robustfit.models.function import FunctionSpec
from robustfit.models.grouped import GroupedModel
from robustfit.problem import Noise
from robustfit.problem.noise_models import Spread, by_output
from robustfit.solvers.arrow import Arrow
from robustfit.tables import Table, load_table


class Band(NamedTuple):
    """Predictions, and the ends of an interval around each."""

    fitted: Floats
    lower: Floats
    upper: Floats


def predict(task: Task, params: Floats, new: Any, band: tuple[Uncertainty, float, bool] | None, sigma: Any) -> Any:
    """`band` holds the fit's uncertainty, the level, and whether to add the noise of a new observation."""
    model, table = task.working.model, task.specification.table
    if new is not None:
        table = _new_table(task, new)
        names = [
            name for name in (*model.predictors, *model.optional) if name not in model.optional or table.find(name)
        ]
        columns = {name: _values(table, name, model.levels.get(name), name in model.optional) for name in names}
        model = model.at(columns or {"": np.zeros(len(table))})
    with np.errstate(all="ignore"):
        if band is None:
            parts = [model.predict(params[None])[0]]
        else:
            uncertainty, level, of_observation = band
            if isinstance(uncertainty, BlockUncertainty) and isinstance(model, GroupedModel):
                values, slopes = model.slopes(params[None])
                spread = uncertainty.of_predictions(Arrow.of(model, slopes[0]))
            else:
                values, jacobian = model.linearise(params[None])
                spread = uncertainty.of_predictions(jacobian[0])
            quantile: Floats | float = uncertainty.quantile(level)
            if of_observation:
                noise = uncertainty.noise * _sigma(task, table, sigma)[model.rows] * _ratios(task, model, values[0])
                spread = np.hypot(spread, noise)
            if task.weighing is not None:
                quantile = quantile_with_doubt(task.weighing, model, values[0], uncertainty.dof, level)
            margin = quantile * spread
            parts = [values[0], values[0] - margin, values[0] + margin]
    return _arranged(parts, model, None if new is None else len(table))


def _ratios(task: Task, model: Model, levels: Floats) -> Floats | float:
    """Return the noise of each predicted value, relative to the fit's scale."""
    if task.weighing is not None:
        return by_output(task.weighing.spreads, model, levels, Spread.of_observations)
    if task.noise_ratios is None or task.problem.model.outputs is None or model.outputs is None:
        return 1.0
    known = dict(zip(task.problem.model.outputs.tolist(), task.noise_ratios.tolist(), strict=True))
    return np.array([known.get(name, np.nan) for name in model.outputs.tolist()])


def _arranged(parts: list[Floats], model: Model, count: int | None) -> Any:
    """Give every new row an entry, NaN where a predictor is missing, and set several outputs apart."""

    def of(chosen: Any) -> Any:
        own = [part[chosen] for part in parts]
        if count is not None:
            spread = np.full((len(own), count), np.nan)
            spread[:, model.rows[chosen]] = own
            own = list(spread)
        return Band(*own) if len(own) > 1 else own[0]

    if model.outputs is None:
        return of(slice(None))
    return {name: of(model.outputs == name) for name in dict.fromkeys(model.outputs.tolist())}


def _new_table(task: Task, new: Any) -> Table:
    is_table = isinstance(new, Table | Mapping | str | os.PathLike) or hasattr(new, "columns")
    if not is_table and not getattr(getattr(new, "dtype", None), "names", None):
        columns: list[Any]
        spec, model = task.specification.model, task.problem.model
        names = [name for name in model.predictors if name not in model.optional] or ["x"]
        if isinstance(spec, FunctionSpec) and spec.grid is not None and np.ndim(new) > 1:
            names, columns = list(spec.inputs), [np.ravel(part) for part in ([new] if spec.axis is None else new)]
        elif isinstance(spec, FunctionSpec) and spec.axis is not None and np.ndim(new) == 2:
            names, columns = list(spec.inputs), list(np.moveaxis(np.asarray(new), spec.axis, 0))
        else:
            columns = [new if np.ndim(new) else [new]]
        if len(columns) != len(names):
            raise InputError(f"A prediction needs {listing(names)}. Give a data frame, or a mapping of these names.")
        new = dict(zip(names, columns, strict=True))
    elif isinstance(new, Mapping):
        count = max(map(np.size, new.values()), default=0)
        new = {name: values if np.ndim(values) else [values] * count for name, values in new.items()}
    return load_table(new).timed_like(task.specification.table)


def _values(table: Table, name: str, levels: tuple[str, ...] | None, open_ended: bool) -> Floats:
    """Return a column of new data, with categories numbered as in the fit. If `open_ended`, new ones follow them."""
    if levels is None:
        return table.numbers(name)
    column = table.labels(name)
    present = ~np.isnan(column.values)
    places = {label: place for place, label in enumerate(levels)}
    codes = np.full(len(column.levels or ()) + 1, np.nan)
    for code in np.unique(column.values[present]):
        label = (column.levels or ())[int(code)]
        if label not in places and not open_ended:
            raise InputError(
                f"The fit saw no category '{label}' in '{name}'.{suggestion(label, levels)} It saw {listing(levels)}."
            )
        codes[int(code)] = places.setdefault(label, len(places))
    return codes[np.where(present, column.values, -1).astype(np.int64)]


def _sigma(task: Task, table: Table, sigma: Any) -> Floats:
    """Return the noise of each row of the table, relative to the fit's scale."""
    given: tuple[Any, Any] = (task.specification.sigma, task.specification.weights) if sigma is None else (sigma, None)
    if sigma is None and table is not task.specification.table:
        known = (one is None or (table.find(one) if isinstance(one, str) else np.ndim(one) == 0) for one in given)
        if not all(known):
            raise InputError(
                "This fit is weighted, so a prediction band needs the new rows' errors. Give them as sigma."
            )
    return Noise.read(*given, table).on(np.arange(len(table))).independent.unweigh(np.ones(len(table)))
