"""The linearised model, on which all of a fit's inference rests."""

import numpy as np

from intervals._support import Floats
from robustfit.problem import Problem
from robustfit.solvers.arrow import ArrowFactors
from robustfit.solvers.batch import rank_cutoff
from robustfit.solvers.block_descent import in_blocks, linearise_blocks
from robustfit.solvers.linear import EPSILON, Factorisation, factorise, factorise_along

Factors = Factorisation | ArrowFactors


def jacobian_at(problem: Problem, params: Floats) -> Floats:
    """Return the weighted (n, p) Jacobian, with zeros where a derivative does not exist."""
    if problem.design is not None:
        return problem.design
    return np.nan_to_num(problem.linearise(params[None])[1][0], posinf=0.0, neginf=0.0)


def factorise_jacobian(problem: Problem, jacobian: Floats, params: Floats) -> Factorisation:
    """Equations between the parameters leave them only some directions in which to err."""
    precision = EPSILON if problem.design is not None else rank_cutoff(problem.model.slope_precision) / 8
    if (constraints := problem.parameters.constraints) is None or not constraints.spent:
        return factorise(jacobian, precision)
    sizes = np.abs(jacobian).max(axis=0)
    tangents = constraints.tangents(params, 1 / np.where(sizes > 0, sizes, sizes.max() or 1.0))
    return factorise_along(jacobian, tangents, max(precision, 64 * EPSILON))


def factorised_at(problem: Problem, params: Floats) -> Factors:
    if in_blocks(problem):
        return ArrowFactors(linearise_blocks(problem, params)[1], rank_cutoff(problem.model.slope_precision))
    return factorise_jacobian(problem, jacobian_at(problem, params), params)
