"""Dense matrices modulo a prime below 2^31, as arrays of whole numbers, multiplied in floats without rounding.

flint's matrices cannot be interrupted, and take longer to fill from an array than these take to reduce.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from intervals._support import require_time

LIMB = 16
"""Products of two limbs of so many bits can be summed 2^21 times before a float rounds."""
_ROWS_AT_ONCE = 256


def limbs(array: np.ndarray, prime: int) -> list[np.ndarray]:
    """Return the digits to the base 2^LIMB as floats, from the highest."""
    parts = [array] if prime < 1 << LIMB else [array >> LIMB, array & (1 << LIMB) - 1]
    return [part.astype(float) for part in parts]


def reduced(array: np.ndarray, prime: int) -> np.ndarray:
    # numpy divides by a constant several times faster than it takes a remainder.
    return array - array // prime * prime


def product(left: np.ndarray, right: np.ndarray, prime: int) -> np.ndarray:
    result, factors = np.empty((len(left), right.shape[1]), np.int64), limbs(right, prime)
    for start in range(0, len(left), _ROWS_AT_ONCE):
        require_time()
        parts = limbs(left[start : start + _ROWS_AT_ONCE], prime)
        total = reduced((parts[0] @ factors[0]).astype(np.int64), prime)
        if len(parts) == 2:
            for digit in (parts[0] @ factors[1] + parts[1] @ factors[0], parts[1] @ factors[1]):
                total = reduced((total << LIMB) + digit.astype(np.int64), prime)
        result[start : start + _ROWS_AT_ONCE] = total
    return result


class Echelon(NamedTuple):
    """A reduced echelon form: row i has a 1 in column `pivots[i]`, and `rest[i]` in the columns `free`."""

    pivots: np.ndarray
    free: np.ndarray
    rest: np.ndarray

    def rows(self) -> np.ndarray:
        rows = np.zeros((len(self.pivots), len(self.pivots) + len(self.free)), np.int64)
        rows[np.arange(len(rows)), self.pivots] = 1
        rows[:, self.free] = self.rest
        return rows


def echelon(matrix: np.ndarray, prime: int) -> Echelon:
    """Reduce by halves, so that nearly all of the work is in products. Pivots lie as far to the left as they can."""
    columns = np.arange(matrix.shape[1])
    if not matrix.any():
        return Echelon(columns[:0], columns, np.zeros((0, len(columns)), np.int64))
    if len(matrix) == 1:
        pivot = int((matrix[0] != 0).argmax())
        free = columns[columns != pivot]
        inverse = pow(int(matrix[0, pivot]), -1, prime)
        return Echelon(columns[pivot : pivot + 1], free, reduced(matrix[:, free].astype(np.int64) * inverse, prime))
    upper = echelon(matrix[: len(matrix) // 2], prime)
    lower = echelon(_cleared(matrix[len(matrix) // 2 :], upper, prime), prime)
    rest = np.concatenate([_cleared(upper.rest, lower, prime), lower.rest])
    return Echelon(np.concatenate([upper.pivots, upper.free[lower.pivots]]), upper.free[lower.free], rest)


def _cleared(rows: np.ndarray, by: Echelon, prime: int) -> np.ndarray:
    """Return the free columns of some rows, once their pivot columns have been cleared."""
    return reduced(rows.take(by.free, 1) - product(rows.take(by.pivots, 1), by.rest, prime), prime)


def echelon_cost(rows: int, columns: int, prime: int) -> tuple[float, float]:
    """Return the units of work and the bytes that `echelon` takes."""
    entries, wide = rows * columns, prime >= 1 << LIMB
    return 3000 * rows + (1 + wide) * entries * 2 + (1 + 3 * wide) * entries * min(rows, columns) / 1500, 32 * entries
