"""What counts as negligible in a fit, in the units of its data."""

import math

import numpy as np

from intervals.arrays import Floats
from intervals.search.minimisation import DEFAULT_ATOL
from robustfit.verified.affine import Affine
from robustfit.verified.bounds import CostBounds
from robustfit.verified.losses import LossSum


def _spread(response: Floats) -> float:
    """Neither an offset nor an outlier may inflate this, or every fit would be within tolerance."""
    deviations = np.abs(response - np.median(response))
    nonzero = deviations[deviations > 0]
    return float(np.median(deviations) or (nonzero.min() if len(nonzero) else 1e-3 * abs(response[0]) or 1.0))


def default_atol(cost: CostBounds, response: Floats, at_fit: Affine) -> float:
    """Scale atol by the cost of tiny residuals, and add what rounding errors hide at the fit itself."""
    unit = cost.lower(np.full((1, cost.n), 1e-6 * _spread(response)))[0]
    if isinstance(cost, LossSum):
        unit = min(unit, cost.n)
    # At a jump, even a point's enclosure is wide. That is no rounding error, and must not loosen the proof.
    blurred = np.fmin(at_fit.most, at_fit.least + 1e-12 * (at_fit.least + np.abs(response) + _spread(response)))
    hidden = cost.upper(blurred)[0] - cost.lower(at_fit.least)[0]
    return float(DEFAULT_ATOL * unit + (16 * hidden if hidden < math.inf else 0.0))


def least_scale(response: Floats, exact_residuals: Floats) -> float:
    """Return the scale that stands in for the 0 of an exact fit, given bounds of the residuals that it calls 0."""
    return float(max(1e-9 * _spread(response), 1e-13 * np.median(np.abs(response)), 4 * exact_residuals.max(initial=0)))
