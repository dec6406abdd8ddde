"""The kernels' arrays, and how they grow."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustfit.algebra.kernels.monomials import COUNT, OVERFLOWED, SLOTS_EACH, Hashed
from robustfit.algebra.kernels.pairs import Polynomials
from robustfit.algebra.meter import Meter
from robustfit.algebra.packing import FieldOverflowError, Packing

# So many entries are few enough for one call of a kernel that takes no budget.
CHUNK = 1 << 18
_FEWEST = 512


class MonomialTable:
    """A `Hashed` that grows."""

    def __init__(self, packing: Packing, kernels: Any, meter: Meter) -> None:
        self._packing, self._kernels, self._meter = packing, kernels, meter
        self._slots = meter.zeros(_FEWEST * SLOTS_EACH, np.int64)
        self.table = Hashed(
            meter.zeros((_FEWEST + 1) * packing.stride, packing.word), self._slots, np.zeros(2, np.int64)
        )

    def __len__(self) -> int:
        if self.table.tally[OVERFLOWED]:
            raise FieldOverflowError
        return self.table.tally.item(COUNT)

    def reserve(self, more: int) -> int:
        """Make room for so many more monomials, and return for how many there is room in all."""
        records, slots, tally = self.table
        size, stride = len(self) + more, self._packing.stride
        records = self._meter.grown(records, (size + 1) * stride, (len(self) + 1) * stride)
        if SLOTS_EACH * size > len(slots):
            old, slots = slots, self._meter.zeros(SLOTS_EACH << size.bit_length(), np.int64)
            for first in range(0, len(old) if len(self) else 0, CHUNK):
                self._kernels.rehash(old[first : first + CHUNK], slots)
                self._meter.spend(0)
            self._slots = slots
        self.table = Hashed(records, slots, tally)
        return len(slots) // SLOTS_EACH

    def clear(self) -> None:
        """Forget every monomial. The next use is likely to be of the same size."""
        slots = self._slots[: SLOTS_EACH * max(_FEWEST, 1 << len(self).bit_length())]
        slots.fill(0)
        self.table.tally.fill(0)
        self.table = self.table._replace(slots=slots)

    def adopt(self, source: NDArray[Any], monomials: NDArray[np.int32], numbers: NDArray[np.int32]) -> None:
        """Renumber monomials whose records are in `source`. `numbers` has a 0 for each record not met before."""
        for first in range(0, len(monomials), CHUNK):
            last = min(first + CHUNK, len(monomials))
            self.reserve(min(last - first, len(numbers)))
            self._kernels.find_all(self._packing.fields, self.table, source, monomials, numbers, first, last)
            self._meter.spend(4 * (last - first))


class PolynomialStore:
    """`Polynomials` that grow."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self.size = meter, 0
        self.arrays = Polynomials(meter.zeros(256, np.int64), meter.zeros(4096, np.int32), meter.zeros(4096, np.int32))

    @property
    def end(self) -> int:
        return self.arrays.starts.item(self.size)

    def reserve(self, polynomials: int, terms: int) -> None:
        (starts, monomials, coefficients), end, grown = self.arrays, self.end, self._meter.grown
        if self.size + polynomials >= len(starts) or end + terms > min(len(monomials), len(coefficients)):
            starts, monomials = grown(starts, self.size + polynomials + 1), grown(monomials, end + terms, end)
            self.arrays = Polynomials(starts, monomials, coefficients)
            self.arrays = Polynomials(starts, monomials, grown(coefficients, end + terms, end))

    def append(self, monomials: Any, coefficients: Any) -> None:
        self.reserve(1, len(monomials))
        first, last = self.end, self.end + len(monomials)
        self.arrays.monomials[first:last], self.arrays.coefficients[first:last] = monomials, coefficients
        self.size += 1
        self.arrays.starts[self.size] = last

    def __getitem__(self, polynomial: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
        starts, monomials, coefficients = self.arrays
        terms = slice(starts.item(polynomial), starts.item(polynomial + 1))
        return monomials[terms], coefficients[terms]
