"""The part of a `Fit` that reads off what was asked and what was found, under the user's names."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from intervals._support import Floats, FrozenDict, Ints, listing, read_only
from robustfit.api.task import Task
from robustfit.costs import Method
from robustfit.estimators.results import Estimate, FitStatus
from robustfit.models.grouped import GroupedModel
from robustfit.tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    """A task and its estimate."""

    _task: Task
    _estimate: Estimate

    @property
    def model(self) -> str:
        """The model's text."""
        return self._task.specification.text

    @property
    def table(self) -> Table:
        """The data, as they were read."""
        return self._task.specification.table

    @property
    def method(self) -> Method:
        """The method of the fit. It equals its name, such as "mm"."""
        return self._task.options.estimation.method

    @property
    def status(self) -> FitStatus:
        """One of "converged", "exact_fit" or "not_converged". The last still holds the best point found."""
        return self._estimate.status

    @property
    def converged(self) -> bool:
        """Whether the status is any but "not_converged"."""
        return self.status is not FitStatus.NOT_CONVERGED

    @property
    def n(self) -> int:
        """The number of rows used."""
        return len(self.rows)

    @cached_property
    def params(self) -> FrozenDict[str, float]:
        """The minimiser of the method's cost, in the model's order. Fixed parameters are among them."""
        return FrozenDict(self._task.reported(self._estimate.params))

    @property
    def fixed(self) -> FrozenDict[str, float]:
        """The parameters that were held, with their values."""
        return FrozenDict(self._task.problem.parameters.fixed)

    @cached_property
    def per(self) -> FrozenDict[str, str]:
        """For each parameter that takes a value in each group, the column that forms the groups."""
        model = self._task.problem.model
        return FrozenDict(model.per if isinstance(model, GroupedModel) else {})

    @property
    def _caption(self) -> str:
        """The model's text, with the groups that it does not show."""
        hidden = [
            f"{name}[{column}]"
            for name, column in self.per.items()
            if not re.search(rf"{re.escape(name)}`?\s*\[", self.model)
        ]
        return f"{self.model}, with {listing(hidden)}" if hidden else self.model

    @property
    def constraints(self) -> tuple[str, ...]:
        """The constraints between the parameters, as they were written."""
        return self._task.problem.parameters.stated[0]

    @property
    def constraint_tol(self) -> float:
        """By how much each constraint was allowed to be missed."""
        return self._task.problem.parameters.stated[1]

    @property
    def objective(self) -> float:
        """The method's cost at `params`."""
        return self._estimate.objective

    @property
    def scale(self) -> float:
        """The spread of the residuals over `sigma`, as the method measures it. See `noise` for several outputs."""
        return float(self._estimate.scale)

    @cached_property
    def noise(self) -> FrozenDict[str, FrozenDict[str, Any]]:
        """For each output, the `kind` of its noise and its `scale`. That of the first output is the fit's `scale`.

        The spread at a prediction ŷ is scale·ŷ if it is "proportional", scale·√ŷ for "poisson", and scale·ŷ^`power`. If
        it is "combined", it is √(`a`² + `b`²ŷ²), and the scale is its value at the median size of the response.
        """
        if (weighing := self._task.weighing) is not None:
            return FrozenDict({name: FrozenDict(one.described(self.scale)) for name, one in weighing.spreads.items()})
        outputs, ratios = self.outputs, self._task.noise_ratios
        names = [self.response_name] if outputs is None else outputs.tolist()
        scales = dict(zip(names, [1.0] * len(names) if ratios is None else ratios.tolist(), strict=True))
        return FrozenDict({name: FrozenDict(kind="constant", scale=self.scale * own) for name, own in scales.items()})

    @property
    def tuning(self) -> FrozenDict[str, float]:
        """The `kappa` or the `h` that the method used."""
        return FrozenDict(self._estimate.cost.tuning)

    @property
    def iterations(self) -> int:
        """How many iterations the solver took."""
        return int(self._estimate.iterations)

    @cached_property
    def rows(self) -> Ints:
        """The 0-based position, in the data as given, of each row used."""
        return read_only(self._task.problem.model.rows)

    @cached_property
    def dropped(self) -> tuple[int, ...]:
        """The 0-based positions of the rows that were left out, for a missing value or a weight of zero."""
        return tuple(self._task.dropped.tolist())

    @property
    def unobserved(self) -> tuple[int, ...]:
        """The rows that only give a dose or an input, or that EVID or MDV marks. They are not `dropped`."""
        return tuple(self._task.unobserved.rows.tolist())

    @property
    def experiment(self) -> str | None:
        """The column whose values are separate runs of the differential equations."""
        name = self._task.specification.experiment
        return None if name is None else self.table.resolve(name)

    def _breaks(self, rows: Ints) -> Floats:
        """The times at which the curve through some of the observed values may jump or turn."""
        return self._task.working.model.breaks(self._estimate.params, rows)

    @property
    def response(self) -> Floats:
        """The observed values, after any transformation on the left of the formula."""
        return read_only(self._task.problem.model.response)

    @property
    def response_name(self) -> str:
        """The left side of the formula."""
        return self._task.problem.model.response_name

    @property
    def predictors(self) -> tuple[str, ...]:
        """The names of the columns that the predictions depend on."""
        return tuple(self._task.problem.model.predictors)

    @property
    def columns(self) -> FrozenDict[str, Floats]:
        """Each predictor's value in each row used. For categories, these index `levels`."""
        return FrozenDict({name: read_only(values) for name, values in self._task.problem.model.predictors.items()})

    @property
    def levels(self) -> FrozenDict[str, tuple[str, ...]]:
        """The labels of each predictor that holds categories."""
        return FrozenDict(self._task.problem.model.levels)

    @property
    def outputs(self) -> np.ndarray | None:
        """For a model with several outputs, the one that each entry of `response` belongs to."""
        outputs = self._task.problem.model.outputs
        return None if outputs is None else read_only(outputs)

    @cached_property
    def residuals(self) -> Floats:
        """The response minus the fitted values, not divided by `sigma`."""
        return read_only(self._task.working.noise.unweigh(self._estimate.residuals))

    @cached_property
    def fitted(self) -> Floats:
        """The model's value in each row used."""
        return read_only(self._task.working.model.predict(self._estimate.params[None])[0])

    @property
    def weights(self) -> Floats:
        """How much each row counted, from 0 for a rejected row to 1."""
        return read_only(self._estimate.weights)
