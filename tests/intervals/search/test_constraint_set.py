"""Constraints lose no feasible point, and vouch for none that is not."""

from fractions import Fraction

import numpy as np
import pytest

from intervals._support import Ends
from intervals.expression import Program, read_constraints
from intervals.search import ConstraintSet

NAMES = ("x", "y", "z")


def constraint_set(text, tolerance=0.0):
    return ConstraintSet(read_constraints(text, NAMES), NAMES, Ends(np.full(3, -2.0), np.full(3, 2.0)), tolerance)


@pytest.mark.parametrize("method", ["narrow", "shave"])
def test_narrowing_keeps_every_feasible_sample(method):
    rng, held = np.random.default_rng(0), constraint_set("x*y + z^2 <= 0.3; sin(3*x) >= y*z; (y + 1)^0.7 <= 1 + x")
    lo, hi = np.sort(rng.uniform(-2, 2, (2, 300, 3)), axis=0)
    narrowed = getattr(held, method)(lo, hi)
    points = lo + rng.random((200, 300, 3)) * (hi - lo)
    values = np.array(Program(held.function.outputs)(dict(zip(NAMES, np.moveaxis(points, 2, 0), strict=True))))
    feasible = (values <= 0).all(axis=0)
    kept = ((narrowed.lo <= points) & (points <= narrowed.hi)).all(axis=2)
    assert feasible.sum() > 1000 and kept[feasible].all() and kept.mean() < 0.6


def test_a_variable_is_free_only_where_its_constraints_cannot_bind():
    held = constraint_set("x + y <= 1; y >= -1")
    lo, hi = np.array([[0, 0, 0], [0, 0, 0], [0, -1, 0]], float), np.array([[0.4, 0.5, 1], [0.5, 0.5, 1], [1, -0.5, 1]])
    assert held.satisfied(lo, hi).all()
    assert held.free(lo, hi).tolist() == [[True, True, True], [False, False, True], [True, False, True]]


@pytest.mark.parametrize(
    "text",
    [
        "x^2 + y^2 + z^2 = 1.1",
        "x^2 + y^2 + z^2 <= 1.1; -x^2 - y^2 - z^2 <= -1.1",
        "x^2 + y^2 + z^2 = 1.1; x = y + 0.1; 3*x^2 + 3*y^2 + 3*z^2 + x - y = 3.4; z >= 0.3",
    ],
)
def test_a_witness_straddles_the_sphere_in_exact_arithmetic(text):
    held = constraint_set(text)
    points, _ = held.restore(np.random.default_rng(1).uniform(0.3, 1, (20, 3)))
    lo, hi = held.witnesses(points)
    proved = ~np.isnan(lo[:, 0])
    assert proved.sum() >= 15 and np.nanmax(hi - lo) < 1e-13
    for ends in zip(lo[proved], hi[proved], strict=True):
        least, most = np.sort([[Fraction(value) ** 2 for value in end] for end in ends], axis=0).sum(axis=1)
        assert least <= Fraction("1.1") <= most


@pytest.mark.parametrize(
    "text", ["x + y = 0.3; x + y = 0.3 + 1e-30", "x <= 0.1; x >= 0.1 + 1e-30", "(x - 0.1)^2 = -1e-40", "x = 2 + 1e-20"]
)
def test_a_miss_below_the_rounding_errors_has_no_witness(text):
    held = constraint_set(text)
    assert np.isnan(held.witnesses(held.restore(np.random.default_rng(2).uniform(-1, 1, (9, 3)))[0]).lo).all()


def test_a_tolerance_makes_points_their_own_witnesses():
    held = constraint_set("x*y = 0.1; exp(z) <= x", 1e-8)
    points, arrived = held.restore(np.random.default_rng(3).uniform(0.2, 1, (20, 3)))
    assert arrived.all() and np.array_equal(held.witnesses(points), [points, points])
    assert all(abs(Fraction(x) * Fraction(y) - Fraction("0.1")) <= 1e-8 for x, y, _ in points)
