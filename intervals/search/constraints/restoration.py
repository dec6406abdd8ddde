"""Move points onto the constraints by Newton's method. This only proposes points, and proves nothing.

Each step is the shortest, in the sum of the relative changes, that meets the linearised constraints and the bounds. So
it moves no more variables than it must, and leaves the others on their bounds. It aims a few rounding errors inside an
inequality, where an enclosure can confirm it.
"""

import numpy as np

from intervals._jit import bare_jit
from intervals._support import Bools, Ends, Floats
from intervals.expression.derived import Derived
from intervals.search.constraints.simplex import Tableau, give_up_row, new_tableau, reach_feasible, start_at_corner

_STEPS = 10
# Where constraints touch, the steps only halve, and never arrive. A point whose last step was this short counts too.
_NEAR = 1e-6
_ULP = 2.0**-52


def typical_sizes(points: Floats, box: Ends) -> Floats:
    """Return the sizes against which changes of the variables are measured."""
    return np.maximum(np.abs(points), 1e-3 * np.minimum(box.hi - box.lo, 1.0))


def restore(function: Derived, targets: Ends, box: Ends, points: Floats, room: float) -> tuple[Floats, Bools]:
    """Return points of the box near the given ones, and which of them seem to meet the targets.

    `room` is how many rounding errors an inequality is to be kept by.
    """
    points, (rows, variables) = np.clip(points, *box), (len(targets.lo), len(box.lo))
    # A step is the difference of two moves that are not negative.
    starts = np.concatenate([np.arange(2 * variables), 2 * variables * np.arange(1, rows + 2)])
    lp = new_tableau(starts, np.tile(np.arange(2 * variables), rows + 1), 2 * variables)
    arrived, moving = np.zeros(len(points), dtype=bool), np.arange(len(points))
    for _ in range(_STEPS):
        at, misses = points[moving], np.empty(len(moving))
        jet = function.enclose(at, at, order=1)
        values, slopes = np.stack(jet.value, axis=2), np.ascontiguousarray(jet.first.hi)
        _step(lp, at, typical_sizes(at, box), values, slopes, *targets, *box, room, misses)
        points[moving], arrived[moving] = at, misses <= _NEAR
        if not len(moving := moving[misses > 0]):
            break
    return points, arrived


@bare_jit
def _step(
    lp: Tableau,
    points: Floats,
    sizes: Floats,
    values: Floats,
    slopes: Floats,
    least: Floats,
    most: Floats,
    lo: Floats,
    hi: Floats,
    room: float,
    misses: Floats,
) -> None:
    """Move each point, and note the relative distance by which it missed: 0 if it stays, and NaN if it is lost."""
    variables = len(lo)
    for p in range(len(points)):
        miss = 0.0
        for i in range(len(least)):
            row, largest, noise = 2 * variables + i, 1e-300, values[p, i, 1] - values[p, i, 0]
            for j in range(variables):
                slope = slopes[p, i, j] if abs(slopes[p, i, j]) < np.inf and lo[j] < hi[j] else 0.0
                lp.entries[lp.starts[row] + j] = slope * sizes[p, j]
                largest, noise = max(largest, abs(slope) * sizes[p, j]), noise + _ULP * abs(slope * points[p, j])
            for k in range(lp.starts[row], lp.starts[row] + variables):
                lp.entries[k] /= largest
                lp.entries[k + variables] = -lp.entries[k]
            value, margin = 0.5 * values[p, i, 0] + 0.5 * values[p, i, 1], room * noise
            below, above = least[i] + margin - value, most[i] - margin - value
            met = below <= 0.5 * margin and above >= -0.5 * margin
            if below > above:
                below = above = 0.5 * least[i] + 0.5 * most[i] - value
                met = abs(below) <= 2 * noise
            lp.least[row], lp.most[row] = below / largest, above / largest
            if not noise < np.inf:
                miss = np.nan
            elif not met and miss >= 0:
                miss = max(miss, lp.least[row], -lp.most[row])
        misses[p] = miss = miss if miss < 1e200 else np.nan
        if not miss > 0:
            continue
        for row in range(2 * variables, len(lp.least)):
            lp.least[row], lp.most[row] = lp.least[row] / miss, lp.most[row] / miss
        for j in range(variables):
            lp.cost[j] = lp.cost[variables + j] = 1.0
            lp.least[j] = lp.least[variables + j] = 0.0
            lp.most[j] = min((hi[j] - points[p, j]) / (miss * sizes[p, j] + 1e-300), 1e12)
            lp.most[variables + j] = min((points[p, j] - lo[j]) / (miss * sizes[p, j] + 1e-300), 1e12)
        start_at_corner(lp)
        for _ in range(len(least)):
            row = reach_feasible(lp)
            if row < 0:
                break
            give_up_row(lp, row)
        for j in range(variables):
            change = (lp.point[j] - lp.point[variables + j]) * miss * sizes[p, j]
            moved = points[p, j] + change
            # What is left of a variable after it has been cancelled is a rounding error, and 0 is exact.
            moved = 0.0 if abs(moved) < 1e-14 * abs(change) else moved
            if abs(moved) < np.inf:
                points[p, j] = min(max(moved, lo[j]), hi[j])
