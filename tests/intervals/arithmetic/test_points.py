"""Every kernel on thin arguments over the whole range of doubles, against mpmath at 200 bits or more.

After the first cases of each batch, long doubles pass the results that clearly hold the true value, and mpmath settles
the rest. For a long run, set ROBUSTFIT_CASES to the number of cases in all, such as 1e8.
"""

import math
import os

import mpmath as mp
import numpy as np
import pytest

from intervals.arithmetic.operations import Op, Regularity
from tests.intervals.arithmetic.oracle import (
    ELEMENTARY,
    EXACTLY_ROUNDED,
    LARGEST,
    MEANINGS,
    SPECIAL,
    any_double,
    arguments,
    name_of,
    run_kernel,
    sized,
)

CASES = float(os.environ.get("ROBUSTFIT_CASES", "4e5"))
UNSCREENED = 500
BATCH = 100_000
CAN_SCREEN = np.finfo(np.longdouble).nmant >= 63
SCREEN_MARGIN = 2.0**-60  # at least eight ulps of a long double


def share(meaning):
    """How many cases an operation gets for each that the slowest oracle does."""
    if meaning.op == Op.POLYGAMMA:
        return 1
    return 100 if meaning.screen else 10


def case_count(meaning):
    return share(meaning) * math.ceil(CASES / sum(map(share, MEANINGS)))


def needing_mpmath(meaning, points, lo, hi):
    if not (CAN_SCREEN and meaning.screen):
        return range(len(lo))
    with np.errstate(all="ignore"):
        estimate = meaning.screen(*(x.astype(np.longdouble) for x in points))
        margin = np.abs(estimate) * SCREEN_MARGIN
        inside = (lo < estimate - margin) & (estimate + margin < hi)
    overflows = np.isinf(estimate) & (np.where(estimate > 0, hi, lo) == estimate)
    underflows = (estimate == 0) & np.where(np.signbit(estimate), (lo < 0) & (hi == 0), (lo == 0) & (hi > 0))
    passed = inside | overflows | underflows | (np.isnan(estimate) & np.isnan(lo))
    passed[:UNSCREENED] = False
    return np.flatnonzero(~passed)


def at_points(meaning, points):
    return run_kernel(meaning.op, *((x, x) for x in points), k=meaning.k)


@pytest.mark.parametrize("meaning", MEANINGS, ids=name_of)
def test_holds_the_true_value_and_is_empty_only_where_undefined(meaning):
    rng = np.random.default_rng([meaning.op, abs(meaning.k)])
    total = case_count(meaning)
    for done in range(0, total, BATCH):
        points = [arguments(rng, min(BATCH, total - done), meaning.landmarks) for _ in range(meaning.operands)]
        lo, hi, regularity = at_points(meaning, points)
        assert np.array_equal(np.isnan(lo), np.isnan(hi))
        assert np.array_equal(np.isnan(lo), regularity == Regularity.UNKNOWN)
        assert not ((lo == np.inf) | (hi == -np.inf)).any()
        for i in needing_mpmath(meaning, points, lo, hi):
            point = [float(x[i]) for x in points]
            value = meaning.value(*point)
            assert math.isnan(lo[i]) if value is None else float(lo[i]) <= value <= float(hi[i]), (point, lo[i], hi[i])


@pytest.mark.parametrize("meaning", EXACTLY_ROUNDED, ids=name_of)
def test_arithmetic_is_the_tightest_possible(meaning):
    rng = np.random.default_rng(1)
    # Short mantissas make exact results common, also among the subnormals.
    short = np.ldexp(rng.integers(-9, 10, 2000).astype(float), rng.choice([-1074, -1070, -537, -3, 0, 511, 1020], 2000))
    points = [np.concatenate([arguments(rng, 2000), rng.permutation(short)]) for _ in range(meaning.operands)]
    for *point, lo, hi, _ in zip(*(x.tolist() for x in (*points, *at_points(meaning, points))), strict=True):
        value = meaning.value(*point)
        if value is not None:
            assert lo == value == hi or (lo < value < hi == math.nextafter(lo, math.inf)), point


@pytest.mark.parametrize("meaning", ELEMENTARY + SPECIAL[:3], ids=name_of)
def test_thin_arguments_give_narrow_results(meaning):
    rng = np.random.default_rng(2)
    points = [arguments(rng, 20_000, meaning.landmarks) for _ in range(meaning.operands)]
    lo, hi, _ = at_points(meaning, points)
    normal = (np.abs(lo) > 1e-300) & (np.abs(hi) < 1e308) & (np.abs(lo) < 1e308)
    widths = (hi[normal] - lo[normal]) / np.abs(lo[normal])
    assert np.median(widths) < 3e-15
    assert np.quantile(widths, 0.99) < 1e-14
    # Only lgamma's zeros below 0 are left to cancellation.
    assert widths.max() < (1e-11 if meaning.op == Op.LGAMMA else 3e-14)


def test_reduction_of_the_largest_mantissa_at_every_exponent():
    """These make the partial sums of the reduction largest, and so most likely to round."""
    x = np.ldexp(1 - 2.0**-53 * np.arange(1, 6, 2)[:, None], np.arange(25, 1025)).ravel()
    lo, hi, _ = run_kernel(Op.SIN, (x, x))
    with mp.workprec(200):
        assert all(a <= mp.sin(angle) <= b for angle, a, b in zip(x.tolist(), lo.tolist(), hi.tolist(), strict=True))


@pytest.mark.parametrize("op", [Op.SIN, Op.COS, Op.TAN])
def test_huge_angles_lose_nothing(op):
    rng = np.random.default_rng(3)
    x = np.concatenate([sized(rng, 5000, 25, 1023), any_double(rng, 5000)])
    lo, hi, _ = run_kernel(op, (x, x))
    assert (hi <= lo + 5 * np.spacing(np.abs(lo))).all()


@pytest.mark.parametrize(
    ("op", "x", "value"),
    [
        *((op, 0, 0) for op in (Op.EXPM1, Op.LOG1P, Op.SIN, Op.TAN, Op.ASIN, Op.ATAN, Op.SINH, Op.TANH, Op.ERF)),
        *((op, 0, 1) for op in (Op.EXP, Op.COS, Op.COSH)),
        *((op, 1, 0) for op in (Op.LOG, Op.LOG2, Op.LOG10, Op.ACOS, Op.LGAMMA)),
        (Op.LOG2, 5e-324, -1074),
        (Op.LOG10, 1e22, 22),
        (Op.GAMMA, 6, 120),
        (Op.LGAMMA, 2, 0),
    ],
)
def test_exact_values_stay_exact(op, x, value):
    lo, hi, _ = run_kernel(op, (x, x))
    assert lo == value == hi


@pytest.mark.parametrize("x", [800.0, 1e10, 1e300, LARGEST])
def test_a_limit_is_approached_from_its_own_side(x):
    """No working precision tells these values from their limits."""
    below_one = math.nextafter(1, 0)
    for op, argument, ends in [
        (Op.TANH, x, (below_one, 1)),
        (Op.ERF, -x, (-1, -below_one)),
        (Op.EXPM1, -x, (-1, -below_one)),
        (Op.EXP, -x, (0, 5e-324)),
        (Op.EXP, x, (LARGEST, math.inf)),
        (Op.COS, 1e-9 / x, (below_one, 1)),
    ]:
        assert tuple(run_kernel(op, (argument, argument))[:2]) == ends, op
