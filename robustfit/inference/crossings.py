"""Where outlined curves reach given levels, and how far to either side their bands still hold those levels.

The interval around a solution is the stretch over which the band holds the reading (Fieller 1954, for a line). Unlike
the value plus or minus its error, it is lopsided where the curve bends, and open where the curve levels off.
"""

import contextlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.inference.outline import Outline, paired
from robustfit.inference.slices import Slices
from robustfit.solvers.brackets import Brackets, narrowed

# A curve that is not broken changes at least so many times as much over this many brackets' widths as over one.
_GROWTH, _WIDTHS = 2.0, 256
# A curve is flat if it keeps one value exactly over this share of its range.
_FLAT = 0.02
# Beyond the data a band is followed for so many ranges: that of a formula, and that of anything else.
_FAR, _NEAR = 1e9, 16.0
_INWARD = np.append(2.0 ** -(np.arange(1, 21) ** 1.5 / 2), 0.0)
_CELLS_AT_ONCE = 1_000_000

BandParts = Callable[[Ints, Floats], Floats]
"""From owners and points to four rows: the curve, its error, a reading's noise, and the multiple for the level."""


class Crossings(NamedTuple):
    """Solutions, in order of their level and then of x."""

    level: Ints
    x: Floats
    cell: Ints
    """The point of the outline at which the solution's cell begins."""
    is_flat: Bools


def crossings(slices: Slices, line: Outline, owner: Ints, y: Floats) -> Crossings:
    """Solve for levels that are in order of their owner and then of y."""
    below, above = line.values - line.rounding, line.values + line.rounding
    least, most = np.minimum(below[:-1], below[1:]), np.maximum(above[:-1], above[1:])
    cells = np.flatnonzero((line.owner[:-1] == line.owner[1:]) & (least <= most))
    keys = paired(owner, y)
    first = np.searchsorted(keys, paired(line.owner[cells], least[cells]))
    counts = np.searchsorted(keys, paired(line.owner[cells], most[cells]), side="right") - first
    level = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
    order = np.argsort(level, kind="stable")
    level, cell = level[order], np.repeat(cells, counts)[order]
    if not len(level):
        return Crossings(level, np.empty(0), cell, np.empty(0, dtype=bool))

    ends = np.array([cell, cell + 1])
    gaps = line.values[ends] - y[level]
    touches = np.abs(gaps) <= line.rounding[ends]
    nearer = np.argmin(np.where(touches, np.abs(gaps), np.inf), axis=0), np.arange(len(cell))
    x, miss = line.x[ends[nearer]], np.where(touches[nearer], np.abs(gaps[nearer]), np.inf)
    through = np.flatnonzero(np.sign(gaps[0]) * np.sign(gaps[1]) < 0)
    inside, missed = _within_cells(slices, line, cell[through], y[level[through]])
    x[through], miss[through] = np.where(missed < miss[through], [inside, missed], [x[through], miss[through]])

    # Cells that share a point at the level hold one solution between them, as at a tangency.
    run = np.cumsum(np.append(True, (np.diff(level) != 0) | (np.diff(cell) != 1) | ~touches[0, 1:])) - 1
    best = np.lexsort((miss, run))[np.flatnonzero(np.diff(run, prepend=-1))]
    lo, hi = (line.x[place] for place in limits(line.owner, owner[level[best]]))
    is_flat = np.bincount(run, (gaps == 0).all(axis=0) * np.diff(line.x)[cell]) > _FLAT * (hi - lo)
    kept = np.isfinite(miss[best])
    return Crossings(level[best[kept]], x[best[kept]], cell[best[kept]], is_flat[kept])


def limits(owners: Ints, owner: Ints) -> tuple[Ints, Ints]:
    """Return the first and the last place of each owner among sorted ones."""
    return np.searchsorted(owners, owner), np.searchsorted(owners, owner, side="right") - 1


def _within_cells(slices: Slices, line: Outline, cell: Ints, y: Floats) -> tuple[Floats, Floats]:
    """Return where each cell passes its level, and by how much that misses: infinitely, at a jump or a pole."""
    owner, falls = line.owner[cell], line.values[cell] > y
    inner, outer = cell + falls, cell + ~falls
    start = Brackets(line.x[inner], line.x[outer], line.values[inner] - y, line.values[outer] - y)
    tolerance = np.maximum(slices.precision * np.abs(y) / 2, np.finfo(float).tiny)
    found = narrowed(lambda which, x: slices.values(owner[which], x) - y[which], start, tolerance)
    x, miss = found.best
    if len(odd := np.flatnonzero(miss > np.maximum(np.minimum(line.rounding[inner], line.rounding[outer]), tolerance))):
        a, b, at_a, at_b = (part[odd] for part in found)
        lo, hi = (line.x[place] for place in limits(line.owner, owner[odd]))
        changes = [
            np.abs(slices.values(owner[odd], np.clip(end + _WIDTHS * (end - other), lo, hi)) - y[odd] - value)
            for end, other, value in ((a, b, at_a), (b, a, at_b))
        ]
        miss[odd[~(np.fmax(*changes) > _GROWTH * (at_b - at_a))]] = np.inf
    return x, miss


class Reach:
    """Follows the band outward from solutions. Each has its owner, its reading, and a factor on that one's noise."""

    def __init__(self, slices: Slices, band: BandParts, owner: Ints, y: Floats, factor: Floats) -> None:
        self.slices, self.band, self.owner, self.y, self.factor = slices, band, owner, y, factor

    def _excess(self, which: Ints, parts: Floats) -> Floats:
        """By how much the readings lie outside the band."""
        values, error, noise, quantile = parts
        factor = self.factor[which]
        return np.asarray(
            np.abs(values - self.y[which]) - quantile * np.hypot(error, np.where(factor == 0, 0.0, noise * factor))
        )

    def ends(self, line: Outline, x: Floats, cell: Ints) -> tuple[Floats, Bools]:
        """Return the lower and the upper ends, and whether each is open. They are NaN where there is no band."""
        everyone, parts = np.arange(len(x)), self.band(line.owner, line.x)
        at_solution = np.minimum(self._excess(everyone, self.band(self.owner, x)), 0.0)
        ends, is_open = np.full((2, len(x)), np.nan), np.zeros((2, len(x)), dtype=bool)
        first, last = limits(line.owner, self.owner)
        for side, (step, edge) in enumerate(((-1, first), (1, last))):
            found = np.array([x, np.full(len(x), np.nan), at_solution, at_solution])
            which = np.flatnonzero(~np.isnan(at_solution))
            which = self._walk(found, which, line.x, parts, (cell + side)[which], edge[which], step)
            which = self._walk_beyond(found, which, line.x[first[which]], line.x[last[which]], step)
            ends[side, which], is_open[side, which] = step * np.inf, True
            which = np.flatnonzero(~np.isnan(found[1]))
            closed = self._closed(which, Brackets(*found[:, which]), -at_solution[which])
            ends[side, which], is_open[side, which] = closed.best[0], np.isnan(closed.at_outer)
        return ends, is_open

    def _closed(self, which: Ints, start: Brackets, margin: Floats) -> Brackets:
        def excess(some: Ints, x: Floats) -> Floats:
            return self._excess(which[some], self.band(self.owner[which[some]], x))

        share = max(1e-11, self.slices.model.slope_precision)
        return narrowed(excess, start, share * np.where(np.isfinite(margin), margin, 0.0) + np.finfo(float).tiny)

    def _walk(self, found: Floats, which: Ints, x: Floats, parts: Floats, place: Ints, last: Ints, step: int) -> Ints:
        """Move the brackets in `found` on to the first point outside the band. Return those that meet none."""
        left, stride = [which[:0]], 2
        while len(which):
            stride = max(min(2 * stride, _CELLS_AT_ONCE // len(which)), 1)
            room = (last - place) * step
            places = place[:, None] + step * np.minimum(np.arange(stride), room[:, None])
            excess = self._excess(which[:, None], parts[:, places])
            is_out = ~(excess <= 0)
            stops, rows = np.where(is_out.any(axis=1), is_out.argmax(axis=1), stride), np.arange(len(which))
            for end, chosen, at in ((0, stops > 0, stops - 1), (1, stops < stride, stops)):
                where = rows[chosen], at[chosen]
                found[end, which[chosen]], found[2 + end, which[chosen]] = x[places[where]], excess[where]
            left.append(which[(stops == stride) & (room < stride)])
            going = (stops == stride) & (room >= stride)
            which, place, last = which[going], place[going] + step * stride, last[going]
        return np.concatenate(left)

    def _walk_beyond(self, found: Floats, which: Ints, lo: Floats, hi: Floats, step: int) -> Ints:
        """An interval may end outside the data's range, as that of a reading near the lowest standard does."""
        if not len(which):
            return which
        owners, firsts, member = np.unique(self.owner[which], return_index=True, return_inverse=True)
        edge, span = (hi if step > 0 else lo)[firsts, None], (hi - lo)[firsts, None]
        far = np.geomspace(1.0, _FAR if self.slices.is_formula else _NEAR, 31)
        outward = edge + step * span * np.append(np.geomspace(1e-7, 1.0, 48, endpoint=False), far)
        # Many curves end at 0, and a range of many decades has most of its shape close to it.
        origin = self.slices.start or 0.0
        inward = origin + (edge - origin) * _INWARD
        points = np.hstack([outward, np.where(step * (inward - edge) > 0, inward, edge)])
        points = step * np.sort(step * (points if self.slices.start is None else np.maximum(points, origin)), axis=1)
        count = points.shape[1]
        parts = np.full((4, points.size), np.nan)
        # A measured input may not be known so far out, and a user's function may fail there in any way.
        with contextlib.suppress(*[Exception] * (not self.slices.is_formula)):
            parts = self.band(np.repeat(owners, count), points.ravel())
        if not np.isnan(parts[0]).all():
            which = self._walk(found, which, points.ravel(), parts, member * count, member * count + count - 1, 1)
            if step > 0 or self.slices.start is None:
                return which
        found[1, which], found[3, which] = found[0, which], np.nan
        return which[:0]
