"""Events: the times at which a system's equations change or its states jump. Every integrator reads this.

An integrator stops at each event, so it sees a smooth problem in between and cannot step over a short pulse.

- A *switch* is a `step` of a straight line in the time. It becomes a register of the rates that is 0 or 1.
- A measured input becomes registers too, its *levels*, which change at each of its times.
- A dose makes a state jump. An infusion is two switches.

`Events` finds them and says when they fall: exactly, as a `Schedule` for the validated integrators, which take the
jumps from `boluses.py`; or in floats, through `timetable.py`, for those that fit. `moving_doses.py` brings doses whose
times depend on parameters to known ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from intervals._jit import helper
from intervals._support import Floats, Ints
from intervals.arithmetic.operations import Op
from intervals.arithmetic.rounding import enclose_fraction
from intervals.expression.derivatives import directional
from intervals.expression.graph import ONE, ZERO, Node, apply, named, names_in, rewrite, substitute, topological
from intervals.ode.moments import Moments
from intervals.ode.system import TIME, System, private


class Switch(NamedTuple):
    """`step(slope*t + offset)`. Slope and offset hold neither states nor time."""

    slope: Node
    offset: Node


class Schedule(NamedTuple):
    """Legs of time that follow one another from the start. No event falls inside one.

    Moment 0 is the start, and moment i is the end of leg i - 1.
    """

    begin: Floats
    length: Floats
    """A switch at 0.1 is at no double, so each leg's beginning and length are enclosed, with shape (legs, 2)."""
    switches: Floats
    """The value of each switch, and then of each level, inside each leg: (legs, registers)."""
    moments: Ints
    """The moment of each time that was asked for."""


class Events:
    """A system's switches and levels, and its `rates` in terms of their `names`.

    Those rates equal the system's at all times but the events, so they have the same solutions. A system that is
    extended by sensitivities or sinks has the same switches in the same order, and so shares the schedule.
    """

    def __init__(self, system: System, movable: bool = False) -> None:
        """Unless switches are `movable`, one whose time is not a plain number stays in the rates as a `step`."""
        steps = {
            node: switch
            for node in topological(system.rates)
            if node.op is Op.STEP
            and (switch := _as_switch(node.args[0], system))
            and (movable or all(part.op is Op.CONSTANT for part in switch))
        }
        self._system, self._start, self.switches = system, system.start, list(steps.values())
        switches = [private("switch", index) for index in range(len(steps))]
        self.names = [*switches, *(level for measured in system.inputs for level in measured.levels)]
        formulas = {named(measured.name): measured.formula for measured in system.inputs}
        self.rates = rewrite(system.rates, dict(zip(steps, map(named, switches), strict=True)) | formulas)

    @property
    def changes(self) -> list[Fraction]:
        """The times at which a switch, which must not be movable, or a level changes."""
        return [*self._flips(), *(Fraction(time) for own in self._system.inputs for time in own.times.tolist())]

    def schedule(self, times: Floats) -> tuple[Moments, Schedule]:
        """Order the events, which must not be movable, among times in any order. No comparison is rounded."""
        last, due, system = float(times.max(initial=self._start)), self._flips(), self._system
        others = np.concatenate([[float(dose.time.value) for dose in system.doses], *(u.times for u in system.inputs)])
        doubles = np.concatenate([times, [self._start], others[(self._start < others) & (others < last)]])
        moments = Moments(doubles, (time for time in due if self._start < time < last))
        legs, begin = np.arange(len(moments) - 1), moments.ends()[:-1]
        settings = self._settings([legs >= moments.before(time) for time in due], begin[:, 0])
        return moments, Schedule(begin, moments.between(legs, legs + 1), settings, moments.numbers(times))

    def settings_after(self, times: Sequence[Fraction]) -> Floats:
        """Return the registers just after each of some times, with shape (times, registers)."""
        passed = [np.array([time >= flip for time in times]) for flip in self._flips()]
        return self._settings(passed, np.array([enclose_fraction(time)[0] for time in times]))

    def at_start(self, slopes: Floats, offsets: Floats) -> Floats:
        """Return the switches of many solutions just before the start, given their slopes and offsets in floats."""
        with np.errstate(all="ignore"):
            return np.where(slopes == 0, offsets >= 0, _is_on(-offsets / slopes < self._start, slopes))

    def _flips(self) -> list[Fraction]:
        return [-switch.offset.value / switch.slope.value for switch in self.switches]

    def _settings(self, passed: Sequence[Any], rounded_down: Floats) -> Floats:
        """The times of an input are doubles, so a time lies in the same piece as it does when rounded down."""
        columns = [_is_on(own, switch.slope.value) for own, switch in zip(passed, self.switches, strict=True)]
        levels = [measured.levels_at(rounded_down) for measured in self._system.inputs]
        return np.column_stack([np.empty((len(rounded_down), 0)), *columns, *levels])


def with_switched_infusions(system: System) -> System:
    """Return the system with its infusions written in its rates, which leaves only jumps among its doses."""
    if all(dose.duration is ZERO for dose in system.doses):
        return system
    rates, now = dict(zip(system.states, system.rates, strict=True)), named(TIME)
    for dose in system.doses:
        if dose.duration is not ZERO:
            # As a product, unlike a difference, it is plainly not negative.
            running = apply(Op.STEP, now - dose.time) * apply(Op.STEP, dose.time + dose.duration - now)
            rates[dose.state] += dose.amount / dose.duration * running
    return replace(system, rates=tuple(rates.values()), doses=tuple(d for d in system.doses if d.duration is ZERO))


def _as_switch(argument: Node, system: System) -> Switch | None:
    (slope,) = directional([argument], {TIME: ONE})
    changing = {*system.states, *(measured.name for measured in system.inputs)}
    if slope is ZERO or TIME in names_in([slope]) or not changing.isdisjoint(names_in([argument])):
        return None
    return Switch(slope, substitute([argument], {TIME: 0})[0])


def _is_on(passed: Any, slope: Any) -> Any:
    """A rising switch is on once its time has passed, and a falling one until then."""
    return passed == (slope > 0)


# In the registers of every integrator, the switches and the levels come straight after the time and the states.


@helper
def set_switches(registers: Any, states: int, schedule: Schedule, leg: int) -> None:
    """Prepare the registers of a Taylor series for a leg."""
    for s in range(schedule.switches.shape[1]):
        registers[states + 1 + s, 0] = schedule.switches[leg, s]
