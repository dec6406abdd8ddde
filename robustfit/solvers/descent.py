"""The one descent loop, and the one test of convergence.

The test is Bates and Watts's: the `offset` is the length of the part of the residuals that a step in the free
parameters could still explain. It does not depend on units, and small steps alone never pass it.
"""

from collections.abc import Callable

import numpy as np

from intervals._support import Floats, Ints
from robustfit.solvers.batch import Batch
from robustfit.solvers.quadratic import Quadratic, lengths
from robustfit.solvers.solution import Iterate, Settings, Solution, Stop
from robustfit.solvers.step_rules import SUFFICIENT, StepRule

# Where no step helps any more, an offset below this share of the residuals is put down to rounding inside the model.
_LOOSE_TOLERANCE = 1e-5
# By then every rule has shortened its step by a factor of 1e30 or more.
_MOST_FAILURES = 110


def descend(batch: Batch, starts: Floats, make_rule: Callable[[Quadratic], StepRule], settings: Settings) -> Solution:
    """Lower each member's sum of squares, which is returned in the batch's unit."""
    local = batch.quadratic(batch.clip(starts))
    rule, count = make_rule(local), len(starts)
    params, rss = local.params.copy(), local.rss.copy()
    stops, iterations = np.zeros(count, dtype=np.int64), np.zeros(count, dtype=np.int64)
    history = [Iterate(params.copy(), rss.copy())] if settings.history else []
    members = np.arange(count)
    last_offset, failures, stalled = (
        np.full(count, np.inf),
        np.zeros(count, dtype=np.int64),
        np.zeros(count, dtype=bool),
    )
    limit = rule.limit if settings.max_iterations is None else settings.max_iterations
    while True:
        gauss = local.free_step(batch.gauss)
        offset, noise = lengths(local.effect(gauss)), batch.noise(local)
        slack = rounding_of_rss(local, noise)
        done = (offset <= np.maximum(settings.tolerance * np.sqrt(local.rss), noise / 8)) | stalled
        done |= (failures == 0) & (offset**2 <= slack) & (offset >= 0.9 * last_offset)
        done |= np.isinf(local.rss)
        if (leaving := done | (iterations[members] >= limit)).any():
            verdicts = verdict(batch[leaving], local[leaving], offset[leaving], settings.tolerance)
            stops[members[leaving]] = np.where(done[leaving], verdicts, Stop.ITERATIONS)
            staying = ~leaving
            batch, local, members = batch[staying], local[staying], members[staying]
            gauss, offset, slack, failures = gauss[staying], offset[staying], slack[staying], failures[staying]
        if not len(members):
            return Solution(params, rss, stops, iterations, tuple(history))

        step, promised = rule.propose(batch, local, gauss, members)
        trial = batch.quadratic(rule.settle(batch, batch.moved(local, step), members))
        # A decrease too small to measure is taken on trust, but not after a failure, or a kink would be circled.
        trust = np.where(failures == 0, slack, 0.0)
        success = np.where(promised > 0, (local.rss - trial.rss + trust) / (promised + trust), -1.0)
        rule.adapt(local, step, success, members)
        stalled = (failures > 0) & ~(np.abs(promised) > slack) | (failures >= _MOST_FAILURES)
        stalled |= np.abs(promised) < settings.least_gain * local.rss
        taken = success > SUFFICIENT
        failures, last_offset = np.where(taken, 0, failures + 1), offset
        local = local.update(trial, taken)
        params[members], rss[members] = local.params, local.rss
        iterations[members] += taken
        if settings.history and taken.any():
            history.append(Iterate(params.copy(), rss.copy()))


def rounding_of_rss(local: Quadratic, noise: Floats) -> Floats:
    return noise * (2 * np.sqrt(local.rss) + noise)


def verdict(batch: Batch, local: Quadratic, offset: Floats, tolerance: float) -> Ints:
    """Say why points that cannot be improved are, or are not, minima."""
    noise, length = batch.noise(local), np.sqrt(local.rss)
    level = (offset <= max(tolerance, _LOOSE_TOLERANCE) * length) | (offset**2 <= 100 * rounding_of_rss(local, noise))
    faint = np.abs(local.params) * local.lengths < np.sqrt(batch.problem.model.precision) * batch.sizes[:, None]
    flat = (local.inert | (~level[:, None] & faint & (local.params != 0))) & (local.below < local.above)
    stops = np.where(level, Stop.CONVERGED, Stop.STALLED)
    stops[flat.any(axis=1) & (length > 100 * noise)] = Stop.PLATEAU
    stops[np.isinf(local.rss)] = Stop.UNDEFINED
    return stops
