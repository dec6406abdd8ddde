import itertools
import json
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from robustfit.solvers.extended import product
from robustfit.solvers.linear import factorise

NIST = ["Norris", "Pontius", "NoInt1", "NoInt2", "Filip", "Longley", *(f"Wampler{i}" for i in range(1, 6))]


def exact_solution(design, target):
    with mpmath.workprec(600):
        x, y = mpmath.matrix(design.tolist()), mpmath.matrix(target.tolist())
        return np.array([float(value) for value in mpmath.lu_solve(x.T * x, x.T * y)])


def test_products_keep_what_cancels():
    rng = np.random.default_rng(0)
    left, right = rng.normal(size=(5, 40)), rng.normal(size=(40, 3))
    head, tail = product(left, right)
    for i, j in np.ndindex(5, 3):
        exact = sum(Fraction(a) * Fraction(b) for a, b in zip(left[i], right[:, j], strict=True))
        assert abs(Fraction(head[i, j]) + Fraction(tail[i, j]) - exact) < 1e-26


@pytest.mark.parametrize("name", NIST)
def test_certified_digits(reference_dir, name):
    folder = reference_dir / "nist_linear"
    exact = json.loads((folder / "exact.json").read_text())[name]
    table = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True)
    if name == "Longley":
        design = np.column_stack([np.ones(len(table)), *(table[c] for c in table.dtype.names if c != "y")])
    else:
        design = table["x"][:, None] ** np.arange(0 if exact["intercept"] else 1, exact["degree"] + 1)
    factors = factorise(design)
    params, _ = factors.solve(table["y"])
    assert params == pytest.approx(exact["coef"], rel=1e-7 if name == "Filip" else 1e-12, abs=0)
    errors = exact["residual_sd"] * np.sqrt(np.diag(factors.covariance))
    assert errors == pytest.approx(exact["se"], rel=1e-6, abs=1e-30)


@pytest.mark.parametrize(
    ("origin", "step", "degree"), [(1.6e12, 1000, 1), (1.6e9, 3600, 2), (1.6e9, 60, 2), (1.6e9, 86400, 3), (2e3, 1, 5)]
)
def test_polynomials_in_timestamps_are_independent(origin, step, degree):
    rng = np.random.default_rng(1)
    design = (origin + step * np.arange(40.0))[:, None] ** np.arange(degree + 1)
    target = rng.normal(size=40)
    factors = factorise(design)
    assert factors.rank == degree + 1
    assert factors.basis.T @ factors.basis == pytest.approx(np.eye(degree + 1), abs=1e-12)
    assert factors.solve(target)[0] == pytest.approx(exact_solution(design, target), rel=1e-11, abs=0)


@pytest.mark.parametrize("n", [12, 5000])
def test_dependent_columns_get_the_least_norm(n):
    rng = np.random.default_rng(2)
    a, b, c, target = rng.normal(size=(4, n))
    design = np.column_stack([np.ones(n), a, b, 0.1 * a + 30 * b, c, np.zeros(n)])
    factors = factorise(design)
    params, residuals = factors.solve(target)
    assert factors.rank == 4
    assert factors.inseparable.tolist() == [False, True, True, True, False, True]
    assert factors.condition == np.inf
    assert params == pytest.approx(np.linalg.pinv(design, rcond=1e-12) @ target, abs=1e-12)
    assert residuals == pytest.approx(target - design @ params, abs=1e-12)


@pytest.mark.parametrize("unit", [1e-150, 1e-20, 1e20, 1e150])
def test_units_change_neither_rank_nor_predictions(unit):
    rng = np.random.default_rng(3)
    a, b, target = rng.normal(size=(3, 20))
    design = np.column_stack([np.ones(20), a, 3 * a, b])
    plain = factorise(design).solve(target)
    params, residuals = factorise(design * [1, 1, 1, unit]).solve(target / unit)
    assert params * [unit, unit, unit, unit * unit] == pytest.approx(plain[0], rel=1e-11)
    assert residuals * unit == pytest.approx(plain[1], abs=1e-12)


def test_more_columns_than_rows_and_no_columns():
    design = np.array([[1.0, 2.0, 3.0], [0.0, 1.0, 5.0]])
    assert factorise(design).solve(np.array([1.0, 2.0]))[0] == pytest.approx(np.linalg.pinv(design) @ [1, 2])
    assert factorise(np.zeros((3, 2))).solve(np.ones(3))[0].tolist() == [0, 0]
    assert factorise(np.zeros((3, 0))).solve(np.ones(3))[1].tolist() == [1, 1, 1]


def test_conditioning_of_an_experimental_design():
    def terms(x):
        return np.column_stack([np.ones(len(x)), x, x[:, 1] * x[:, 2]])

    coded = np.random.default_rng(4).uniform(-1, 1, size=(160, 4))
    raw = np.array([150, 45, 175, 17.5]) + coded * [50, 5, 25, 2.5]
    factorial = np.tile(list(itertools.product([-1.0, 1.0], repeat=4)), (10, 1))
    assert factorise(terms(raw)).condition == pytest.approx(1.5e6, rel=0.2)
    assert factorise(terms(raw)).condition == pytest.approx(np.linalg.cond(terms(raw)), rel=1e-8)
    assert factorise(terms(coded)).condition == pytest.approx(2.9, rel=0.2)
    assert factorise(terms(factorial)).condition == pytest.approx(1, rel=1e-12)
