"""F4's matrix: multiples of polynomials as rows over monomials, and their reduction."""

import math
import random
from typing import Any

import numpy as np

from intervals._support import Ints
from robustfit.algebra.kernels.elimination import Lanes
from robustfit.algebra.kernels.pairs import Leaders, Polynomials
from robustfit.algebra.kernels.preprocessing import NO_ROW, Rows
from robustfit.algebra.kernels.primitives import LANES
from robustfit.algebra.meter import Meter
from robustfit.algebra.packing import Packing
from robustfit.algebra.storage import CHUNK, MonomialTable, PolynomialStore

_NONE = np.zeros(0, np.int64)
_NO_LEADS = np.full(LANES, -1, np.int64)
# A block of rows is wrongly taken for spent with a probability below about 2 to the minus this.
_CERTAINTY = 56
_LARGEST_BLOCK = 2048
# What numbering the columns takes, in arrays that the meter does not see.
_BYTES_A_COLUMN = 40
# Combinations are denser than rows. They pay while at most this share of a block is new, and at most so many rows.
_MOST_YIELD, _MOST_GAIN = 0.2, 3 * LANES


class Matrix:
    """One matrix after another, in the same arrays. The rows that a reduction leaves are in `found`."""

    def __init__(self, packing: Packing, kernels: Any, meter: Meter) -> None:
        self._fields, self._kernels, self._meter = packing.fields, kernels, meter
        self.columns, self.found = MonomialTable(packing, kernels, meter), PolynomialStore(meter)
        self._rows = Rows(meter.zeros(1024, np.int64), meter.zeros(8192, np.int32), meter.zeros(1024, np.int64))
        self._pivots = meter.zeros(1024, np.int32)
        self._prime = int(packing.ring.modulus())
        dense, touched, left = (np.zeros(0, dtype) for dtype in (np.int32, np.uint8, np.int32))
        self._lanes = Lanes(dense, touched, left, np.zeros(LANES, np.int32), self._prime)
        self._random = random.Random(0)

    def build(self, records: Any, store: Polynomials, leaders: Leaders, size: int, targets: Ints) -> Ints:
        """Write the targets' rows and all that reduce them. Return the targets' rows, with the least lead first."""
        meter, progress, wanted = self._meter, (0, 0, 0), 0
        self._coefficients, self.found.size = store.coefficients, 0
        while progress[0] < len(self.columns) or progress[1] < len(targets):
            most = self.columns.reserve(wanted)
            starts, columns, sources = self._rows
            used, rows = starts.item(progress[2]), most + len(targets) + 1
            self._pivots = meter.grown(self._pivots, most)
            self._rows = Rows(
                meter.grown(starts, rows), meter.grown(columns, used + wanted, used), meter.grown(sources, rows)
            )
            del starts, columns, sources
            progress, wanted, work = self._kernels.write_rows(
                self._fields,
                *(records, store, leaders, size),
                *(self.columns.table, self._rows, self._pivots, targets),
                *(progress, self._kernels.budget),
            )
            meter.spend(work)
        self._order_columns(self._rows.starts.item(progress[2]))
        return targets[targets != NO_ROW]

    def _order_columns(self, entries: int) -> None:
        """Number the columns from the greatest monomial down. `monomials` then has each one's number in the table."""
        meter, count = self._meter, len(self.columns)
        dense, touched, left, factors, prime = self._lanes
        self._lanes = Lanes(
            meter.grown(dense, count * LANES, 0),
            meter.grown(touched, count, 0),
            meter.grown(left, count, 0),
            factors,
            prime,
        )
        meter.leave_free(_BYTES_A_COLUMN * count)
        order, other = np.arange(count, dtype=np.int32), np.empty(count, np.int32)
        for level in range((count - 1).bit_length()):
            self._kernels.merge_runs(self._fields, self.columns.table.records, order, other, 1 << level)
            order, other = other, order
            meter.spend(10 * count)
        other[order] = np.arange(count, dtype=np.int32)
        for first in range(0, entries, 16 * CHUNK):
            self._kernels.renumber(self._rows.columns[first : min(first + 16 * CHUNK, entries)], other)
            meter.spend(0)
        self.monomials, self.pivots = order, self._pivots[order]
        meter.spend(entries + 100 * count)

    def remainders(self, rows: Ints) -> None:
        """Reduce each row by the pivots alone."""
        for first in range(0, len(rows), LANES):
            chosen = rows[first : first + LANES]
            self._reduce(self._rows, self._coefficients, chosen, _NONE, _NO_LEADS[: len(chosen)])

    def echelon(self, rows: Ints) -> list[int]:
        """Return the polynomials of `found` that are the reduced echelon form of the remainders, greatest first.

        Most rows reduce to 0. So random combinations of a block of them are reduced in their place, until several in a
        row give nothing new. Blocks grow while they yield little: small ones keep rows sparse.
        """
        rows = rows[np.argsort(-self._rows.columns[self._rows.starts[rows]], kind="stable")]
        first, size = 0, LANES
        while first < len(rows):
            block = rows[first : first + size]
            if len(block) <= LANES:
                gained = self._reduce(self._rows, self._coefficients, block, _NONE, _NONE)
            else:
                gained = self._reduce_combinations(block)
            first += size
            most = min(_MOST_GAIN, _MOST_YIELD * size)
            if gained > most:
                size = max(size // 2, LANES)
            elif gained <= most / 3:
                size = min(2 * size, _LARGEST_BLOCK)
        return self._interreduce(0)

    def _reduce_combinations(self, block: Ints) -> int:
        """While a block has more to give, a random combination of it reduces to 0 with probability at most 1/prime."""
        before, zeros, gained = self.found.size, 0, 0
        while zeros * math.log2(self._prime) < _CERTAINTY and gained < len(block):
            draws = np.frombuffer(self._random.randbytes(8 * LANES * len(block)), "<u8")
            mixture = (draws % np.uint64(self._prime)).astype(np.int64)
            new = self._reduce(self._rows, self._coefficients, block, mixture, _NONE)
            zeros, gained = zeros + LANES - new, gained + new
        if gained > 1:
            # This undoes the mixing, so that later rows meet sparse pivots.
            self._interreduce(before)
        return gained

    def _interreduce(self, oldest: int) -> list[int]:
        """Give the pivots in `found`, from the `oldest` on, reduced tails. Return them greatest first."""
        leads = np.flatnonzero(self.pivots <= -2 - oldest)[::-1].copy()
        for first in range(0, len(leads) if len(leads) > 1 else 0, LANES):
            some, (starts, columns, values) = leads[first : first + LANES], self.found.arrays
            chosen = -2 - self.pivots[some].astype(np.int64)
            self._reduce(Rows(starts, columns, starts), values, chosen, _NONE, some, skipped=1)
        return (-2 - self.pivots[leads[::-1]]).tolist()

    def _reduce(self, rows: Rows, values: Any, chosen: Ints, mixture: Ints, leads: Ints, skipped: int = 0) -> int:
        """Load the lanes, sweep them and unload them, as the kernels describe. Return how many rows `found` gained."""
        kernels, found, before = self._kernels, self.found, self.found.size
        loaded, column, count = 0, len(self.pivots), 0
        while loaded < len(chosen):
            loaded, lowest, work = kernels.load(
                self._lanes, rows, values, chosen, mixture, skipped, loaded, kernels.budget
            )
            column = min(column, lowest)
            self._meter.spend(work)
        self._meter.spend(15_000 + len(self.pivots) - column)
        while column < len(self.pivots):
            column, count, work = kernels.sweep(
                self._lanes, self._rows, self._coefficients, found.arrays, self.pivots, column, count, kernels.budget
            )
            self._meter.spend(work)
        if count or len(leads):
            found.reserve(LANES, LANES * (count + 1))
            found.size, work = kernels.unload(self._lanes, count, found.arrays, found.size, self.pivots, leads)
            self._meter.spend(work)
        return found.size - before
