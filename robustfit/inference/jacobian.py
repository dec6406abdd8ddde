"""The linearised model, on which all of a fit's inference rests."""

import numpy as np

from intervals._support import Floats
from robustfit.problem import Problem
from robustfit.solvers.arrow import ArrowFactors
from robustfit.solvers.batch import rank_cutoff
from robustfit.solvers.block_descent import in_blocks, linearise_blocks
from robustfit.solvers.linear import Factorisation, factorise

Factors = Factorisation | ArrowFactors


def jacobian_at(problem: Problem, params: Floats) -> Floats:
    """Return the weighted (n, p) Jacobian, with zeros where a derivative does not exist."""
    if problem.design is not None:
        return problem.design
    return np.nan_to_num(problem.linearise(params[None])[1][0], posinf=0.0, neginf=0.0)


def factorise_jacobian(problem: Problem, jacobian: Floats) -> Factorisation:
    if problem.design is not None:
        return factorise(jacobian)
    return factorise(jacobian, rank_cutoff(problem.model.slope_precision) / 8)


def factorised_at(problem: Problem, params: Floats) -> Factors:
    if in_blocks(problem):
        return ArrowFactors(linearise_blocks(problem, params)[1], rank_cutoff(problem.model.slope_precision))
    return factorise_jacobian(problem, jacobian_at(problem, params))
