"""Compare robust fits by their deviance, 2 Σ ρ(r / s), with Tukey's loss and one scale s for all.

A row costs at most a fixed amount, so an outlier costs every model the same. The fall in the deviance from a simple
model to a fuller one, over the dispersion E ψ² / E ψ′, is χ² on as many degrees as the parameters added (Hampel,
Ronchetti, Rousseeuw and Stahel 1986). The dispersion is estimated, so the ratio is referred to F.

An S-scale of few rows is often far too small, and then sound rows are rejected by one model and not by the other. So s
is the noise of least squares on the trusted rows, as in the corrected covariance.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from intervals._support import Bools, Floats
from robustfit.costs import LossSum, Method
from robustfit.costs.losses import TUKEY
from robustfit.costs.scales import length, typical
from robustfit.costs.tuning import MM_KAPPA
from robustfit.estimators.methods import estimate, polish
from robustfit.estimators.outputs import weighted_leverage
from robustfit.estimators.results import Options
from robustfit.inference.jacobian import Factors
from robustfit.inference.verdicts import Verdicts
from robustfit.problem import Problem
from robustfit.solvers.arrow import fitted_on
from robustfit.solvers.nonlinear import least_squares
from robustfit.solvers.solution import Settings

# After an exact fit, a row is off from this many times the rounding of the response.
_ROUNDING = 1e4
_FEW_STEPS = Settings(max_iterations=20)


@dataclass(frozen=True, eq=False)
class Deviance:
    """A model's least deviance at the common scale."""

    problem: Problem
    cost: LossSum
    params: Floats
    residuals: Floats
    factors: Factors

    @property
    def rank(self) -> int:
        return self.factors.rank

    @cached_property
    def value(self) -> float:
        return 2 * float(self.cost.objective(self.residuals[None])[0])

    @cached_property
    def weights(self) -> Floats:
        return self.cost.weights(self.residuals, self.cost.held_scale)

    @property
    def dof(self) -> int:
        """Rejected rows show nothing of the noise."""
        return int(np.count_nonzero(self.weights)) - self.rank

    @cached_property
    def dispersion(self) -> float:
        """What an idle parameter takes off the deviance, on average. An exact fit has only its scale to go by."""
        if self.dof < 1:
            return 1.0
        # The robust residuals are too crowded at zero wherever leverages are high.
        kept = self.weights > 0
        u = self.cost.arguments(self.residuals - fitted_on(self.factors.basis, self.residuals, kept))[kept]
        psi, slope = self.cost.kappa * TUKEY.psi(u), float(TUKEY.psi_prime(u).mean())
        found = float(psi @ psi) / self.dof / max(slope, 0.1)
        return found if found > 1 / _ROUNDING else 1.0

    def against(self, simpler: "Deviance") -> tuple[float | None, float | None]:
        """Return the F ratio and its p-value."""
        from scipy.special import fdtrc

        if (added := self.rank - simpler.rank) < 1 or self.dof < 1:
            return None, None
        ratio = max(simpler.value - self.value, 0.0) / added / self.dispersion
        kept = (self.weights > 0) & (simpler.weights > 0)
        before, after = (
            weighted_leverage(one.problem, one.params, kept.astype(float))[kept] for one in (simpler, self)
        )
        ratio /= _for_leverage(1 - before, 1 - after)
        return ratio, float(fdtrc(added, self.dof, ratio))


def _for_leverage(before: Floats, after: Floats) -> float:
    """Return the mean of the F ratio under normal noise, given the share of each row's variance that each fit leaves.

    It tends to 1 as leverages fall. In small groups it is a few per cent more, which many would make significant.
    """
    nodes, chances = np.polynomial.hermite_e.hermegauss(40)
    shares, chances = np.linspace(0, 1, 21), chances / chances.sum()
    u = np.sqrt(shares)[:, None] * nodes / MM_KAPPA
    square, slope = (MM_KAPPA * TUKEY.psi(u)) ** 2 @ chances, TUKEY.psi_prime(u) @ chances
    # A row's cost at least squares, less its part in what the descent from there gains.
    cost = 2 * MM_KAPPA**2 * TUKEY.values(u) @ chances - (1 - shares) * (square / slope - slope * shares)
    if not (added := before.sum() - after.sum()) > 0.5 or not after.sum() > 0.5:
        return 1.0
    fall = np.sum(np.interp(before, shares, cost) - np.interp(after, shares, cost)) / added
    dispersion = np.interp(after, shares, square).sum() / after.sum() / np.interp(after, shares, slope).mean()
    return float(np.clip(fall / dispersion, 0.8, 1.4))


def deviances(fits: Sequence[Verdicts]) -> tuple[list[Deviance], int]:
    """Return each fit's deviance, and the position of the fit that gave the scale: that with the least noise."""
    fits = [fit if fit.options.method is Method.MM else _by_mm(fit) for fit in fits]
    noises = [_noise(fit) for fit in fits]
    # Where the outputs have a weight each, only the product of their noises can be compared between fits.
    sizes = [
        np.mean(np.log(fit.problem.noise.unweigh(np.full(fit.problem.n, s))))
        for fit, s in zip(fits, noises, strict=True)
    ]
    first = int(np.argmin(sizes))
    cost = LossSum(Method.MM, TUKEY, MM_KAPPA, noises[first])
    problems = [replace(fit.problem, noise=fits[first].problem.noise) for fit in fits]
    # Models that trust different rows may only be in different minima, so each also starts from the others' rows.
    choices = {fit.trusted.tobytes(): fit.trusted for fit in fits}.values()
    found = [
        min((_below(problem, cost, rows, fit) for rows in choices), key=lambda one: one.value)
        for problem, fit in zip(problems, fits, strict=True)
    ]
    return found, first


def _by_mm(fit: Verdicts) -> Verdicts:
    options = Options(Method.MM, scale=fit.options.scale, seed=fit.options.seed)
    return Verdicts(
        fit.problem, estimate(fit.problem.starting_at(fit.estimate.params), options), options, None, fit.outputs
    )


def _noise(fit: Verdicts) -> float:
    if fit.options.scale is not None:
        return fit.options.scale
    problem, residuals, trusted = fit.problem, fit.estimate.residuals, fit.trusted
    errors = (residuals - fitted_on(fit.factors.basis, residuals, trusted))[trusted]
    count = np.count_nonzero(trusted if fit.silent is None else trusted & ~fit.silent)
    least = _ROUNDING * problem.model.precision * (typical(np.abs(problem.weighted_response)) or 1.0)
    return max(float(length(errors) / np.sqrt(max(int(count) - fit.factors.rank, 1))), least)


def _below(problem: Problem, cost: LossSum, rows: Bools, fit: Verdicts) -> Deviance:
    """Descend from least squares on some rows.

    The fit itself may have given up a sound row of a small group. A fuller model gains by that more often, which among
    many groups would pass for evidence.
    """
    start = least_squares(problem, fit.estimate.params[None], _FEW_STEPS, weights=rows.astype(float)).params[0]
    params = polish(problem, cost, start)
    residuals = problem.residuals(params[None])[0]
    return Deviance(problem, cost, params, np.where(np.isnan(residuals), np.inf, residuals), fit.factors)
