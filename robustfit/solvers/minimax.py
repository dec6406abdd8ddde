"""The linear program of a minimax fit: minimise t subject to |y − X b| ≤ t, with b in a box.

Any `walls` (G, h) ask for G b ≤ h as well. The tolerances are absolute, so all of these should be well scaled.
"""

import numpy as np

from intervals._support import Bools, Floats
from robustfit.models.interruption import check_time
from robustfit.solvers.linear import solve_each

_TOLERANCE = 1e-10


def minimax(
    columns: Floats, target: Floats, lower: Floats, upper: Floats, walls: tuple[Floats, Floats] | None = None
) -> Floats | None:
    """Solve one program with HiGHS, from the transposed design; None if it fails.

    Only p + 1 rows bind at the optimum, so rows join the program only as they are found to be violated.
    """
    from scipy.optimize import linprog

    p, n = columns.shape
    normals, room = walls or (np.empty((0, p)), np.empty(0))
    batch = min(20 * (p + 1), n)
    rows = np.argpartition(-np.abs(target), batch - 1)[:batch]
    while True:
        check_time()
        design, ones = columns[:, rows].T, np.ones((len(rows), 1))
        result = linprog(
            np.append(np.zeros(p), 1),
            A_ub=np.block([[design, -ones], [-design, -ones], [normals, np.zeros((len(room), 1))]]),
            b_ub=np.concatenate([target[rows], -target[rows], room]),
            bounds=np.column_stack([np.append(lower, 0), np.append(upper, np.inf)]),
            options={"primal_feasibility_tolerance": _TOLERANCE, "dual_feasibility_tolerance": _TOLERANCE},
        )
        if result.x is None:
            return None
        excess = np.abs(target - result.x[:p] @ columns) - result.x[p]
        excess[rows] = 0
        worst = np.argpartition(-excess, batch - 1)[:batch]
        if excess.max() <= _TOLERANCE:
            return np.clip(result.x[:p], lower, upper)
        rows = np.concatenate([rows, worst[excess[worst] > 0]])


def minimax_batch(
    designs: Floats,
    targets: Floats,
    counted: Bools,
    lower: Floats,
    upper: Floats,
    walls: tuple[Floats, Floats] | None = None,
) -> Floats:
    """Solve k small programs at once by the dual simplex method, to steer a search that needs thousands of them.

    Shapes are (k, n, p) for the designs, (k, n) for the targets and the rows that count, and (k, p) for finite bounds.
    A basis holds p + 1 constraints a·(b, t) ≥ c. The most violated constraint enters, until there is none.
    """
    k, _, p = designs.shape
    basis, sides = np.tile(np.eye(p + 1), (k, 1, 1)), np.column_stack([lower, np.zeros(k)])
    # A slight preference among the b breaks the ties on which the method could cycle.
    costs = np.append(1e-11 * (1 + np.sqrt(np.arange(p) + 0.5) % 1), 1)
    faces = np.broadcast_to(np.vstack([np.eye(p, p + 1), -np.eye(p, p + 1)]), (k, 2 * p, p + 1))
    levels = np.hstack([lower, -upper])
    if walls is not None:
        faces = np.concatenate([faces, np.pad(-walls[0], ((0, 0), (0, 0), (0, 1)))], axis=1)
        levels = np.hstack([levels, -walls[1]])
    solutions, active = np.zeros((k, p)), np.arange(k)
    for _ in range(20 + 10 * p):
        inverses = solve_each(basis, np.broadcast_to(np.eye(p + 1), basis.shape))
        vertices = np.einsum("kij,kj->ki", inverses, sides)
        solutions[active] = points = vertices[:, :p]
        residuals = np.where(counted, targets - (designs @ points[..., None])[..., 0], 0)
        violations = np.hstack(
            [np.abs(residuals) - vertices[:, p:], levels - np.einsum("kij,kj->ki", faces[..., :p], points)]
        )
        worst, members = violations.argmax(axis=1), np.arange(len(active))
        going = violations[members, worst] > _TOLERANCE
        if not going.any():
            break
        row, wall = np.minimum(worst, targets.shape[1] - 1), np.maximum(worst - targets.shape[1], 0)
        signs = np.sign(residuals[members, row])
        of_row = np.column_stack([signs[:, None] * designs[members, row], np.ones(len(active))])
        entering = np.where((worst == row)[:, None], of_row, faces[members, wall])
        side = np.where(worst == row, signs * targets[members, row], levels[members, wall])
        shares, multipliers = np.einsum("ki,kij->kj", entering, inverses), costs @ inverses
        usable = shares > 1e-9
        leaving = np.where(usable, np.maximum(multipliers, 0) / np.where(usable, shares, 1), np.inf).argmin(axis=1)
        pivots = members[going], leaving[going]
        basis[pivots], sides[pivots] = entering[going], side[going]
        if 2 * np.count_nonzero(going) <= len(going):
            active, basis, sides, faces, levels = active[going], basis[going], sides[going], faces[going], levels[going]
            designs, targets, counted = designs[going], targets[going], counted[going]
    return solutions
