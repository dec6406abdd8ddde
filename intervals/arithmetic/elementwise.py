"""Apply the kernel to numpy arrays of ends, with broadcasting."""

import numpy as np

from intervals.arithmetic.lanes import call_kernel, kernel_address
from intervals.arithmetic.operations import Op
from intervals.arithmetic.rounding import require_rounding_to_nearest
from intervals.arrays import Floats
from intervals.compiled import jit
from intervals.errors import InputError

Ends = tuple[Floats, Floats]

_BLOCK = 512  # lanes of a repeated operand that are kept, in place of one for each result


def common_shape(*shapes: tuple[int, ...]) -> tuple[int, ...]:
    """The shape that these broadcast to."""
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        listed = " and ".join(map(str, shapes))
        raise InputError(
            f"Intervals of shapes {listed} do not broadcast. Each axis must match, or have length 1."
        ) from None


def flat(end: Floats, shape: tuple[int, ...]) -> Floats:
    """The end broadcast to `shape`, as the contiguous and writable vector that compiled code takes."""
    if end.shape == shape and end.flags.writeable:
        return end.ravel()
    spread = np.empty(shape)
    spread[...] = end
    return spread.ravel()


def apply(op: Op, a: Ends, b: Ends | None = None, k: int = 0) -> Ends:
    """Enclose an operation, element by element."""
    require_rounding_to_nearest()
    b = b or a
    shape = a[0].shape if a[0].shape == b[0].shape else common_shape(a[0].shape, b[0].shape)
    results = np.empty((2, *shape))
    operands = [end.reshape(1).copy() if end.size == 1 else flat(end, shape) for end in (*a, *b)]
    _apply(kernel_address(), int(op), k, *operands, results.ravel())
    return results[0, ...], results[1, ...]


@jit
def _apply(kernel: int, op: int, k: int, alo: Floats, ahi: Floats, blo: Floats, bhi: Floats, results: Floats) -> None:
    """Each operand has one element, or one for each result. `results` takes the lower ends and then the upper."""
    count = results.size // 2
    repeated = np.empty((4, min(count, _BLOCK)))
    for lane in range(repeated.shape[1]):
        repeated[0, lane], repeated[1, lane], repeated[2, lane], repeated[3, lane] = alo[0], ahi[0], blo[0], bhi[0]
    for start in range(0, count, _BLOCK):
        # Numba frees an array after its last mention, so the address is taken inside the loop.
        spare, row = np.int64(repeated.ctypes.data), 8 * repeated.shape[1]
        skip = 8 * start
        lo = np.int64(results.ctypes.data) + skip
        call_kernel(
            kernel,
            op,
            k,
            min(_BLOCK, count - start),
            np.int64(alo.ctypes.data) + skip if alo.size > 1 else spare,
            np.int64(ahi.ctypes.data) + skip if ahi.size > 1 else spare + row,
            np.int64(blo.ctypes.data) + skip if blo.size > 1 else spare + 2 * row,
            np.int64(bhi.ctypes.data) + skip if bhi.size > 1 else spare + 3 * row,
            lo,
            lo + 8 * count,
            0,
        )
