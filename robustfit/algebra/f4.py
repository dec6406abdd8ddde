"""Faugère's F4: reduce the critical pairs of lowest degree in one matrix, and add what is left."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from flint import nmod_mpoly

from intervals._support import Ints
from robustfit.algebra.kernels.monomials import DEGREE
from robustfit.algebra.kernels.pairs import PAIR, Leaders, Partners
from robustfit.algebra.matrix import Matrix
from robustfit.algebra.meter import Meter
from robustfit.algebra.packing import Packing, Powers
from robustfit.algebra.storage import MonomialTable, PolynomialStore

# What sorting the rows of a pair and reading a term take, in memory that the meter does not see.
_BYTES_A_PAIR, _BYTES_A_TERM = 100, 500
_WORTH_FREEING = 1 << 22


class F4:
    """A basis in the making: every polynomial so far, those that lead, and the pairs that wait."""

    def __init__(self, packing: Packing, kernels: Any, meter: Meter) -> None:
        self.packing, self.kernels, self.meter = packing, kernels, meter
        self._monomials, self._store = MonomialTable(packing, kernels, meter), PolynomialStore(meter)
        self._matrix = Matrix(packing, kernels, meter)
        word = packing.word
        self._leaders, self._size = Leaders(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, word)), 0
        self._partners = Partners(np.zeros(0, np.int64), np.zeros(0, word), np.zeros(0, word))
        self._pairs, self._end = np.zeros(0, np.int64), 0
        self._spare = np.zeros(packing.stride, word)

    def complete(self, polynomials: Sequence[nmod_mpoly]) -> None:
        """Make the leaders a minimal Gröbner basis of the polynomials, none of which is 0."""
        self._enqueue(polynomials)
        while self._end:
            first = self.kernels.lowest_pairs(self._pairs, self._end)
            self.meter.spend(10_000 + self._end)
            targets = self._targets(first)
            if len(targets):
                self._add(self._matrix.echelon(self._build(np.unique(targets))))
        if self.meter.bytes > _WORTH_FREEING:
            self._matrix, self._pairs = Matrix(self.packing, self.kernels, self.meter), np.zeros(0, np.int64)

    def normal_forms(self, polynomials: Sequence[nmod_mpoly]) -> list[dict[Powers, int]]:
        """Return the remainders of polynomials, none of which is 0, by a complete basis."""
        matrix, size, stride = self._matrix, self._store.size, self.packing.stride
        try:
            self._enqueue(polynomials)
            matrix.remainders(self._build(self._targets(0)[::2].copy()))
        except BaseException:
            # The lanes may hold half a sweep.
            self._matrix = Matrix(self.packing, self.kernels, self.meter)
            raise
        finally:
            self._store.size, self._end = size, 0
        columns = np.unique(matrix.found.arrays.monomials[: matrix.found.end]).tolist()
        records = matrix.columns.table.records
        powers = {k: self.packing.powers(records, (matrix.monomials.item(k) + 1) * stride) for k in columns}
        rows = (matrix.found[k] for k in range(len(polynomials)))
        return [dict(zip(map(powers.__getitem__, row.tolist()), values.tolist(), strict=True)) for row, values in rows]

    def leading_monomials(self) -> list[Powers]:
        records = self._monomials.table.records
        return [self.packing.powers(records, place) for place in self._leaders.places[: self._size].tolist()]

    def _enqueue(self, polynomials: Sequence[nmod_mpoly]) -> None:
        """Store the polynomials, and let each wait until its degree is the lowest."""
        store, stride, numbers = self._store, self.packing.stride, dict[int, int]()
        first, oldest = store.end, store.size
        self.meter.leave_free((_BYTES_A_TERM + 4 * self.packing.bytes) * sum(map(len, polynomials)))
        for polynomial in polynomials:
            self.meter.spend(3000 + 1000 * len(polynomial))
            keys, coefficients = zip(*self.packing.terms(polynomial), strict=True)
            store.append([numbers.setdefault(key, len(numbers)) for key in keys], coefficients)
        records = self.meter.zeros((len(numbers) + 1) * stride, self.packing.word)
        self.packing.write(list(numbers), records)
        leads = store.arrays.monomials[store.arrays.starts[oldest : store.size]].astype(np.int64)
        self._end = PAIR * len(polynomials)
        self._pairs = self.meter.grown(self._pairs, self._end)
        pairs = self._pairs[: self._end].reshape(-1, PAIR)
        pairs[:, 0], pairs[:, 1:] = records[(leads + 1) * stride + DEGREE], np.arange(oldest, store.size)[:, None]
        self._monomials.adopt(records, store.arrays.monomials[first : store.end], np.zeros(len(numbers), np.int32))

    def _targets(self, first: int) -> Ints:
        """Take the pairs from `first` on, and begin a matrix with those that no criterion drops."""
        end, self._end, count, columns = self._end, first, 0, self._matrix.columns
        columns.clear()
        columns.reserve((end - first) // PAIR)
        self.meter.leave_free(_BYTES_A_PAIR * (end - first) // PAIR)
        targets = np.zeros(2 * (end - first) // PAIR, np.int64)
        while first < end:
            first, count, work = self.kernels.pair_rows(
                self.packing.fields,
                *(self._monomials.table.records, self._store.arrays, self._leaders, self._size),
                *(columns.table, self._spare, self._pairs, first, end, targets, count, self.kernels.budget),
            )
            self.meter.spend(work)
        return targets[:count]

    def _build(self, targets: Ints) -> Ints:
        self.meter.spend(100_000)
        return self._matrix.build(self._monomials.table.records, self._store.arrays, self._leaders, self._size, targets)

    def _add(self, rows: list[int]) -> None:
        """Let rows that the matrix found join the basis, greatest first."""
        if not rows:
            return
        matrix, store, grown = self._matrix, self._store, self.meter.grown
        first, new = store.end, store.size
        for row in rows:
            columns, coefficients = matrix.found[row]
            store.append(matrix.monomials[columns], coefficients)
            self.meter.spend(3000)
        numbers = np.zeros(len(matrix.monomials), np.int32)
        self._monomials.adopt(matrix.columns.table.records, store.arrays.monomials[first : store.end], numbers)
        most = self._size + len(rows)
        self._leaders = Leaders(*(grown(array, most) for array in self._leaders))
        sizes = most, most * self.packing.stride, most
        self._partners = Partners(*(grown(array, size, 0) for array, size in zip(self._partners, sizes, strict=True)))
        while new < store.size:
            self._pairs = grown(self._pairs, self._end + PAIR * most, self._end)
            new, self._size, self._end, work = self.kernels.add_elements(
                self.packing.fields,
                *(self._monomials.table.records, store.arrays, self._leaders, self._size),
                *(self._partners, self._pairs, self._end, new, store.size, self.kernels.budget),
            )
            self.meter.spend(work)
