"""Sparse elimination, of `LANES` rows at once.

The rows being reduced are spread out side by side, so one pass over a pivot row serves them all. Columns are numbered
so that a pivot row has none before its first, and every pivot row is monic.
"""

from typing import Any, NamedTuple

from robustfit.algebra.kernels.pairs import Polynomials
from robustfit.algebra.kernels.preprocessing import NO_ROW, Rows
from robustfit.algebra.kernels.primitives import LANES, subtract_row, take_column

_ROW_WORK = 40


class Lanes(NamedTuple):
    """`dense` holds each column's lanes, and `touched` whether they may differ from 0. Both are 0 between uses.

    `left` lists the columns that a sweep could not clear.
    """

    dense: Any
    touched: Any
    left: Any
    factors: Any
    prime: int


def load(
    lanes: Lanes, rows: Rows, coefficients: Any, chosen: Any, mixture: Any, skipped: int, k: int, budget: int
) -> tuple[int, int, int]:
    """Add the rows `chosen[k:]`, without their first `skipped` entries.

    With no `mixture`, each row goes into a lane of its own. Otherwise each goes into all, with `LANES` factors.
    Return the final `k`, the first column touched and the work.
    """
    dense, touched, _, factors, prime = lanes
    lowest, work = len(touched), 0
    while k < len(chosen) and work < budget:
        for lane in range(LANES):
            factors[lane] = mixture[k * LANES + lane] if len(mixture) else (prime - 1) * (lane == k)
        first, last = rows.starts[chosen[k]], rows.starts[chosen[k] + 1]
        at = rows.sources[chosen[k]] + skipped
        subtract_row(dense, touched, factors, prime, rows.columns, first + skipped, last, coefficients, at)
        lowest = min(lowest, rows.columns[first])
        work += _ROW_WORK + 2 * (last - first)
        k += 1
    return k, lowest, work


def sweep(
    lanes: Lanes,
    rows: Rows,
    coefficients: Any,
    found: Polynomials,
    pivots: Any,
    column: int,
    count: int,
    budget: int,
) -> tuple[int, int, int]:
    """Clear every column from this one on that has a pivot, and append the others to `left[:count]`.

    A pivot k ≥ 0 is a row, and one below `NO_ROW` is `found` polynomial -2 - k. Return `column` and `count` as they
    then are, and the work.
    """
    dense, touched, left, factors, prime = lanes
    work = 0
    while column < len(pivots) and work < budget:
        if touched[column]:
            touched[column], pivot = 0, pivots[column]
            work += 10
            if take_column(dense, column, factors):
                if pivot == NO_ROW:
                    for lane in range(LANES):
                        dense[column * LANES + lane] = factors[lane]
                    left[count] = column
                    count += 1
                elif pivot >= 0:
                    first, last, at = rows.starts[pivot] + 1, rows.starts[pivot + 1], rows.sources[pivot] + 1
                    subtract_row(dense, touched, factors, prime, rows.columns, first, last, coefficients, at)
                    work += _ROW_WORK + 2 * (last - first)
                else:
                    first, last = found.starts[-2 - pivot] + 1, found.starts[-1 - pivot]
                    subtract_row(
                        dense, touched, factors, prime, found.monomials, first, last, found.coefficients, first
                    )
                    work += _ROW_WORK + 2 * (last - first)
        column += 1
    return column, count, work


def unload(lanes: Lanes, count: int, found: Polynomials, size: int, pivots: Any, leads: Any) -> tuple[int, int]:
    """Empty the lanes, which a sweep left in `count` columns, into new pivots after the first `size` of `found`.

    With no `leads`, the lanes are brought to echelon form. Otherwise each is the tail of a row that begins in its
    lead's column, if that is not negative. Return `size` as it then is, and the work.
    """
    dense, touched, left, factors, prime = lanes
    starts, columns, values = found
    work = 40 * count
    for lane in range(len(leads) or LANES):
        first = last = starts[size]
        if len(leads) and leads[lane] >= 0:
            columns[last], values[last] = leads[lane], 1
            last += 1
        for k in range(count):
            columns[last], values[last] = left[k], dense[left[k] * LANES + lane]
            last += values[last] != 0
        if last > first and not len(leads):
            make_monic(values[first:last], prime)
            take_column(dense, columns[first], factors)
            factors[lane] = 0
            subtract_row(dense, touched, factors, prime, columns, first + 1, last, values, first + 1)
            work += 200 + 8 * (last - first)
        if len(leads) or last > first:
            if not len(leads) or leads[lane] >= 0:
                pivots[columns[first]] = -2 - size
            size += 1
            starts[size] = last
    for k in range(count):
        touched[left[k]] = 0
        for lane in range(LANES):
            dense[left[k] * LANES + lane] = 0
    return size, work


def make_monic(values: Any, prime: int) -> None:
    """Shoup's multiplication: the estimate of each quotient is at most 1 too small, and takes no division."""
    scale = inverse(values[0], prime)
    ratio = (scale << 32) // prime
    for k in range(len(values)):
        rest = values[k] * scale - (values[k] * ratio >> 32) * prime
        values[k] = rest - prime if rest >= prime else rest


def inverse(value: int, prime: int) -> int:
    a, b, x, y = value, prime, 1, 0
    while b:
        quotient = a // b
        a, b, x, y = b, a - quotient * b, y, x - quotient * y
    return x % prime
