"""The linear program of least absolute deviations: minimise Σ|y − X b|.

A primal-dual interior-point method with Mehrotra's corrector works on the dual, max yᵀa with Xᵀa = Xᵀ1/2 and
0 ≤ a ≤ 1. On many rows, those that are sure to lie above or below the fit are merged into two, and their signs are
checked afterwards (Portnoy and Koenker 1997). Designs are passed transposed, and should be well scaled.
"""

import numpy as np

from intervals._support import Bools, Floats
from robustfit.models.interruption import check_time
from robustfit.solvers.linear import weighted_gram

_ITERATIONS = 100
_NEWTON_STEPS = 3
_GAP = 1e-13
#: From this gap on, the rows that the optimum passes through can usually be told from the others.
_CLOSE = 1e-7
#: A step goes this share of the way to the boundary.
_BOLDNESS = 0.9999


def least_absolute(
    columns: Floats, target: Floats, lower: Floats, upper: Floats, walls: tuple[Floats, Floats] | None = None
) -> Floats | None:
    """Return a minimiser in a box around 0 whose sides are both finite, or both infinite, in each direction.

    In a finite box, `walls` (G, h) ask for G b ≤ h as well. The answer is None if that program cannot be solved.
    """
    found = _in_box(columns, target, lower, upper)
    if walls is None or (walls[0] @ found <= walls[1]).all():
        return found
    from scipy.optimize import linprog

    # The dual program has one row for each parameter, and its multipliers are b.
    sides = np.eye(len(columns))
    normals, room = np.vstack([walls[0], sides, -sides]), np.concatenate([walls[1], upper, -lower])
    result = linprog(
        np.append(-target, room),
        A_eq=np.hstack([columns, -normals.T]),
        b_eq=np.zeros(len(columns)),
        bounds=np.repeat([[-1, 1], [0, np.inf]], [len(target), len(room)], axis=0),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": False},
    )
    return None if result.x is None else np.clip(-result.eqlin.marginals, lower, upper)


def _in_box(columns: Floats, target: Floats, lower: Floats, upper: Floats) -> Floats:
    boxed = np.flatnonzero(np.isfinite(lower))
    if not len(boxed):
        return _by_merging(columns, target)
    # |b − lower| + |b − upper| is constant inside the box, and outside it rises faster than the cost can fall.
    penalties = np.abs(columns[boxed]).sum(axis=1) + 1
    walls = np.eye(len(columns))[:, boxed] * penalties
    sides = np.concatenate([lower[boxed] * penalties, upper[boxed] * penalties])
    return np.clip(_by_merging(np.hstack([columns, walls, walls]), np.concatenate([target, sides])), lower, upper)


def _by_merging(columns: Floats, target: Floats) -> Floats:
    p, n = columns.shape
    size = int(1.5 * np.sqrt(n * p)) + 20 * p
    if n < max(4 * size, 2000):
        return _interior_point(columns, target, _GAP)
    reach = np.sqrt(np.einsum("ij,ij->j", columns, columns)) + np.finfo(float).tiny
    # Rows of high leverage are sampled more often, and weigh less for it.
    chances = np.minimum(reach * (size / reach.sum()), 1)
    sample = np.flatnonzero(np.random.default_rng(0).random(n) < chances)
    solution = _interior_point(columns[:, sample] / chances[sample], target[sample] / chances[sample], 1e-2)
    while 2 * size < n:
        solution, residuals, near = _approach(columns, target, reach, solution, size)
        step, certain = _solve_merged(columns, residuals, near | (chances == 1))
        if certain:
            return solution + step
        if np.abs(residuals - step @ columns).sum() < np.abs(residuals).sum():
            solution = solution + step
        size *= 2
    return _interior_point(columns, target, _GAP)


def _approach(
    columns: Floats, target: Floats, reach: Floats, solution: Floats, size: int
) -> tuple[Floats, Floats, Bools]:
    """Take Newton steps, with the curvature that the density of the `size` rows nearest to the fit implies.

    Return the point reached, its residuals, and the rows nearest to it.
    """
    residuals = target - solution @ columns
    for remaining in reversed(range(_NEWTON_STEPS + 1)):
        check_time()
        sizes = np.abs(residuals)
        margins = sizes / reach
        stride = size // 200 + 1
        width = np.partition(margins[::stride], size // stride)[size // stride]
        near = margins <= width
        if not remaining or width == 0:
            break
        curvature = weighted_gram(columns[:, near], 1 / reach[near])
        step = width * np.linalg.lstsq(curvature, columns @ np.sign(residuals), rcond=1e-10)[0]
        moved = residuals - step @ columns
        if not np.abs(moved).sum() < sizes.sum():
            break
        solution, residuals = solution + step, moved
    return solution, residuals, near


def _solve_merged(columns: Floats, residuals: Floats, doubtful: Bools) -> tuple[Floats, bool]:
    """Return the best step if only the doubtful rows change side, and whether that came true."""
    signs = np.sign(residuals)
    for _ in range(4):
        sides = np.array([(signs > 0) & ~doubtful, (signs < 0) & ~doubtful], dtype=float)
        merged = np.hstack([columns[:, doubtful], *((columns @ side)[:, None] for side in sides)])
        step = _interior_point(merged, np.concatenate([residuals[doubtful], sides @ residuals]), _GAP)
        wrong = ((residuals - step @ columns) * signs < 0) & ~doubtful
        if not 0 < np.count_nonzero(wrong) < np.count_nonzero(doubtful):
            break
        doubtful = doubtful | wrong
    return step, not wrong.any()


def _interior_point(columns: Floats, target: Floats, gap: float) -> Floats:
    """Follow the central path from b = 0. The residuals are `above - below`, which pair with 1 - a and a."""
    p, n = columns.shape
    solution, sizes = np.zeros(p), np.abs(target)
    # Merged rows and walls are huge, and must not set the tolerance.
    typical = float(np.minimum(sizes, 10 * np.partition(sizes, 3 * n // 4)[3 * n // 4] or np.inf).mean())
    if typical == 0:
        return solution
    target = target / typical
    primal = np.full((2, n), 0.5)
    slack = np.maximum([-target, target], 0) + 0.5
    for _ in range(_ITERATIONS):
        check_time()
        mean = np.vdot(primal, slack) / (2 * n)
        if mean < gap:
            break
        ratios = slack / primal
        if mean < _CLOSE:
            last = _on_face(columns, target - solution @ columns, ratios.max(axis=0) < 1)
            if last is not None:
                return (solution + last) * typical
        weights = 1 / (ratios[0] + ratios[1])
        gram = weighted_gram(columns, weights)
        gram.flat[:: p + 1] *= 1 + 1e-14
        inverse = np.linalg.inv(gram + np.finfo(float).tiny ** 0.5 * np.eye(p))
        wanted = -slack
        for corrector in (False, True):
            pull = wanted[0] - wanted[1]
            step = inverse @ (columns @ (weights * pull))
            primal_step = weights * (pull - step @ columns) * [[1], [-1]]
            slack_step = wanted - ratios * primal_step
            forward, backward = _longest(primal, primal_step), _longest(slack, slack_step)
            if not corrector:
                reached = np.vdot(primal + forward * primal_step, slack + backward * slack_step) / (2 * n)
                wanted = (reached**3 / mean**2 - primal_step * slack_step) / primal - slack
        primal += forward * primal_step
        slack += backward * slack_step
        solution += backward * step
    return solution * typical


def _longest(values: Floats, steps: Floats) -> float:
    return _BOLDNESS / max(-float((steps / values).min()), _BOLDNESS)


def _on_face(columns: Floats, residuals: Floats, touched: Bools) -> Floats | None:
    """Return the step that passes exactly through the touched rows, unless it cannot or another row changes side."""
    step = np.asarray(np.linalg.lstsq(columns[:, touched].T, residuals[touched], rcond=1e-10)[0])
    moved = residuals - step @ columns
    missed = np.where(touched, np.abs(moved), -moved * np.sign(residuals))
    return step if missed.max() <= _GAP else None
