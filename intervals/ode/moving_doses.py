"""Enclose the readings of a system whose doses begin or end at times that depend on the parameters.

A *mark* is a time at which something happens or is read: a number plus a *shift*, which is a graph of the parameters.
The order of the marks depends only on where some *axes*, the differences of the shifts, lie among their critical
values. That cuts the parameters into *cells*. In one cell the order is fixed, and each leg from a mark to the next is
crossed on a clock of fixed length, with the rates multiplied by true length / fixed length. This *rescaled* system has
its events at known times, so every integrator takes it, and its sensitivities are the exact ones in a lag.

On a closed cell, a reading of the rescaled system is the true one, unless a jump falls at the reading's very time: then
it is the limit from within the cell, and the true value is that of the cell in which the jump comes earlier. So a box
gets the hull over all the closed cells that it meets. If those are several, a row is at best Lipschitz there, being
pieced together from Lipschitz functions that agree where they meet; and it is only DEFINED if a state that it reads may
jump at its time, for there they do not agree.

Where a dose would come before the start, or an infusion has no positive duration, the model is undefined.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, cmp_to_key
from itertools import combinations, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, Floats, Ints, out_of_time
from intervals.arithmetic.operations import Op, Regularity
from intervals.arithmetic.rounding import enclose_fraction
from intervals.expression.graph import ONE, ZERO, Node, constant, named, names_in, substitute, topological
from intervals.expression.tape import Enclosure, Tape
from intervals.ode.dose_times import weights_in
from intervals.ode.events import Events
from intervals.ode.forcing import TIME, Input, private
from intervals.ode.observer import FOR_SEARCH, Observer, Reading, fingerprint_of, unknown_rows, with_inputs
from intervals.ode.stepping import Effort
from intervals.ode.system import System
from intervals.results import EnclosureMethod

# A box that meets more cells than this, on more than one axis, is left to be split.
_MOST_CELLS = 64

# A sum of graphs with exact weights, in one order for all shifts.
Shift = tuple[tuple[Node, Fraction], ...]


class TimeMark(NamedTuple):
    number: Fraction
    shift: Shift = ()


class _Axis(NamedTuple):
    """Cell i of an axis is where its graph lies between the critical values i - 1 and i."""

    graph: Node
    critical: list[Fraction]
    below: Floats
    above: Floats
    """The critical values, rounded down and up."""

    def inside(self, cell: int) -> Fraction:
        """Return a value strictly inside a cell."""
        ends = [self.critical[0] - 2, *self.critical, self.critical[-1] + 2]
        return (ends[cell] + ends[cell + 1]) / 2


def observer_of(
    system: System,
    readings: Sequence[Reading],
    method: EnclosureMethod = EnclosureMethod.AUTO,
    effort: Effort = FOR_SEARCH,
) -> "AnyObserver":
    """Return the observer that suits a system's doses."""
    kind = MovingObserver if any(dose.moves for dose in system.doses) else Observer
    return kind(system, readings, method, effort)


class MovingObserver:
    """As `Observer`, from one of those for each cell."""

    def __init__(self, system: System, readings: Sequence[Reading], method: EnclosureMethod, effort: Effort) -> None:
        self.system, self.readings, self.method, self._effort = system, tuple(readings), method, effort
        self._times = np.concatenate([reading.columns[TIME] for reading in readings])
        system.check_times(self._times)
        self.count, self._events = len(self._times), Events(system)
        self._atoms = {node: index for index, node in enumerate(topological(g for d in system.doses for g in d.graphs))}
        self._spans = [(self._mark(dose.time), self._mark(dose.time + dose.duration)) for dose in system.doses]
        self._start, last = TimeMark(Fraction(system.start)), Fraction(self._times.max())
        known = [*map(Fraction, np.unique(self._times).tolist()), *self._events.changes]
        marks = [
            *(TimeMark(time) for time in known if system.start <= time <= last),
            *(m for s in self._spans for m in s),
        ]
        self._marks = list(dict.fromkeys(marks))
        self._axes, self._pairs = self._find_axes()

        begins = [TimeMark(begin.number - self._start.number, begin.shift) for begin, _ in self._spans]
        waits = dict.fromkeys(constant(begin.number) + _graph(begin.shift) for begin in begins)
        durations = dict.fromkeys(dose.duration for dose in system.doses if dose.duration is not ZERO)
        # The times as they were written are graded too, as what cancels in a shift must be defined all the same.
        graphs = [*(axis.graph for axis in self._axes), *waits, *durations, *(dose.time for dose in system.doses)]
        self._tape, self._ends = (
            Tape(graphs, system.parameters),
            np.cumsum([len(self._axes), len(waits), len(durations)]),
        )
        self._breaks = self._find_breaks()
        self._observer = cache(self._rescaled)

    def __reduce__(self) -> tuple[Any, ...]:
        return MovingObserver, (self.system, self.readings, self.method, self._effort)

    def with_effort(self, effort: Effort) -> "MovingObserver":
        return MovingObserver(self.system, self.readings, self.method, effort)

    def fingerprint(self) -> str:
        return fingerprint_of(self.system, self.readings)

    def enclose(self, lo: Floats, hi: Floats, order: int, thorough: bool = False) -> Enclosure:
        """See `Observer.enclose`."""
        p, found = lo.shape[1], self._tape.enclose(lo, hi)
        (low, waits, durations, _), high = np.split(found.lo[..., 0], self._ends, axis=1), found.hi[..., 0]
        first = np.column_stack([np.searchsorted(axis.above, low[:, a]) for a, axis in enumerate(self._axes)])
        last = np.column_stack([np.searchsorted(axis.below, high[:, a], "right") for a, axis in enumerate(self._axes)])
        counts = (last - first + 1).astype(float)
        usable = (found.regularity[:, 0] >= Regularity.DEFINED) & (waits >= 0).all(axis=1) & (durations > 0).all(axis=1)
        usable &= counts.prod(axis=1) <= np.maximum(counts.max(axis=1), _MOST_CELLS)
        members: dict[tuple[int, ...], list[int]] = {}
        for box in np.flatnonzero(usable).tolist():
            for cell in product(*map(range, first[box].tolist(), (last[box] + 1).tolist())):
                members.setdefault(cell, []).append(box)

        rows = unknown_rows(len(lo), (1, 1 + p, 1 + p + p * (p + 1) // 2)[order], self.count)
        rows.lo[usable], rows.hi[usable] = np.inf, -np.inf
        pieced = np.where(counts.max(axis=1) > 1, Regularity.LIPSCHITZ, Regularity.SMOOTH)
        rows.regularity[usable] = np.minimum(found.regularity[:, 0], pieced)[usable, None]
        for cell, boxes in members.items():
            if out_of_time():
                return unknown_rows(*rows.lo.shape)
            part = self._observer(cell).enclose(*self._within(cell, lo[boxes], hi[boxes]), order, thorough)
            # A part that is empty has no value to add, and its grade is UNKNOWN.
            rows.lo[boxes], rows.hi[boxes] = np.fmin(rows.lo[boxes], part.lo), np.fmax(rows.hi[boxes], part.hi)
            rows.regularity[boxes] = np.minimum(rows.regularity[boxes], part.regularity)
        empty = rows.lo > rows.hi
        rows.lo[empty] = rows.hi[empty] = np.nan
        self._admit_jumps(rows, first, last)
        return rows

    def _admit_jumps(self, rows: Enclosure, first: Ints, last: Ints) -> None:
        """Lower the grade of each row at whose time a state that it reads may jump."""
        shifts = np.zeros(rows.regularity.shape, dtype=np.int64)
        for axis, breaks in self._breaks:
            shifts += breaks[last[:, axis]] > breaks[first[:, axis]]
        rows.regularity[shifts > 0] = np.minimum(rows.regularity[shifts > 0], Regularity.DEFINED)
        # Jumps with two shifts may be seen together at their meeting, and in no cell around it.
        for end, outer in ((rows.lo, -np.inf), (rows.hi, np.inf)):
            end[:, 1:].swapaxes(1, 2)[shifts > 0] = end.swapaxes(1, 2)[shifts > 1] = outer

    def _within(self, cell: tuple[int, ...], lo: Floats, hi: Floats) -> tuple[Floats, Floats]:
        """Cut boxes to a cell where an axis is a parameter. Outside, legs run backward: that is valid, but looser."""
        for axis, index in zip(self._axes, cell, strict=True):
            if axis.graph.op is Op.NAME:
                j = self.system.parameters.index(axis.graph.value)
                lo[:, j] = np.maximum(lo[:, j], axis.below[index - 1] if index else -np.inf)
                hi[:, j] = np.minimum(hi[:, j], axis.above[index] if index < len(axis.above) else np.inf)
        return lo, hi

    def _mark(self, time: Node) -> TimeMark:
        weights = weights_in(time)
        return TimeMark(weights.pop(ONE, Fraction(0)), self._shift(weights))

    def _shift(self, weights: Mapping[Node, Fraction]) -> Shift:
        return tuple(sorted(((node, w) for node, w in weights.items() if w), key=lambda term: self._atoms[term[0]]))

    def _difference(self, a: Shift, b: Shift) -> Shift:
        first, second = dict(a), dict(b)
        return self._shift({node: first.get(node, Fraction(0)) - second.get(node, 0) for node in first | second})

    def _find_axes(self) -> tuple[list[_Axis], dict[tuple[Shift, Shift], tuple[int, Fraction]]]:
        """Also return, for each two shifts a and b, an axis and a factor for which a - b = factor · axis."""
        numbers: dict[Shift, list[Fraction]] = {}
        for mark in self._marks:
            numbers.setdefault(mark.shift, []).append(mark.number)
        critical: dict[Shift, set[Fraction]] = {}
        pairs = {}
        for a, b in combinations(numbers, 2):
            difference = self._difference(a, b)
            factor = difference[0][1]
            unit = tuple((node, weight / factor) for node, weight in difference)
            critical.setdefault(unit, set()).update((y - x) / factor for x in numbers[a] for y in numbers[b])
            place = list(critical).index(unit)
            pairs[a, b], pairs[b, a] = (place, factor), (place, -factor)
        # Where all shifts cancel, there is one axis that leaves one cell.
        listed = [(_graph(unit), sorted(values)) for unit, values in critical.items()] or [(ZERO, [Fraction(1)])]
        return [_Axis(*axis, *np.array([*map(enclose_fraction, axis[1])]).T) for axis in listed], pairs

    def _find_breaks(self) -> list[tuple[int, Ints]]:
        """For each shift of a jump: an axis, and for each of its cells how often each row has jumped below it."""
        reads = [set(names_in([reading.value])) for reading in self.readings]
        lengths = [len(reading.columns[TIME]) for reading in self.readings]
        breaks: dict[Shift, Ints] = {}
        for dose, (begin, _) in zip(self.system.doses, self._spans, strict=True):
            exposed: Bools = np.repeat([dose.state in names for names in reads], lengths)
            if dose.duration is ZERO and begin.shift and exposed.any():
                axis, factor = self._pairs[begin.shift, ()]
                place = {value: index for index, value in enumerate(self._axes[axis].critical)}
                table = breaks.setdefault(begin.shift, np.zeros((len(place) + 1, self.count), dtype=np.int32))
                for row in np.flatnonzero(exposed).tolist():
                    table[1 + place[(Fraction(self._times[row]) - begin.number) / factor], row] += 1
        return [(self._pairs[shift, ()][0], table.cumsum(axis=0, dtype=np.int32)) for shift, table in breaks.items()]

    def _ordered(self, cell: tuple[int, ...]) -> list[TimeMark]:
        """Return the start, and then the marks of a cell in order, up to the last reading."""
        inside = [axis.inside(index) for axis, index in zip(self._axes, cell, strict=True)]

        def compare(a: TimeMark, b: TimeMark) -> Any:
            if a.shift == b.shift:
                return a.number - b.number
            axis, factor = self._pairs[a.shift, b.shift]
            return a.number - b.number + factor * inside[axis]

        # Axes that depend on each other have cells with no point. Any order will do for those.
        marks = sorted(self._marks, key=cmp_to_key(compare))
        read = set(map(TimeMark, map(Fraction, self._times.tolist())))
        marks = marks[: 1 + max(place for place, mark in enumerate(marks) if mark in read)]
        return marks if marks[0] == self._start else [self._start, *marks]

    def _rescaled(self, cell: tuple[int, ...]) -> Observer:
        system, marks = self.system, self._ordered(cell)
        clock, place = _clock(marks), {mark: index for index, mark in enumerate(marks)}
        legs, levels = np.arange(len(marks)), list[Input]()

        def level(values: Any) -> Node:
            """Return a graph that has one of the values on each leg."""
            values = np.append(values, values[-1:])[: len(marks)].astype(float)
            if not len(values) or (values == values[0]).all():
                return constant(values[0] if len(values) else 1)
            levels.append(Input(private("level", len(levels)), True, clock, values))
            return named(levels[-1].name)

        def by_leg(numbers: Sequence[Fraction], shifts: Sequence[Shift]) -> Node:
            """Return the graph of a number plus a shift for each leg. A level holds a double, and a graph the rest."""
            nearest = [float(number) for number in numbers]
            rests = [_graph(s) + constant(n - Fraction(x)) for n, x, s in zip(numbers, nearest, shifts, strict=True)]
            chosen = [rest for rest in dict.fromkeys(rests) if rest is not ZERO]
            return sum((level([rest is own for rest in rests]) * own for own in chosen), level(nearest))

        # The fixed lengths are divided out exactly, which gives a leg that keeps its length the speed 1.
        lengths = [Fraction(b) - Fraction(a) for a, b in pairwise(clock.tolist())]
        gaps = [TimeMark(b.number - a.number, self._difference(b.shift, a.shift)) for a, b in pairwise(marks)]
        kept = [gap == TimeMark(length) for gap, length in zip(gaps, lengths, strict=True)]
        true = by_leg(
            [Fraction(1) if k else gap.number for gap, k in zip(gaps, kept, strict=True)], [g.shift for g in gaps]
        )
        speed = true / (level(np.where(kept, 1.0, clock[1:])) - level(np.where(kept, 0.0, clock[:-1])))

        # On a leg, a switch or an input is as it was after the last mark that has no shift.
        fixed = np.maximum.accumulate([0 if mark.shift else index for index, mark in enumerate(marks)])
        settings = self._events.settings_after([marks[index].number for index in fixed])
        known = {name: level(settings[:, column]) for column, name in enumerate(self._events.names)}
        if TIME in names_in(self._events.rates):
            begin = by_leg([mark.number for mark in marks], [mark.shift for mark in marks])
            known[TIME] = begin + speed * (named(TIME) - level(clock))
        rates = dict(zip(system.states, substitute(self._events.rates, known), strict=True))
        jumps, inflows = [], dict[tuple[str, Node], Floats]()
        for dose, (begin_mark, end_mark) in zip(system.doses, self._spans, strict=True):
            first, last = (place.get(mark, len(marks)) for mark in (begin_mark, end_mark))
            if dose.duration is not ZERO:
                key = dose.state, dose.amount / dose.duration
                inflows[key] = inflows.get(key, 0.0) + ((first <= legs) & (legs < last)).astype(float)
            elif first < len(marks):
                jumps.append(replace(dose, time=constant(clock[first]), row=dose.rank))
        for (state, rate), running in inflows.items():
            rates[state] += level(running) * rate

        readings, true_time = [], private("true time")
        for value, columns in (with_inputs(system, reading) for reading in self.readings):
            times = clock[[place[TimeMark(Fraction(time))] for time in columns[TIME].tolist()]]
            (value,) = substitute([value], {TIME: named(true_time)})
            readings.append(Reading(value, {**columns, true_time: columns[TIME], TIME: times}))
        scaled = tuple(ZERO if rate is ZERO else speed * rate for rate in rates.values())
        own = replace(system, rates=scaled, doses=tuple(jumps), inputs=tuple(levels), start=clock[0], outputs=())
        return Observer(own, readings, self.method, self._effort)


AnyObserver = Observer | MovingObserver


def _clock(marks: Sequence[TimeMark]) -> Floats:
    """Give the marks ascending doubles. Any would be valid; those that are doubles keep their own if there is room."""
    own = [(i, float(m.number)) for i, m in enumerate(marks) if not m.shift and m.number == float(m.number)]
    places, times = np.array(own).T
    span = times[-1] - times[0] or 1.0
    if len(times) > 1 and times[1] == times[0]:
        times[0] -= span / 64
    clock = np.interp(np.arange(len(marks)), places, times)
    return clock if (np.diff(clock) > 0).all() else np.arange(len(marks)) * (span / len(marks))


def _graph(shift: Shift) -> Node:
    return sum((constant(weight) * node for node, weight in shift), ZERO)
