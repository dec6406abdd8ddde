"""Split boxes across the variables that matter most."""

import numpy as np

from intervals._jit import helper, inline, jit
from intervals._support import Bools, Floats, Ints
from intervals.search.engine.boxes import Boxes

# Off centre, because minimisers favour round numbers, and one on a cut belongs to the boxes on both sides of it.
_SHARE = 0.4921875
# A side whose ends differ by more than this factor is cut by ratio, so that each order of magnitude gets its turn.
_WIDE_RATIO = 256.0


def split(boxes: Boxes, slope: Floats, span: Floats, floor: float, cuts: int) -> tuple[Boxes, Bools]:
    """Cut each box up to `cuts` times over, and return the pieces and which boxes could not be cut.

    The pieces of a box cover it exactly and inherit its bounds; one that could not be cut has no pieces.

    Each cut crosses the side with the largest width × slope. Where a slope is not finite, or no side with a slope can
    be cut, it crosses the widest side relative to `span`. Sides no wider than `floor` are left whole. A variable
    whose span is infinite is measured against its own size.
    """
    room = boxes.size << cuts
    lo, hi = np.empty((room, len(span))), np.empty((room, len(span)))
    parent, whole = np.empty(room, dtype=np.int64), np.empty(boxes.size, dtype=bool)
    count = _split(boxes.lo, boxes.hi, np.ascontiguousarray(slope), span, float(floor), cuts, lo, hi, parent, whole)
    parent = parent[:count]
    return Boxes(lo[:count], hi[:count], boxes.lower[parent], boxes.upper[parent], np.zeros(count, np.uint8)), whole


@inline
def _cut_point(lo: float, hi: float) -> float:
    if hi == np.inf or lo == -np.inf:
        # An open end is approached in ever longer strides, and the largest double is a dozen cuts away.
        end = max(lo if hi == np.inf else -hi, 0.0)
        return min((end + 4 * _SHARE) ** 1.75, 1e308) * (1.0 if hi == np.inf else -1.0)
    if 0 < _WIDE_RATIO * lo < hi:
        return np.sqrt(lo) * np.sqrt(hi)
    if lo < _WIDE_RATIO * hi < 0:
        return -np.sqrt(-lo) * np.sqrt(-hi)
    return (1 - _SHARE) * lo + _SHARE * hi


def cut_points(lo: Floats, hi: Floats) -> Floats:
    """Return exactly what `_cut_point` does, for arrays."""
    by_ratio = ((_WIDE_RATIO * lo > 0) & (_WIDE_RATIO * lo < hi)) | ((lo < _WIDE_RATIO * hi) & (hi < 0))
    return np.where(by_ratio, np.sign(lo) * np.sqrt(np.abs(lo)) * np.sqrt(np.abs(hi)), (1 - _SHARE) * lo + _SHARE * hi)


@helper
def _side_to_cut(lo: Floats, hi: Floats, box: int, slope: Floats, parent: int, span: Floats, floor: float) -> int:
    steepest, widest, most_change, most_share = -1, -1, 0.0, -1.0
    finite = True
    for j in range(len(span)):
        a, b = lo[box, j], hi[box, j]
        if b - a > floor and a < _cut_point(a, b) < b:
            width = 0.5 * b - 0.5 * a
            change, share = width * slope[parent, j], width / span[j]
            if span[j] == np.inf:
                near = max(a, -b, 0.0)
                share = min(width / (1 + near), 1 / np.log2(2 + near))
            finite = finite and change < np.inf
            if change > most_change:
                steepest, most_change = j, change
            if share > most_share:
                widest, most_share = j, share
    return steepest if finite and steepest >= 0 else widest


@jit
def _split(
    lo: Floats,
    hi: Floats,
    slope: Floats,
    span: Floats,
    floor: float,
    cuts: int,
    out_lo: Floats,
    out_hi: Floats,
    parent: Ints,
    whole: Bools,
) -> int:
    count = 0
    for box in range(len(lo)):
        first, count = count, count + 1
        parent[first] = box
        for j in range(len(span)):
            out_lo[first, j], out_hi[first, j] = lo[box, j], hi[box, j]
        for _ in range(cuts):
            for piece in range(first, count):
                side = _side_to_cut(out_lo, out_hi, piece, slope, box, span, floor)
                if side >= 0:
                    for j in range(len(span)):
                        out_lo[count, j], out_hi[count, j] = out_lo[piece, j], out_hi[piece, j]
                    out_hi[piece, side] = out_lo[count, side] = _cut_point(out_lo[piece, side], out_hi[piece, side])
                    parent[count] = box
                    count += 1
        whole[box] = count == first + 1
        if whole[box]:
            count = first
    return count
