"""What the estimators' loops see of a problem: residuals at a batch of points, and a weighted least-squares step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Self

import numpy as np

from intervals._support import Floats, Ints
from robustfit.costs.scales import typical
from robustfit.problem.constraints import FitConstraints
from robustfit.solvers.arrow import Arrow

#: A residual within this many times the precision of the numbers that formed it is rounding error.
_ROUNDING = 4
_ROUNDING_OF_TERMS = 64
#: However much the terms of a model cancel, a residual above this share of the response's spread is not rounding.
_EXACT_SHARE = 1e-6


class ResidualSystem(ABC):
    """n residuals as functions of a point. Batches of points have shape (k, size)."""

    n: int
    p: int
    """The number of rows that it takes to determine a point."""
    cost_per_row: float = 1.0
    """The work of a step, relative to that of a linear model."""

    @abstractmethod
    def residuals(self, points: Floats) -> Floats:
        """Return shape (k, n), infinite where undefined."""

    @abstractmethod
    def refit(self, points: Floats, weights: Floats, residuals: Floats) -> Floats:
        """Move each point, whose residuals are given, to or towards the minimiser of its Σ weights · r²."""

    @abstractmethod
    def take(self, rows: Ints) -> Self:
        """Return the system of some of the rows, in the same coordinates."""

    @abstractmethod
    def starts(self, rng: np.random.Generator, count: int, seeds: Floats) -> Floats:
        """Return about `count` fits to so few rows that some of them meet no outlier. Seeds are known good points."""

    def sample(self, rng: np.random.Generator, size: int) -> Ints:
        """Return about `size` rows that can stand for all."""
        return np.sort(rng.choice(self.n, size, replace=False))

    def reconsidered(self, point: Floats, weights: Floats, residuals: Floats) -> Floats | None:
        """Return a point worth trying that no step from this one can reach, if the system knows of one."""
        return None


class Regression(ResidualSystem):
    """The system of a fitting problem."""

    response: Floats
    """Weighted, as the residuals are."""
    precision: float
    lower: Floats
    upper: Floats
    """Bounds on a point."""
    constraints: FitConstraints | None = None
    linear: bool

    @property
    def spent(self) -> int:
        """The rows that the scale of a refit leaves out of its count. R leaves out one, whatever the parameters."""
        return 1

    def clip(self, points: Floats, units: Floats | None = None) -> Floats:
        """Move a batch of points to within the bounds, and onto any constraints that they miss."""
        inside = np.clip(points, self.lower, self.upper)
        return inside if self.constraints is None else self.constraints.restored(inside, self.lower, self.upper, units)

    def walls(self, points: Floats, units: Floats) -> tuple[Floats, Floats] | None:
        """Return rows G of unit length and h, such that a step d in `units` keeps to the constraints if G d ≤ h."""
        if self.constraints is None:
            return None
        values, slopes, _ = self.constraints.walls(points)
        normals, both = slopes * units[:, None], self.constraints.equations
        sizes = np.hypot.reduce(normals, axis=2)
        felt = (sizes > 0) & np.isfinite(sizes) & np.isfinite(values)
        sizes = np.where(felt, sizes, 1.0)
        normals = np.where(felt[..., None], normals / sizes[..., None], 0.0)
        room = np.where(felt & ~both, np.clip(-values / sizes, 0.0, 1e15), 0.0)
        return np.concatenate([normals, -normals[:, both]], axis=1), np.hstack([room, room[:, both]])

    @abstractmethod
    def params(self, point: Floats) -> Floats:
        """Return the model's parameters at a point."""

    @abstractmethod
    def point(self, params: Floats) -> Floats:
        """The inverse of `params`."""

    @abstractmethod
    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the residuals and the Jacobians of the predictions, with shapes (k, n) and (k, n, size)."""

    @abstractmethod
    def metric(self, point: Floats, weights: Floats) -> Floats:
        """Return M such that a small step d changes the weighted predictions by about |M d| in root mean square."""

    @abstractmethod
    def minimise(self, point: Floats, weights: Floats, residuals: Floats) -> tuple[Floats, str | None]:
        """Return the minimiser of Σ weights · r² below a point, and why it was not reached if so."""

    def solve(self, point: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """Return the parameters and the residuals of that minimiser, to the last digit that can be had."""
        point = self.minimise(point, weights, self.residuals_at(point))[0]
        return self.params(point), self.residuals_at(point)

    @abstractmethod
    def winsorised(self, point: Floats, limit: float) -> Self:
        """Return the system whose responses are moved to within `limit` of the predictions at a point.

        A convex loss feels only the sign of a gross residual, whose size would drown every other row in rounding.
        """

    @abstractmethod
    def term_sizes(self, params: Floats) -> Floats:
        """Return Σ |∂prediction/∂parameter · parameter| for each row."""

    def linearise_at(self, point: Floats) -> tuple[Floats, Floats | Arrow]:
        residuals, jacobians = self.linearise(point[None])
        return residuals[0], jacobians[0]

    def residuals_at(self, point: Floats) -> Floats:
        return self.residuals(point[None])[0]

    @cached_property
    def noise(self) -> float:
        """The rounding error of a typical residual."""
        sizes = np.abs(self.response)
        size = typical(sizes) or (float(sizes[sizes > 0].min()) if sizes.any() else 0.0)
        return _ROUNDING * self.precision * size

    def rounding(self, params: Floats) -> Floats:
        """Return for each row the largest residual that still counts as zero."""
        spread = typical(np.abs(self.response - typical(self.response)))
        with np.errstate(over="ignore", invalid="ignore"):
            terms = _ROUNDING_OF_TERMS * self.precision * np.nan_to_num(self.term_sizes(params))
        terms += self.noise * _ROUNDING_OF_TERMS / _ROUNDING
        if spread > self.noise:
            terms = np.minimum(terms, max(_EXACT_SHARE, self.precision * _ROUNDING_OF_TERMS) * spread)
        return self.noise + _ROUNDING * self.precision * np.abs(self.response) + terms


def random_subsets(rng: np.random.Generator, n: int, size: int, count: int) -> Ints:
    """Return shape (count, size): in each row, distinct numbers under n (Floyd's algorithm)."""
    chosen = np.empty((count, size), dtype=np.int64)
    for place, top in enumerate(range(n - size, n)):
        drawn = rng.integers(top + 1, size=count)
        chosen[:, place] = np.where(np.any(chosen[:, :place] == drawn[:, None], axis=1), top, drawn)
    return chosen
