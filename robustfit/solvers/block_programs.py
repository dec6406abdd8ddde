"""The linear programs of Σ|r| and max|r| for a Jacobian in blocks, which HiGHS takes as a sparse matrix."""

from typing import Any

import numpy as np

from intervals._support import Floats
from robustfit.models.interruption import check_time
from robustfit.solvers.arrow import Arrow

# Beside the largest residual, moving all the parameters counts for this much.
_RELUCTANCE = 1e-4


def least_absolute_in_blocks(design: Arrow, target: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Solve the dual, which has an equation for each parameter rather than for each row. The box must be finite."""
    from scipy import sparse
    from scipy.optimize import linprog

    check_time()
    (n, p), walls = design.shape, sparse.identity(design.p)
    result = linprog(
        np.concatenate([-target, upper, -lower]),
        A_eq=sparse.hstack([_sparse(design).T, -walls, walls], format="csc"),
        b_eq=np.zeros(p),
        bounds=np.repeat([[-1, 1], [0, np.inf]], [n, 2 * p], axis=0),
        method="highs-ipm",
    )
    return None if result.x is None else np.clip(-result.eqlin.marginals, lower, upper)


def minimax_in_blocks(design: Arrow, target: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Only the worst groups decide the optimum. The others move no more than they must."""
    from scipy import sparse
    from scipy.optimize import linprog

    check_time()
    (n, p), matrix = design.shape, _sparse(design)
    ones = sparse.csr_matrix(np.ones((n, 1)))
    result = linprog(
        np.append(np.ones(2 * p), p / _RELUCTANCE),
        A_ub=sparse.bmat([[matrix, -matrix, -ones], [-matrix, matrix, -ones]], format="csc"),
        b_ub=np.concatenate([target, -target]),
        bounds=np.column_stack([np.zeros(2 * p + 1), np.concatenate([upper, -lower, [np.inf]])]),
    )
    return None if result.x is None else np.asarray(result.x[:p] - result.x[p:-1])


def _sparse(design: Arrow) -> Any:
    from scipy import sparse

    values = np.vstack([design.local, design.border])
    columns = np.vstack([design.own[:, design.group], np.broadcast_to(design.shared[:, None], design.border.shape)])
    used = values != 0
    return sparse.csr_matrix((values[used], (np.nonzero(used)[1], columns[used])), shape=design.shape)
