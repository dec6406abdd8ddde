"""From multipliers to a proved bound (Neumaier and Shcherbina, 2004). How they were found does not matter.

For any numbers y_r, and any z in a box whose rows a_r·z lie in their ranges,

    c·z  =  (c - Σ y_r a_r)·z + Σ y_r (a_r·z),

and each term on the right is enclosed outward. With c = 0, a bound above 0 proves that there is no such z.
"""

from typing import NamedTuple

import numpy as np

from intervals._jit import helper
from intervals._support import Floats, Ints
from intervals.arithmetic.basic import add, mul, scale


class SparseRows(NamedTuple):
    """Rows that many boxes share. From starts[r] on, each entry of row r adds a weight times a constant to its column.

    A box has its own weights, of which `slots` picks one. The constant lies between `lo` and `hi`. The first rows are
    the identity, so their ranges are the box.
    """

    starts: Ints
    columns: Ints
    slots: Ints
    lo: Floats
    hi: Floats


@helper
def safe_bound(
    rows: SparseRows, weights: Floats, least: Floats, most: Floats, picked: Ints, multipliers: Floats, rest: Floats
) -> float:
    """Bound from below the first picked row times its multiplier, given finite multipliers of the other picked rows.

    `rest` (2, columns) is room for the reduced costs. The bound is NaN if a constant is undefined.
    """
    for j in range(rest.shape[1]):
        rest[0, j] = rest[1, j] = 0.0
    total = (0.0, 0.0)
    for i in range(len(picked)):
        row, y = picked[i], multipliers[i]
        if y == 0:
            continue
        if i > 0:
            term = scale(y, least[row], most[row])
            # Leaving a row out is choosing 0 for its multiplier.
            if not term[0] > -np.inf:
                continue
            total, y = add(*total, *term), -y
        for k in range(rows.starts[row], rows.starts[row + 1]):
            entry, j = scale(y, *scale(weights[rows.slots[k]], rows.lo[k], rows.hi[k])), rows.columns[k]
            rest[0, j], rest[1, j] = add(rest[0, j], rest[1, j], *entry)
    for j in range(rest.shape[1]):
        if rest[0, j] != 0 or rest[1, j] != 0:
            total = add(*total, *mul(rest[0, j], rest[1, j], least[j], most[j]))
    return total[0]
