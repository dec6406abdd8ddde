"""Least trimmed squares and least median of squares: their local minimisation, and the refit that follows it."""

import math

import numpy as np

from intervals._support import Floats
from robustfit.costs import Largest, MedianSquare, Trimmed, TrimmedSquares
from robustfit.costs.scales import length, order_statistic
from robustfit.costs.small_samples import consistency, coverage_of, small_sample
from robustfit.estimators import kinked
from robustfit.estimators.irls import Descent, limit_reached
from robustfit.estimators.results import Options, Reweighted
from robustfit.estimators.systems import Regression
from robustfit.solvers.solution import Settings

_ITERATIONS = 500


def descend(system: Regression, start: Floats, cost: Trimmed, settings: Settings) -> Descent:
    """Fit the h closest rows, until they are the closest rows of their own fit."""
    descent, fitted = Descent(start), np.zeros(system.n)
    limit = settings.max_iterations or _ITERATIONS
    while True:
        residuals = system.residuals_at(descent.point)
        descent.record(system, cost, residuals, settings)
        kept = cost.weights(residuals)
        if np.array_equal(kept, fitted) or _only_ties_changed(residuals, kept, fitted, system.noise):
            return descent
        if descent.iterations == limit:
            descent.failure = limit_reached(limit)
            return descent
        descent.point, descent.failure = _fit(system, descent.point, kept, residuals, cost)
        descent.iterations, fitted = descent.iterations + 1, kept


def _only_ties_changed(residuals: Floats, kept: Floats, fitted: Floats, noise: float) -> bool:
    left, joined = np.abs(residuals[fitted > kept]), np.abs(residuals[kept > fitted])
    return bool(len(left)) and left.max() <= joined.min() * (1 + 1e-12) + 8 * noise


def _fit(
    system: Regression, point: Floats, kept: Floats, residuals: Floats, cost: Trimmed
) -> tuple[Floats, str | None]:
    if isinstance(cost, MedianSquare):
        fit = kinked.descend(system.take(np.flatnonzero(kept)), point, Largest(), Settings())
        return fit.point, fit.failure
    return system.minimise(point, kept, residuals)


def refitted(
    system: Regression, params: Floats, residuals: Floats, cost: Trimmed, options: Options, *, intercept: bool
) -> tuple[Reweighted, float, str | None]:
    """Refit the rows within the cutoff by least squares. Return that fit, its scale, and why it failed if so."""
    n, p, h = system.n, system.p, cost.h
    sizes, coverage = np.abs(residuals), coverage_of(h, n, p)
    raw = cost.scale_of(residuals, p) if options.scale is None else options.scale
    if options.scale is None and isinstance(cost, TrimmedSquares):
        raw *= small_sample(n, p, coverage, intercept=intercept, reweighted=False)
    if raw == 0:
        return Reweighted(params, residuals, sizes == 0, 0.0), 0.0, None

    kept = sizes <= max(options.cutoff * raw, order_statistic(sizes, min(p + 1, n)))
    point, failure = system.minimise(system.point(params), kept.astype(float), residuals)
    refit = Reweighted(system.params(point), system.residuals_at(point), kept, raw)
    count = int(kept.sum())
    scale = float(length(refit.residuals[kept])) / math.sqrt(max(count - system.spent, 1))
    if count < n:
        scale *= consistency(count, n) * small_sample(n, p, coverage, intercept=intercept, reweighted=True)
    return refit, scale if options.scale is None else options.scale, failure
