"""One group's fit: an ordinary `Fit`, so light that ten thousand of them cost little to make, to keep or to send.

A `Fit` works out each answer from its task and its estimate when it is first asked, and keeps it. A group's fit binds
its task only then, and starts out with the answers that a table of all the groups needs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import FrozenInstanceError, dataclass, replace
from functools import cached_property

import numpy as np

from intervals._support import Bools, Floats, FrozenDict, Ints, read_only
from robustfit.api.fit_result import Fit
from robustfit.api.options import FitOptions
from robustfit.api.task import Task
from robustfit.costs import Squares
from robustfit.estimators.noise_fitting import Weighing
from robustfit.estimators.results import Estimate
from robustfit.groups.minima import Minima
from robustfit.inference.batches import BatchInference
from robustfit.problem import Specification, bind

_KEPT = (
    "_estimate",
    "proof",
    "params",
    "stderr",
    "rows",
    "cutoff",
    "flagged",
    "_clear",
    "_unjudged",
    "_derived",
    "warnings",
)


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be done for every group."""

    specification: Specification
    options: FitOptions
    solve: Callable[[Task], Fit]

    def task(self, rows: Ints) -> Task:
        """Return the task on some rows, which keep the numbers that they have in the whole table."""
        return Task.of(bind(self.specification, rows), self.options)


class GroupFit(Fit):
    """The fit of one group. Its rows keep the numbers that they have in the whole table."""

    _plan: Plan
    _scope: Ints
    """The group's rows, the dropped ones too."""
    _centred: bool = False
    _noise_ratios: Floats | None = None
    _weighing: Weighing | None = None

    def __init__(self, plan: Plan, scope: Ints, fit: Fit) -> None:
        vars(self).update({name: getattr(fit, name) for name in _KEPT}, _plan=plan, _scope=scope)
        vars(self).update(_centred=fit._task.centring is not None, _noise_ratios=fit._task.noise_ratios)
        vars(self).update(_weighing=fit._task.weighing)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"cannot assign to field {name!r}")

    @property
    def _row(self) -> tuple[tuple[str, ...], Floats]:
        """The names and the values of `params`."""
        return tuple(self.params), np.array([*self.params.values()])

    @cached_property
    def _task(self) -> Task:  # type: ignore[override]
        task = self._plan.task(self._scope)
        return replace(
            task.centred() if self._centred else task, noise_ratios=self._noise_ratios, weighing=self._weighing
        )


Outcome = GroupFit | str
"""A group's fit, or the reason why there is none."""


def with_plan(outcome: Outcome, plan: Plan | None) -> Outcome:
    """Take a fit's plan, which holds the whole table, before a worker sends the fit back; or restore it afterwards."""
    if isinstance(outcome, GroupFit):
        vars(outcome)["_plan"] = plan
    return outcome


class SharedAnswers:
    """What the members of a batch have in common, or get from one calculation."""

    def __init__(self, task: Task, minima: Minima) -> None:
        problem, options, fixed = task.problem, task.options, task.problem.parameters.fixed
        self.names, self.minima, self.rows = task.names, minima, read_only(problem.model.rows[minima.places])
        self.inference = BatchInference(problem, minima, options.estimation.cutoff, options.absolute_sigma)
        self.values = np.tile([fixed.get(name, 0.0) for name in task.names], (len(self.rows), 1))
        self.errors = np.zeros_like(self.values)
        self.values[:, problem.parameters.is_free] = minima.params
        self.errors[:, problem.parameters.is_free] = self.inference.errors
        self.objectives = Squares().objective(minima.residuals)
        self.has_quantities = bool(task.quantities.nodes) or options.interval == "profile"
        self.warnings: tuple[str, ...] | None = None
        """Those about the file, the model and the arguments, once a member with none of its own has been asked."""

    def named(self, table: Floats, member: int) -> FrozenDict[str, float]:
        return FrozenDict(zip(self.names, table[member].tolist(), strict=True))


class BatchedFit(GroupFit):
    """The fit of a group that descended with others. Each override is a quicker way to the answer of `Fit`."""

    _shared: SharedAnswers
    _member: int

    def __init__(self, plan: Plan, scope: Ints, shared: SharedAnswers, member: int) -> None:
        vars(self).update(_plan=plan, _scope=scope, _shared=shared, _member=member)

    @cached_property
    def _estimate(self) -> Estimate:  # type: ignore[override]
        return self._shared.minima.estimate(self._member)

    @property
    def _row(self) -> tuple[tuple[str, ...], Floats]:
        return self._shared.names, self._shared.values[self._member]

    @property
    def params(self) -> FrozenDict[str, float]:  # type: ignore[override]
        return self._shared.named(self._shared.values, self._member)

    @property
    def stderr(self) -> FrozenDict[str, float]:  # type: ignore[override]
        return self._shared.named(self._shared.errors, self._member)

    @property
    def objective(self) -> float:
        return float(self._shared.objectives[self._member])

    @property
    def n(self) -> int:
        return int(self._shared.minima.counts[self._member])

    @property
    def rows(self) -> Ints:  # type: ignore[override]
        return self._shared.rows[self._member, : self.n]

    @property
    def cutoff(self) -> float:  # type: ignore[override]
        return self._shared.inference.cutoff

    @property
    def flagged(self) -> Bools:  # type: ignore[override]
        return self._shared.inference.flagged[self._member, : self.n]

    @cached_property
    def _clear(self) -> Bools:
        return self._shared.inference.clear(self._member)

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        shared, inference = self._shared, self._shared.inference
        has_own = inference.may_need_advice[self._member] or self.n < len(self._scope) or inference.problem.model.levels
        has_own = has_own or shared.has_quantities
        if not has_own and shared.warnings is not None:
            return shared.warnings
        # This lone fit is not kept, since it holds a copy of its rows.
        found = Fit(self._plan.task(self._scope), self._estimate).warnings
        shared.warnings = shared.warnings if has_own else found
        return found
