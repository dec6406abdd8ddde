"""A seeded residual bootstrap, for the methods whose covariance has no formula.

The model is linearised at the estimate, so that a refit is quick and cannot jump to a twin. Outliers keep their rows
and their residuals, since a bad leverage point that was handed a good residual would seem to pin the fit down. The
other residuals are resampled and smoothed, without which estimators that rest on a few rows vary too little.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from intervals.arrays import Bools, Floats
from robustfit.estimators.cost import Method
from robustfit.estimators.linear_system import LinearSystem
from robustfit.estimators.methods import estimate, polish
from robustfit.estimators.quantile import RoughQuantile
from robustfit.estimators.results import Estimate, Options
from robustfit.estimators.subsets import Effort, TrimmedSquares, search
from robustfit.models.graph_model import Equation, GraphModel, Observations, column_node
from robustfit.models.problem import Problem
from robustfit.solvers.solution import Settings

_RESAMPLES = 100
_MOST_ROWS = 400
# In scales: further out than any row that could sway a robust fit by more than its sign.
_FAR = 1e3
_OUTLYING = 3.5
# The variance of most estimates falls as 1/n; these are the other powers of n.
_RATES = {Method.LMS: 2 / 3, Method.MINIMAX: 0.0}


def bootstrap_covariance(basis: Floats, fit: Estimate, options: Options, noise: float, resamples: int | None) -> Floats:
    """Return the covariance of the coefficients of an orthonormal basis, in units of the noise."""
    rng, n = np.random.default_rng(options.seed), len(basis)
    residuals = np.clip((fit.reweighted or fit).residuals / noise, -_FAR, _FAR)
    ordinary = (np.abs(residuals) <= _OUTLYING) | (options.method in (Method.LS, Method.MINIMAX))
    scale = None if options.scale is None else options.scale / noise
    options = replace(options, scale=scale, settings=Settings())
    size = max(_MOST_ROWS, 5 * basis.shape[1])
    if n <= size:
        errors = _Resampler(basis, residuals, ordinary, fit, options).errors(rng, resamples or _RESAMPLES)
        return errors.T @ errors / len(errors)

    # On many rows the covariance is a multiple of that of least squares, and a sample of the rows gives the multiple.
    rows = np.sort(rng.choice(n, size, replace=False))
    if fit.cost.h is not None:
        fit = replace(fit, cost=replace(fit.cost, h=math.ceil(fit.cost.h * size / n)))
    errors = _Resampler(basis[rows], residuals[rows], ordinary[rows], fit, options).errors(rng, resamples or _RESAMPLES)
    counted = basis[rows][ordinary[rows]]
    multiple = np.sum((errors @ counted.T) ** 2) / len(errors) / np.linalg.matrix_rank(counted)
    information = basis[ordinary].T @ basis[ordinary] + 1e-12 * np.eye(basis.shape[1])
    return np.linalg.inv(information) * multiple * (n / size) ** (1 - _RATES.get(options.method, 1.0))


class _Resampler:
    def __init__(self, design: Floats, residuals: Floats, ordinary: Bools, fit: Estimate, options: Options) -> None:
        self.design, self.residuals, self.ordinary, self.cost, self.options = (
            design,
            residuals,
            ordinary,
            fit.cost,
            options,
        )
        columns = {str(j): column for j, column in enumerate(design.T)}
        equation = Equation.linear({name: column_node(name) for name in columns})
        self.model = GraphModel(equation, Observations(column_node("0"), "", columns, np.arange(len(design))))
        # The method's own residuals are crowded at zero, or at the extremes; those of least squares are not.
        shift, _, rank, _ = np.linalg.lstsq(design[ordinary], residuals[ordinary])
        count = int(ordinary.sum())
        self.pool = (residuals - design @ shift)[ordinary] * np.sqrt(count / max(count - rank, 1))

    def errors(self, rng: np.random.Generator, count: int) -> Floats:
        """Return the method's estimates on `count` responses whose true coefficients are zero."""
        shape, blur = (count, len(self.pool)), len(self.pool) ** -0.2
        jitter = blur * np.sqrt(np.mean(self.pool**2)) * rng.normal(size=shape)
        responses = np.tile(self.residuals, (count, 1))
        responses[:, self.ordinary] = (rng.choice(self.pool, shape) + jitter) / np.sqrt(1 + blur**2)
        estimates = np.array([self._refit(response, rng) for response in responses])
        return estimates - estimates.mean(axis=0)

    def _refit(self, response: Floats, rng: np.random.Generator) -> Floats:
        origin = np.zeros(self.design.shape[1])
        if self.cost.h is not None:
            # A local descent would stay near the start, and hide how far the optimum of a trimmed cost wanders.
            criterion = (RoughQuantile if self.cost.method is Method.LMS else TrimmedSquares)(self.cost.h)
            system = LinearSystem.of(self.design, response, tame=False)
            return system.params(search(system, criterion, rng, system.point(origin)[None], Effort(40)).points[0])
        model = copy.copy(self.model)
        model.response = response
        if self.cost.loss is None:
            return polish(Problem.of(model), self.cost, origin)
        return estimate(Problem.of(model), self.options).params
