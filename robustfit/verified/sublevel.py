"""The parameters at which a sum of squares is within a level, as in a confidence region."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from intervals._support import Bools, Ends
from intervals.results import SetResult
from intervals.search import (
    BoxBatch,
    Boxes,
    Incumbent,
    Mark,
    SearchOptions,
    SetSearch,
    connect,
    hulls,
    search,
    set_fields,
)
from robustfit.costs.bounds import SquaresBounds
from robustfit.verified.feasibility import Feasibility, constraints_test
from robustfit.verified.fit_search import form_of, work_for
from robustfit.verified.forms import CurvedRows

# A piece's hull may exceed that of its known points by this share on each side.
_HULL_MARGIN = 0.08


class _Sublevel(SetSearch):
    """The aim is a tight hull of each piece, not its shape. A box's `upper` is the cost at its centre."""

    def __init__(
        self, rows: CurvedRows, level: float, box: Ends, options: SearchOptions, feasibility: Feasibility | None
    ) -> None:
        self.feasibility = feasibility
        tests = {**({} if feasibility is None else {"constraints": constraints_test}), "level": _level_test}
        super().__init__(box, tests, options, work_for(rows, len(box.lo)))
        self.rows, self.level, self.cost = rows, level, SquaresBounds(rows.count)

    def identity(self) -> Sequence[Any]:
        constraints = () if self.feasibility is None else self.feasibility.identity()
        return "sublevel", *self.rows.identity(), self.level, self.lo.tolist(), self.hi.tolist(), *constraints

    def finished(self, batch: BoxBatch) -> Bools:
        form = form_of(self.rows, batch)
        inner = self.cost.upper_in_box(form, self.level) <= self.level
        batch.mark[inner if self.feasibility is None else inner & self.feasibility.satisfied(*batch.box)] = Mark.INNER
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


def _level_test(problem: _Sublevel, batch: BoxBatch) -> None:
    batch.keep(problem.cost.plain_lower(form_of(problem.rows, batch).least) <= problem.level)
    if len(batch):
        batch.narrow(*problem.cost.dual(form_of(problem.rows, batch), batch.box, problem.level, problem.level)[1])


def sublevel_set(
    rows: CurvedRows,
    names: Sequence[str],
    box: Ends,
    level: float,
    options: SearchOptions,
    feasibility: Feasibility | None = None,
) -> SetResult:
    """Enclose the parameters in a finite box at which Σ r² ≤ level, and any constraints are met.

    No such point is discarded, and every point of an inner box is one. The level is a double, taken as exact.
    """
    problem = _Sublevel(rows, float(level), box, options, feasibility)
    ending = search(problem, options)
    return SetResult(**set_fields(problem, names, ending, ending.remaining()))
