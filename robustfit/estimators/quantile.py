"""Least median of squares. Its minimiser is the minimax fit to h rows, and so to p + 1 of them (Stromberg 1993)."""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from intervals._support import Floats, Ints
from robustfit.costs import MedianSquare
from robustfit.costs.scales import length
from robustfit.estimators.linear_system import LinearSystem
from robustfit.estimators.subsets import Candidates, SubsetEffort, concentrate, search, shake
from robustfit.estimators.systems import Regression
from robustfit.solvers.linear import solve_each
from robustfit.solvers.minimax import minimax_batch

#: Every subset of p + 1 rows is tried when there are no more than this many.
_ENUMERABLE = 400_000
#: Minimax steps are taken in batches while n p², the work of each, is no more than this.
_AFFORDABLE = 30_000
_CHUNK = 2**17


def _minimax_step(system: Regression, h: int, points: Floats, weights: Floats, residuals: Floats) -> Floats:
    """Least-squares steps lower the h-th smallest |r| too, and are cheaper, but they stop short."""
    counted = weights > 0
    jacobians = np.where(counted[..., None], system.linearise(points)[1], 0)
    residuals = np.where(counted, residuals, 0)
    with np.errstate(all="ignore"):
        units = np.abs(residuals).max(axis=1, keepdims=True)
        sizes = length(jacobians.transpose(0, 2, 1)) / math.sqrt(h)
        idle = ~((sizes > 0) & (units > 0))
        units[units == 0], sizes[idle] = 1, 1
        reach = np.where(idle, 0, 1e3 if system.linear else 10.0)
        lower = np.maximum((system.lower - points) / units * sizes, -reach)
        upper = np.minimum((system.upper - points) / units * sizes, reach)
        walls = system.walls(points, units / sizes)
        steps = minimax_batch(jacobians / sizes[:, None], residuals / units, counted, lower, upper, walls)
        return system.clip(points + np.nan_to_num(steps * units / sizes), units / sizes)


def search_quantile(
    system: Regression, cost: MedianSquare, rng: np.random.Generator, seeds: Floats, effort: SubsetEffort
) -> Candidates:
    """Search with cheap steps, and then with minimax steps as far as the size of the problem allows."""
    found = search(system, cost, rng, seeds, replace(effort, shakes=1))
    if system.n * system.p**2 > _AFFORDABLE:
        return concentrate(system, cost, found.points, steps=20).best(1)
    step = partial(_minimax_step, system, cost.h)
    found = concentrate(system, cost, found.points, 10, step).best(10)
    return _enumerated(system, cost, shake(system, cost, found, rng, effort.shakes, step), rng)


def _enumerated(system: Regression, cost: MedianSquare, found: Candidates, rng: np.random.Generator) -> Candidates:
    """For a small linear problem, add the best minimax fits to p + 1 rows. The global minimiser is among them."""
    n, p, h = system.n, system.p, cost.h
    if n <= p or found.values[0] == 0:
        return found
    if not isinstance(system, LinearSystem) or max(math.comb(n, p + 1), 4 * math.comb(n, p)) > _ENUMERABLE:
        return found
    # Jitter puts repeated rows in general position, where each subset has just one minimax fit.
    design = system.columns.T * (1 + 1e-9 * rng.normal(size=(n, p))) + 1e-10 * rng.normal(size=(n, p))
    origin = found.points[0]
    residuals = system.residuals_at(origin)
    subsets = np.array(list(itertools.combinations(range(n - 1), p)), dtype=np.int64)
    for chunk in np.array_split(subsets, len(subsets) * n // _CHUNK + 1):
        with np.errstate(all="ignore"):
            points = origin + _narrow_fits(design, residuals, chunk, found.values[0] * (1 - 1e-7))
        for part in np.array_split(points, len(points) * n // _CHUNK + 1):
            lower = part[np.count_nonzero(np.abs(system.residuals(part)) < found.values[0], axis=1) >= h]
            if len(lower):
                best = concentrate(system, cost, lower, steps=0).best(3)
                found = (found + concentrate(system, cost, best.points, 3, partial(_minimax_step, system, h))).best(3)
    return found


def _narrow_fits(design: Floats, target: Floats, subsets: Ints, width: float) -> Floats:
    """Return the minimax fits to each subset of p rows plus one later row, where they miss by less than `width`."""
    matrices = design[subsets]
    inverses = solve_each(matrices, np.broadcast_to(np.eye(design.shape[1]), matrices.shape))
    through = np.einsum("kij,kj->ki", inverses, target[subsets])
    shares = design @ inverses
    misses = (target - through @ design.T) / (1 + np.abs(shares).sum(axis=2))
    subset, row = np.nonzero((np.abs(misses) < width) & (np.arange(len(design)) > subsets[:, -1:]))
    shifts = np.sign(shares[subset, row]) * misses[subset, row, None]
    return through[subset] + np.einsum("kij,kj->ki", inverses[subset], shifts)
