"""What a model of the noise changes in p-values and bands.

An estimated shape leaves the spread least certain at the ends of the range. A spread whose logarithm has the variance v
is as if it came from 1 / 2v degrees of freedom, so each row gets its own.
"""

from collections.abc import Mapping

import numpy as np

from intervals._support import Floats
from robustfit.estimators.noise_fitting import Weighing
from robustfit.models.base import Model
from robustfit.problem.noise_models import Spread, by_output


def _freedom(spreads: Mapping[str, Spread], model: Model, levels: Floats, dof: Floats | float) -> Floats:
    return np.maximum(1 / (1 / dof + 2 * by_output(spreads, model, levels, Spread.vagueness) + 1e-15), 1.0)


def quantile_with_doubt(
    spreads: Mapping[str, Spread], model: Model, levels: Floats, dof: Floats | float, level: float
) -> Floats:
    """Return the multiple of an error that holds this share of the values at each prediction."""
    return quantiles_of(_freedom(spreads, model, levels, dof), level)


def quantiles_of(dof: Floats | float, level: float) -> Floats:
    """Return Student's multiples for rows of which many have the same degrees of freedom."""
    from scipy.special import stdtrit

    freedoms, places = np.unique(dof, return_inverse=True)
    return np.asarray(stdtrit(freedoms, (1 + level) / 2))[places]


def freedom_of_parameters(weighing: Weighing, model: Model, leverage: Floats, dof: float) -> float:
    """Return the degrees of freedom of the parameters' intervals, from the doubt in the rows that decide them.

    The estimate also moves with the shape (Kackar and Harville 1984), for which the factor is 2.5 instead of 2.
    """
    doubt = float(by_output(weighing.spreads, model, weighing.levels, Spread.vagueness) @ leverage / leverage.sum())
    return max(1 / (1 / dof + 2.5 * doubt), 1.0) if doubt > 0 else dof


def chances_with_doubt(weighing: Weighing, model: Model, chances: Floats, dof: float) -> Floats:
    """Refer p-values that took the shape as known to each row's own degrees of freedom."""
    from scipy.special import stdtr, stdtrit

    if all(spread.doubt is None for spread in weighing.spreads.values()):
        return chances
    ratios = stdtrit(dof, np.maximum(chances, 1e-200) / 2)
    return np.fmax(chances, 2 * stdtr(_freedom(weighing.spreads, model, weighing.levels, dof), ratios))


def as_normal(weighing: Weighing, model: Model, errors: Floats, scaled: Floats) -> Floats:
    """Return scaled residuals with those of counts replaced by their deviance, whose upper tail is about normal."""
    from scipy.special import xlogy

    counts = by_output(weighing.spreads, model, errors, lambda spread, own: np.full(len(own), spread.counts)) > 0
    if not counts.any():
        return scaled
    with np.errstate(all="ignore"):
        values, levels = model.response, model.response - errors
        added = by_output(weighing.spreads, model, errors, lambda spread, own: np.full(len(own), spread.shape))
        deviance = 2 * (xlogy(values + added, (values + added) / (levels + added)) - errors)
        factors = np.sqrt(deviance * (levels + added)) / np.abs(errors)
    return np.where(counts & np.isfinite(factors) & (np.abs(errors) > 1e-4 * levels), scaled * factors, scaled)
