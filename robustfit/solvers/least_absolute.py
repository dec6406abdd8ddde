"""The linear program of least absolute deviations: minimise Σ|y − X b|.

A primal-dual interior-point method with Mehrotra's corrector works on the dual, max yᵀa with Xᵀa = Xᵀ1/2 and
0 ≤ a ≤ 1. On many rows, those that are sure to lie above or below the fit are merged into two, and their signs are
checked afterwards (Portnoy and Koenker 1997). Designs are passed transposed, and should be well scaled.
"""

import numpy as np

from intervals.arrays import Floats
from robustfit.solvers.linear import weighted_gram

_ITERATIONS = 100
_GAP = 1e-12
#: A step goes this share of the way to the boundary.
_BOLDNESS = 0.9999


def least_absolute(columns: Floats, target: Floats, lower: Floats, upper: Floats) -> Floats:
    """Return a minimiser in a box around 0 whose sides are both finite, or both infinite, in each direction."""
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
    size = int((n * p) ** (2 / 3) / 2) + 10 * p
    if n < 4 * size or n < 2000:
        return _vertex(columns, target, _interior_point(columns, target, _GAP))
    reach = np.sqrt(np.einsum("ij,ij->j", columns, columns)) + np.finfo(float).tiny
    # Rows of high leverage are sampled more often, and weigh less for it.
    chances = np.minimum(reach * (size / reach.sum()), 1)
    sample = np.flatnonzero(np.random.default_rng(0).random(n) < chances)
    solution = _interior_point(columns[:, sample] / chances[sample], target[sample] / chances[sample], 1e-4)
    residuals = target - solution @ columns
    while 2 * size < n:
        with np.errstate(over="ignore"):
            margins = np.abs(residuals) / reach
        doubtful = (margins <= np.partition(margins, size)[size]) | (chances == 1)
        signs = np.sign(residuals)
        for _ in range(4):
            sides = np.array([(signs > 0) & ~doubtful, (signs < 0) & ~doubtful], dtype=float)
            merged = np.hstack([columns[:, doubtful], columns @ sides.T])
            wanted = np.concatenate([residuals[doubtful], sides @ residuals])
            step = _vertex(merged, wanted, _interior_point(merged, wanted, _GAP))
            moved = residuals - step @ columns
            wrong = (moved * signs < 0) & ~doubtful
            if not wrong.any():
                return solution + step
            if np.count_nonzero(wrong) > size / 2:
                break
            doubtful |= wrong
        if np.abs(moved).sum() < np.abs(residuals).sum():
            solution, residuals = solution + step, moved
        size *= 2
    return _vertex(columns, target, _interior_point(columns, target, _GAP))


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
        mean = np.vdot(primal, slack) / (2 * n)
        if mean < gap:
            break
        ratios = slack / primal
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


def _vertex(columns: Floats, target: Floats, solution: Floats) -> Floats:
    """Remove what is left of the gap, by passing exactly through the rows that the solution all but touches."""
    residuals = target - solution @ columns
    sizes = np.abs(residuals)
    touched = sizes <= 1e-7 * np.median(np.abs(target))
    step = np.linalg.lstsq(columns[:, touched].T, residuals[touched], rcond=1e-10)[0]
    gain = np.sum(sizes - np.abs(residuals - step @ columns))
    return solution + step if gain >= -1e-15 * sizes.sum() else solution
