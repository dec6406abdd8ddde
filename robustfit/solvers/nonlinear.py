"""Nonlinear and bounded least squares: local solves in batches, and the search for the best of them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from intervals._support import Floats
from robustfit.models.base import Subset
from robustfit.problem import Problem
from robustfit.solvers import step_rules
from robustfit.solvers.batch import Batch, Bounds
from robustfit.solvers.block_descent import descend_blocks, in_blocks
from robustfit.solvers.descent import descend
from robustfit.solvers.judgement import is_flat_by_nature, is_regular, likeliest_twin, looks_like_noise, preferred
from robustfit.solvers.projection import project
from robustfit.solvers.quadratic import Quadratic
from robustfit.solvers.rough import FINEST, roughened
from robustfit.solvers.simplex import hybrid, simplex
from robustfit.solvers.solution import Iterate, Settings, Solution, Solver, Stop
from robustfit.solvers.starts import candidate_starts
from robustfit.solvers.waves import lowest_alias

_RULES: dict[Solver | None, Callable[[Quadratic], step_rules.StepRule]] = {
    None: step_rules.CorrectedTrustRegion,
    Solver.LM: step_rules.TrustRegion,
    Solver.MARQUARDT: step_rules.Marquardt,
    Solver.GAUSS_NEWTON: step_rules.GaussNewton,
    Solver.NEWTON: step_rules.Newton,
    Solver.GRADIENT: step_rules.Gradient,
    Solver.CG: step_rules.ConjugateGradient,
}
_ONE_AT_A_TIME = {Solver.SIMPLEX: simplex, Solver.HYBRID: hybrid}

# A descent that needs more steps than this has strayed far from its start, perhaps into another basin.
_DIRECT = 12
# One that needs more than this is crawling along a valley.
_PATIENCE = 30
_PROJECTIONS = 150
_LAST_RESORT = 1000
_STRETCH, _NO_GAIN = 8, 1e-7
_CLEARLY_LOWER = 0.99
_FINALISTS = 6
_CELLS_AT_ONCE = 2_000_000


def least_squares(
    problem: Problem,
    starts: Floats,
    settings: Settings | None = None,
    *,
    weights: Floats | None = None,
    subset: Subset = None,
    bounds: Bounds | None = None,
) -> Solution:
    """Descend from each of the (k, p) starts to a local minimum of Σ weights·r² over the subset's rows.

    `weights`, `subset` and each of the `bounds` are shared, or have a first axis of k. Equal bounds hold a parameter.
    Rows of weight zero may be undefined.
    """
    with np.errstate(all="ignore"):
        batch = Batch.of(problem, weights, subset, bounds)
        settings = settings or Settings()
        solution = _solve(batch, np.asarray(starts, dtype=float), settings)
        if len(starts) == 1 and settings.solver is None and settings.max_iterations is None and not in_blocks(problem):
            solution = _backed_up(batch, solution, settings)
        return _in_data_units(solution, batch)


def best_least_squares(problem: Problem, settings: Settings, rng: np.random.Generator) -> Solution:
    """Return the best minimum found, as a batch of one.

    A named solver, or a limit on iterations, means one run from the start. Otherwise the minimum below the start is
    kept if it looks right, and is compared with those below other starts if it does not.
    """
    with np.errstate(all="ignore"):
        batch = Batch.of(problem)
        return _in_data_units(_best(batch, settings, rng), batch)


def _best(batch: Batch, settings: Settings, rng: np.random.Generator) -> Solution:
    problem = batch.problem
    start = problem.parameters.start[None]
    if problem.design is not None:
        solver = settings.solver or Solver.GAUSS_NEWTON
        return _solve(batch, np.nan_to_num(start), replace(settings, solver=solver))
    one_run = settings.solver is not None or settings.max_iterations is not None
    if in_blocks(problem) and not one_run:
        found = _solve(batch, candidate_starts(problem, rng, 1 + int(problem.parameters.started.all())), settings)
        return found.member(int(np.argmax(found.rss <= found.rss.min() * (1 + _NO_GAIN))))
    if np.isfinite(start).all() and np.isfinite(problem.residuals(start)).all():
        return _solve(batch, start, settings) if one_run else _from_start(batch, settings, rng)
    if one_run:
        return _solve(batch, candidate_starts(problem, rng, 1), settings)
    return _searched(batch, [], settings, rng)


def _from_start(batch: Batch, settings: Settings, rng: np.random.Generator) -> Solution:
    start = batch.problem.parameters.start[None]
    own = _solve(batch, start, _patient(settings))
    if not own.converged[0] or not is_regular(batch, own.params):
        projected = project(batch, start, replace(settings, max_iterations=_PROJECTIONS))
        return _searched(batch, [_continued(batch, one, settings) for one in (own, projected)], settings, rng)
    direct = own.iterations[0] <= _DIRECT or batch.problem.model.effort < 1
    if direct and looks_like_noise(batch, own.params):
        return own
    own = replace(own, params=likeliest_twin(batch, own.params))
    rival = _searched(batch, [own], settings, rng)
    if not (rival.converged[0] and rival.rss[0] < _CLEARLY_LOWER * own.rss[0] and is_regular(batch, rival.params)):
        return own
    share = f"{rival.rss[0] / own.rss[0]:.2g} times the sum of squares"
    # A pole or a spike that catches one wild row lowers the sum too, but is not what the start asked for.
    typical = np.median(np.abs(batch.residuals(np.vstack([own.params, rival.params]))), axis=1)
    if typical[1] < typical[0]:
        note = (
            f"The start led to a local minimum. This fit, from another start, has {share}; solver='lm' keeps the first."
        )
        return replace(rival, notes=(note,))
    point = ", ".join(
        f"{name} = {value:.6g}" for name, value in zip(batch.problem.model.names, rival.params[0], strict=True)
    )
    return replace(own, notes=(f"This is a local minimum: {point} has {share}, though it fits most rows worse.",))


def _searched(batch: Batch, attempts: list[Solution], settings: Settings, rng: np.random.Generator) -> Solution:
    """Return the best of the attempts so far and of the minima below the best starts that can be found."""
    problem = batch.problem
    count = int(np.clip(_CELLS_AT_ONCE // problem.n, 2, _FINALISTS))
    starts = candidate_starts(problem, rng, count)
    starts = starts[(starts != problem.parameters.start).any(axis=1)] if attempts else starts
    rough = roughened(problem, FINEST)
    if rough is problem or not len(starts):
        best = _settled(batch, attempts, starts, settings)
        if (slower := lowest_alias(problem, params := best.params[0])) is not params:
            best = _settled(batch, [], slower[None], settings)
    else:
        # Exact steps may cost a hundred times more, so only one point takes them, and from close by.
        cheap = replace(batch, problem=rough)
        near = _while_gaining(cheap, starts[:1], settings).params
        near = likeliest_twin(cheap, near) if is_regular(cheap, near) else near
        # At the edge of a blow-up, a point that is nearly the same may have no exact solution.
        near = near if np.isfinite(batch.rss(near)[0]) else starts[:1]
        best = preferred(batch, [*attempts, _while_gaining(batch, near, settings)])
    return replace(best, params=problem.canonical(best.params))


def _settled(batch: Batch, attempts: list[Solution], starts: Floats, settings: Settings) -> Solution:
    """Descend from the starts, and take the best of their minima and of the attempts as far as it will go."""
    finals = project(batch, starts, _patient(settings))
    best = preferred(batch, [*attempts, *(finals.member(i) for i in range(len(starts)))])
    if not best.converged[0]:
        best = _followed(best, project(batch, best.params, replace(settings, max_iterations=_PROJECTIONS)))
        best = _continued(batch, best, settings)
    best = _backed_up(batch, best, settings)
    return replace(best, params=likeliest_twin(batch, best.params)) if is_regular(batch, best.params) else best


def _while_gaining(batch: Batch, start: Floats, settings: Settings) -> Solution:
    """Descend until a stretch of steps gains nothing. Wide bounds hold flat valleys that have no end worth reaching."""
    stretch = replace(settings, max_iterations=_STRETCH)
    solution = _solve(batch, start, stretch)
    for _ in range(_LAST_RESORT // _STRETCH):
        if solution.converged[0] or np.isinf(solution.rss[0]):
            break
        before, solution = solution.rss[0], _followed(solution, _solve(batch, solution.params, stretch))
        if solution.rss[0] > before * (1 - _NO_GAIN):
            flat = solution.stops[0] == Stop.PLATEAU and not is_flat_by_nature(batch, solution.params)
            return solution if flat else replace(solution, stops=np.array([Stop.CONVERGED]))
    return solution


def _patient(settings: Settings) -> Settings:
    return replace(settings, max_iterations=_PATIENCE)


def _backed_up(batch: Batch, solution: Solution, settings: Settings) -> Solution:
    """Where derivatives have failed, as they do at a kink, let the simplex go on or confirm the minimum."""
    if solution.stops[0] == Stop.PLATEAU and is_flat_by_nature(batch, solution.params):
        return replace(solution, stops=np.array([Stop.CONVERGED]))
    if solution.converged[0]:
        return solution
    return _followed(solution, hybrid(batch, solution.params, replace(settings, max_iterations=_LAST_RESORT)))


def _continued(batch: Batch, solution: Solution, settings: Settings) -> Solution:
    if solution.converged[0]:
        return solution
    return _followed(solution, _solve(batch, solution.params, replace(settings, max_iterations=_PROJECTIONS)))


def _followed(first: Solution, second: Solution) -> Solution:
    if second.rss[0] > first.rss[0] * (1 + 1e-6):
        return first
    return replace(second, iterations=first.iterations + second.iterations, history=first.history + second.history[1:])


def _solve(batch: Batch, starts: Floats, settings: Settings) -> Solution:
    if settings.solver in (None, Solver.LM) and in_blocks(batch.problem):
        return descend_blocks(batch, starts, settings)
    if settings.solver not in _ONE_AT_A_TIME:
        return descend(batch, starts, _RULES[settings.solver], settings)
    solve = _ONE_AT_A_TIME[settings.solver]
    solutions = [solve(batch[np.array([i])], starts[i : i + 1], settings) for i in range(len(starts))]
    params, rss, stops, iterations = (
        np.concatenate([getattr(one, name) for one in solutions]) for name in ("params", "rss", "stops", "iterations")
    )
    return Solution(params, rss, stops, iterations, solutions[0].history if len(solutions) == 1 else ())


def _in_data_units(solution: Solution, batch: Batch) -> Solution:
    if batch.unit == 1:
        return solution
    history = tuple(Iterate(step.params, step.rss * batch.unit * batch.unit) for step in solution.history)
    return replace(solution, rss=solution.rss * batch.unit * batch.unit, history=history)
