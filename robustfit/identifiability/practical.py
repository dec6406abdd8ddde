"""Identifiability in practice: what given data say about each parameter, and about which directions they are silent."""

from dataclasses import replace

import numpy as np
from scipy import special

from intervals.arrays import Floats
from intervals.errors import InputError
from robustfit.identifiability.profiles import Valley, parabolas, profile_all
from robustfit.identifiability.results import Direction, Practice, Profile
from robustfit.models.problem import Problem
from robustfit.solvers.linear import factorise
from robustfit.solvers.nonlinear import least_squares
from robustfit.solvers.quadratic import lengths

# A profile that dips this far below the fit, in units of the variance, has found a better one.
_BETTER = -1e-2
_MOST_RESTARTS = 3


def analyse_practice(problem: Problem, params: Floats, level: float, absolute_sigma: bool = False) -> Practice:
    """Profile every parameter around the least-squares fit `params`, or around a better one if that turns up."""
    if problem.n <= problem.p and not absolute_sigma:
        raise InputError(
            f"{problem.n} rows leave nothing to estimate the noise from, beside {problem.p} parameters. "
            "Give more rows, or give sigma with absolute_sigma, or leave out the data."
        )
    for _ in range(_MOST_RESTARTS):
        valley, jacobian, warnings = _valley(problem, params, level, absolute_sigma)
        if problem.design is not None and not problem.bounded:
            profiles = parabolas(valley)
            break
        profiles, lowest = profile_all(valley)
        if lowest.excess > _BETTER:
            break
        params = least_squares(problem, lowest.params[None]).params[0]
    else:
        warnings.append("The profiles kept finding better fits, so the intervals are too wide. Give a better start.")
    names = problem.model.names
    return Practice(
        level=level,
        n=problem.n,
        rss=valley.rss,
        threshold=valley.threshold,
        profiles=dict(zip(names, map(_read_only, profiles), strict=True)),
        correlation=_covariance(problem, jacobian)[1],
        directions=_directions(jacobian, names),
        warnings=(
            *warnings,
            *(_open_warning(name, one) for name, one in zip(names, profiles, strict=True) if any(one.open_ends)),
        ),
    )


def region_rss(practice: Practice, rank: int, absolute_sigma: bool) -> float:
    """Return the sum of squares that bounds the joint confidence region of `rank` independent parameters."""
    if absolute_sigma:
        return practice.rss + float(special.chdtri(rank, 1 - practice.level))
    dof = practice.n - rank
    return practice.rss * (1 + rank / dof * float(special.fdtri(rank, dof, practice.level)))


def _valley(problem: Problem, params: Floats, level: float, absolute_sigma: bool) -> tuple[Valley, Floats, list[str]]:
    residuals, jacobian = (array[0] for array in problem.linearise(params[None]))
    jacobian = np.where(np.isfinite(jacobian), jacobian, 0.0)
    errors, _, rank = _covariance(problem, jacobian)
    rss, dof, warnings = float(residuals @ residuals), problem.n - rank, []
    if absolute_sigma:
        variance, threshold = 1.0, float(special.chdtri(1, 1 - level))
    else:
        variance, threshold = rss / dof, float(special.fdtri(1, dof, level))
        # Below this, a refit could not tell a worse fit from its own rounding errors.
        floor = float(1e3 * problem.model.precision * np.abs(problem.weighted_response).max()) ** 2 or 1e-300
        if variance < floor:
            variance = floor
            warnings.append(
                "The model fits exactly, so the data show no noise and the intervals reflect only rounding. "
                "For planned measurements, give their sigma with absolute_sigma."
            )
    return Valley(problem, params, rss, variance, threshold, errors * np.sqrt(variance)), jacobian, warnings


def _covariance(problem: Problem, jacobian: Floats) -> tuple[Floats, Floats, int]:
    """Return the standard errors at unit variance and the correlations, NaN where inseparable, and the rank."""
    factors = (
        factorise(jacobian) if problem.design is not None else factorise(jacobian, 10 * problem.model.slope_precision)
    )
    with np.errstate(all="ignore"):
        errors = np.where(factors.inseparable, np.nan, lengths(factors.transform))
        unit = factors.transform / errors[:, None]
    correlation = np.where(np.isnan(errors[:, None] + errors), np.nan, np.clip(unit @ unit.T, -1, 1))
    correlation.flags.writeable = False
    return errors, correlation, factors.rank


def _directions(jacobian: Floats, names: tuple[str, ...]) -> tuple[Direction, ...]:
    sizes = lengths(jacobian.T)
    padded = np.vstack([jacobian / np.where(sizes > 0, sizes, 1), np.zeros((len(names), len(names)))])
    _, values, vectors = np.linalg.svd(padded, full_matrices=False)
    directions = []
    for value, vector in zip(values[::-1], vectors[::-1], strict=True):
        sign = np.sign(vector[np.argmax(np.abs(vector) > 0.5 * np.abs(vector).max())])
        directions.append(Direction(float(value**2), dict(zip(names, (sign * vector + 0.0).tolist(), strict=True))))
    return tuple(directions)


def _read_only(profile: Profile) -> Profile:
    values, excess = profile.values.copy(), profile.excess.copy()
    values.flags.writeable = excess.flags.writeable = False
    return replace(profile, values=values, excess=excess)


def _open_warning(name: str, profile: Profile) -> str:
    sides = " or ".join(side for side, is_open in zip(("lower", "upper"), profile.open_ends, strict=True) if is_open)
    return f"The interval of '{name}' is open-ended: these data set no {sides} limit to it."
