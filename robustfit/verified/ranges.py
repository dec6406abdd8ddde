"""The range of each of some quantities over all the parameters whose cost is at most a level, in every basin.

Points that are proved to be so acceptable give inner ranges, and a little beyond those lie the targets. A box is
discarded once it is proved to hold no acceptable point at which a quantity is beyond its targets. For each such side,
the quantity takes a parameter's place as a coordinate, as a constraint does. So the targets, together with the
quantities' enclosures on whatever boxes remain, hold every value. An acceptable point beyond them moves them outward.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, Ends, Floats, out_of_time, overtime
from intervals.expression import Node, Program, substitute
from intervals.search import BoxBatch, Boxes, Incumbent, SearchOptions, SearchProblem, State, search, unexamined
from robustfit.costs.bounds import Affine
from robustfit.verified.elimination import Elimination
from robustfit.verified.expression_forms import ExpressionForms, joined_forms, rows_at
from robustfit.verified.fit_search import FitSearch, work_for

# As shares of an inner range: how far beyond it each target lies, and how much wider a range that is tight may be.
_MARGIN, _TIGHT = 0.0035, 0.01
# A quantity that is this many times its own size at an acceptable point is taken to have no limit on that side.
_FAR = 1e5
_MOST_ROUNDS = 100


class QuantityRanges(NamedTuple):
    lo: Floats
    hi: Floats
    tight: Bools
    """Whether the range is proved to exceed the true one by no more than 1% of its width."""


class _Beyond(SearchProblem):
    """Seeks an acceptable point beyond the targets, and gives way once it has one as its best."""

    def __init__(
        self,
        fit: FitSearch,
        quantities: ExpressionForms,
        level: float,
        targets: Ends,
        boxes: Boxes,
        options: SearchOptions,
    ) -> None:
        work = max(work_for(fit.rows, len(fit.lo)), fit.least_work) * 3
        super().__init__(fit.lo, fit.hi, {"targets": _targets_test}, options, work)
        self.fit, self.quantities, self.level, self.targets, self.boxes = fit, quantities, level, targets, boxes
        self.resolution = fit.resolution

    def identity(self) -> Sequence[Any]:
        return "ranges", *self.fit.identity(), self.level

    def start(self) -> tuple[Boxes, Incumbent]:
        return self.boxes, Incumbent()

    def gives_way(self, state: State) -> bool:
        return state.best.point is not None

    def is_beyond(self, points: Floats) -> Bools:
        lo, hi = self.quantities.enclose(Ends(points, points))
        return np.asarray(((lo > self.targets.hi) | (hi < self.targets.lo)).any(axis=1))

    def finished(self, batch: BoxBatch) -> Bools:
        form, cost = self.fit.form_and_cost(batch)
        guesses = cost.lower(np.where(form.slack < np.inf, np.abs(form.value), np.fmin(form.at_centre, form.most)))
        places = np.flatnonzero(guesses <= self.level)
        if len(places := places[self.is_beyond(form.centre[places])]):
            centre = form.centre[places[guesses[places].argmin()], None]
            found = self.fit.tried(Incumbent(), self.fit.to_user(Ends(centre, centre)).lo[0])
            if found.point is not None and found.value <= self.level and self.is_beyond(found.point[None])[0]:
                batch.best = found
        return self.resolution.finest(batch.boxes)

    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        return finished, np.zeros(finished.size, dtype=bool)


def _targets_test(problem: _Beyond, batch: BoxBatch) -> None:
    """The fit's own tests keep every point that costs no more than the best value, for which the level stands in."""
    found, batch.best = batch.best, Incumbent(problem.level)
    for test in (_reaching_test, *problem.fit.tests.values(), _sides_test):
        if len(batch):
            test(problem if test in (_reaching_test, _sides_test) else problem.fit, batch)
    batch.best = found


def _reaching_test(problem: _Beyond, batch: BoxBatch) -> None:
    """A quantity that is defined nowhere in a box has NaN ends, and no value beyond anything."""
    lo, hi = problem.quantities.enclose(batch.box)
    batch.keep(np.asarray(((lo < problem.targets.lo) | (hi > problem.targets.hi)).any(axis=1)))


def _sides_test(problem: _Beyond, batch: BoxBatch) -> None:
    """Bound the cost in each part of a box that lies beyond a target. All those cases go into one elimination."""
    fit, targets = problem.fit, problem.targets
    lo, hi = problem.quantities.enclose(batch.box)
    beyond = np.stack([lo < targets.lo, hi > targets.hi], axis=2)
    batch.keep(reaching := np.asarray(beyond.any(axis=(1, 2))))
    if not len(batch):
        return
    owners, which, upper = np.nonzero(beyond[reaching])
    form, cost = fit.form_and_cost(batch)
    box, members = Ends(batch.lo[owners], batch.hi[owners]), np.arange(len(owners))
    walls: Affine = rows_at(problem.quantities.forms(batch.box, form.centre), owners)
    walls = walls._replace(
        value=walls.value[members, which, None],
        slack=walls.slack[members, which, None],
        slopes=walls.slopes[members, :, which, None],
    )
    if fit.feasibility is not None:
        walls = joined_forms([rows_at(fit.feasibility.formed.forms(batch.box, form.centre), owners), walls])
    elimination, on_faces = Elimination(rows_at(form, owners), walls, box), (box.lo <= fit.lo) | (box.hi >= fit.hi)
    if fit.feasibility is not None:
        fit.feasibility.take_in(elimination, on_faces)
    ends = np.where(upper, targets.hi[which], -np.inf), np.where(upper, np.inf, targets.lo[which])
    elimination.exchange(walls.value.shape[1] - 1, *ends, on_faces)
    batch.take_cases(owners, *elimination.bound(cost, problem.level, problem.level))


class _Inner:
    """What acceptable points have shown of the quantities' ranges."""

    def __init__(
        self, fit: FitSearch, nodes: Sequence[Node], names: Sequence[str], level: float, start: Floats, errors: Floats
    ) -> None:
        self.fit, self.level, self.names, self.program = fit, level, names, Program(nodes)
        self.formed, self.errors = ExpressionForms(nodes, names), np.nan_to_num(errors) + 1e-300
        self.lo, self.hi = np.full(len(nodes), np.inf), np.full(len(nodes), -np.inf)
        self.whole = Ends(*(end[0] for end in self.formed.enclose(Ends(fit.user_box.lo[None], fit.user_box.hi[None]))))
        self.centres = self._values(start)
        self.open = np.zeros((2, len(nodes)), dtype=bool)

    def _values(self, point: Floats) -> Floats:
        return np.array(self.program(dict(zip(self.names, point, strict=True))), dtype=float)

    def take(self, points: Floats) -> None:
        for point in points:
            if (witness := self.fit.question.witness(np.clip(point, *self.fit.user_box))) is None:
                continue
            if self.fit.cost.upper(self.fit.rows.affine(*self.fit.around(witness)).most)[0] <= self.level:
                (lo,), (hi,) = self.formed.enclose(witness)
                self.lo, self.hi, values = np.fmin(self.lo, hi), np.fmax(self.hi, lo), self._values(point)
                # Only the targets depend on this guess, and an infinite one is always valid.
                far = np.abs(values) >= _FAR * np.maximum(np.abs(self.centres), self.errors)
                self.open |= far & np.array([values < 0, values > 0]) & np.isinf(self.whole)

    @property
    def widths(self) -> Floats:
        """Beside an open end, the other is measured from the fit."""
        lo, hi = np.where(self.open, self.centres, [self.lo, self.hi])
        return np.nan_to_num(np.maximum(hi - lo, 0.0), posinf=0.0)

    @property
    def targets(self) -> Ends:
        margins = _MARGIN * self.widths + 1e-12 * np.nan_to_num(np.abs(self.centres), posinf=0.0)
        return Ends(
            np.where(self.open[0], -np.inf, self.lo - margins), np.where(self.open[1], np.inf, self.hi + margins)
        )


def enclose_ranges(
    fit: FitSearch,
    nodes: Sequence[Node],
    names: Sequence[str],
    level: float,
    seeds: Floats,
    errors: Floats,
    explore: Callable[[Floats], Floats],
    options: SearchOptions,
) -> QuantityRanges:
    """Enclose graphs of the parameters `names` wherever the cost of a fit's search is at most the level.

    Assumes that the search's box holds all such points. `explore` suggests extreme ones around a given one, and is
    called on the `seeds` first. The quantities' `errors` only say what is far.
    """
    inner, boxes = _Inner(fit, nodes, names, level, seeds[0], errors), unexamined(fit.lo, fit.hi)
    quantities = ExpressionForms(substitute(nodes, dict(zip(names, fit.as_graphs(names), strict=True))), names)
    ending, targets = None, inner.targets
    for _ in range(_MOST_ROUNDS):
        for seed in seeds:
            inner.take(seed[None] if out_of_time() else explore(seed))
        before, targets = targets, inner.targets
        if (targets.lo > before.lo).any() or (targets.hi < before.hi).any():
            # Once one side is open, the other's margin shrinks. What was discarded may lie beyond the new target.
            boxes = unexamined(fit.lo, fit.hi)
        ending = search(_Beyond(fit, quantities, level, targets, boxes, options), options, after=ending)
        boxes, point = ending.remaining(), ending.state.best.point
        if point is None or not boxes.size or out_of_time():
            break
        seeds = fit.to_user(Ends(point[None], point[None])).lo
    lo, hi = targets
    with overtime(0.3):
        if boxes.size:
            left = inner.formed.enclose(fit.to_user(Ends(boxes.lo, boxes.hi)))
            lo, hi = np.fmin(lo, np.fmin.reduce(left.lo)), np.fmax(hi, np.fmax.reduce(left.hi))
    lo, hi = np.fmax(lo, inner.whole.lo), np.fmin(hi, inner.whole.hi)
    excess = np.where(inner.open, 0.0, [inner.lo - lo, hi - inner.hi]).sum(axis=0)
    return QuantityRanges(lo, hi, excess <= _TIGHT * inner.widths + 1e-11 * np.abs(inner.centres))
