"""Find starting points for a model with parameters by group.

A search costs a thousand times more than a descent, so only a few pilot groups get one, with every parameter their own.
Each offers values for the shared parameters, which are tried on a sample of the groups. At the best of these, every
group then searches for its own parameters, and those that still fit badly become pilots in their turn.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from intervals._support import Floats, InputError, Ints, listing
from robustfit.models.grouped import GroupedModel
from robustfit.problem import Parameters, Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.block_descent import descend_blocks
from robustfit.solvers.judgement import likeliest_twin, tidy_signs
from robustfit.solvers.quadratic import lengths
from robustfit.solvers.regrouping import Measure, group_costs, labelled_alike, regroup, squares, trimmed_squares
from robustfit.solvers.solution import Settings

_PILOT_STARTS, _TWINS = 12, 3
_PILOTS, _LATE_PILOTS, _SAMPLE = 4, 8, 24
#: A group whose cost is this many times the typical one may be in the wrong valley.
_WORSE = 12.0
#: In a joint step, a resistant search drops the rows beyond so many times the largest that it keeps.
_REACH = 3.0
_JOINT, _JOINT_STEPS = Settings(max_iterations=5, tolerance=1e-4), 4

Search = Callable[..., Floats]
"""`candidate_starts`, for a model without groups."""


def group_starts(problem: Problem, rng: np.random.Generator, keep: int | None, search: Search) -> Floats:
    """Return a few points, the best first. With `keep`, outliers cannot mislead them."""
    return _GroupSearch(problem.uncorrelated(), rng, keep is not None, search).run()


@dataclass(frozen=True, eq=False)
class _GroupSearch:
    problem: Problem
    rng: np.random.Generator
    resistant: bool
    search: Search

    @property
    def model(self) -> GroupedModel:
        assert isinstance(self.problem.model, GroupedModel)
        return self.problem.model

    @property
    def measure(self) -> Measure:
        return trimmed_squares(len(self.model.partitions[0].kinds)) if self.resistant else squares

    def run(self) -> Floats:
        problem, partition = self.problem, self.model.partitions[0]
        offers = self._offers()
        problem.residuals(offers)  # so that there is a fair point, should the time run out
        sample, kept = self._sample()
        points = offers.copy()
        shared = ~np.isin(self.model.kinds, partition.kinds)
        tried = np.arange(len(offers) if shared.any() else 1)
        for place in tried:
            points[place, kept] = sample._fitted(offers[np.append(place, np.arange(len(offers)))][:, kept])
        scores = np.array([sample._score(point[kept]) for point in points[tried]])
        # Of twins, the first is the user's or the customary one.
        first = int(np.argmax(scores <= scores.min() * (1 + 1e-3)))
        others = [place for place in np.argsort(scores, kind="stable") if place != first and sample is self]
        best = points[first] if sample is self else self._fitted(np.vstack([points[first], offers]))
        best = self._mended(best, offers)
        best = labelled_alike(problem, best, self._weights(best), offers[first])
        self._require_defined(best)
        return np.vstack([best, points[[place for place in others if np.isfinite(scores[place])][:2]]])

    def _offers(self) -> Floats:
        """Return points in which all groups are alike, but for the user's own start."""
        problem, partition = self.problem, self.model.partitions[0]
        order = self.rng.permutation(len(partition.counts))
        ample = order[np.argsort(partition.counts[order] < np.median(partition.counts), kind="stable")]
        chosen = [group for group in ample[:_PILOTS] if partition.counts[group] > len(self.model.base.names)]
        pilots = [self._pilot(rows, _TWINS) for rows in (*map(partition.rows, chosen), np.arange(problem.n))]
        found = [seeds[0] for seeds in pilots if seeds]
        found += [np.median(found, axis=0)] if len(found) > 2 else []
        found += [seed for seeds in pilots for seed in seeds[1:]][:_TWINS]
        points = np.reshape(found, (-1, len(self.model.base.names)))[:, self.model.kinds]
        if not len(points):
            points = np.ones((1, problem.p))
        if (started := problem.parameters.started).any():
            points = np.vstack([np.where(started, problem.parameters.start, points[0]), points])
        return problem.parameters.clip(points)

    def _pilot(self, rows: Ints, most: int = 1) -> list[Floats]:
        """Return the base's parameters that fit some rows best, if any do."""
        model, given, count = self.model, self.problem.parameters, len(self.model.base.names)
        held = model.placement.held
        used = [np.unique(index if len(index) == 1 else index[rows]) for index in model.index]
        lower, upper, start = (np.append(part, held) for part in (given.lower, given.upper, given.start))
        ends = np.array([(lower[own].min(), upper[own].max(), start[own[0]]) for own in used]).T
        pilot = Problem(model.pooled(rows), Parameters(model.base.names, {}, *ends), self.problem.noise.on(rows))
        keep = min((len(rows) + count + 1) // 2, len(rows)) if self.resistant else None
        with contextlib.suppress(InputError):
            found = self.search(pilot, self.rng, _PILOT_STARTS, keep=keep)[int(pilot.parameters.started.all()) :]
            if keep is None and len(found):
                found = np.vstack([likeliest_twin(Batch.of(pilot), found[:1]), found])
            return _rivals(pilot, found, keep)[:most]
        return []

    def _sample(self) -> tuple["_GroupSearch", Ints]:
        """Return the search on some of the groups, and the parameters that it has."""
        problem, model, partition = self.problem, self.model, self.model.partitions[0]
        if len(partition.counts) <= 2 * _SAMPLE:
            return self, np.arange(problem.p)
        rows = np.flatnonzero(np.isin(partition.group, self.rng.choice(len(partition.counts), _SAMPLE, replace=False)))
        used = np.unique(np.concatenate([index if len(index) == 1 else index[rows] for index in model.index]))
        kept, given = used[used < problem.p], problem.parameters
        view = model.viewed(model.placement.keeping(kept, np.zeros(problem.p)), rows)
        if not view.partitions:
            return self, np.arange(problem.p)
        parameters = Parameters(view.names, {}, given.lower[kept], given.upper[kept], given.start[kept])
        return _GroupSearch(
            Problem(view, parameters, problem.noise.on(rows)), self.rng, self.resistant, self.search
        ), kept

    def _fitted(self, points: Floats) -> Floats:
        point = self._joint(regroup(self.problem, points, self.measure, self.rng, afresh=True))
        if len(self.model.partitions) > 1:
            point = self._joint(regroup(self.problem, point[None], self.measure, self.rng, afresh=True))
        return point

    def _joint(self, point: Floats) -> Floats:
        for _ in range(_JOINT_STEPS if self.resistant else 2):
            moved = descend_blocks(Batch.of(self.problem, self._weights(point)), point[None], _JOINT).params[0]
            point = moved if np.isfinite(self._sizes(moved)).all() else point
        return point

    def _sizes(self, point: Floats) -> Floats:
        return np.nan_to_num(np.abs(self.problem.residuals(point[None])[0]), nan=np.inf, posinf=np.inf)

    def _counted(self, point: Floats) -> Floats:
        n, sizes = self.problem.n, self._sizes(point)
        return np.sort(sizes)[: (n + self.problem.p + 1) // 2] if self.resistant else sizes

    def _weights(self, point: Floats) -> Floats:
        sizes = self._sizes(point)
        return np.asarray(np.isfinite(sizes) & (sizes <= _REACH * self._counted(point).max()), dtype=float)

    def _score(self, point: Floats) -> float:
        return float(lengths(self._counted(point)[None])[0]) if np.isfinite(self._sizes(point)).all() else np.inf

    def _mended(self, point: Floats, offers: Floats) -> Floats:
        """Give the groups that fit worst a search of their own, and let all groups try what that finds."""
        model, partition = self.model, self.model.partitions[0]
        if set(partition.kinds) <= set(model.base.separable):
            return point
        costs = group_costs(self.problem, partition, point, self.measure)
        worst = np.argsort(-costs, kind="stable")[:_LATE_PILOTS]
        worst = worst[costs[worst] > _WORSE * np.quantile(costs, 0.4, method="lower")]
        found = [seed[model.kinds] for group in worst for seed in self._pilot(partition.rows(group))]
        return self._fitted(self.problem.parameters.clip([point, *found, *offers[:1]])) if len(worst) else point

    def _require_defined(self, point: Floats) -> None:
        partition = self.model.partitions[0]
        if len(groups := np.unique(partition.group[np.isinf(self._sizes(point))])):
            labels = listing([f"'{partition.factor.labels[group]}'" for group in groups])
            raise InputError(
                f"At every start that was tried, the model is undefined where '{partition.factor.column}' is {labels}. "
                "Check the arguments of log, sqrt and powers, and divisions by zero; or give a start or bounds."
            )


def _rivals(pilot: Problem, points: Floats, keep: int | None) -> list[Floats]:
    """Return the best point, and unlike ones that do about as well: one group's twins may be no twins of them all."""
    scores, found = lengths(np.sort(np.abs(pilot.residuals(points)), axis=1)[:, :keep]), list[Floats]()
    for point in points[scores <= 1.5 * scores[:1]]:
        if not any(np.allclose(np.abs(point), np.abs(other), rtol=0.5, atol=0) for other in found):
            found.append(point * tidy_signs(pilot, point))
    return found
