"""The parameters that keep the errors within bounds, but for some rows.

Guarantees that no point of the set is discarded, and that every point of an inner box is in it. The error bounds are
doubles, taken as exact. A row that is undefined at a point is outside its bound there. A point that misses a constraint
is not in the set.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats
from intervals.arithmetic import above
from intervals.search import BoxBatch, Boxes, Incumbent, Mark, SearchOptions, SetSearch
from robustfit.costs.bounds import Minorant, beyond, dual_bound
from robustfit.verified.feasibility import Feasibility, constraints_test
from robustfit.verified.fit_search import form_of, work_for
from robustfit.verified.forms import CurvedRows

_MOVED = 4


class BoundedErrors(SetSearch):
    """The parameters at which no more than `allowed` rows have |r| above their error bound.

    A box's `lower` and `upper` bound the number of such rows. With `allowed=None` the search also minimises that
    number, and the set is that of the least number proved at any point.
    """

    def __init__(
        self,
        rows: CurvedRows,
        errors: Floats,
        allowed: int | None,
        box: Ends,
        options: SearchOptions,
        feasibility: Feasibility | None = None,
    ) -> None:
        self.feasibility = feasibility
        tests = {
            **({} if feasibility is None else {"constraints": constraints_test}),
            "count": _count_test,
            "dual": _dual_test,
        }
        super().__init__(box, tests, options, work_for(rows, len(box.lo)))
        self.rows, self.errors, self.allowed = rows, errors, allowed
        self.minimises = allowed is None

    def identity(self) -> Sequence[Any]:
        where = self.lo.tolist(), self.hi.tolist(), *(() if self.feasibility is None else self.feasibility.identity())
        return "feasible", *self.rows.identity(), self.errors.tolist(), self.allowed, *where

    def limit(self, best: Incumbent) -> float:
        """Return how many rows may be outside their bounds."""
        return min(best.value, self.rows.count) if self.allowed is None else self.allowed

    def goal(self, best: Incumbent) -> float:
        return self.limit(best) if self.allowed is None else -math.inf

    def finished(self, batch: BoxBatch) -> Bools:
        form = form_of(self.rows, batch)
        at_centre, most = ((sizes > self.errors).sum(axis=1).astype(float) for sizes in (form.at_centre, form.most))
        if (feasibility := self.feasibility) is not None:
            self._try_on_constraints(feasibility, batch, form.centre[np.argsort(at_centre, kind="stable")[:_MOVED]])
            at_centre[~feasibility.satisfied(form.centre, form.centre)] = np.inf
            most[~feasibility.satisfied(batch.lo, batch.hi)] = np.inf
        batch.best = batch.best.or_better(form.centre, at_centre)
        batch.upper = np.minimum(batch.upper, most)
        batch.mark[batch.upper <= self.limit(batch.best)] = Mark.INNER
        return super().finished(batch) & (batch.lower >= self.goal(batch.best))

    def _try_on_constraints(self, feasibility: Feasibility, batch: BoxBatch, points: Floats) -> None:
        """A centre seldom meets an equation, so the most promising few are moved onto the constraints."""
        if batch.best.value > max(batch.lower.min(), self.allowed or 0):
            lo, hi = feasibility.witnesses_near(points)
            if (found := ~np.isnan(lo).any(axis=1)).any():
                form = self.rows.affine(lo[found], hi[found])
                batch.best = batch.best.or_better(form.centre, (form.most > self.errors).sum(axis=1).astype(float))

    def marked(self, boxes: Boxes, best: Incumbent) -> Boxes:
        """Return the boxes that may meet the set, with the inner ones marked, at the limit as it now stands."""
        kept = boxes.select(boxes.lower <= self.limit(best))
        kept.mark[kept.mark == Mark.INNER] = Mark.OPEN
        kept.mark[kept.upper <= self.limit(best)] = Mark.INNER
        return kept

    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        kept = self.marked(finished, best)
        if best.value > self.limit(best):
            # The set is not yet known to be empty or not, and that is the first thing that a user asks.
            return kept, ~self.resolution.finest(kept)
        return super().revise(kept, best)


def _count_test(problem: BoundedErrors, batch: BoxBatch) -> None:
    form = form_of(problem.rows, batch)
    batch.lower = np.maximum(batch.lower, (form.least > problem.errors).sum(axis=1))
    batch.keep(batch.lower <= problem.limit(batch.best))


def _dual_test(problem: BoundedErrors, batch: BoxBatch) -> None:
    """If the rows that may be within their bounds all are, then λ·r ≤ Σ |λ| error for any λ on those rows.

    A box in which that is impossible has one more outlier. Where none can be spared, the inequality also narrows it.
    """
    form, box = form_of(problem.rows, batch), batch.box
    possible = form.least <= problem.errors
    widened = form._replace(slack=above(form.slack + problem.errors, 2))
    zeros = np.zeros(len(batch))
    minorant = Minorant(beyond(form, problem.errors, possible), zeros, zeros + 1, 1)
    narrowed = dual_bound(widened, box, minorant, 0.0)[1]
    certain = (~possible).sum(axis=1)
    batch.lower = np.maximum(batch.lower, certain + (narrowed.lo > narrowed.hi).any(axis=1))
    full = (certain >= problem.limit(batch.best))[:, None]
    batch.narrow(np.where(full, narrowed.lo, box.lo), np.where(full, narrowed.hi, box.hi))
