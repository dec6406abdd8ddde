"""What the interpreter and the processor do best in different ways. `compiled` has the other form of each."""

from typing import Any

import numpy as np

# This many rows are reduced at once. Their entries in one column fill a cache line.
LANES = 16
# A loop over so many entries takes no longer than setting numpy to work.
_FEW = 50
# Views are copied only between equal formats, and that of 32 bits is "i" on some systems and "l" on Windows.
_ZEROS = np.zeros(LANES, np.int32).data


def lowest_bit(word: int) -> int:
    return (word & -word).bit_length() - 1


def prefetch(array: Any, index: int) -> None:
    """Say that an entry will soon be read."""


def take_column(dense: Any, column: int, factors: Any) -> bool:
    """Move a column's lanes into `factors`, and return whether any is not 0."""
    lanes = dense[column * LANES : (column + 1) * LANES]
    factors[:] = lanes
    lanes[:] = _ZEROS
    return factors != _ZEROS


def subtract_row(
    dense: Any, touched: Any, factors: Any, prime: int, columns: Any, first: int, last: int, values: Any, at: int
) -> None:
    """From each lane subtract its factor times the row with `columns[first:last]` and the values from `at` on.

    Lanes, factors and values all lie in [0, prime).
    """
    columns, values = columns[first:last], values[at : at + last - first]
    live = [(lane, factor) for lane, factor in enumerate(factors) if factor]
    if len(columns) * len(live) > _FEW:
        lanes, places = np.asarray(dense)[: len(dense) // LANES * LANES].reshape(-1, LANES), np.array(columns, np.intp)
        lanes[places] = (lanes.take(places, 0) - np.array(values, np.int64)[:, None] * factors) % prime
        np.asarray(touched)[places] = 1
        return
    for column, value in zip(columns, values, strict=True):
        touched[column] = 1
        for lane, factor in live:
            k = column * LANES + lane
            dense[k] = (dense[k] - factor * value) % prime
