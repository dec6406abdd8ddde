"""The estimators on many groups of one length, from given starts, and whether each result can stand for the lone fit.

Each follows its namesake in `estimators/` as far as an ordinary curve takes it. Callers silence floating-point
warnings.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.costs import Cost, LossCost, LossSum, Method, SScale
from robustfit.costs.scales import NORMAL_MEDIAN, length, median_size
from robustfit.estimators.high_breakdown import is_compromise
from robustfit.estimators.results import Estimate, FitStatus, Options
from robustfit.groups.minima import has_regular_jacobian, is_typical, shows_trend
from robustfit.groups.reweighting import MOST_STEPS, Reached, Reweighting, descend_squares
from robustfit.groups.scale_search import ScaleSearch
from robustfit.problem import Problem

BATCHED_METHODS = frozenset({Method.LS, Method.MM, Method.S, Method.HUBER, Method.TUKEY, Method.ARCTAN})

_TOLERANCE = 1e-11
#: Two descents have reached one curve if their residuals differ by this share of a divisor.
_SAME_CURVE = 1e-6
#: A curve that leaves more of the kept rows' variation is too flat to have one clear minimum.
_MOST_UNEXPLAINED = 0.2
#: A scale under this share of the response may be that of an exact fit.
_NEARLY_EXACT = 1e-7
#: So many rejected neighbours may be a feature that the starts have missed.
_RUN = 3


class Judged(NamedTuple):
    estimates: list[Estimate | None]
    """None where only the lone fit can tell."""
    usual: Bools
    """False where the result looks as if a better start might change it."""


@dataclass(frozen=True, eq=False)
class LocalFits:
    problem: Problem
    places: Ints
    """Shape (groups, n): each group's rows."""
    cost: Cost
    seed: int

    def from_starts(self, seeds: Floats) -> Judged:
        """Fit each group from its seeds, of shape (groups, some, p). Its least-squares fit lies below the first."""
        problem, cost, starts = self.problem, self.cost, seeds[:, 0]
        plain = descend_squares(problem, self.places, starts, 25, 1e-4).points
        if not isinstance(cost, LossCost):
            found = descend_squares(problem, self.places, plain, MOST_STEPS, _TOLERANCE)
            return self._judged(found, length(found.residuals) / np.sqrt(self.places.shape[1] - problem.p))
        if cost.method not in (Method.MM, Method.S):
            found = self._from_least_squares(cost, plain, seeds[:, -1])
            return self._judged(found, found.divisors / cost.kappa)
        criterion = cost if isinstance(cost, SScale) else SScale.of(self.places.shape[1], problem.p)
        search = ScaleSearch(problem, self.places, criterion, np.random.default_rng(self.seed))
        initial = search.run(np.concatenate([plain[:, None], seeds], axis=1))
        scales = initial.divisors / criterion.kappa
        if cost is criterion:
            return self._judged(initial, scales)
        held = scales if cost.scale is None else np.full(len(scales), cost.scale)
        found = self._from_both_starts(cost, initial.points, plain, held)
        found.converged[:] &= initial.converged & self._is_noisy(scales)
        estimates, usual = self._judged(found, held)
        firsts = _estimates(criterion, initial, scales)
        return Judged(
            [one and replace(one, initial=first) for one, first in zip(estimates, firsts, strict=True)], usual
        )

    def descend(self, points: Floats, scales: Floats | None) -> Reached:
        """Minimise the cost locally at these scales, or else at the median's."""
        cost = self.cost
        if not isinstance(cost, LossCost):
            return descend_squares(self.problem, self.places, points, MOST_STEPS, _TOLERANCE)

        def by_median(residuals: Floats, _: Floats) -> Floats:
            return cost.kappa * median_size(residuals) / NORMAL_MEDIAN

        reweighting = Reweighting(
            self.problem, cost.loss, by_median if scales is None else None, bold=scales is not None
        )
        divisors = np.ones(len(points)) if scales is None else cost.kappa * scales
        return reweighting.descend(self.places, points, divisors, MOST_STEPS, _TOLERANCE)

    def _descend_both(self, one: Floats, other: Floats, scales: Floats | None) -> tuple[Reached, Reached]:
        twice, members = replace(self, places=np.tile(self.places, (2, 1))), np.arange(len(one))
        found = twice.descend(np.vstack([one, other]), None if scales is None else np.tile(scales, 2))
        return found.take(members), found.take(members + len(one))

    def _from_both_starts(self, cost: LossCost, initial: Floats, plain: Floats, scales: Floats) -> Reached:
        """Where both reach one curve, the second is labelled as the starts are."""
        first, second = self._descend_both(initial, plain, scales)
        ours, theirs = (cost.loss.values(one.residuals / one.divisors[:, None]).sum(axis=1) for one in (first, second))
        same = _same_curves(first, second) & second.converged
        for member in np.flatnonzero(lower := (theirs < ours) & ~same):
            best, other = (one.residuals[member] / scales[member] for one in (first, second))
            second.converged[member] &= not is_compromise(best, other, self.problem.p)
        first.put(chosen := np.flatnonzero(same | lower), second.take(chosen))
        return first

    def _from_least_squares(self, cost: LossCost, plain: Floats, starts: Floats) -> Reached:
        """Least squares must have kept to the valley in which a descent from the start ends too."""
        scales = None if cost.scale is None else np.full(len(plain), cost.scale)
        found, other = self._descend_both(plain, starts, scales)
        found.converged[:] &= _same_curves(found, other)
        return found

    def _is_noisy(self, scales: Floats) -> Bools:
        return scales > _NEARLY_EXACT * np.median(np.abs(self.problem.weighted_response[self.places]), axis=1)

    def _judged(self, found: Reached, scales: Floats) -> Judged:
        problem, places, residuals = self.problem, self.places, found.residuals
        weights = _weights(self.cost, found)
        roots = np.sqrt(weights)
        jacobian = problem.linearise(found.points, places)[1] * roots[..., None]
        # The variation is that about the best constant.
        units, response = (
            values[places] * roots for values in (problem.noise.weigh(np.ones(problem.n)), problem.target)
        )
        units /= length(units)[:, None]
        left = length(residuals * roots)
        unexplained = (left / length(response - units * np.vecdot(units, response)[:, None])) ** 2
        sound = found.converged & problem.parameters.interior(found.points).all(axis=1) & self._is_noisy(scales)
        sound &= (unexplained < _MOST_UNEXPLAINED) & self._is_noisy(median_size(residuals))
        sound &= np.isfinite(residuals).all(axis=1) & (np.count_nonzero(weights, axis=1) > problem.p)
        usual = is_typical(left**2, left[sound] ** 2) | is_typical(unexplained, unexplained[sound])
        usual &= has_regular_jacobian(found.points, jacobian)
        usual &= ~shows_trend(problem, places, np.ones(places.shape, dtype=bool), residuals * roots)
        usual &= ~self._rejects_a_run(np.abs(residuals) > Options.cutoff * scales[:, None])
        estimates = _estimates(self.cost, found._replace(points=problem.canonical(found.points)), scales)
        return Judged(
            [one if is_sound else None for one, is_sound in zip(estimates, sound, strict=True)], usual & sound
        )

    def _rejects_a_run(self, rejected: Bools) -> Bools:
        found = np.zeros(len(rejected), dtype=bool)
        for column in self.problem.model.predictors.values():
            ordered = np.take_along_axis(rejected, np.argsort(column[self.places], axis=1, kind="stable"), axis=1)
            found |= np.lib.stride_tricks.sliding_window_view(ordered, _RUN, axis=1).sum(axis=2).max(axis=1) == _RUN
        return found


def _same_curves(one: Reached, other: Reached) -> Bools:
    return np.asarray(np.abs(one.residuals - other.residuals).max(axis=1) < _SAME_CURVE * one.divisors)


def _weights(cost: Cost, found: Reached) -> Floats:
    if not isinstance(cost, LossCost):
        return np.ones(found.residuals.shape)
    return cost.loss.weight(found.residuals / found.divisors[:, None])


def _estimates(cost: Cost, found: Reached, scales: Floats) -> list[Estimate]:
    weights = _weights(cost, found)
    tuned = (replace(cost, scale=scale) if isinstance(cost, LossSum | SScale) else cost for scale in scales.tolist())
    parts = zip(found.points, found.residuals, scales.tolist(), weights, tuned, found.iterations.tolist(), strict=True)
    return [Estimate(*own, FitStatus.CONVERGED, steps) for *own, steps in parts]  # type: ignore[call-arg, arg-type]
