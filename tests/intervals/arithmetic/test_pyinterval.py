"""Exchange with pyinterval, and a cross-check against its correctly rounded functions."""

import math
import operator
import sys

import numpy as np
import pytest

from intervals import InputError, Interval


@pytest.fixture
def pyinterval():
    return pytest.importorskip("interval", reason="pyinterval is not installed")


def random_intervals(seed, least, most):
    return Interval(*np.sort(np.random.default_rng(seed).uniform(least, most, (2, 200)), axis=0))


def test_conversion_both_ways(pyinterval):
    x = Interval([[Interval("0.1"), Interval(0, math.inf)], [Interval.empty(), Interval(-2, 3)]])
    assert x[1, 1].to_pyinterval() == pyinterval.interval([-2, 3])
    assert np.all(Interval.from_pyinterval(x.to_pyinterval()) == x)
    assert Interval.from_pyinterval(pyinterval.interval([0, 1], [3, 4])) == Interval(0, 4)
    with pytest.raises(InputError, match="Expected a pyinterval"):
        Interval.from_pyinterval(1.5)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_arithmetic_is_at_least_as_tight(pyinterval, operation):
    a, b = random_intervals(0, -5, 5), random_intervals(1, -1, 9)
    ours, theirs = operation(a, b), Interval.from_pyinterval(list(map(operation, a.to_pyinterval(), b.to_pyinterval())))
    assert ours in theirs
    # pyinterval divides by way of a reciprocal, and so rounds twice.
    tolerance = 1e-15 if operation is operator.truediv else 0
    np.testing.assert_allclose([ours.lo, ours.hi], [theirs.lo, theirs.hi], rtol=tolerance)


@pytest.mark.parametrize(
    ("name", "least"), [(name, -4) for name in ("exp", "expm1", "atan", "sinh", "cosh")] + [("log", 0), ("log1p", -1)]
)
def test_functions_hold_the_correctly_rounded_range_closely(pyinterval, name, least):
    x = random_intervals(2, least, 4)
    ours = getattr(np, name.replace("atan", "arctan"))(x)
    theirs = Interval.from_pyinterval([getattr(pyinterval.imath, name)(each) for each in x.to_pyinterval()])
    assert theirs in ours
    np.testing.assert_allclose([ours.lo, ours.hi], [theirs.lo, theirs.hi], rtol=1e-15)


def test_without_pyinterval_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "interval", None)
    with pytest.raises(InputError, match="pip install"):
        Interval(1).to_pyinterval()
