"""Floating-point solutions for batches of parameter values: compiled where possible, by scipy's LSODA where stiff."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from intervals._support import Floats, InputError
from intervals.expression import ONE, Program, jacobian, names_in
from intervals.ode import (
    TIME,
    Events,
    RightHandSide,
    System,
    Timetables,
    is_due,
    next_stop,
    pass_event,
    shift_event,
    with_inflows,
)
from robustfit.models.interruption import check_time, portions
from robustfit.models.ode import explicit
from robustfit.models.ode.courses import Course
from robustfit.models.ode.explicit import ExplicitSetup, Outcome, Starts
from robustfit.models.ode.rate_code import RateCode, Values, columns

PRECISION = 1e-10
SENSITIVITY_PRECISION = 1e-8
# Below these shares of the largest state, errors are no longer measured against a state's or a sensitivity's own size.
_STATE_FLOOR, _SENSITIVITY_FLOOR = 1e-8, 1e-5
# An input that depends on the time may be a short pulse, which a longer step could miss altogether.
STEPS_UNDER_INPUT = 100

Rates = Callable[[Floats, float], Any]


class GraphIntegrator:
    """Solves a system together with its sensitivities to the parameters in `varied`."""

    def __init__(self, system: System, varied: Sequence[str] = ()) -> None:
        system = with_inflows(system)
        self._varied, self._principal = tuple(varied), len(system.states)
        system = system.with_sensitivities(varied)
        events = Events(system, movable=True)
        self.timetables = partial(Timetables, system, events, varied=self._varied)
        self.states, self._size = system.states, len(system.states)
        self._listing = RateCode(system, events, events.rates)
        self._setup = ExplicitSetup(
            code=self._listing.code,
            rates=self._listing.results[0],
            registers=self._listing.registers,
            tolerances=np.where(np.arange(self._size) < self._principal, PRECISION, SENSITIVITY_PRECISION),
            principal=self._principal,
            fewest_steps=STEPS_UNDER_INPUT if TIME in names_in(events.rates) else 1,
            tableau=explicit.tableau(),
        )

    def __call__(self, values: Values, count: int, course: Course, stops: Floats) -> Floats:
        """Return states, then sensitivities, at the stops: (count, stops, states); NaN from where one fails."""
        events = course.timetables(self)(values, count)
        starts = Starts(self._listing.at_start(values, count), self._floors(values, count), events)
        out = np.full((count, stops.shape[1], self._size), np.nan)
        outcomes = np.empty(count, dtype=np.int64)
        for part in portions(count):
            outcomes[part] = explicit.integrate(self._setup, Starts(*(rows[part] for rows in starts)), stops, out[part])
        for member in np.flatnonzero(outcomes == Outcome.STIFF):
            out[member] = self._solve_stiff(Starts(*(rows[member] for rows in starts)), stops)
        return out

    def _floors(self, values: Values, count: int) -> Floats:
        sizes = np.abs(columns(1.0, [values[name] for name in self._varied], count))
        floors = _SENSITIVITY_FLOOR / np.where(sizes > 1e-200, sizes, 1.0)
        floors[:, 0] = _STATE_FLOOR
        return np.repeat(floors, self._principal, axis=1)

    def _solve_stiff(self, start: Starts, stops: Floats) -> Floats:
        (inputs, floors, events), setup = start, self._setup
        file, rates, n = np.resize(inputs, setup.registers), np.empty((1, self._size)), self._size

        def evaluate(x: Floats, t: float) -> Any:
            check_time()
            file[0], file[1 : 1 + n] = t, x
            explicit.evaluate(setup.code, setup.rates, file, rates, 0)
            return rates[0]

        accuracy = setup.tolerances, floors, setup.principal, setup.fewest_steps
        return _between_events(evaluate, file, events, stops, accuracy)


class FunctionIntegrator:
    """Solves a system whose right-hand side cannot be traced."""

    def __init__(self, outline: System, rhs: RightHandSide) -> None:
        system = with_inflows(outline)
        self._initial, self._start, self._rhs = Program(system.initial), system.start, rhs
        self.states = system.states
        self._inflows = np.array([[slope is ONE for slope in row] for row in jacobian(system.rates, system.states)])
        self.timetables = partial(Timetables, system, Events(system))

    def __call__(self, values: Values, count: int, course: Course, stops: Floats) -> Floats:
        """Return the states at the stops, as `GraphIntegrator` does."""
        files, n = columns(self._start, self._initial(values), count), len(self.states)
        parameters = columns(0.0, [values[name] for name in self._rhs.parameters], count)[:, 1:]
        accuracy = np.full(n, PRECISION), np.full(n, _STATE_FLOOR), n, STEPS_UNDER_INPUT
        paths = [
            _between_events(self._rates(p), file, events, stops, accuracy)
            for file, p, events in zip(files, parameters, course.timetables(self)(values, count), strict=True)
        ]
        return np.reshape(paths, (count, stops.shape[1], n))

    def _rates(self, parameters: Floats) -> Rates:
        def evaluate(x: Floats, t: float) -> Floats:
            check_time()
            try:
                rates = np.asarray(self._rhs(t, x[: len(self._rhs.states)], parameters), dtype=np.float64).ravel()
            except (ArithmeticError, ValueError):
                return np.full(len(x), np.nan)
            except Exception as error:
                raise InputError(
                    f"The right-hand side raised {type(error).__name__}: {str(error).rstrip('.')}. "
                    "If it takes its parameters as one vector, name them, as in params=['a', 'b']."
                ) from error
            self._rhs.check_count(len(rates))
            return rates if len(rates) == len(x) else np.pad(rates, (0, len(x) - len(rates))) + self._inflows @ x

        return evaluate


def _between_events(
    rates: Rates, file: Floats, events: Floats, stops: Floats, accuracy: tuple[Floats, Floats, int, int]
) -> Floats:
    """Run LSODA from each event to the next. `file` has the registers, `accuracy` the last arguments of `_lsoda`."""
    (times, ranks), n = stops, len(accuracy[0])
    out, t, x = np.full((len(times), n), np.nan), file[0], file[1 : 1 + n].copy()
    passed = done = 0
    while done < len(times):
        if is_due(events, passed, t, times[done], ranks[done]):
            before = rates(x, t).copy()
            file[1 : 1 + n] = x
            pass_event(file, n, events[passed])
            shift_event(file, events[passed], before, rates(file[1 : 1 + n].copy(), t))
            x, passed = file[1 : 1 + n].copy(), passed + 1
        elif times[done] <= t:
            out[done], done = x, done + 1
        else:
            end = next_stop(events, passed, times[-1])
            inside = slice(done, int(np.searchsorted(times, end)))
            path = _lsoda(rates, x, np.array([t, *times[inside], end]), *accuracy)
            out[inside], x, t, done = path[1:-1], path[-1], end, inside.stop
    return out


def _lsoda(
    rates: Rates, x: Floats, grid: Floats, tolerances: Floats, floors: Floats, principal: int, fewest_steps: int
) -> Floats:
    """Return the solution at the ascending times of a grid, the first of which is its start."""
    from scipy.integrate import ODEintWarning, odeint

    # LSODA refuses a first step that is lost in the rounding of the time.
    grid = np.where(grid - grid[0] > 1e-15 * abs(grid[0]), grid, grid[0])
    span = grid[-1] - grid[0]
    if span == 0 or not np.isfinite(x).all():
        return np.tile(x, (len(grid), 1))
    with warnings.catch_warnings(action="ignore", category=ODEintWarning), np.errstate(all="ignore"):
        size = np.abs(x[:principal]).max() or 1e-3 * span * np.abs(rates(x, grid[0])[:principal]).max() or 1e-6
        path, report = odeint(
            rates,
            x,
            grid,
            rtol=tolerances / 10,
            atol=tolerances * 1e3 * floors * size,
            tcrit=grid[-1:],
            hmax=span / fewest_steps,
            mxstep=20_000,
            full_output=True,
        )
    # After a failure the rest of the report is not even initialised.
    reached = np.logical_and.accumulate((report["tcur"] >= grid[1:] - 1e-12 * span) | (grid[1:] == grid[0]))
    path[1:][~reached] = np.nan
    return path
