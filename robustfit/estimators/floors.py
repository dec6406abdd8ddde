"""Curves whose data rest on a floor, as when the tail of a decay reads 0, or on the ceiling of an instrument.

Such rows agree with the curve to many digits and show nothing of the noise. They shrink a robust scale until the rows
that hold the signal are outliers, and the flat line through them wins. So the scale is taken from the other rows.
"""

from dataclasses import replace

import numpy as np

from intervals._support import Bools, Floats
from robustfit.costs import Absolute, Cost, HighBreakdown, LossSum, Method, SScale
from robustfit.costs.losses import TUKEY
from robustfit.costs.scales import length
from robustfit.costs.tuning import MM_KAPPA
from robustfit.estimators.fitter import Fitter
from robustfit.estimators.results import Estimate
from robustfit.estimators.subsets import SubsetEffort, concentrate, search
from robustfit.models.base import Model, parts_of
from robustfit.problem import Problem
from robustfit.solvers.block_descent import in_blocks

#: A floor holds at least this many rows, and this share of an output's.
_LEAST_ROWS, _LEAST_SHARE = 4, 0.2
#: The rows that the curve explains must lie so many scales off the floor, in root mean square, to be a signal.
_SIGNAL = 3.0
#: The curve does not explain a row that it misses by this share of the row's height.
_UNEXPLAINED = 0.9
#: The curve has left the floor at this share of its height. With less than the second share of the other rows there,
#: those give the scale alone, if all together give one that is larger by the factor.
_RAISED, _MOSTLY_RAISED, _INFLATED = 0.02, 0.75, 4.0
#: A scale within so many rounding errors is that of an exact fit.
_EXACT = 1e3
_EFFORT = SubsetEffort(starts=300, shakes=1)


def floor_rows(model: Model) -> Bools:
    """Return the rows that share the least or the largest value of their output with many others, or any with most."""
    values, floor = model.response, np.zeros(len(model.response), dtype=bool)
    for own in parts_of(model.outputs, len(values)):
        levels = values[own].min(), values[own].max(), np.median(values[own])
        for level, share in zip(levels, (_LEAST_SHARE, _LEAST_SHARE, 0.5), strict=True):
            tied = own & (values == level)
            if tied.sum() >= max(_LEAST_ROWS, share * own.sum()):
                floor |= tied
    return floor


def follows_a_floor(model: Model, fit: Estimate) -> bool:
    """Whether a fit keeps the rows on a floor and rejects most of the others."""
    floor, kept = floor_rows(model), fit.kept
    return bool(floor.any()) and _mostly(kept & floor, floor) and not _mostly(kept & ~floor, ~floor)


def off_the_floor(fitter: Fitter, found: Estimate) -> Estimate:
    """Return the fit at the scale of the rows off a floor, if there is one and the curve explains both kinds of row."""
    problem, options, system = fitter.problem, fitter.options, fitter.system
    is_given = options.scale is not None or options.fraction is not None
    if system.linear or is_given or not options.method.resistant or problem.noise.correlated:
        return found
    floor = floor_rows(problem.model)
    if not floor.any() or np.count_nonzero(found.residuals) == 0 or np.count_nonzero(~floor) <= system.p:
        return found
    if not _mostly(floor & found.kept, floor) and found.scale > system.noise * _EXACT:
        return found
    fresh = _scaled_by(fitter, found, ~floor)
    if fresh is None:
        return found
    fresh = _without_spikes(fitter, found, fresh, floor)
    if not _explains_both(fitter, fresh, floor):
        return found
    if not isinstance(found.cost, HighBreakdown):
        return replace(fresh, floor=floor)
    if not (fresh.kept & ~found.kept).any():
        return found
    warning = _misled(problem.model, floor, options.method)
    return replace(found, misled=True, warnings=(warning, *found.warnings))


def floor_warning(model: Model, floor: Bools) -> str:
    return (
        f"{_reading(model, floor)}, which shows nothing of the noise, so the scale comes from the other "
        f"{np.count_nonzero(~floor)}. If that is only the limit of the instrument, leave those rows out."
    )


def _without_spikes(fitter: Fitter, found: Estimate, fresh: Estimate, floor: Bools) -> Estimate:
    """Spikes on the floor may be few among all rows, and yet most of those that are off it."""
    problem, guide = fitter.problem, fresh.params
    if not _explains_both(fitter, fresh, floor):
        # The least absolute deviations need no scale, and the floor outvotes the spikes in them.
        guide = fitter.descend(fitter.plain_fit, Absolute()).point
    heights = _heights(problem, problem.model.predict(guide[None])[0], floor)
    raised = ~floor & (heights > _RAISED * heights.max())
    if not problem.p + 1 < raised.sum() < _MOSTLY_RAISED * np.count_nonzero(~floor):
        return fresh
    sharper = _scaled_by(fitter, found, raised, guide)
    return sharper if sharper is not None and sharper.scale * _INFLATED < fresh.scale else fresh


def _scaled_by(fitter: Fitter, found: Estimate, rows: Bools, *hints: Floats) -> Estimate | None:
    """Return the fit to all rows at the S-scale of some, if that exceeds the scale that was found."""
    system, some = fitter.system, fitter.system.take(np.flatnonzero(rows))
    criterion, seeds = SScale.of(some.n, system.p), np.array([fitter.plain_fit, found.params, *hints])
    points = seeds if in_blocks(fitter.problem) else search(some, criterion, fitter.rng, seeds, _EFFORT).points
    best = concentrate(some, criterion, points, steps=100).best(1)
    scale = float(criterion.objective(some.residuals(best.points))[0])
    if scale <= system.noise * _EXACT and follows_a_floor(fitter.problem.model, found):
        # A few rounded rows may tie in their turn.
        scale = float(length(some.residuals_at(fitter.plain_fit)) / np.sqrt(some.n - system.p))
    if not found.scale < scale < np.inf:
        return None
    return _at_scale(fitter, found.cost, scale, np.vstack([best.points, seeds]))


def _at_scale(fitter: Fitter, cost: Cost, scale: float, starts: Floats) -> Estimate:
    """A high-breakdown cost has no scale to hold, so `mm` stands in for it."""
    held = replace(fitter, options=replace(fitter.options, scale=scale))
    if isinstance(cost, HighBreakdown):
        cost = LossSum(Method.MM, TUKEY, MM_KAPPA)
    cost = replace(cost, scale=scale) if isinstance(cost, LossSum) else cost
    defined = np.isfinite(fitter.system.residuals(starts)).all(axis=1)
    descents = [held.descend(start, cost) for start in (starts[defined] if defined.any() else starts)]
    values = cost.objective(fitter.system.residuals(np.array([descent.point for descent in descents])))
    return held.finish(descents[int(np.argmin(values))], cost)


def _explains_both(fitter: Fitter, fit: Estimate, floor: Bools) -> bool:
    """Otherwise the floor is the signal and the other rows are outliers, or the other way round."""
    problem, kept = fitter.problem, fit.kept
    heights = _heights(problem, problem.model.response, floor)
    heights = heights[kept & ~floor & (np.abs(fit.residuals) < _UNEXPLAINED * heights)]
    stands_out = len(heights) > problem.p and length(heights) > _SIGNAL * fit.scale * np.sqrt(len(heights))
    return bool(stands_out and _mostly(kept & floor, floor))


def _heights(problem: Problem, values: Floats, floor: Bools) -> Floats:
    """Between a floor and a ceiling, the signal is the whole rise, so the farther of them counts."""
    return problem.noise.weigh(np.abs(values[:, None] - np.unique(problem.model.response[floor])).max(axis=1))


def _mostly(some: Bools, rows: Bools) -> bool:
    return bool(2 * some.sum() >= rows.sum())


def _misled(model: Model, floor: Bools, method: Method) -> str:
    return (
        f"{_reading(model, floor)}. Method '{method}' judges a curve by its best rows, so it follows these and takes "
        "the signal for outliers. Use method 'mm'."
    )


def _reading(model: Model, floor: Bools) -> str:
    values = " or ".join(f"{value:g}" for value in np.unique(model.response[floor]))
    return f"{np.count_nonzero(floor)} of {len(floor)} rows read exactly {values}"
