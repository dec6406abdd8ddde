"""A box that holds every global minimiser of a linear fit, though the user gave no bounds.

A point z as good as the fit has h rows with |offset_i + slopes_i·z| ≤ size, so h rows with |slopes_i·z| at most
size + max|offset|. Write z = R·d, with d on the surface of the unit cube. If the h-th smallest |slopes_i·d| is at least
m > 0 for every such d, then R ≤ (size + max|offset|) / m. Bounding m is itself a search, for a least median of squares.
"""

import math
from dataclasses import replace

import numpy as np

from intervals._support import Bools, Ends, Floats, InputError
from intervals.arithmetic import Interval
from intervals.search import Boxes, Ending, Incumbent, SearchOptions, search, tree_of, unexamined
from robustfit.costs.bounds import MedianSquareBounds
from robustfit.verified.fit_search import FitSearch, Question
from robustfit.verified.forms import StraightRows
from robustfit.verified.whitening import Coordinates

# In whitened coordinates the rows are of size 1, so a mean square below this is a direction without growth.
_NO_GROWTH = 1e-18
_WILD = 1e30


class NoGrowthError(InputError):
    """The cost stays low however far the parameters go in some direction."""

    def __init__(self, direction: Floats | None) -> None:
        super().__init__("The cost does not grow in every direction.")
        self.direction = direction


def _faces(p: int) -> Ends:
    return Ends(2 * np.eye(p) - 1, np.ones((p, p)))


def far_evidence(frame: Coordinates, reach: float, ending: Ending) -> dict[str, Floats]:
    """Return what a certificate needs of this search, as a part of the next one's setting."""
    tree = tree_of(_faces(len(frame.origin)), ending.state.leaves)
    own = {"origin": frame.origin, "basis": frame.basis, "radius": [reach], "tree": tree.tree, "cuts": tree.cuts}
    return {f"far_{name}": np.array(values, dtype=float) for name, values in own.items()}


class _Directions(FitSearch):
    """Searches the faces d_j = 1, since -d gives the same rows as d. Only the lower bound matters."""

    # Its bounds are not those of the fit's cost, so they are kept out of the progress that a user sees.
    minimises = False

    def start(self) -> tuple[Boxes, Incumbent]:
        return unexamined(*_faces(len(self.lo))), Incumbent()

    def narrow(self, boxes: Boxes) -> Bools:
        return np.ones(boxes.size, dtype=bool)

    def coarse(self, boxes: Boxes, best: Incumbent) -> Bools:
        return np.zeros(boxes.size, dtype=bool)


def radius(
    question: Question, rows: StraightRows, level: float, options: SearchOptions, after: Ending | None
) -> tuple[float, Ending]:
    """Return an R with every |z_j| ≤ R wherever the cost is at most `level`: infinite if the budget ran out first.

    Raises `NoGrowthError` if there may be none. `growth` is a lower bound of m²: every discarded direction has more
    than the best value, and every other at least its box's bound.
    """
    if (reach := question.cost.reach(level)) is None:
        raise NoGrowthError(None)
    (h, size), p, offsets = reach, len(question.start), rows.offset.mag
    # A wild row would make R as wild. Without k rows, h - k of the others are still small.
    tame = offsets <= _WILD * (size + np.median(offsets))
    if h - np.sum(~tame) < p:
        tame[:] = True
    far_rows = StraightRows(Interval(np.zeros(tame.sum())), rows.slopes[:, tame])
    median = replace(
        question,
        cost=MedianSquareBounds(far_rows.count, int(h - np.sum(~tame))),
        improve=None,
        tolerances=None,
        feasibility=None,
    )
    loose = replace(options, rtol=1.8, atol=_NO_GROWTH, xtol=None, disable=("dual",))
    ending = search(_Directions(median, loose, far_rows, Ends(-np.ones(p), np.ones(p))), options, after)
    best = ending.state.best
    growth = ending.remaining().lower.min(initial=best.value)
    if best.value <= _NO_GROWTH:
        raise NoGrowthError(best.point)
    if ending.stop or growth <= 0:
        return math.inf, ending
    return float(((Interval(size) + offsets[tame].max()) / np.sqrt(Interval(growth))).hi), ending
