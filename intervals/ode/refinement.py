"""Enclose the range of each row of an `Observer` over a box, splitting the box where that pays.

Solutions at single points show how wide each range is at least. A part of the box is split while its enclosure of some
row sticks out of that by more than a share of its width. Parts get the mean-value form, whose excess shrinks as the
square of their size, and are not counted for a row's extreme where its slope proves that to lie elsewhere.

The parts always cover the box, so their hull is valid whenever the splitting stops. That is why this is no problem for
`intervals.search`, whose waiting boxes carry one bound and not every row's: at its budget it would have to integrate
them all again.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, clock, out_of_time, seconds_left
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.tape import Enclosure
from intervals.ode.moving_doses import AnyObserver

_ALL_CORNERS_UP_TO = 6
_MOST_CORNERS = 128
_MOST_ROUNDS = 60
_SPLITS_PER_ROUND = 256
# The deadline is looked at after about so many rows of sampled corners.
_ROWS_AT_ONCE = 1_000_000
# An excess below this share of a row's size is the integration's own error, which no split removes.
_NOISE = 1e-9


class Budget(NamedTuple):
    """When to stop splitting: `excess` is the share of a range's width by which its enclosure may be wider."""

    excess: float
    boxes: int


class Ranges(NamedTuple):
    """Enclosures (1 + p, rows) of the rows and their derivatives, and what the rows are proved to span at least."""

    lo: Floats
    hi: Floats
    spread: Floats
    boxes: int
    tight: bool


class _Parts(NamedTuple):
    """Boxes, with the enclosures (boxes, 1 + p, rows) on them."""

    box_lo: Floats
    box_hi: Floats
    lo: Floats
    hi: Floats
    least: Floats
    """For each row, the lower end; +∞ where the row's least value is proved to lie elsewhere."""
    most: Floats
    """Likewise the upper end, or -∞."""
    slopes: Floats
    """About how strongly each parameter acts on each row."""


def enclose_ranges(observer: AnyObserver, lo: Floats, hi: Floats, budget: Budget, known: Ranges) -> Ranges:
    """Improve on the `known` enclosure of every row over one box, until the budget or the deadline ends that.

    Rows that cannot be enclosed are the whole line.
    """
    with np.errstate(all="ignore"):
        if not out_of_time():
            refinement = _Refinement(observer, lo, hi, known)
            if not out_of_time():
                return refinement.run(budget)
    slopes = np.full((len(lo), observer.count), np.inf)
    return known._replace(lo=np.vstack([known.lo, -slopes]), hi=np.vstack([known.hi, slopes]), tight=False)


def enclose_whole(observer: AnyObserver, lo: Floats, hi: Floats, derivatives: bool, thorough: bool = False) -> Ranges:
    """Enclose every row over one box, without splitting it."""
    low, high = _whole_where_unproved(observer.enclose(lo[None], hi[None], int(derivatives), thorough))
    return Ranges(low[0], high[0], np.zeros(observer.count), boxes=1, tight=True)


class _Refinement:
    def __init__(self, observer: AnyObserver, lo: Floats, hi: Floats, known: Ranges) -> None:
        self.observer, self.lo, self.hi, self.known = observer, lo, hi, known
        # Each row takes a value at or below `low`, and one at or above `high`.
        self.low, self.high = np.full(observer.count, np.inf), np.full(observer.count, -np.inf)
        self.noise = np.zeros(observer.count)
        self.centre = 0.5 * lo + 0.5 * hi
        self.slopes = np.nan_to_num(self._sample(self.centre[None], 1)[0][0, 1:], neginf=0.0)
        """At the centre, to steer by where a part's own are unbounded."""

    def run(self, budget: Budget) -> Ranges:
        parts = self._examine(self.lo[None], self.hi[None])
        self._sample_corners()
        began, examined, late = clock(), 1, out_of_time()
        for _ in range(0 if late else _MOST_ROUNDS):
            excess = self._excess(parts, budget)
            worst = excess.max(axis=1)
            count = min((worst > 1).sum(), max(_SPLITS_PER_ROUND, examined // 8), (budget.boxes - examined) // 2)
            spent = max(clock() - began, 1e-9)
            # No round is begun that, at the pace so far, would end after the time is up.
            count = int(min(count, max(seconds_left(), 0.0) / spent * examined / 2))
            if count < 1:
                break
            chosen, kept = np.split(np.argsort(-worst, kind="stable"), [count])
            halves = self._examine(*_halved(_Parts(*(field[chosen] for field in parts)), excess[chosen]))
            if late := out_of_time():
                # Halves that were cut short are wider than their whole.
                break
            parts = _Parts(*(np.concatenate([old[kept], new]) for old, new in zip(parts, halves, strict=True)))
            examined += 2 * count
        lo, hi = parts.lo.min(axis=0), parts.hi.max(axis=0)
        lo[0], hi[0] = parts.least.min(axis=0), parts.most.max(axis=0)
        spread = np.maximum(np.nextafter(self.high - self.low, -np.inf), 0.0)
        # A sample that was cut short passes for noise, beside which any width would do.
        return Ranges(lo, hi, spread, examined, not late and bool(self._excess(parts, budget).max() <= 1))

    def _examine(self, box_lo: Floats, box_hi: Floats) -> _Parts:
        """Intersect three enclosures of each row: the integrator's, the whole box's, and the mean-value form."""
        mid = np.clip(0.5 * box_lo + 0.5 * box_hi, box_lo, box_hi)
        found = self.observer.enclose(box_lo, box_hi, 1)
        lo, hi = _whole_where_unproved(found)
        centre_lo, centre_hi = self._sample(mid, 0)
        centred = Interval.from_ends(centre_lo[:, 0], centre_hi[:, 0])
        for j in range(len(self.lo)):
            offset = Interval.from_ends(box_lo[:, j, None], box_hi[:, j, None]) - mid[:, j, None]
            centred = centred + Interval.from_ends(lo[:, 1 + j], hi[:, 1 + j]) * offset
        lo[:, 0] = np.fmax(np.maximum(lo[:, 0], self.known.lo[0]), centred.lo)
        hi[:, 0] = np.fmin(np.minimum(hi[:, 0], self.known.hi[0]), centred.hi)

        # Where a row is smooth and strictly monotone in a parameter, its extreme needs an edge of the whole box.
        smooth = found.regularity == Regularity.SMOOTH
        rising, falling = lo[:, 1:] > 0, hi[:, 1:] < 0
        above, below = (box_hi < self.hi)[..., None], (box_lo > self.lo)[..., None]
        least = np.where(smooth & (rising & below | falling & above).any(axis=1), np.inf, lo[:, 0])
        most = np.where(smooth & (rising & above | falling & below).any(axis=1), -np.inf, hi[:, 0])

        # A parameter that keeps its sign tends to act by its ratio, and so more strongly where it is small.
        ratios = np.where(self.lo * self.hi > 0, self.centre / mid, 1.0)
        sizes, central = np.maximum(-lo[:, 1:], hi[:, 1:]), np.abs(self.slopes) * ratios[..., None]
        # Far too wide an enclosure says less about the slopes than those at the centre do.
        slopes = central + np.where(np.isfinite(sizes), np.minimum(sizes, 3 * central.max(axis=2, keepdims=True)), 0.0)
        return _Parts(box_lo, box_hi, lo, hi, least, most, slopes)

    def _sample(self, points: Floats, order: int) -> tuple[Floats, Floats]:
        lo, hi = _whole_where_unproved(self.observer.enclose(points, points, order))
        self.low, self.high = np.minimum(self.low, hi[:, 0].min(axis=0)), np.maximum(self.high, lo[:, 0].max(axis=0))
        # A row that is lost at a single point, as after a blow-up, is beyond the help of any split.
        noise = 10 * (hi[:, 0] - lo[:, 0]) + _NOISE * np.maximum(-lo[:, 0], hi[:, 0])
        self.noise = np.maximum(self.noise, noise.max(axis=0))
        return lo, hi

    def _sample_corners(self) -> None:
        wide = self.lo < self.hi
        if wide.sum() <= _ALL_CORNERS_UP_TO:
            upper = np.array(list(product(*([False, True][: 1 + side] for side in wide.tolist()))), dtype=bool)
        else:
            upper = np.unique(self.slopes.T > 0, axis=0)[: _MOST_CORNERS // 2]
            upper = np.vstack([upper, ~upper])
        corners, at_once = np.where(upper, self.hi, self.lo), max(1, _ROWS_AT_ONCE // self.observer.count)
        for first in range(0, len(corners), at_once):
            if not out_of_time():
                self._sample(corners[first : first + at_once], 0)

    def _excess(self, parts: _Parts, budget: Budget) -> Floats:
        """By how many times its allowance each enclosure sticks out: (boxes, rows)."""
        allowed = 0.5 * budget.excess * np.maximum(self.high - self.low, 0.0) + self.noise + 1e-300
        excess = np.maximum(self.low - parts.least, parts.most - self.high) / allowed
        splittable = (np.nextafter(parts.box_lo, np.inf) < parts.box_hi).any(axis=1, keepdims=True)
        return np.where(np.isfinite(allowed) & splittable, np.nan_to_num(excess, posinf=1e300), 0.0)


def _whole_where_unproved(found: Enclosure) -> tuple[Floats, Floats]:
    """Take the whole line for what is empty, and for the derivatives of a row that may not be Lipschitz."""
    unproved: Bools = np.isnan(found.lo)
    unproved[:, 1:] |= (found.regularity < Regularity.LIPSCHITZ)[:, None]
    return np.where(unproved, -np.inf, found.lo), np.where(unproved, np.inf, found.hi)


def _halved(parts: _Parts, excess: Floats) -> tuple[Floats, Floats]:
    """Cut each box across the side that does most to the rows that stick out."""
    widths = parts.box_hi - parts.box_lo
    effects = parts.slopes * widths[..., None]
    shares = np.nan_to_num(effects / effects.sum(axis=1, keepdims=True))
    scores = (shares * np.where(excess > 1, np.minimum(excess, 100), 0.0)[:, None]).sum(axis=2)
    # Slopes can vanish at the centre, or not exist, so no side is left far wider than the others.
    relative = widths / (np.maximum(-parts.box_lo, parts.box_hi) + 1e-300)
    scores = scores + (0.01 * scores.max(axis=1, keepdims=True) + 1e-300) * relative / relative.max(
        axis=1, keepdims=True
    )
    cut = np.arange(widths.shape[1]) == scores.argmax(axis=1)[:, None]
    mid = np.clip(0.5 * parts.box_lo + 0.5 * parts.box_hi, parts.box_lo, parts.box_hi)
    return np.vstack([parts.box_lo, np.where(cut, mid, parts.box_lo)]), np.vstack(
        [np.where(cut, mid, parts.box_hi), parts.box_hi]
    )
