"""The door to the estimators."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from intervals._support import Floats, InputError
from robustfit.costs import Absolute, Cost, Largest, LossSum, MedianSquare, Method, Squares, SScale, TrimmedSquares
from robustfit.costs.losses import ARCTAN, HUBER, TUKEY
from robustfit.costs.small_samples import default_h
from robustfit.costs.tuning import MM_KAPPA, S_KAPPA, chosen_kappa
from robustfit.estimators.classical import from_least_squares, least_squares
from robustfit.estimators.constrained_groups import among_groups
from robustfit.estimators.exact import snapped
from robustfit.estimators.fitter import Fitter
from robustfit.estimators.floors import off_the_floor
from robustfit.estimators.grouped import curve_system
from robustfit.estimators.high_breakdown import from_s, searched
from robustfit.estimators.linear_system import LinearSystem
from robustfit.estimators.results import Estimate, Options
from robustfit.estimators.systems import Regression
from robustfit.estimators.unfinished import unfinished
from robustfit.models.grouped import by_groups
from robustfit.models.interruption import interruptible
from robustfit.problem import Problem
from robustfit.solvers.block_descent import in_blocks
from robustfit.solvers.threads import blas_threads_for

_LOSSES = {Method.HUBER: HUBER, Method.TUKEY: TUKEY, Method.ARCTAN: ARCTAN, Method.GM: TUKEY, Method.MM: TUKEY}
#: Each parameter draws residuals to zero, and those of many small groups would shrink a median by half. Least squares
#: shifts it by 0.43 of a row for each, least absolute deviations by a whole row, and the losses lie between.
_DRAWN_IN = 0.7
_RESIST_LEVERAGE = {Method.GM, Method.S, Method.MM, Method.LMS, Method.LTS}
_ESTIMATORS: dict[Method, Callable[[Fitter, Any], Estimate]] = {
    Method.LS: least_squares,
    **dict.fromkeys((Method.HUBER, Method.TUKEY, Method.ARCTAN, Method.L1, Method.MINIMAX), from_least_squares),
    **dict.fromkeys((Method.S, Method.LTS, Method.LMS), searched),
    **dict.fromkeys((Method.GM, Method.MM), from_s),
}


def estimate(problem: Problem, options: Options) -> Estimate:
    """Fit a problem by the method of the options. At the deadline, return the best point so far as not converged."""
    if problem.parameters.constraints is not None and by_groups(problem.model):
        with np.errstate(all="ignore"):
            return among_groups(problem, options, estimate)
    rng = np.random.default_rng(options.seed)
    # Trial points and gross outliers overflow as a matter of course, and the estimators count on the infinities.
    with np.errstate(all="ignore"), blas_threads_for(problem.n, problem.p):
        if problem.design is None:
            return _run(Fitter(problem, curve_system(problem, options.settings), options, rng))
        free = _run(Fitter(problem, _linear_system(problem, options.method), options, rng))
        stages = [stage.params for stage in (free, free.initial, free.reweighted) if stage is not None]
        hints = problem.parameters.clip(stages)
        if not problem.parameters.bounded or (
            np.array_equal(hints, stages) and problem.parameters.freedom == problem.p
        ):
            return free
        return _run(Fitter(problem, curve_system(problem, options.settings), options, rng, tuple(hints)))


def polish(problem: Problem, cost: Cost, params: Floats) -> Floats:
    """Return the local minimiser of a cost, with its scale held, that lies below the given point within the bounds.

    At the deadline, return the given point.
    """
    with np.errstate(all="ignore"), interruptible():
        fitter = fitter_near(problem, Options(cost.method), params)
        return fitter.system.params(fitter.descend(fitter.system.point(params), cost).point)
    return params


def estimate_at(problem: Problem, options: Options, previous: Estimate, params: Floats) -> Estimate:
    """Return the estimate at a better point for the cost of a previous one. A sum of losses keeps its scale."""
    with np.errstate(all="ignore"):
        options = options if previous.floor is None else replace(options, scale=previous.scale)
        fitter, cost = fitter_near(problem, options, params), previous.cost
        system = fitter.system
        residuals = system.residuals_at(system.point(params))
        exact = snapped(system, params, residuals, cost.rows_for_exact_fit(system.n, system.p))
        residuals = residuals if exact is None else exact
        fresh = fitter.conclude(cost.tuned(residuals), params, residuals)
        fresh = replace(fresh, initial=previous.initial, floor=previous.floor, misled=previous.misled)
        return replace(fresh, iterations=previous.iterations, history=previous.history)


def _run(fitter: Fitter) -> Estimate:
    cost = cost_of(fitter.options, fitter.system.n, fitter.system.p)
    if isinstance(cost, LossSum) and in_blocks(fitter.problem):
        cost = replace(cost, skip=int(_DRAWN_IN * fitter.system.p))
    with interruptible(partial(cost.rough_size, n=fitter.system.n), fitter.problem.p) as watch:
        return off_the_floor(fitter, _ESTIMATORS[cost.method](fitter, cost))
    return unfinished(fitter, cost, watch)


def cost_of(options: Options, n: int, p: int) -> Cost:
    method = options.method
    for norm in (Squares, Absolute, Largest):
        if method is norm.method:
            return norm()
    for trimmed in (TrimmedSquares, MedianSquare):
        if method is trimmed.method:
            return trimmed(options.h or default_h(n, p))
    if method is Method.S:
        return SScale.of(n, p, chosen_kappa(TUKEY, options.kappa, options.efficiency, S_KAPPA))
    loss = _LOSSES[method]
    default = MM_KAPPA if method is Method.MM else loss.default_kappa
    return LossSum(method, loss, chosen_kappa(loss, options.kappa, options.efficiency, default), options.scale)


def _linear_system(problem: Problem, method: Method) -> LinearSystem:
    assert problem.design is not None
    system = LinearSystem.of(problem.design, problem.target, tame=method in _RESIST_LEVERAGE)
    if system.p == 0:
        raise InputError("Every term of the model is zero in every row, so there is nothing to fit. Check the columns.")
    return system


def fitter_near(problem: Problem, options: Options, params: Floats) -> Fitter:
    system: Regression
    if problem.design is None or problem.parameters.bounded:
        system = curve_system(problem, options.settings)
    else:
        system = _linear_system(problem, options.method).centred(params)
    return Fitter(problem, system, options, np.random.default_rng(options.seed))
