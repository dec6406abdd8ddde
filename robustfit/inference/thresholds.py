"""By how much a cost rises when the parameters move by one standard error. Profile intervals are measured in that."""

import numpy as np

from robustfit.costs import LossSum
from robustfit.estimators.results import Estimate
from robustfit.inference.covariance import Uncertainty
from robustfit.problem import Problem


def cost_of_one_error(problem: Problem, estimate: Estimate, uncertainty: Uncertainty) -> float:
    """For least squares that is the variance of the noise.

    A sum of losses rises by half its curvature times the covariance, on average over the directions. So its profile
    intervals inherit the corrections of the standard errors, which a robust scale of few rows needs.
    """
    # Below this noise, a refit could not tell a worse fit from its own rounding errors.
    floor = float(1e3 * problem.model.precision * np.median(np.abs(problem.weighted_response))) or 1e-150
    noise, cost, basis = max(uncertainty.noise, floor), estimate.cost, uncertainty.factors.basis
    if isinstance(basis, np.ndarray):
        variances = np.sum((basis @ uncertainty.root) ** 2, axis=1)
    else:
        variances = uncertainty.factors.leverage * getattr(uncertainty, "multiple", 1.0)
    if not isinstance(cost, LossSum):
        return noise**2
    bends = np.maximum(cost.loss.psi_prime(np.clip(cost.arguments(estimate.residuals), -1e100, 1e100)), 0.0)
    return float((noise / (cost.held_scale or noise)) ** 2 * (bends @ variances) / uncertainty.factors.rank / 2)
