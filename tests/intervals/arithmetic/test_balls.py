"""The derived error bounds themselves, before outward rounding, which would hide most violations of them."""

import operator

import mpmath as mp
import numba
import numpy as np
import pytest
from llvmlite import ir
from numba.extending import intrinsic

from intervals.arithmetic import exponential, special, trigonometric
from intervals.arithmetic.balls import SLACK, Ball
from intervals.arithmetic.lanes import WIDTH
from intervals.arithmetic.packs import DOUBLE, INTEGER, Pack
from tests.intervals.arithmetic.oracle import beside, sized

COUNT = 4000


def balls_of(function, *columns):
    """Compile a function from packs to a ball, and return its (head, tail, error) for each row of arguments."""

    @intrinsic
    def in_place(_typing, address):
        def write(context, builder, _signature, arguments):
            first = builder.inttoptr(arguments[0], ir.VectorType(DOUBLE, WIDTH).as_pointer())
            slots = [builder.gep(first, [INTEGER(index)]) for index in range(len(columns) + 3)]
            ball = function(*(Pack(builder, builder.load(slot, align=8)) for slot in slots[3:]))
            for field, slot in zip(ball, slots, strict=False):
                builder.store(field.value, slot, align=8)
            return context.get_dummy_value()

        return numba.void(numba.int64), write

    compiled = numba.cfunc("void(int64)")(lambda address: in_place(address))
    blocks = np.stack([np.reshape(column, (-1, WIDTH)) for column in (*np.zeros((3, COUNT)), *columns)], axis=1)
    for block in blocks:
        compiled.ctypes(block.ctypes.data)
    return blocks[:, :3].transpose(0, 2, 1).reshape(-1, 3).tolist()


def check(function, exact, *columns):
    with mp.workprec(300):
        for (head, tail, error), *point in zip(balls_of(function, *columns), *columns, strict=True):
            assert abs(exact(*map(mp.mpf, point)) - head - tail) <= error < 1e-13 * max(1, abs(head)), point


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_exponential(rng):
    x = np.concatenate([rng.uniform(-760, 760, COUNT // 2), sized(rng, COUNT // 2, -60, 2)])
    check(
        lambda x, tail: exponential._reduced_exp(x, tail)[1],
        lambda x, tail: mp.expm1(x + tail - mp.nint(x / mp.ln2) * mp.ln2),
        x,
        x * rng.uniform(-1, 1, COUNT) * 2.0**-53,
    )


def test_logarithm(rng):
    parts = [np.abs(sized(rng, COUNT // 2, -1070, 1023)), beside(rng, rng.choice([0.5**0.5, 1, 2**0.5], COUNT // 2))]
    check(exponential.log_ball, mp.log, np.concatenate(parts))


def test_sine(rng):
    parts = [sized(rng, COUNT // 4, *sizes) for sizes in ((-50, 5), (5, 31), (30, 1023))]
    x = np.concatenate([*parts, rng.integers(1, 2**29, COUNT // 4) * (np.pi / 4)])
    check(lambda x: trigonometric.sine_of_reduced(trigonometric._reduce(x)), mp.sin, x)


def test_arcsine(rng):
    x = np.concatenate([rng.random(COUNT // 2), 1 - np.abs(sized(rng, COUNT // 2, -53, -1))])
    check(lambda x: trigonometric._direction(trigonometric._other_leg(x), trigonometric._as_ball(x)), mp.asin, x)


def test_log_gamma(rng):
    x = np.concatenate([rng.uniform(-14, 14, COUNT // 2), sized(rng, COUNT // 2, -30, 12)])
    check(special._lgamma_ball, lambda x: mp.loggamma(x).real, x)


@pytest.mark.parametrize("operation", [operator.add, operator.mul, operator.truediv])
def test_ball_arithmetic_holds_the_result_for_the_edges_of_its_operands(rng, operation):
    def operand():
        head = sized(rng, COUNT, -2, 2)
        error = np.abs(sized(rng, COUNT, -130, -60))
        return head, head * sized(rng, COUNT, -60, -5), error * rng.choice([-1, 0, 1], COUNT)

    def on_balls(a, a_tail, a_offset, b, b_tail, b_offset):
        result = operation(Ball(a, a_tail, abs(a_offset)), Ball(b, b_tail, abs(b_offset)))
        return result._replace(error=result.error * SLACK)

    check(on_balls, lambda *parts: operation(sum(parts[:3]), sum(parts[3:])), *operand(), *operand())
