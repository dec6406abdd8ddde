"""Least squares on many groups of rows at once, from starts that the groups share.

A search for a start costs a thousand times more than a descent, and groups usually resemble each other. So each group
descends from the best of a few given starts, and its minimum is trusted only if nothing about it suggests a better one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from intervals._support import Bools, Floats, Ints, out_of_time, read_only
from robustfit.costs import Squares
from robustfit.estimators.results import Estimate, FitStatus
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.nonlinear import least_squares
from robustfit.solvers.quadratic import Quadratic, lengths
from robustfit.solvers.solution import Settings

# A batch of this many cells stays in the cache.
_CELLS = 80_000
# Neighbouring residuals that correlate by more standard errors than this show a misfit.
_TREND = 3.7
# A group that fits this many times worse than the typical one, both in absolute terms and for its size, is suspect.
_WORSE = 10.0
_MAX_INFLATION = 1e5
_ROUNDINGS = 8
_SQUARES = Squares()
# This tolerance leaves each parameter within about a millionth of its standard error.
_SETTINGS = Settings(max_iterations=40, tolerance=1e-7)


@dataclass(frozen=True, eq=False)
class Minima:
    """The minima of some of the groups, padded to one length."""

    groups: Ints
    places: Ints
    """Shape (k, m): positions among the problem's rows, of which each group's first `counts` are its own."""
    counts: Ints
    params: Floats
    residuals: Floats
    """Weighted. They are all 0 in a group that fits to within rounding."""
    unit_errors: Floats
    """The standard errors for a noise of 1."""
    iterations: Ints
    variance: Floats
    unexplained: Floats
    """The sum of squares over that of the response about its mean."""
    sound: Bools
    """Whether the descent converged, inside the bounds, to a regular minimum whose residuals show no trend."""

    @cached_property
    def scales(self) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray(lengths(self.residuals) / np.sqrt(self.counts - self.params.shape[1]))

    def estimate(self, member: int) -> Estimate:
        """Return one group's minimum as least squares on that group alone would."""
        n, scale, steps = self.counts.item(member), self.scales.item(member), self.iterations.item(member)
        status = FitStatus.CONVERGED if scale else FitStatus.EXACT_FIT
        return Estimate(self.params[member], self.residuals[member, :n], scale, _ones(n), _SQUARES, status, steps)


@lru_cache(maxsize=64)
def _ones(n: int) -> Floats:
    return read_only(np.ones(n))


def fit_many(problem: Problem, groups: Sequence[Ints], starts: Floats) -> Iterator[tuple[Minima, Bools]]:
    """Fit each group of rows, and yield the minima in batches, with those that can be trusted marked.

    Groups that the deadline leaves no time for are in no batch.
    """
    with np.errstate(all="ignore"):
        found = []
        for padded in _batches(groups):
            found.append(_descend(problem, *padded, starts))
            if out_of_time():
                break
        sound = [(minima.variance[minima.sound], minima.unexplained[minima.sound]) for minima in found]
        variances, shares = (np.concatenate(parts) for parts in zip(*sound, strict=True))
    for minima in found:
        yield minima, minima.sound & (is_typical(minima.variance, variances) | is_typical(minima.unexplained, shares))


def is_typical(misfits: Floats, sound: Floats) -> Bools:
    """The lower quartile stays typical of true minima even when most descents went astray."""
    return np.asarray(misfits <= _WORSE * (np.quantile(sound, 0.25) if len(sound) else 0.0))


def has_regular_jacobian(params: Floats, jacobian: Floats) -> Bools:
    """Whether every parameter has an effect of its own at each point."""
    local = Quadratic.of(params, np.zeros(jacobian.shape[:2]), jacobian, (-np.inf, np.inf))  # type: ignore[arg-type]
    return np.asarray((_inflation(local)[0] < _MAX_INFLATION).all(axis=1))


def _batches(groups: Sequence[Ints]) -> Iterator[tuple[Ints, Ints, Ints]]:
    """Yield groups of similar lengths with their padded rows and their counts."""
    counts = np.fromiter(map(len, groups), np.int64, len(groups))
    rows, firsts = np.concatenate(groups), np.cumsum(counts) - counts
    classes = np.floor(3 * np.log2(counts))
    for members in (np.flatnonzero(classes == one) for one in np.unique(classes)):
        width = counts[members].max()
        for part in np.array_split(members, min(len(members), 1 + len(members) * width // _CELLS)):
            yield part, rows[firsts[part, None] + np.minimum(np.arange(width), counts[part, None] - 1)], counts[part]


def _descend(problem: Problem, groups: Ints, places: Ints, counts: Ints, starts: Floats) -> Minima:
    own = np.arange(places.shape[1]) < counts[:, None]
    weights = None if own.all() else own.astype(np.float64)
    batch = Batch.of(problem, weights, places)
    tried = np.array([batch.with_linear_solved(np.tile(start, (len(groups), 1))) for start in starts])
    best = np.argmin([batch.rss(points) for points in tried], axis=0) if len(starts) > 1 else 0
    solution = least_squares(problem, tried[best, np.arange(len(groups))], _SETTINGS, weights=weights, subset=places)

    params = solution.params
    residuals, jacobian = batch.linearise(params)
    inflation, sizes = _inflation(Quadratic.of(params, residuals, jacobian, batch.bounds))
    response = problem.weighted_response[places] * own / batch.unit
    rounding = problem.model.precision * (np.abs(response) + np.einsum("kmp,kp->km", np.abs(jacobian), np.abs(params)))
    residuals = np.where((np.abs(residuals) <= _ROUNDINGS * rounding).all(axis=1)[:, None], 0.0, residuals)
    rss = np.einsum("km,km->k", residuals, residuals)
    centred = (response - response.sum(axis=1, keepdims=True) / counts[:, None]) * own
    unexplained = rss / np.einsum("km,km->k", centred, centred)

    inside = problem.parameters.interior(params).all(axis=1)
    sound = solution.converged & inside & (inflation < _MAX_INFLATION).all(axis=1) & (counts > problem.p)
    variance = rss / (counts - problem.p)
    if problem.design is None:
        sound &= (unexplained < 0.5) & ~shows_trend(problem, places, own, residuals)
    else:  # a linear model has one minimum, however badly it fits
        variance, unexplained = np.zeros_like(rss), np.zeros_like(rss)
    errors = inflation / sizes / batch.unit
    return Minima(
        groups,
        places,
        counts,
        params,
        residuals * batch.unit,
        errors,
        solution.iterations,
        variance,
        unexplained,
        sound,
    )


def _inflation(local: Quadratic) -> tuple[Floats, Floats]:
    """Return by how much the other parameters inflate each one's error, and the lengths of the Jacobian's columns."""
    regular = (np.abs(np.einsum("kjj->kj", local.triangle)) > 1 / _MAX_INFLATION).all(axis=1)
    inverse = np.linalg.inv(np.where(regular[:, None, None], local.triangle, np.eye(local.params.shape[1])))
    return np.where(regular[:, None], np.linalg.norm(inverse, axis=2), np.inf), local.lengths


def shows_trend(problem: Problem, places: Ints, own: Bools, residuals: Floats) -> Bools:
    limit = _TREND * np.einsum("km,km->k", residuals, residuals) / np.sqrt(own.sum(axis=1))
    trend = np.zeros(len(places), dtype=bool)
    for column in problem.model.predictors.values():
        order = np.argsort(np.where(own, column[places], np.inf), axis=1, kind="stable")
        ordered = np.take_along_axis(residuals, order, axis=1)
        trend |= np.einsum("km,km->k", ordered[:, 1:], ordered[:, :-1]) > limit
    return trend
