"""The limits of one computation: its work, its memory and the deadline."""

import contextlib
import math
import mmap
import weakref
from typing import Any

import numpy as np
from numpy.typing import NDArray

from intervals._support import require_time

_COPIED_AT_ONCE = 1 << 22
_CACHE_LINE = 64
_MAPPED = 1 << 18


class TooLargeError(Exception):
    """The computation needs more memory than it was given, or an exponent of a million or more."""


class TooMuchWorkError(Exception):
    """The computation needs more work than it was given."""


def _pages(size: int) -> mmap.mmap:
    """Return zeros that go back to the system when freed. The heap would keep them, and so outgrow the limit."""
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return pages


class Meter:
    """Counts work, of which a unit is about a nanosecond of compiled code, and the bytes of the arrays in use."""

    def __init__(self, max_bytes: float = math.inf, max_work: float = math.inf) -> None:
        self.max_bytes, self.max_work = max_bytes, max_work
        self.work = self.bytes = self._free = 0

    def spend(self, work: int) -> None:
        self.work += work
        if self.work > self.max_work:
            raise TooMuchWorkError(f"The Gröbner basis needs more than {self.max_work:.3g} units of work.")
        require_time()

    def claim(self, size: int) -> None:
        """Count so many more bytes as in use, or fewer if `size` is negative."""
        if size > 0 and self.bytes + size > self.max_bytes:
            raise TooLargeError(f"The Gröbner basis needs more than {self.max_bytes:.3g} bytes.")
        self.bytes += size

    def leave_free(self, size: int) -> None:
        """From now on, keep at least so many bytes for numpy's short-lived arrays."""
        if size > self._free:
            self.claim(size - self._free)
            self._free = size

    def zeros(self, size: int, dtype: Any) -> NDArray[Any]:
        """Return an array that counts for as long as it lives. One of integers begins on a cache line."""
        width = np.dtype(dtype).itemsize
        claimed = size * width + _CACHE_LINE
        self.claim(claimed)
        try:
            is_mapped = claimed >= _MAPPED and not np.dtype(dtype).hasobject
            whole = np.frombuffer(_pages(size * width), dtype) if is_mapped else np.zeros(claimed // width, dtype)
        except (MemoryError, OSError) as error:
            raise TooLargeError("The Gröbner basis needs more memory than there is.") from error
        weakref.finalize(whole, self.claim, -claimed)
        first = -whole.ctypes.data % _CACHE_LINE // width
        return whole[first : first + size]

    def grown(self, array: NDArray[Any], size: int, kept: int | None = None) -> NDArray[Any]:
        """Return an array of at least `size` entries that begins with the first `kept` of these, and ends in zeros."""
        if size <= len(array):
            return array
        if size >= 1 << 31:
            raise TooLargeError("The Gröbner basis needs an array of more than two billion entries.")
        spare = (self.max_bytes - self.bytes) / array.itemsize - size
        larger = self.zeros(size + int(max(0, min(size, spare / 4, (1 << 31) - 1 - size))), array.dtype)
        kept = len(array) if kept is None else kept
        for first in range(0, kept, _COPIED_AT_ONCE):
            last = min(first + _COPIED_AT_ONCE, kept)
            larger[first:last] = array[first:last]
            require_time()
        return larger
