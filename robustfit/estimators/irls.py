"""Iteratively reweighted least squares, for every smooth loss.

As ρ is concave in u², the weighted sum of squares with weights ψ(u)/u lies above the cost and touches it at the
present point, so each step goes downhill. The steps shrink only linearly; once they are small, Anderson's
extrapolation from the last few reaches the same fixed point in a fraction of the iterations.
"""

from dataclasses import dataclass, field

import numpy as np

from intervals._support import Floats
from robustfit.costs import Cost, LossCost
from robustfit.costs.scales import length, median_size
from robustfit.estimators.results import Step
from robustfit.estimators.systems import Regression
from robustfit.solvers.solution import Settings

_ITERATIONS = 1000
#: Under a convex loss, a residual this many times beyond the corner is treated as lying just there.
_GROSS = 1e3
#: Extrapolation waits for steps under this share of the scale, so that it cannot jump to another minimum.
_SETTLED = 0.03
_MEMORY = 6


@dataclass(eq=False)
class Descent:
    """Where a local minimisation is, and how it got there."""

    point: Floats
    iterations: int = 0
    failure: str | None = None
    history: list[Step] = field(default_factory=list)

    def record(self, system: Regression, cost: Cost, residuals: Floats, settings: Settings) -> None:
        if settings.history:
            self.history.append(Step(system.params(self.point), float(cost.objective(residuals[None])[0])))


def limit_reached(limit: int) -> str:
    return f"it reached its limit of {limit} iteration{'s' * (limit != 1)}"


def reweight(
    system: Regression, start: Floats, untuned: LossCost, fraction: float | None, settings: Settings
) -> Descent:
    """Tune the cost at each step, until the predictions stop changing or the scale falls to rounding level."""
    descent, mixer = Descent(start), _Anderson()
    limit = settings.max_iterations or _ITERATIONS
    while descent.iterations < limit:
        point = descent.point
        residuals = system.residuals_at(point)
        cost = untuned.tuned(residuals, fraction)
        descent.record(system, cost, residuals, settings)
        scale = cost.held_scale
        if scale * min(cost.kappa, 1) <= system.noise:
            return descent
        stepped, weights, residuals = _touching_problem(system, point, cost, residuals)
        moved = stepped.refit(point[None], weights[None], residuals[None])[0]
        descent.iterations += 1
        with np.errstate(all="ignore"):
            change = stepped.metric(point, weights) @ (moved - point) / scale
        if length(change) <= settings.tolerance + system.noise / scale:
            # A nonlinear solver also stands still where it is stuck, and only a full run tells which.
            descent.point = moved
            descent.failure = None if system.linear else stepped.minimise(point, weights, residuals)[1]
            return descent
        descent.point = mixer.next(system, moved, change)
    descent.failure = limit_reached(limit)
    return descent


def _touching_problem(
    system: Regression, point: Floats, cost: LossCost, residuals: Floats
) -> tuple[Regression, Floats, Floats]:
    """Return the system, the weights and the residuals of one step."""
    loss, corner, scale = cost.loss, cost.divisors, cost.held_scale
    if not loss.convex or np.abs(residuals).max() <= _GROSS * corner:
        return system, cost.weights(residuals, scale), residuals
    limit = _GROSS * max(float(corner), float(median_size(residuals)))
    clipped = np.clip(residuals, -limit, limit)
    # The weight makes up for the shortened residual, so that its row pulls as hard as before.
    pulls = np.where(clipped == residuals, 1, loss.psi(cost.arguments(residuals)) / loss.psi(cost.arguments(clipped)))
    return system.winsorised(point, limit), cost.weights(clipped, scale) * pulls, clipped


class _Anderson:
    """Extrapolates a fixed-point iteration, and returns to the plain one whenever that did not help."""

    def __init__(self) -> None:
        self.points: list[Floats] = []
        self.changes: list[Floats] = []

    def next(self, system: Regression, moved: Floats, change: Floats) -> Floats:
        size = length(change)
        if len(self.points) > 1 and not size < length(self.changes[-1]):
            last = self.points[-1]
            self.points, self.changes = [], []
            return last
        if not size < _SETTLED:
            self.points, self.changes = [], []
            return moved
        # Growing steps lead away from a saddle, and extrapolating them would lead back to it.
        if self.points and size >= length(self.changes[-1]):
            self.points, self.changes = [], []
        memory = min(_MEMORY, len(moved) + 1)
        self.points, self.changes = [*self.points, moved][-memory:], [*self.changes, change][-memory:]
        if len(self.points) == 1:
            return moved
        shares = np.linalg.lstsq(np.diff(self.changes, axis=0).T, change, rcond=1e-8)[0]
        mixed = system.clip((moved - shares @ np.diff(self.points, axis=0))[None])[0]
        return (
            mixed
            if (system.linear and system.constraints is None) or np.isfinite(system.residuals_at(mixed)).all()
            else moved
        )
