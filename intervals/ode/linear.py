"""Systems x' = A(p) x + b(p), by an enclosure of the matrix exponential and of its derivatives in the parameters.

b becomes a column of A, for a further state that stays at 1. For a short time τ, a power of two, exp(τA) is a Taylor
sum with a bounded tail, and squaring it again and again gives a ladder of exp(2^k τA). Each time is then reached from
the start by the rungs for its binary digits, so the cost grows only with the logarithm of the stiffness, and little
wraps. Where no entry of A off the diagonal is negative, no entry of a rung is: products then lose nothing, and the
result is close to Müller's bounds.

A *jet* is a matrix followed by its derivatives, with shape (1 + p, rows, columns).
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import groupby
from typing import NamedTuple

import numpy as np

from intervals.arithmetic.operations import Op, Regularity
from intervals.arrays import Floats, Ints
from intervals.compiled import helper, jit
from intervals.expression.derivatives import directional, jacobian
from intervals.expression.graph import ONE, ZERO, Node, apply, depending_on, names_in, substitute, topological
from intervals.expression.tape import Tape
from intervals.ode.bundles import (
    Bundle,
    Bundles,
    around,
    blank,
    choose,
    divided,
    hull,
    larger,
    least,
    lower,
    magnitude,
    pack,
    scaled,
    unpack,
)
from intervals.ode.schedule import Schedule, enclose_fractions, separate_switches
from intervals.ode.stepping import Effort, relative_width
from intervals.ode.system import TIME, System, sensitivity
from intervals.ode.tubes import Tube

_MAX_RUNGS = 48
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
    rungs: Bundles
    tail: Bundles
    squares: Bundles
    vectors: Bundles


class Linear:
    """Encloses the states of a linear system and, with `varied`, their sensitivities to all its parameters."""

    def __init__(
        self, system: System, moments: Sequence[Fraction], schedule: Schedule, effort: Effort, varied: bool
    ) -> None:
        varied_names = system.parameters if varied else ()
        self.names = [*system.states, *(sensitivity(x, p) for p in varied_names for x in system.states)]
        self._effort, self._n = effort, len(system.states)
        rates, switches = separate_switches(system)
        matrix, initial = jacobian(rates, system.states), list(system.initial)
        inputs = [_at_origin(rate, system.states) for rate in rates]
        if any(entry is not ZERO for entry in inputs):
            matrix = [[*row, entry] for row, entry in zip(matrix, inputs, strict=True)] + [[ZERO] * (self._n + 1)]
            initial.append(ONE)
        entries = [entry for row in matrix for entry in row]
        self._shape = (1 + len(varied_names), len(initial), len(initial))
        self._initial = Tape(_jet(initial, varied_names), system.parameters, graded=len(initial))
        # The rates themselves are graded, because a factor that multiplies 0 in an entry must be defined all the same.
        graded = substitute(rates, dict.fromkeys(system.states, 1))
        outputs = [*graded, *_jet(entries, varied_names)]
        self._matrix = Tape(outputs, system.parameters, [switch.name for switch in switches], graded=self._n)
        self._reaches = _closure(np.array([[entry is not ZERO for entry in row] for row in matrix]))
        self._pieces = _pieces(moments, schedule)

    def __call__(self, lo: Floats, hi: Floats) -> Tube:
        first = self._initial.enclose(lo, hi)
        shape = (len(lo), 1, *self._shape[:2], 1)
        parts = [(first.lo.reshape(shape), first.hi.reshape(shape), first.regularity)]
        narrow = relative_width(lo, hi) * self._effort.accuracy < 1e-7
        for setting, offsets in self._pieces:
            start_lo, start_hi, grade = (part[:, -1].copy() for part in parts[-1])
            found = self._matrix.enclose(lo, hi, setting[:, None])
            matrix_lo, matrix_hi = (end[:, self._n :, 0].reshape(len(lo), *self._shape) for end in found[:2])
            grade = np.minimum(grade, found.regularity[:, 0])
            for ends in ((matrix_lo, matrix_hi), (start_lo, start_hi)):
                _clear_unproved(*ends, grade)
            ends, usable = self._follow((matrix_lo, matrix_hi), (start_lo, start_hi), offsets, narrow)
            parts.append((*ends, np.repeat((grade * usable)[:, None], len(offsets), axis=1)))
        lows, highs, grades = (np.concatenate(part, axis=1) for part in zip(*parts, strict=True))
        lows, highs = (end[..., : self._n, 0].reshape(*grades.shape, len(self.names)) for end in (lows, highs))
        return Tube.sealed(lows, highs, grades)

    def _follow(
        self, matrix: tuple[Floats, Floats], start: tuple[Floats, Floats], offsets: Floats, narrow: np.ndarray
    ) -> tuple[tuple[Floats, Floats], np.ndarray]:
        """Return the jets of the states at the offsets, and for which boxes the ladder is not too tall."""
        sizes = np.maximum(-matrix[0][:, 0], matrix[1][:, 0])
        weights = _balancing_weights(sizes, offsets[-1, 1])
        with np.errstate(all="ignore"):
            norms = np.maximum((sizes @ weights / weights).max(axis=1), 1 / offsets[-1, 1])
            usable = norms * offsets[-1, 1] < 2.0 ** (_MAX_RUNGS - 9)
        norms = np.where(usable, norms, 1 / offsets[-1, 1])
        longest = np.floor(np.log2(np.where(narrow, _NARROW[0], _WIDE[0]) / norms))
        # Boxes in a bundle share their τ and their number of terms, so like is put with like.
        order = np.lexsort((longest, narrow))
        steps = np.exp2(least(longest[order]))
        terms = -least(-np.where(narrow, _NARROW[1], _WIDE[1])[order])
        vector = (*self._shape[:2], 1)
        room = blank(_MAX_RUNGS, *self._shape), blank(*self._shape), blank(2, *self._shape), blank(2, *vector)
        ladder = Ladder(self._reaches * np.divide.outer(weights, weights), *room)
        out = blank(len(steps), len(offsets), *vector)
        matrices, starts = (pack(lo[order], hi[order]) for lo, hi in (matrix, start))
        _follow(ladder, matrices, starts, steps, terms, offsets, out)
        lo, hi = unpack(out, len(order))
        back = np.argsort(order)
        return (lo[back], hi[back]), usable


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


def _pieces(moments: Sequence[Fraction], schedule: Schedule) -> list[tuple[Floats, Floats]]:
    """Return, for each run of legs with the same switches, those and the time from its start to the end of each leg."""
    pieces = []
    for setting, run in groupby(range(len(schedule.switches)), key=lambda leg: schedule.switches[leg].tolist()):
        legs = list(run)
        pieces.append((np.array(setting), enclose_fractions([moments[leg + 1] - moments[legs[0]] for leg in legs])))
    return pieces


def _clear_unproved(lo: Floats, hi: Floats, regularity: np.ndarray) -> None:
    """Make derivatives that mean nothing the whole line, and zero the jets of boxes that have failed."""
    lo[regularity < Regularity.LIPSCHITZ, 1:], hi[regularity < Regularity.LIPSCHITZ, 1:] = -np.inf, np.inf
    lo[regularity < Regularity.DEFINED] = hi[regularity < Regularity.DEFINED] = 0.0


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
def _copy(source: Bundles, target: Bundles) -> None:
    for d in range(source.shape[0]):
        for i in range(source.shape[1]):
            for j in range(source.shape[2]):
                target[d, i, j] = source[d, i, j]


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
    n, identity, rungs, metzler = matrix.shape[1], ladder.squares[0], ladder.rungs, np.int64(-1)
    for i in range(n):
        identity[0, i, i] = 1.0
        for j in range(n):
            metzler &= -1 if i == j else matrix[0, i, j] >= 0.0
    _bound_tail(ladder, matrix, step)
    _apply_series(ladder, matrix, lower(step), terms, identity, rungs[0], ladder.squares[1])
    for i in range(n):
        for j in range(n):
            rungs[0, 0, i, j] = choose(metzler, larger(rungs[0, 0, i, j], 0.0), rungs[0, 0, i, j])
    rung = 0
    while step * 2.0 ** (rung + 1) <= last:
        _multiply(rungs[rung], rungs[rung], rungs[rung + 1])
        rung += 1


@jit
def _follow(
    ladder: Ladder, matrices: Bundles, starts: Bundles, steps: Floats, terms: Ints, offsets: Floats, out: Bundles
) -> None:
    current, spare = ladder.vectors[0], ladder.vectors[1]
    for bundle in range(len(matrices)):
        matrix, step = matrices[bundle], steps[bundle]
        _build_ladder(ladder, matrix, step, terms[bundle], offsets[-1, 0])
        for moment in range(len(offsets)):
            # Exact, as τ is a power of two; and what is left is under 2τ, as there are few enough rungs.
            digits = np.int64(offsets[moment, 0] / step)
            left = hull(offsets[moment, 0], offsets[moment, 1]) - digits * step
            if offsets[moment, 1] > digits * step:
                _apply_series(ladder, matrix, left, terms[bundle], starts[bundle], current, spare)
            else:
                _copy(starts[bundle], current)
            for rung in range(_MAX_RUNGS):
                if digits >> rung & 1:
                    _multiply(ladder.rungs[rung], current, spare)
                    current, spare = spare, current
            _copy(current, out[bundle, moment])
