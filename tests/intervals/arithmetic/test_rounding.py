"""The scalar operations that numba code calls, and the refusal of a wrong floating-point mode."""

import contextlib
import ctypes
import ctypes.util
import math
import platform
import sys
from fractions import Fraction

import numba
import numpy as np
import pytest

from intervals import InputError, Interval
from intervals.arithmetic import basic, rounding
from tests.intervals.arithmetic.oracle import LARGEST, arguments

INF = math.inf


@numba.njit(error_model="numpy")
def scalars(a, b):
    return (
        (rounding.down(a), rounding.up(a)),
        (rounding.add_down(a, b), rounding.add_up(a, b)),
        (rounding.sub_down(a, b), rounding.sub_up(a, b)),
        (rounding.mul_down(a, b), rounding.mul_up(a, b)),
        (rounding.div_down(a, b), rounding.div_up(a, b)),
        (rounding.sqrt_down(a), rounding.sqrt_up(a)),
    )


@numba.njit(error_model="numpy")
def on_intervals(a, b):
    return basic.add(*a, *b), basic.mul(*a, *b), basic.ratio(*a, *b), basic.scale(a[0], *b), basic.meet(*a, 0.0, b[0])


def test_scalars_round_as_exact_arithmetic_does():
    rng = np.random.default_rng(0)
    for a, b in zip(arguments(rng, 3000).tolist(), arguments(rng, 3000).tolist(), strict=True):
        x, y = Fraction(a), Fraction(b or 1)
        neighbours, *results, root = scalars(a, b or 1.0)
        assert neighbours == (math.nextafter(a, -INF), math.nextafter(a, INF))
        assert results == [rounding.enclose_fraction(value) for value in (x + y, x - y, x * y, x / y)]
        assert a < 0 or Fraction(root[0]) ** 2 <= x <= Fraction(root[1]) ** 2


def test_scalars_at_infinity_and_nan():
    assert scalars(INF, 0.0)[:4] == ((LARGEST, INF), (INF, INF), (INF, INF), (0, 0))
    assert scalars(-INF, 1.0)[0] == (-INF, -LARGEST)
    assert np.isnan(scalars(math.nan, 0.0)).all()


def test_scalar_intervals():
    assert on_intervals((-1.0, 2.0), (4.0, INF)) == ((3, INF), (-INF, INF), (-0.25, 0.5), (-INF, -4), (0, 2))
    assert np.isnan(on_intervals((math.nan, math.nan), (0.0, 0.0))).all()


def test_pi():
    assert rounding.PI[0] < Fraction("3.14159265358979323846264") < rounding.PI[1]


@contextlib.contextmanager
def control_bits(bits):
    """Set bits of this thread's MXCSR register, which is the last of the eight words of the C library's fenv_t."""
    libm, saved = ctypes.CDLL(ctypes.util.find_library("m")), (ctypes.c_uint32 * 8)()
    libm.fegetenv(saved)
    libm.fesetenv((ctypes.c_uint32 * 8)(*saved[:7], saved[7] | bits))
    try:
        yield
    finally:
        libm.fesetenv(saved)


@pytest.mark.skipif((sys.platform, platform.machine()) != ("linux", "x86_64"), reason="sets an x86-64 register")
@pytest.mark.parametrize(
    ("bits", "reason"),
    [
        (0x2000, "to nearest"),
        (0x4000, "to nearest"),
        (0x6000, "to nearest"),
        (0x8000, "subnormal"),
        (0x40, "subnormal"),
    ],
    ids=["downward", "upward", "toward zero", "flush to zero", "subnormals are zero"],
)
def test_a_wrong_mode_is_refused_with_its_reason(bits, reason):
    x = Interval([1.0, 2.0])
    for work in (rounding.require_rounding_to_nearest, lambda: x + x, lambda: x @ x, x.sum, lambda: Interval("0.1")):
        work()
        with pytest.raises(InputError, match=reason), control_bits(bits):
            work()
