"""The costs that are built from a loss ρ of u = r / (κ s v), for a scale s and each row's leverage weight v."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from intervals._support import Floats
from robustfit.costs.cost import Cost, HighBreakdown, Method
from robustfit.costs.losses import TUKEY, Loss
from robustfit.costs.scales import m_scale, median_scale, standardise
from robustfit.costs.tuning import S_KAPPA, kappa_for_fraction, normal_mean

if TYPE_CHECKING:
    from robustfit.costs.bounds import CostBounds


@dataclass(frozen=True, eq=False)
class LossCost(Cost):
    method: Method
    loss: Loss
    kappa: float
    scale: float | None = None
    """None until it is given, or `tuned` takes it from residuals."""
    leverage_weights: Floats | float = 1.0
    """For `gm`, each row's v, above 0 and at most 1."""

    @property
    def held_scale(self) -> float:
        assert self.scale is not None, "The cost has not been tuned."
        return self.scale

    @property
    def divisors(self) -> Floats:
        """κ s v: a scalar, or one value for each row."""
        return np.asarray(self.kappa * self.held_scale * self.leverage_weights)

    def arguments(self, residuals: Floats) -> Floats:
        """Return u."""
        return standardise(residuals, self.divisors)

    def scale_of(self, residuals: Floats, p: int) -> float:
        return self.held_scale

    def weights(self, residuals: Floats, scale: float) -> Floats:
        """These are the weights of the sum of squares that touches Σ ρ(u) at the residuals."""
        return self.loss.weight(standardise(residuals, self.kappa * scale * self.leverage_weights))

    @property
    def rejects_rows(self) -> bool:
        return self.loss.ceiling < math.inf

    @property
    def tuning(self) -> dict[str, float]:
        return {"kappa": self.kappa}


@dataclass(frozen=True, eq=False)
class LossSum(LossCost):
    """Σ (κ v)² ρ(u) with the scale held, which is about Σ (r/s)² / 2 for small residuals.

    After an exact fit the scale is 0, and this is the limit: a row costs nothing when its residual is zero, and
    (κ v)² times the ceiling of the loss otherwise.
    """

    skip: int = 0
    """How many of the smallest residuals the median leaves out."""

    @property
    def _factors(self) -> Floats:
        return np.asarray((self.kappa * self.leverage_weights) ** 2)

    def _value(self, sizes: Floats) -> Floats:
        return np.sum(self._factors * self.loss.values(self.arguments(sizes)), axis=-1)

    def tuned(self, residuals: Floats, fraction: float | None = None) -> Self:
        """Take the scale from the median unless one is held, and κ such that a `fraction` of the rows has |u| > 1."""
        scale = median_scale(residuals, self.skip) if self.scale is None else self.scale
        if fraction is None or scale == 0:
            return replace(self, scale=scale)
        sizes = np.abs(standardise(residuals, self.leverage_weights))
        return replace(self, scale=scale, kappa=kappa_for_fraction(sizes, scale, fraction))

    def rows_for_exact_fit(self, n: int, p: int) -> int:
        return n if self.scale else n // 2 + 1

    def bounds(self, n: int) -> CostBounds:
        from robustfit.costs.bounds import LossSumBounds, Rho

        return LossSumBounds(n, Rho(self.loss), self._factors, self.divisors)


@dataclass(frozen=True, eq=False)
class SScale(LossCost, HighBreakdown):
    """The s that solves Σ ρ(r / (κ s)) = total, for a bounded loss. `scale` is its value where it was last tuned."""

    total: float = field(kw_only=True)

    @classmethod
    def of(cls, n: int, p: int, kappa: float = S_KAPPA) -> Self:
        """Return the cost whose least value estimates the standard deviation of normal noise."""
        mean = TUKEY.ceiling / 2 if kappa == S_KAPPA else normal_mean(TUKEY, kappa)
        return cls(Method.S, TUKEY, kappa, total=mean * (n - p))

    def _value(self, sizes: Floats) -> Floats:
        return m_scale(sizes, self.loss, self.total) / self.kappa

    def tuned(self, residuals: Floats, fraction: float | None = None) -> Self:
        return replace(self, scale=float(self._value(residuals[None])[0]))

    def assess(self, residuals: Floats) -> tuple[Floats, Floats]:
        divisors = m_scale(residuals, self.loss, self.total, tolerance=1e-5)
        with np.errstate(all="ignore"):
            return divisors, self.loss.weight(residuals / np.clip(divisors, 1e-300, 1e300)[:, None])

    def for_sample(self, share: float) -> Self:
        return replace(self, total=self.total * share)

    def rows_for_exact_fit(self, n: int, p: int) -> int:
        return n - int(self.total / self.loss.ceiling + 1e-9)

    def bounds(self, n: int) -> CostBounds:
        from robustfit.costs.bounds import Rho, SScaleBounds

        return SScaleBounds(n, Rho(self.loss), self.kappa, self.total)
