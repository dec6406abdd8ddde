"""The L1 and minimax programs, against HiGHS on their textbook forms."""

import numpy as np
import pytest
from scipy.optimize import linprog

from robustfit.solvers.least_absolute import least_absolute
from robustfit.solvers.minimax import minimax, minimax_batch

FREE = np.full(3, -np.inf), np.full(3, np.inf)
BOX = np.array([-0.3, -5, 0]), np.array([0.2, 5, 0.5])


def regression(kind, n, seed=0):
    rng = np.random.default_rng(seed)
    x = {
        "smooth": rng.normal(size=(2, n)),
        "tied": rng.integers(0, 3, size=(2, n)),
        "remote": rng.standard_cauchy(size=(2, n)),
        "rare": np.array([rng.normal(size=n), np.arange(n) % (n // 3) == 1]),
    }[kind]
    y = 1 + x.sum(axis=0) + rng.standard_t(2, size=n)
    return np.vstack([np.ones(n), x]), np.round(y) if kind == "tied" else y


def least_sum(columns, y, lower, upper):
    """From the dual program, which has a constraint for each parameter rather than for each row."""
    lower, upper = np.maximum(lower, -1e3), np.minimum(upper, 1e3)
    bounds = [(-1, 1)] * len(y) + [(0, None)] * 6
    equalities = np.hstack([columns, -np.eye(3), np.eye(3)])
    return -linprog(np.concatenate([-y, upper, -lower]), A_eq=equalities, b_eq=np.zeros(3), bounds=bounds).fun


def least_maximum(columns, y, lower, upper):
    rows = np.column_stack([np.vstack([columns.T, -columns.T]), -np.ones(2 * len(y))])
    return linprog([0, 0, 0, 1], rows, np.concatenate([y, -y]), bounds=[*zip(lower, upper, strict=True), (0, None)]).fun


@pytest.mark.parametrize("bounds", [FREE, BOX], ids=["free", "boxed"])
@pytest.mark.parametrize("n", [9, 150, 4000])
@pytest.mark.parametrize("kind", ["smooth", "tied", "remote", "rare"])
def test_the_optima(kind, n, bounds):
    columns, y = regression(kind, n)
    for solve, norm, expected in ((least_absolute, np.sum, least_sum), (minimax, np.max, least_maximum)):
        solution = solve(columns, y, *bounds)
        assert np.all((bounds[0] <= solution) & (solution <= bounds[1]))
        assert norm(np.abs(y - solution @ columns)) == pytest.approx(expected(columns, y, *bounds), rel=1e-9)


@pytest.mark.parametrize("bounds", [(np.full(3, -1e3), np.full(3, 1e3)), BOX], ids=["wide", "boxed"])
def test_a_batch_of_minimax_fits(bounds):
    problems = [regression(kind, 20, seed) for kind in ("smooth", "tied", "rare") for seed in range(5)]
    designs, targets = np.array([columns.T for columns, _ in problems]), np.array([y for _, y in problems])
    counted = np.random.default_rng(0).random(targets.shape) < 0.6
    solutions = minimax_batch(designs, targets, counted, *(np.tile(side, (len(targets), 1)) for side in bounds))
    for (columns, y), rows, solution in zip(problems, counted, solutions, strict=True):
        reached = np.abs(y - solution @ columns)[rows].max()
        assert reached == pytest.approx(least_maximum(columns[:, rows], y[rows], *bounds), rel=1e-7)
