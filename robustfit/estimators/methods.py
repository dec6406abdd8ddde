"""The estimators: where each starts, what it minimises, and how."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from intervals.arrays import Floats
from intervals.errors import InputError
from robustfit.estimators import kinked, trimmed
from robustfit.estimators.conclusion import conclude, rows_for_exact_fit, with_failure
from robustfit.estimators.cost import Cost, Method
from robustfit.estimators.curve_system import CurveSystem
from robustfit.estimators.distances import robust_distances
from robustfit.estimators.exact import exact_fit, snapped
from robustfit.estimators.irls import Descent, reweight
from robustfit.estimators.linear_system import LinearSystem
from robustfit.estimators.losses import ARCTAN, HUBER, TUKEY
from robustfit.estimators.quantile import Quantile, RoughQuantile, enumerated
from robustfit.estimators.results import Estimate, Options, Step
from robustfit.estimators.scales import median_scale, median_size
from robustfit.estimators.small_samples import default_h
from robustfit.estimators.subsets import Criterion, Effort, MScale, TrimmedSquares, concentrate, search, shake
from robustfit.estimators.systems import Regression
from robustfit.estimators.tuning import MM_KAPPA, S_KAPPA, chosen_kappa, m_rule, s_cost, s_rule
from robustfit.models.problem import Problem
from robustfit.solvers.nonlinear import best_least_squares
from robustfit.solvers.solution import Settings, Stop
from robustfit.solvers.starts import candidate_starts

_LOSSES = {Method.HUBER: HUBER, Method.TUKEY: TUKEY, Method.ARCTAN: ARCTAN, Method.GM: HUBER, Method.MM: TUKEY}
#: These can reject a remote row, so it must not set their coordinates.
_RESIST_LEVERAGE = {Method.GM, Method.S, Method.MM, Method.LMS, Method.LTS}
_EFFORT = {Method.S: Effort(500, 1), Method.LTS: Effort(1000, 3), Method.LMS: Effort(1000, 3)}
_SEEDS = 12
#: A row this many typical residuals away would leave a least-squares start no trace of the others.
_WILD = 1e6


def estimate(problem: Problem, options: Options) -> Estimate:
    """Fit a problem by the method of the options."""
    with np.errstate(all="ignore"):
        hints = np.empty((0, problem.p))
        if problem.design is not None:
            free = _Job(problem, _linear_system(problem, options.method), options, hints).run()
            stages = np.array([stage.params for stage in (free, free.initial, free.reweighted) if stage is not None])
            hints = np.clip(stages, problem.lower, problem.upper)
            if not problem.bounded or np.array_equal(hints, stages):
                return free
        return _Job(problem, CurveSystem(problem, options.settings), options, hints).run()


def polish(problem: Problem, cost: Cost, params: Floats) -> Floats:
    """Return the local minimiser of a cost, with its scale held, that lies below the given point within the bounds."""
    with np.errstate(all="ignore"):
        system = _system(problem, cost.method)
        return system.params(_descend(system, system.point(params), cost, Settings()).point)


def estimate_at(problem: Problem, options: Options, previous: Estimate, params: Floats) -> Estimate:
    """Return the estimate at a better point for the cost of a previous one. A sum of losses keeps its scale."""
    with np.errstate(all="ignore"):
        system, cost = _system(problem, options.method), previous.cost
        residuals = system.residuals_at(system.point(params))
        exact = snapped(system, params, residuals, rows_for_exact_fit(cost, system.n, system.p))
        fresh = conclude(problem, system, options, cost, params, residuals if exact is None else exact)
        return replace(fresh, iterations=previous.iterations, history=previous.history, initial=previous.initial)


def _linear_system(problem: Problem, method: Method) -> LinearSystem:
    assert problem.design is not None
    system = LinearSystem.of(problem.design, problem.target, tame=method in _RESIST_LEVERAGE)
    if system.p == 0:
        raise InputError("Every term of the model is zero in every row, so there is nothing to fit. Check the columns.")
    return system


def _system(problem: Problem, method: Method) -> Regression:
    if problem.design is None or problem.bounded:
        return CurveSystem(problem, Settings())
    return _linear_system(problem, method)


def _descend(
    system: Regression, start: Floats, cost: Cost, settings: Settings, fraction: float | None = None
) -> Descent:
    """Minimise any cost locally."""
    if cost.method is Method.LS:
        point, failure = system.minimise(start, np.ones(system.n), system.residuals_at(start))
        return Descent(point, 1, failure)
    if cost.loss is not None:
        return reweight(system, start, m_rule(cost, fraction) if cost.total is None else s_rule(cost), settings)
    return (kinked if cost.h is None else trimmed).descend(system, start, cost, settings)


@dataclass(eq=False)
class _Job:
    """One fit in progress."""

    problem: Problem
    system: Regression
    options: Options
    hints: Floats
    """For a linear problem whose bounds bind, the unbounded fits moved into the bounds."""

    def run(self) -> Estimate:
        method, options, system = self.options.method, self.options, self.system
        if method is Method.LS:
            return self._least_squares()
        if method is Method.S:
            return self._high_breakdown(s_cost(system.n, system.p, chosen_kappa(TUKEY, options, S_KAPPA)))
        if method in (Method.LTS, Method.LMS):
            return self._high_breakdown(Cost(method, h=options.h or default_h(system.n, system.p)))
        if method in (Method.L1, Method.MINIMAX):
            return self._from_least_squares(Cost(method))
        loss = _LOSSES[method]
        kappa = chosen_kappa(loss, options, MM_KAPPA if method is Method.MM else loss.default_kappa)
        cost = Cost(method, loss, kappa, options.scale)
        return self._from_s(cost) if method in _RESIST_LEVERAGE else self._from_least_squares(cost)

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(self.options.seed)

    def _descend(self, start: Floats, cost: Cost) -> Descent:
        return _descend(self.system, start, cost, self.options.settings, self.options.fraction)

    def _seeds(self, keep: int) -> Floats:
        """Return points that outliers have not misled, the user's own first."""
        problem = self.problem
        if problem.design is None:
            return candidate_starts(problem, self._rng, _SEEDS, keep=keep)
        given = [] if np.isnan(problem.start).any() else [self.system.point(problem.start)]
        return np.reshape([*given, *self.hints], (-1, len(self.system.lower)))

    def _least_squares(self) -> Estimate:
        problem, system, cost = self.problem, self.system, Cost(Method.LS)
        settings = self.options.settings
        if isinstance(system, LinearSystem) and settings.solver is None:
            params, residuals = system.factors.solve(system.target)
            exact = snapped(system, params, residuals, system.n)
            found = conclude(problem, system, self.options, cost, params, residuals if exact is None else exact)
            return replace(found, history=(Step(params, found.objective),) if settings.history else ())
        start = self.hints[0] if len(self.hints) and settings.solver is None else problem.start
        solution = best_least_squares(problem.starting_at(start), settings, self._rng)
        history = [Step(step.params[0], float(step.rss[0])) for step in solution.history]
        failure = None if solution.converged[0] else Stop(solution.stops[0]).reason
        found = self._concluded(
            Descent(system.point(solution.params[0]), int(solution.iterations[0]), failure, history), cost
        )
        return replace(found, warnings=(*solution.notes, *found.warnings))

    def _from_least_squares(self, cost: Cost) -> Estimate:
        """Start from least squares. A nonlinear cost has other minima, so a resistant start is tried as well."""
        system = self.system
        if isinstance(system, LinearSystem):
            return self._concluded(self._descend(_tame_least_squares(system, cost), cost), cost)
        if system.linear:
            return self._concluded(self._descend(self.hints[0], cost), cost)
        starts, wild = [], False
        if cost.method is not Method.MINIMAX:
            h = default_h(system.n, system.p)
            starts = [concentrate(system, TrimmedSquares(h), self._seeds(h), steps=2).best(1).points[0]]
            sizes = np.abs(system.residuals_at(starts[0]))
            wild = sizes.max() > _WILD * max(median_size(sizes), system.noise)
        if not wild:
            starts.insert(0, best_least_squares(self.problem, Settings(), self._rng).params[0])
        first, *others = (self._descend(start, cost) for start in starts)
        return self._concluded(others[0] if others and self._beats(others[0], first, cost) else first, cost)

    def _beats(self, other: Descent, first: Descent, cost: Cost) -> bool:
        theirs, ours = np.abs(self.system.residuals(np.array([other.point, first.point])))
        if cost.method is Method.L1:
            return bool(np.sum(ours - theirs) > 1e-6 * median_size(ours))
        margin = 1.01 if first.failure is not None and other.failure is None else 0.8
        return median_scale(theirs) < margin * median_scale(ours)

    def _from_s(self, cost: Cost) -> Estimate:
        system = self.system
        initial = replace(self, options=replace(self.options, method=Method.S, fraction=None))._high_breakdown(
            s_cost(system.n, system.p)
        )
        start = system.point(initial.params)
        if cost.method is Method.GM:
            rows = system.linearise(start[None])[1][0] if self.problem.design is None else self.problem.design
            cost = replace(cost, leverage_weights=robust_distances(rows).leverage_weights)
        if cost.scale is None and (cost.method is Method.MM or initial.scale == 0):
            cost = replace(cost, scale=initial.scale)
        if cost.scale == 0:
            found = conclude(self.problem, system, self.options, cost, initial.params, initial.residuals)
        else:
            found = self._concluded(self._descend(start, cost), cost)
        return replace(found, initial=initial if cost.method is Method.MM else None)

    def _high_breakdown(self, cost: Cost) -> Estimate:
        system, rng, effort = self.system, self._rng, _EFFORT[cost.method]
        seeds = self._seeds(cost.h or default_h(system.n, system.p))
        criterion = _criterion(cost)
        if isinstance(criterion, Quantile):
            found = search(system, RoughQuantile(criterion.h), rng, seeds, replace(effort, shakes=1))
            found = shake(
                system, criterion, concentrate(system, criterion, found.points, 10).best(10), rng, effort.shakes
            )
            found = enumerated(system, criterion.h, found, rng)
        else:
            found = search(system, criterion, rng, seeds, effort)
        best = self._descend(found.points[0], cost)
        if not system.linear:
            best = self._labelled_like(seeds[0], best, cost, criterion)
        return self._concluded(best, cost)

    def _labelled_like(self, start: Floats, best: Descent, cost: Cost, criterion: Criterion) -> Descent:
        """Of twins that fit equally well, such as two decays exchanged, prefer the one that lies below the start."""
        system = self.system
        values, weights = criterion.assess(system.residuals(best.point[None]))
        twin = system.minimise(start, weights[0], system.residuals_at(start))[0]
        if np.allclose(twin, best.point, rtol=0.1, atol=0):
            return best
        other = self._descend(twin, cost)
        value = criterion.assess(system.residuals(other.point[None]))[0][0]
        return other if value <= values[0] * (1 + 1e-6) + system.noise * system.n else best

    def _concluded(self, descent: Descent, cost: Cost) -> Estimate:
        system, options = self.system, self.options
        params, residuals = system.params(descent.point), system.residuals_at(descent.point)
        needed = rows_for_exact_fit(cost, system.n, system.p)
        exact = None
        if cost.scale is not None:
            exact = exact_fit(system, descent.point, system.n)
        else:
            # With the median for a scale, an exact fit is a fixed point that the iteration may be too slow to reach.
            if cost.loss is not None and cost.total is None and system.n > system.p + 1:
                exact = exact_fit(system, descent.point, default_h(system.n, system.p), seek=True)
            exact = exact or exact_fit(system, descent.point, needed)
        params, residuals = exact or (params, residuals)
        if cost.loss is not None and cost.total is None:
            cost = m_rule(cost, options.fraction)(residuals)
        found = with_failure(conclude(self.problem, system, options, cost, params, residuals), descent.failure)
        return replace(found, iterations=descent.iterations, history=tuple(descent.history))


def _criterion(cost: Cost) -> Criterion:
    if cost.h is not None:
        return Quantile(cost.h) if cost.method is Method.LMS else TrimmedSquares(cost.h)
    assert cost.loss is not None and cost.total is not None
    return MScale(cost.loss, cost.total)


def _tame_least_squares(system: LinearSystem, cost: Cost) -> Floats:
    """Return the least-squares point, without any absurd responses unless the cost is led by them."""
    origin = np.zeros((1, system.p))
    offsets = np.abs(system.target - np.median(system.target))
    ordinary = offsets <= _WILD * max(median_size(offsets), system.noise)
    if ordinary.all() or cost.method is Method.MINIMAX:
        return system.columns @ system.target
    return system.refit(origin, 1.0 * ordinary[None], system.target[None])[0]
