"""Bound a cost, and then each variable, over the linear rows of each box.

The programs are solved in floats, and only their multipliers are used. Every bound comes from `safe_bound`.
"""

from typing import NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Ends, Floats, Ints
from intervals.search.constraints.safe_bounds import SparseRows, safe_bound
from intervals.search.constraints.simplex import (
    Tableau,
    give_up_row,
    new_tableau,
    reach_feasible,
    reach_optimum,
    start_at_corner,
)

# An end of a side that some vertex comes this near, as a share of the side, is not worth a program of its own.
_NEAR = 0.02
_CONFLICTS = 4
# The programs of one box take about columns² steps for each side. Beyond this many in all, sides are left out.
_MOST_STEPS = 15_000_000


class Tightened(NamedTuple):
    """For each box, a proved `lower` bound of the cost, which is infinite if no point meets the rows.

    The optimal `points` (boxes, columns) and `multipliers` (boxes, rows) are guesses, which may steer.
    """

    lower: Floats
    points: Floats
    multipliers: Floats


class _Scratch(NamedTuple):
    origin: Floats
    units: Floats  # of each row: the program's row is the true one, shifted and divided by this
    picked: Ints
    multipliers: Floats
    rest: Floats
    reached: Floats  # the least and the most that each variable has been at a vertex


def tighten(
    rows: SparseRows, weights: Floats, ranges: Ends, columns: int, cost: int, sides: int, enough: float
) -> Tightened:
    """Bound row `cost`, unless that is -1. Where it is below `enough`, narrow the first `sides` ranges in place."""
    (boxes, count), sides = ranges.lo.shape, min(sides, _MOST_STEPS // columns**2)
    found = Tightened(np.full(boxes, -np.inf), np.zeros((boxes, columns)), np.zeros((boxes, count)))
    picked, multipliers = np.zeros(columns + 2, dtype=np.int64), np.zeros(columns + 2)
    scratch = _Scratch(
        np.zeros(columns), np.zeros(count), picked, multipliers, np.zeros((2, columns)), np.zeros((2, sides))
    )
    _tighten(
        rows, weights, *ranges, cost, float(enough), new_tableau(rows.starts, rows.columns, columns), scratch, found
    )
    return found


@helper
def _load(rows: SparseRows, weights: Floats, least: Floats, most: Floats, lp: Tableau, scratch: _Scratch) -> None:
    """Scale the box to unit sides, from its point nearest to 0, and each row to a largest entry of 1."""
    origin, units = scratch.origin, scratch.units
    for j in range(len(origin)):
        origin[j] = min(max(least[j], 0.0), most[j])
        units[j] = most[j] - least[j] if most[j] - least[j] < 1e150 else 1e9 * max(abs(origin[j]), 1.0)
        lp.least[j] = max((least[j] - origin[j]) / units[j], -1.0) if units[j] else 0.0
        lp.most[j] = min((most[j] - origin[j]) / units[j], 1.0) if units[j] else 0.0
    for row in range(len(origin), len(units)):
        shift = size = largest = 0.0
        for k in range(rows.starts[row], rows.starts[row + 1]):
            entry, j = weights[rows.slots[k]] * rows.lo[k], rows.columns[k]
            lp.entries[k] = entry * units[j]
            shift, size, largest = (
                shift + entry * origin[j],
                size + abs(entry * origin[j]),
                max(largest, abs(lp.entries[k])),
            )
        usable = largest > 1e-290 and size + largest < 1e300
        units[row] = largest if usable else 0.0
        for k in range(rows.starts[row], rows.starts[row + 1]):
            lp.entries[k] = lp.entries[k] / largest if usable else 0.0
        # On a tiny box, the rounding of the shift would make rows seem to conflict.
        blur = 4e-16 * size if 4e-16 * size > 1e-12 * largest else 0.0
        lp.least[row] = (least[row] - shift - blur) / largest if usable else -np.inf
        lp.most[row] = (most[row] - shift + blur) / largest if usable else np.inf


@helper
def _pick(lp: Tableau, scratch: _Scratch, multipliers: Floats, factor: float) -> None:
    """Turn multipliers of the basis into those of the true rows. The bounds need none: the box stands for them."""
    for i in range(len(lp.basis)):
        row = scratch.picked[i + 2] = lp.basis[i]
        y = factor * multipliers[i] / scratch.units[row]
        scratch.multipliers[i + 2] = (
            y if row >= len(lp.basis) and abs(y) < np.inf and abs(multipliers[i]) > 1e-15 else 0.0
        )


@helper
def _aim(lp: Tableau, row: int, sign: float) -> None:
    for j in range(len(lp.cost)):
        lp.cost[j] = 0.0
    for k in range(lp.starts[row], lp.starts[row + 1]):
        lp.cost[lp.columns[k]] += sign * lp.entries[k]


@helper
def _least_of_row(
    rows: SparseRows,
    weights: Floats,
    least: Floats,
    most: Floats,
    row: int,
    sign: float,
    lp: Tableau,
    scratch: _Scratch,
) -> float:
    """Return a proved lower bound of a row times a sign, or NaN."""
    _aim(lp, row, sign)
    reach_optimum(lp)
    for j in range(scratch.reached.shape[1]):
        scratch.reached[0, j] = min(scratch.reached[0, j], lp.point[j])
        scratch.reached[1, j] = max(scratch.reached[1, j], lp.point[j])
    _pick(lp, scratch, lp.multipliers, scratch.units[row])
    scratch.picked[0], scratch.multipliers[0], scratch.multipliers[1] = row, sign, 0.0
    return safe_bound(rows, weights, least, most, scratch.picked, scratch.multipliers, scratch.rest)


@helper
def _proves_empty(
    rows: SparseRows, weights: Floats, least: Floats, most: Floats, lp: Tableau, scratch: _Scratch
) -> bool:
    """Look for a vertex that meets the rows. A conflict that cannot be proved is put down to rounding."""
    start_at_corner(lp)
    for _ in range(_CONFLICTS):
        row = reach_feasible(lp)
        if row < 0:
            break
        side = 1.0 if lp.levels[row] < lp.least[row] else -1.0
        _pick(lp, scratch, lp.along, -side * scratch.units[row])
        scratch.multipliers[0], scratch.picked[1], scratch.multipliers[1] = 0.0, row, side
        if safe_bound(rows, weights, least, most, scratch.picked, scratch.multipliers, scratch.rest) > 0:
            return True
        give_up_row(lp, row)
    return False


@bare_jit
def _tighten(
    rows: SparseRows,
    all_weights: Floats,
    all_least: Floats,
    all_most: Floats,
    cost: int,
    enough: float,
    lp: Tableau,
    scratch: _Scratch,
    found: Tightened,
) -> None:
    reached = scratch.reached
    for box in range(len(all_weights)):
        weights, least, most = all_weights[box], all_least[box], all_most[box]
        _load(rows, weights, least, most, lp, scratch)
        _aim(lp, max(cost, 0), 1.0 if cost >= 0 else 0.0)
        if _proves_empty(rows, weights, least, most, lp, scratch):
            found.lower[box] = np.inf
            continue
        for j in range(reached.shape[1]):
            reached[0, j] = reached[1, j] = lp.point[j]
        if cost >= 0:
            found.lower[box] = np.fmax(_least_of_row(rows, weights, least, most, cost, 1.0, lp, scratch), -np.inf)
            for i in range(2, len(scratch.picked)):
                found.multipliers[box, scratch.picked[i]] = scratch.multipliers[i]
        for j in range(len(lp.point)):
            found.points[box, j] = scratch.origin[j] + scratch.units[j] * lp.point[j]
        for task in range(2 * reached.shape[1] if found.lower[box] < enough else 0):
            j, sign = task % reached.shape[1], 1.0 if task < reached.shape[1] else -1.0
            if (reached[0, j] - lp.least[j] if sign > 0 else lp.most[j] - reached[1, j]) > _NEAR:
                bound = _least_of_row(rows, weights, least, most, j, sign, lp, scratch)
                if sign > 0:
                    least[j] = np.fmax(least[j], bound)
                else:
                    most[j] = np.fmin(most[j], -bound)
                if least[j] > most[j]:
                    found.lower[box] = np.inf
                    break
