"""Predictions of a fitted model at new rows, with their bands."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, Floats, InputError, listing, suggestion
from robustfit.api.options import share
from robustfit.api.task import Task
from robustfit.inference.block_covariance import BlockUncertainty
from robustfit.inference.covariance import Uncertainty
from robustfit.inference.noise_doubt import quantile_with_doubt, quantiles_of
from robustfit.models.base import Model
from robustfit.models.extent import Extent
from robustfit.models.function import FunctionSpec
from robustfit.models.grouped import GroupedModel
from robustfit.problem import Noise
from robustfit.problem.noise_models import Spread, by_output
from robustfit.solvers.arrow import Arrow
from robustfit.tables import Clock, Table, load_table

_LEAST_FREEDOM = 2.0


class Band(NamedTuple):
    """Predictions, and the ends of an interval around each."""

    fitted: Floats
    lower: Floats
    upper: Floats


class ArrayLayout(NamedTuple):
    """How an array given as `x` held several predictors, as a `FunctionSpec` says."""

    inputs: tuple[str, ...] = ()
    axis: int | None = None
    is_grid: bool = False


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """All that predicting and inverting need of a fit. A saved fit has one too, so both give the same numbers."""

    model: Model
    """In the parameters that were solved for. That of a saved fit has only the rows of its `extent`."""
    params: Floats
    uncertainty: Uncertainty | None
    """It may take a bootstrap, so a prediction without a band does without."""
    spreads: Mapping[str, Spread] | None
    ratios: Mapping[str, float] | None
    """Without `spreads`, each output's noise over the fit's scale, if they differ."""
    weighting: tuple[Any, Any]
    """The fit's sigma and weights: each None, a number, the name of a column, or an array."""
    clocks: Mapping[str, Clock]
    layout: ArrayLayout
    table: Table | None = None
    freedoms: Mapping[str, float] | None = None
    """Where each output's noise was estimated from its own rows, the degrees of freedom that those have."""

    @classmethod
    def of(cls, task: Task, params: Floats, uncertainty: Uncertainty | None) -> FittedCurve:
        given, model, ratios = task.specification, task.working.model, None
        if task.weighing is None and task.noise_ratios is not None and model.outputs is not None:
            ratios = dict(zip(model.outputs.tolist(), task.noise_ratios.tolist(), strict=True))
        spec, spreads = given.model, None if task.weighing is None else task.weighing.spreads
        is_function = isinstance(spec, FunctionSpec)
        layout = ArrayLayout(spec.inputs, spec.axis, spec.grid is not None) if is_function else ArrayLayout()
        weighting = given.sigma, given.weights
        return cls(model, params, uncertainty, spreads, ratios, weighting, given.table.clocks, layout, given.table)

    @cached_property
    def extent(self) -> Extent:
        return Extent.of(self.model)

    def predict(self, new: Any, interval: str | None, level: float, sigma: Any) -> Any:
        if interval not in (None, "confidence", "prediction"):
            raise InputError(f"interval must be 'confidence', 'prediction' or None, not {interval!r}.")
        model, table = self.model, self.table if new is None else self.new_table(new)
        if table is None:
            raise InputError(
                f"A saved fit holds no data. Give the rows to predict, with {listing([*model.predictors])}."
            )
        if new is not None:
            names = [
                name for name in (*model.predictors, *model.optional) if name not in model.optional or table.find(name)
            ]
            columns = {name: values_of(table, name, model.levels.get(name), name in model.optional) for name in names}
            model = model.at(columns or {"": np.zeros(len(table))})
        with np.errstate(all="ignore"):
            if interval is None:
                parts = [model.predict(self.params[None])[0]]
            else:
                values, spread, noise, quantile = self.band_parts(model, share(level, "level"))
                if interval == "prediction":
                    spread = np.hypot(spread, noise * self.sigma_of(table, sigma)[model.rows])
                parts = [values, values - quantile * spread, values + quantile * spread]
        return _arranged(parts, model, None if new is None else len(table))

    def band_parts(self, model: Model, level: float) -> tuple[Floats, Floats, Any, Any]:
        """Return the predictions, their errors, the noise of a reading whose sigma is 1, and the level's multiple."""
        found = self.uncertainty
        assert found is not None
        if isinstance(found, BlockUncertainty) and isinstance(model, GroupedModel):
            (values,), (slopes,) = model.slopes(self.params[None])
            errors = found.of_predictions(Arrow.of(model, slopes))
        else:
            (values,), (slopes,) = model.linearise(self.params[None])
            errors = found.of_predictions(slopes)
        dof = found.dof if self.freedoms is None else np.fmin(found.dof, _of_each(self.freedoms, model))
        if self.spreads is not None:
            noise = found.noise * by_output(self.spreads, model, values, Spread.of_observations)
            return values, errors, noise, quantile_with_doubt(self.spreads, model, values, dof, level)
        ratios = 1.0 if self.ratios is None or model.outputs is None else _of_each(self.ratios, model)
        quantile = found.quantile(level) if self.freedoms is None else quantiles_of(dof, level)
        return values, errors, found.noise * ratios, quantile

    def new_table(self, new: Any) -> Table:
        if not is_table(new):
            columns: list[Any]
            inputs, axis, is_grid = self.layout
            names = [name for name in self.model.predictors if name not in self.model.optional] or ["x"]
            if is_grid and np.ndim(new) > 1:
                names, columns = list(inputs), [np.ravel(part) for part in ([new] if axis is None else new)]
            elif axis is not None and np.ndim(new) == 2:
                names, columns = list(inputs), list(np.moveaxis(np.asarray(new), axis, 0))
            else:
                columns = [new if np.ndim(new) else [new]]
            if len(columns) != len(names):
                raise InputError(
                    f"A prediction needs {listing(names)}. Give a data frame, or a mapping of these names."
                )
            new = dict(zip(names, columns, strict=True))
        return as_table(new).timed_by(self.clocks)

    def sigma_of(self, table: Table, sigma: Any) -> Floats:
        """Return the noise of each row of the table, relative to the fit's scale."""
        given: tuple[Any, Any] = self.weighting if sigma is None else (sigma, None)
        if sigma is None and table is not self.table:
            known = (one is None or (table.find(one) if isinstance(one, str) else np.ndim(one) == 0) for one in given)
            if not all(known):
                raise InputError(
                    "This fit is weighted, so a prediction band needs the new rows' errors. Give them as sigma."
                )
        return Noise.read(*given, table).on(np.arange(len(table))).independent.unweigh(np.ones(len(table)))


def output_freedoms(task: Task, leverage: Floats, counted: Bools) -> dict[str, float] | None:
    """Return `FittedCurve.freedoms`, given the rows that count. An output with hardly any borrows the others' noise."""
    if (outputs := task.problem.model.outputs) is None or task.noise_ratios is None or task.has_given_scale:
        return None
    names = dict.fromkeys(outputs.tolist())
    return {name: max(float(np.sum(1 - leverage[counted & (outputs == name)])), _LEAST_FREEDOM) for name in names}


def _of_each(by_name: Mapping[str, float], model: Model) -> Floats:
    assert model.outputs is not None
    return np.array([by_name.get(name, np.nan) for name in model.outputs.tolist()])


def is_table(given: Any) -> bool:
    has_names = hasattr(given, "columns") or getattr(getattr(given, "dtype", None), "names", None)
    return bool(has_names) or isinstance(given, Table | Mapping | str | os.PathLike)


def as_table(given: Any, model: str = "") -> Table:
    """As `load_table`, but a single value in a mapping stands for all rows."""
    if isinstance(given, Mapping):
        count = max(map(np.size, given.values()), default=0)
        given = {name: values if np.ndim(values) else [values] * count for name, values in given.items()}
    return load_table(given, model=model)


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


def values_of(table: Table, name: str, levels: tuple[str, ...] | None, open_ended: bool) -> Floats:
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
