"""A nonlinear or bounded problem, whose points are its parameters and whose steps come from the nonlinear solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from intervals._support import Floats, Ints, out_of_time
from robustfit.estimators.systems import Regression, random_subsets
from robustfit.models.base import take
from robustfit.models.interruption import check_time
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.nonlinear import least_squares
from robustfit.solvers.projection import approach
from robustfit.solvers.sampling import draw_points
from robustfit.solvers.solution import Settings, Stop

#: The weights change after a step, so solving it to the end would be wasted.
_STEP = Settings(max_iterations=3)
_ELEMENTAL = Settings(max_iterations=10, tolerance=1e-3)
_DRAWS = 6


class CurveSystem(Regression):
    """Some or all rows of a problem."""

    cost_per_row = 20.0

    def __init__(self, problem: Problem, settings: Settings, rows: Ints | None = None) -> None:
        self.problem, self.settings, self.rows = problem, replace(settings, history=False), rows
        self.response = take(problem.target, rows)
        self.n, self.p = len(self.response), problem.parameters.freedom
        self.constraints = problem.parameters.constraints
        self.lower, self.upper = problem.parameters.lower, problem.parameters.upper
        self.precision, self.linear = problem.model.precision, problem.design is not None

    def params(self, point: Floats) -> Floats:
        return point

    def point(self, params: Floats) -> Floats:
        return self.problem.parameters.clip(params)

    def residuals(self, points: Floats) -> Floats:
        residuals = self.problem.residuals(points, self.rows)
        return np.where(np.isnan(residuals), np.inf, residuals)

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        residuals, jacobians = self.problem.linearise(points, self.rows)
        return np.where(np.isnan(residuals), np.inf, residuals), np.where(np.isfinite(jacobians), jacobians, 0.0)

    def metric(self, point: Floats, weights: Floats) -> Floats:
        jacobian = self.linearise(point[None])[1][0]
        return np.asarray(np.linalg.qr(jacobian * np.sqrt(weights / self.n)[:, None], mode="r"))

    def refit(self, points: Floats, weights: Floats, residuals: Floats) -> Floats:
        return least_squares(self.problem, points, _STEP, weights=weights, subset=self.rows).params

    def minimise(self, point: Floats, weights: Floats, residuals: Floats) -> tuple[Floats, str | None]:
        check_time()
        if out_of_time():  # a fit is being concluded after its deadline
            return point, "it ran out of time (max_seconds)"
        solution = least_squares(self.problem, point[None], self.settings, weights=weights, subset=self.rows)
        return solution.params[0], None if solution.converged[0] else Stop(solution.stops[0]).reason

    def winsorised(self, point: Floats, limit: float) -> CurveSystem:
        problem = self.problem
        rows = slice(None) if self.rows is None else self.rows
        fitted, response = problem.model.predict(point[None], self.rows)[0], problem.model.response.copy()
        reach = problem.noise.unweigh(np.full(problem.n, limit))[rows]
        response[rows] = np.clip(response[rows], fitted - reach, fitted + reach)
        return type(self)(problem.with_response(response), self.settings, self.rows)

    def term_sizes(self, params: Floats) -> Floats:
        return np.abs(self.linearise(params[None])[1][0]) @ np.abs(params)

    def take(self, rows: Ints) -> CurveSystem:
        return type(self)(self.problem, self.settings, rows if self.rows is None else self.rows[rows])

    def starts(self, rng: np.random.Generator, count: int, seeds: Floats) -> Floats:
        """Fit subsets from the seeds, and from fresh points in case all the seeds lie in one wrong valley."""
        seeded = self._subsets(rng, count // 3 + 1)
        # The better seeds come first, and get more of the subsets.
        origins = seeds[(len(seeds) * rng.random(len(seeded)) ** 2).astype(int)]
        fresh = self._subsets(rng, int(2 * count * self.problem.model.effort) + 1)
        subsets, origins = np.vstack([seeded, fresh]), np.vstack([origins, self._best_draws(rng, fresh)])
        return approach(Batch.of(self.problem, subset=subsets), origins, _ELEMENTAL).params

    def _subsets(self, rng: np.random.Generator, count: int) -> Ints:
        subsets = random_subsets(rng, self.n, min(self.p + 1, self.n), count)
        return subsets if self.rows is None else self.rows[subsets]

    def _best_draws(self, rng: np.random.Generator, subsets: Ints) -> Floats:
        """Return for each subset the best of a few random points."""
        batch = Batch.of(self.problem, subset=np.repeat(subsets, _DRAWS, axis=0))
        points = batch.with_linear_solved(draw_points(self.problem, rng, _DRAWS * len(subsets)))
        return points[_DRAWS * np.arange(len(subsets)) + batch.rss(points).reshape(-1, _DRAWS).argmin(axis=1)]
