"""Whole and real powers."""

from math import inf

from intervals.arithmetic import spans
from intervals.arithmetic.control import patch, repeat, subroutine
from intervals.arithmetic.exponential import exp, exp_of_ball, log, log_ball
from intervals.arithmetic.packs import Pack, clamp, floor, isnan, maximum, minimum, where
from intervals.arithmetic.rounding import div_down, div_up, product_down, product_up
from intervals.arithmetic.spans import EMPTY, Span, absolute, hull, meet, neg, point

# Repeated multiplication loses about one ulp a factor. Beyond this many, exp and log do better.
_MOST_FACTORS = 12


def _times(a: Span, b: Span) -> Span:
    return Span(product_down(a.lo, b.lo), product_up(a.hi, b.hi))


def _repeated_product(base: Span, count: Pack) -> Span:
    """Each end, which is not negative, to the power count ≥ 0: the first rounded down and the second up."""

    def square_and_multiply(state: tuple[Span, Span, Pack]) -> tuple[Span, Span, Pack]:
        result, factor, rest = state
        factor = _times(factor, factor)
        return where((rest & 1) == 1, _times(result, factor), result), factor, rest >> 1

    start = where((count & 1) == 1, base, point(1.0)), base, count >> 1
    return repeat(lambda state: state[2] > 0, square_and_multiply, start)[0]


def _ends_to_the(base: Span, k: Pack) -> Span:
    """The same for any whole k, with 1/0 = ∞."""
    one = base.lo.like(1.0)
    factor = patch(k < 0, lambda: Span(div_down(one, base.lo), div_up(one, base.hi)), base)
    product = _repeated_product(factor, abs(k))

    def sharpened() -> Span:
        lo, hi = _corners(base, point(k.to_double()))
        return Span(maximum(product.lo, lo), minimum(product.hi, hi))

    return patch((abs(k) > _MOST_FACTORS) & (abs(k) <= 2**53), sharpened, product)


def powi(a: Span, k: Pack) -> Span:
    """a^k for a whole k."""
    is_odd, inverse = (k & 1) == 1, k < 0
    # First the points at which the result is least and greatest; an odd power keeps their signs.
    ends = where(is_odd, a, absolute(a))
    ends = where(inverse, Span(ends.hi, ends.lo), ends)
    below = Span((ends.lo < 0) | (is_odd & (a.hi <= 0)), (ends.hi < 0) | (is_odd & (a.hi <= 0)))
    sizes = Span(abs(ends.lo), abs(ends.hi))
    # A negative end needs its size rounded the other way, which a second pass gives.
    straight = _ends_to_the(sizes, k)
    crossed = patch(below.lo, lambda: _ends_to_the(Span(sizes.hi, sizes.lo), k), straight)
    result = Span(where(below.lo, -crossed.hi, straight.lo), where(below.hi, -crossed.lo, straight.hi))
    result = where(inverse & is_odd & a.straddles(0), spans.WHOLE, result)
    return where(inverse & a.equals(0), EMPTY, result)


def _power_at(x: Pack, y: Pack) -> Span:
    """x^y for x ≥ 0, or its limit where x is 0 or either is infinite; 1 if x = 1 or y = 0."""
    # Unless x = 1, |log x| ≥ 2^-53, so the result has overflowed or underflowed long before |y| = 2^70.
    value = exp_of_ball(log_ball(x) * clamp(y, -(2.0**70), 2.0**70))
    grows = ~((x > 1) ^ (y > 0))
    value = where(grows, Span(maximum(value.lo, 1.0), value.hi), Span(value.lo, minimum(value.hi, 1.0)))
    value = where((x == 0) | (x == inf), point(where(grows, inf, 0.0)), value)
    return where((x == 1) | (y == 0), point(1.0), where(y == 1, point(x), value))


@subroutine
def _corners(x: Span, b: Span) -> Span:
    """The least of x.lo^y and the greatest of x.hi^y for y in b. The two ends of x may come in either order."""
    lowest = _power_at(x.lo, where(x.lo > 1, b.lo, b.hi))
    highest = _power_at(x.hi, where(x.hi > 1, b.hi, b.lo))
    return Span(lowest.lo, highest.hi)


def _real_power(a: Span, b: Span) -> Span:
    """a^b where a > 0 or a = 0 < b. It is monotone in each operand, so its extremes lie at corners."""
    base = Span(maximum(a.lo, 0.0), a.hi)
    swapped = Span(base.hi, base.lo)
    result = _corners(where(b.lo >= 0, base, swapped), b)
    result = patch(b.straddles(0), lambda: hull(result, _corners(base, b)), result)
    return where(a.hi > 0, result, where((a.hi == 0) & (b.hi > 0), point(0.0), EMPTY))


def _whole_power_below_zero(a: Span, b: Span) -> Span:
    """The values of x^n for x ≤ 0 in a and whole n in b."""
    whole = Span(-floor(-b.lo), floor(b.hi))
    size = _real_power(neg(a), whole)
    size = where(whole.holds(0), hull(size, point(a.lo.like(1.0))), size)
    signed = where(floor(whole.lo / 2) * 2 == whole.lo, size, neg(size))
    return where(whole.lo == whole.hi, signed, where(whole.lo < whole.hi, Span(-size.hi, size.hi), EMPTY))


def power(a: Span, b: Span, k: Pack) -> Span:
    """a^b. Where k = 1, the whole numbers in b also act on a ≤ 0."""
    result = _real_power(a, b)
    return patch((k == 1) & (a.lo <= 0), lambda: hull(result, _whole_power_below_zero(a, b)), result)


_powi, _log, _exp = subroutine(powi), subroutine(log), subroutine(exp)


def powlog(a: Span, b: Span, k: Pack) -> Span:
    """a^b·log(a)^k for k ≥ 1, which is 0 at a = 0 < b.

    The plain product is unbounded when a reaches 0. But for a = e^-t ≤ 1 and b > 0, the size is at most
    e^(-t·b.lo)·t^k, which rises until t = k/b.lo and then falls.
    """
    plain, logarithm = _real_power(a, b), _log(a)
    product = spans.mul(plain, _powi(logarithm, k))

    def bounded() -> Span:
        peak = spans.larger(spans.div(point(k.to_double()), point(b.lo)), point(-logarithm.hi))
        below_one = spans.mul(_exp(spans.scale(-b.lo, peak)), _powi(peak, k)).hi
        above_one = spans.mul(plain, _powi(point(maximum(logarithm.hi, 0.0)), k)).hi
        return meet(product, Span(-below_one, where((k & 1) == 1, above_one, maximum(below_one, above_one))))

    result = patch((b.lo > 0) & (a.lo < 1), bounded, product)
    return where(isnan(logarithm.lo), plain, result)
