"""What each operation means, by mpmath, and arguments that reach every corner of the doubles."""

import math
import sys
from collections.abc import Callable
from typing import NamedTuple

import mpmath as mp
import numpy as np

from intervals.arithmetic.lanes import compiled_kernel
from intervals.arithmetic.operations import Op, Regularity

LARGEST = sys.float_info.max


def run_kernel(op, a, b=None, k=0):
    """Return the lower ends, upper ends and regularities that the kernel gives for pairs of arrays of ends."""
    operands = [np.array(end, dtype=float, ndmin=1) for end in (*a, *(b or a))]
    results = [np.full(len(operands[0]), float(Regularity.SMOOTH)) for _ in range(3)]
    compiled_kernel().ctypes(op, k, len(operands[0]), *(array.ctypes.data for array in operands + results))
    return results


def any_double(rng, count):
    """Every finite double is equally likely, so all exponents are."""
    bits = rng.integers(0, np.float64(np.inf).view(np.int64), count)
    return bits.view(np.float64) * rng.choice([-1.0, 1.0], count)


def sized(rng, count, least, most):
    """Numbers of either sign between 2^least and 2^most in size."""
    return np.ldexp(rng.uniform(1, 2, count), rng.integers(least, most, count)) * rng.choice([-1.0, 1.0], count)


def beside(rng, centres):
    """Each centre, moved by a few ulps or by a small random amount."""
    count = len(centres)
    steps = rng.integers(-3, 4, count) * np.spacing(np.minimum(np.abs(centres), LARGEST / 2))
    with np.errstate(over="ignore"):
        moved = centres + np.where(rng.random(count) < 0.5, steps, sized(rng, count, -55, -1))
    return np.clip(moved, -LARGEST, LARGEST)


def arguments(rng, count, landmarks=()):
    """A shuffled mixture of all doubles, everyday ones, subnormals and the neighbours of `landmarks`."""
    part = count // 8 + 1
    marks = np.array([0.0, 1.0, -1.0, LARGEST, -LARGEST, sys.float_info.min, *landmarks])
    mixture = [
        any_double(rng, part),
        beside(rng, np.ldexp(rng.choice([-1.0, 1.0], part // 4), rng.integers(-1074, 1024, part // 4))),
        sized(rng, part, -60, 60),
        sized(rng, 2 * part, -6, 10),
        rng.uniform(-1, 1, part),
        rng.uniform(-8, 8, part),
        sized(rng, part // 8, -1074, -1020),
        beside(rng, rng.choice(marks, 2 * part)),
    ]
    return rng.permutation(np.concatenate(mixture))[:count]


def _quarter_turns():
    whole = [*range(-12, 13), *(3**n for n in range(3, 34))]
    with mp.workprec(200):
        nearest = [float(n * mp.pi / 2) for n in whole]
    # The last is the double nearest of all to a multiple of π/2.
    return [*nearest, math.pi / 4, 2.0**30, 1e22, 6381956970095103 * 2.0**797]


def _is_pole(x):
    return x <= 0 and x == int(x)


def _power(x, y):
    if x <= 0:
        return mp.mpf(0) if x == 0 and y > 0 else None
    # Far beyond the doubles, the exact value is slow to find, and any other out there compares the same.
    size = float(y) * math.log2(x)
    return x**y if abs(size) < 3000 else mp.ldexp(1, 3000 if size > 0 else -3000)


def _power_of_constant(x, y):
    if y != int(y):
        return _power(x, y)
    if x == 0:
        return None if y < 0 else mp.mpf(y == 0)
    return _power(abs(x), y) * (-1 if x < 0 and int(y) % 2 else 1)


def _polygamma(k, x):
    if _is_pole(x):
        return None
    if x > 0:
        return mp.psi(k, x)
    # mpmath would step through every pole on the way to 0.
    derivatives_of_cot = (lambda c: c, lambda c: -1 - c * c, lambda c: 2 * c * (1 + c * c))
    return (-1) ** k * mp.psi(k, 1 - x) - mp.pi ** (k + 1) * derivatives_of_cot[k](mp.cospi(x) / mp.sinpi(x))


def _powlog(k, x, y):
    return _power(x, y) * mp.log(x) ** k if x > 0 else _power(x, y)


class Meaning(NamedTuple):
    """`exact` gives the value in mpmath, or None where there is none. `screen` estimates it in long doubles."""

    op: Op
    exact: Callable
    screen: Callable | None = None
    landmarks: tuple = ()
    k: int = 0
    operands: int = 1

    @property
    def name(self):
        return f"{self.op.name}{self.k or ''}"

    def value(self, *point):
        # f(x) differs from x, or from 1, only after log₂(1/x) bits or twice as many.
        tiny = max(0, -math.frexp(point[-1])[1])
        with mp.workprec(200 + (tiny if self.op in _FIRST_ORDER else 2 * tiny)):
            return self.exact(*map(mp.mpf, point))


def _whole_power(k):
    return Meaning(Op.POWI, lambda x: x**k if x or k >= 0 else None, lambda x: x ** np.longdouble(k), k=k)


_FIRST_ORDER = (Op.POW, Op.POWLOG, Op.GAMMA, Op.LGAMMA, Op.POLYGAMMA)
_EXP_EDGES = (709.782712893384, -708.3964185322641, -745.1332191019412, math.log(2) / 2, 100.0, -100.0, 2.0**-56)
_LOG_EDGES = (math.sqrt(0.5), math.sqrt(2), 2.0, 10.0, 1e22, 1e23, 2.0**-40, 2.0**1000)
_HYPERBOLIC_EDGES = (710.4758600739439, -710.4758600739439, 2.0**-27, 19.0, 25.0, 69.3)
_GAMMA_EDGES = (
    2.0,
    0.5,
    -0.5,
    1.5,
    2.5,
    12.0,
    23.0,
    -2.0,
    -3.0,
    -12.0,
    -170.0,
    171.6243769563027,
    2.0**200,
    -(2.0**52),
)
_TURNS = tuple(_quarter_turns())

EXACTLY_ROUNDED = [
    Meaning(Op.ADD, lambda x, y: mp.fadd(x, y, exact=True), np.add, operands=2),
    Meaning(Op.SUB, lambda x, y: mp.fsub(x, y, exact=True), np.subtract, operands=2),
    Meaning(Op.MUL, lambda x, y: x * y, np.multiply, operands=2),
    Meaning(Op.DIV, lambda x, y: x / y if y else None, np.divide, operands=2),
    Meaning(Op.SQR, lambda x: x * x, np.square),
    Meaning(Op.SQRT, lambda x: mp.sqrt(x) if x >= 0 else None, np.sqrt, (4.0,)),
]
PIECEWISE = [
    Meaning(Op.NEG, lambda x: -x),
    Meaning(Op.ABS, abs),
    Meaning(Op.MIN, min, operands=2),
    Meaning(Op.MAX, max, operands=2),
    Meaning(Op.STEP, lambda x: mp.mpf(x >= 0)),
]
ELEMENTARY = [
    *map(_whole_power, (0, 1, 3, 4, 11, 13, 100, -1, -2, -3, -15)),
    Meaning(Op.POW, _power, lambda x, y: np.where(x > 0, x**y, np.nan), (0.5, 2.0), operands=2),
    Meaning(Op.POW, _power_of_constant, np.power, (2.0, 3.0, -2.0, -3.0, 41.0), k=1, operands=2),
    Meaning(Op.EXP, mp.exp, np.exp, _EXP_EDGES),
    Meaning(Op.EXPM1, mp.expm1, np.expm1, _EXP_EDGES),
    Meaning(Op.LOG, lambda x: mp.log(x) if x > 0 else None, np.log, _LOG_EDGES),
    Meaning(Op.LOG1P, lambda x: mp.log1p(x) if x > -1 else None, np.log1p, _LOG_EDGES),
    Meaning(Op.LOG10, lambda x: mp.log10(x) if x > 0 else None, np.log10, _LOG_EDGES),
    Meaning(Op.LOG2, lambda x: mp.log(x, 2) if x > 0 else None, np.log2, _LOG_EDGES),
    Meaning(Op.SIN, mp.sin, np.sin, _TURNS),
    Meaning(Op.COS, mp.cos, np.cos, _TURNS),
    Meaning(Op.TAN, mp.tan, np.tan, _TURNS),
    Meaning(Op.ASIN, lambda x: mp.asin(x) if abs(x) <= 1 else None, np.arcsin, (math.sqrt(0.5),)),
    Meaning(Op.ACOS, lambda x: mp.acos(x) if abs(x) <= 1 else None, np.arccos, (math.sqrt(0.5),)),
    Meaning(Op.ATAN, mp.atan, np.arctan, (1 / 16, 3 / 16, 15 / 16, 16.0, 2.0**100)),
    Meaning(Op.SINH, mp.sinh, np.sinh, _HYPERBOLIC_EDGES),
    Meaning(Op.COSH, mp.cosh, np.cosh, _HYPERBOLIC_EDGES),
    Meaning(Op.TANH, mp.tanh, np.tanh, _HYPERBOLIC_EDGES),
]
SPECIAL = [
    Meaning(Op.ERF, mp.erf, None, (1 / 16, 3 / 16, 5.9375, 6.0, 2.0**-300)),
    Meaning(Op.GAMMA, lambda x: None if _is_pole(x) else mp.gamma(x), None, _GAMMA_EDGES),
    Meaning(Op.LGAMMA, lambda x: None if _is_pole(x) else mp.loggamma(x).real, None, _GAMMA_EDGES),
    *(Meaning(Op.POLYGAMMA, lambda x, k=k: _polygamma(k, x), None, _GAMMA_EDGES, k) for k in range(3)),
    *(Meaning(Op.POWLOG, lambda x, y, k=k: _powlog(k, x, y), k=k, operands=2) for k in (1, 2)),
]
MEANINGS = EXACTLY_ROUNDED + PIECEWISE + ELEMENTARY + SPECIAL


def name_of(meaning):
    return meaning.name
