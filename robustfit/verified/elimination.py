"""The bound of a cost along the constraints that cut a box.

Where a constraint is active, the cost falls towards the infeasible side, and a bound on the whole box closes only in
proportion to its width. But a constraint is about linear there: g = value + t ± slack, with t = slopes·(x - centre).
So t can replace one parameter as a coordinate. The constraint becomes a bound on t, the rows keep linear forms, and
every cost's dual bound applies as it stands. The bounds of the replaced parameter are given up, which is only weak.

Guarantees nothing at points that miss a constraint.
"""

from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Ends, Floats, Ints
from intervals.arithmetic import Interval, above, below, error_bound
from robustfit.costs.bounds import Affine, CostBounds

# A parameter on the search box's face is replaced only if the constraint hardly depends on the others.
_ON_A_FACE = 1e-3


class _Exchange(NamedTuple):
    """In the boxes at `places`, the coordinate `pivots` was replaced by slopes·coordinates."""

    places: Ints
    pivots: Ints
    slopes: Floats


class Elimination:
    """Rows and constraints as value + slopes·u ± slack, for u from `lo` to `hi`. At first u = x - centre."""

    # Whether the rows' ranges are taken over the feasible points only.
    narrows_rows = True

    def __init__(self, rows: Affine, walls: Affine, box: Ends) -> None:
        """Assumes that both forms hold throughout the box, about the same centre."""
        self.rows, self.n, self.exchanges = rows, rows.value.shape[1], list[_Exchange]()
        slopes = np.broadcast_to(rows.slopes, (*box.lo.shape, self.n))
        self.slopes = np.concatenate([slopes, walls.slopes], axis=2)
        self.value, self.slack = np.hstack([rows.value, walls.value]), np.hstack([rows.slack, walls.slack])
        self.lo, self.hi = (np.array(end) for end in (Interval(*box) - rows.centre).ends)
        self.replaced = np.zeros(box.lo.shape, dtype=bool)
        self.empty = np.zeros(len(box.lo), dtype=bool)

    def exchange(self, wall: int, least: Floats | float, most: Floats | float, on_faces: Bools) -> None:
        """Take in that a constraint's value lies from `least` to `most`, in the boxes that it cuts."""
        column = self.n + wall
        slopes, slack = self.slopes[:, :, column].copy(), self.slack[:, column]
        formed = slack < np.inf
        blur = np.where(formed, slack, 0.0)
        reach = (Interval(self.lo, self.hi) * slopes).sum(axis=1)
        allowed = Interval(least, most) - self.value[:, column] + Interval(-blur, blur)
        lo, hi = np.maximum(reach.lo, allowed.lo), np.minimum(reach.hi, allowed.hi)
        self.empty |= formed & (lo > hi)
        scores = np.abs(slopes) * (self.hi - self.lo) * np.where(on_faces, _ON_A_FACE, 1.0) * ~self.replaced
        cuts = formed & ~self.empty & ((lo > reach.lo) | (hi < reach.hi)) & (scores.max(axis=1) > 0)
        places = np.flatnonzero(cuts & np.isfinite(hi - lo))
        pivots = scores[places].argmax(axis=1)

        # Exactly, row·u = factor·t + (row - factor·slopes)·u. The pivot's share of the last term is a rounding error.
        before, slopes = self.slopes[places], slopes[places]
        members, radius = np.arange(len(places)), np.maximum(-self.lo, self.hi)[places]
        factors = before[members, pivots] / slopes[members, pivots, None]
        removed = slopes[:, :, None] * factors[:, None]
        magnitude = (radius[:, None] @ (np.abs(before) + np.abs(removed)))[:, 0]
        # A product or a factor that underflowed is then enlarged by these.
        underflows = error_bound(0.0, 0) * ((1 + np.abs(slopes)) * radius).sum(axis=1, keepdims=True)
        errors = error_bound(magnitude, radius.shape[1] + 3) + underflows
        after = before - removed
        after[members, pivots] = factors
        sound = np.isfinite(errors).all(axis=1) & np.isfinite(after).all(axis=(1, 2))
        places, pivots = places[sound], pivots[sound]
        self.slopes[places], self.slack[places] = after[sound], above(self.slack[places] + errors[sound], 2)
        self.lo[places, pivots], self.hi[places, pivots], self.replaced[places, pivots] = lo[places], hi[places], True
        self.exchanges.append(_Exchange(places, pivots, slopes[sound]))

    def bound(self, cost: CostBounds, level: float, goal: float) -> tuple[Floats, Ends]:
        """Return lower bounds at the feasible points, and boxes of x that keep those which cost at most `level`."""
        box = Ends(self.lo.copy(), self.hi.copy())
        lower, lost = np.full(len(box.lo), -np.inf), self.empty.copy()
        if len(places := np.flatnonzero(self.replaced.any(axis=1) & ~lost)):
            form, own = self._form(places), Ends(box.lo[places], box.hi[places])
            found, narrowed = cost.dual(form, own, level, goal)
            lower[places] = np.fmax(found, cost.lower(form.least))
            lost[places] = ~(narrowed.lo <= narrowed.hi).all(axis=1)
            kept = places[~lost[places]]
            box.lo[kept], box.hi[kept] = narrowed.lo[~lost[places]], narrowed.hi[~lost[places]]
        for places, pivots, slopes in reversed(self.exchanges):
            members, sides = np.arange(len(places)), Interval(box.lo[places], box.hi[places])
            others = slopes.copy()
            others[members, pivots] = 0.0
            solved = (sides[members, pivots] - (sides * others).sum(axis=1)) / slopes[members, pivots]
            box.lo[places, pivots], box.hi[places, pivots] = solved.ends
        lo, hi = (Interval(*box) + self.rows.centre).ends
        return lower, Ends(np.where(lost[:, None], np.inf, lo), hi)

    def _form(self, places: Ints) -> Affine:
        """Return the rows' forms about the middle of the new coordinates. Their `at_centre` says nothing."""
        n, sides = self.n, Interval(self.lo[places], self.hi[places])
        centre = np.array(sides.mid)
        radius, p = np.array((sides - centre).mag), centre.shape[1]
        slopes, value = np.ascontiguousarray(self.slopes[places, :, :n]), self.value[places, :n]
        magnitude = np.abs(value) + (np.abs(centre)[:, None] @ np.abs(slopes))[:, 0]
        value = value + (centre[:, None] @ slopes)[:, 0]
        slack = above(self.slack[places, :n] + error_bound(magnitude, p + 1), 2)
        formed = np.isfinite(value) & (slack < np.inf)
        value, slack, slopes = np.where(formed, value, 0.0), np.where(formed, slack, np.inf), slopes * formed[:, None]
        extent = above((radius[:, None] @ np.abs(slopes))[:, 0] + slack, p + 1)
        least = np.fmax(self.rows.least[places], below(np.maximum(np.abs(value) - extent, 0.0), 1))
        # Ends that cross show that no point is feasible, and then any claim holds.
        most = np.fmax(np.fmin(self.rows.most[places], above(np.abs(value) + extent, 2)), least)
        if not self.narrows_rows:
            least, most = self.rows.least[places], self.rows.most[places]
        return Affine(centre, radius, radius, value, slack, least, most, np.full_like(most, np.inf), slopes)
