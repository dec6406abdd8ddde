"""Mend a fit that has missed a narrow peak or a fast wave, by what its residuals show on all the rows.

Each suggestion is a group of points. The best of each group descends on a sample that holds the rows which matter,
and the best of those on all rows. That repeats while it helps, so several peaks or waves are found one by one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from intervals._support import Floats, Ints
from robustfit.models.grouped import by_groups
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.peaks import placings
from robustfit.solvers.projection import project
from robustfit.solvers.quadratic import lengths
from robustfit.solvers.roles import searched
from robustfit.solvers.signals import spread
from robustfit.solvers.solution import Settings
from robustfit.solvers.waves import tunings

Objective = Callable[[Floats], Floats]
"""The cost of each row of a batch of residuals."""

_SAMPLE_ROWS = 150
_WINDOW_ROWS = 40
_DESCENTS = 12
_FINALISTS = 3
_CELLS_AT_ONCE = 500_000
#: Under a resistant cost, a residual beyond this many scales counts no further.
_CAP = 3.0
#: A peak is worth a descent if the rest of the fit gets no worse than this by losing it.
_TOLERABLE = 1.2
_GAIN = 1e-6
_CHANCE = 0.01
_STEPS = Settings(max_iterations=12, tolerance=1e-3)
_FEW_STEPS = Settings(max_iterations=4, tolerance=1e-3)


def repaired(problem: Problem, params: Floats, rng: np.random.Generator, keep: int | None = None) -> Floats:
    """Return a better point for the sum of the `keep` smallest squares, or of all; or else the given one.

    A narrow peak is nothing to a trimmed sum, so there only waves are sought.
    """

    def objective(residuals: Floats) -> Floats:
        return lengths(residuals if keep is None else np.partition(np.abs(residuals), keep - 1, axis=1)[:, :keep])

    def better(fit: _Candidate) -> Floats | None:
        tuned = fit.tuned(max((keep or problem.n) - problem.p, 1))
        return fit.placed() if tuned is None and keep is None else tuned

    return _repeated(_Candidate(problem, params, rng, objective, resistant=keep is not None), better)


def with_peaks(problem: Problem, params: Floats, rng: np.random.Generator, objective: Objective) -> Floats:
    """Return a better point for a robust cost, which took a narrow peak for outliers; or else the given one."""
    if by_groups(problem.model):  # each group is searched on its own
        return params
    return _repeated(_Candidate(problem, params, rng, objective, resistant=True), _Candidate.placed)


@dataclass(frozen=True, eq=False)
class _Candidate:
    problem: Problem
    params: Floats
    rng: np.random.Generator
    objective: Objective
    resistant: bool

    @cached_property
    def residuals(self) -> Floats:
        return self.problem.residuals(self.params[None])[0]

    @cached_property
    def cap(self) -> float:
        return _CAP * spread(self.residuals) if self.resistant else np.inf

    @cached_property
    def trust(self) -> Floats:
        """Each row's weight: 0 for the outliers of a resistant fit."""
        return (np.abs(self.residuals) <= self.cap).astype(float)

    def tuned(self, spare: int) -> Floats | None:
        """Return a better point with a wave at another frequency. `spare` counts the degrees of freedom."""
        groups = list(tunings(self.problem, self.params, np.clip(self.residuals, -self.cap, self.cap), self.rng))
        if not groups:
            return None
        rows, shares = self._sample([])
        weights = np.tile(shares * self.trust[rows], (len(groups), 1))
        points = self._best_of_each([group.points for group in groups], rows, weights)
        chosen = np.argsort(self._sizes(points, rows, shares), kind="stable")[:_DESCENTS]
        points = self._descended(points[chosen], rows, weights[chosen], _STEPS)
        for _ in range(3 * self.resistant):
            points = self._descended(points, rows, shares * self._own_trust(points, rows), _FEW_STEPS)
        # Among thousands of frequencies some fit a few rows well by chance, so those must win by more than chance.
        chances = np.array([groups[i].chances for i in chosen])
        handicaps = np.where(chances > 1, (chances / _CHANCE) ** (1 / spare), 1.0)
        best = self._finalists(self._sizes(points, rows, shares) * handicaps)
        return self._winner(points[best], self._own_trust(points[best], None), handicaps[best])

    def placed(self) -> Floats | None:
        """Return a better point with a peak at another place."""
        groups = list(placings(self.problem, self.params, self.residuals, self.rng, resistant=self.resistant))
        if not groups:
            return None
        rows, shares = self._sample([group.window for group in groups])
        weights = np.array([np.maximum(self.trust[rows], np.isin(rows, group.window)) * shares for group in groups])
        points = self._best_of_each([group.points for group in groups], rows, weights)
        sizes = self._sizes(points, rows, shares)
        chosen = np.argsort(sizes, kind="stable")[:_DESCENTS]
        chosen = chosen[sizes[chosen] < _TOLERABLE * self._sizes(self.params[None], rows, shares)[0]]
        if not len(chosen):
            return None
        points = self._descended(points[chosen], rows, weights[chosen], _STEPS)
        best = self._finalists(self._sizes(points, rows, shares))
        trust = np.tile(self.trust, (len(best), 1))
        for own, i in zip(trust, chosen[best], strict=True):
            own[groups[i].window] = 1.0
        return self._winner(points[best], trust, 1.0)

    def _sample(self, windows: Sequence[Ints]) -> tuple[Ints, Floats]:
        """Return rows, and how many rows each stands for.

        Besides the windows, it favours the rows that the fit misses and those that its present peaks rest on.
        """
        n = self.problem.n
        if n <= 3 * _SAMPLE_ROWS:
            return np.arange(n), np.ones(n)
        slopes = np.nan_to_num(self.problem.linearise(self.params[None])[1][0].T, posinf=0, neginf=0)
        parts = np.vstack([slopes, np.clip(self.residuals, -self.cap, self.cap)])
        parts = np.nan_to_num(parts / lengths(parts)[:, None]) ** 2
        chances = _SAMPLE_ROWS * (1 / n + parts[:-1].mean(axis=0) + parts[-1])
        for window in windows:
            chances[window] = np.maximum(chances[window], _WINDOW_ROWS / len(window))
        rows = np.flatnonzero(self.rng.random(n) < chances)
        return rows, 1 / np.minimum(chances[rows], 1)

    def _best_of_each(self, groups: Sequence[Floats], rows: Ints, weights: Floats) -> Floats:
        counts, points = [len(group) for group in groups], np.vstack(groups)
        owners, values = np.repeat(np.arange(len(groups)), counts), np.empty(len(points))
        for part in np.array_split(np.arange(len(points)), 1 + points.size * len(rows) // _CELLS_AT_ONCE):
            batch = Batch.of(self.problem, weights[owners[part]], rows)
            points[part] = batch.with_linear_solved(points[part])
            values[part] = lengths(batch.residuals(points[part]))
        return points[np.lexsort([values, owners])[np.cumsum(counts) - counts]]

    def _descended(self, points: Floats, rows: Ints | None, weights: Floats, settings: Settings) -> Floats:
        return project(Batch.of(self.problem, weights, rows), points, settings).params

    def _sizes(self, points: Floats, rows: Ints, shares: Floats) -> Floats:
        sizes = lengths(np.minimum(np.abs(self.problem.residuals(points, rows)), self.cap) * np.sqrt(shares))
        return np.where(np.isnan(sizes), np.inf, sizes)

    def _own_trust(self, points: Floats, rows: Ints | None) -> Floats:
        if not self.resistant:
            return np.ones((len(points), self.problem.n if rows is None else len(rows)))
        sizes = np.abs(self.problem.residuals(points, rows))
        return np.asarray(sizes <= _CAP * np.median(sizes, axis=1, keepdims=True), dtype=float)

    def _finalists(self, sizes: Floats) -> Ints:
        return np.argsort(sizes, kind="stable")[: np.clip(_CELLS_AT_ONCE // self.problem.n, 1, _FINALISTS)]

    def _winner(self, points: Floats, weights: Floats, handicaps: Floats | float) -> Floats | None:
        if self.problem.n > 3 * _SAMPLE_ROWS:
            points = self._descended(points, None, weights, _FEW_STEPS)
        residuals = self.problem.residuals(points)
        values = np.where(np.isfinite(residuals).all(axis=1), self.objective(residuals) * handicaps, np.inf)
        best = np.argmin(values)
        return points[best] if values[best] < self.objective(self.residuals[None])[0] * (1 - _GAIN) else None


def _repeated(fit: _Candidate, better: Callable[[_Candidate], Floats | None]) -> Floats:
    # Correlations need every row, and matter little to a start.
    fit = replace(fit, problem=fit.problem.uncorrelated())
    for _ in range(len(searched(fit.problem.model)) + 1):
        if not np.isfinite(fit.residuals).all() or (params := better(fit)) is None:
            break
        fit = replace(fit, params=params)
    return fit.params
