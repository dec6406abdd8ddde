"""The rows of a relaxation hold at every point, and its bounds are safe whatever the multipliers."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.optimize import linprog

from intervals._support import Ends
from intervals.expression import Tape, parse_expression, substitute
from intervals.expression.expansion import Monomials
from intervals.search.constraints.envelopes import curve_envelope, curve_samples, product_envelope
from intervals.search.constraints.lifting import ARGUMENT
from intervals.search.constraints.safe_bounds import SparseRows
from intervals.search.constraints.tightening import tighten
from tests.intervals.expression.formulas import ROUGH, SMOOTH, Formula, random_formula

POWERS = [Formula(f"x^{k}", f"power(x, {k})") for k in (2, 3, 4, -1, -2, 1.5, 0.25, -0.5)]


def random_ranges(rng, count):
    lo = rng.uniform(-3, 3, count).round(1) * (rng.random(count) < 0.8)
    return Ends(lo, lo + 10.0 ** rng.choice([-13, -6, -1, 0, 0.7], count))


def test_an_expansion_equals_its_expression():
    rng = np.random.default_rng(0)
    for _ in range(200):
        formula, points = random_formula(rng, ["x", "y"], 4), rng.uniform(-2, 2, (3, 2))
        expansion = Monomials([parse_expression(formula.text)], 30, powers=True)
        found = Tape([expansion.node(expansion.terms[0])], "xy").enclose(points, points)
        with mpmath.workprec(200):
            for (x, y), lo, hi in zip(points, found.lo.ravel(), found.hi.ravel(), strict=True):
                if np.isfinite(formula.floats(x=x, y=y)) and (value := formula.exact(x=x, y=y)) is not None:
                    assert lo - 1e-40 <= value <= hi + 1e-40, formula.text


@pytest.mark.parametrize("curve", [*(Formula(*[f"{name}(x)"] * 2) for name in (*SMOOTH, *ROUGH)), *POWERS], ids=str)
def test_tangents_and_chords_hold_at_high_precision(curve):
    rng, (shape,) = np.random.default_rng(1), substitute([parse_expression(curve.text)], {"x": ARGUMENT})
    ranges = random_ranges(rng, 25)
    with np.errstate(all="ignore"):
        (slopes,), rows = curve_envelope(curve_samples(shape, ranges, rng.uniform(-3, 3, 25)))
    assert np.isfinite(rows).mean() > 0.2
    with mpmath.workprec(200):
        for k, (lo, hi) in enumerate(zip(*ranges, strict=True)):
            for x in np.clip([lo, hi, 0.5 * lo + 0.5 * hi, rng.uniform(lo, hi)], lo, hi):
                if (value := curve.exact(x=x)) is not None:
                    for slope, least, most in zip(slopes[k], rows.lo[k], rows.hi[k], strict=True):
                        assert least <= value - mpmath.mpf(slope) * mpmath.mpf(x) <= most, (lo, hi, x)


def test_the_rows_of_a_product_hold_at_its_corners_in_exact_arithmetic():
    rng = np.random.default_rng(2)
    a, b = random_ranges(rng, 100), random_ranges(rng, 100)
    (of_a, of_b), rows = product_envelope(a, b)
    for k, row, i, j in np.ndindex(100, 4, 2, 2):
        x, y = Fraction(a[i][k]), Fraction(b[j][k])
        assert rows.lo[k, row] <= x * y - Fraction(of_a[k, row]) * x - Fraction(of_b[k, row]) * y <= rows.hi[k, row]


def dense_program(matrix, least, most):
    """The first row of the matrix is the cost, and the ranges begin with the box."""
    count, n = matrix.shape
    starts, columns = np.r_[np.arange(n), n * np.arange(1, count + 2)], np.tile(np.arange(n), count + 1)
    entries, ranges = np.r_[np.ones(n), matrix.ravel()], Ends(least[None].copy(), most[None].copy())
    rows = SparseRows(starts, columns, np.zeros(len(columns), dtype=np.int64), entries, entries)
    return tighten(rows, np.ones((1, 1)), ranges, n, n, n, np.inf).lower[0], ranges


def test_bounds_agree_with_another_solver():
    rng, empty = np.random.default_rng(3), 0
    for _ in range(60):
        matrix, most = rng.normal(size=(9, 5)), np.r_[np.ones(5), np.inf, rng.normal(0.5, 1, 8)]
        lower, ranges = dense_program(matrix, np.r_[-np.ones(5), np.full(9, -np.inf)], most)
        other = linprog(matrix[0], matrix[1:], most[6:], bounds=(-1, 1))
        assert lower == (np.inf if other.status == 2 else pytest.approx(other.fun, abs=1e-8))
        empty += other.status == 2
        if other.status != 2:
            first = linprog(np.eye(5)[0], matrix[1:], most[6:], bounds=(-1, 1)).fun
            assert first - 0.05 < ranges.lo[0, 0] <= first + 1e-9
    assert 5 < empty < 55


def test_a_bound_is_never_above_the_exact_optimum():
    """With two equations in two unknowns, Cramer's rule gives the only point."""
    rng = np.random.default_rng(4)
    for _ in range(300):
        matrix, right = rng.normal(size=(3, 2)), rng.normal(size=2)
        lower, ranges = dense_program(matrix, np.r_[-1e4, -1e4, -np.inf, right], np.r_[1e4, 1e4, np.inf, right])
        (c, d), (p, q), (r, s), (u, v) = ([Fraction(each) for each in row] for row in (*matrix, right))
        x, y = (u * s - q * v) / (p * s - q * r), (p * v - u * r) / (p * s - q * r)
        assert c * x + d * y - Fraction(1, 10**6) < lower <= c * x + d * y
        assert ranges.lo[0, 0] <= x <= ranges.hi[0, 0] and ranges.lo[0, 1] <= y <= ranges.hi[0, 1]
