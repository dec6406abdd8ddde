"""What the interpreter and the processor do best in different ways. `compiled` has the other form of each."""

from typing import Any

# This many rows are reduced at once. Their entries in one column fill a cache line.
LANES = 8


def lowest_bit(word: int) -> int:
    return (word & -word).bit_length() - 1


def prefetch(array: Any, index: int) -> None:
    """Say that an entry will soon be read."""


def take_column(dense: Any, column: int, factors: Any, prime: int) -> bool:
    """Move a column's lanes into `factors`, modulo the prime, and return whether any is not 0."""
    first = column * LANES
    factors[:] = residues = [value % prime for value in dense[first : first + LANES]]
    dense[first : first + LANES] = [0] * LANES
    return any(residues)


def subtract_row(
    dense: Any, touched: Any, factors: Any, prime: int, columns: Any, first: int, last: int, values: Any, at: int
) -> None:
    """From each lane subtract its factor times the row with `columns[first:last]` and the values from `at` on.

    Factors and values lie in [0, prime). The lanes are right modulo the prime; compiled, they stay in [0, prime²).
    """
    row = list(zip(columns[first:last], values[at : at + last - first], strict=True))
    for column, _ in row:
        touched[column] = 1
    for lane, factor in enumerate(factors):
        if factor:
            for column, value in row:
                dense[column * LANES + lane] -= factor * value
