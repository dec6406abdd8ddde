"""Measures of the quality of a fit."""

import math
from typing import Any

import numpy as np

from intervals._support import Floats, FrozenDict, read_only
from robustfit.estimators.results import Estimate
from robustfit.inference.covariance import Uncertainty
from robustfit.inference.jacobian import factorise_jacobian
from robustfit.models.base import Model
from robustfit.problem import Problem
from robustfit.solvers.linear import factorise
from robustfit.solvers.quadratic import lengths


def statistics(
    problem: Problem,
    estimate: Estimate,
    errors: Floats,
    uncertainty: Uncertainty,
    correlation: Floats | None,
    *,
    has_chi2: bool,
) -> FrozenDict[str, Any]:
    """`errors` are the residuals before weighting. Lengths stand in for sums of squares, which could overflow."""
    from scipy.special import chdtrc

    n, p = problem.n, uncertainty.factors.rank
    with np.errstate(all="ignore"):
        weighted, plain = _length(estimate.residuals), _length(errors)
        factors = np.ones(n) if problem.noise.factors is None else problem.noise.factors
        deviance = float(n * (2 * np.log(weighted) - np.log(n)))
        baseline, constants = _baseline(problem, uncertainty)
        found = {
            "rss": float(weighted**2),
            "dof": n - p,
            "rmse": float(plain / np.sqrt(n)),
            "stdv": float(plain / np.sqrt(n - p)) if n > p else None,
            "rmse_weighted": float(_length(errors * factors) / _length(factors)),
            "r2": _explained(weighted, _length(baseline)),
            "r2_robust": _robust_r2(problem, estimate, factors),
            "aic": deviance + 2 * p,
            "bic": deviance + p * math.log(n),
            "condition": _condition(problem, uncertainty),
            "correlation": None if correlation is None else read_only(correlation),
            "runs_test": runs_test(errors[_natural_order(problem.model)]),
            "f_test": f_test((_length(baseline), n - constants), (weighted, n - p)),
        }
        if has_chi2:
            found |= {"chi2": found["rss"], "q": float(chdtrc(n - p, weighted**2)) if n > p else None}
    return FrozenDict(found)


def _length(vector: Floats) -> np.float64:
    return np.float64(lengths(vector[None])[0])


def _explained(residual: np.float64, total: np.float64) -> float | None:
    return 1.0 if residual == 0 else float(1 - (residual / total) ** 2) if total > 0 else None


def _baseline(problem: Problem, uncertainty: Uncertainty) -> tuple[Floats, int]:
    """Return the residuals of the model that explains nothing, and its number of constants.

    That is a mean for each output; but zero, as in R, for a linear model that cannot fit a constant.
    """
    model, residuals = problem.model, problem.weighted_response
    groups = [np.ones(problem.n)] if model.outputs is None else [model.outputs == name for name in set(model.outputs)]
    for group in groups:
        constant = problem.noise.weigh(group * 1.0)
        constant = constant / _length(constant)
        if problem.design is not None and _length(uncertainty.factors.basis.T @ constant) < 1 - 1e-9:
            return residuals, 0
        residuals = residuals - constant * (constant @ residuals)
    return residuals, len(groups)


def _robust_r2(problem: Problem, estimate: Estimate, factors: Floats) -> float | None:
    """The share of the variance explained when each row counts by its robustness weight."""
    roots = np.sqrt(estimate.weights)
    scaled = roots * factors / _length(roots * factors)
    centred = roots * factors * (problem.model.response - scaled**2 @ problem.model.response)
    return _explained(_length(roots * estimate.residuals), _length(centred))


def _condition(problem: Problem, uncertainty: Uncertainty) -> float:
    """The condition number of the design or Jacobian in the user's own parameters."""
    if problem.design is None or uncertainty.factors.design is problem.design or uncertainty.inseparable.any():
        return uncertainty.factors.condition
    return float(np.linalg.norm(problem.design, 2) * np.linalg.norm(uncertainty.transform, 2))


def _natural_order(model: Model) -> np.ndarray:
    """Rows follow their only predictor; with several, they stay as they were given."""
    keys = list(model.predictors.values()) if len(model.predictors) == 1 else [model.rows]
    return np.lexsort(keys if model.outputs is None else [*keys, model.outputs])


def runs_test(residuals: Floats) -> FrozenDict[str, Any]:
    """Wald and Wolfowitz's test of whether the signs are in random order, by its normal approximation."""
    signs = residuals[residuals != 0] > 0
    n, above = len(signs), int(signs.sum())
    runs, pairs = int(np.sum(signs[1:] != signs[:-1])) + (n > 0), 2 * above * (n - above)
    expected = 1 + pairs / n if n else 0.0
    if pairs <= n:
        return FrozenDict(runs=runs, expected=expected, z=None, p=None)
    z = (runs - expected) / math.sqrt(pairs * (pairs - n) / (n**2 * (n - 1)))
    return FrozenDict(runs=runs, expected=expected, z=z, p=math.erfc(abs(z) / math.sqrt(2)))


def f_test(simple: tuple[float, int], full: tuple[float, int]) -> FrozenDict[str, Any]:
    """Test whether a fuller model fits better. Each is given by the length of its residuals and their freedom."""
    from scipy.special import fdtrc

    dof = (simple[1] - full[1], full[1])
    if min(dof) <= 0 or simple[0] == 0:
        return FrozenDict(f=None, dof=dof, p=None)
    with np.errstate(all="ignore"):
        f = max(float((np.square(np.divide(simple[0], full[0])) - 1) * dof[1] / dof[0]), 0.0)
    return FrozenDict(f=f, dof=dof, p=float(fdtrc(*dof, f)))


def _span(problem: Problem) -> tuple[Floats, Floats]:
    """Return a basis of the changes that a linear model's predictions can make, and its residuals at one point."""
    design, constraints = problem.design, problem.parameters.constraints
    assert design is not None
    if constraints is None or not constraints.spent or (anchor := constraints.anchor) is None:
        return factorise(design).basis, problem.target
    return factorise_jacobian(problem, design, anchor).basis, problem.target - design @ anchor


def is_nested(simple: Problem, full: Problem) -> bool:
    """Whether the fuller model can match every prediction of the simple one. For curves that is taken on trust."""
    if simple.design is None or full.design is None:
        return True
    (basis, target), (own_basis, own_target) = _span(full), _span(simple)
    wanted = np.column_stack([own_basis, own_target - target])
    return bool(np.all(lengths((wanted - basis @ (basis.T @ wanted)).T) <= 1e-7 * lengths(wanted.T)))
