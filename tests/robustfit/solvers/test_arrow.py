"""The algebra in blocks, against numpy's on the same matrix written out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from robustfit.solvers.arrow import Arrow, ArrowFactors


def arrow(rng, shared=2, groups=7, n=60):
    """Two columns to a group, of very unlike sizes. One group's second parameter is fixed."""
    p = 2 * groups - 1 + shared
    own, group = np.append(np.arange(2 * groups - 1), p).reshape(2, groups), rng.permutation(n) % groups
    local = rng.normal(size=(2, n)) * [[1e3], [1e-2]] * (own < p)[:, group]
    return Arrow(group, local, rng.normal(size=(shared, n)), own, np.arange(p - shared, p), p)


@pytest.mark.parametrize("shared", [0, 2])
def test_factors_solve_as_the_dense_matrix_does(shared):
    rng = np.random.default_rng(0)
    matrix, other = arrow(rng, shared), arrow(rng, shared)
    dense, factors, y = matrix.dense(), ArrowFactors(matrix, 1e-12), rng.normal(size=len(matrix))
    inverse = np.linalg.pinv(dense)
    assert_allclose(factors.solve(y), inverse @ y, rtol=1e-8)
    assert_allclose(factors.leverage, np.diag(dense @ inverse), rtol=1e-8)
    assert_allclose(factors.unit_errors, np.linalg.norm(inverse, axis=1), rtol=1e-8)
    assert_allclose(factors.whiten(other).row_squares, np.sum((other.dense() @ inverse) ** 2, axis=1), rtol=1e-8)
    assert factors.condition == pytest.approx(np.linalg.cond(dense), rel=0.05)
    damping = rng.random(matrix.p)
    stacked = matrix.over_diagonal(damping).dense()
    assert_allclose(stacked.T @ stacked, dense.T @ dense + np.diag(damping**2), atol=1e-8)


def test_dependent_columns_are_found_within_a_group_and_across_them():
    matrix = arrow(np.random.default_rng(1))
    rows = matrix.group == 2
    matrix.local[1, rows] = 3 * matrix.local[0, rows]
    factors = ArrowFactors(matrix, 1e-12)
    assert factors.rank == matrix.p - 1 and np.flatnonzero(factors.inseparable).tolist() == [2, 9]
    matrix.border[0] = matrix.local[0]
    factors = ArrowFactors(matrix, 1e-12)
    assert factors.rank == matrix.p - 2 and np.flatnonzero(factors.inseparable).tolist() == [*range(7), 9, 13]
