"""A compiled integrator for the search for a start, which meets stiff systems at every turn: a Rosenbrock method.

It is Hairer and Wanner's RODAS, of order 4. Each integration has several lanes of slightly different parameters, which
all take the steps that the first one chooses. Their differences are then the derivatives of the computed solution,
however coarse that is (Bock's internal numerical differentiation).
"""

import math
from typing import NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Bools, Floats, Ints
from intervals.arithmetic import Op
from intervals.expression import operate
from intervals.ode import WHEN, inline_is_due, inline_next_stop, inline_pass_event
from robustfit.models.ode.explicit import BLOWN_UP, NONE_PASSED

_STAGES = 6
_GAMMA = 0.25
_A5 = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
# The weights of the earlier stages in a stage's states, and in its right-hand side.
_A = np.array(
    [
        (0, 0, 0, 0, 0),
        (1.544, 0, 0, 0, 0),
        (0.9466785280815826, 0.2557011698983284, 0, 0, 0),
        (3.314825187068521, 2.896124015972201, 0.9986419139977817, 0, 0),
        (*_A5, 0),
        (*_A5, 1),
    ]
)
_C = np.array(
    [
        (0, 0, 0, 0, 0),
        (-5.6688, 0, 0, 0, 0),
        (-2.430093356833875, -0.2063599157091915, 0, 0, 0),
        (-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0, 0),
        (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160, 0),
        (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136, -6.058818238834054),
    ]
)
# Each stage's time, and its weight of the rates' derivative in time.
_TIMES = np.array([0, 0.386, 0.21, 0.63, 1, 1])
_DRIFTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0, 0])
# Below this share of the largest state, errors are no longer measured against a state's own size.
_FLOOR = 1e-9


class ImplicitSetup(NamedTuple):
    """What all integrations share. The registers are laid out as for the explicit method."""

    code: Ints
    for_rates: int
    """The rates need only so many of the first instructions."""
    rates: Ints
    slopes: Ints
    """Shape (n, n + 1): the registers of the rates' derivatives in the states, and in time."""
    filled: Bools
    """Shape (n, n): the entries that can be other than zero during elimination."""
    registers: int
    tolerance: float
    fewest_steps: int
    most_steps: int


class ImplicitWorkspace(NamedTuple):
    """Working arrays, most with a last axis of lanes."""

    file: Floats
    states: Floats
    stages: Floats
    matrix: Floats
    peaks: Floats


@helper
def _run(code: Ints, count: int, file: Floats) -> None:
    lanes = file.shape[1]
    for i in range(count):
        op, to, a, b = code[i, 0], np.uint64(code[i, 2]), np.uint64(code[i, 3]), np.uint64(code[i, 4])
        if op in (Op.MUL, Op.SQR):
            for lane in range(lanes):
                file[to, lane] = file[a, lane] * file[b, lane]
        elif op == Op.ADD:
            for lane in range(lanes):
                file[to, lane] = file[a, lane] + file[b, lane]
        elif op == Op.SUB:
            for lane in range(lanes):
                file[to, lane] = file[a, lane] - file[b, lane]
        elif op == Op.NEG:
            for lane in range(lanes):
                file[to, lane] = -file[a, lane]
        elif op == Op.DIV:
            for lane in range(lanes):
                file[to, lane] = file[a, lane] / file[b, lane]
        else:
            for lane in range(lanes):
                file[to, lane] = operate(op, code[i, 1], file[a, lane], file[b, lane])


@helper
def _factorise(setup: ImplicitSetup, work: ImplicitWorkspace, h: float) -> None:
    """Leave the LU factors of 1/(γh) − J in the matrix, with the pivots inverted.

    Rows are never exchanged: a short enough step makes the diagonal dominant, and the error test finds one.
    """
    matrix, filled, (n, lanes) = work.matrix, setup.filled, work.states.shape
    for i in range(n):
        for j in range(n + 1):
            if j == n or filled[i, j]:
                source, diagonal = np.uint64(setup.slopes[i, j]), 1 / (_GAMMA * h) if i == j else 0.0
                for lane in range(lanes):
                    # A derivative may be undefined where the rate is not, as that of sqrt(x) is at 0.
                    slope = work.file[source, lane]
                    matrix[i, j, lane] = diagonal - (slope if abs(slope) < math.inf else 0.0)
    for k in range(n):
        for lane in range(lanes):
            matrix[k, k, lane] = 1 / matrix[k, k, lane]
        for i in range(k + 1, n):
            if filled[i, k]:
                for lane in range(lanes):
                    matrix[i, k, lane] *= matrix[k, k, lane]
                for j in range(k + 1, n):
                    if filled[k, j]:
                        for lane in range(lanes):
                            matrix[i, j, lane] -= matrix[i, k, lane] * matrix[k, j, lane]


@helper
def _solve(setup: ImplicitSetup, work: ImplicitWorkspace, stage: int) -> None:
    matrix, side, (n, lanes) = work.matrix, work.stages[stage], work.states.shape
    for i in range(n):
        for j in range(i):
            if setup.filled[i, j]:
                for lane in range(lanes):
                    side[i, lane] -= matrix[i, j, lane] * side[j, lane]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            if setup.filled[i, j]:
                for lane in range(lanes):
                    side[i, lane] -= matrix[i, j, lane] * side[j, lane]
        for lane in range(lanes):
            side[i, lane] *= matrix[i, i, lane]


@helper
def _try_step(setup: ImplicitSetup, work: ImplicitWorkspace, t: float, h: float) -> float:
    """Leave the new states in their registers, and return the first lane's error per unit of the tolerance."""
    file, x, stages, (n, lanes) = work.file, work.states, work.stages, work.states.shape
    for stage in range(_STAGES):
        for lane in range(lanes):
            file[0, lane] = t + h * _TIMES[stage]
        for i in range(n):
            for lane in range(lanes):
                file[1 + i, lane] = x[i, lane]
            for j in range(stage):
                weight = _A[stage, j]
                for lane in range(lanes):
                    file[1 + i, lane] += weight * stages[j, i, lane]
        _run(setup.code, setup.for_rates if stage else len(setup.code), file)
        if not stage:
            _factorise(setup, work, h)
        for i in range(n):
            rate, drift = np.uint64(setup.rates[i]), h * _DRIFTS[stage]
            for lane in range(lanes):
                stages[stage, i, lane] = file[rate, lane] - drift * work.matrix[i, n, lane]
            for j in range(stage):
                weight = _C[stage, j] / h
                for lane in range(lanes):
                    stages[stage, i, lane] += weight * stages[j, i, lane]
        _solve(setup, work, stage)
    error, largest = 0.0, 0.0
    for i in range(n):
        for lane in range(lanes):
            file[1 + i, lane] += stages[_STAGES - 1, i, lane]
        largest = max(largest, work.peaks[i], abs(file[1 + i, 0]))
    for i in range(n):
        size = max(abs(x[i, 0]), abs(file[1 + i, 0])) + setup.tolerance * work.peaks[i] + _FLOOR * largest
        error += (stages[_STAGES - 1, i, 0] / (setup.tolerance * size + 1e-290)) ** 2
    return math.sqrt(error / n) if largest < BLOWN_UP else math.nan


@helper
def _pass(setup: ImplicitSetup, work: ImplicitWorkspace, events: Floats, index: int) -> None:
    """Carry out an event in all lanes at the first one's time, and allow to first order for each lane's own time."""
    file, before, (n, lanes) = work.file, work.stages[0], work.states.shape
    _run(setup.code, setup.for_rates, file)
    for lane in range(lanes):
        for i in range(n):
            before[i, lane] = file[setup.rates[i], lane]
        inline_pass_event(file[:, lane], n, events[lane, index])
    _run(setup.code, setup.for_rates, file)
    for lane in range(lanes):
        delay = events[lane, index, WHEN] - events[0, index, WHEN]
        for i in range(n):
            change = (before[i, lane] - file[setup.rates[i], lane]) * delay if delay != 0 else 0.0
            work.states[i, lane] = file[1 + i, lane] + change
        for i in range(n):
            file[1 + i, lane] = work.states[i, lane]


@helper
def _follow(setup: ImplicitSetup, work: ImplicitWorkspace, events: Floats, stops: Floats, out: Floats) -> int:
    """Integrate from the registers' time and states for as far as can be, and return the number of steps tried."""
    file, x, (n, lanes) = work.file, work.states, work.states.shape
    t, done, moved, passed, times, ranks = file[0, 0], 0, True, NONE_PASSED, stops[0], stops[1]
    shortest, wanted = 4e-15 * max(abs(times[-1]), abs(t)), 1e-4 * (times[-1] - t)
    longest, limit = (times[-1] - t) / setup.fewest_steps, setup.most_steps + 4 * (len(times) + events.shape[1])
    for step in range(limit):
        if moved:
            for i in range(n):
                work.peaks[i] = max(work.peaks[i] if step else 0.0, abs(file[1 + i, 0]))
                for lane in range(lanes):
                    x[i, lane] = file[1 + i, lane]
        while True:
            if inline_is_due(events[0], passed, t, times[done], ranks[done]):
                _pass(setup, work, events, passed)
                passed += 1
                continue
            if times[done] > t:
                break
            for lane in range(lanes):
                for i in range(n):
                    out[lane, done, i] = x[i, lane]
            done += 1
            if done == len(times):
                return step
        stop = inline_next_stop(events[0], passed, times[done])
        h = min(max(wanted, shortest), longest, stop - t)
        error = _try_step(setup, work, t, h)
        factor = min(6.0, max(0.1, 0.9 * error**-0.25)) if error >= 0 else 0.1
        moved = error <= 1
        if not moved:
            if h <= shortest:
                return step
            wanted = h * factor
            continue
        t, wanted = (stop, max(wanted, h * factor)) if h == stop - t else (min(t + h, stop), h * factor)
    return limit


@bare_jit
def _integrate(
    setup: ImplicitSetup, work: ImplicitWorkspace, registers: Floats, events: Floats, stops: Floats, out: Floats
) -> int:
    steps = 0
    for member in range(len(registers)):
        for lane in range(registers.shape[1]):
            for i in range(registers.shape[2]):
                work.file[i, lane] = registers[member, lane, i]
        steps += _follow(setup, work, events[member], stops, out[member])
    return steps


def integrate(setup: ImplicitSetup, registers: Floats, events: Floats, stops: Floats, out: Floats) -> int:
    """Integrate from `registers` (k, lanes, inputs), with a timetable for each lane, and count the steps tried.

    `out` (k, lanes, times, states) is left as it is from where an integration stops.
    """
    n, lanes = len(setup.rates), registers.shape[1]
    shapes = (setup.registers,), (n,), (_STAGES, n), (n, n + 1)
    file, states, stages, matrix = (np.empty((*shape, lanes)) for shape in shapes)
    return _integrate(
        setup, ImplicitWorkspace(file, states, stages, matrix, np.empty(n)), registers, events, stops, out
    )
