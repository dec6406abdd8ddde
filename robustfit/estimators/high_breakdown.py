"""The estimators that search for a global minimum (`s`, `lts`, `lms`), and those that start from `s` (`mm`, `gm`)."""

from dataclasses import replace

import numpy as np

from intervals._support import Floats
from robustfit.costs import HighBreakdown, LossSum, MedianSquare, Method, SScale, Trimmed
from robustfit.costs.losses import TUKEY
from robustfit.costs.small_samples import default_h
from robustfit.costs.tuning import MM_KAPPA
from robustfit.estimators.distances import robust_distances
from robustfit.estimators.fitter import Fitter
from robustfit.estimators.grouped import labelled_like, search_groups, with_best_groups
from robustfit.estimators.irls import Descent
from robustfit.estimators.linear_system import LinearSystem
from robustfit.estimators.quantile import search_quantile
from robustfit.estimators.results import Estimate, FitStatus
from robustfit.estimators.subsets import SubsetEffort, concentrate, search
from robustfit.models.grouped import by_groups
from robustfit.solvers.block_descent import in_blocks
from robustfit.solvers.repairs import with_peaks
from robustfit.solvers.rough import COARSE
from robustfit.solvers.waves import lowest_alias

#: The M-scale is smooth and has few local minima; the trimmed costs have many.
_SMOOTH, _RUGGED = SubsetEffort(starts=500, shakes=1), SubsetEffort(starts=1000, shakes=3)
#: The rows that define a decay or a peak are all remote in the Jacobian, and without them there is nothing to fit.
_LEAST_WEIGHT_ON_A_CURVE = 0.6
#: Costs that agree to this share belong to one minimum, or to twins.
_TIE = 1e-7
#: Contamination is heavy when this share of the rows lies beyond so many scales.
_HEAVY, _KEPT = 0.2, 2.5
_REFUTED = 1e-4
_PEAK_ROWS = 3
#: With more parameters by group than this, hardly any subset of all the rows is free of outliers.
_MOST_FOR_SUBSETS = 10
_UNSETTLED_SCALE = "The S-estimate that gives this fit its scale did not converge, so the scale may be too large."


def searched(fitter: Fitter, cost: HighBreakdown) -> Estimate:
    """Find the global minimiser of the cost of `s`, `lts` or `lms`, and say if it gives up a narrow peak."""
    found = _global_minimum(fitter, cost)
    if fitter.system.linear or found.scale == 0:
        return found
    fixed = LossSum(Method.MM, TUKEY, MM_KAPPA, found.scale)
    peaked = with_peaks(fitter.problem, found.params, fitter.rng, fixed.objective)
    if peaked is found.params:
        return found
    other = fitter.finish(fitter.descend(peaked, cost), cost)
    found = other if other.objective < found.objective * (1 - _TIE) else found
    ours, theirs = np.abs([found.residuals, fitter.system.residuals_at(peaked)]) / found.scale
    missed = np.count_nonzero(ours > 2 * _KEPT) - np.count_nonzero(theirs > 2 * _KEPT)
    if missed < _PEAK_ROWS:
        return found
    warning = (
        f"The model can explain {missed} neighbouring rows that this fit rejects. Method '{cost.method}' judges a "
        "curve by its best rows, and so gains nothing by fitting a narrow peak. Use method 'mm'."
    )
    return replace(found, warnings=(*found.warnings, warning))


def _global_minimum(fitter: Fitter, cost: HighBreakdown) -> Estimate:
    system = fitter.system
    h, effort = (cost.h, _RUGGED) if isinstance(cost, Trimmed) else (default_h(system.n, system.p), _SMOOTH)
    # Least squares is the quickest way to a fair point, should the time run out.
    plain = [] if system.linear else [fitter.plain_fit]
    seeds = np.vstack([fitter.seeds(h), *plain])
    rough, grouped = fitter.roughened(COARSE).system, by_groups(fitter.problem.model)
    if grouped:
        seeds = np.vstack([seeds[:1], search_groups(fitter.roughened(COARSE), cost, seeds), seeds[1:]])
    if grouped and system.p > _MOST_FOR_SUBSETS:
        found = concentrate(rough, cost, seeds[1:2], steps=0)
    elif isinstance(cost, MedianSquare):
        found = search_quantile(rough, cost, fitter.rng, seeds, effort)
    else:
        found = search(rough, cost, fitter.rng, seeds, effort)
    start = found.points[0]
    if rough is not system:
        start = concentrate(system, cost, np.vstack([found.points[:3], *plain]), steps=0).best(1).points[0]
    if grouped and not system.linear:
        start = labelled_like(fitter, seeds[0], start, cost)
        return fitter.finish(fitter.descend(start, cost), cost)
    best = fitter.descend(start if system.linear else lowest_alias(fitter.problem, start), cost)
    return fitter.finish(best if system.linear else _labelled_like(fitter, seeds[0], best, cost), cost)


def from_s(fitter: Fitter, cost: LossSum) -> Estimate:
    """Minimise a sum of losses from the S-estimate, which also gives `mm` its scale."""
    system = fitter.system
    initial = _global_minimum(fitter, SScale.of(system.n, system.p))
    start = system.point(initial.params)
    if cost.method is Method.GM:
        cost = replace(cost, leverage_weights=leverage_weights(fitter, start))
    if cost.scale is None and (cost.method is Method.MM or initial.scale == 0):
        cost = replace(cost, scale=initial.scale)
    if cost.scale == 0:
        found = fitter.conclude(cost, initial.params, initial.residuals)
    else:
        found = _from_both_starts(fitter, start, cost)
    if (
        initial.status is FitStatus.NOT_CONVERGED
        and found.status is FitStatus.CONVERGED
        and cost.scale == initial.scale
    ):
        found = replace(found, warnings=(*found.warnings, _UNSETTLED_SCALE))
    return replace(found, initial=initial if cost.method is Method.MM else None)


def _from_both_starts(fitter: Fitter, start: Floats, cost: LossSum) -> Estimate:
    """A curve can bend through half its rows and miss an end of the data, which no descent from there wins back."""
    first = _with_majorities(fitter, fitter.with_peaks(fitter.descend(start, cost), cost), cost)
    alone = fitter.system.linear or in_blocks(fitter.problem) is not None
    if alone or cost.method is not Method.MM or fitter.options.fraction is not None:
        return fitter.finish(first, cost)
    second = fitter.descend(fitter.plain_fit, cost)
    ours, theirs = residuals = fitter.system.residuals(np.array([first.point, second.point]))
    values = cost.objective(residuals)
    if not values[1] < values[0] * (1 - _TIE):
        return fitter.finish(first, cost)
    scale = cost.held_scale
    kept = np.abs(ours) <= _KEPT * scale
    if not is_compromise(ours / scale, theirs / scale, fitter.system.p):
        return fitter.finish(fitter.with_peaks(second, cost), cost)
    found = fitter.finish(first, cost)
    warning = (
        f"This fit rejects {np.count_nonzero(~kept)} of {len(kept)} rows. A curve that bends towards them has a lower "
        "cost, but fits the other rows much worse. If the rejected rows are sound, use method 'ls' or another model."
    )
    return replace(found, warnings=(*found.warnings, warning))


def _with_majorities(fitter: Fitter, descent: Descent, cost: LossSum) -> Descent:
    """At its small scale, the S-estimate may follow one row of a small category against two that agree less well."""
    system = fitter.system
    grouped = by_groups(fitter.problem.model) is not None and cost.method is Method.MM
    if not isinstance(system, LinearSystem) and not grouped:
        return descent
    residuals = system.residuals_at(descent.point)
    held = cost.tuned(residuals, fitter.options.fraction)
    start = system.reconsidered(descent.point, held.weights(residuals, held.held_scale), residuals)
    start = with_best_groups(fitter, descent.point, held) if grouped and held.held_scale > 0 else start
    if start is None:
        return descent
    other = fitter.descend(start, cost)
    ours, theirs = held.objective(system.residuals(np.array([descent.point, other.point])))
    return other if theirs < ours * (1 - _TIE) else descent


def is_compromise(best: Floats, other: Floats, p: int) -> bool:
    """Whether the best scaled residuals reject many rows, and an F-test tells the others from them on the rest.

    Many outliers inflate the scale, until a compromise that fits neither them nor the good rows has the lowest cost.
    """
    from scipy.special import fdtrc

    if (kept := np.abs(best) <= _KEPT).mean() > 1 - _HEAVY:
        return False
    best, other, spare = best[kept], other[kept], int(kept.sum()) - p
    return spare > 0 and bool(fdtrc(p, spare, (other @ other / (best @ best) - 1) * spare / p) < _REFUTED)


def leverage_weights(fitter: Fitter, point: Floats) -> Floats:
    if fitter.problem.design is not None:
        return robust_distances(fitter.problem.design).leverage_weights
    if model := by_groups(fitter.problem.model):
        # Its own columns would make every row remote from those of the other groups.
        jacobian = np.nan_to_num(model.slopes(point[None])[1][0], posinf=0.0, neginf=0.0)
    else:
        jacobian = fitter.system.linearise(point[None])[1][0]
    return np.maximum(robust_distances(jacobian).leverage_weights, _LEAST_WEIGHT_ON_A_CURVE)


def _labelled_like(fitter: Fitter, start: Floats, best: Descent, cost: HighBreakdown) -> Descent:
    """Of twins that fit equally well, such as two decays exchanged, prefer the one that lies below the start."""
    system = fitter.system
    values, weights = cost.assess(system.residuals(best.point[None]))
    twin = system.minimise(start, weights[0], system.residuals_at(start))[0]
    if np.allclose(twin, best.point, rtol=0.1, atol=0):
        return best
    other = fitter.descend(twin, cost)
    value = cost.assess(system.residuals(other.point[None]))[0][0]
    return other if value <= values[0] * (1 + 1e-6) + system.noise * system.n else best
