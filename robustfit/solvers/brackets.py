"""Narrow many brackets at once, by Chandrupatla's (1997) blend of inverse quadratic interpolation and bisection."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from intervals._support import Floats, Ints
from robustfit.solvers.linear import EPSILON

_MOST_STEPS = 150


class Brackets(NamedTuple):
    """A function is at most 0 at each `inner` end. At the `outer` one it is positive or NaN."""

    inner: Floats
    outer: Floats
    at_inner: Floats
    at_outer: Floats

    @property
    def best(self) -> tuple[Floats, Floats]:
        """The end at which the function is nearer to 0, and by how much it misses."""
        is_outer = self.at_outer < -self.at_inner
        return np.where(is_outer, self.outer, self.inner), np.where(is_outer, self.at_outer, -self.at_inner)


def narrowed(function: Callable[[Ints, Floats], Floats], start: Brackets, tolerance: Floats) -> Brackets:
    """Go on until the ends are neighbours but for a few roundings, or the function is under the tolerance at one.

    The function is given the positions of some brackets, and a point in each.
    """
    a, b, fa, fb = (np.array(part, dtype=float) for part in start)
    found, active = np.array([a, b, fa, fb]), np.arange(len(a))
    c, fc, floor = a, fa, EPSILON / 16 * np.abs(b - a)
    with np.errstate(all="ignore"):
        share = np.nan_to_num(fa / (fa - fb), nan=0.5)
        for _ in range(_MOST_STEPS):
            least = (EPSILON * np.maximum(np.abs(a), np.abs(b)) + floor[active]) / np.abs(b - a)
            going = (least < 0.5) & ~(np.fmin(np.abs(fa), np.abs(fb)) < tolerance[active])
            if not going.all():
                active, a, b, c, fa, fb, fc, share, least = (
                    part[going] for part in (active, a, b, c, fa, fb, fc, share, least)
                )
            if not len(active):
                break
            x = a + np.clip(share, least, 1 - least) * (b - a)
            fx = function(active, x)
            same = (fx <= 0) == (fa <= 0)
            c, fc, b, fb = np.where(same, a, b), np.where(same, fa, fb), np.where(same, b, a), np.where(same, fb, fa)
            a, fa = x, fx
            found[:, active] = np.where(fa <= 0, [a, b, fa, fb], [b, a, fb, fa])
            xi, phi = (a - b) / (c - b), (fa - fb) / (fc - fb)
            guess = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
            share = np.where((phi**2 < xi) & ((1 - phi) ** 2 < 1 - xi) & np.isfinite(guess), guess, 0.5)
    return Brackets(*found)
