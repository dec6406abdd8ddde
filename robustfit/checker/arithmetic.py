"""Arrays of intervals with doubles for ends. An infinite end means no bound on that side. No end may be NaN.

Arb supplies every function. Of the processor we assume only IEEE 754: a sum, a product, a quotient or a root is one of
the two doubles nearest to the exact result. Each is then moved outward, but an exact 0 stays 0.
"""

from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, ctx

# Neighbouring doubles differ by at most the share STEP, or below TINY by less than TINY. A sum below TINY is exact.
STEP, TINY, HUGE = 2.0**-52, 2.0**-1022, float(np.finfo(float).max)


def down(x: Any) -> Any:
    return np.minimum(np.minimum(x * (1 - STEP), x * (1 + STEP)), HUGE)


def up(x: Any) -> Any:
    return np.maximum(np.maximum(x * (1 - STEP), x * (1 + STEP)), -HUGE)


class Reals:
    """The real numbers from `lo` to `hi`. Operations broadcast as numpy's do, and take a double for a point."""

    def __init__(self, lo: Any, hi: Any = None) -> None:
        self.lo: Any = lo.lo if isinstance(lo, Reals) else np.asarray(lo, dtype=float)
        self.hi: Any = lo.hi if isinstance(lo, Reals) else self.lo if hi is None else np.asarray(hi, dtype=float)

    def __getitem__(self, index: Any) -> "Reals":
        return Reals(self.lo[index], self.hi[index])

    def map(self, function: Any, *arguments: Any) -> "Reals":
        return Reals(function(self.lo, *arguments), function(self.hi, *arguments))

    @cached_property
    def size(self) -> "Reals":
        return Reals(np.maximum(np.maximum(self.lo, -self.hi), 0.0), np.maximum(-self.lo, self.hi))

    @cached_property
    def middle(self) -> Any:
        return np.clip(self.lo / 2 + self.hi / 2, self.lo, self.hi)

    def __and__(self, other: "Reals") -> "Reals":
        return Reals(np.maximum(self.lo, other.lo), np.minimum(self.hi, other.hi))

    def __neg__(self) -> "Reals":
        return Reals(-self.hi, -self.lo)

    def __add__(self, other: Any) -> "Reals":
        return Reals(down(self.lo + Reals(other).lo), up(self.hi + Reals(other).hi))

    def __sub__(self, other: Any) -> "Reals":
        return self + -Reals(other)

    def __mul__(self, other: Any) -> "Reals":
        """fmin and fmax pass over the NaN of 0·∞. The operands' signs say whether the product can pass 0."""
        a, b = self, Reals(other)
        w, x, y, z = a.lo * b.lo, a.lo * b.hi, a.hi * b.lo, a.hi * b.hi
        lo, hi = down(np.fmin(np.fmin(w, x), np.fmin(y, z))) - TINY, up(np.fmax(np.fmax(w, x), np.fmax(y, z))) + TINY
        negative = ((a.lo < 0) & (b.hi > 0)) | ((a.hi > 0) & (b.lo < 0))
        positive = ((a.hi > 0) & (b.hi > 0)) | ((a.lo < 0) & (b.lo < 0))
        return Reals(np.where(negative, lo, np.fmax(lo, 0.0)), np.where(positive, hi, np.fmin(hi, 0.0)))

    def __truediv__(self, other: Any) -> "Reals":
        """Hold every quotient by a number that is not 0."""
        b = Reals(other)
        inverse = Reals(np.maximum(down(1 / abs(b.size.hi)) - TINY, 0.0), up(1 / abs(b.size.lo)) + TINY)
        return self * where(b.lo >= 0, inverse, where(b.hi <= 0, -inverse, ALL))

    def square(self) -> "Reals":
        lo, hi = self.size.lo, self.size.hi
        return Reals(np.maximum(down(lo * lo) - TINY, 0.0), up(hi * hi) + TINY * (hi > 0))

    def root(self) -> "Reals":
        return Reals(down(np.sqrt(np.maximum(self.lo, 0.0))), up(np.sqrt(np.maximum(self.hi, 0.0))))

    def sum(self) -> "Reals":
        """Add along the last axis. In any order, n terms are off by less than n·STEP times the sum of their sizes."""
        lo, hi, share = np.minimum(self.lo, 1e300), np.maximum(self.hi, -1e300), (self.lo.shape[-1] + 1) * STEP
        return _outward(lo.sum(-1) - share * abs(lo).sum(-1), hi.sum(-1) + share * abs(hi).sum(-1))


def where(condition: Any, a: Any, b: Any) -> Reals:
    return Reals(np.where(condition, Reals(a).lo, Reals(b).lo), np.where(condition, Reals(a).hi, Reals(b).hi))


def _outward(lo: Any, hi: Any) -> Reals:
    """An overflow leaves a NaN, which becomes no bound."""
    return Reals(np.fmax(down(lo), -np.inf), np.fmin(up(hi), np.inf))


def product(points: Any, x: Reals) -> Reals:
    """The matrix product. The bound of `Reals.sum` covers it with one more term, and TINY for each that underflows."""
    plus, minus, terms = np.maximum(points, 0.0), np.minimum(points, 0.0), points.shape[-1] + 2
    error = terms * (STEP * (abs(points) @ (2 * x.size.hi)) + TINY)
    return _outward(plus @ x.lo + minus @ x.hi - error, plus @ x.hi + minus @ x.lo + error)


def from_balls(balls: Any) -> Reals:
    """Enclose a sequence of Arb's balls. One that is not finite becomes the whole line."""
    middle, radius, exact = np.array([(x := float(b), float(b.rad()), b.is_exact() and b == x) for b in balls]).T
    return where(exact, middle, _outward(down(middle) - (up(radius) + 2 * TINY), up(middle) + (up(radius) + 2 * TINY)))


def at(name: str, points: Any) -> Reals:
    """Enclose one of Arb's functions at each point."""
    distinct, places = np.unique(points, return_inverse=True)
    with ctx.workprec(64):
        return from_balls(map(getattr(arb, name), map(arb, distinct.tolist())))[places.reshape(np.shape(points))]


with np.errstate(all="ignore"):
    ALL, ONE, PI = Reals(-np.inf, np.inf), Reals(1.0), at("acos", -1.0)
    _EXP = [at("exp", np.arange(-750.0, 710)), *(at("exp", np.arange(8192) / 2**bits) for bits in (13, 26))]


def exp(x: Reals) -> Reals:
    """For speed, each end is split exactly into three values in Arb's tables and a rest d, whose square is ≤ 2⁻⁵⁴."""
    ends = np.clip(np.stack([x.lo, x.hi]), -750, 709)
    k = np.rint(ends * 2**26).astype(np.int64)
    found = (Reals(1.0, 1 + STEP) + (ends - k / 2**26)) * _EXP[2][k % 8192] * _EXP[1][k >> 13 & 8191]
    found = where(ends == 0, 1.0, found * _EXP[0][(k >> 26) + 750])
    return Reals(np.maximum(found.lo[0], 0.0), np.where(x.hi > 709, np.inf, found.hi[1]))
