"""Enclose functions of a solution, such as outputs or residuals, and their derivatives in the parameters."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Floats, Ints, OutOfTimeError, require_time
from intervals.arithmetic.operations import Regularity
from intervals.expression.derivatives import directional
from intervals.expression.graph import (
    ONE,
    ZERO,
    Node,
    depending_on,
    flatten,
    named,
    names_in,
    rewrite,
    substitute,
    topological,
)
from intervals.expression.tape import Enclosure, Tape
from intervals.ode.events import with_switched_infusions
from intervals.ode.flow import Flow
from intervals.ode.forcing import RANK
from intervals.ode.stepping import Effort
from intervals.ode.system import TIME, System, private
from intervals.ode.totals import without_totals
from intervals.ode.tubes import Tube
from intervals.results import EnclosureMethod

FOR_SEARCH = Effort(
    accuracy=1e-4, own_floor=1e-2, floor=1e-8, waste=0.05, attempts=(300, 20_000), patience=250, tightest=1e-13
)


class Reading(NamedTuple):
    """A graph of the states, the parameters and columns, at each row of those columns. One of them is the time.

    A row sees the doses at its own time: all of them, or with a column `RANK` those of no higher rank.
    """

    value: Node
    columns: Mapping[str, Floats]


class Observer:
    """Readings of one system, whose rows follow one another. It can be pickled, and shared between threads.

    The times of its doses must be known: see `observer_of`.
    """

    def __init__(
        self,
        system: System,
        readings: Sequence[Reading],
        method: EnclosureMethod = EnclosureMethod.AUTO,
        effort: Effort = FOR_SEARCH,
    ) -> None:
        self._arguments = system, tuple(readings), method, effort
        system, self.method = with_switched_infusions(system), method
        # A search needs sharp slopes. For ranges alone, a total's own equation may be the sharper.
        if method is EnclosureMethod.AUTO and effort == FOR_SEARCH and not system.doses:
            system, totals = without_totals(system)
            readings = [Reading(substitute([value], totals)[0], own) for value, own in readings] if totals else readings
        self.system, self.readings = system, tuple(readings)
        # The same readings, of the states as the integrators record them and without inputs.
        self.recorded = [_with_jumps(system, with_inputs(system, reading)) for reading in readings]
        # Readings often share their column of times, which may be very long.
        columns = {id(reading.columns[TIME]): reading.columns[TIME] for reading in readings}
        times, position = np.unique(np.concatenate([*columns.values()]), return_inverse=True)
        parts = dict(zip(columns, np.split(position, np.cumsum([*map(len, columns.values())])), strict=False))
        self.flow = Flow(system.dynamics(), times, method, effort)
        self.count = sum(len(reading.columns[TIME]) for reading in readings)
        self.driving = [system.parameters.index(name) for name in self.flow.system.parameters]
        # For each reading, the place of each row's time among the flow's.
        self.positions = [parts[id(reading.columns[TIME])] for reading in readings]
        self._evaluators = [
            _ReadingEvaluator(system, self.flow, *pair) for pair in zip(self.recorded, self.positions, strict=True)
        ]

    @classmethod
    def of_outputs(cls, system: System, times: Floats, method: EnclosureMethod = EnclosureMethod.AUTO) -> "Observer":
        """Observe each output in turn at all the times."""
        return cls(
            system, [Reading(output.value, {TIME: np.asarray(times, float)}) for output in system.outputs], method
        )

    def with_effort(self, effort: Effort) -> "Observer":
        """Return an observer that tries more or less hard, and shares the work of laying out the times."""
        other = Observer.__new__(Observer)
        vars(other).update(vars(self))
        other._arguments, other.flow = (*self._arguments[:3], effort), self.flow.with_effort(effort)
        return other

    def __reduce__(self) -> tuple[Any, ...]:
        return Observer, self._arguments

    def enclose(self, lo: Floats, hi: Floats, order: int, thorough: bool = False) -> Enclosure:
        """Enclose the rows over boxes (boxes, p), with shape (boxes, quantities, rows).

        The quantities are the value; from order 1, its p derivatives; and at order 2, its second derivatives in the
        order of `np.triu_indices(p)`. A row that the integration did not reach, or not by the deadline, is the
        whole line and UNKNOWN.
        """
        try:
            require_time()
            names = list(dict.fromkeys(name for evaluator in self._evaluators for name in evaluator.prepared(order)[1]))
        except OutOfTimeError:
            p = lo.shape[1]
            return unknown_rows(len(lo), (1, 1 + p, 1 + p + p * (p + 1) // 2)[order], self.count)
        tube = self.flow.enclose(lo[:, self.driving], hi[:, self.driving], names, thorough)
        return self.read(tube, names, lo, hi, order)

    def read(self, tube: Tube, names: Sequence[str], lo: Floats, hi: Floats, order: int) -> Enclosure:
        """Enclose the rows as `enclose` does, from a tube of the named states and sensitivities."""
        found = [evaluator.read(tube, names, lo, hi, order) for evaluator in self._evaluators]
        return (
            found[0] if len(found) == 1 else Enclosure(*(np.concatenate(p, axis=-1) for p in zip(*found, strict=True)))
        )

    def fingerprint(self) -> str:
        """Return a digest of the system and the readings, the same in every process."""
        return fingerprint_of(*self._arguments[:2])


def fingerprint_of(system: System, readings: Sequence[Reading]) -> str:
    graphs = [flatten([node]) for node in (*system.drivers, *(r.value for r in readings))]
    columns = [[(name, column.tolist()) for name, column in reading.columns.items()] for reading in readings]
    doses = [(dose.state, dose.rank) for dose in system.doses]
    inputs = [(u.name, u.times.tolist(), u.values.tolist()) for u in system.inputs]
    described = (system.states, system.parameters, system.start, graphs, columns, *doses, *inputs)
    return hashlib.sha256(repr(described).encode()).hexdigest()


def with_inputs(system: System, reading: Reading) -> Reading:
    """Return a reading in which each input is a formula of further columns."""
    value, columns = reading
    for measured in system.inputs:
        if measured.name in names_in([value]):
            (value,) = substitute([value], {measured.name: measured.formula})
            columns = {**columns, **dict(zip(measured.levels, measured.levels_at(columns[TIME]).T, strict=True))}
    return Reading(value, columns)


def _with_jumps(system: System, reading: Reading) -> Reading:
    """Return a reading of the states before the jumps at its times, which adds those that each row sees."""
    value, columns = reading
    read, counts = names_in([value]), dict[tuple[str, Node], Any]()
    for dose in system.doses:
        if dose.state in read:
            seen = (columns[TIME] == float(dose.time.value)) & (columns.get(RANK, np.inf) >= dose.rank)
            if seen.any():
                counts[dose.state, dose.amount] = counts.get((dose.state, dose.amount), 0.0) + seen
    gains, columns = dict.fromkeys(system.states, ZERO), {name: own for name, own in columns.items() if name != RANK}
    for index, ((state, amount), count) in enumerate(counts.items()):
        columns[private("seen", index)] = count
        gains[state] += named(private("seen", index)) * amount
    return Reading(substitute([value], {x: named(x) + gain for x, gain in gains.items()})[0], columns)


def unknown_rows(boxes: int, quantities: int, rows: int) -> Enclosure:
    """Return the enclosure that claims nothing."""
    shape = (boxes, quantities, rows)
    return Enclosure(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros((boxes, rows), dtype=np.uint8))


class _ReadingEvaluator:
    """Evaluates one reading on a tube."""

    def __init__(self, system: System, flow: Flow, reading: Reading, times: Ints) -> None:
        self._system, self._flow, self._times = system, flow, times
        # Parts that hold only data are enclosed once, so that a kink in the time does not count against the parameters.
        order = topological([reading.value])
        varying = depending_on(order, [*system.states, *system.parameters])
        operands = [reading.value, *(operand for node in order if node in varying for operand in node.args)]
        given = [node for node in dict.fromkeys(operands) if node not in varying and names_in([node])]
        self._given_names = [private("given", index) for index in range(len(given))]
        (self._value,) = rewrite([reading.value], dict(zip(given, map(named, self._given_names), strict=True)))
        nothing, data = np.empty((1, 0)), np.array(list(reading.columns.values()))
        self._given = Tape(given, (), list(reading.columns)).enclose(nothing, nothing, data)
        self.prepared = cache(self._prepare)

    def _prepare(self, order: int) -> tuple[Tape, list[str]]:
        """Return the tape for an order, and which quantities of the tube it takes."""
        system = self._system

        def derivative(node: Node, name: str) -> Node:
            require_time()
            # A parameter that only the reading holds moves no state.
            if name not in self._flow.system.parameters:
                return directional([node], {name: ONE})[0]
            return self._flow.extended(order - 1).derivatives([node], name)[0]

        first = [derivative(self._value, name) for name in system.parameters] if order else []
        pairs = zip(*np.triu_indices(len(first) if order > 1 else 0), strict=True)
        second = [derivative(first[j], system.parameters[k]) for j, k in pairs]
        outputs = [self._value, *first, *second]
        used = set(names_in(outputs))
        taken = [name for name in self._flow.extended(order).states if name in used]
        return Tape(outputs, [*taken, *system.parameters, *self._given_names], graded=1, held=self._given_names), taken

    def read(self, tube: Tube, names: Sequence[str], lo: Floats, hi: Floats, order: int) -> Enclosure:
        reached = np.asarray(tube.regularity.any(axis=0))[self._times]
        if reached.all():
            return self._read_rows(tube, names, lo, hi, order, slice(None))
        # After a deadline, reading the rows that no box reached would be most of the work.
        found = self._read_rows(tube, names, lo, hi, order, np.flatnonzero(reached))
        whole = unknown_rows(len(lo), found.lo.shape[1], len(reached))
        whole.lo[..., reached], whole.hi[..., reached], whole.regularity[:, reached] = found
        return whole

    def _read_rows(
        self, tube: Tube, names: Sequence[str], lo: Floats, hi: Floats, order: int, chosen: Ints | slice
    ) -> Enclosure:
        (tape, taken), times = self.prepared(order), self._times[chosen]
        columns = np.array([names.index(name) for name in taken], dtype=np.int64)
        (boxes, p), rows, used = lo.shape, len(times), len(columns)
        ends = np.empty((2, boxes, rows, len(tape.variables)))
        for end, states, box, given in zip(ends, tube[:2], (lo, hi), self._given[:2], strict=True):
            end[..., :used] = states.reshape(boxes, states.shape[1] * len(names)).take(
                times[:, None] * len(names) + columns, axis=1
            )
            end[..., used : used + p], end[..., used + p :] = box[:, None], given[0].T[chosen]
        found = tape.enclose(*ends.reshape(2, boxes * rows, len(tape.variables)))
        low, high = (np.ascontiguousarray(end.reshape(boxes, rows, end.shape[1]).swapaxes(1, 2)) for end in found[:2])
        reached = tube.regularity[:, times]
        regularity = np.minimum(reached, found.regularity.reshape(boxes, rows))
        regularity[:, self._given.regularity[0, chosen] == Regularity.UNKNOWN] = Regularity.UNKNOWN
        failed = reached == Regularity.UNKNOWN
        low.swapaxes(1, 2)[failed], high.swapaxes(1, 2)[failed] = -np.inf, np.inf
        return Enclosure(low, high, regularity)
