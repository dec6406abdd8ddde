"""Systems x' = A(p) x + b(p), by an enclosure of the matrix exponential and of its derivatives in the parameters.

b becomes a column of A, for a further state that stays at 1. For a short time τ, a power of two, exp(τA) is a Taylor
sum with a bounded tail, and squaring it again and again gives a ladder of exp(2^k τA). Each time is then reached from
the start by the rungs for its binary digits, so the cost grows only with the logarithm of the stiffness, and little
wraps. Where no entry of A off the diagonal is negative, no entry of a rung is: products then lose nothing, and the
result is close to Müller's bounds.

That still lets bounds create material: they take the largest flow into a state with the smallest flow out of its
source. So where a sum of states is conserved, each column of a rung has a known sum, and a product may be written
Σ (a_k - c) b_k + c Σ b_k for any c. With c amid the a_k, moving material between states that lead to much the same
future has little effect, as it should.

A *jet* is a matrix followed by its derivatives, with shape (1 + p, rows, columns).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np

from intervals.arithmetic.operations import Op
from intervals.arithmetic.spans import Span, point
from intervals.arrays import Floats, Ints
from intervals.compiled import helper, jit
from intervals.expression.derivatives import directional, jacobian
from intervals.expression.graph import ONE, ZERO, Node, apply, depending_on, names_in, substitute, topological
from intervals.expression.tape import Tape
from intervals.ode.bundles import (
    ALL,
    Bundle,
    Bundles,
    around,
    blank,
    choose,
    divided,
    ends,
    hull,
    larger,
    least,
    lower,
    magnitude,
    meet,
    middle,
    on_bundles,
    pack,
    scaled,
    smaller,
)
from intervals.ode.schedule import Schedule, enclose_fractions, separate_switches
from intervals.ode.stepping import Effort, relative_width
from intervals.ode.structure import conserved_sums
from intervals.ode.system import TIME, System, private, sensitivity
from intervals.ode.tubes import Record

_MAX_RUNGS = 48
_FIRST_POOLED_RUNG = 4
# The largest norm of τA, and the number of terms. Every rung doubles the rounding errors, which narrow boxes would
# feel; a longer τ lets the Taylor sum overestimate, which wide ones would.
_NARROW, _WIDE = (1 / 8, 10), (1 / 64, 4)


def is_linear(system: System) -> bool:
    """Tell whether the rates are affine in the states, and depend on the time only through switches."""
    rates, _ = separate_switches(system)
    order = topological(rates)
    moving = depending_on(order, system.states)

    def affine(node: Node) -> bool:
        if node.op in (Op.MUL, Op.DIV):
            return node.args[1] not in moving or (node.op is Op.MUL and node.args[0] not in moving)
        return node.op in (Op.NAME, Op.ADD, Op.SUB, Op.NEG)

    return TIME not in names_in(rates) and all(affine(node) for node in order if node in moving)


class Ladder(NamedTuple):
    """Room for the exponentials of one bundle, and what all bundles share."""

    ratios: Floats
    """With weights d for the states, d_i/d_j where state j can affect state i, and 0 elsewhere."""
    pooled: Ints
    """The states whose sum is conserved; possibly none."""
    rungs: Bundles
    identity: Bundles
    column_sums: Bundles
    tail: Bundles
    spare: Bundles
    vectors: Bundles
    total: Bundles


class Route(NamedTuple):
    """Runs of legs that share their switches, as rows of (setting, first leg, end), and each leg's end in its run."""

    runs: Ints
    offsets: Floats


class Matrices(NamedTuple):
    """For each bundle and each setting of the switches: the jet of A and its regularity. For each bundle: τ and K."""

    jets: Bundles
    regularity: Bundles
    steps: Floats
    terms: Ints


class Linear:
    """Encloses the states of a linear system and, with `varied`, their sensitivities to all its parameters."""

    def __init__(
        self, system: System, moments: Sequence[Fraction], schedule: Schedule, effort: Effort, varied: bool
    ) -> None:
        varied_names = system.parameters if varied else ()
        self._effort, self._n, states = effort, len(system.states), list(system.states)
        rates, switches = separate_switches(system)
        matrix, initial = jacobian(rates, states), list(system.initial)
        inputs = [_at_origin(rate, states) for rate in rates]
        if any(entry is not ZERO for entry in inputs):
            matrix = [[*row, entry] for row, entry in zip(matrix, inputs, strict=True)] + [[ZERO] * (self._n + 1)]
            initial.append(ONE)
            states.append(private("one"))
        self.names = [*states, *(sensitivity(x, p) for p in varied_names for x in states)]
        self._shape = (1 + len(varied_names), len(states), len(states))
        self._initial = Tape(_jet(initial, varied_names), system.parameters, graded=len(initial))
        # The rates themselves are graded, because a factor that vanishes from an entry must be defined all the same.
        graded = substitute(rates, dict.fromkeys(system.states, 1))
        outputs = [*graded, *_jet([entry for row in matrix for entry in row], varied_names)]
        self._matrix = Tape(outputs, system.parameters, [switch.name for switch in switches], graded=self._n)
        self._reaches = _closure(np.array([[entry is not ZERO for entry in row] for row in matrix]))
        plain_sums = [law for law in conserved_sums(system) if set(law) <= {0, 1} and sum(law) > 2]
        self._pooled = np.flatnonzero(max(plain_sums, key=sum, default=[]))
        self._settings, self._route = _route(moments, schedule)

    def __call__(self, lo: Floats, hi: Floats) -> Record:
        record = Record.starting(self._initial.enclose(lo, hi), 1 + len(self._route.offsets))
        if not len(self._route.runs):
            return record
        found, longest = self._matrix.enclose(lo, hi, self._settings), self._route.offsets.max()
        shape = (len(lo), self._settings.shape[1], *self._shape)
        low, high = (end[:, self._n :].swapaxes(1, 2).reshape(shape) for end in found[:2])
        low, high = np.fmax(low, -np.inf), np.fmin(high, np.inf)
        sizes = np.maximum(-low[:, :, 0], high[:, :, 0]).max(axis=1)
        weights = _balancing_weights(sizes, longest)
        with np.errstate(all="ignore"):
            norms = np.maximum((sizes @ weights / weights).max(axis=1), 1 / longest)
            usable = norms * longest < 2.0 ** (_MAX_RUNGS - 9)
        widths = relative_width(lo, hi)
        largest, terms = np.where((widths * self._effort.accuracy < 1e-7)[:, None], _NARROW, _WIDE).T
        steps = np.exp2(least(np.floor(np.log2(largest / np.where(usable, norms, 1 / longest)))))
        regularity = found.regularity * usable[:, None]
        matrices = Matrices(pack(low, high), pack(regularity, regularity), steps, -least(-terms).astype(np.int64))
        _follow(self._ladder(weights, pooling=widths.any()), self._route, matrices, record)
        return record

    def _ladder(self, weights: Floats, pooling: bool) -> Ladder:
        (jets, n, _), square = self._shape, self._shape
        shapes = (_MAX_RUNGS, *square), square, (jets, n), square, square, (3, jets, n, 1), (jets, 1)
        pooled = self._pooled if pooling else self._pooled[:0]
        ladder = Ladder(self._reaches * np.divide.outer(weights, weights), pooled, *(blank(*size) for size in shapes))
        ends(ladder.identity)[0, range(n), range(n)] = ends(ladder.column_sums)[0, pooled] = 1.0
        return ladder


def _at_origin(rate: Node, states: Sequence[str]) -> Node:
    """An affine rate's constant term."""
    order = topological([rate])
    moving, rest = depending_on(order, states), {}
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


def _route(moments: Sequence[Fraction], schedule: Schedule) -> tuple[Floats, Route]:
    """Return the distinct settings of the switches, one in each column, and the route."""
    settings: dict[tuple[float, ...], int] = {}
    runs, offsets = [], []
    for setting, run in groupby(range(len(schedule.switches)), key=lambda leg: tuple(schedule.switches[leg])):
        legs = list(run)
        runs.append((settings.setdefault(setting, len(settings)), legs[0], legs[-1] + 1))
        offsets += [moments[leg + 1] - moments[legs[0]] for leg in legs]
    return np.array(list(settings)).T, Route(np.array(runs, dtype=np.int64).reshape(-1, 3), enclose_fractions(offsets))


def _balancing_weights(sizes: Floats, duration: float) -> Floats:
    """Return powers of two that weigh the states so that the norm of a typical A does not depend on their units."""
    typical = np.nan_to_num(np.median(sizes[:: 1 + len(sizes) // 16], axis=0), posinf=0.0).clip(max=1e100)
    limit = 2 * np.abs(np.linalg.eigvals(typical)).max() + 1 / duration
    with np.errstate(all="ignore"):
        weights = np.linalg.solve(np.eye(len(typical)) - typical / limit, np.ones(len(typical)))
    return np.exp2(np.floor(np.log2(np.nan_to_num(weights, nan=1.0).clip(1.0, 1e100))))


@helper
def _multiply(a: Bundles, b: Bundles, out: Bundles) -> None:
    """The product of two jets."""
    jets, rows, columns = out.shape
    for d in range(jets):
        for i in range(rows):
            for j in range(columns):
                total = lower(0.0)
                for k in range(rows):
                    total += a[d, i, k] * b[0, k, j] + a[0, i, k] * b[d, k, j] if d else a[0, i, k] * b[0, k, j]
                out[d, i, j] = total


@helper
def _pooled_product(a: Bundles, b: Bundles, pooled: Ints, sums: Bundles, place: tuple[int, int, int, int]) -> Bundle:
    """Row i of a[d] times column j of b[e], whose pooled entries add up to sums[e, j]."""
    d, e, i, j = place
    # The width is least for the median of the row, weighted by the widths in the column.
    pivot, least_cost = lower(0.0), lower(math.inf)
    for m in pooled:
        cost = lower(0.0)
        for k in pooled:
            cost = _further(cost, a[d, i, k], a[d, i, m], b[e, k, j])
        pivot, least_cost = choose(cost < least_cost, middle(a[d, i, m]), pivot), smaller(cost, least_cost)
    total, next_pooled = scaled(pivot, sums[e, j]), 0
    for k in range(b.shape[1]):
        if next_pooled < len(pooled) and pooled[next_pooled] == k:
            total += (a[d, i, k] - pivot) * b[e, k, j]
            next_pooled += 1
        else:
            total += a[d, i, k] * b[e, k, j]
    return total


@on_bundles
def _further(cost: Span, entry: Span, pivot: Span, factor: Span) -> Span:
    """Add to a rough cost what an entry's distance from the pivot makes of a factor's width."""
    return point(cost.lo + abs(entry.lo + entry.hi - pivot.lo - pivot.hi) * (factor.hi - factor.lo))


@helper
def _apply_rung(rung: Bundles, b: Bundles, pooled: Ints, sums: Bundles, out: Bundles) -> None:
    """The product of two jets, where the pooled entries in each column of the second add up to `sums`."""
    if not len(pooled):
        _multiply(rung, b, out)
        return
    _multiply(rung[:1], b[:1], out[:1])
    for d in range(len(out)):
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                first = _pooled_product(rung, b, pooled, sums, (d, 0, i, j))
                out[d, i, j] = (
                    first + _pooled_product(rung, b, pooled, sums, (0, d, i, j)) if d else meet(first, out[0, i, j])
                )


@helper
def _bound_tail(ladder: Ladder, matrix: Bundles, step: float) -> None:
    """Enclose T = Σ (sA)^j K!/(K + j)!, the factor of the last of K ≥ 2 terms, for all s in [0, 2τ].

    In the weighted norm, let x = |2τA| ≤ 1/2. Then |T - I| ≤ x and |dT| ≤ |2τ dA|, by geometric series, and an entry
    (i, j) is at most d_i/d_j times the norm. Where x is larger, T is left unbounded.
    """
    ratios, n, small = ladder.ratios, matrix.shape[1], np.int64(0)
    for d in range(len(matrix)):
        norm = lower(0.0)
        for i in range(n):
            row = lower(0.0)
            for j in range(n):
                if ratios[i, j] > 0:
                    row += divided(magnitude(matrix[d, i, j]), ratios[i, j])
            norm = larger(norm, scaled(2 * step, row))
        small = small if d else norm <= 0.5
        for i in range(n):
            for j in range(n):
                entry = scaled(ratios[i, j], around(choose(small, norm, math.inf)))
                ladder.tail[d, i, j] = entry + 1.0 if d == 0 and i == j else entry


@helper
def _apply_series(
    ladder: Ladder, matrix: Bundles, s: Bundle, terms: int, start: Bundles, out: Bundles, spare: Bundles
) -> None:
    """Put exp(sA) times `start` in `out`, by Horner's rule."""
    _multiply(ladder.tail, start, out)
    for k in range(terms, 0, -1):
        _multiply(matrix, out, spare)
        factor = divided(s, k)
        for d in range(out.shape[0]):
            for i in range(out.shape[1]):
                for j in range(out.shape[2]):
                    out[d, i, j] = start[d, i, j] + factor * spare[d, i, j]


@helper
def _build_ladder(ladder: Ladder, matrix: Bundles, step: float, terms: int, last: float) -> None:
    n, rungs, metzler = matrix.shape[1], ladder.rungs, np.int64(ALL)
    for i in range(n):
        for j in range(n):
            metzler &= ALL if i == j else matrix[0, i, j] >= 0.0
    _bound_tail(ladder, matrix, step)
    _apply_series(ladder, matrix, lower(step), terms, ladder.identity, rungs[0], ladder.spare)
    for i in range(n):
        for j in range(n):
            rungs[0, 0, i, j] = choose(metzler, larger(rungs[0, 0, i, j], 0.0), rungs[0, 0, i, j])
    rung = 0
    while step * 2.0 ** (rung + 1) <= last:
        _apply_rung(rungs[rung], rungs[rung], _pooled_at(ladder, rung), ladder.column_sums, rungs[rung + 1])
        rung += 1


@helper
def _pooled_at(ladder: Ladder, rung: int) -> Ints:
    """On the lowest rungs hardly anything has moved, and pooling would gain nothing."""
    return ladder.pooled[: len(ladder.pooled) if rung >= _FIRST_POOLED_RUNG else 0]


@helper
def _reach(ladder: Ladder, matrix: Bundles, step: float, terms: int, offset: Floats) -> Bundles:
    """Carry the jet in the first of the ladder's vectors through a time, and return one of the others."""
    start, current, spare = ladder.vectors[0], ladder.vectors[1], ladder.vectors[2]
    # Exact, as τ is a power of two; and what is left is under 2τ, as there are few enough rungs.
    digits, source = np.int64(offset[0] / step), start
    if offset[1] > digits * step:
        _apply_series(ladder, matrix, hull(offset[0], offset[1]) - digits * step, terms, start, current, spare)
        source = current
    rung = 0
    while digits >> rung:
        if digits >> rung & 1:
            _apply_rung(ladder.rungs[rung], source, _pooled_at(ladder, rung), ladder.total, spare)
            source, current, spare = spare, spare, current
        rung += 1
    return source


@jit
def _follow(ladder: Ladder, route: Route, matrices: Matrices, record: Record) -> None:
    jets, n, _ = ladder.identity.shape
    for bundle in range(len(record.values)):
        step, terms = matrices.steps[bundle], matrices.terms[bundle]
        for run in range(len(route.runs)):
            setting, first, end = route.runs[run, 0], route.runs[run, 1], route.runs[run, 2]
            matrix = matrices.jets[bundle, setting]
            regularity = smaller(record.regularity[bundle, first], matrices.regularity[bundle, setting])
            for d in range(jets):
                total = lower(0.0)
                for i in range(n):
                    ladder.vectors[0, d, i, 0] = record.values[bundle, first, d * n + i]
                for i in ladder.pooled:
                    total += record.values[bundle, 0, d * n + i]
                ladder.total[d, 0] = total
            _build_ladder(ladder, matrix, step, terms, route.offsets[end - 1, 0])
            for leg in range(first, end):
                reached = _reach(ladder, matrix, step, terms, route.offsets[leg])
                record.regularity[bundle, leg + 1] = regularity
                for d in range(jets):
                    for i in range(n):
                        record.values[bundle, leg + 1, d * n + i] = reached[d, i, 0]
