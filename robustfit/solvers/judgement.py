"""Judge local minima: whether one looks like the answer, and which of several equally low ones a user expects."""

import itertools
from collections.abc import Sequence

import numpy as np

from intervals._support import Bools, Floats, out_of_time
from robustfit.models.grouped import GroupedModel, by_groups
from robustfit.problem import Problem
from robustfit.solvers.batch import Batch
from robustfit.solvers.descent import rounding_of_rss
from robustfit.solvers.sampling import draw_points
from robustfit.solvers.solution import Solution

_TIE = 1e-7
_LONGEST_TERM = 4
_MOST_CELLS = 2_000_000


def is_regular(batch: Batch, params: Floats) -> bool:
    """Whether every parameter has an effect of its own here, unlike where two terms of a model have merged."""
    values = np.linalg.svd(batch.quadratic(params).triangle[0], compute_uv=False)
    return bool(values[-1] > max(batch.cutoff, 1e-7) * values[0])


def looks_like_noise(batch: Batch, params: Floats) -> bool:
    """Whether the fit explains most of the response, and leaves residuals with no trend along any predictor."""
    model, residuals = batch.problem.model, batch.residuals(params)[0]
    rss = residuals @ residuals
    if rss <= (1e3 * model.precision * batch.sizes[0]) ** 2:
        return True
    errors = (model.response - model.predict(params)[0]) / batch.unit
    if np.sum(errors**2) > 0.5 * np.sum(((model.response - model.response.mean()) / batch.unit) ** 2):
        return False
    for column in model.predictors.values():
        ordered = residuals[np.lexsort([column] if model.outputs is None else [column, model.outputs])]
        if ordered[1:] @ ordered[:-1] > 1.5 * rss / np.sqrt(len(residuals)):
            return False
    return True


def is_flat_by_nature(batch: Batch, params: Floats) -> bool:
    """Whether parameters without effect here are so because of a bound, or everywhere, rather than on a plateau."""
    inert = batch.quadratic(params).inert[0]
    on_bound = ((params == batch.lower) | (params == batch.upper))[0]
    if (constraints := batch.constraints) is not None:
        walls = constraints.walls(params)
        on_bound |= walls.slopes[0, constraints.touched(walls)[0]].any(axis=0)
    elsewhere = batch.quadratic(draw_points(batch.problem, np.random.default_rng(0), 8))
    return bool(inert.any() and ((on_bound & ~inert).any() or elsewhere.inert[:, inert].all()))


def preferred(batch: Batch, solutions: Sequence[Solution]) -> Solution:
    """Return the lowest solution. Of twins, it is the one most like the start, or else the one in ascending order."""
    lowest = min(solutions, key=lambda solution: solution.rss[0])
    ceiling = _tie_with(batch, lowest.params)
    ties = [solution for solution in solutions if solution.rss[0] <= ceiling or solution is lowest]
    return min(ties, key=lambda solution: (not solution.converged[0], *_twin_rank(batch, solution.params[0])))


def likeliest_twin(batch: Batch, params: Floats) -> Floats:
    """Exchange terms of the same form, such as two decays or two peaks, until they stand as a user expects them."""
    problem = batch.problem
    if by_groups(problem.model):  # the search for their start has labelled them alike
        return params
    searched = [j for j in range(problem.p) if j not in problem.model.separable]
    orders = []
    for first, second in itertools.combinations(range(len(searched)), 2):
        for size in range(1, min(second - first, len(searched) - second, _LONGEST_TERM) + 1):
            one, other, order = searched[first : first + size], searched[second : second + size], np.arange(problem.p)
            order[one + other] = other + one
            orders.append(order)
    if not orders or len(orders) * problem.n > _MOST_CELLS:
        return params
    ceiling = _tie_with(batch, params)
    for _ in searched:
        exchanged = batch.with_linear_solved(np.clip(params[0, np.array(orders)], *batch.bounds))
        twins = exchanged[batch.rss(exchanged) <= ceiling]
        best = min([params[0], *twins], key=lambda point: _twin_rank(batch, point))
        if np.array_equal(best, params[0]):
            break
        params = best[None]
    return params


def tidy_signs(problem: Problem, params: Floats) -> Floats:
    """Return factors of ±1 that give parameters the sign of their start, or else a positive one, to no other effect.

    A model may ignore the sign of a width, or those of a few parameters that change together.
    """
    signs, odd = (
        np.ones(problem.p),
        np.flatnonzero(np.where(problem.parameters.start < 0, params > 0, params < 0)).tolist(),
    )
    if problem.design is not None or not odd or out_of_time():
        return signs
    if model := by_groups(problem.model):
        return _signs_by_group(problem, model, params, np.isin(np.arange(problem.p), odd))
    groups = itertools.chain.from_iterable(itertools.combinations(odd, size) for size in (1, 2, 3))
    turns = np.array([np.where(np.isin(range(problem.p), group), -1.0, 1.0) for group in itertools.islice(groups, 64)])
    turns = turns[problem.parameters.inside(params * turns).all(axis=1)]
    predict, sample = problem.model.predict, np.arange(0, problem.n, 1 + problem.n // 200)
    own, *turned = predict(np.vstack([params, params * turns]), sample)
    for turn, predictions in zip(turns, turned, strict=True):
        promising = (signs[turn < 0] > 0).all() and np.array_equal(predictions, own)
        if promising and np.array_equal(*predict(np.array([params, params * signs * turn]))):
            signs = signs * turn
    return signs


def _tie_with(batch: Batch, params: Floats) -> float:
    local = batch.quadratic(params)
    rounding = rounding_of_rss(local, 10 * batch.problem.model.precision * batch.sizes)
    return float(local.rss[0] * (1 + _TIE) + rounding[0])


def _signs_by_group(problem: Problem, model: GroupedModel, params: Floats, odd: Bools) -> Floats:
    """Parameters that go by the same groups turn in each group on their own; any others in all groups or none."""
    signs, own, kinds = np.ones(problem.p), model.predict(params[None])[0], np.unique(model.kinds[odd]).tolist()
    sets = itertools.chain.from_iterable(itertools.combinations(kinds, size) for size in (1, 2, 3))
    for chosen in itertools.islice(sets, 64):
        turning = odd & np.isin(model.kinds, chosen) & (signs > 0) & problem.parameters.inside(-params)
        with np.errstate(all="ignore"):
            turned = model.predict((params * np.where(turning, -signs, signs))[None])[0]
            changed = turned != own
        if partition := next((one for one in model.partitions if set(chosen) <= set(one.kinds)), None):
            spoilt = partition.own[partition.sums(changed) > 0]
            turning[spoilt[spoilt < problem.p]] = False
        signs[turning & (partition is not None or not changed.any())] = -1.0
    return signs


def _twin_rank(batch: Batch, params: Floats) -> tuple[float, ...]:
    """Order twins by their distance from the start, then by how many values are negative, then by their sizes."""
    start = batch.problem.parameters.start
    searched = [j for j in range(len(params)) if j not in batch.problem.model.separable]
    distances = np.abs(params - start) / (np.abs(params) + np.abs(start))
    return (
        round(float(np.nansum(distances**2)), 4),
        float(np.sum(params < 0)),
        *np.abs(params[searched]).astype(np.float32),
    )
