"""From the leaves of a search to the tree of cuts that made them.

The leaves arrive in any order, from any worker. Where a side is cut depends on its ends alone, so the tree follows from
them: a box is cut across any side whose cut no leaf within it crosses.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Ends, Floats, Ints
from intervals.search.engine.bisection import cut_points
from intervals.search.engine.leaves import LeafRule


class CutTree(NamedTuple):
    """Level by level, each box's side that is cut or else its rule; then the cuts and the hints in the same order."""

    tree: Ints
    cuts: Floats
    points: Floats
    multipliers: Floats
    levels: int


def tree_of(roots: Ends, blocks: Sequence[Floats]) -> CutTree:
    """Assumes that the leaves cover the roots. A leaf that was taken up again and cut gives way to its pieces."""
    p = roots.lo.shape[1]
    table = np.concatenate([block[:, : 2 * p + 1] for block in blocks])
    lo, hi, leaves = np.ascontiguousarray(table[:, :p].T), np.ascontiguousarray(table[:, p:-1].T), np.arange(len(table))
    box_lo, box_hi = roots.lo.T.copy(), roots.hi.T.copy()
    owners = ((box_lo[:, :, None] <= lo[:, None]) & (hi[:, None] <= box_hi[:, :, None])).all(axis=0).argmax(axis=0)
    entries, cuts, chosen = [], [], []
    while count := box_lo.shape[1]:
        whole = ((lo == box_lo.take(owners, axis=1)) & (hi == box_hi.take(owners, axis=1))).all(axis=0)
        own_leaf = np.full(count, -1)
        own_leaf[owners[whole]] = leaves[whole]
        if whole.any():
            parts = np.flatnonzero(~whole)
            lo, hi, leaves, owners = lo.take(parts, axis=1), hi.take(parts, axis=1), leaves[parts], owners[parts]
        is_cut = np.bincount(owners, minlength=count) > 0
        sides, places = _cuts(box_lo, box_hi, lo, hi, owners, is_cut)
        if (sides[is_cut] < 0).any() or (own_leaf[~is_cut] < 0).any():
            raise RuntimeError("The leaves of the search do not tile its box. This is a bug: report it.")
        entries.append(np.where(is_cut, sides, table[own_leaf, -1]))
        chosen.append(own_leaf[~is_cut])
        cuts.append(places[is_cut])

        upper = lo[sides[owners], np.arange(len(owners))] >= places[owners]
        owners, first = 2 * (np.cumsum(is_cut) - 1)[owners] + upper, 2 * np.arange(len(cuts[-1]))
        box_lo, box_hi = (end[:, is_cut].repeat(2, axis=1) for end in (box_lo, box_hi))
        box_hi[sides[is_cut], first] = box_lo[sides[is_cut], first + 1] = cuts[-1]
    order = np.concatenate(chosen)
    points = _hints(blocks, order, p, [LeafRule.POINT])
    multipliers = _hints(blocks, order, p, [LeafRule.MULTIPLIERS, LeafRule.TERMS])
    return CutTree(np.concatenate(entries).astype(np.int64), np.concatenate(cuts), points, multipliers, len(entries))


def _cuts(box_lo: Floats, box_hi: Floats, lo: Floats, hi: Floats, owners: Ints, is_cut: Bools) -> tuple[Ints, Floats]:
    """Return for each box a side, or -1, and where it is cut. A search may begin by cutting amplitudes at 0."""
    sides, places = np.full(len(is_cut), -1), np.zeros(len(is_cut))
    for candidates in (cut_points(box_lo, box_hi), np.zeros_like(box_lo)):
        at = candidates.take(owners, axis=1)
        free = (box_lo < candidates) & (candidates < box_hi)
        for own, crossing in zip(free, (lo < at) & (at < hi), strict=True):
            own[owners[crossing]] = False
        found = np.flatnonzero(free.any(axis=0) & (sides < 0))
        sides[found] = free.argmax(axis=0)[found]
        places[found] = candidates[sides[found], found]
        if (sides[is_cut] >= 0).all():
            break
    return sides, places


def _hints(blocks: Sequence[Floats], order: Ints, p: int, rules: Sequence[LeafRule]) -> Floats:
    """Return the hints of the leaves that have one of these rules, in the given order of all leaves."""
    wanted = [block[0, 2 * p] in rules for block in blocks]
    if not any(wanted):
        return np.empty(0)
    has_hint = np.repeat(wanted, [len(block) for block in blocks])
    hints = np.concatenate([block[:, 2 * p + 1 :] for block, own in zip(blocks, wanted, strict=True) if own])
    return hints[(np.cumsum(has_hint) - 1)[order[has_hint[order]]]]
