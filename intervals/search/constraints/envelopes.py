"""Linear inequalities that a product, or a function of one operand, meets while its operands stay in given ranges.

Slopes are any floats. What they leave over is enclosed outward, so a poor slope gives a weak row, never a false one.

    a·b - β a - α b  =  (a - α)(b - β) - α β                                 at each corner (α, β) (McCormick)
    φ(a) - s a       =  φ(t) - s t + (φ'(t) - s)(a - t) + ½ φ''(ξ)(a - t)²   at a few points t
    φ(a) - s a       ∈  hull of its values at the ends l and u, + ½ φ''(ξ)(a - l)(a - u)

Where φ is convex or concave these are its tangents and its chord.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from intervals._support import Ends, Floats
from intervals.arithmetic.operations import Op, Regularity
from intervals.expression.derivatives import gradient
from intervals.expression.graph import HALF, Node, named
from intervals.expression.tape import Tape
from intervals.search.constraints.lifting import ARGUMENT

PRODUCT_ROWS, CURVE_ROWS = 4, 5

# These are smooth on each side of 0, and continuous up to it where they are defined.
_ROUGH_AT_ZERO_ONLY = frozenset({Op.SQRT, Op.LOG, Op.LOG2, Op.LOG10, Op.POW, Op.POWI, Op.POWLOG, Op.ABS})


class EnvelopeRows(NamedTuple):
    """Rows (..., rows): the column, less each operand times its slope, lies in `ranges`. The slopes are finite."""

    slopes: tuple[Floats, ...]
    ranges: Ends


def product_envelope(a: Ends, b: Ends) -> EnvelopeRows:
    """Return the rows of a·b."""
    lo, hi = np.empty((2, *a.lo.shape, PRODUCT_ROWS, 4))
    (a_lo, a_hi), (b_lo, b_hi) = _finite_ends(a), _finite_ends(b)
    lo[..., :2, 2], lo[..., 2:, 2] = a_lo[..., None], a_hi[..., None]
    lo[..., ::2, 3], lo[..., 1::2, 3] = b_lo[..., None], b_hi[..., None]
    hi[...] = lo
    lo[..., 0], hi[..., 0], lo[..., 1], hi[..., 1] = (end[..., None] for end in (*a, *b))
    found = _product_tape().enclose(lo.reshape(-1, 4), hi.reshape(-1, 4))
    return EnvelopeRows(
        (lo[..., 3], lo[..., 2]), Ends(found.lo.reshape(lo.shape[:-1]), found.hi.reshape(lo.shape[:-1]))
    )


def curve_samples(shape: Node, a: Ends, hints: Floats) -> Ends:
    """Return (..., 5, 4): the argument, φ, φ' and φ'' at the ends, the middle and the hint of each range, and over it.

    φ'' over the range is the whole line unless Taylor's theorem holds between any two points where φ is defined.
    """
    lo, hi = np.empty((2, *a.lo.shape, 5, 4))
    first, last = lo[..., 0, 0], lo[..., 1, 0] = _finite_ends(a)
    lo[..., 2, 0], lo[..., 3, 0] = (
        0.5 * first + 0.5 * last,
        np.where(np.isfinite(hints), hints, 0.75 * first + 0.25 * last),
    )
    lo[..., 2:4, 0] = np.minimum(np.maximum(lo[..., 2:4, 0], a.lo[..., None]), a.hi[..., None])
    hi[..., :4, 0], (lo[..., 4, 0], hi[..., 4, 0]) = lo[..., :4, 0], a
    found = _curve_tape(shape).enclose(lo[..., 0].reshape(-1, 1), hi[..., 0].reshape(-1, 1))
    lo[..., 1:], hi[..., 1:] = found.lo.reshape(*a.lo.shape, 5, 3), found.hi.reshape(*a.lo.shape, 5, 3)
    rough = found.regularity.reshape(*a.lo.shape, 5)[..., 4] < Regularity.SMOOTH
    if rough.any():
        if shape.op in _ROUGH_AT_ZERO_ONLY and shape.args[0] is ARGUMENT:
            one_sided = (a.lo >= 0) | (a.hi <= 0)
            if shape.op is Op.ABS:
                lo[..., 4, 3], hi[..., 4, 3] = 0.0, np.where(one_sided, 0.0, np.inf)
            rough &= ~one_sided & (shape.op is not Op.ABS)
        lo[..., 4, 3][rough], hi[..., 4, 3][rough] = -np.inf, np.inf
    return Ends(lo, hi)


def curve_envelope(samples: Ends) -> EnvelopeRows:
    """Return the four tangents and then the chord of each curve."""
    lo, hi = np.empty((2, *samples.lo.shape[:-2], 4, 7))
    for end, sample in zip((lo, hi), samples, strict=True):
        end[..., :3], end[..., 3], end[..., 4] = sample[..., :4, :3], sample[..., 4:, 0], sample[..., 4:, 3]
    slopes = np.empty((*lo.shape[:-2], CURVE_ROWS))
    slopes[..., :4] = 0.5 * lo[..., 2] + 0.5 * hi[..., 2]
    slopes[..., 4] = (lo[..., 1, 1] - lo[..., 0, 1]) / (lo[..., 1, 0] - lo[..., 0, 0])
    slopes[~(np.abs(slopes) < 1e150)] = 0.0
    lo[..., 5] = hi[..., 5] = slopes[..., :4]
    lo[..., 6] = hi[..., 6] = slopes[..., 4:]
    found = _remainder_tape().enclose(lo.reshape(-1, 7), hi.reshape(-1, 7))
    at_lo, at_hi = found.lo.reshape(*lo.shape[:-1], 2), found.hi.reshape(*lo.shape[:-1], 2)
    least, most = np.empty((2, *slopes.shape))
    least[..., :4], most[..., :4] = at_lo[..., 0], at_hi[..., 0]
    bounded = hi[..., 0, 3] - lo[..., 0, 3] < np.inf
    least[..., 4] = np.where(bounded, np.minimum(at_lo[..., 0, 1], at_lo[..., 1, 1]), -np.inf)
    most[..., 4] = np.where(bounded, np.maximum(at_hi[..., 0, 1], at_hi[..., 1, 1]), np.inf)
    # A row is NaN if φ or a derivative is undefined at its point, and then says nothing.
    return EnvelopeRows((slopes,), Ends(np.fmax(least, -np.inf), np.fmin(most, np.inf)))


def _finite_ends(ranges: Ends) -> tuple[Floats, Floats]:
    """Return two points of each range: its ends, or in place of an infinite one the point nearest to 0."""
    near = np.minimum(np.maximum(ranges.lo, 0.0), ranges.hi)
    return np.where(ranges.lo > -np.inf, ranges.lo, near), np.where(ranges.hi < np.inf, ranges.hi, near)


@cache
def _product_tape() -> Tape:
    a, b, alpha, beta = map(named, "abcd")
    return Tape([(a - alpha) * (b - beta) - alpha * beta], "abcd", graded=0)


@lru_cache(256)
def _curve_tape(shape: Node) -> Tape:
    (first,) = gradient(shape, [ARGUMENT.value])
    return Tape([shape, first, *gradient(first, [ARGUMENT.value])], [ARGUMENT.value], graded=1)


@cache
def _remainder_tape() -> Tape:
    """At an end t, (a - t)² ranges over [0, (u - l)²], and so -(a - t)²/4 holds (a - l)(a - u)."""
    t, value, first, a, second, tangent, chord = map(named, "abcdefg")
    bend = HALF * second * (a - t) ** 2
    outputs = [value - tangent * t + (first - tangent) * (a - t) + bend, value - chord * t - bend / 4]
    return Tape(outputs, "abcdefg", graded=0)
