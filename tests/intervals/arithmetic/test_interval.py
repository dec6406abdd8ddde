"""The Interval array as its users meet it."""

import copy
import json
import math
import operator
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from intervals import InputError, Interval

INF = math.inf


def ends(x):
    return x.lo, x.hi


def holds_exactly(x, value):
    return Fraction(x.lo) <= value <= Fraction(x.hi)


def test_products_with_infinite_ends_have_no_nan():
    assert ends(Interval(0, 2) * Interval(-3, INF)) == (-6, INF)
    assert ends(Interval(0) * Interval.entire()) == (0, 0)
    assert ends(Interval(-INF, 0) * Interval(0, INF)) == (-INF, 0)


def test_a_product_that_underflows_keeps_its_side_of_zero():
    assert ends(Interval(3e-180) * 2e-170) == (0, 5e-324)
    assert ends(Interval(-3e-180) * 2e-170) == (-5e-324, 0)
    assert ends(Interval(3e-180) / 2e170) == (0, 5e-324)


def test_powers_of_negative_numbers():
    x = Interval(-3, -2)
    assert (ends(x**2), ends(x**3), ends(x**3.0), ends(x**0)) == ((4, 9), (-27, -8), (-27, -8), (1, 1))
    assert ends(x**-1) == (-0.5, -1 / 3)
    assert ends(Interval(-4, 9) ** 0.5) == (0, 3)
    assert (x**1.5).is_empty
    assert (x ** np.array([2, 3, -1])).contains(Interval([4, -27, -0.5], [9, -8, Fraction(-1, 3)])).all()
    assert holds_exactly(Interval(8) ** Fraction(1, 3), 2)
    assert (2 ** Interval(1, 3)).contains(Interval(2, 8))


def test_an_exponent_that_is_no_double_keeps_its_sign():
    assert -1 in Interval(-1) ** (2**70 + 1)


def test_huge_and_wide_angles():
    sine = np.sin(Interval(1e22))
    assert holds_exactly(sine, Fraction("-0.85220084976718880177270589375"))
    assert sine.width < 3e-16
    assert ends(np.cos(Interval(1.6, 7.8))) == (-1, 1)


@pytest.mark.parametrize(
    "number",
    [
        2**53 + 1,
        -(10**30),
        Fraction(1, 3),
        Decimal("0.3"),
        np.int64(2**62 + 1),
        np.uint64(2**64 - 1),
        Fraction(1, 10**400),
    ],
)
def test_a_number_that_is_no_double_is_enclosed_wherever_it_enters(number):
    exact = Fraction(int(number)) if isinstance(number, np.integer) else Fraction(number)
    zero = Interval(0)
    made = [Interval(number), Interval(number, number), Interval([0.5, number])[1], Interval(np.array([number]))[0]]
    for x in [*made, zero + number, np.add(zero, number)]:
        assert Fraction(x.lo) < exact < Fraction(x.hi)
        assert x.hi == math.nextafter(x.lo, INF)


def test_other_kinds_of_number():
    third = np.longdouble(1) / 3
    assert holds_exactly(Interval(third), Fraction(*third.as_integer_ratio()))
    assert ends(Interval(np.float32(0.1))) == (float(np.float32(0.1)),) * 2
    assert ends(Interval(10**400)) == (np.finfo(float).max, INF)


@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow])
@pytest.mark.parametrize("shapes", [((), (3,)), ((2, 1), (3,)), ((1,), (2, 1, 1)), ((0, 3), (3,)), ((1300,), ())])
def test_operators_broadcast_with_arrays_on_either_side(operation, shapes):
    rng = np.random.default_rng(0)
    a, b = (rng.uniform(1, 2, shape) for shape in shapes)
    for result in (operation(Interval(a), Interval(b)), operation(a, Interval(b)), operation(Interval(a), b)):
        assert result.shape == np.broadcast_shapes(*shapes)
        np.testing.assert_allclose(ends(result), [operation(a, b)] * 2, rtol=1e-15)


def test_a_column_of_a_table_is_an_operand():
    column, x = pd.Series([1.0, 3.0]), Interval(1, 2)
    assert (column * x).hi.tolist() == (x * column).hi.tolist() == [2, 6]


def test_indexing_and_assignment_follow_numpy():
    grid = np.arange(12.0).reshape(3, 4)
    x = Interval(grid, grid + 1)
    for index in [1, (1, 2), (slice(None, None, -2), [0, 3]), grid > 6, (..., None)]:
        np.testing.assert_array_equal(ends(2 * x[index]), (2 * grid[index], 2 * grid[index] + 2))
    assert [row.shape for row in x.T] == [(3,)] * 4
    x[0, 1:] = Interval(-1, 1)
    x[2] = Fraction(1, 3)
    assert ends(x[0, 3]) == (-1, 1)
    assert holds_exactly(x[2, 0], Fraction(1, 3))
    assert grid[0, 3] == 3


def test_the_ends_cannot_be_changed_apart():
    with pytest.raises(ValueError, match="read-only"):
        Interval([1.0, 2.0]).lo[0] = 5


def test_measures():
    x = Interval([-3, 1, -INF, 1e308], [1, 2, 0, 1.7e308])
    np.testing.assert_array_equal(x.mid, [-1, 1.5, -np.finfo(float).max, 1.35e308])
    np.testing.assert_array_equal(x.mag, [3, 2, INF, 1.7e308])
    np.testing.assert_array_equal(x.mig, [0, 1, 0, 1e308])
    assert Interval(-1e-30, 1).width == math.nextafter(1, 2)
    assert all(type(measure) is float for measure in (x[0].lo, x[0].mid, x[0].rad, x[0].width, x[0].mag, x[0].mig))
    assert [ends(half) for half in x[0].bisect()] == [(-3, -1), (-1, 1)]


def test_sets():
    x = Interval(1, 3)
    assert (ends(x | 5), ends(x & Interval(2, 9)), ends(x.hull(Interval.empty()))) == ((1, 5), (2, 3), (1, 3))
    assert x.intersection(4).is_empty
    assert (1 in x, Interval(1, 4) in x, Interval.empty() in x, x.contains(1, strictly=True)) == (True, False) * 2
    assert x.contains(np.array([0, 2, INF, np.nan])).tolist() == [False, True, False, False]
    assert Fraction(3, 10) not in Interval(0.3)
    assert x == Interval(1.0, 3.0) != Interval(1, 4)


def test_extended_division_leaves_the_gap():
    below, above = Interval([1, -2, -1, 1], 2 * np.array([1, -0.5, 1, 1])).extended_divide(Interval([-2, -2, -2, 2], 4))
    np.testing.assert_array_equal(ends(below), [[-INF, -INF, -INF, 0.25], [-0.5, -0.25, INF, 1]])
    np.testing.assert_array_equal(ends(above), [[0.25, 0.5, np.nan, np.nan], [INF, INF, np.nan, np.nan]])


@pytest.mark.parametrize("x", [Interval("0.1"), Interval.empty(2), Interval(np.eye(2), INF).T], ids=str)
def test_copies_and_pickles_are_equal_and_separate(x):
    for twin in (pickle.loads(pickle.dumps(x)), copy.copy(x), copy.deepcopy(x), x.copy(), Interval(x)):
        assert np.all(twin == x)
        twin[...] = 7
        assert not np.any(twin == x)


def test_strict_json():
    x = Interval([Interval(0, INF), Interval.empty()])
    assert json.dumps(x.to_dict(), allow_nan=False) == '{"lo": [0.0, null], "hi": ["inf", null]}'


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Interval(2, 1), "reversed"),
        (lambda: Interval([0, 2], [1, 1]), r"position \[1\] has its ends reversed"),
        (lambda: Interval(math.nan), "NaN"),
        (lambda: Interval([Interval.empty(), math.nan]), "NaN"),
        (lambda: Interval(0, math.nan), "NaN"),
        (lambda: Interval(1) + math.nan, "NaN"),
        (lambda: Interval(INF), "no real number"),
        (lambda: Interval([1, 2], [3, 4, 5]), "do not broadcast"),
        (lambda: Interval([1, 2]) * np.ones(3), "do not broadcast"),
        (lambda: Interval([1, 2]).hull([1, 2, 3]), "do not broadcast"),
        (lambda: Interval([[1, 2], [3]]), "differ in length"),
        (lambda: Interval(1) * 1j, "real numbers"),
        (lambda: Interval(None), "real numbers"),
        (lambda: Interval(np.ma.masked_equal([1, 2], 2)), "masked"),
        (lambda: Interval(0, 1) < 2, "branch"),
        (lambda: np.ones(2) >= Interval(0, 1), "branch"),
        (lambda: Interval(0, 1) == 0, "branch"),
        (lambda: max(Interval(0, 1), 0.5), "branch"),
        (lambda: 1 if Interval(0, 1) else 2, "branch"),
        (lambda: math.exp(Interval(1)), "cannot become a float"),
        (lambda: np.asarray(Interval([1, 2])), "cannot become a float"),
        (lambda: list(Interval(1, 2)), "single interval"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(InputError, match=message):
        make()
