"""Warnings that the rows which a fit rejects, or the noise that it assumes, may not be what they seem."""

import math

import numpy as np

from intervals._support import Bools, Floats, Ints, listing, row_list
from robustfit.costs import Method
from robustfit.costs.scales import length
from robustfit.estimators.floors import floor_warning
from robustfit.estimators.outputs import output_codes, output_sizes
from robustfit.estimators.results import FitStatus
from robustfit.inference import spread
from robustfit.inference.noise_advice import mend_of_noise, unsuited_noise
from robustfit.inference.poles import pole_between_rows
from robustfit.inference.verdicts import Verdicts
from robustfit.models.base import parts_of
from robustfit.problem import Problem
from robustfit.problem.noise_models import by_output
from robustfit.solvers.arrow import fitted_on

# Under one scale, outputs are unlike when their residuals differ by the first factor and chance does not explain it;
# or by the second, and their values by the third.
_UNLIKE_NOISE, _SOMEWHAT_UNLIKE, _UNLIKE_SIZE = 3.0, 2.0, 10.0
_CHANCE = 0.005
_AMPLE_FREEDOM = 0.8


def misfit(verdicts: Verdicts) -> list[str]:
    problem, estimate = verdicts.problem, verdicts.estimate
    warnings = [disagreement.warning(problem) for disagreement in verdicts.disagreements]
    if estimate.status is FitStatus.NOT_CONVERGED:
        return warnings
    warnings += [*_pole(problem, estimate.params), *_rejected_ends(problem, verdicts.flagged)]
    if estimate.floor is not None and not _zero_counts(verdicts)[estimate.floor].all():
        warnings.append(floor_warning(problem.model, estimate.floor))
    if problem.noise.correlated or not estimate.scale > _resolution(problem):
        return warnings
    codes, residuals = output_codes(problem.model), (estimate.reweighted or estimate).residuals
    with np.errstate(all="ignore"):
        if estimate.cost.method is not Method.LS:
            # A robust fit of few rows passes too close to some of them, which would look like a small spread there.
            basis, trusted = verdicts.factors.basis, verdicts.trusted & np.isfinite(residuals)
            residuals = residuals - fitted_on(basis, residuals, trusted)
        if codes is not None and verdicts.outputs is None:
            warnings += _unlike_outputs(problem, codes, residuals, verdicts.factors.leverage)
        fitted = problem.model.response - residuals / problem.noise.weigh(np.ones(problem.n))
    if verdicts.weighing is not None:
        return warnings + unsuited_noise(verdicts)
    return warnings + _growing_spread(codes, fitted, residuals, verdicts)


def _zero_counts(verdicts: Verdicts) -> Bools:
    """Return the rows that counted nothing. A Poisson tail is expected to, and is no limit of an instrument."""
    model = verdicts.problem.model
    if verdicts.weighing is None:
        return np.zeros(len(model.response), dtype=bool)
    return by_output(verdicts.weighing.spreads, model, model.response, lambda own, y: (y == 0) * float(own.counts)) > 0


def _resolution(problem: Problem) -> float:
    """Return the scale below which residuals are the model's own rounding, and say nothing about the noise."""
    return 1e3 * problem.model.precision * float(np.median(np.abs(problem.weighted_response)))


def _pole(problem: Problem, params: Floats) -> list[str]:
    if (place := pole_between_rows(problem.model, params)) is None:
        return []
    where = ", ".join(f"{name} = {value:.6g}" for name, value in place.items())
    return [
        f"The fitted curve has a pole between the rows, at {where}: it runs off to infinity there. Unless you expect "
        "that, bound the parameters so that no divisor can be 0, or use another model."
    ]


def _rejected_ends(problem: Problem, flagged: Bools) -> list[str]:
    """Replicates that agree with each other and not with the curve speak against the curve."""
    model, warnings = problem.model, []
    if len(model.predictors) != 1 or model.levels or not flagged.any():
        return []
    ((name, values),) = model.predictors.items()
    for own in parts_of(output_codes(model), problem.n):
        for word, end in (("lowest", values[own].min()), ("highest", values[own].max())):
            replicates = own & (values == end)
            if replicates.sum() > 1 and flagged[replicates].all():
                warnings.append(
                    f"Every replicate at the {word} {name}, {end:g}, is rejected as an outlier "
                    f"({row_list(model.rows[replicates].tolist())}), so no data hold that end of the curve, and "
                    "parameters that depend on it may be far off. Check those rows, and compare with the method 'ls'."
                )
    return warnings


def _growing_spread(codes: Ints | None, fitted: Floats, residuals: Floats, verdicts: Verdicts) -> list[str]:
    problem, flagged = verdicts.problem, verdicts.flagged
    parts, outputs = parts_of(codes, problem.n), problem.model.outputs
    used = np.ones(problem.n, dtype=bool) if verdicts.silent is None else ~verdicts.silent
    # Residuals are no more independent rows than the fit has left them: those of a duplicate mirror each other.
    freedom = 1 - verdicts.factors.rank / problem.n
    growing = [
        problem.model.response_name if outputs is None else str(outputs[own][0])
        for own in parts
        if spread.growth(fitted[None, own], residuals[None, own], flagged[None, own], used[None, own])[0]
        > (spread.EVIDENCE + math.log(len(parts))) / min(freedom / _AMPLE_FREEDOM + 1e-9, 1)
    ]
    if not growing:
        return []
    return [
        f"The spread of the residuals grows with the prediction of {listing(growing)}. One scale then makes outliers "
        "of rows with large predictions, and the standard errors are wrong. " + mend_of_noise(verdicts, growing)
    ]


def _unlike_outputs(problem: Problem, codes: Ints, residuals: Floats, leverage: Floats) -> list[str]:
    from scipy.special import fdtrc

    parts, sizes = parts_of(codes, problem.n), output_sizes(problem, codes)
    dofs = np.array([max(np.sum(1 - leverage[own]), 0.5) for own in parts])
    spreads = np.array([length(residuals[own]) for own in parts]) / np.sqrt(dofs)
    most, least = int(np.argmax(spreads)), int(np.argmin(spreads))
    ratio = spreads[most] / spreads[least]
    chance = fdtrc(dofs[most], dofs[least], ratio**2) * len(parts) * (len(parts) - 1)
    unlike_size = problem.noise.uniform and sizes[most] > _UNLIKE_SIZE * sizes[least]
    if not ((ratio > _UNLIKE_NOISE and chance < _CHANCE) or (ratio > _SOMEWHAT_UNLIKE and unlike_size)):
        return []
    assert problem.model.outputs is not None
    large, small = (problem.model.outputs[parts[place]][0] for place in (most, least))
    return [
        f"The outputs are of unlike size: the residuals of {large} are {ratio:.3g} times those of {small}. This method "
        f"gives them one scale, so {large} counts for too much and the standard errors are wrong. Use the method 'mm', "
        "which gives each output its own scale, or divide both sides of each '~' by that output's noise."
    ]
