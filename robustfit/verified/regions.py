"""Sets of parameters: those that keep the errors within bounds, and those whose sum of squares is within a level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from intervals.arithmetic.sums import above
from intervals.arrays import Bools, Floats
from intervals.expression.derived import Ends
from intervals.search.boxes import Batch, Boxes, Incumbent, Mark
from intervals.search.clusters import connect, hulls
from intervals.search.loop import search
from intervals.search.options import SearchOptions
from intervals.search.sets import SetResult, SetSearch, set_fields
from robustfit.verified.affine import CurvedRows
from robustfit.verified.bounds import Squares, beyond
from robustfit.verified.dual import Minorant, dual_bound
from robustfit.verified.fit_search import form_of, plain_lower_bounds, work_for

# A piece's hull may exceed that of its known points by this share on each side.
_HULL_MARGIN = 0.08


class BoundedErrors(SetSearch):
    """The parameters at which no more than `allowed` rows have |r| above their error bound.

    A box's `lower` and `upper` bound the number of such rows. With `allowed=None` the search also minimises that
    number, and the set is that of the least number proved at any point.
    """

    def __init__(
        self, rows: CurvedRows, errors: Floats, allowed: int | None, box: Ends, options: SearchOptions
    ) -> None:
        super().__init__(box, {"count": _count_test, "dual": _dual_test}, options, work_for(rows, len(box.lo)))
        self.rows, self.errors, self.allowed = rows, errors, allowed
        self.minimises = allowed is None

    def identity(self) -> Sequence[Any]:
        return "feasible", *self.rows.identity(), self.errors.tolist(), self.allowed, self.lo.tolist(), self.hi.tolist()

    def limit(self, best: Incumbent) -> float:
        """Return how many rows may be outside their bounds."""
        return min(best.value, self.rows.count) if self.allowed is None else self.allowed

    def goal(self, best: Incumbent) -> float:
        return self.limit(best) if self.allowed is None else -math.inf

    def finished(self, batch: Batch) -> Bools:
        form = form_of(self.rows, batch)
        batch.best = batch.best.or_better(form.centre, (form.at_centre > self.errors).sum(axis=1).astype(float))
        batch.upper = np.minimum(batch.upper, (form.most > self.errors).sum(axis=1))
        batch.mark[batch.upper <= self.limit(batch.best)] = Mark.INNER
        return super().finished(batch) & (batch.lower >= self.goal(batch.best))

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


def _count_test(problem: BoundedErrors, batch: Batch) -> None:
    form = form_of(problem.rows, batch)
    batch.lower = np.maximum(batch.lower, (form.least > problem.errors).sum(axis=1))
    batch.keep(batch.lower <= problem.limit(batch.best))


def _dual_test(problem: BoundedErrors, batch: Batch) -> None:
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


class _Sublevel(SetSearch):
    """The aim is a tight hull of each piece, not its shape. A box's `upper` is the cost at its centre."""

    def __init__(self, rows: CurvedRows, level: float, box: Ends, options: SearchOptions) -> None:
        super().__init__(box, {"level": _level_test}, options, work_for(rows, len(box.lo)))
        self.rows, self.level, self.cost = rows, level, Squares(rows.count)

    def identity(self) -> Sequence[Any]:
        return "sublevel", *self.rows.identity(), self.level, self.lo.tolist(), self.hi.tolist()

    def finished(self, batch: Batch) -> Bools:
        form = form_of(self.rows, batch)
        batch.mark[self.cost.upper_in_box(form, self.level) <= self.level] = Mark.INNER
        batch.upper = self.cost.upper(form.at_centre)
        return super().finished(batch)

    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        """Split only the boxes that reach well beyond the points known to be inside, or that may join two pieces."""
        kept, coarse = super().revise(finished, best)
        if self.resolution.xtol is not None or not coarse.any():
            return kept, coarse
        labels, inside = connect(kept.lo, kept.hi), (kept.upper <= self.level)[:, None]
        centres = 0.5 * kept.lo + 0.5 * kept.hi
        lo, hi = (
            end[labels] for end in hulls(np.where(inside, centres, np.inf), np.where(inside, centres, -np.inf), labels)
        )
        with np.errstate(invalid="ignore"):
            margin = _HULL_MARGIN * (hi - lo)
            within = (kept.lo >= lo - margin) & (kept.hi <= hi + margin) & (inside | (kept.hi - kept.lo <= 2 * margin))
        return kept, coarse & ~within.all(axis=1)


def _level_test(problem: _Sublevel, batch: Batch) -> None:
    batch.keep(plain_lower_bounds(problem.cost, form_of(problem.rows, batch).least) <= problem.level)
    if len(batch):
        batch.narrow(*problem.cost.dual(form_of(problem.rows, batch), batch.box, problem.level, problem.level)[1])


def sublevel_set(rows: CurvedRows, names: Sequence[str], box: Ends, level: float, options: SearchOptions) -> SetResult:
    """Enclose the parameters in a finite box at which Σ r² ≤ level."""
    problem = _Sublevel(rows, float(level), box, options)
    ending = search(problem, options)
    return SetResult(**set_fields(problem, names, ending, ending.remaining()))
