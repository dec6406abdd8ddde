"""Iteratively reweighted least squares for thousands of small problems at once.

A search takes hundreds of steps for each group, so a step must cost about as much as evaluating the model: it solves
damped normal equations, for all members in the same numpy calls. What they cannot solve is left to the lone fit.
Callers silence floating-point warnings.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.costs.losses import HUBER, Loss
from robustfit.costs.scales import length
from robustfit.problem import Problem

Rescale = Callable[[Floats, Floats], Floats]
"""Given a batch's residuals and the divisors κ s that they had before the last step, return the new divisors."""

# So many cells stay in the cache.
_CELLS = 24_000
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-3, 1e-12, 1e6
# Newton's method waits for steps under this share of the divisor, so that it cannot jump to another minimum.
_SETTLED = 0.01
# A sum of losses may rise by this share, which is its rounding.
_SLACK = 1e-12
# The lowest cost may belong to a curve that steepens without end. A descent is at the bottom of such a valley once a
# stretch of so many steps lowers the cost by less than this share.
_STRETCH, _LEVEL = 30, 1e-7
MOST_STEPS = 20 * _STRETCH


class Reached(NamedTuple):
    """Where each member of a batch has got to."""

    points: Floats
    residuals: Floats
    divisors: Floats
    converged: Bools
    iterations: Ints

    def take(self, which: Ints | Bools) -> Reached:
        return Reached(**{name: part[which] for name, part in self._asdict().items()})

    def put(self, which: Ints, others: Reached) -> None:
        for whole, part in zip(self, others, strict=True):
            whole[which] = part


@dataclass(frozen=True, eq=False)
class Reweighting:
    """Lowers Σ ρ(r / divisor), with each member's divisor held, or following its residuals by `rescale`."""

    problem: Problem
    loss: Loss
    rescale: Rescale | None = None
    bold: bool = True
    """Whether Newton's method may finish a descent. Under a scale that is no minimum, it could circle."""

    def descend(self, rows: Ints, points: Floats, divisors: Floats, steps: int, tolerance: float = 0.0) -> Reached:
        """Take steps on each member's (k, m) rows, until one would move its curve by under `tolerance` divisors."""
        size = max(_CELLS // rows.shape[1], 1)
        parts = [
            self._descend(rows[i : i + size], points[i : i + size], divisors[i : i + size], steps, tolerance)
            for i in range(0, max(len(points), 1), size)
        ]
        return Reached(*map(np.concatenate, zip(*parts, strict=True)))

    def _linearise(self, points: Floats, rows: Ints) -> tuple[Floats, Floats]:
        residuals, jacobian = self.problem.linearise(points, rows)
        residuals[np.isnan(residuals)] = np.inf
        return residuals, np.require(np.moveaxis(jacobian, -1, 0), requirements="W")

    def _descend(self, rows: Ints, points: Floats, divisors: Floats, steps: int, tolerance: float) -> Reached:
        loss, parameters, count = self.loss, self.problem.parameters, len(points)
        residuals, columns = self._linearise(points, rows)
        found = Reached(points.copy(), residuals.copy(), divisors.copy(), np.zeros(count, bool), np.zeros(count, int))
        members, damping, boldness = np.arange(count), np.full(count, _FIRST_DAMPING), np.zeros(count)
        fallen = np.zeros(count)
        for turn in range(steps + 1):
            divisors = divisors if self.rescale is None else self.rescale(residuals, divisors)
            if turn < steps:
                u = np.clip(residuals / divisors[:, None], -1e100, 1e100)
                weights = loss.weight(u)
                curvatures = weights + boldness[:, None] * (loss.psi_prime(u) - weights) if boldness.any() else weights
                step, size = self._step(points, columns, curvatures, weights * u, damping)
                converged = (size < tolerance) & (damping <= _FIRST_DAMPING)
                leaving = converged | (damping > _MOST_DAMPING)
                if self.bold and turn and not turn % _STRETCH:
                    converged |= (fallen[members] < _LEVEL) & np.isfinite(size)
                    leaving, fallen[:] = leaving | converged, 0.0
            else:
                converged, leaving = np.zeros(len(members), bool), np.ones(len(members), bool)
            if leaving.any():
                now = Reached(points, residuals, divisors, converged, np.full(len(members), turn))
                found.put(members[leaving], now.take(leaving))
                if leaving.all():
                    break
                stay = np.flatnonzero(~leaving)
                members, rows, columns = members[stay], rows[stay], columns[:, stay]
                points, residuals, divisors, u = points[stay], residuals[stay], divisors[stay], u[stay]
                damping, boldness, step, size = damping[stay], boldness[stay], step[stay], size[stay]

            trial = np.clip(points + np.nan_to_num(step * divisors[:, None]), parameters.lower, parameters.upper)
            moved, slopes = self._linearise(trial, rows)
            before, after = (np.einsum("km->k", loss.values(one)) for one in (u, moved / divisors[:, None]))
            failed = ~(after <= before * (1 + _SLACK)) | np.isnan(size)
            trial[failed], moved[failed], slopes[:, failed] = points[failed], residuals[failed], columns[:, failed]
            points, residuals, columns = trial, moved, slopes
            fallen[members] += np.where(failed, 0.0, 1 - after / before)
            raised = np.where(boldness > 0, damping, np.maximum(10 * damping, 1e-4))
            damping = np.where(failed, raised, np.maximum(damping / 5, _LEAST_DAMPING))
            if self.bold and tolerance:
                boldness += (size < _SETTLED) * (1 - boldness) / 2
                boldness[failed | (size > 3 * _SETTLED)] = 0.0
        return found

    def _step(
        self, points: Floats, columns: Floats, curvatures: Floats, pulls: Floats, damping: Floats
    ) -> tuple[Floats, Floats]:
        """Return the step over the divisor, and about how far that moves the curve; NaN where there is no minimum."""
        p, parameters = len(columns), self.problem.parameters
        weighted, descent = columns * curvatures, np.einsum("jkm,km->jk", columns, pulls)
        gram = [np.einsum("km,jkm->jk", weighted[i], columns[i:]) for i in range(p)]
        held = ((points <= parameters.lower).T & (descent <= 0)) | ((points >= parameters.upper).T & (descent >= 0))
        for row, is_held in zip(gram, held, strict=True):
            row[0] = np.where(is_held | (row[0] == 0), np.inf, row[0] * (1 + damping))
        # Gaussian elimination, on the upper triangle.
        rest = descent.copy()
        for i in range(p - 1):
            factors = gram[i][1:] / gram[i][0]
            rest[i + 1 :] -= factors * rest[i]
            for j in range(i + 1, p):
                gram[j] -= factors[j - i - 1] * gram[i][j - i :]
        for i in reversed(range(p)):
            pivot = np.where(gram[i][0] > 0, gram[i][0], np.nan)
            rest[i] = (rest[i] - np.einsum("jk,jk->k", gram[i][1:], rest[i + 1 :])) / pivot
        return rest.T, np.sqrt(np.abs(np.einsum("jk,jk->k", rest, descent)) / pulls.shape[1])


def descend_squares(problem: Problem, rows: Ints, points: Floats, steps: int, tolerance: float = 0.0) -> Reached:
    """Within its corner, which no residual of a descent can then pass, Huber's loss is that of least squares."""
    return Reweighting(problem, HUBER).descend(rows, points, length(problem.residuals(points, rows)), steps, tolerance)
