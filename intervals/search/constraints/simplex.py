"""The simplex method in floats, for compiled code that solves thousands of small programs. It proves nothing.

A program asks that least ≤ A z ≤ most, with A sparse and its first rows the identity: the finite bounds of z. A vertex
is where as many rows as z has entries are at one of their ends. Row i of `edges` is the move that raises the i-th of
those by 1 and keeps the others, and the cost is the sum of those rows times their `multipliers`.

The corner of the box that the cost favours has multipliers of the right signs, so the dual method needs no first phase.
From its end, the primal method reaches the optimum of another cost in a few steps. Entries should be of the size of 1.
"""

from typing import Any, NamedTuple

import numpy as np

from intervals._jit import helper, inline
from intervals._support import Floats, Ints

_FEASIBLE, _OPTIMAL, _PIVOT = 1e-11, 1e-10, 1e-11
# The steps allowed for each variable, in case rounding makes a method cycle.
_STEPS = 6
# A plain -1 would make numba compile each helper a second time, for that literal.
_ONE = np.uint64(1)
_NONE: Any = np.int64(-1)


class Tableau(NamedTuple):
    """A program, whose row r has `entries` in `columns` from starts[r] on, and the vertex that has been reached."""

    starts: Ints
    columns: Ints
    entries: Floats
    least: Floats
    most: Floats
    cost: Floats
    point: Floats
    levels: Floats  # A z
    basis: Ints
    sides: Floats  # 1 for a row of the basis at its least, and -1 at its most
    multipliers: Floats
    edges: Floats
    along: Floats  # the entering row, as a combination of those in the basis
    rates: Floats  # how each row changes along an edge
    urgency: Floats


def new_tableau(starts: Ints, columns: Ints, variables: int) -> Tableau:
    """Make room for programs with the given pattern."""
    least, most, levels, rates, urgency = np.zeros((5, len(starts) - 1))
    cost, point, sides, multipliers, along = np.zeros((5, variables))
    basis, edges, entries = np.zeros(variables, dtype=np.int64), np.zeros((variables, variables)), np.ones(len(columns))
    return Tableau(
        starts,
        columns,
        entries,
        least,
        most,
        cost,
        point,
        levels,
        basis,
        sides,
        multipliers,
        edges,
        along,
        rates,
        urgency,
    )


@inline
def _apply(lp: Tableau, vector: Floats, out: Floats) -> None:
    """Unsigned indices spare the test for a negative one, which would take half the time."""
    for j in range(len(vector)):
        out[j] = vector[j]
    k = np.uint64(len(vector))
    for row in range(k, np.uint64(len(out))):
        total, end = 0.0, np.uint64(lp.starts[row + _ONE])
        while k < end:
            total += lp.entries[k] * vector[np.uint64(lp.columns[k])]
            k += _ONE
        out[row] = total


@inline
def _express(lp: Tableau, row: int) -> None:
    for i in range(len(lp.along)):
        lp.along[i] = 0.0
    for k in range(lp.starts[row], lp.starts[row + 1]):
        entry, column = lp.entries[k], np.uint64(lp.columns[k])
        for i in range(len(lp.along) if entry else 0):
            lp.along[i] += entry * lp.edges[i, column]


@inline
def _exchange(lp: Tableau, leaving: int, row: int, side: float) -> None:
    """Put the row that was last expressed into the basis."""
    pivot_edge, reciprocal = lp.edges[leaving], 1 / lp.along[leaving]
    lp.multipliers[leaving] *= reciprocal
    for j in range(len(pivot_edge)):
        pivot_edge[j] *= reciprocal
    for i in range(len(pivot_edge)):
        factor, edge = lp.along[i], lp.edges[i]
        if i != leaving and abs(factor) > 1e-18:
            lp.multipliers[i] -= factor * lp.multipliers[leaving]
            for j in range(len(edge)):
                edge[j] -= factor * pivot_edge[j]
    lp.basis[leaving], lp.sides[leaving] = row, side


@helper
def start_at_corner(lp: Tableau) -> None:
    """Begin at the best corner of the box. The cost is disturbed a little, since ties make the dual method stall."""
    for i in range(len(lp.point)):
        side = 1.0 if lp.cost[i] > 0 or (lp.cost[i] == 0 and lp.most[i] >= -lp.least[i]) else -1.0
        lp.basis[i], lp.sides[i] = i, side
        lp.multipliers[i] = lp.cost[i] + side * 1e-7 * (1 + (0.618034 * i) % 1)
        lp.point[i] = lp.least[i] if side > 0 else lp.most[i]
        for j in range(len(lp.point)):
            lp.edges[i, j] = 0.0
        lp.edges[i, i] = 1.0


@inline
def _blocks(lp: Tableau, i: int, side: float) -> bool:
    blocks: bool = lp.sides[i] * side * lp.along[i] > _PIVOT and lp.least[lp.basis[i]] < lp.most[lp.basis[i]]
    return blocks


@helper
def reach_feasible(lp: Tableau) -> int:
    """Run the dual method. Return -1, or else a row that seems to conflict with the basis, as `along` expresses it."""
    for _ in range(_STEPS * len(lp.point) + 20):
        _apply(lp, lp.point, lp.levels)
        for i in range(len(lp.point)):
            lp.levels[lp.basis[i]] = lp.least[lp.basis[i]] if lp.sides[i] > 0 else lp.most[lp.basis[i]]
        row, worst = _NONE, _FEASIBLE
        for r in range(len(lp.levels)):
            excess = max(lp.least[r] - lp.levels[r], lp.levels[r] - lp.most[r])
            if excess > worst:
                row, worst = r, excess
        if row < 0:
            break
        side = 1.0 if lp.levels[row] < lp.least[row] else -1.0
        _express(lp, row)
        # Harris's rule: of the multipliers that reach 0 almost first, take the one with the largest pivot.
        reach, leaving, largest = np.inf, _NONE, 0.0
        for i in range(len(lp.point)):
            if _blocks(lp, i, side):
                reach = min(reach, (max(lp.sides[i] * lp.multipliers[i], 0.0) + _OPTIMAL) / abs(lp.along[i]))
        for i in range(len(lp.point)):
            size = abs(lp.along[i])
            if size > largest and _blocks(lp, i, side) and lp.sides[i] * lp.multipliers[i] <= reach * size:
                leaving, largest = i, size
        if leaving < 0:
            return int(row)
        _exchange(lp, leaving, row, side)
        for j in range(len(lp.point)):
            lp.point[j] += side * worst * lp.edges[leaving, j]
    return -1


@helper
def give_up_row(lp: Tableau, row: int) -> None:
    """Widen a row to hold the present point, so that the dual method can go on with the others."""
    lp.least[row], lp.most[row] = min(lp.least[row], lp.levels[row]), max(lp.most[row], lp.levels[row])


@helper
def reach_optimum(lp: Tableau) -> None:
    """Run the primal method for `cost`, from a vertex that meets the rows, along the steepest edges."""
    count = len(lp.point)
    for i in range(count):
        lp.multipliers[i] = 0.0
    for j in range(count):
        for i in range(count if lp.cost[j] else 0):
            lp.multipliers[i] += lp.cost[j] * lp.edges[i, j]
    for _ in range(_STEPS * count + 20):
        leaving, steepest = _NONE, 0.0
        for i in range(count):
            gain = -lp.sides[i] * lp.multipliers[i]
            if gain > _OPTIMAL and lp.least[lp.basis[i]] < lp.most[lp.basis[i]]:
                length = 0.0
                for j in range(count):
                    length += abs(lp.edges[i, j])
                if gain > steepest * length:
                    leaving, steepest = i, gain / length
        if leaving < 0:
            return
        _apply(lp, lp.edges[leaving], lp.rates)
        way = lp.sides[leaving]
        # The first row to be overstepped by the tolerance enters. Among rows with no room, that is the largest pivot.
        for r in range(len(lp.rates)):
            rate = lp.rates[r] = way * lp.rates[r]
            above, below = lp.most[r] - lp.levels[r], lp.levels[r] - lp.least[r]
            lp.urgency[r] = (abs(rate) - _PIVOT) / (max(above if rate > 0 else below, 0.0) + _FEASIBLE)
        row, largest = _NONE, 0.0
        for r in range(len(lp.rates)):
            if lp.urgency[r] > largest:
                row, largest = r, lp.urgency[r]
        if row < 0:
            return
        step = max(((lp.most[row] if lp.rates[row] > 0 else lp.least[row]) - lp.levels[row]) / lp.rates[row], 0.0)
        for j in range(count):
            lp.point[j] += way * step * lp.edges[leaving, j]
        for r in range(len(lp.rates)):
            lp.levels[r] += step * lp.rates[r]
        if row == lp.basis[leaving]:
            lp.sides[leaving] = -way
        else:
            _express(lp, row)
            _exchange(lp, leaving, row, -1.0 if lp.rates[row] > 0 else 1.0)
