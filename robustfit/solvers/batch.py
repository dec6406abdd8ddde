"""Independent least-squares problems on one model: each member has its own rows, weights and bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.models.base import Subset, take
from robustfit.problem import Problem
from robustfit.problem.constraints import FitConstraints
from robustfit.solvers.constrained import WalledQuadratic
from robustfit.solvers.quadratic import Quadratic, gauss_step, lengths

Bounds = tuple[Floats, Floats]


def rank_cutoff(slope_precision: float) -> float:
    """Return the relative singular value below which a Jacobian of unit columns holds only its own errors."""
    return float(min(1e3 * slope_precision, slope_precision**0.75))


@dataclass(frozen=True)
class Batch:
    """An array that is the same for every member lacks the members' axis. Callers silence floating-point warnings."""

    problem: Problem
    subset: Subset
    factors: Floats | None
    """They multiply the residuals: the roots of the weights, over `unit`."""
    lower: Floats
    upper: Floats
    unit: float
    """1, unless the response is so large or small that its squares would overflow or vanish."""
    sizes: Floats
    """The length of each member's weighted response."""

    @classmethod
    def of(
        cls, problem: Problem, weights: Floats | None = None, subset: Subset = None, bounds: Bounds | None = None
    ) -> Batch:
        factors = None if weights is None else np.sqrt(weights)
        response = take(problem.weighted_response, subset)
        sizes = lengths(np.atleast_2d(response if factors is None else response * factors))
        typical, unit = float(np.sort(sizes)[(len(sizes) - 1) // 2]) if len(sizes) else 1.0, 1.0
        if typical > 1e60 or 0 < typical < 1e-60:
            unit = 2.0 ** np.floor(np.log2(min(typical, 1e308)))
            factors = (np.ones(response.shape[-1]) if factors is None else factors) / unit
        lower, upper = (problem.parameters.lower, problem.parameters.upper) if bounds is None else bounds
        return cls(problem, subset, factors, np.asarray(lower), np.asarray(upper), unit, sizes / unit)

    def __getitem__(self, which: Ints | Bools) -> Batch:
        own = {name: getattr(self, name) for name in ("subset", "factors", "lower", "upper")}
        chosen = {name: values[which] for name, values in own.items() if values is not None and values.ndim == 2}
        return replace(self, sizes=self.sizes[which] if len(self.sizes) > 1 else self.sizes, **chosen)

    @property
    def bounds(self) -> Bounds:
        return self.lower, self.upper

    @property
    def constraints(self) -> FitConstraints | None:
        return self.problem.parameters.constraints

    @property
    def cutoff(self) -> float:
        return rank_cutoff(self.problem.model.slope_precision)

    def residuals(self, params: Floats) -> Floats:
        return self._weigh(self.problem.residuals(params, self.subset))

    def rss(self, params: Floats) -> Floats:
        residuals = self.residuals(params)
        return np.nan_to_num(np.einsum("km,km->k", residuals, residuals), nan=np.inf, posinf=np.inf)

    def linearise(self, params: Floats, separable: bool = False) -> tuple[Floats, Floats]:
        residuals, jacobian = self.problem.linearise(params, self.subset, separable)
        return self._weigh(residuals), np.moveaxis(self._weigh(np.moveaxis(jacobian, -1, 0)), 0, -1)

    def quadratic(self, params: Floats) -> Quadratic:
        local, constraints = Quadratic.of(params, *self.linearise(params), self.bounds), self.constraints
        return local if constraints is None else WalledQuadratic.around(local, constraints, params)

    def clip(self, params: Floats, units: Floats | None = None) -> Floats:
        """Move points to within the bounds, and onto any constraints that they miss."""
        inside = np.clip(params, *self.bounds)
        return inside if self.constraints is None else self.constraints.restored(inside, *self.bounds, units)

    def moved(self, local: Quadratic, step: Floats) -> Floats:
        moved = local.moved(step, self.bounds)
        return moved if self.constraints is None else self.clip(moved, 1 / local.lengths)

    def _weigh(self, values: Floats) -> Floats:
        if self.factors is None:
            return values
        weighted = values * self.factors
        return weighted if np.isfinite(weighted).all() else np.where(self.factors > 0, weighted, 0.0)

    def noise(self, local: Quadratic) -> Floats:
        """Return the length of the rounding errors in the residuals, those of the parameters included."""
        effects = np.abs(local.params) * local.lengths * ~local.inert
        return self.problem.model.precision * self.sizes + np.finfo(float).eps * effects.sum(axis=1)

    def gauss(self, triangle: Floats, projection: Floats, places: Ints) -> Floats:
        return gauss_step(triangle, projection, self.cutoff)

    def with_linear_solved(self, params: Floats) -> Floats:
        """Return the points with their separable parameters at the best values for the others."""
        linear = list(self.problem.model.separable)
        if self.constraints is not None:
            params = self.clip(params)
            if self.constraints.involved[linear].any():
                return self._with_linear_solved_among(self.constraints, params, linear)
        if not linear:
            return params
        bounds = self.lower[..., linear], self.upper[..., linear]
        solved = params.copy()
        # Starting from zero, a present value that is far too large cannot swamp the answer.
        solved[:, linear] = np.clip(0.0, *bounds)
        for _ in linear:
            local = Quadratic.of(solved[:, linear], *self.linearise(solved, separable=True), bounds)
            step = local.bounded_step(self.gauss)
            solved[:, linear] = local.moved(step, bounds)
            held = (step <= local.below) | (step >= local.above)
            slope = replace(local, projection=local.projection - local.effect(step)).descent
            if not (held & (np.where(step <= local.below, slope, -slope) > 0)).any():
                break
        return solved

    def _with_linear_solved_among(self, constraints: FitConstraints, params: Floats, linear: list[int]) -> Floats:
        """Zero may miss the constraints, so those parameters that they hold start from where they are."""
        bounds, solved = (self.lower[..., linear], self.upper[..., linear]), params.copy()
        solved[:, linear] = np.where(constraints.involved[linear], params[:, linear], np.clip(0.0, *bounds))
        for _ in range(2):
            local = Quadratic.of(solved[:, linear], *self.linearise(solved, separable=True), bounds)
            local, moved = WalledQuadratic.around(local, constraints, solved, linear), solved.copy()
            moved[:, linear] = local.moved(local.bounded_step(self.gauss), bounds)
            moved = self.clip(moved)
            better = constraints.met(moved) if not constraints.curved else self.rss(moved) <= local.rss
            solved[better] = moved[better]
        return solved
