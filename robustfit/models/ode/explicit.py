"""The compiled adaptive integrator for fitting: Dormand and Prince's method of order 8, on a flat program of floats.

It proves nothing. One interpreter runs every model, so a new model compiles nothing.
"""

import functools
import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Floats, Ints
from intervals.expression import operate
from intervals.ode import inline_is_due, inline_next_stop, inline_pass_event, inline_shift_event

# As a numpy integer, so that numba compiles no extra version of a helper for the literal 0.
NONE_PASSED: Any = np.int64(0)
_STAGES = 12
_MAX_STEPS = 50_000
_STEPS_PER_EVENT = 200
_ERROR_AT_JUMP = 1e8
# Beyond this, squares overflow, and fast growth would be taken for stiffness.
BLOWN_UP = 1e120
# The method is stable up to |h λ| = 6.1. Steps that stay at this limit, with a long way to go, mean a stiff problem.
_STABILITY_LIMIT = 5.0
_STIFF_STREAK = 15
_STIFF_STEPS_LEFT = 2_000


class Outcome(IntEnum):
    DONE = 0
    FAILED = 1  # the solution blows up, or leaves the domain of the rates
    STIFF = 2


class ExplicitSetup(NamedTuple):
    """What k integrations share. Registers hold the time, the states, the switches, the constants, then the rest."""

    code: Ints
    """Rows of (op, k, target, a, b)."""
    rates: Ints
    """The register of each state's rate."""
    registers: int
    tolerances: Floats
    """The relative error allowed in a step, for each state."""
    principal: int
    """How many states are the model's own, ahead of their sensitivities."""
    fewest_steps: int
    tableau: Floats


class Starts(NamedTuple):
    """One row for each integration."""

    registers: Floats
    """The registers up to the last constant."""
    floors: Floats
    """An error is measured against the state's size, plus this share of the largest size of any state so far."""
    events: Floats
    """The timetables."""


class ExplicitWorkspace(NamedTuple):
    file: Floats
    states: Floats
    slopes: Floats


@functools.cache
def tableau() -> Floats:
    """Return rows for the stages, the solution, the two error estimates, and the stages' times."""
    from scipy.integrate import DOP853

    rows = [*DOP853.A, DOP853.B, DOP853.E5, DOP853.E3, DOP853.C]
    return np.array([row[:_STAGES] for row in rows])


@bare_jit
def evaluate(code: Ints, rates: Ints, file: Floats, out: Floats, row: int) -> None:
    """Run the program on a register file, and write the rates in a row of `out`."""
    for i in range(len(code)):
        # Unsigned indices spare numba's test for an index from the end.
        a, b = file[np.uint64(code[i, 3])], file[np.uint64(code[i, 4])]
        file[np.uint64(code[i, 2])] = operate(code[i, 0], code[i, 1], a, b)
    for i in range(len(rates)):
        out[row, i] = file[np.uint64(rates[i])]


@helper
def _try_step(setup: ExplicitSetup, work: ExplicitWorkspace, t: float, h: float) -> float:
    """Fill in the slopes after the first, leave the new states in their registers, and estimate |h λ|."""
    (file, x, slopes), table, change, distance = work, setup.tableau, 0.0, 0.0
    for stage in range(1, _STAGES + 1):
        for i in range(len(x)):
            total = 0.0
            # Later stages draw on the first slope, and on none other before the fourth.
            for j in range(1 if stage < 5 else 3, stage):
                total += table[stage, j] * slopes[np.uint64(j), i]
            state = x[i] + h * (total + table[stage, 0] * slopes[0, i])
            if stage == _STAGES and i < setup.principal:
                distance += (state - file[1 + i]) ** 2
            file[1 + i] = state
        file[0] = t + h * table[-1, min(stage, _STAGES - 1)]
        evaluate(setup.code, setup.rates, file, slopes, stage)
    for i in range(setup.principal):
        change += (slopes[_STAGES, i] - slopes[_STAGES - 1, i]) ** 2
    return h * math.sqrt(change / distance)


@helper
def _error(setup: ExplicitSetup, work: ExplicitWorkspace, floors: Floats, peak: float) -> float:
    """Return the error of the step just tried, per unit of its length and of the tolerance."""
    (file, x, slopes), fifth, third = work, 0.0, 0.0
    for i in range(len(x)):
        high, low = 0.0, 0.0
        for j in range(_STAGES):
            high += setup.tableau[_STAGES + 1, j] * slopes[j, i]
            low += setup.tableau[_STAGES + 2, j] * slopes[j, i]
        allowed = setup.tolerances[i] * (max(abs(x[i]), abs(file[1 + i])) + floors[i] * peak) + 1e-290
        # The last slope has no weight, but the step must fail if it is undefined.
        fifth += (high / allowed) ** 2 + 0.0 * slopes[_STAGES, i]
        third += (low / allowed) ** 2
    return 0.0 if fifth == 0 else fifth / math.sqrt(fifth + 0.01 * third)


@helper
def _accept(work: ExplicitWorkspace) -> None:
    """Go on from the states in the registers, whose rates are the last slopes."""
    file, x, slopes = work
    for i in range(len(x)):
        x[i], slopes[0, i] = file[1 + i], slopes[_STAGES, i]


@helper
def _pass(setup: ExplicitSetup, work: ExplicitWorkspace, event: Floats) -> None:
    """Go on from the other side of an event."""
    inline_pass_event(work.file, len(work.states), event)
    evaluate(setup.code, setup.rates, work.file, work.slopes, _STAGES)
    inline_shift_event(work.file, event, work.slopes[0], work.slopes[_STAGES])
    evaluate(setup.code, setup.rates, work.file, work.slopes, _STAGES)
    _accept(work)


@helper
def _follow(
    setup: ExplicitSetup, work: ExplicitWorkspace, floors: Floats, events: Floats, stops: Floats, out: Floats
) -> int:
    """Integrate from the registers' time and states."""
    x, t, times, ranks = work.states, work.file[0], stops[0], stops[1]
    evaluate(setup.code, setup.rates, work.file, work.slopes, _STAGES)
    _accept(work)
    shortest, wanted = 4e-15 * max(abs(times[-1]), abs(t)), 1e-3 * (times[-1] - t)
    longest = (times[-1] - t) / setup.fewest_steps
    peak, streak, done, passed = 0.0, 0, 0, NONE_PASSED
    for _ in range(_MAX_STEPS + 4 * len(times) + _STEPS_PER_EVENT * len(events)):
        while True:
            if inline_is_due(events, passed, t, times[done], ranks[done]):
                _pass(setup, work, events[passed])
                passed += 1
                continue
            if times[done] > t:
                break
            for i in range(len(x)):
                out[done, i] = x[i]
            done += 1
            if done == len(times):
                return Outcome.DONE.value
        stop = inline_next_stop(events, passed, times[done])
        for i in range(setup.principal):
            peak = max(peak, abs(x[i]))
        if peak > BLOWN_UP:
            return Outcome.FAILED.value
        h = min(max(wanted, shortest), longest, stop - t)
        stiffness = _try_step(setup, work, t, h)
        error = h * _error(setup, work, floors, peak)
        factor = min(6.0, max(0.2, 0.9 * error**-0.125)) if error >= 0 else 0.2
        # No step is short enough for a jump in the rate of a state that is 0, so there the shortest has to do.
        if not (error <= 1 or (h <= shortest and error < (_ERROR_AT_JUMP if peak > 0 else math.inf))):
            if h <= shortest:
                return Outcome.FAILED.value
            wanted = h * factor
            continue
        t, wanted = (stop, max(wanted, h * factor)) if h == stop - t else (min(t + h, stop), h * factor)
        streak = streak + 1 if stiffness > _STABILITY_LIMIT else max(0, streak - 1)
        if streak > _STIFF_STREAK and times[-1] - t > _STIFF_STEPS_LEFT * wanted:
            return Outcome.STIFF.value
        _accept(work)
    return Outcome.FAILED.value


@bare_jit
def _integrate(
    setup: ExplicitSetup, work: ExplicitWorkspace, starts: Starts, stops: Floats, out: Floats, outcomes: Ints
) -> None:
    for member in range(len(outcomes)):
        for i in range(starts.registers.shape[1]):
            work.file[i] = starts.registers[member, i]
        outcomes[member] = _follow(setup, work, starts.floors[member], starts.events[member], stops, out[member])


def integrate(setup: ExplicitSetup, starts: Starts, stops: Floats, out: Floats) -> Ints:
    """Integrate from each start to `stops`, a row of ascending times over one of ranks, and return each `Outcome`.

    `out` (k, times, states) is left as it is from where an integration stops.
    """
    n, outcomes = len(setup.rates), np.empty(len(out), dtype=np.int64)
    work = ExplicitWorkspace(np.empty(setup.registers), np.empty(n), np.empty((_STAGES + 1, n)))
    _integrate(setup, work, starts, stops, out, outcomes)
    return outcomes
