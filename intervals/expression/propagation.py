"""Contraction that is repeated while it gains, and shaving.

Shaving cuts one side of a box into slices, contracts each by itself, and takes the hull of what is left. That removes
slices at the ends, and narrows the other sides too (constructive interval disjunction: Trombettoni and Chabert, 2007).
The slices cover the side exactly, so no point that meets the targets is lost.
"""

from collections.abc import Sequence

import numpy as np

from intervals._jit import bare_jit, helper
from intervals._support import Ends, Floats, Ints
from intervals.arithmetic.lanes import kernel_address
from intervals.expression.contraction import Contractor
from intervals.expression.graph import Node
from intervals.expression.tape import LANES, execute

# Another pass is made if some side has shrunk to this share of its width.
_GAIN = 0.9
_PASSES, _PASSES_ON_A_SLICE, _SLICES = 30, 3, 8


class Propagator:
    """Narrows boxes, and keeps every point at which each output is defined and lies in its own target."""

    def __init__(self, outputs: Sequence[Node], names: Sequence[str]) -> None:
        # An output that misses its target must empty the box, even where no inverse carries that down to a variable.
        self._tape = Contractor(outputs, names, watched=outputs).tape

    def narrow(self, box: Ends, targets: Ends) -> Ends:
        """Return the contracted boxes, NaN where empty."""
        return self._run(box, targets, [0], 1, _PASSES)

    def shave(self, box: Ends, targets: Ends, sides: Sequence[int] | Ints) -> Ends:
        """Return the boxes, NaN where empty, after shaving each of the given sides in turn."""
        return self._run(box, targets, sides, _SLICES, _PASSES_ON_A_SLICE)

    def _run(self, box: Ends, targets: Ends, sides: Sequence[int] | Ints, slices: int, passes: int) -> Ends:
        tape, (lo, hi) = self._tape, (np.array(end, dtype=np.float64, order="C") for end in box)
        file, first = np.empty((tape.registers, 2, LANES)), len(tape.variables)
        file[lo.shape[1] : first, 0], file[lo.shape[1] : first, 1] = targets.lo[:, None], targets.hi[:, None]
        file[first : first + len(tape.constants)] = tape.constants[:, :, None]
        order, spare = np.array(sides, dtype=np.int64), np.empty((2, LANES))
        _propagate(kernel_address(), tape.code, tape.results, file, spare, lo, hi, order, slices, passes)
        return Ends(lo, hi)


@helper
def _cut(lo: float, hi: float, piece: int, slices: int) -> float:
    """Return where a slice begins. The cuts never decrease, and the first and the last are the ends themselves."""
    if piece == slices:
        return hi
    return min(lo + (hi - lo) * (piece / slices), hi) if piece else lo


@helper
def _take_results(file: Floats, results: Ints, variables: int, lanes: int, emptied: Floats) -> bool:
    """Make the narrowed variables the next pass's input, and say whether another pass is worth making."""
    for lane in range(lanes):
        emptied[lane] = 0.0
    for result in results:
        for lane in range(lanes):
            emptied[lane] = np.nan if np.isnan(file[result, 0, lane]) else emptied[lane]
    gains = 0
    for j in range(variables):
        result = results[j]
        for lane in range(lanes):
            lo, hi = file[result, 0, lane] + emptied[lane], file[result, 1, lane] + emptied[lane]
            gains += hi - lo < _GAIN * (file[j, 1, lane] - file[j, 0, lane])
            file[j, 0, lane], file[j, 1, lane] = lo, hi
    return gains > 0


@bare_jit
def _propagate(
    kernel: int,
    code: Ints,
    results: Ints,
    file: Floats,
    spare: Floats,
    lo: Floats,
    hi: Floats,
    sides: Ints,
    slices: int,
    passes: int,
) -> None:
    """Lane b·slices + s holds slice s of box b of a block. Spare lanes repeat the last box."""
    boxes, variables = lo.shape
    block = LANES // slices
    for first in range(0, boxes, block):
        count = min(block, boxes - first)
        lanes = (count * slices + 7) // 8 * 8
        for side in sides:
            for lane in range(lanes):
                box, piece = first + min(lane // slices, count - 1), lane % slices
                for j in range(variables):
                    file[j, 0, lane], file[j, 1, lane] = lo[box, j], hi[box, j]
                if hi[box, side] - lo[box, side] < np.inf:
                    for end in range(2):
                        file[side, end, lane] = _cut(lo[box, side], hi[box, side], piece + end, slices)
            for _ in range(passes):
                execute(kernel, code, 0, len(code), lanes, file, spare)
                if not _take_results(file, results, variables, lanes, spare[0]):
                    break
            for b in range(count):
                for j in range(variables):
                    least = most = np.nan
                    for lane in range(b * slices, (b + 1) * slices):
                        least, most = np.fmin(least, file[j, 0, lane]), np.fmax(most, file[j, 1, lane])
                    lo[first + b, j], hi[first + b, j] = least, most
