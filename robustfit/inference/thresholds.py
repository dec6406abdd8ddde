"""By how much a cost rises when the parameters move by one standard error. Profile intervals are measured in that."""

import numpy as np

from robustfit.costs import LossSum
from robustfit.estimators.results import Estimate
from robustfit.inference.covariance import Uncertainty
from robustfit.problem import Problem


def cost_of_one_error(problem: Problem, estimate: Estimate, uncertainty: Uncertainty, quantile: float) -> float:
    """For least squares that is the variance of the noise.

    A sum of losses is no parabola, so it is taken at the `quantile`, along each axis of the linearised model's
    confidence region. Its profile intervals then inherit the corrections of the standard errors, which few rows need.
    """
    # Below this noise, a refit could not tell a worse fit from its own rounding errors.
    floor = float(1e3 * problem.model.precision * np.median(np.abs(problem.weighted_response))) or 1e-150
    noise, cost, basis = max(uncertainty.noise, floor), estimate.cost, uncertainty.factors.basis
    if not isinstance(cost, LossSum):
        return noise**2
    if not isinstance(basis, np.ndarray):
        bends = cost.loss.psi_prime(np.clip(cost.arguments(estimate.residuals), -1e100, 1e100)).clip(0)
        variances = uncertainty.factors.leverage * getattr(uncertainty, "multiple", 1.0)
        return float((noise / (cost.held_scale or noise)) ** 2 * (bends @ variances) / uncertainty.factors.rank / 2)
    axes, sizes, _ = np.linalg.svd(uncertainty.root, full_matrices=False)
    moves = quantile * noise * (basis @ (axes * sizes)).T
    rise = cost.objective(estimate.residuals + np.vstack([moves, -moves])).mean() - estimate.objective
    return max(float(rise), 1e-12) / quantile**2
