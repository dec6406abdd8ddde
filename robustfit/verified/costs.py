"""From an estimator's cost to its bounds, and to what a checkpoint must remember of it."""

from dataclasses import replace

import numpy as np

from intervals.arrays import Floats
from intervals.search.checkpoint import another_problem
from intervals.search.options import SearchOptions
from robustfit.estimators.cost import Cost, Method
from robustfit.verified.bounds import Absolute, CostBounds, Largest, Squares
from robustfit.verified.losses import LossSum, Rho, ScaleOfLoss
from robustfit.verified.trimmed import MedianSquare, TrimmedSquares


def bounds_of(cost: Cost, n: int) -> CostBounds:
    """Return the bounds of a cost of n rows."""
    if cost.h is not None:
        return (MedianSquare if cost.method is Method.LMS else TrimmedSquares)(n, cost.h)
    if cost.loss is None:
        return Squares(n) if cost.method is Method.LS else Absolute(n) if cost.method is Method.L1 else Largest(n)
    if cost.total is not None and cost.kappa is not None:
        return ScaleOfLoss(n, Rho(cost.loss), cost.kappa, cost.total)
    return LossSum(n, Rho(cost.loss), cost.row_factors, cost.divisors)


def tuning_of(cost: Cost) -> Floats:
    """List the numbers in a cost that come from the local fit."""
    leverage = () if cost.leverage_weights is None else cost.leverage_weights
    return np.array([cost.kappa or 0.0, cost.scale or 0.0, *leverage])


def as_stored(cost: Cost, stored: Floats, options: SearchOptions) -> Cost:
    """Another machine or release may round the local fit differently, but a search must go on with the same cost."""
    own = tuning_of(cost)
    if np.array_equal(own, stored):
        return cost
    if own.shape != stored.shape or not np.allclose(own, stored, rtol=1e-6, atol=0):
        raise another_problem(options.checkpoint)
    kappa, scale = (float(value) for value in stored[:2])
    leverage = stored[2:] if len(stored) > 2 else None
    return replace(cost, kappa=kappa, scale=None if cost.scale is None else scale, leverage_weights=leverage)
