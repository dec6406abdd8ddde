"""The S-estimates of many groups of one length, by the search of `estimators/subsets.py` on all of them at once.

On few rows the S-scale has many minima. So the search goes in rounds, and a group leaves once enough of its starts have
ended at its lowest one. Callers silence floating-point warnings.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intervals._support import Floats, Ints
from robustfit.costs import SScale
from robustfit.costs.scales import m_scale
from robustfit.estimators.systems import random_subsets
from robustfit.groups.reweighting import MOST_STEPS, Reached, Reweighting, descend_squares
from robustfit.problem import Problem

_ROUNDS, _SUBSETS, _ELEMENTAL_STEPS = 4, 100, 7
#: So many of a group's starts take so many steps, in turn.
_STAGES = ((40, 3), (12, 10))
_FINALISTS, _LAST_STEPS = 3, 40
#: A minimum is confirmed by so many starts that end within this share of its scale.
_CONFIRMING, _SAME = 8, 1e-3
_ROUGH, _FINE = 1e-4, 1e-10


@dataclass(frozen=True, eq=False)
class ScaleSearch:
    problem: Problem
    places: Ints
    """Shape (groups, n): each group's rows."""
    cost: SScale
    rng: np.random.Generator

    def run(self, seeds: Floats) -> Reached:
        """Return each group's lowest minimum. Seeds have shape (groups, some, p)."""
        count, _, p = seeds.shape
        waiting, hits = np.arange(count), np.zeros(count, dtype=np.int64)
        best = self._descended(waiting, seeds, _STAGES[-1][1], _ROUGH)
        best = best.take(_lowest(best.divisors.reshape(count, -1), 1))
        for _ in range(_ROUNDS):
            origins = np.concatenate([seeds[waiting], best.points[waiting, None]], axis=1)
            points = self._elemental(waiting, origins)
            values = self._values(waiting, points)
            for keep, steps in _STAGES:
                points = points.reshape(-1, p)[_lowest(values, keep)].reshape(len(waiting), -1, p)
                found = self._descended(waiting, points, steps, _ROUGH)
                points, values = found.points, found.divisors.reshape(len(waiting), -1)
            finalists = points[_lowest(_distinct(values), _FINALISTS)].reshape(len(waiting), -1, p)
            finalists = np.concatenate([best.points[waiting, None], finalists], axis=1)
            found = self._descended(waiting, finalists, _LAST_STEPS, _ROUGH / 100)
            found = found.take(_lowest(found.divisors.reshape(len(waiting), -1), 1))
            hits[waiting] *= found.divisors > best.divisors[waiting] * (1 - _SAME)
            hits[waiting] += np.sum(values < found.divisors[:, None] * (1 + _SAME), axis=1)
            best.put(waiting, found)
            if not len(waiting := waiting[hits[waiting] < _CONFIRMING]):
                break
        return self._descended(np.arange(count), best.points[:, None], MOST_STEPS, _FINE)

    @cached_property
    def _reweighting(self) -> Reweighting:
        return Reweighting(self.problem, self.cost.loss, self._rescaled)

    def _rescaled(self, residuals: Floats, divisors: Floats) -> Floats:
        """One step of Newton's method for the M-scale keeps up with a descent."""
        sums, slopes = self.cost.loss.sums(np.abs(residuals) / divisors[:, None])
        return np.asarray(divisors / np.sqrt(np.clip(1 + 2 * (self.cost.total - sums) / slopes, 1 / 4, 4)))

    def _rows(self, groups: Ints, each: int) -> Ints:
        return np.repeat(self.places[groups], each, axis=0)

    def _scales(self, residuals: Floats, tolerance: float) -> Floats:
        residuals[np.isnan(residuals)] = np.inf
        return m_scale(residuals, self.cost.loss, self.cost.total, tolerance)

    def _values(self, groups: Ints, points: Floats) -> Floats:
        """Return the rough divisors at (groups, some, p) points."""
        residuals = self.problem.residuals(points.reshape(-1, points.shape[2]), self._rows(groups, points.shape[1]))
        return self._scales(residuals, 0.1).reshape(len(groups), -1)

    def _descended(self, groups: Ints, points: Floats, steps: int, tolerance: float) -> Reached:
        rows, divisors = self._rows(groups, points.shape[1]), self._values(groups, points).ravel()
        found = self._reweighting.descend(rows, points.reshape(len(rows), -1), divisors, steps, tolerance)
        return found._replace(divisors=self._scales(found.residuals, tolerance**1.5))

    def _elemental(self, groups: Ints, origins: Floats) -> Floats:
        """Fit random subsets of each group's rows, from its origins in turn. All groups take the same subsets."""
        p, n = origins.shape[2], self.places.shape[1]
        rows = self.places[groups][:, random_subsets(self.rng, n, p + 1, _SUBSETS)].reshape(-1, p + 1)
        points = origins[:, np.arange(_SUBSETS) % origins.shape[1]].reshape(-1, p)
        return descend_squares(self.problem, rows, points, _ELEMENTAL_STEPS).points.reshape(len(groups), -1, p)


def _lowest(values: Floats, keep: int) -> Ints:
    """Return the flat positions of the lowest few values in each row. Of values that agree, the first leads."""
    order = np.argsort(np.log(values).round(7), axis=1, kind="stable")[:, :keep]
    return np.ravel(order + values.shape[1] * np.arange(len(values))[:, None])


def _distinct(values: Floats) -> Floats:
    """Return the values, but infinity for those that lie just above another in their row."""
    repeats = (values[:, :, None] > values[:, None, :]) & (values[:, :, None] < values[:, None, :] * (1 + _SAME))
    return np.where(repeats.any(axis=2), np.inf, values)
