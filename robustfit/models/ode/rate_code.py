"""A system's rates as a flat program for the compiled integrators."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from intervals._support import Floats, Ints
from intervals.expression import ONE, Node, Program, depending_on, named, topological
from intervals.ode import TIME, Events, System

Values = Mapping[str, Any]


class RateCode:
    """Registers hold the time, the states, the switches and levels, the constants, then the rest.

    What stays the same along a solution is computed once, outside the integrator.
    """

    def __init__(self, system: System, events: Events, *stages: Sequence[Node]) -> None:
        """Each stage is a list of results, whose instructions come after those of the stages before it."""
        self._start, self._size, self._events = system.start, len(system.states), events
        inputs = [TIME, *system.states, *events.names]
        order = list(dict.fromkeys(node for stage in stages for node in topological(stage)))
        moving = depending_on(order, inputs)
        steps = [node for node in order if node.args and node in moving]
        needed = [*(operand for node in steps for operand in node.args), *(node for stage in stages for node in stage)]
        constants = list(dict.fromkeys(node for node in needed if node not in moving))
        register = {node: index for index, node in enumerate([*map(named, inputs), *constants, *steps])}
        code = [(n.op.value, n.value, register[n], register[n.args[0]], register[n.args[-1]]) for n in steps]
        self.code: Ints = np.array(code, dtype=np.int64).reshape(-1, 5)
        self.registers = len(register)
        self.results: list[Ints] = [np.array([register[node] for node in stage], dtype=np.int64) for stage in stages]
        self.for_first_stage = len(set(steps).intersection(topological(stages[0])))
        slopes, offsets = [s.slope for s in events.switches], [s.offset for s in events.switches]
        # The timetable sets the levels, at the start too.
        unset = [ONE] * (len(events.names) - len(slopes))
        self._inputs = Program([*system.initial, *slopes, *unset, *constants, *offsets])

    def at_start(self, values: Values, count: int) -> Floats:
        """Return for each member the registers up to the last constant."""
        table, switches = columns(self._start, self._inputs(values), count), len(self._events.switches)
        # The registers of the switches first hold their slopes.
        first, end = 1 + self._size, table.shape[1] - switches
        if switches:
            own = table[:, first : first + switches]
            own[:] = self._events.at_start(own, table[:, end:])
        return np.ascontiguousarray(table[:, :end])


def columns(first: float, others: Sequence[Any], count: int) -> Floats:
    table = np.empty((count, 1 + len(others)))
    for index, column in enumerate([first, *others]):
        table[:, index] = column
    return table
