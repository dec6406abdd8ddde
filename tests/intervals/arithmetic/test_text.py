"""Text goes in and out rounded outward."""

import math
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from intervals import InputError, Interval
from intervals.arithmetic.decimals import format_down, format_interval, format_up

doubles = st.floats(allow_nan=False, allow_infinity=False)


def test_three_tenths_is_no_double():
    x = Interval.parse("0.3")
    assert Fraction(x.lo) < Fraction(3, 10) < Fraction(x.hi)
    assert (x.lo, x.hi) == (0.3, math.nextafter(0.3, 1))


@given(st.integers(-(10**25), 10**25), st.integers(-360, 280))
def test_a_decimal_gets_its_two_neighbours(digits, exponent):
    x, value = Interval.parse(f"{digits}e{exponent}"), digits * Fraction(10) ** exponent
    assert x.lo == value == x.hi or (x.lo < value < x.hi == math.nextafter(x.lo, math.inf))


@pytest.mark.parametrize(
    ("text", "lo", "hi"),
    [
        (" [1, 2.5] ", 1, 2.5),
        ("[.5]", 0.5, 0.5),
        ("[-Inf, −1/4]", -math.inf, -0.25),
        ("[entire]", -math.inf, math.inf),
        ("2.5 ± 0.25", 2.25, 2.75),
        ("0 +/- 0.1", -0.1, 0.1),
        ("-0x1.8p1", -3, -3),
        ("[-pi, pi]", -3.1415926535897936, 3.1415926535897936),
        ("1e999", sys.float_info.max, math.inf),
        ("1e-999", 0, 5e-324),
    ],
)
def test_forms_of_text(text, lo, hi):
    assert Interval.parse(text) == Interval(lo, hi)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not a number"),
        ("nan", "not a number"),
        ("1/0", "not a number"),
        ("[1, 2", "brackets"),
        ("[1, 2, 3]", "not a number"),
        ("1,5", "brackets"),
        ("[0.10000000000000000002, 0.1]", "reversed"),
        ("1 ± -1", "radius"),
        ("inf", "no real number"),
        ("1e999999999", "exponent"),
        ("1" * 5000, "characters"),
        (0.1, "reads text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Interval.parse(text)


@given(doubles, st.integers(1, 20))
def test_printed_ends_are_outward_and_close(x, digits):
    below, above = Fraction(format_down(x, digits)), Fraction(format_up(x, digits))
    assert below <= x <= above
    assert above - below <= abs(Fraction(x)) * Fraction(10) ** (1 - digits)


@given(doubles, doubles)
def test_printing_and_reading_back_loses_nothing(a, b):
    x = Interval(min(a, b), max(a, b))
    assert x in Interval.parse(str(x))
    assert x in Interval.parse(f"{x:.3g}")
    assert x == eval(repr(x))
    assert x in Interval.parse(f"[{repr(x)[9:-1]}]")


def test_how_it_looks():
    assert format_interval(6.72177710e-5, 6.72177711e-5, 4) == "[6.721e-05, 6.722e-05]"
    assert format_interval(-math.inf, 999.9, 2) == "[-inf, 1000]"
    x = Interval.parse(["1/3", "[empty]"])
    assert f"{x:.3}" == "[[0.333, 0.334], [empty]]"
    assert x in eval(repr(x))
    assert "..." in str(Interval(np.zeros(10**5)))
    with pytest.raises(InputError, match="significant digits"):
        format(x, "x")


def test_printing_loads_no_numerical_library():
    check = "import sys, intervals.arithmetic.decimals; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
