"""A scale for each output of a model.

With one scale, the output with the smallest numbers would decide it, and the others would be outliers. So a robust fit
divides each output's residuals by that output's noise, relative to the first's. The ratios are found by turns: an MM
fit with them held, then each output's spread from its residuals, less the freedom that the fit took from that output.
"""

from dataclasses import replace

import numpy as np

from intervals._support import Floats, Ints, out_of_time
from robustfit.costs import LossSum, Method
from robustfit.costs.losses import TUKEY
from robustfit.costs.scales import length, m_scale
from robustfit.costs.tuning import MM_KAPPA, S_KAPPA
from robustfit.estimators.floors import floor_rows
from robustfit.estimators.methods import estimate, polish
from robustfit.estimators.results import Estimate, Options
from robustfit.models.base import Model
from robustfit.problem import Problem
from robustfit.solvers.arrow import ArrowFactors
from robustfit.solvers.block_descent import in_blocks, linearise_blocks
from robustfit.solvers.linear import factorise

_SEARCHES, _TURNS = 3, 6
#: Ratios that change by less than these factors are settled: in a turn, and over a search.
_SETTLED, _CONFIRMED = 1.05, 1.5
#: Ratios are rounded to so many steps in a doubling, so that a checkpoint finds the same ones on another machine.
_STEPS = 32
#: No output's noise counts as less than this share of its size, which the integrator could not resolve.
_LEAST_NOISE = 1e-6
_KEPT = 3.0


def output_codes(model: Model) -> Ints | None:
    """Number each value's output in the model's order, if there are several."""
    if model.outputs is None:
        return None
    _, firsts, codes = np.unique(model.outputs, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[codes] if len(firsts) > 1 else None


def divided(problem: Problem, ratios: Floats | None) -> Problem:
    """Return the problem with each residual divided by its ratio."""
    return problem if ratios is None else replace(problem, noise=problem.noise.times(ratios))


def output_sizes(problem: Problem, codes: Ints) -> Floats:
    """Return how much each output's weighted response varies, by a measure that outliers do not inflate."""
    sizes = []
    for values in (problem.weighted_response[codes == code] for code in range(codes.max() + 1)):
        deviations = np.abs(values - np.median(values))
        sizes.append(np.median(deviations[deviations > 0]) if deviations.any() else abs(values[0]) or 1.0)
    return np.array(sizes)


def noise_ratios(problem: Problem, codes: Ints, seed: int) -> tuple[Floats, Estimate]:
    """Return each value's noise over that of the first output, and the MM fit under those ratios."""
    sizes, options = output_sizes(problem, codes), Options(Method.MM, seed=seed)
    ratios = (sizes / sizes[0])[codes]
    found = estimate(divided(problem, ratios), options)
    for search in range(_SEARCHES):
        better = revised_ratios(problem, codes, ratios, found, _CONFIRMED if search else _SETTLED)
        if better is None:
            break
        ratios, found = better, estimate(divided(problem, better).starting_at(found.params), options)
    return ratios, found


def revised_ratios(
    problem: Problem, codes: Ints, ratios: Floats, fit: Estimate, factor: float = _CONFIRMED
) -> Floats | None:
    """Return the ratios that a fit leads to, or None if those under which it was made hold to within the factor."""
    if not 0 < fit.scale < np.inf or out_of_time():
        return None
    sizes, params, noise = output_sizes(problem, codes), fit.params, ratios * fit.scale
    with np.errstate(all="ignore"):
        for turn in range(_TURNS):
            if turn:
                params = polish(divided(problem, noise), LossSum(Method.MM, TUKEY, MM_KAPPA, 1.0), params)
            before, noise = noise, noise_of_outputs(problem, codes, sizes, params, noise)[codes]
            if turn and _alike(noise, before, _SETTLED):
                break
        units = (sizes / sizes[0])[codes]
        revised = units * 2 ** (np.round(_STEPS * np.log2(noise / noise[codes == 0][0] / units)) / _STEPS)
    return revised if np.isfinite(revised).all() and not _alike(revised, ratios, factor) else None


def _alike(one: Floats, other: Floats, factor: float) -> bool:
    return bool(np.ptp(np.log(one / other)) < np.log(factor))


def noise_of_outputs(problem: Problem, codes: Ints, sizes: Floats, params: Floats, before: Floats) -> Floats:
    """Return each output's noise. One that leaves the fit hardly any freedom gets the others', for its size."""
    residuals = np.nan_to_num(problem.residuals(params[None])[0], nan=np.inf)
    roots = np.sqrt(TUKEY.weight(residuals / (MM_KAPPA * before))) / before
    leverage = weighted_leverage(problem, params, roots)
    floor, parts = floor_rows(problem.model), [codes == code for code in range(len(sizes))]
    parts = [own if floor[own].all() else own & ~floor for own in parts]
    dofs = np.array([np.sum(1 - leverage[own]) for own in parts])
    found = np.array([_spread(residuals[own], 1 - leverage[own]) for own in parts])
    logs = np.log(np.clip(found / sizes, _LEAST_NOISE, 1 / _LEAST_NOISE))
    trust = np.clip((dofs - 0.5) / 2.5, 1e-9, 1)
    return sizes * np.exp(trust * logs + (1 - trust) * np.average(logs, weights=trust))


def weighted_leverage(problem: Problem, params: Floats, roots: Floats) -> Floats:
    """Return each row's leverage, once the rows of the Jacobian are multiplied by the roots of their weights."""
    if in_blocks(problem):
        return ArrowFactors(linearise_blocks(problem, params)[1].rows_times(roots), 1e-12).leverage
    jacobian = problem.linearise(params[None])[1][0]
    return factorise(np.nan_to_num(jacobian, posinf=0.0, neginf=0.0) * roots[:, None]).leverage


def _spread(residuals: Floats, freedom: Floats) -> float:
    """The root mean square of the rows that an M-scale keeps, which is nearly twice as efficient as that scale."""
    total = TUKEY.ceiling / 2 * max(float(freedom.sum()), 0.5)
    kept = np.abs(residuals) <= _KEPT * m_scale(residuals[None], TUKEY, total)[0] / S_KAPPA
    return float(length(residuals[kept]) / np.sqrt(max(float(freedom[kept].sum()), 0.5)))
