"""Exact elimination: the space spanned by some rows, kept in reduced echelon form as rows are added.

Nothing is rounded here, so ranks and kernels are as exact as the field's operations and its test for 0.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np


class FieldOperations:
    """Arithmetic on scalars and object arrays of them, where a scalar is false just when it is 0.

    This is that of whole numbers and fractions. Another field overrides the first three operations.
    """

    def plus(self, a: Any, b: Any) -> Any:
        return a + b

    def times(self, a: Any, b: Any) -> Any:
        return a * b

    def inverse(self, a: Any) -> Any:
        # Whole numbers are many times faster than fractions, and most pivots are ±1.
        return a if a in (1, -1) else 1 / Fraction(a)

    def plus_product(self, total: Any, a: Any, b: Any) -> Any:
        return self.plus(total, self.times(a, b))

    def dot(self, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return the weighted sum of the rows."""
        total = np.zeros(rows.shape[1], dtype=object)
        for term in self.times(weights[:, None], rows):
            total = self.plus(total, term)
        return total


class RowSpace:
    """Each basis row is 1 in its own pivot column and 0 in the others', so only its free columns are stored."""

    def __init__(self, field: FieldOperations, width: int) -> None:
        self.field = field
        self.width = width
        self.pivots: list[int] = []
        self.free = list(range(width))
        self._rows = np.zeros((0, width), dtype=object)

    @property
    def rank(self) -> int:
        return len(self.pivots)

    def _remainder(self, row: np.ndarray) -> np.ndarray:
        used = np.flatnonzero(shares := row[self.pivots])
        weights = np.append(self.field.times(-1, shares[used]), 1)
        return self.field.dot(weights, np.vstack([self._rows[used], row[self.free]]))

    def reduced(self, row: np.ndarray) -> np.ndarray:
        """Return a row less the vector of the span that matches it in the pivot columns."""
        rest = np.zeros(self.width, dtype=object)
        rest[self.free] = self._remainder(row)
        return rest

    def holds(self, row: np.ndarray) -> bool:
        return not any(self._remainder(row))

    def add(self, row: np.ndarray) -> bool:
        """Add a row, and return whether it was outside the span."""
        field, remainder = self.field, self._remainder(row)
        place = next((place for place, entry in enumerate(remainder) if entry), None)
        if place is None:
            return False
        remainder = field.times(field.inverse(remainder[place]), remainder)
        cleared, used = self._rows.copy(), np.flatnonzero(self._rows[:, place])
        cleared[used] = field.plus_product(cleared[used], cleared[used, place, None], field.times(-1, remainder))
        self._rows = np.delete(np.vstack([cleared, remainder]), place, axis=1)
        self.pivots = [*self.pivots, self.free[place]]
        self.free = self.free[:place] + self.free[place + 1 :]
        return True

    def extended(self, rows: Iterable[np.ndarray]) -> RowSpace:
        """Return the span of these rows and the present ones."""
        larger = copy.copy(self)
        for row in rows:
            larger.add(row)
        return larger

    def basis(self) -> np.ndarray:
        basis = np.zeros((self.rank, self.width), dtype=object)
        basis[range(self.rank), self.pivots] = 1
        basis[:, self.free] = self._rows
        return basis

    def supports(self) -> list[list[int]]:
        """Return the columns in which each basis row is not 0. No vector of the span needs only a part of them."""
        return [[column for column, entry in enumerate(row) if entry] for row in self.basis()]

    def determined(self) -> set[int]:
        """Return the columns whose unit vector lies in the span: those whose removal would lower the rank."""
        return {support[0] for support in self.supports() if len(support) == 1}

    def kernel(self) -> np.ndarray:
        """Return a basis of the vectors that every row annihilates, one for each free column, as rows."""
        basis = np.zeros((len(self.free), self.width), dtype=object)
        basis[range(len(self.free)), self.free] = 1
        basis[:, self.pivots] = self.field.times(-1, self._rows.T)
        return basis
