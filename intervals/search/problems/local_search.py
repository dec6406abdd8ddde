"""A local search that supplies good upper bounds early. It only proposes points, which are then enclosed."""

from collections.abc import Callable

import numpy as np

from intervals._support import Ends, Floats
from intervals.expression.derived import Derived
from intervals.search.engine.boxes import Incumbent

_LENGTHS = np.concatenate([[1.0, 1.5, 2.0, 3.0], 0.4 ** np.arange(1, 13)])[:, None]
_MAX_STEPS = 25
_GRID = 128


def descend(
    function: Derived, box: Ends, best: Incumbent, upper_bounds: Callable[[Floats], Floats], small: float
) -> Incumbent:
    """Take projected Newton steps, trying all step lengths at once, until one gains less than `small`."""
    for _ in range(_MAX_STEPS):
        assert best.point is not None
        step = _newton_direction(function, box, best.point)
        points = np.fmin(np.fmax(best.point + _LENGTHS * step, box.lo), box.hi)
        before, best = best, best.or_better(points, upper_bounds(points))
        if before.value - best.value <= small:
            break
    return best


def _newton_direction(function: Derived, box: Ends, point: Floats) -> Floats:
    """Negative curvature is taken as positive, so that the direction always descends."""
    jet = function.enclose(point[None], point[None], order=2)
    gradient, hessian = jet.first.hi[0, 0], jet.second.hi[0]
    blocked = np.where(gradient > 0, point <= box.lo, point >= box.hi)
    free = ~blocked & np.isfinite(gradient) & np.isfinite(hessian.diagonal())
    # The second term keeps a step within the box's size where there is no curvature.
    units = 1 / np.sqrt(np.abs(hessian.diagonal()) + 1e-6 * np.abs(gradient) / (box.hi - box.lo))
    units[~(free & np.isfinite(units))] = 0
    scaled = hessian * units * units[:, None]
    values, vectors = np.linalg.eigh(np.where(np.isfinite(scaled), scaled, 0.0))
    along = np.where(units > 0, gradient * units, 0.0) @ vectors
    return -units * (vectors @ (along / np.maximum(np.abs(values), 1e-6)))


def scatter(box: Ends, count: int, rng: np.random.Generator) -> Floats:
    """Return random points of a finite box, and as many on its diagonal.

    In many dimensions random points are all alike, whereas the variables of a real problem often have like values.
    """
    shares = np.vstack([rng.random((count, len(box.lo))), np.repeat(rng.random((count, 1)), len(box.lo), axis=1)])
    return np.clip((1 - shares) * box.lo + shares * box.hi, *box)


def sweep(box: Ends, best: Incumbent, upper_bounds: Callable[[Floats], Floats], rng: np.random.Generator) -> Incumbent:
    """Try each variable in turn over its whole range, which crosses the ridges that a descent cannot."""
    for j in rng.permutation(len(box.lo)):
        assert best.point is not None
        shares = np.clip((np.arange(-1, _GRID - 1) + rng.random()) / (_GRID - 2), 0, 1)
        points = np.repeat(best.point[None], _GRID, axis=0)
        points[:, j] = np.clip((1 - shares) * box.lo[j] + shares * box.hi[j], box.lo[j], box.hi[j])
        best = best.or_better(points, upper_bounds(points))
    return best
