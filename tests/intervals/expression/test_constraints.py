"""Constraints are read from text and functions, and bad ones are pointed at."""

import re
import subprocess
import sys

import pytest

from intervals._support import InputError, TraceError
from intervals.expression import Program, named, read_constraints, read_tolerance


def values(given, at, **keywords):
    found = read_constraints(given, list(at), **keywords)
    return [(each.text, float(Program([each.node])(at)[0]), each.equation) for each in found]


def test_relations_and_chains_become_functions_that_are_at_most_zero_or_zero():
    assert values(["x < 1; x*y == 2\ny >=\n x", "0 ≤ x <= y = 7"], {"x": 3.0, "y": 5.0}) == [
        ("x < 1", 2, False),
        ("x*y == 2", 13, True),
        ("y >= x", -2, False),
        ("0 ≤ x", -3, False),
        ("x <= y", -2, False),
        ("y = 7", -2, True),
    ]
    assert read_constraints(None, []) == read_constraints([], []) == read_constraints(" ", []) == ()


def test_functions_shorthands_and_indexed_names():
    assert values(lambda y: [y - 1, 2 * y], {"x": 3.0, "y": 5.0}) == [("y - 1 <= 0", 4, False), ("2*y <= 0", 10, False)]
    assert [value for _, value, _ in values([lambda v: v @ v, "x[0] > x[1]"], {"x[0]": 3.0, "x[1]": 4.0})] == [25, 1]
    assert values("s = 1", {"x": 3.0}, shorthands={"s": 2 * named("x")}) == [("s = 1", 5, True)]


@pytest.mark.parametrize(
    ("text", "words", "column"),
    [
        ("x + y", "no relation", 6),
        ("x <= 1; y", "no relation", 10),
        ("0 <= x >= y", "run one way", 8),
        ("x <= <= 1", "expected a number", 6),
        ("x <=", "end of the line", 5),
        ("x != 1", "cannot exclude", 3),
        ("x <= 1, y <= 2", "Write ;", 7),
        ("x <= 1 and y <= 2", "Write ;", 8),
        ("x <= 2*z", "Unknown name 'z'", 8),
    ],
)
def test_bad_text_is_pointed_at(text, words, column):
    with pytest.raises(InputError, match=re.compile(f"{words}.*Column {column}:", re.DOTALL)):
        read_constraints(text, ["x", "y"])


def test_other_bad_input():
    with pytest.raises(InputError, match="Unknown name 'z'"):
        read_constraints(lambda z: z, ["x"])
    with pytest.raises(TraceError, match="at most 0"):
        read_constraints(lambda x: x <= 1, ["x"])
    with pytest.raises(TraceError, match="other values on numbers"):
        read_constraints(lambda x: x + isinstance(x, float), ["x"])
    with pytest.raises(InputError, match="must be text"):
        read_constraints({"type": "ineq"}, ["x"])
    with pytest.raises(InputError, match="constraint_tol must be"):
        read_tolerance(-1e-8)


def test_reading_loads_no_compiled_code():
    code = "import sys, intervals.expression as e; e.read_constraints('x < 1', 'x'); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
