"""The tests of a fit's search that keeps its leaves for a certificate.

They are the bounds that the checker has, and they narrow no box. Each lower bound is the box's own, so that its hint
shows it, and is lowered by a margin for the checker's other rounding. They keep the guarantees of `FitSearch`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from intervals.search import BoxBatch, LeafRule, Test, wall_margins, wall_multipliers
from robustfit.costs.bounds import SmoothBounds, SScaleBounds, noting_hints

if TYPE_CHECKING:
    from robustfit.verified.fit_search import FitSearch


def witnessed(tests: Mapping[str, Test]) -> dict[str, Test]:
    """Replace each test by one that leaves a hint. One that has no such form keeps its name, and does nothing."""
    own: dict[str, Test] = {"midpoint": _range_test, "dual": _dual_test, "bounds": tests.get("bounds", _skipped)}
    return {name: own.get(name, _skipped) for name in tests}


def _skipped(problem: FitSearch, batch: BoxBatch) -> None:
    pass


def _range_test(problem: FitSearch, batch: BoxBatch) -> None:
    form, cost = problem.form_and_cost(batch)
    lower, batch.lower = cost.plain_lower(form.least), np.maximum(batch.lower, 0.0)
    problem.take_bounds(batch, np.where(np.isnan(lower), np.inf, lower), LeafRule.RANGE, np.empty((len(batch), 0)))


def _dual_test(problem: FitSearch, batch: BoxBatch) -> None:
    form, cost = problem.form_and_cost(batch)
    margin = problem.margin(batch.best)
    with noting_hints() as hints:
        lower, narrowed = cost.dual(form, batch.box, batch.best.value + margin, problem.goal(batch.best) + 2 * margin)
    # Some costs tell only by an empty box that they are above the level.
    lower = np.where(np.all(narrowed.lo <= narrowed.hi, axis=1), lower, np.inf)
    if hints.multipliers and isinstance(cost, SmoothBounds | SScaleBounds):
        problem.take_bounds(batch, lower, LeafRule.POINT, (hints.points[0] + 1) / 2)
    elif hints.multipliers:
        problem.take_bounds(batch, lower, LeafRule.MULTIPLIERS, hints.multipliers[0])


def _range_of_constraints_test(problem: FitSearch, batch: BoxBatch) -> None:
    assert problem.feasibility is not None
    walls = problem.feasibility.function
    limits = problem.feasibility.targets.hi + wall_margins(walls, batch.box)
    batch.keep(np.all(walls.enclose(*batch.box).value.lo <= limits, axis=1))


def _elimination_test(problem: FitSearch, batch: BoxBatch) -> None:
    """The rows' multipliers come from the bound along the constraints, and the constraints' own follow from those."""
    assert problem.feasibility is not None
    if problem.feasibility.satisfied(batch.lo, batch.hi).all():
        return
    (form, cost), margin = problem.form_and_cost(batch), problem.margin(batch.best)
    walls, elimination = problem.feasibility.eliminated(form, batch)
    # A checker takes the rows' ranges over the whole box, feasible or not.
    elimination.narrows_rows = False
    with noting_hints() as hints:
        lower, narrowed = elimination.bound(cost, batch.best.value + margin, problem.goal(batch.best) + 2 * margin)
    own = np.zeros(form.value.shape)
    if hints.multipliers:
        own[elimination.replaced.any(axis=1) & ~elimination.empty] = hints.multipliers[0]
    values = walls.value - walls.slack - problem.feasibility.targets.hi
    radius = form.radius[:, None]
    of_walls = wall_multipliers((own[:, None] @ form.slopes.mT * radius)[:, 0], values, walls.slopes.mT * radius)
    lower = np.where(np.all(narrowed.lo <= narrowed.hi, axis=1), lower, np.inf)
    problem.take_bounds(batch, lower, LeafRule.MULTIPLIERS, np.hstack([own, of_walls]))


WITNESSED_CONSTRAINTS = _range_of_constraints_test, _elimination_test
