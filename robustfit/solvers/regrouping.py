"""Search for each group's own parameters, with the others held.

A random subset of all the rows would have to be free of outliers in every group at once, which among many groups it
never is. Here each group has subsets of its own, and keeps the best fit to any of them.
"""

from collections.abc import Callable

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.models.grouped import GroupedModel, Partition
from robustfit.problem import Problem
from robustfit.solvers.members import Apart, Members, own_values, with_own_values
from robustfit.solvers.sampling import draw_points
from robustfit.solvers.solution import Settings

Measure = Callable[[Floats, Bools], tuple[Floats, Floats]]
"""From (k, m) sizes of residuals, and which are no padding, to each one's cost and its weight in a step down."""

_MOST_ROWS = 160
#: The subsets for each group: at least so many for each of its parameters, and more while the groups are few.
_LEAST_SUBSETS, _MOST_SUBSETS, _SUBSETS_IN_ALL = 8, 120, 2000
_FINALISTS, _CONCENTRATIONS = 3, 3
_ELEMENTAL = Settings(max_iterations=6, tolerance=1e-2, least_gain=1e-4)
_STEP = Settings(max_iterations=3, tolerance=1e-3, least_gain=1e-6)
_SETTLE = Settings(max_iterations=30, tolerance=1e-6, least_gain=1e-12)
_TIE = 1e-6


def regroup(
    problem: Problem, points: Floats, measure: Measure, rng: np.random.Generator, *, afresh: bool = False
) -> Floats:
    """Return the first point with each group at the best values found. The other points offer further values.

    `afresh` also starts from random points, for when a group may be in the wrong valley altogether.
    """
    model, point = problem.model, points[0]
    assert isinstance(model, GroupedModel)
    for partition in model.partitions:
        offers = own_values(model, partition, np.vstack([point, points[1:]]))
        apart, best = Apart.of(problem, partition, point), offers[0].copy()
        count = max(_LEAST_SUBSETS * len(partition.kinds), min(_SUBSETS_IN_ALL // len(best), _MOST_SUBSETS))
        count = max(int(count * np.sqrt(model.effort)), 2 * _FINALISTS)
        for members in apart.members(np.arange(len(best)), count, _MOST_ROWS, rng):
            found = _elemental(members, offers, count, measure, rng, afresh)
            best[members.groups] = _refined(members, offers[:, members.groups].swapaxes(0, 1), found, measure)
        point = _confirmed(apart, point, offers[0], best, measure)
    return point


def _costs(members: Members, candidates: Floats, measure: Measure) -> tuple[Floats, Floats]:
    """Return the cost of (groups, c, l) candidates, and the weights of their rows. One must be defined in them all."""
    each = members.repeated(candidates.shape[1])
    sizes = each.sizes(candidates.reshape(len(each.groups), -1))
    costs, weights = measure(sizes, each.real)
    totals = np.where(np.isfinite(sizes).all(axis=1), np.sum(costs, axis=1, where=each.real), np.inf)
    return totals.reshape(candidates.shape[:2]), np.nan_to_num(weights)


def _elemental(
    members: Members, offers: Floats, count: int, measure: Measure, rng: np.random.Generator, afresh: bool
) -> Floats:
    """Return for each group the best few of its fits to so few rows that some of them meet no outlier."""
    each, own = members.repeated(count), offers.shape[2]
    keys = np.where(each.real, rng.random(each.rows.shape), np.inf)
    few = each.narrowed(np.argsort(keys, axis=1)[:, : own + (not members.linear and keys.shape[1] > own + 2)])
    origins = offers[rng.integers(len(offers), size=len(keys)), each.groups]
    if not members.linear:
        # Groups resemble each other, so another's values are as good a start as any.
        others = offers[0, rng.integers(offers.shape[1], size=len(keys))]
        if afresh:
            batch, drawn = few.batch(), np.split(draw_points(members.problem, rng, 2 * len(keys)), 2)
            tried = np.array([batch.with_linear_solved(few.clip(one)) for one in (origins, others, *drawn)])
            origins = tried[np.argmin([batch.rss(one) for one in tried], axis=0), np.arange(len(keys))]
        origins[::3] = others[::3]
    found = few.fitted(origins, _ELEMENTAL if afresh else _STEP).reshape(-1, count, own)
    best = np.argsort(_costs(members, found, measure)[0], axis=1, kind="stable")[:, :_FINALISTS]
    return np.take_along_axis(found, best[..., None], axis=1)


def _refined(members: Members, offers: Floats, found: Floats, measure: Measure) -> Floats:
    """Concentrate the present values, their fit to all the rows, the best offer and the finalists; return the best."""
    place = np.arange(len(offers))
    offers = np.clip(offers, members.lower[:, None], members.upper[:, None])
    offered = offers[place, _costs(members, offers, measure)[0].argmin(axis=1)]
    plain = members.fitted(offered, _ELEMENTAL)
    candidates = np.concatenate([offers[:, :1], offered[:, None], plain[:, None], found], axis=1)
    each, (costs, weights) = members.repeated(candidates.shape[1]), _costs(members, candidates, measure)
    for _ in range(_CONCENTRATIONS):
        moved = each.fitted(candidates.reshape(len(each.groups), -1), _STEP, weights).reshape(candidates.shape)
        lowered, others = _costs(members, moved, measure)
        better = lowered < costs
        candidates[better], costs[better], weights[better.ravel()] = (
            moved[better],
            lowered[better],
            others[better.ravel()],
        )
    return candidates[place, np.argmax(costs <= costs.min(axis=1, keepdims=True) * (1 + _TIE), axis=1)]


def _confirmed(apart: Apart, point: Floats, before: Floats, found: Floats, measure: Measure) -> Floats:
    """A long group was searched on a sample, and keeps its values unless all its rows prefer the new ones."""
    for members in apart.members(np.flatnonzero(apart.partition.counts > _MOST_ROWS)):
        both = np.stack([before[members.groups], found[members.groups]], axis=1)
        found[members.groups] = both[np.arange(len(both)), _costs(members, both, measure)[0].argmin(axis=1)]
    return with_own_values(point, apart.partition, found)


def group_costs(problem: Problem, partition: Partition, point: Floats, measure: Measure) -> Floats:
    """Return each group's cost, for each of its rows."""
    assert isinstance(problem.model, GroupedModel)
    values, costs = own_values(problem.model, partition, point[None])[0], np.zeros(len(partition.own))
    for members in Apart.of(problem, partition, point).members(np.arange(len(values))):
        costs[members.groups] = _costs(members, values[members.groups, None], measure)[0][:, 0]
    return costs / np.maximum(partition.counts, 1)


def labelled_alike(problem: Problem, point: Floats, weights: Floats, reference: Floats) -> Floats:
    """Of twins, such as a width and its negative, give each group the one that lies below the reference point."""
    model = problem.model
    assert isinstance(model, GroupedModel)
    for partition in model.partitions:
        values, origins = own_values(model, partition, np.array([point, reference]))
        for members in Apart.of(problem, partition, point).members(np.arange(len(values)), 2):
            if not members.linear:
                own = members.groups
                values[own] = _twins(members, values[own], origins[own], weights[members.rows])
        point = with_own_values(point, partition, values)
    return point


def _twins(members: Members, values: Floats, origins: Floats, weights: Floats) -> Floats:
    # The reference lends its signs and its order of sizes, which are what twins differ in.
    near = np.abs(values) * np.where(origins < 0, -1, 1)
    ours, found, taken = members.fitted(values, _SETTLE, weights), values.copy(), np.zeros(len(values), dtype=bool)
    batch = members.batch(weights)
    residuals, rounding = batch.residuals(ours), 1e3 * members.problem.model.precision * batch.sizes
    for start in (origins, near):
        twins = members.fitted(start, _SETTLE, weights)
        gap = np.linalg.norm(batch.residuals(twins) - residuals, axis=1)
        same = (gap <= 1e-3 * np.linalg.norm(residuals, axis=1) + rounding) & ~taken
        other = same & ~np.isclose(twins, ours, rtol=0.1, atol=0).all(axis=1)
        found[other], taken = twins[other], taken | same
    return found


def squares(sizes: Floats, real: Bools) -> tuple[Floats, Floats]:
    """The measure of least squares."""
    return sizes**2, np.ones_like(sizes)


def trimmed_squares(own: int) -> Measure:
    """Return the measure that keeps the better half of each group with so many parameters. It needs no scale."""

    def measure(sizes: Floats, real: Bools) -> tuple[Floats, Floats]:
        counts: Ints = real.sum(axis=1, keepdims=True)
        ordered = np.sort(np.where(real, sizes, np.inf), axis=1)
        kept = sizes <= np.take_along_axis(ordered, np.minimum((counts + own + 1) // 2, counts) - 1, axis=1)
        return np.where(kept, sizes**2, 0.0), kept.astype(float)

    return measure
