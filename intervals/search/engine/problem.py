"""What the search loop needs to know about a problem."""

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, Floats, InputError, Ints, suggestion
from intervals.search.engine.bisection import split
from intervals.search.engine.boxes import BoxBatch, Boxes, Incumbent, unexamined
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.state import State

Test = Callable[[Any, BoxBatch], None]

# The Python overhead of examining a batch, in interval operations.
_BATCH_OVERHEAD = 250_000


class Resolution:
    """How narrow a box must become.

    With `xtol`, a box is narrow when every side is. Without it, boxes are first brought to a thousandth of the search
    box, and then to about seven digits for as long as few remain: a continuum of solutions would never get there.
    """

    FEW = 20_000

    def __init__(self, span: Floats, xtol: float | None, precision: float = 1e-7) -> None:
        self.span, self.xtol, self.precision = span, xtol, precision
        self.is_open = bool(np.isinf(span).any())
        # Around 0 there are no digits to count. Huge bounds say nothing of the size that matters there.
        self.near_zero = 1e-13 * np.minimum(span, 1.0)

    def narrow(self, boxes: Boxes) -> Bools:
        """Say which boxes may be set aside."""
        return np.all(self.narrow_sides(boxes), axis=1)

    def narrow_sides(self, boxes: Boxes) -> Bools:
        span = self.span
        if self.is_open:
            span = np.where(span < np.inf, span, np.maximum(np.maximum(boxes.lo, -boxes.hi), 1.0))
        return boxes.hi - boxes.lo <= (2e-3 * span if self.xtol is None else self.xtol)

    def finest(self, boxes: Boxes) -> Bools:
        """Say which boxes are not worth splitting, however few remain."""
        if self.xtol is not None:
            return self.narrow(boxes)
        widths = boxes.hi - boxes.lo
        return np.all((widths <= self.finest_widths(boxes)) & (widths < np.inf), axis=1)

    def finest_widths(self, boxes: Boxes) -> Floats:
        """Return the width to which each side is refined at most."""
        if self.xtol is not None:
            return np.full(boxes.lo.shape, max(self.xtol, 1e-300))
        return np.maximum(self.precision * np.abs(boxes.hi), self.near_zero)


class Branching(NamedTuple):
    """Pieces that keep every solution of some boxes, which boxes could not be cut, and how many more were examined."""

    pieces: Boxes
    whole: Bools
    examined: int = 0


class SearchProblem(ABC):
    """A search box, tests that discard parts of it, and a rule for when a box is finished.

    Every test keeps every solution that its boxes hold. A problem is shared between threads and pickled for a cluster,
    so examining boxes must not change it, but for caching.
    """

    # Whether boxes carry bounds of a cost whose minimum is sought.
    minimises = False
    # Sides no wider than this are never split.
    floor = 0.0
    # One question may take several searches in turn. They share a checkpoint, in which each replaces the one before.
    stage = 0
    # How many boxes a task may examine for each that it is given. Above 1 if `branch` examines boxes itself.
    depth = 1
    # Once one box is stuck short of the goal there will be no proof. This many more may still sharpen the answer.
    patience = 200_000
    # Whether a search that comes after another takes over its boxes, as one with dearer tests of the same kind does.
    takes_over = False
    # The count of examined boxes at which to look around for the first time.
    first_look = math.inf

    def __init__(self, lo: Floats, hi: Floats, tests: Mapping[str, Test], options: SearchOptions, work: int) -> None:
        """`work` is roughly the number of interval operations that examining one box takes."""
        for name in options.disable:
            if name not in tests:
                mend = suggestion(name, tests) or f" Its tests are: {', '.join(tests)}."
                raise InputError(f"This search has no test '{name}' to disable.{mend}")
        self.lo, self.hi, self.recording = lo, hi, options.recording
        self.span = 0.5 * hi - 0.5 * lo
        self.tests = {name: test for name, test in tests.items() if name not in options.disable}
        self.resolution = Resolution(self.span, options.xtol)
        self.size_batches(work)
        # Numbers that were derived in floating point and shape the boxes' meaning. A checkpoint keeps them.
        self.setting: dict[str, Floats] = {}

    def size_batches(self, work: int) -> None:
        """Choose how many boxes to examine at once, from the work for one."""
        self.small_batch = min(max(_BATCH_OVERHEAD // work, 4), 256, max(160 * _BATCH_OVERHEAD // work, 1))
        # A batch cannot be interrupted, so on very many rows it shrinks to a single box.
        self.large_batch = min(max(40 * _BATCH_OVERHEAD // work, 16), 4096, max(160 * _BATCH_OVERHEAD // work, 1))

    def limit_batches(self, most: int) -> None:
        """Keep batches small, for tests that need much memory for each box."""
        self.small_batch, self.large_batch = min(self.small_batch, most), min(self.large_batch, most)

    def start(self) -> tuple[Boxes, Incumbent]:
        """Return the boxes to begin with, and the best point known."""
        return unexamined(self.lo, self.hi), Incumbent()

    @abstractmethod
    def finished(self, batch: BoxBatch) -> Bools:
        """Say which of the boxes that passed the tests need no splitting, and give the others their "slope"."""

    @abstractmethod
    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        """Once no box waits, return the finished boxes that are still of use, and which of them to split again."""

    @abstractmethod
    def identity(self) -> Sequence[Any]:
        """Describe, by values with a stable `repr`, all that decides which points are solutions."""

    def former_identity(self) -> Sequence[Any]:
        """Return the identity in checkpoints of format 1, if that told fewer problems apart."""
        return ()

    def branch(self, batch: BoxBatch, unfinished: Ints, cuts: int, allowed: int) -> Branching:
        """Cut some boxes of a batch, about `cuts` times over. Up to `allowed` pieces may be examined on the way."""
        slope = batch.facts["slope"][unfinished]
        return Branching(*split(batch.boxes.select(unfinished), slope, self.span, self.floor, cuts))

    def polish(self, best: Incumbent, before: Incumbent) -> Incumbent:
        """Improve, by a local method, a point that has just replaced `before` as the best."""
        return best

    def look_around(self, best: Incumbent, effort: int) -> Incumbent:
        """Seek a better point anywhere in the search box, from about `effort` starts."""
        return best

    def gives_way(self, state: State) -> bool:
        """Say whether to stop, so that a search with stronger but dearer tests can go on instead."""
        return False

    def goal(self, best: Incumbent) -> float:
        """Return the lower bound that every box must reach."""
        return -math.inf


def fingerprint(identity: Sequence[Any]) -> str:
    """Return the digest by which a checkpoint recognises its problem."""
    return hashlib.sha256(repr(tuple(identity)).encode()).hexdigest()
