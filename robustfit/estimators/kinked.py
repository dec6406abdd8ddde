"""Local minimisation of Σ|r| and max|r|, on whose kinks gradient methods stall.

Each step solves the linear program of the linearised residuals within a trust region (Madsen 1975). A linear model
needs no such region, and a second step only to remove the rounding of a first one that came from far away.
"""

from dataclasses import replace

import numpy as np

from intervals._support import Floats
from robustfit.costs import Absolute, Largest
from robustfit.costs.scales import length, typical
from robustfit.estimators.irls import Descent, limit_reached
from robustfit.estimators.systems import Regression
from robustfit.solvers.arrow import Arrow
from robustfit.solvers.block_programs import least_absolute_in_blocks, minimax_in_blocks
from robustfit.solvers.least_absolute import least_absolute
from robustfit.solvers.minimax import minimax
from robustfit.solvers.solution import Settings

_ITERATIONS = 300
#: Under Σ|r|, a residual of this many times the typical size is treated as lying just there.
_GROSS = 1e4
#: The widest step of a bounded or nonlinear model, as a change of the predictions over the typical residual.
_WIDEST = 1e4
#: A step that promises to lower the cost by this share or less is not worth taking.
_NEGLIGIBLE = 1e-12


def descend(system: Regression, start: Floats, cost: Absolute | Largest, settings: Settings) -> Descent:
    """Minimise the cost of `l1` or `minimax` from a start."""
    descent, radius = Descent(start), _WIDEST if system.linear else 10.0
    limit = settings.max_iterations or _ITERATIONS
    while descent.iterations < limit:
        point = descent.point
        residuals, jacobian = system.linearise_at(point)
        descent.record(system, cost, residuals, settings)
        sizes = np.abs(residuals)
        if not np.isfinite(sizes).all():
            descent.failure = "the model is undefined at the best point found"
            return descent
        if sizes.max() <= system.noise:
            return descent
        unit, local = _resolution(sizes, cost, system.noise), system
        if sizes.max() / _GROSS > unit:
            local = system.winsorised(point, _GROSS * unit)
            residuals = np.clip(residuals, -_GROSS * unit, _GROSS * unit)
        planned = _plan(system, point, jacobian, residuals / unit, unit, radius, cost)
        descent.iterations += 1
        if planned is None:
            descent.failure = "the linear program of a step could not be solved"
            return descent
        moved, width, expected = planned
        with np.errstate(over="ignore"):
            outcome = local.residuals_at(moved) / unit
        before, promised, after = cost.objective(np.array([residuals / unit, expected, outcome]))
        floor = _NEGLIGIBLE * before + system.noise / unit
        # Where the optimum is not unique, rounding must not decide whether to move.
        if after < before * (1 - 1e-14):
            descent.point = moved
        solved = system.linear and local is system and width < radius / 2 and typical(np.abs(outcome)) > 1e-3
        if before - promised <= floor or solved:
            descent.record(system, cost, system.residuals_at(descent.point), settings)
            return descent
        gain = (before - after) / (before - promised)
        radius = width / 4 if gain < 0.25 else min(max(radius, 2.5 * width), _WIDEST) if gain > 0.75 else radius
    descent.failure = limit_reached(limit)
    return descent


def _resolution(sizes: Floats, cost: Absolute | Largest, noise: float) -> float:
    """The size of residual that a step has to resolve."""
    if isinstance(cost, Largest):
        return float(sizes.max())
    return typical(sizes[sizes > noise])


def _plan(
    system: Regression,
    point: Floats,
    jacobian: Floats | Arrow,
    residuals: Floats,
    unit: float,
    radius: float,
    cost: Absolute | Largest,
) -> tuple[Floats, float, Floats] | None:
    """Return the best point by the linearisation, how far it is, and the residuals expected there, over `unit`."""
    if isinstance(jacobian, Arrow):
        return _plan_in_blocks(system, point, jacobian, residuals, unit, radius, cost)
    sizes = length(jacobian.T) / np.sqrt(system.n)
    moving = np.flatnonzero((sizes > 0) & (system.lower < system.upper))
    if not len(moving):
        return point, 0.0, residuals
    sizes = sizes[moving]
    columns = (jacobian.T if len(moving) == len(point) else jacobian.T[moving]) / sizes[:, None]
    with np.errstate(over="ignore"):
        lower, upper = ((bound - point)[moving] / unit * sizes for bound in (system.lower, system.upper))
    units = np.zeros((1, len(point)))
    units[0, moving] = unit / sizes
    walls = system.walls(point[None], units)
    if not system.linear or np.isfinite([lower, upper]).any() or walls is not None:
        lower, upper = np.maximum(lower, -radius), np.minimum(upper, radius)
    step = (least_absolute if isinstance(cost, Absolute) else minimax)(
        columns, residuals, lower, upper, None if walls is None else (walls[0][0][:, moving], walls[1][0])
    )
    if step is None:
        return None
    moved = point.copy()
    with np.errstate(over="ignore"):
        moved[moving] += step * unit / sizes
    moved = system.clip(moved[None], np.where(units > 0, units, 1e-300))[0]
    return moved, float(np.abs(step).max()), residuals - step @ columns


def _plan_in_blocks(
    system: Regression,
    point: Floats,
    jacobian: Arrow,
    residuals: Floats,
    unit: float,
    radius: float,
    cost: Absolute | Largest,
) -> tuple[Floats, float, Floats] | None:
    used = replace(jacobian, local=(jacobian.local != 0) * 1.0, border=(jacobian.border != 0) * 1.0).column_lengths
    sizes = np.divide(jacobian.column_lengths, used, out=np.ones(len(point)), where=used > 0)
    design, reach = jacobian.columns_times(1 / sizes), radius * (used > 0)
    with np.errstate(over="ignore"):
        lower, upper = (
            np.clip((bound - point) / unit * sizes, -reach, reach) for bound in (system.lower, system.upper)
        )
    step = (least_absolute_in_blocks if isinstance(cost, Absolute) else minimax_in_blocks)(
        design, residuals, lower, upper
    )
    if step is None:
        return None
    moved = np.clip(point + step * unit / sizes, system.lower, system.upper)
    return moved, float(np.abs(step).max()), residuals - design @ step
