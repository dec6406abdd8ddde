"""Enclose exp(tA) x, and its derivatives in the parameters of A and x, for an interval matrix A.

Scaling and squaring: for a short time τ, a power of two, exp(τA) is a Taylor sum with a bounded tail. Squaring it again
and again gives the *powers* exp(2^k τA). Each time is then reached from the start by the powers for its binary digits,
so the cost grows only with the logarithm of the stiffness, and little wraps. Where no entry of A off the diagonal is
negative, no entry of a power is: products then lose nothing, and the result is close to Müller's bounds.

That still lets bounds create material: they take the largest flow into a state with the smallest flow out of its
source. So where a sum of states is conserved, each column of a power has a known sum, and a product may be written
Σ (a_k - c) b_k + c Σ b_k for any c. With c amid the a_k, moving material between states that lead to much the same
future has little effect, as it should.

A *jet* is a matrix followed by its derivatives, with shape (1 + p, rows, columns).
"""

import math
from typing import NamedTuple

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Floats, Ints
from intervals.arithmetic.spans import Span, point
from intervals.ode.boluses import Boluses
from intervals.ode.bundles import (
    ALL,
    NO_LANES,
    Bundle,
    Bundles,
    around,
    choose,
    divided,
    hull,
    larger,
    lower,
    magnitude,
    meet,
    middle,
    on_bundles,
    scaled,
    smaller,
)
from intervals.ode.stopwatch import now
from intervals.ode.tubes import Record

MAX_POWERS = 48
# In the first powers hardly anything has moved, and pooling would gain nothing.
_FIRST_POOLED_POWER = 4


class Squarings(NamedTuple):
    """Room for the exponentials of one bundle, and what all bundles share."""

    ratios: Floats
    """With weights d for the states, d_i/d_j where state j can affect state i, and 0 elsewhere."""
    pooled: Ints
    """The states whose sum is conserved; possibly none."""
    powers: Bundles
    identity: Bundles
    column_sums: Bundles
    tail: Bundles
    spare: Bundles
    vectors: Bundles
    total: Bundles


class Route(NamedTuple):
    """Runs of legs with no event between them, as rows of (setting, first leg, end), and each leg's end in its run."""

    runs: Ints
    offsets: Floats
    reaches: Floats
    """For a run with a new setting, the largest offset until the next new one. The runs between keep its powers."""


class Matrices(NamedTuple):
    """For each bundle and each setting of the switches: the jet of A and its regularity. For each bundle: τ and K."""

    jets: Bundles
    regularity: Bundles
    steps: Floats
    terms: Ints


@helper
def _multiply(a: Bundles, b: np.ndarray, out: np.ndarray) -> None:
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
def _apply_power(squarings: Squarings, level: int, b: Bundles, sums: Bundles, out: Bundles) -> None:
    """A power times a jet, the pooled entries of whose columns add up to `sums`."""
    power, pooled = squarings.powers[level], squarings.pooled
    if not len(pooled) or level < _FIRST_POOLED_POWER:
        _multiply(power, b, out)
        return
    _multiply(power[:1], b[:1], out[:1])
    for d in range(len(out)):
        for i in range(out.shape[1]):
            for j in range(out.shape[2]):
                first = _pooled_product(power, b, pooled, sums, (d, 0, i, j))
                out[d, i, j] = (
                    first + _pooled_product(power, b, pooled, sums, (0, d, i, j)) if d else meet(first, out[0, i, j])
                )


@helper
def _bound_tail(squarings: Squarings, matrix: Bundles, step: float) -> None:
    """Enclose T = Σ (sA)^j K!/(K + j)!, the factor of the last of K ≥ 2 terms, for all s in [0, 2τ].

    In the weighted norm, let x = |2τA| ≤ 1/2. Then |T - I| ≤ x and |dT| ≤ |2τ dA|, by geometric series, and an entry
    (i, j) is at most d_i/d_j times the norm. Where x is larger, T is left unbounded.
    """
    ratios, n, small = squarings.ratios, matrix.shape[1], NO_LANES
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
                squarings.tail[d, i, j] = entry + 1.0 if d == 0 and i == j else entry


@helper
def _apply_series(
    squarings: Squarings, matrix: Bundles, s: Bundle, terms: int, start: Bundles, out: Bundles, spare: Bundles
) -> None:
    """Put exp(sA) times `start` in `out`, by Horner's rule."""
    _multiply(squarings.tail, start, out)
    for k in range(terms, 0, -1):
        _multiply(matrix, out, spare)
        factor = divided(s, k)
        for d in range(out.shape[0]):
            for i in range(out.shape[1]):
                for j in range(out.shape[2]):
                    out[d, i, j] = start[d, i, j] + factor * spare[d, i, j]


@helper
def _square_up_to(squarings: Squarings, matrix: Bundles, step: float, terms: int, last: float) -> None:
    """Enclose exp(2^k τA) for k = 0 and every k with 2^k τ ≤ last. Higher powers are stale, and must not be read."""
    n, powers, metzler = matrix.shape[1], squarings.powers, ALL
    for i in range(n):
        for j in range(n):
            metzler &= ALL if i == j else matrix[0, i, j] >= 0.0
    _bound_tail(squarings, matrix, step)
    _apply_series(squarings, matrix, lower(step), terms, squarings.identity, powers[0], squarings.spare)
    for i in range(n):
        for j in range(n):
            powers[0, 0, i, j] = choose(metzler, larger(powers[0, 0, i, j], 0.0), powers[0, 0, i, j])
    level = 0
    while step * 2.0 ** (level + 1) <= last:
        _apply_power(squarings, level, powers[level], squarings.column_sums, powers[level + 1])
        level += 1


@helper
def _reach(squarings: Squarings, matrix: Bundles, step: float, terms: int, offset: Floats) -> int:
    """Carry the jet in the first of the vectors through a time, and return which of the others holds it."""
    vectors, current = squarings.vectors, 0
    # Exact, as τ is a power of two; and what is left is under 2τ, as `digits` is under 2^MAX_POWERS.
    digits = np.int64(offset[0] / step)
    if offset[1] > digits * step:
        _apply_series(
            squarings, matrix, hull(offset[0], offset[1]) - digits * step, terms, vectors[0], vectors[1], vectors[2]
        )
        current = 1
    level = 0
    while digits >> level:
        if digits >> level & 1:
            _apply_power(squarings, level, vectors[current], squarings.total, vectors[1 + current % 2])
            current = 1 + current % 2
        level += 1
    return current


@bare_jit
def follow(
    squarings: Squarings, route: Route, matrices: Matrices, boluses: Boluses, record: Record, seconds: float
) -> None:
    """Fill in the record, for as many boxes and times as the seconds allow.

    Assumes that no offset reaches 2^MAX_POWERS·τ, and that `ratios` is positive wherever one state can affect another.
    """
    (jets, n, _), deadline = squarings.identity.shape, now() + seconds
    for bundle in range(len(record.values)):
        step, terms = matrices.steps[bundle], matrices.terms[bundle]
        for run in range(len(route.runs)):
            setting, first, end = route.runs[run, 0], route.runs[run, 1], route.runs[run, 2]
            matrix = matrices.jets[bundle, setting]
            regularity = smaller(record.regularity[bundle, first], matrices.regularity[bundle, setting])
            kind = boluses.kinds[first]
            for d in range(jets):
                total = squarings.total[d, 0] if run else lower(0.0)
                for i in range(n):
                    state = record.values[bundle, first, d * n + i]
                    squarings.vectors[0, d, i, 0] = (
                        state + boluses.amounts[bundle, kind, d * n + i] if kind >= 0 else state
                    )
                for i in squarings.pooled:
                    if not run:
                        total += record.values[bundle, 0, d * n + i]
                    if kind >= 0:
                        total += boluses.amounts[bundle, kind, d * n + i]
                squarings.total[d, 0] = total
            if not run or setting != route.runs[run - 1, 0]:
                _square_up_to(squarings, matrix, step, terms, route.reaches[run])
            for leg in range(first, end):
                if now() > deadline:
                    return
                reached = squarings.vectors[_reach(squarings, matrix, step, terms, route.offsets[leg])]
                record.regularity[bundle, leg + 1] = regularity
                for d in range(jets):
                    for i in range(n):
                        record.values[bundle, leg + 1, d * n + i] = reached[d, i, 0]
