"""Levenberg-Marquardt for a model with very many groups.

With one damping for all, the most awkward group would set the pace of a thousand others. So each group has its own, and
so have the shared parameters. A group whose step did not do as promised tries a ladder of dampings on its own, at the
new shared values, and keeps the best.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from intervals._support import Floats, Ints
from robustfit.models.base import Subset, take
from robustfit.models.grouped import GroupedModel
from robustfit.problem import Problem
from robustfit.solvers.arrow import Arrow, ArrowFactors
from robustfit.solvers.batch import Batch
from robustfit.solvers.members import Apart, own_values, with_own_values
from robustfit.solvers.quadratic import Spectrum
from robustfit.solvers.solution import Iterate, Settings, Solution, Stop

_LIMIT = 200
_LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e12
_LADDER = 10.0 ** np.arange(-8, 4, 2)
#: A group with no minimum, such as a flat dose response, drifts until a step gains less than so many variances.
_DRIFT = 1e-4
#: The descent ends after so many steps that gain under this share.
_IDLE_STEPS, _NO_GAIN = 4, 1e-10


def in_blocks(problem: Problem) -> GroupedModel | None:
    """Return the model if its Jacobian is to be held as an `Arrow`. Correlated errors mix the groups."""
    model = problem.model
    return model if isinstance(model, GroupedModel) and model.is_large and not problem.noise.correlated else None


def linearise_blocks(problem: Problem, point: Floats, subset: Subset = None) -> tuple[Floats, Arrow]:
    """Return the weighted residuals and Jacobian at one point, with zeros where a derivative does not exist."""
    model = problem.model
    assert isinstance(model, GroupedModel)
    with np.errstate(all="ignore"):
        predictions, slopes = model.slopes(point[None], subset)
        slopes = problem.noise.weigh_columns(slopes[0], subset)
        residuals = problem.residuals_of(point[None], predictions, subset)[0]
    return residuals, Arrow.of(model, np.where(np.isfinite(slopes), slopes, 0.0), subset)


def descend_blocks(batch: Batch, starts: Floats, settings: Settings) -> Solution:
    """As `descend`."""
    runs = [_BlockRun(batch[np.array([member])], start) for member, start in enumerate(starts)]
    stops = np.array([run.run(settings) for run in runs], dtype=np.int64)
    params, rss = np.reshape([run.point for run in runs], starts.shape), np.array([run.rss for run in runs])
    history = tuple(_side_by_side([run.history for run in runs])) if settings.history else ()
    return Solution(params, rss, stops, np.array([len(run.history) - 1 for run in runs]), history)


def _side_by_side(histories: list[list[Iterate]]) -> Iterator[Iterate]:
    for step in range(max(map(len, histories))):
        own = [history[min(step, len(history) - 1)] for history in histories]
        yield Iterate(np.vstack([one.params for one in own]), np.concatenate([one.rss for one in own]))


class _BlockRun:
    def __init__(self, batch: Batch, start: Floats) -> None:
        self.problem, self.batch, model = batch.problem, batch, batch.problem.model
        assert isinstance(model, GroupedModel)
        self.model, self.partition = model, model.partitions[0]
        self.subset: Ints | None = None if batch.subset is None else batch.subset.ravel()
        self.group = take(self.partition.group, self.subset)
        self.factors = np.ones(len(self.group)) if batch.factors is None else batch.factors.ravel()
        self.lower, self.upper = batch.lower.ravel(), batch.upper.ravel()
        self.point = np.clip(start, self.lower, self.upper)
        self.damping, self.shared_damping = np.zeros(len(self.partition.own)), 0.0
        self.rss, self.history = np.inf, list[Iterate]()

    def run(self, settings: Settings) -> Stop:
        residuals, jacobian = self._linearised()
        self._arrive(self.point, float(residuals @ residuals))
        if not np.isfinite(self.rss):
            self.rss = np.inf
            return Stop.UNDEFINED
        memory, idle, limit = jacobian.column_lengths, 0, settings.max_iterations or _LIMIT
        rounding = self.model.precision * np.abs(take(self.problem.weighted_response, self.subset)) * self.factors
        while self.shared_damping < _MOST_DAMPING:
            target = self._target(residuals, jacobian, memory)
            effect = jacobian @ (target - self.point)
            slack = self._sums(8 * rounding * (np.abs(residuals) + rounding))
            if effect @ effect <= max(settings.tolerance**2 * self.rss, rounding @ rounding / 64):
                return Stop.CONVERGED
            target, rss = self._tried(target, residuals, effect, slack)
            gain, promised = self.rss - rss + slack.sum(), float(effect @ (2 * residuals - effect))
            self.shared_damping = float(_adapted(self.shared_damping, bool(gain > max(promised, 0) / 4)))
            if not gain > 0:
                continue
            idle = idle + 1 if self.rss - rss <= _NO_GAIN * self.rss + slack.sum() else 0
            self._arrive(target, rss)
            if idle == _IDLE_STEPS:
                return Stop.CONVERGED
            if len(self.history) > limit:
                return Stop.ITERATIONS
            residuals, jacobian = self._linearised()
            memory = np.maximum(memory, jacobian.column_lengths)
        return Stop.STALLED

    def _arrive(self, point: Floats, rss: float) -> None:
        self.point, self.rss = point, rss
        self.history.append(Iterate(point[None], np.array([rss])))

    def _weighed(self, residuals: Floats) -> Floats:
        return np.where(self.factors > 0, np.where(np.isnan(residuals), np.inf, residuals) * self.factors, 0.0)

    def _linearised(self) -> tuple[Floats, Arrow]:
        residuals, jacobian = linearise_blocks(self.problem, self.point, self.subset)
        return self._weighed(residuals), jacobian.rows_times(self.factors)

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.group, values, len(self.damping)), dtype=float)

    def _squares(self, point: Floats) -> Floats:
        return self._sums(self._weighed(self.problem.residuals(point[None], self.subset)[0]) ** 2)

    def _target(self, residuals: Floats, jacobian: Arrow, memory: Floats) -> Floats:
        """Return the end of the damped step. Parameters that it takes past a bound stay there, and the rest adapt."""
        point, slope = self.point, jacobian.transposed_times(residuals)
        free = ~(((point <= self.lower) & (slope <= 0)) | ((point >= self.upper) & (slope >= 0)))
        damping = jacobian.joined(np.tile(self.damping, len(jacobian.own)), np.array(self.shared_damping))
        target = point
        for _ in range(len(jacobian.own) + 2):
            design, wanted = jacobian.columns_times(free.astype(float)), residuals - jacobian @ (target - point)
            if damping.any():
                design = design.over_diagonal(np.sqrt(damping) * memory)
                wanted = np.append(wanted, np.zeros(len(design) - len(wanted)))
            moved = target + ArrowFactors(design, self.batch.cutoff).solve(wanted) * free
            if not (outside := (moved < self.lower) | (moved > self.upper)).any():
                return moved
            target, free = np.where(outside, np.clip(moved, self.lower, self.upper), target), free & ~outside
        return np.clip(moved, self.lower, self.upper)

    def _tried(self, target: Floats, residuals: Floats, effect: Floats, slack: Floats) -> tuple[Floats, float]:
        squares = self._squares(target)
        sound = squares - self._sums((residuals - effect) ** 2) <= self._sums(effect**2) / 2 + slack
        self.damping = np.where(sound, _adapted(self.damping, True), self.damping)
        if not sound.all():
            target = self._apart(target, np.flatnonzero(~sound), squares)
        return target, float(squares.sum())

    def _apart(self, target: Floats, groups: Ints, squares: Floats) -> Floats:
        """Give some groups the best of their own steps, and update their dampings and their `squares`."""
        rows = np.arange(self.problem.n) if self.subset is None else self.subset
        weights = np.bincount(rows, self.factors**2, self.problem.n).astype(float)
        values, before = own_values(self.model, self.partition, np.array([target, self.point]))
        apart = Apart.of(self.problem, self.partition, target, (self.lower, self.upper))
        dampings = np.array([_MOST_DAMPING, *_LADDER, _LEAST_DAMPING])
        for members in apart.members(groups, len(dampings)):
            own, place = members.groups, np.arange(len(members.groups))
            batch = replace(members.batch(), factors=np.sqrt(members.real * weights[members.rows]))
            local = batch.quadratic(before[own])
            spectrum = Spectrum(local.triangle * local.free[:, None], local.projection, batch.cutoff)
            steps = (spectrum.step(np.full(len(own), damping)) * local.free for damping in _LADDER)
            points = np.array([before[own], *(local.moved(step, batch.bounds) for step in steps), values[own]])
            found = batch[np.tile(place, len(points))].rss(np.vstack(list(points))).reshape(len(points), -1)
            best = np.where(found.min(axis=0) < found[0] - _DRIFT * self.rss / len(rows), found.argmin(axis=0), 0)
            values[own], squares[own], self.damping[own] = points[best, place], found[best, place], dampings[best]
        return with_own_values(target, self.partition, values)


def _adapted(damping: Floats | float, sound: bool) -> Floats:
    if sound:
        return np.where(damping < _LEAST_DAMPING**3, 0.0, damping / 10)
    return np.asarray(np.clip(damping * 30, _LEAST_DAMPING, _MOST_DAMPING))
