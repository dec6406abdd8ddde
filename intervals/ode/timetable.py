"""The events of many solutions in floats, for the integrators that fit. Nothing here proves anything.

A *timetable* has shape (solutions, events, fields), with each solution's events in the order in which they happen. An
event adds to a state, or sets a register that follows the states: a switch, or a level of an input. An infusion is two
jumps of a further state, the inflow.

Where a parameter p moves an event at τ, the states' derivatives by p jump there, by (f⁻ - f⁺) ∂τ/∂p for the rates f
before and after it, besides the derivative of the amount. So they are exact in a lag.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from intervals._jit import inline
from intervals._support import Floats
from intervals.arithmetic.operations import Op
from intervals.expression.derivatives import directional
from intervals.expression.floats import Program, nearest_float
from intervals.expression.graph import ONE, ZERO, Node, apply, constant, named, names_in
from intervals.ode.events import Events
from intervals.ode.forcing import FIRST_RANK, private
from intervals.ode.system import System

# The fields of an event. The amount's derivatives by the varied parameters follow, and then those of the time.
WHEN, RANKED, TARGET, AMOUNT = range(4)
_LAST_RANK = 2**53


def with_inflows(system: System) -> System:
    """Return a system without its doses, and with a state for the rate of infusion into each state that has any."""
    infused = list(dict.fromkeys(dose.state for dose in system.doses if dose.duration is not ZERO))
    rates = [
        rate + named(_inflow(x)) if x in infused else rate for x, rate in zip(system.states, system.rates, strict=True)
    ]
    none = (ZERO,) * len(infused)
    states = (*system.states, *map(_inflow, infused))
    return replace(system, states=states, rates=(*rates, *none), initial=(*system.initial, *none), doses=())


def _inflow(state: str) -> str:
    return private("inflow", state)


class Timetables:
    """Makes the timetables of one run.

    `compiled` is the system whose registers they address: the result of `with_inflows`, followed by its sensitivities
    to `varied`. `run` has the doses and the inputs' values.
    """

    def __init__(self, compiled: System, events: Events, run: System, varied: Sequence[str] = ()) -> None:
        registers = {name: 1 + index for index, name in enumerate([*compiled.states, *events.names])}
        self._start, self._varied = run.start, len(varied)
        listed: list[tuple[Node, int, int, Node]] = []
        for name, (slope, offset) in zip(events.names, events.switches, strict=False):
            listed.append((-offset / slope, FIRST_RANK, registers[name], apply(Op.STEP, slope)))
        self._switches, infusions, read = len(listed), [], names_in(output.value for output in run.outputs)
        for dose in run.doses:
            # A reading that does not jump is the same on both sides. Before the event, its derivative is the one for a
            # growing lag, which is the only way that a lag of 0 can go.
            rank = _LAST_RANK if dose.moves and (dose.duration is not ZERO or dose.state not in read) else dose.rank
            if dose.duration is ZERO:
                listed.append((dose.time, rank, registers[dose.state], dose.amount))
                continue
            rate, target = dose.amount / dose.duration, registers[_inflow(dose.state)]
            infusions.append(len(listed))
            listed += [(dose.time, rank, target, rate), (dose.time + dose.duration, rank, target, -rate)]
        self._doses, self._infusions = slice(self._switches, len(listed)), np.array(infusions, dtype=np.int64)

        times, amounts = [event[0] for event in listed], [event[3] for event in listed]
        slopes = [directional(nodes, {name: ONE}) for nodes in (amounts, times) for name in varied]
        fields = [times, *([constant(event[place]) for event in listed] for place in (1, 2)), amounts, *slopes]
        graphs = [node for event in zip(*fields, strict=True) for node in event]
        known = [nearest_float(node.value) if node.op is Op.CONSTANT else np.nan for node in graphs]
        parts = [np.reshape(known, (len(listed), len(fields)))]
        for measured in run.inputs:
            for name, values in zip(measured.levels, measured.levels_at(measured.times).T, strict=True):
                parts.append(part := np.zeros((len(values), len(fields))))
                part[:, WHEN], part[:, RANKED] = measured.times, FIRST_RANK
                part[:, TARGET], part[:, AMOUNT] = registers[name], values
        self._known = np.concatenate(parts)
        self._places = [place for place, node in enumerate(graphs) if node.op is not Op.CONSTANT]
        distinct = {node: index for index, node in enumerate(dict.fromkeys(graphs[place] for place in self._places))}
        self._program, self._sources = Program(list(distinct)), [distinct[graphs[place]] for place in self._places]
        self._settled = None if self._places else self._arranged(self._known[None].copy(), 1)

    def __call__(self, values: Mapping[str, Any], count: int, lanes: int = 1) -> Floats:
        """Return `count` timetables. Each group of `lanes` takes the order of its first.

        A solution is undefined if a dose comes before the start or an infusion has no positive duration. All its events
        then set its states to NaN at the start.
        """
        if self._settled is not None:
            return self._settled.repeat(count, axis=0)
        found = np.empty((count, max(self._sources) + 1))
        for index, column in enumerate(self._program(values)):
            found[:, index] = column
        table = self._known.reshape(1, -1).repeat(count, axis=0)
        table[:, self._places] = found[:, self._sources]
        return self._arranged(table.reshape(count, *self._known.shape), lanes)

    def _arranged(self, table: Floats, lanes: int) -> Floats:
        times, switches = table[..., WHEN], table[:, : self._switches]
        # Those that never flip, or did so before the start, are right from the start.
        switches[~(np.isfinite(switches[..., WHEN]) & (switches[..., WHEN] >= self._start))] = self._idle()
        sound = (times[:, self._doses] >= self._start).all(axis=1)
        sound &= (times[:, self._infusions + 1] > times[:, self._infusions]).all(axis=1)
        if not sound.all():
            table[~sound, :, WHEN], table[~sound, :, RANKED], table[~sound, :, AMOUNT] = self._start, FIRST_RANK, np.nan
        order = np.lexsort((table[::lanes, :, RANKED], times[::lanes])).repeat(lanes, axis=0)
        return np.ascontiguousarray(table[np.arange(len(table))[:, None], order])

    def _idle(self) -> Floats:
        return np.array([np.inf, *[0.0] * (AMOUNT + 2 * self._varied)])


def is_due(events: Floats, passed: int, t: float, wanted: float, rank: float) -> bool:
    """Tell whether a solution that has reached t meets its next event before it is read at `wanted` with a rank."""
    if passed >= len(events) or events[passed, WHEN] > t:
        return False
    return bool(events[passed, WHEN] < wanted or events[passed, RANKED] <= rank)


def next_stop(events: Floats, passed: int, limit: float) -> float:
    """Return the time of one solution's next event, or the limit if that comes sooner."""
    return min(events[passed, WHEN], limit) if passed < len(events) else limit


def pass_event(registers: Floats, states: int, event: Floats) -> None:
    """Carry out an event, on registers that hold the time, so many `states` and sensitivities, and then the levels."""
    target, blocks = int(event[TARGET]), (len(event) - AMOUNT + 1) // 2
    if target > states:
        registers[target] = event[AMOUNT]
    else:
        for block in range(blocks):
            registers[target + block * (states // blocks)] += event[AMOUNT + block]


def shift_event(registers: Floats, event: Floats, before: Floats, after: Floats) -> None:
    """Add to the sensitivities what comes of moving an event, given all the rates before and after it."""
    blocks = (len(event) - AMOUNT + 1) // 2
    own = len(before) // blocks
    for block in range(1, blocks):
        shift = event[AMOUNT + blocks - 1 + block]
        for i in range(own if shift != 0 else 0):
            registers[1 + block * own + i] += (before[i] - after[i]) * shift


inline_is_due, inline_next_stop = inline(is_due), inline(next_stop)
inline_pass_event, inline_shift_event = inline(pass_event), inline(shift_event)
