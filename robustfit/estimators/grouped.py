"""The estimators' steps for a model with parameters by group.

At a fixed scale, each robust cost is a sum over the rows. With the shared parameters held it is then a sum over the
groups, and each group can seek its own lowest value.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.costs import HighBreakdown, LossCost, Trimmed
from robustfit.costs.scales import order_statistic
from robustfit.estimators.curve_system import CurveSystem
from robustfit.estimators.subsets import Candidates, concentrate
from robustfit.models.base import take
from robustfit.models.grouped import GroupedModel, by_groups
from robustfit.problem import Problem
from robustfit.solvers.arrow import Arrow
from robustfit.solvers.block_descent import in_blocks, linearise_blocks
from robustfit.solvers.nonlinear import least_squares
from robustfit.solvers.regrouping import Measure, labelled_alike, regroup
from robustfit.solvers.solution import Settings

if TYPE_CHECKING:
    from robustfit.estimators.fitter import Fitter

_ROUNDS, _STEPS = 3, 6
#: A round that lowers the cost by less than this share is the last.
_WORTHWHILE = 0.01
_ONE_STEP = Settings(max_iterations=1)


class GroupedSystem(CurveSystem):
    """Its subsets hold enough rows of every group."""

    def _subsets(self, rng: np.random.Generator, count: int) -> Ints:
        model = self.problem.model
        assert isinstance(model, GroupedModel)
        keys, needed = rng.random((count, self.n)), np.zeros((count, self.n), dtype=bool)
        for partition in model.partitions:
            group = take(partition.group, self.rows)
            order, ordered = np.argsort(group + keys, axis=1), np.sort(group)
            leading = np.arange(self.n) - np.searchsorted(ordered, ordered) < len(partition.kinds)
            np.put_along_axis(needed, order[:, leading], True, axis=1)
        subsets = np.argsort(keys - needed, axis=1)[:, : self.p + 1]
        return subsets if self.rows is None else self.rows[subsets]


class BlockSystem(GroupedSystem):
    """For so many groups that the Jacobian is held as an `Arrow`."""

    @property
    def spent(self) -> int:
        return self.p

    def linearise_at(self, point: Floats) -> tuple[Floats, Arrow]:
        residuals, jacobian = linearise_blocks(self.problem, point, self.rows)
        return np.where(np.isnan(residuals), np.inf, residuals), jacobian

    def metric(self, point: Floats, weights: Floats) -> Arrow:  # type: ignore[override]
        return self.linearise_at(point)[1].rows_times(np.sqrt(weights / self.n))

    def term_sizes(self, params: Floats) -> Floats:
        return abs(self.linearise_at(params)[1]) @ np.abs(params)

    def refit(self, points: Floats, weights: Floats, residuals: Floats) -> Floats:
        return least_squares(self.problem, points, _ONE_STEP, weights=weights, subset=self.rows).params


def curve_system(problem: Problem, settings: Settings) -> CurveSystem:
    """Return the system that suits a nonlinear or bounded problem."""
    kind = BlockSystem if in_blocks(problem) else GroupedSystem if by_groups(problem.model) else CurveSystem
    return kind(problem, settings)


def search_groups(fitter: Fitter, cost: HighBreakdown, seeds: Floats) -> Floats:
    """Return the lowest point that is found by turns of steps in all parameters, and searches within the groups."""
    system, problem = fitter.system, fitter.problem
    found = concentrate(system, cost, seeds, _STEPS).best(1)
    for _ in range(_ROUNDS):
        if not 0 < (before := found.values[0]) < np.inf:
            break
        offers = np.array([system.params(point) for point in (found.points[0], *seeds[:2])])
        moved = regroup(problem, offers, measure_at(cost, system.residuals_at(found.points[0])), fitter.rng)
        found = _lower(found, concentrate(system, cost, system.point(moved)[None], _STEPS))
        if found.values[0] > before * (1 - _WORTHWHILE):
            break
    return found.points[0]


def _lower(first: Candidates, second: Candidates) -> Candidates:
    return second if second.values[0] < first.values[0] else first


def measure_at(cost: HighBreakdown | LossCost, residuals: Floats) -> Measure:
    """Return the cost of each row, at the scale that some residuals give."""
    if isinstance(cost, Trimmed):
        edge = float(order_statistic(np.abs(residuals), cost.h))
        return lambda sizes, _: (np.minimum(sizes / edge, 1) ** 2, (sizes <= edge).astype(float))
    assert isinstance(cost, LossCost)
    held = replace(cost.tuned(residuals), leverage_weights=1.0)

    def measure(sizes: Floats, _: Bools) -> tuple[Floats, Floats]:
        arguments = held.arguments(sizes)
        return held.loss.values(arguments), held.loss.weight(arguments)

    return measure


def with_best_groups(fitter: Fitter, point: Floats, cost: LossCost) -> Floats:
    """At its small scale, the S-estimate may follow a few rows of a group against more that agree less well."""
    system = fitter.system
    offers = np.array([system.params(point), *([] if system.linear else [fitter.plain_fit])])
    return system.point(regroup(fitter.problem, offers, measure_at(cost, system.residuals_at(point)), fitter.rng))


def labelled_like(fitter: Fitter, reference: Floats, point: Floats, cost: HighBreakdown) -> Floats:
    """Return the point with each group's twin that is most like the reference, if that costs no more."""
    system = fitter.system
    values, weights = cost.assess(system.residuals(point[None]))
    twin = labelled_alike(fitter.problem, point, weights[0], reference)
    return twin if cost.assess(system.residuals(twin[None]))[0][0] <= values[0] * (1 + 1e-3) else point
