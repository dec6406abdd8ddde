"""The search among subsets of rows, for least trimmed squares of a linear model.

Each global minimiser is a least-squares fit, within the bounds, of its own h best rows. Guarantees that such a subset,
or one of equal rows, lies in a remaining box, whose `lower` holds for the sums of squares of all its subsets. The best
point is in the user's parameters. One exception: those within `home` of an exact fit are left to the caller.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats, Ints
from intervals.arithmetic import Interval
from intervals.search import (
    BoxBatch,
    Boxes,
    Branching,
    Incumbent,
    SearchOptions,
    SearchProblem,
    State,
    midpoint_test,
    unexamined,
)
from robustfit.verified.fit_search import Question, identity_of
from robustfit.verified.subset_fits import fit_subsets
from robustfit.verified.subset_rows import SubsetRows
from robustfit.verified.subset_walk import KEPT, LENT, TRIMMED, Walked, walk
from robustfit.verified.whitening import Coordinates, rows_in

# With this much work for a box, a batch holds only a few.
_WORK = 10**6


class UnfitForRowsError(Exception):
    """The rows overflow, or a subset that may be the best does not fix the parameters."""


class RowSearch(SearchProblem):
    """A box holds a set of subsets, as `subset_walk` describes. It is finished when it holds only one."""

    minimises = True
    stage = -1
    depth = 2048
    # After examining so many, it gives way.
    most_boxes = np.inf

    def __init__(
        self, question: Question, h: int, coefficients: Interval, frame: Coordinates, options: SearchOptions
    ) -> None:
        n, factors = question.rows.count, question.rows.factors
        super().__init__(np.full(n, TRIMMED), np.full(n, KEPT), {"midpoint": midpoint_test}, options, _WORK)
        # A checker searches the subsets by itself.
        self.recording = False
        self.question, self.coefficients, self.frame = question, coefficients, frame
        self.rows = rows_in(frame, coefficients, factors)
        self.first = Incumbent(self.cost_at(frame.origin), frame.origin)
        if not all(np.isfinite(part).all() for part in (self.first.value, self.rows.slopes.mag, self.rows.offset.mag)):
            raise UnfitForRowsError
        self.doubles = SubsetRows(question, h, coefficients, frame, self.rows, self.first.value)
        self.tree, self.home = self.doubles.tree, self.doubles.home
        self.minimises = not self.home
        self.exact_columns = coefficients.lo[:-1][(coefficients.lo == coefficients.hi)[:-1].all(axis=1)].T
        self.setting = {
            **question.setting,
            "row_origin": frame.origin,
            "row_basis": frame.basis,
            "home": np.array([self.home]),
        }

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "question": replace(self.question, improve=None)}

    def identity(self) -> Sequence[Any]:
        return identity_of(self.question.rows, self.question.cost_identity, self.question.box)

    def start(self) -> tuple[Boxes, Incumbent]:
        return unexamined(self.lo, self.hi)._replace(lower=np.zeros(1)), self.first

    def gives_way(self, state: State) -> bool:
        return state.examined > self.most_boxes

    def finished(self, batch: BoxBatch) -> Bools:
        return _single(batch.box)

    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        kept = finished.select(finished.lower <= best.value)
        return kept, np.zeros(kept.size, dtype=bool)

    def polish(self, best: Incumbent, before: Incumbent) -> Incumbent:
        assert best.point is not None
        return best if self.question.improve is None else self._tried(best, self.question.improve(best.point))

    def sizes_at(self, params: Floats) -> Floats:
        """Bound each |r| from above at a point."""
        lo, hi = self.frame.from_user(Ends(params, params))
        return np.asarray(self.rows.affine(lo[None], hi[None]).most[0])

    def cost_at(self, params: Floats) -> float:
        """Bound the cost from above at a point."""
        return float(self.question.cost.upper(self.sizes_at(params)[None])[0])

    def _tried(self, best: Incumbent, params: Floats) -> Incumbent:
        """An exact fit stays the best, since `home` lies around it."""
        params = np.clip(params, *self.question.box)
        if self.home or not np.isfinite(params).all():
            return best
        return best.or_better(params[None], np.array([self.cost_at(params)]))

    def branch(self, batch: BoxBatch, unfinished: Ints, cuts: int, allowed: int) -> Branching:
        boxes = batch.boxes.select(unfinished)
        walked = self.walk(Ends(boxes.lo, boxes.hi), self.doubles.threshold(batch.best.value), allowed)
        lower = boxes.lower[walked.parents]
        lower = lower if self.home else np.maximum(lower, self.doubles.lower(walked.bounds))
        pieces, beaten = unexamined(*walked.pieces)._replace(lower=lower), np.zeros(len(lower), dtype=bool)
        for place in np.flatnonzero(_single(walked.pieces)):
            bound, batch.best = self._fitted(pieces.lo[place], batch.best)
            beaten[place] = bound > batch.best.value
            lower[place] = lower[place] if self.home else max(lower[place], bound)
        return Branching(pieces.select(~beaten), np.zeros(boxes.size, dtype=bool), walked.examined)

    def walk(self, boxes: Ends, threshold: float, allowed: int, learn: bool = False) -> Walked:
        """Walk the boxes, and lend rows to those that cannot be bounded without.

        The walk lends by itself, and far sooner, from the categories that it was told to `learn` before the search.
        """
        walked = walk(self.tree, boxes, threshold, allowed)
        lo, hi = walked.pieces
        for place in np.flatnonzero(walked.dependent):
            lent: list[int] = []
            # A lent row moves the fit, so it would say nothing of the points away from `home`.
            if not self.home:
                lent, known = self.tree.categories.lend(self.exact_columns, hi[place] != TRIMMED)
                if learn:
                    self.tree = self.tree._replace(categories=known)
            if not lent and (lo[place] < hi[place]).any():
                raise UnfitForRowsError
            lo[place, lent] = hi[place, lent] = LENT
        return walked

    def _fitted(self, sides: Floats, best: Incumbent) -> tuple[float, Incumbent]:
        """Return a lower bound of one subset's sum of squares within the bounds, and the best point after its fit."""
        subset, bounds = np.flatnonzero(sides != TRIMMED)[None], self.question.box
        # A lent row is fitted for nothing only if no bound is in the way.
        has_lent = subset.size > self.tree.h
        free = Ends(np.full_like(bounds.lo, -np.inf), np.full_like(bounds.hi, np.inf))
        fits = fit_subsets(self.rows, self.frame, free if has_lent else bounds, subset)
        if (lower := float(fits.lower[0])) <= best.value:
            best = self._tried(best, self.frame.origin + self.frame.basis @ fits.centre[0])
        if not lower > (best.value if has_lent else -np.inf):
            raise UnfitForRowsError
        return lower, best


def _single(boxes: Ends) -> Bools:
    return np.all(boxes.lo == boxes.hi, axis=1)
