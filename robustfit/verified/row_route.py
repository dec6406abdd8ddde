"""Prove a linear LTS fit by way of its subsets of rows, where that is the shorter way.

The search among subsets leaves the few that may be the best. The points at which one of those costs no more than the
best point lie in a tiny box each, so these boxes hold every global minimiser. The search of boxes starts from them, and
states the proof as it would have anyway. The estimates of the work only choose the way.
"""

import math
from dataclasses import replace

import numpy as np

from intervals._support import Bools, Ends, Floats, out_of_time
from intervals.arithmetic import Interval
from intervals.search import Boxes, EarlyStop, Ending, Incumbent, SearchOptions, search, unexamined
from robustfit.costs.bounds import TrimmedSquaresBounds
from robustfit.verified.findings import Unconfined
from robustfit.verified.fit_search import Question
from robustfit.verified.forms import StraightRows
from robustfit.verified.row_search import RowSearch, UnfitForRowsError
from robustfit.verified.subset_fits import SubsetFits, fit_subsets, most_in_boxes
from robustfit.verified.subset_walk import KEPT
from robustfit.verified.whitening import Coordinates, WhitenedSearch, room_to_check, rows_in, whitening_frame

# Work is counted in about the seconds of one core. Below the first figure, an estimate would take as long as the proof.
# Above the second neither way will finish, and boxes at least narrow the parameters down.
_QUICK, _HOPELESS = 0.05, 2e4
# A box of subsets has a side for each row.
_MOST_ROWS = 500
# A subset that survives the walk, or misses an unknown category, takes this long.
_SUBSET_WORK = 2e-3
# An estimate follows about so many boxes of each kind down the tree, the more the longer the proof may take.
_FEWEST_PROBES, _MOST_PROBES = 4, 24
# A sample more often shows too little work than too much, so rows must promise to be so many times quicker. They give
# way after so many times the work that boxes were expected to take.
_CAUTION, _PATIENCE = 2, 2
_SUBSETS_AT_ONCE, _MOST_DISTORTION = 256, 300
# A row is wild if it lies so many typical deviations from a column's median.
_WILD = 10.0


def by_rows(
    question: Question,
    coefficients: Interval,
    design: Floats,
    weights: Floats,
    options: SearchOptions,
    before: Ending | None,
) -> tuple[WhitenedSearch | Unconfined | None, Ending | None]:
    """Search the subsets, and return the search that completes the proof, or None to leave the problem to boxes.

    A checkpoint keeps to the way that it took. The arguments, and the ending, are as for `linear_search`.
    """
    cost, stored, p = question.cost, question.stored, len(question.start)
    if not isinstance(cost, TrimmedSquaresBounds) or cost.h < p:
        return None, before
    frame: Coordinates | None
    rival: float | None
    if "row_origin" in stored:
        frame, rival = Coordinates(stored["row_origin"], stored["row_basis"].reshape(p, p)), math.inf
    elif not options.disable and (rival := _work_to_beat(cost.n, p, cost.h)):
        frame = _frame_of_typical_rows(design, weights > 0, question.start)
    else:
        frame = rival = None
    if frame is None or rival is None:
        return None, before
    try:
        # The tests that may be disabled are those of boxes.
        problem = RowSearch(question, cost.h, coefficients, frame, replace(options, disable=()))
        problem.most_boxes = _PATIENCE * _work_of_boxes(cost.n, p, cost.h) / _step_work(cost.n, p)
        if not _work_of_rows(problem, rival) <= rival:
            return None, before
        if options.recording and _beyond_the_checker(problem):
            return None, before
        ending = search(problem, options, before)
        if ending.stop is EarlyStop.GAVE_WAY:
            return None, ending
        return _unfinished(question, ending) if ending.stop else _near_subsets(problem, ending, design, options), ending
    except UnfitForRowsError:
        return None, before


def _beyond_the_checker(problem: RowSearch) -> bool:
    """A checker's own search of subsets knows nothing of exact fits, of rare categories, or of bounds."""
    start, box = problem.question.start, problem.question.box
    return bool(problem.home or len(problem.tree.categories.members) or ((start <= box.lo) | (start >= box.hi)).any())


def _frame_of_typical_rows(design: Floats, kept: Bools, origin: Floats) -> Coordinates | None:
    """A wild row would flatten the others, even if the fit keeps it, and subsets without it would seem dependent."""
    deviations = np.abs(design - np.median(design, axis=0))
    typical = [np.median(column[column > 0]) if column.any() else 1.0 for column in deviations.T]
    tame = design / np.maximum((deviations / typical).max(axis=1) / _WILD, 1.0)[:, None]
    return (whitening_frame(tame[kept], origin) if kept.sum() >= len(origin) else None) or whitening_frame(tame, origin)


def _work_to_beat(n: int, p: int, h: int) -> float | None:
    """Return the work within which rows are the better way, or None if they cannot be."""
    rival = min(_work_of_boxes(n, p, h) / _CAUTION, _HOPELESS)
    # No subset has a bound before it keeps p rows.
    return (
        rival if n <= _MOST_ROWS and rival >= _QUICK and math.comb(n - h + p, p) <= rival / _step_work(n, p) else None
    )


def _work_of_boxes(n: int, p: int, h: int) -> float:
    """Each parameter multiplies the boxes, and the more so the more rows are trimmed. The law fits simulated tables."""
    growth = 4.5 + 4 * (n - h) / n
    return (2000 + 10 * growth ** min(p, 30)) * (3e-6 + 9e-8 * n)


def _step_work(n: int, p: int) -> float:
    """Return the work for one box of subsets."""
    return 2e-7 + 2e-10 * (p + 1) ** 2 * n


def _work_of_rows(problem: RowSearch, enough: float) -> float:
    """Estimate the work of the search, up to `enough`, from a weighted sample of each level of its tree (Chen, 1992).

    Boxes are sampled apart by their number of kept rows. Otherwise the one branch that trims all the outliers would be
    missed, and nearly all the work lies there. On the way the problem learns the categories that subsets often miss.
    """
    n, p, rng = problem.rows.count, len(problem.frame.origin), np.random.default_rng(0)
    boxes, threshold = Ends(problem.lo[None], problem.hi[None]), problem.doubles.threshold(problem.first.value)
    work, weights, probes = 0.0, np.ones(1), np.clip(enough, _FEWEST_PROBES, _MOST_PROBES)
    while len(weights) and work <= enough and not out_of_time():
        known = len(problem.tree.categories.members)
        walked = problem.walk(boxes, threshold, 0, learn=True)
        lo, hi = walked.pieces
        single = np.all(lo == hi, axis=1)
        slow = single if len(problem.tree.categories.members) > known else single | walked.dependent
        work += weights.sum() * _step_work(n, p) + weights[walked.parents[slow]].sum() * _SUBSET_WORK

        strata = np.count_nonzero(lo == KEPT, axis=1)
        order = np.flatnonzero(~single)[np.argsort(strata[~single], kind="stable")]
        strata, weights = strata[order], weights[walked.parents[order]]
        chances = np.minimum(probes * weights / np.bincount(strata, weights)[strata], 1.0)
        drawn = np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0.0) > 0
        boxes, weights = Ends(lo[order[drawn]], hi[order[drawn]]), (weights / chances)[drawn]
    return work


class _NearSubsets(WhitenedSearch):
    """A search that starts from boxes which are known to hold every minimiser."""

    def __init__(
        self, question: Question, options: SearchOptions, frame: Coordinates, rows: StraightRows, boxes: Boxes
    ) -> None:
        # Widths are judged against the search box, so it must not be as tiny as these are.
        margin = np.abs(np.linalg.solve(frame.basis, frame.origin)).max() + 100 * np.median(rows.offset.mag)
        hull = Ends(boxes.lo.min(axis=0) - margin, boxes.hi.max(axis=0) + margin)
        super().__init__(question, options, frame, rows, hull)
        self.boxes = boxes

    def start(self) -> tuple[Boxes, Incumbent]:
        return self.boxes, super().start()[1]


def _unfinished(question: Question, ending: Ending) -> Unconfined:
    value, point = ending.state.best
    better = None if point is None or np.array_equal(point, question.start) else point
    return Unconfined(float(ending.remaining().lower.min(initial=value)), better)


def _near_subsets(problem: RowSearch, ending: Ending, design: Floats, options: SearchOptions) -> WhitenedSearch:
    """Return the search of boxes that follows a complete search of subsets."""
    (level, origin), left, question = ending.state.best, ending.remaining(), problem.question
    assert origin is not None
    factors, p = question.rows.factors, len(origin)
    # In coordinates that whiten the best subset, its fits fill their box. But `home` is known only in the old ones.
    best_rows = np.argsort(problem.sizes_at(origin), kind="stable")[: problem.tree.h]
    whitened = None if problem.home else whitening_frame(design[best_rows], origin)
    frame = whitened or Coordinates(origin, problem.frame.basis)
    rows = rows_in(frame, problem.coefficients, factors)
    level = min(level, float(question.cost.upper(rows.offset.mag[None])[0]))
    if options.recording:
        # The checker takes every subset in the last frame, which a wild row in the best one distorts.
        if (
            _beyond_the_checker(problem)
            or np.linalg.cond(np.linalg.solve(frame.basis, problem.frame.basis)) > _MOST_DISTORTION
        ):
            raise UnfitForRowsError
        level += room_to_check(question, rows, level)
    # A minimiser on a bound is best found where the bounds are faces of the box.
    on_bound = bool(((origin <= question.box.lo) | (origin >= question.box.hi)).any())
    last_frame = Coordinates(np.zeros(p), np.eye(p)) if on_bound else frame
    last_rows = rows_in(last_frame, problem.coefficients, factors) if on_bound else rows

    def in_last_frame(boxes: Ends) -> Ends:
        return Ends(*(np.clip(end, *question.box) for end in frame.to_user(boxes))) if on_bound else boxes

    subsets = np.nonzero(left.lo[left.lower <= level] == KEPT)[1].reshape(-1, problem.tree.h)
    parts = []
    for first in range(0, len(subsets), _SUBSETS_AT_ONCE):
        part = subsets[first : first + _SUBSETS_AT_ONCE]
        fits = fit_subsets(rows, frame, question.box, part)
        if not (fits.lower > -np.inf).all():
            raise UnfitForRowsError
        if (alive := fits.lower <= level).any():
            fits = SubsetFits(*(column[alive] for column in fits))
            boxes = in_last_frame(fits.within(level))
            parts.append(
                unexamined(*boxes)._replace(lower=fits.lower, upper=most_in_boxes(last_rows, part[alive], boxes))
            )
    if problem.home:
        reach = np.full((1, p), problem.home)
        parts.append(unexamined(*in_last_frame(Ends(-reach, reach))))
    start = Boxes(*map(np.concatenate, zip(*parts, strict=True)))
    # Other subsets may cost less in a box than its own does, but none less than the least of all.
    start.lower[:] = max(start.lower.min(), 0.0)
    setting = {**question.setting, **({"subsets": np.array([ending.state.examined])} if options.recording else {})}
    return _NearSubsets(replace(question, start=origin, setting=setting), options, last_frame, last_rows, start)
