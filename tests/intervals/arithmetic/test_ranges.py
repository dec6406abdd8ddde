"""Every kernel on wide, half-infinite and empty intervals: its range, and its regularity."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest

from intervals.arithmetic.kernels import KERNELS
from intervals.arithmetic.lanes import WIDTH, compiled_kernel
from intervals.arithmetic.operations import Op, Regularity
from tests.intervals.arithmetic.oracle import LARGEST, MEANINGS, arguments, name_of, run_kernel

INF, NAN = math.inf, math.nan
UNKNOWN, DEFINED, LIPSCHITZ, SMOOTH = Regularity


def random_intervals(rng, count, landmarks=()):
    """Intervals of all widths, many of them with an end that is 0, whole or infinite."""
    first = arguments(rng, count, landmarks)
    with np.errstate(over="ignore"):
        near = np.clip(first + rng.choice([1e-12, 1e-3, 0.3, 2, 6], count) * rng.random(count), -LARGEST, LARGEST)
    ends = np.stack([first, np.where(rng.random(count) < 0.6, near, arguments(rng, count, landmarks))])
    ends = np.where(rng.random(ends.shape) < 0.2, rng.choice([0.0, -0.0, 1, -1, 2, -2, -3], ends.shape), ends)
    lo, hi = np.sort(ends, axis=0)
    return np.where(rng.random(count) < 0.05, -INF, lo), np.where(rng.random(count) < 0.05, INF, hi)


def points_in(rng, ends):
    """A finite point of each interval: an end, a whole number, or any other."""
    lo, hi = np.clip(ends, -LARGEST, LARGEST)
    weight = rng.random(len(lo))
    between = lo / 2 * weight + hi / 2 * (1 - weight)
    choices = [lo, hi, 2 * between, 2 * between, np.rint(2 * between), arguments(rng, len(lo)), np.zeros(len(lo))]
    return np.clip(np.choose(rng.integers(len(choices), size=len(lo)), choices), lo, hi)


@pytest.mark.parametrize("meaning", MEANINGS, ids=name_of)
def test_holds_the_value_at_every_point(meaning):
    """The kernel at a point holds the true value, so it must meet the kernel's range, unless one is wrong."""
    rng = np.random.default_rng([4, meaning.op])
    operands = [random_intervals(rng, 4000, meaning.landmarks) for _ in range(meaning.operands)]
    lo, hi, regularity = run_kernel(meaning.op, *operands, k=meaning.k)
    assert (((lo <= hi) & (lo < INF) & (hi > -INF)) | (np.isnan(lo) & np.isnan(hi))).all()
    for _ in range(12):
        points = [points_in(rng, ends) for ends in operands]
        point_lo, point_hi, point_regularity = run_kernel(meaning.op, *((x, x) for x in points), k=meaning.k)
        assert (regularity <= point_regularity).all()
        doubtful = np.flatnonzero(~np.isnan(point_lo) & ~((lo <= point_lo) & (point_hi <= hi)))
        for i in doubtful:
            assert float(lo[i]) <= meaning.value(*(float(x[i]) for x in points)) <= float(hi[i]), [
                (a[i], b[i], x[i]) for (a, b), x in zip(operands, points, strict=True)
            ]


@pytest.mark.parametrize("meaning", [m for m in MEANINGS if m.operands == 1 and m.op != Op.POLYGAMMA], ids=name_of)
def test_a_smooth_range_is_no_wider_than_dense_sampling_finds(meaning):
    rng = np.random.default_rng(5)
    lo = np.concatenate([rng.uniform(-8, 8, 100), rng.uniform(-1, 0.5, 50)])
    hi = lo + rng.choice([0.01, 0.4, 3], len(lo))
    range_lo, range_hi, regularity = run_kernel(meaning.op, (lo, hi), k=meaning.k)
    grid = np.linspace(lo, hi, 501)
    sampled = run_kernel(meaning.op, (grid.ravel(), grid.ravel()), k=meaning.k)[0].reshape(grid.shape)
    smooth = regularity == SMOOTH
    least, most = sampled[:, smooth].min(axis=0), sampled[:, smooth].max(axis=0)
    allowance = 1e-4 * (most - least) + 1e-13 * np.abs(most)
    assert smooth.sum() > 20
    assert (range_lo[smooth] >= least - allowance).all()
    assert (range_hi[smooth] <= most + allowance).all()


@pytest.mark.parametrize("left", [1, -1, -2, -5, -40, -150])
def test_gamma_reaches_the_bottom_of_each_valley(left):
    a = (left + 0.01, left + 0.99)
    with mp.workprec(200):
        bottom = mp.gamma(mp.findroot(mp.digamma, a, solver="anderson"))
        assert 0 <= mp.log(abs(bottom)) - run_kernel(Op.LGAMMA, a)[0][0] < 1e-12
        assert 0 <= 1 - min(map(abs, run_kernel(Op.GAMMA, a)[:2]))[0] / abs(bottom) < 1e-13


@pytest.mark.parametrize("k", [3, 6, 20])
def test_high_derivatives_of_lgamma(k):
    for x in (-2.3, 0.01, 1.0, 7.5, 300.0):
        lo, hi, _ = run_kernel(Op.POLYGAMMA, (x, x), k=k)
        with mp.workprec(200):
            assert lo[0] <= mp.psi(k, x) <= hi[0]
        assert hi[0] - lo[0] < 1e-12 * abs(hi[0])


@pytest.mark.parametrize(
    ("op", "k", "a", "b", "expected", "regularity"),
    [
        (Op.MUL, 0, (0, 2), (-3, INF), (-6, INF), SMOOTH),
        (Op.MUL, 0, (1e200, 1e200), (1e200, 1e200), (LARGEST, INF), SMOOTH),
        (Op.DIV, 0, (1, 2), (0, 4), (0.25, INF), UNKNOWN),
        (Op.DIV, 0, (1, 2), (-4, -0.0), (-INF, -0.25), UNKNOWN),
        (Op.DIV, 0, (1, 2), (0, 0), (NAN, NAN), UNKNOWN),
        (Op.SQRT, 0, (0, 4), None, (0, 2), DEFINED),
        (Op.SQRT, 0, (-4, 9), None, (0, 3), UNKNOWN),
        (Op.POWI, 0, (-1, 1), None, (1, 1), SMOOTH),
        (Op.POWI, -2, (-1, 2), None, (0.25, INF), UNKNOWN),
        (Op.POWI, 100, (-2, 1), None, (0, 2.0**100), SMOOTH),
        (Op.POW, 0, (0, 1), (1.5, 1.5), (0, 1), DEFINED),
        (Op.POW, 0, (0, 1), (0, 1), (0, 1), UNKNOWN),
        (Op.POW, 0, (-2, -1), (2, 2), (NAN, NAN), UNKNOWN),
        (Op.POW, 1, (-1, 0), (3, 3), (-1, 0), SMOOTH),
        (Op.POW, 1, (-1, -1), (2.9, 3.1), (-1, -1), UNKNOWN),
        (Op.POW, 1, (0, 0), (0, 0), (1, 1), SMOOTH),
        (Op.POWLOG, 1, (0, 0), (2, 2), (0, 0), DEFINED),
        (Op.LOG, 0, (0, 1), None, (-INF, 0), UNKNOWN),
        (Op.LOG1P, 0, (-2, -1), None, (NAN, NAN), UNKNOWN),
        (Op.TAN, 0, (1, 2), None, (-INF, INF), UNKNOWN),
        (Op.ACOS, 0, (1, 1), None, (0, 0), DEFINED),
        (Op.GAMMA, 0, (-0.5, 0.5), None, (-INF, INF), UNKNOWN),
        (Op.ABS, 0, (0, 4), None, (0, 4), LIPSCHITZ),
        (Op.MIN, 0, (0, 1), (1, 2), (0, 1), LIPSCHITZ),
        (Op.MAX, 0, (0, 1), (2, 3), (2, 3), SMOOTH),
        (Op.STEP, 0, (0, 4), None, (1, 1), DEFINED),
        (Op.STEP, 0, (-4, -1), None, (0, 0), SMOOTH),
        (Op.SIGN, 0, (0, 4), None, (-1, 1), DEFINED),
        (Op.SIGN, 0, (-4, -1), None, (-1, -1), SMOOTH),
        (Op.KINK, 0, (-4, 0), None, (-INF, INF), DEFINED),
        (Op.KINK, 0, (1, 4), None, (0, 0), SMOOTH),
        (Op.MEET, 0, (0, 2), (2, 3), (2, 2), SMOOTH),
        (Op.MEET, 0, (0, 1), (2, 3), (NAN, NAN), UNKNOWN),
        (Op.RATIO, 0, (0, 0), (0, 1), (-INF, INF), SMOOTH),
        (Op.MIRROR, 0, (1, 2), (-1.5, 0.5), (-1.5, -1), SMOOTH),
    ],
)
def test_edges_of_domains(op, k, a, b, expected, regularity):
    np.testing.assert_array_equal(np.ravel(run_kernel(op, a, b, k)), [*expected, regularity])


def test_power_times_logarithm_is_bounded_at_zero():
    lo, hi, _ = run_kernel(Op.POWLOG, (0, 1), (1, 1), k=1)
    assert (lo[0], hi[0]) == (pytest.approx(-1 / math.e, rel=1e-14), 0)


@pytest.mark.parametrize("op", [op for op in Op if op < Op.CONSTANT], ids=lambda op: op.name)
def test_an_empty_operand_gives_an_empty_result(op):
    empty, others = (NAN, NAN), [(0, 0), (1, 2), (-INF, INF)]
    pairs = [(empty, other) for other in others] + [(other, empty) for other in others if "b" in KERNELS[op].takes]
    for (a, b), k in itertools.product(pairs, (0, 1)):
        np.testing.assert_array_equal(np.ravel(run_kernel(op, a, b, k)), [NAN, NAN, UNKNOWN])


@pytest.mark.parametrize("meaning", MEANINGS, ids=name_of)
def test_a_lane_does_not_depend_on_its_neighbours(meaning):
    rng = np.random.default_rng(6)
    operands = [random_intervals(rng, 100, meaning.landmarks) for _ in range(meaning.operands)]
    alone = [run_kernel(meaning.op, *((lo[i], hi[i]) for lo, hi in operands), k=meaning.k) for i in range(100)]
    np.testing.assert_array_equal(np.hstack(alone), run_kernel(meaning.op, *operands, k=meaning.k))


@pytest.mark.parametrize("count", range(2 * WIDTH + 2))
def test_only_the_lanes_asked_for_are_written_and_regularity_only_falls(count):
    x, results = np.full(3 * WIDTH, 4.0), np.full((3, 3 * WIDTH), float(DEFINED))
    compiled_kernel().ctypes(Op.SQRT, 0, count, x.ctypes.data, x.ctypes.data, 0, 0, *(r.ctypes.data for r in results))
    assert (results[:2, :count] == 2).all()
    assert (results[:2, count:] == DEFINED).all()
    assert (results[2] == DEFINED).all()
