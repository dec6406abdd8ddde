"""Solve x' = A x + b between doses by the matrix exponential, in floats. It proves nothing.

Every dose starts the fastest transient afresh, so a stepping method pays for the stiffness again and again. Here the
*powers* exp(2^k τA) are squared up once for each solution, and a leg costs a product for each binary digit of it.

A *jet* is a matrix followed by its derivatives in the varied parameters.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Floats
from intervals.expression import ONE, ZERO, Program, directional, jacobian, names_in, substitute
from intervals.ode import (
    TIME,
    Events,
    System,
    Timetables,
    at_origin,
    inline_is_due,
    inline_next_stop,
    inline_pass_event,
    inline_shift_event,
    is_affine,
    private,
    with_inflows,
)
from robustfit.models.interruption import portions
from robustfit.models.ode.courses import Course
from robustfit.models.ode.explicit import NONE_PASSED
from robustfit.models.ode.rate_code import Values, columns

# With τ|A| at most 1/16, the series is right to the last digit after so many terms.
_SHORT, _TERMS = 1 / 16, 9
_MOST_POWERS = 62
# Beyond so many states, dense products cost more than steps.
_MOST_STATES = 12


def has_exponential(system: System) -> bool:
    """Tell whether a system has doses, and rates that are affine in the states with constant coefficients."""
    steady = not system.inputs and TIME not in names_in(system.rates)
    return (
        bool(system.doses) and steady and len(system.states) <= _MOST_STATES and is_affine(system.rates, system.states)
    )


class ExponentialIntegrator:
    """As `GraphIntegrator`, for a system that `has_exponential`."""

    def __init__(self, system: System, varied: Sequence[str] = ()) -> None:
        system = with_inflows(system)
        matrix, sources = jacobian(system.rates, system.states), [at_origin(f, system.states) for f in system.rates]
        # A factor that vanishes from an entry must be defined all the same.
        defined = sum((ZERO * rate for rate in substitute(system.rates, dict.fromkeys(system.states, 1))), ZERO)
        if any(source is not ZERO for source in sources):
            matrix = [[*row, source] for row, source in zip(matrix, sources, strict=True)] + [
                [ZERO] * (len(matrix) + 1)
            ]
            states, initial = (*system.states, private("one")), (*system.initial, ONE)
            system = replace(system, states=states, rates=(*system.rates, ZERO), initial=initial)
        entries = [entry for row in matrix for entry in row]
        slopes = [slope for name in varied for slope in directional(entries, {name: ONE})]
        self._shape, self._start = (1 + len(varied), len(matrix), len(matrix)), system.start
        system = system.with_sensitivities(varied)
        self.states, self.timetables = system.states, partial(Timetables, system, Events(system), varied=tuple(varied))
        self._inputs = Program([system.initial[0] + defined, *system.initial[1:], *entries, *slopes])

    def __call__(self, values: Values, count: int, course: Course, stops: Floats) -> Floats:
        """Return states, then sensitivities, at the stops: (count, stops, states)."""
        starts, events = columns(self._start, self._inputs(values), count), course.timetables(self)(values, count)
        size, out = len(self.states), np.full((count, stops.shape[1], len(self.states)), np.nan)
        work = _Room(
            np.empty(1 + size),
            np.empty(self._shape),
            np.empty((_MOST_POWERS, *self._shape)),
            np.empty(self._shape[1]),
            *np.empty((3, size)),
        )
        for part in portions(count):
            _integrate(work, starts[part], events[part], stops, out[part])
        return out


class _Room(NamedTuple):
    file: Floats
    """The time, the states and their sensitivities."""
    matrix: Floats
    powers: Floats
    excess: Floats
    """The diagonal of the latest power, less 1. Squaring a number next to 1 would lose the slow rates' digits."""
    first: Floats
    second: Floats
    third: Floats


@helper
def _times(jet: Floats, vector: Floats, out: Floats) -> None:
    """Multiply states and their sensitivities by a jet."""
    n = jet.shape[1]
    for d in range(len(jet)):
        for i in range(n):
            total = 0.0
            for j in range(n):
                total += jet[0, i, j] * vector[d * n + j]
            for j in range(n if d else 0):
                total += jet[d, i, j] * vector[j]
            out[d * n + i] = total


@helper
def _change(work: _Room, vector: Floats, span: float) -> None:
    """Leave (exp(span A) - I) times a vector in `second`, for a short span."""
    for i in range(len(vector)):
        work.first[i] = vector[i]
    for k in range(_TERMS, 0, -1):
        _times(work.matrix, work.first, work.second)
        factor = span / k
        for i in range(len(vector)):
            work.second[i] *= factor
            work.first[i] = vector[i] + work.second[i]


@helper
def _square_up(work: _Room, step: float, span: float) -> None:
    powers, excess, (jets, n, _) = work.powers, work.excess, work.matrix.shape
    for j in range(n):
        for i in range(len(work.third)):
            work.third[i] = 1.0 if i == j else 0.0
        _change(work, work.third, step)
        excess[j] = work.second[j]
        for i in range(len(work.third)):
            powers[0, i // n, i % n, j] = work.first[i]
    level = 0
    while step * 2.0 ** (level + 1) <= span:
        old, new = powers[level], powers[level + 1]
        for d in range(jets):
            for i in range(n):
                for j in range(n):
                    total = 0.0
                    for k in range(n):
                        total += (
                            old[d, i, k] * old[0, k, j] + old[0, i, k] * old[d, k, j]
                            if d
                            else old[0, i, k] * old[0, k, j]
                        )
                    new[d, i, j] = total
        for i in range(n):
            excess[i] *= 2 + excess[i]
            for k in range(n):
                excess[i] += old[0, i, k] * old[0, k, i] if k != i else 0.0
            if abs(excess[i]) < 0.5:
                new[0, i, i] = 1 + excess[i]
            else:
                excess[i] = new[0, i, i] - 1
        level += 1


@helper
def _advance(work: _Room, step: float, span: float) -> None:
    x, digits, level = work.file[1:], np.int64(span / step), 0
    if span > digits * step:
        _change(work, x, span - digits * step)
        for i in range(len(x)):
            x[i] = work.first[i]
    while digits >> level:
        if digits >> level & 1:
            _times(work.powers[level], x, work.first)
            for i in range(len(x)):
                x[i] = work.first[i]
        level += 1


@helper
def _follow(work: _Room, events: Floats, stops: Floats, out: Floats) -> None:
    file, matrix, times, ranks = work.file, work.matrix, stops[0], stops[1]
    t, span, norm = file[0], times[-1] - file[0], 0.0
    for i in range(matrix.shape[1]):
        for j in range(matrix.shape[1]):
            norm += abs(matrix[0, i, j])
    if not norm * span < _SHORT * 2.0 ** (_MOST_POWERS - 3):
        return
    # A power of two, so that a leg's digits are exact.
    step = 2.0 ** math.floor(math.log2(min(_SHORT / (norm + 1e-300), span + 1e-300)))
    _square_up(work, step, span)
    done, passed = 0, NONE_PASSED
    while done < len(times):
        if inline_is_due(events, passed, t, times[done], ranks[done]):
            _times(matrix, file[1:], work.first)
            inline_pass_event(file, len(file) - 1, events[passed])
            _times(matrix, file[1:], work.second)
            inline_shift_event(file, events[passed], work.first, work.second)
            passed += 1
        elif times[done] <= t:
            for i in range(len(file) - 1):
                out[done, i] = file[1 + i]
            done += 1
        else:
            stop = inline_next_stop(events, passed, times[done])
            _advance(work, step, stop - t)
            t = stop


@bare_jit
def _integrate(work: _Room, starts: Floats, events: Floats, stops: Floats, out: Floats) -> None:
    """Each row of `starts` holds the registers, and then the jet of A."""
    first, n = len(work.file), work.matrix.shape[1]
    for member in range(len(out)):
        for i in range(first):
            work.file[i] = starts[member, i]
        for i in range(work.matrix.size):
            work.matrix[i // (n * n), i // n % n, i % n] = starts[member, first + i]
        _follow(work, events[member], stops, out[member])
