"""Contraction, shaving and relaxation, as tests of boxes for any search whose outputs have targets."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from intervals._support import Ends, Ints, out_of_time
from intervals.expression.graph import Node, names_in, topological
from intervals.expression.propagation import Propagator
from intervals.search.constraints.relaxation import LinearRelaxation, RelaxedBoxes
from intervals.search.engine.boxes import BoxBatch
from intervals.search.tests.sampling import shrinkage, while_it_pays

# A box is relaxed again if its sides have shrunk, on average, to this share of their widths.
_GAIN, _ROUNDS = 0.8, 12
# A step of the simplex method costs the square of the number of columns.
_MOST_COLUMNS = 600
# Compiled code cannot be interrupted, so it is given no more than about a fifth of a second of those at once.
_STEPS_AT_ONCE = 5_000_000
# About what relaxing one box takes for each node of the graph.
_BYTES_A_NODE = 400
# The share of its sides that a box may keep, on average, if a relaxation with no cost is to pay.
_PAYS = 0.2


class Narrowing:
    """Narrows batches toward the points at which outputs meet their targets. In a minimisation, the cost is first."""

    def __init__(self, outputs: Sequence[Node], names: Sequence[str], box: Ends, minimises: bool) -> None:
        self._outputs, self._names, self._box, self._minimises = outputs, names, box, minimises
        self._propagator = Propagator(outputs, names)
        used = set(names_in(outputs))
        self._size = len(topological(outputs))
        self._sides = [j for j, name in enumerate(names) if name in used]

    @cached_property
    def relaxation(self) -> LinearRelaxation:
        """The outputs as linear rows."""
        return LinearRelaxation(self._outputs, self._names, self._box, self._minimises)

    def most_boxes(self, megabytes: float) -> int:
        """Return how many boxes a batch may hold, so that the rows of all batches at work stay well within a cap."""
        return int(min(max(megabytes * 2**20 / (16 * _BYTES_A_NODE * self._size), 4), 2**20))

    def contract(self, batch: BoxBatch, targets: Ends) -> None:
        """Repeat forward-backward passes."""
        batch.narrow(*self._propagator.narrow(batch.box, targets))

    def shave(self, batch: BoxBatch, targets: Ends, enough: float = np.inf) -> None:
        """Shave the boxes whose lower bounds are below `enough`."""
        lo, hi, which = batch.lo.copy(), batch.hi.copy(), np.flatnonzero(batch.lower < enough)
        lo[which], hi[which] = self._propagator.shave(Ends(lo[which], hi[which]), targets, self._sides)
        batch.narrow(lo, hi)

    def relax(self, batch: BoxBatch, targets: Ends, enough: float = np.inf) -> None:
        """Narrow the boxes in which a cost may be below `enough`, bound it, and note the facts "guess" and "blame".

        A lower bound holds for the points that meet the targets, the cost's own among them. At any other feasible
        point the cost is above its target, so a bound that is at most that target holds there too.
        """
        found = self._rounds(batch, np.flatnonzero(batch.lower < enough), targets, enough)
        batch.lower = np.fmax(batch.lower, found.lower)
        batch.facts.update(guess=found.points, blame=found.blame)
        found.box.lo[batch.lower > targets.hi[0]] = np.nan
        batch.narrow(*found.box)

    def relax_while_it_pays(self, batch: BoxBatch, chosen: Ints, targets: Ends) -> None:
        """With no cost to bound, relaxing a box takes as long as shaving dozens, and on many systems gains less."""
        lo, hi = batch.lo.copy(), batch.hi.copy()

        def pays(which: Ints) -> bool:
            lo[which], hi[which] = (end[which] for end in self._rounds(batch, which, targets, np.inf).box)
            return bool(shrinkage(batch.box, Ends(lo, hi))[which].mean() < _PAYS)

        while_it_pays(batch, chosen, self.relaxation.columns**2 / self._size, pays)
        batch.narrow(lo, hi)

    def _rounds(self, batch: BoxBatch, chosen: Ints, targets: Ends, enough: float) -> RelaxedBoxes:
        """Relax some boxes of a batch, each again while it shrinks. The others are returned as they are."""
        lo, hi, lower = batch.lo.copy(), batch.hi.copy(), batch.lower.copy()
        guess, blame = np.full(lo.shape, np.nan), np.zeros(lo.shape)
        at_once = max(1, _STEPS_AT_ONCE // (self.relaxation.columns**2 * len(self._names)))
        queue = [(0, chosen[start : start + at_once]) for start in range(0, len(chosen), at_once)]
        while queue and not out_of_time() and self.relaxation.columns <= _MOST_COLUMNS:
            turn, which = queue.pop()
            box = before = Ends(lo[which], hi[which])
            if turn:
                box = self._propagator.narrow(box, targets)
            # Tangents at the best point make a convex problem's bound exact. Elsewhere they cut off the last guess.
            hints = guess[which]
            if (best := batch.best.point) is not None:
                hints[np.all((box.lo <= best) & (best <= box.hi), axis=1)] = best
            found = self.relaxation(box, targets, hints, enough)
            (lo[which], hi[which]), guess[which], blame[which] = found.box, found.points, found.blame
            lower[which] = np.fmax(lower[which], found.lower)
            which = which[(shrinkage(before, found.box) < _GAIN) & (lower[which] < enough)]
            if len(which) and turn + 1 < _ROUNDS:
                queue.append((turn + 1, which))
        return RelaxedBoxes(Ends(lo, hi), lower, guess, blame)
