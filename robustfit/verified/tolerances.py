"""What counts as negligible in a fit, in the units of its data, judged at the best point that is known.

A wild row adds a huge constant to an unbounded cost, beside which `rtol` would excuse any fit of the other rows. So for
the tolerance each residual counts only up to a multiple of the typical one.

No bound depends on this file, so it uses plain floats. It decides only which width of the minimum earns `proved`.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats
from intervals.search import DEFAULT_ATOL, SearchOptions
from robustfit.costs.bounds import Affine, CostBounds, LossSumBounds

# A residual beyond this many typical ones is wild.
_WILD = 30.0
# The rounding errors of wild rows may take up this share of what the others cost, and still leave a proof.
_HARMLESS = 3e-3
# A typical residual that is this many times the typical rounding error is noise of the data.
_RESOLVED = 1e3


class Tolerance(NamedTuple):
    """The width that a proof needs, and the one that rounding allows. They differ if `wild` rows swamp the rest.

    Those have huge residuals, or else values so huge that their rounding errors alone cost more than the fit does.
    """

    needed: float
    attainable: float
    wild: Bools
    by_values: bool = False


class Tolerances:
    """The tolerances of one cost of the given responses, which are weighted as the rows are."""

    def __init__(self, cost: CostBounds, response: Floats, options: SearchOptions) -> None:
        self.cost, self.response, self.rtol, self.atol = cost, response, options.rtol, options.atol
        # A checker rounds more coarsely than the search.
        self.recording = options.recording
        self.deviations = np.abs(response - np.median(response))
        self.spread = _spread(response, self.deviations)

    def at(self, point: Affine, value: float) -> Tolerance:
        """Return the tolerance at a point, given the rows' forms there and an upper bound of its cost."""
        cost, least = self.cost, point.least
        # At a jump, even a point's enclosure is wide. That is no rounding error, and must not loosen the proof.
        blurred = np.fmin(point.most, least + 1e-12 * (least + np.abs(self.response) + self.spread))
        floor = float(cost.lower(least)[0])
        typical = self._typical(least[0], point.centre.shape[1])
        limit = _WILD * typical
        wild, hidden = least[0] > limit, self._hidden(floor, blurred)
        tame = float(cost.lower(np.minimum(least, limit))[0]) if wild.any() else floor
        if tame >= floor / 2:
            width, errors = max(self._absolute(hidden), self.rtol * value), (blurred - least)[0]
            if self.atol is None and 16 * hidden > floor and typical > _RESOLVED * np.nanmedian(errors):
                return Tolerance(min(self.rtol * floor, width), width, errors > np.nanmax(errors) / _WILD, True)
            return Tolerance(width, width, wild)

        needed = max(self._absolute(self._hidden(tame, np.minimum(blurred, limit))), self.rtol * tame)
        rounding = max(8 * hidden * (self.atol is None), min(8 * self._hidden(floor, point.most), self.rtol * value))
        if self.recording and self.atol is None:
            rounding = max(32 * rounding, 2e-12 * value)
        # Beside an exact fit, any noise would do for a measure.
        is_exact = limit < 1e-6 * self.spread
        harmless = _HARMLESS * (self._cost_of_all(1e-2 * self.spread) if is_exact else tame)
        attainable = max(needed, rounding)
        return Tolerance(attainable if rounding <= harmless else needed, attainable, wild)

    def _typical(self, sizes: Floats, p: int) -> float:
        """On the flat ends of a peak or a decay the residuals may all but vanish, so the rows off them count too."""

        def middle(values: Floats, fitted: int) -> float:
            rank = min((len(values) + fitted) // 2, len(values) - 1)
            return float(np.partition(values, rank)[rank]) if len(values) else 0.0

        return max(middle(sizes, p), middle(sizes[sizes < self.deviations / 2], 0))

    def _hidden(self, floor: float, sizes: Floats) -> float:
        """Return how far rounding errors may put the cost above a lower bound."""
        hidden = float(self.cost.upper(sizes)[0]) - floor
        return hidden if hidden < math.inf else 0.0

    def _absolute(self, hidden: float) -> float:
        allowance = 512 * max(hidden, self.least_blur) if self.recording else 16 * hidden
        return DEFAULT_ATOL * self._unit + allowance if self.atol is None else self.atol

    @cached_property
    def least_blur(self) -> float:
        """Even where our arithmetic is exact, a checker's is not. A hundred times this covers its errors."""
        return self._cost_of_all(3e-14 * (self.spread + float(np.median(np.abs(self.response))))) / 50

    @cached_property
    def _unit(self) -> float:
        """The cost of tiny residuals."""
        unit = self._cost_of_all(1e-6 * self.spread)
        return min(unit, self.cost.n) if isinstance(self.cost, LossSumBounds) else unit

    def _cost_of_all(self, size: float) -> float:
        return float(self.cost.lower(np.full((1, self.cost.n), size))[0])


def _spread(response: Floats, deviations: Floats) -> float:
    """Neither an offset nor an outlier may inflate this, or every fit would be within tolerance."""
    nonzero = deviations[deviations > 0]
    return float(np.median(deviations) or (nonzero.min() if len(nonzero) else 1e-3 * abs(response[0]) or 1.0))


def least_scale(response: Floats, exact_residuals: Floats) -> float:
    """Return the scale that stands in for the 0 of an exact fit, given bounds of the residuals that it calls 0."""
    spread = _spread(response, np.abs(response - np.median(response)))
    return float(max(1e-9 * spread, 1e-13 * np.median(np.abs(response)), 4 * exact_residuals.max(initial=0)))
