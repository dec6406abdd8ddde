"""One fit in progress: the steps that all the estimators share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from intervals._support import Floats
from robustfit.costs import Absolute, Cost, Largest, LossCost, LossSum, Method, Trimmed
from robustfit.costs.small_samples import default_h
from robustfit.estimators import kinked, trimmed
from robustfit.estimators.conclusion import conclude, with_failure
from robustfit.estimators.exact import exact_fit
from robustfit.estimators.grouped import curve_system
from robustfit.estimators.irls import Descent, reweight
from robustfit.estimators.results import Estimate, Options
from robustfit.estimators.systems import Regression
from robustfit.models.grouped import by_groups
from robustfit.problem import Problem
from robustfit.solvers.nonlinear import best_least_squares
from robustfit.solvers.repairs import with_peaks
from robustfit.solvers.rough import FINEST, roughened
from robustfit.solvers.solution import Settings
from robustfit.solvers.starts import candidate_starts

_SEEDS = 12


@dataclass(frozen=True, eq=False)
class Fitter:
    problem: Problem
    system: Regression
    options: Options
    rng: np.random.Generator
    hints: tuple[Floats, ...] = ()
    """For a linear problem whose bounds bind, the unbounded fits moved into the bounds."""

    def seeds(self, keep: int) -> Floats:
        """Return points that fit `keep` rows well, whatever the others do. The user's own start comes first."""
        problem = self.problem
        if problem.design is None:
            return candidate_starts(problem, self.rng, _SEEDS, keep=keep)
        if by_groups(problem.model):
            return np.array([self.system.point(one) for one in candidate_starts(problem, self.rng, _SEEDS, keep=keep)])
        given = [] if not problem.parameters.started.all() else [self.system.point(problem.parameters.start)]
        return np.reshape([*given, *self.hints], (-1, len(self.system.lower)))

    @cached_property
    def plain_fit(self) -> Floats:
        """The parameters that `ls` gives a curve with the same seed."""
        return best_least_squares(self.problem, Settings(), np.random.default_rng(self.options.seed)).params[0]

    def roughened(self, tolerance: float) -> Fitter:
        """Return the fitter with a rough model if it gains by one, and otherwise itself."""
        problem = roughened(self.problem, tolerance)
        if problem is self.problem:
            return self
        return replace(self, problem=problem, system=curve_system(problem, self.options.settings))

    def descend(self, start: Floats, cost: Cost) -> Descent:
        """Minimise any cost locally. A sum of losses that has no scale takes the median's at each step."""
        if self.options.settings.max_iterations is None and (rough := self.roughened(FINEST)) is not self:
            near = rough._descend(start, cost).point
            start = near if np.isfinite(self.system.residuals_at(near)).all() else start
        return self._descend(start, cost)

    def _descend(self, start: Floats, cost: Cost) -> Descent:
        system, settings = self.system, self.options.settings
        if isinstance(cost, LossCost):
            return reweight(system, start, cost, self.options.fraction, settings)
        if isinstance(cost, Trimmed):
            return trimmed.descend(system, start, cost, settings)
        if isinstance(cost, Absolute | Largest):
            return kinked.descend(system, start, cost, settings)
        point, failure = system.minimise(start, np.ones(system.n), system.residuals_at(start))
        return Descent(point, 1, failure)

    def with_peaks(self, descent: Descent, cost: Cost) -> Descent:
        """Descend anew if the model can explain a run of rows that a robust descent took for outliers."""
        if self.system.linear or not cost.method.resistant or self.options.settings.max_iterations is not None:
            return descent
        held = cost.tuned(self.system.residuals_at(descent.point), self.options.fraction)
        better = with_peaks(self.problem, descent.point, self.rng, held.objective)
        return descent if better is descent.point else self.descend(better, cost)

    def finish(self, descent: Descent, cost: Cost) -> Estimate:
        """Return the estimate at the end of a descent, or at the exact fit that it was heading for."""
        system, point = self.system, descent.point
        params, residuals = self._exact_fit(point, cost) or (system.params(point), system.residuals_at(point))
        if not system.linear and cost.method is not Method.LS and 0 < np.count_nonzero(residuals) <= system.n / 2:
            # Without noise, a flat baseline is an exact fit too, to which a peak is a run of outliers.
            params, residuals = exact_fit(system, self.plain_fit, system.n) or (params, residuals)
        cost = cost.tuned(residuals, self.options.fraction)
        found = with_failure(self.conclude(cost, params, residuals), descent.failure)
        return replace(found, iterations=descent.iterations, history=tuple(descent.history))

    def conclude(self, cost: Cost, params: Floats, residuals: Floats) -> Estimate:
        return conclude(self.problem, self.system, self.options, cost, params, residuals)

    def _exact_fit(self, point: Floats, cost: Cost) -> tuple[Floats, Floats] | None:
        system = self.system
        if isinstance(cost, LossSum) and cost.scale is None and system.n > system.p + 1:
            # With the median for a scale, an exact fit is a fixed point that the iteration may be too slow to reach.
            found = exact_fit(system, point, default_h(system.n, system.p), seek=True)
            if found is not None:
                return found
        return exact_fit(system, point, cost.rows_for_exact_fit(system.n, system.p))
