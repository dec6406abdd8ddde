"""Sets of boxes: at rest, and while a search examines them."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, Bytes, Ends, Floats, Ints
from intervals.search.engine.leaves import LeafRule, leaf_blocks


class Mark(IntEnum):
    """What has been decided about a box. Checkpoints store these numbers."""

    OPEN = 0
    REOPENED = 1  # finished once, and to be split again
    STUCK = 2  # unfinished, but too narrow to split
    INNER = 3
    OUTER = 4


class Boxes(NamedTuple):
    """Boxes with ends of shape (boxes, variables), and bounds of the cost wherever it is defined in each."""

    lo: Floats
    hi: Floats
    lower: Floats
    upper: Floats
    mark: Bytes

    @property
    def size(self) -> int:
        """The number of boxes."""
        return len(self.lo)

    def select(self, which: Any) -> "Boxes":
        """Copy the boxes that a mask or an array of positions picks."""
        positions = np.flatnonzero(which) if which.dtype == bool else which
        return Boxes._make(column.take(positions, axis=0) for column in self)


def unexamined(lo: Floats, hi: Floats) -> Boxes:
    """Return boxes of which nothing is known. One box may be given as two vectors."""
    lo, hi = np.array(lo, dtype=np.float64, ndmin=2), np.array(hi, dtype=np.float64, ndmin=2)
    return Boxes(lo, hi, np.full(len(lo), -np.inf), np.full(len(lo), np.inf), np.zeros(len(lo), dtype=np.uint8))


def no_boxes(variables: int) -> Boxes:
    """Return an empty set."""
    return unexamined(np.empty((0, variables)), np.empty((0, variables)))


def joined(parts: Sequence[Boxes]) -> Boxes:
    """Concatenate one or more sets."""
    return parts[0] if len(parts) == 1 else Boxes(*map(np.concatenate, zip(*parts, strict=True)))


def midpoints(lo: Floats, hi: Floats) -> Floats:
    """Return a point of each finite box, its centre but for rounding."""
    return np.minimum(np.maximum(0.5 * lo + 0.5 * hi, lo), hi)


class Incumbent(NamedTuple):
    """The best point found, and a proved upper bound of the cost there, and so of the minimum."""

    value: float = math.inf
    point: Floats | None = None

    def or_better(self, points: Floats, values: Floats) -> "Incumbent":
        """Return the best of this and other points, given proved upper bounds of their costs (inf for none)."""
        best = int(values.argmin())
        return Incumbent(float(values[best]), points[best].copy()) if values[best] < self.value else self


class BoxBatch:
    """Boxes under examination. Tests narrow and discard them, and share what they learn through `facts`.

    Each fact is an array with one entry for each box. An enclosure stays true when its box is narrowed. The fact
    "slope", of the boxes' shape, says how strongly each variable acts, and steers splitting. What is `shared` holds for
    all the boxes at once.

    For a certificate, each box that is discarded joins the `leaves`. Its bound must then be its own, not its parent's.
    """

    def __init__(self, boxes: Boxes, best: Incumbent, leaves: list[Floats] | None = None) -> None:
        # Tests write in place, and a task's boxes must stay as they are in case it is run again.
        self.lo, self.hi, self.lower, self.upper, self.mark = boxes.select(np.arange(boxes.size))
        self.best = best
        self.facts: dict[str, Any] = {}
        self.shared: dict[str, Any] = {}
        self.leaves = leaves
        if leaves is not None:
            self.lower[:] = -np.inf
            self.facts.update(rule=np.full(len(self), float(LeafRule.RANGE)), hint=np.empty((len(self), 0)))

    def __len__(self) -> int:
        return len(self.lo)

    @property
    def box(self) -> Ends:
        """The boxes' ends."""
        return Ends(self.lo, self.hi)

    @property
    def boxes(self) -> Boxes:
        """The boxes as they now stand."""
        return Boxes(self.lo, self.hi, self.lower, self.upper, self.mark)

    def keep(self, mask: Bools) -> None:
        """Discard the other boxes."""
        positions = np.flatnonzero(mask)
        if len(positions) < len(self):
            self.record(~mask)
            self.lo, self.hi, self.lower, self.upper, self.mark = self.boxes.select(positions)
            self.facts = {name: fact.take(positions, axis=0) for name, fact in self.facts.items()}

    def note(self, which: Bools, rule: LeafRule, hints: Floats, multipliers: int) -> None:
        """Note the rule that gave some boxes their lower bound, with a point or up to so many multipliers for each."""
        if not self.facts["hint"].shape[1]:
            self.facts["hint"] = np.zeros((len(self), max(multipliers, self.lo.shape[1])))
        self.shared["multipliers"], self.facts["hint"][which] = multipliers, 0.0
        self.facts["rule"][which], self.facts["hint"][which, : hints.shape[1]] = rule, hints[which]

    def record(self, which: Bools) -> None:
        """Add some boxes to the leaves, if any are kept."""
        if self.leaves is not None:
            lo, hi, rules, hints = (each[which] for each in (*self.box, self.facts["rule"], self.facts["hint"]))
            self.leaves += leaf_blocks(lo, hi, rules, hints, self.shared.get("multipliers", 0))

    def narrow(self, lo: Floats, hi: Floats) -> None:
        """Intersect each box with another, and discard those that become empty. A NaN end means an empty box."""
        self.lo, self.hi = np.maximum(self.lo, lo), np.minimum(self.hi, hi)
        self.keep(np.all(self.lo <= self.hi, axis=1))

    def take_cases(self, owners: Ints, lower: Floats, narrowed: Ends) -> None:
        """Take in cases that between them hold every point of the boxes that own them.

        Each has a lower bound, NaN if it is undefined, and a box that keeps its points that are as good as the best.
        Sides beyond the variables are ignored.
        """
        alive = (lower <= self.best.value) & np.all(narrowed.lo <= narrowed.hi, axis=1)
        least, lo, hi = self.lower.copy(), self.lo.copy(), self.hi.copy()
        least[owners], lo[owners], hi[owners] = self.best.value, np.inf, -np.inf
        np.minimum.at(least, owners[alive], lower[alive])
        np.minimum.at(lo, owners[alive], narrowed.lo[alive, : lo.shape[1]])
        np.maximum.at(hi, owners[alive], narrowed.hi[alive, : hi.shape[1]])
        self.lower = np.maximum(self.lower, least)
        self.narrow(lo, hi)

    def bound(self, lower: Floats, upper: Floats) -> None:
        """Take in further bounds of the cost. A NaN bound says nothing."""
        self.lower, self.upper = np.fmax(self.lower, lower), np.fmin(self.upper, upper)
