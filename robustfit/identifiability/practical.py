"""Identifiability in practice: what given data say about each parameter, and about which directions they are silent."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from intervals._support import Floats, FrozenDict, out_of_time, read_only
from robustfit.identifiability.results import Direction, Practice, Profile
from robustfit.inference.jacobian import jacobian_at
from robustfit.inference.profiles import Valley, parabolas, profile_all
from robustfit.problem import Problem
from robustfit.solvers.quadratic import lengths

# A profile that dips this far below the fit, in units of the variance, has found a better one.
_BETTER = -1e-2
_MOST_FITS = 3


class LeastSquares(NamedTuple):
    """A least-squares fit, in the free parameters."""

    params: Floats
    rss: float
    noise: float
    quantile: float
    """Student's, or the normal one where the noise is known, for the wanted level."""
    errors: Floats
    correlation: Floats


def analyse_practice(problem: Problem, fit_from: Callable[[Floats], LeastSquares], level: float) -> Practice:
    """Profile every parameter around the fit from the problem's start, or around a better one if that turns up."""
    start, warnings = problem.parameters.start, []
    for _ in range(_MOST_FITS):
        fit = fit_from(start)
        # Below this noise, a refit could not tell a worse fit from its own rounding errors.
        floor = float(1e3 * problem.model.precision * np.abs(problem.weighted_response).max()) or 1e-150
        valley = Valley(problem, fit.params, fit.rss, max(fit.noise, floor) ** 2, fit.quantile**2, fit.errors)
        if problem.design is not None and not problem.parameters.bounded:
            profiles = parabolas(valley)
            break
        profiles, lowest = profile_all(valley)
        if lowest.excess > _BETTER:
            break
        if out_of_time():
            warnings.append("A profile found a better fit as the time ran out, so the intervals are too wide.")
            break
        start = lowest.params
    else:
        warnings.append("The profiles kept finding better fits, so the intervals are too wide. Give a better start.")
    if any(any(profile.unfinished_ends) for profile in profiles):
        warnings.append(
            "The time ran out before the profiles were finished, so intervals reach to the bounds, and the fit may not "
            "be the best. Raise max_seconds."
        )
    if fit.noise < floor:
        warnings.append(
            "The model fits exactly, so the data show no noise and the intervals reflect only rounding. "
            "For planned measurements, give their sigma with absolute_sigma."
        )
    named = dict(zip(problem.model.names, map(_read_only, profiles), strict=True))
    return Practice(
        level=level,
        n=problem.n,
        rss=fit.rss,
        variance=valley.variance,
        threshold=valley.threshold,
        profiles=FrozenDict(named),
        correlation=read_only(fit.correlation),
        directions=_directions(jacobian_at(problem, fit.params), problem.model.names),
        warnings=(*warnings, *(_open_warning(name, one) for name, one in named.items() if any(one.open_ends))),
    )


def _directions(jacobian: Floats, names: tuple[str, ...]) -> tuple[Direction, ...]:
    sizes = lengths(jacobian.T)
    padded = np.vstack([jacobian / np.where(sizes > 0, sizes, 1), np.zeros((len(names), len(names)))])
    _, values, vectors = np.linalg.svd(padded, full_matrices=False)
    directions = []
    for value, vector in zip(values[::-1], vectors[::-1], strict=True):
        sign = np.sign(vector[np.argmax(np.abs(vector) > 0.5 * np.abs(vector).max())])
        directions.append(
            Direction(float(value**2), FrozenDict(zip(names, (sign * vector + 0.0).tolist(), strict=True)))
        )
    return tuple(directions)


def _read_only(profile: Profile) -> Profile:
    return replace(profile, values=read_only(profile.values), excess=read_only(profile.excess))


def _open_warning(name: str, profile: Profile) -> str:
    sides = " or ".join(side for side, is_open in zip(("lower", "upper"), profile.open_ends, strict=True) if is_open)
    return f"The interval of '{name}' is open-ended: these data set no {sides} limit to it."
