"""Systems x' = A(p) x + b(p), prepared for the matrix exponential.

b becomes a column of A, for a further state that stays at 1. Between switches A is constant. A measured input that
runs straight from one value to the next needs the time as a state too.
"""

from collections.abc import Sequence

import numpy as np

from intervals._support import Floats, Ints, seconds_left
from intervals.arithmetic.operations import Op
from intervals.expression.derivatives import directional, jacobian
from intervals.expression.graph import ONE, ZERO, Node, apply, constant, depending_on, names_in, substitute, topological
from intervals.expression.tape import Tape
from intervals.ode.boluses import BolusTable
from intervals.ode.bundles import (
    blank,
    ends,
    least,
    pack,
    points,
)
from intervals.ode.events import Events, Schedule
from intervals.ode.matrix_exponential import MAX_POWERS, Matrices, Route, Squarings, follow
from intervals.ode.moments import Moments
from intervals.ode.stepping import Effort, relative_width
from intervals.ode.structure import conserved_sums
from intervals.ode.system import TIME, System, private, sensitivity
from intervals.ode.tubes import Record

# The largest norm of τA, and the number of terms. Every squaring doubles the rounding errors, which narrow boxes would
# feel; a longer τ lets the Taylor sum overestimate, which wide ones would.
_NARROW, _WIDE = (1 / 8, 10), (1 / 64, 4)


def is_linear(system: System) -> bool:
    """Tell whether the rates are affine in the states, and depend on the time only through switches and inputs."""
    rates = Events(system).rates
    return (bool(system.inputs) or TIME not in names_in(rates)) and is_affine(rates, [*system.states, TIME])


def is_affine(graphs: Sequence[Node], states: Sequence[str]) -> bool:
    """Tell whether graphs are affine in the states."""
    order = topological(graphs)
    moving = depending_on(order, states)

    def affine(node: Node) -> bool:
        if node.op in (Op.MUL, Op.DIV):
            return node.args[1] not in moving or (node.op is Op.MUL and node.args[0] not in moving)
        return node.op in (Op.NAME, Op.ADD, Op.SUB, Op.NEG)

    return all(affine(node) for node in order if node in moving)


class Linear:
    """Encloses the states of a linear system and, with `varied`, their sensitivities to all its parameters."""

    def __init__(self, system: System, moments: Moments, schedule: Schedule, effort: Effort, varied: bool) -> None:
        varied_names = system.parameters if varied else ()
        events = Events(system)
        states, rates, initial = list(system.states), list(events.rates), list(system.initial)
        if TIME in names_in(rates):
            states, rates, initial = [*states, TIME], [*rates, ONE], [*initial, constant(system.start)]
        self._effort, self._n, matrix = effort, len(states), jacobian(rates, states)
        inputs = [at_origin(rate, states) for rate in rates]
        if any(entry is not ZERO for entry in inputs):
            matrix = [[*row, entry] for row, entry in zip(matrix, inputs, strict=True)] + [[ZERO] * (self._n + 1)]
            initial.append(ONE)
            states.append(private("one"))
        self.names = [*states, *(sensitivity(x, p) for p in varied_names for x in states)]
        self._shape = (1 + len(varied_names), len(states), len(states))
        self._initial = Tape(_jet(initial, varied_names), system.parameters, graded=len(initial))
        # The rates themselves are graded, because a factor that vanishes from an entry must be defined all the same.
        graded = substitute(rates, dict.fromkeys(states, 1))
        outputs = [*graded, *_jet([entry for row in matrix for entry in row], varied_names)]
        self._matrix = Tape(outputs, system.parameters, events.names, graded=self._n)
        self._reaches = _closure(np.array([[entry is not ZERO for entry in row] for row in matrix]))
        plain_sums = [law for law in conserved_sums(system) if set(law) <= {0, 1} and sum(law) > 2]
        self._pooled = np.flatnonzero(max(plain_sums, key=sum, default=[]))
        self._boluses = BolusTable(system, schedule, states, varied_names)
        self._settings, self._route = _route(moments, schedule, self._boluses.kinds)

    def __call__(self, lo: Floats, hi: Floats) -> Record:
        first = self._initial.enclose(lo, hi)
        boluses = self._boluses(lo, hi, first)
        record = Record.starting(first, 1 + len(self._route.offsets))
        if not len(self._route.runs):
            return record
        found, longest = self._matrix.enclose(lo, hi, self._settings), self._route.offsets.max()
        shape = (len(lo), self._settings.shape[1], *self._shape)
        low, high = (end[:, self._n :].swapaxes(1, 2).reshape(shape) for end in found[:2])
        low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        sizes = np.maximum(-low[:, :, 0], high[:, :, 0]).max(axis=1)
        weights = _balancing_weights(sizes, longest)
        # The reciprocal of a subnormal time overflows, and a step of 0 could be doubled for ever.
        slowest = 1 / max(longest, 1e-300)
        with np.errstate(all="ignore"):
            norms = np.maximum((sizes @ weights / weights).max(axis=1), slowest)
            usable = norms * longest < 2.0 ** (MAX_POWERS - 9)
        widths = relative_width(lo, hi)
        largest, terms = np.where((widths * self._effort.accuracy < 1e-7)[:, None], _NARROW, _WIDE).T
        steps = np.exp2(least(np.floor(np.log2(largest / np.where(usable, norms, slowest)))))
        regularity = found.regularity * usable[:, None]
        matrices = Matrices(pack(low, high), points(regularity), steps, -least(-terms).astype(np.int64))
        follow(
            self._squarings(weights, pooling=bool(widths.any())), self._route, matrices, boluses, record, seconds_left()
        )
        return record

    def _squarings(self, weights: Floats, pooling: bool) -> Squarings:
        (jets, n, _), square = self._shape, self._shape
        shapes = (MAX_POWERS, *square), square, (jets, n), square, square, (3, jets, n, 1), (jets, 1)
        pooled = self._pooled if pooling else self._pooled[:0]
        squarings = Squarings(
            self._reaches * np.divide.outer(weights, weights), pooled, *(blank(*size) for size in shapes)
        )
        ends(squarings.identity)[0, range(n), range(n)] = ends(squarings.column_sums)[0, pooled] = 1.0
        return squarings


def at_origin(rate: Node, states: Sequence[str]) -> Node:
    """An affine rate's constant term. It may be defined where the rate is not, so it says nothing of regularity."""
    order = topological([rate])
    moving = depending_on(order, states)
    rest: dict[Node, Node] = {}
    for node in order:
        if node in moving:
            operands = [rest.get(operand, operand) for operand in node.args]
            vanishes = not operands or (node.op in (Op.MUL, Op.DIV) and ZERO in operands)
            rest[node] = ZERO if vanishes else apply(node.op, *operands)
    return rest.get(rate, rate)


def _jet(entries: Sequence[Node], parameters: Sequence[str]) -> list[Node]:
    return [*entries, *(slope for name in parameters for slope in directional(entries, {name: ONE}))]


def _closure(links: np.ndarray) -> np.ndarray:
    reaches = links | np.eye(len(links), dtype=bool)
    for _ in range(len(links).bit_length()):
        reaches = reaches @ reaches
    return reaches


def _route(moments: Moments, schedule: Schedule, jumps: Ints) -> tuple[Floats, Route]:
    """Return the distinct settings of the switches, one in each column, and the route."""
    switches, legs = schedule.switches, np.arange(len(schedule.switches))
    firsts = legs[(legs == 0) | (jumps >= 0) | (switches != np.roll(switches, 1, axis=0)).any(axis=1)]
    edges = np.append(firsts, len(legs))
    settings: dict[tuple[float, ...], int] = {}
    numbers = [settings.setdefault(tuple(switches[first]), len(settings)) for first in firsts]
    runs = np.column_stack([numbers, firsts, edges[1:]]).astype(np.int64)
    offsets = moments.between(np.repeat(firsts, np.diff(edges)), legs + 1)
    reaches = np.zeros(len(runs))
    if len(runs):
        changes = np.flatnonzero(np.diff(numbers, prepend=-1))
        reaches[changes] = np.maximum.reduceat(offsets[:, 1], firsts[changes])
    return np.array(list(settings)).T, Route(runs, offsets, reaches)


def _balancing_weights(sizes: Floats, duration: float) -> Floats:
    """Return powers of two that weigh the states so that the norm of a typical A does not depend on their units."""
    typical = np.nan_to_num(np.median(sizes[:: 1 + len(sizes) // 16], axis=0), posinf=0.0).clip(max=1e100)
    limit = 2 * np.abs(np.linalg.eigvals(typical)).max() + 1 / duration
    with np.errstate(all="ignore"):
        weights = np.linalg.solve(np.eye(len(typical)) - typical / limit, np.ones(len(typical)))
    return np.exp2(np.floor(np.log2(np.nan_to_num(weights, nan=1.0).clip(1.0, 1e100))))
