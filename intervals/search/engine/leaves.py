"""What a search keeps for a certificate: each box that it discards or finishes, with the rule that settles it.

Such a search never narrows a box, so its leaves tile the search box. Nothing here is trusted by whoever checks them.
"""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from intervals._support import Floats


class LeafRule(IntEnum):
    """How a checker bounds the cost in a leaf. Certificates and checkpoints store these numbers."""

    RANGE = -1  # by the rows' ranges alone, with no hint
    POINT = -2  # by the multipliers that follow from a point, given as a share of each side
    MULTIPLIERS = -3
    TERMS = -4  # by multipliers, with the rows summed before any amplitude multiplies them


def leaf_blocks(lo: Floats, hi: Floats, rules: Floats, hints: Floats, multipliers: int) -> list[Floats]:
    """Return a table for each rule. A row has a box's lower ends, its upper ends, its rule, and its hint."""
    widths = {LeafRule.RANGE: 0, LeafRule.POINT: lo.shape[1]}
    return [
        np.column_stack([lo[own], hi[own], rules[own], hints[own, : widths.get(rule, multipliers)]])
        for rule in LeafRule
        if (own := rules == rule).any()
    ]


def bytes_in(blocks: Iterable[Floats]) -> int:
    return sum(block.nbytes for block in blocks)
