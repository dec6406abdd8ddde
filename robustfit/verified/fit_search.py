"""The search for the global minimisers of a cost of residuals.

Guarantees that the best value is a proved upper bound of the cost at a point within the user's bounds, that each box's
`lower` holds throughout it, and that no test drops a point which costs no more than the best value. Under constraints,
all this is about the points that meet them. Local fits only suggest points.
A batch's forms are made once, and stay true as its boxes are narrowed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats, out_of_time, overtime
from intervals.arithmetic import Interval, Regularity
from intervals.expression import Node, named
from intervals.search import (
    BoxBatch,
    Boxes,
    Clusters,
    Curvature,
    Incumbent,
    Minimisation,
    SearchOptions,
    Test,
    certify,
    connect,
    hulls,
    midpoint_test,
    midpoints,
    unexamined,
)
from robustfit.costs.bounds import Affine, CostBounds, SmoothBounds, SScaleBounds
from robustfit.verified.feasibility import Feasibility, constraints_test
from robustfit.verified.forms import CurvedRows, Rows, StraightRows
from robustfit.verified.nonsmooth import ChangePoints, Edges
from robustfit.verified.tolerances import Tolerance, Tolerances
from robustfit.verified.witnessing import WITNESSED_CONSTRAINTS, witnessed

# A local fit is worth running only from a point that improves on the best by this share.
_WORTH_POLISHING = 1e-4
_MOST_CERTIFIED, _MOST_AT_JUMPS = 200, 200
_MOVED_CENTRES = 8


@dataclass(frozen=True, eq=False)
class Question:
    """Which parameters in a box give the rows their least cost?"""

    rows: CurvedRows
    cost: CostBounds
    box: Ends
    start: Floats
    cost_identity: Sequence[Any]
    # Improves a point by a local fit. It stays with the coordinator of a search.
    improve: Callable[[Floats], Floats] | None = None
    # The setting in the checkpoint that is being resumed, if any.
    stored: Mapping[str, Floats] = field(default_factory=dict)
    # What a checkpoint is to keep of how the question was set.
    setting: Mapping[str, Floats] = field(default_factory=dict)
    # Without these, the tolerance is that of any search.
    tolerances: Tolerances | None = None
    # How many questions about the same fit went before this one.
    attempt: int = 0
    feasibility: Feasibility | None = None

    def witness(self, parameters: Floats) -> Ends | None:
        """Return one box, at or close to a point, that is proved to hold a point which meets the constraints."""
        if self.feasibility is None:
            return Ends(parameters[None], parameters[None])
        found = self.feasibility.witnesses_near(parameters[None])
        return None if np.isnan(found.lo).any() else found


def identity_of(
    rows: CurvedRows, cost_identity: Sequence[Any], box: Ends, feasibility: Feasibility | None = None
) -> Sequence[Any]:
    """Describe a question for a checkpoint."""
    constraints = () if feasibility is None else feasibility.identity()
    return "fit", *rows.identity(), *cost_identity, *(end.tolist() for end in box), *constraints


def form_of(rows: Rows, batch: BoxBatch) -> Affine:
    """Return the rows' affine forms on a batch's boxes, which are made once and then follow the batch."""
    if "value" not in batch.facts:
        made = rows.affine(batch.lo, batch.hi)
        batch.facts.update(made._asdict(), slope=made.steepness)
        if isinstance(rows, StraightRows):
            del batch.facts["slopes"]
    slopes = rows.shared_slopes if isinstance(rows, StraightRows) else batch.facts["slopes"]
    return Affine(*(batch.facts[name] for name in Affine._fields[:-1]), slopes)  # type: ignore[call-arg]


def work_for(rows: Rows, p: int) -> int:
    """Estimate the interval operations that examining one box takes."""
    return rows.count * (10 + 3 * p if isinstance(rows, StraightRows) else 20 + 20 * p)


class FitSearch(Minimisation):
    """The search in the model's own parameters."""

    # Boxes are refined toward a proof of uniqueness only while fewer than this remain.
    most_refined = 2000
    # Examining a box takes at least so many interval operations, however few the rows.
    least_work = 0

    def __init__(
        self, question: Question, options: SearchOptions, rows: Rows | None = None, box: Ends | None = None
    ) -> None:
        """A subclass that searches in other coordinates gives the rows and the box in those."""
        self.rows, box = rows or question.rows, box or question.box
        self.question, self.user_box, self.cost = question, question.box, question.cost
        self.smooth = isinstance(self.cost, SmoothBounds)
        self._certified: tuple[Ends, tuple[Ends, Bools]] | None = None
        self._tolerances: dict[float, Tolerance] = {}
        curved = isinstance(self.rows, CurvedRows)
        self.change_points = ChangePoints.of(question.rows) if curved else None
        self.edges = Edges.of(question.rows, box) if curved else None
        self.stage += 2 * question.attempt
        tests, self.feasibility = (
            self.witnessed_tests() if options.recording else self.all_tests(),
            question.feasibility,
        )
        if self.feasibility is not None:
            self.stated_constraints = tuple(one.text for one in self.feasibility.constraints)
            self.constraint_tol = self.feasibility.tolerance
            first, last = WITNESSED_CONSTRAINTS if options.recording else (constraints_test, _elimination_test)
            tests = {"constraints": first, **tests, "elimination": last}
        super().__init__(box, tests, options, max(work_for(self.rows, len(box.lo)), self.least_work))
        self.setting = dict(question.setting)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "question": replace(self.question, improve=None)}

    def all_tests(self) -> dict[str, Test]:
        """Return the tests, in order."""
        return {"midpoint": _midpoint_test, "dual": _dual_test, "jump": _jump_test, "edge": _edge_test}

    def witnessed_tests(self) -> dict[str, Test]:
        """Return the same names, with tests that a checker can follow."""
        return witnessed(self.all_tests())

    def blur(self, point: Floats, value: float) -> float:
        tolerances = self.question.tolerances
        return max(super().blur(point, value), 0.0 if tolerances is None else tolerances.least_blur)

    @property
    def hint_length(self) -> int:
        if self.feasibility is not None:
            return self.rows.count + len(self.feasibility.constraints)
        return 0 if isinstance(self.cost, SmoothBounds | SScaleBounds) else self.rows.count

    def identity(self) -> Sequence[Any]:
        return identity_of(self.question.rows, self.question.cost_identity, self.user_box, self.question.feasibility)

    def tolerance(self, best: Incumbent) -> float:
        found = self.tolerance_at(best)
        return super().tolerance(best) if found is None else found.attainable

    def tolerance_at(self, best: Incumbent) -> Tolerance | None:
        """Return the fit's own tolerance, if it has one at this point."""
        if self.question.tolerances is None or best.point is None:
            return None
        if best.value not in self._tolerances:
            # Past the deadline, the rows of differential equations are not enclosed at all.
            with overtime(0.8):
                form = self.rows.affine(best.point[None], best.point[None])
            self._tolerances[best.value] = self.question.tolerances.at(form, best.value)
        return self._tolerances[best.value]

    def allowed(self, points: Floats) -> Bools:
        """Say which points are proved to lie within the user's bounds, and to meet the constraints."""
        inside: Bools = np.all((points >= self.lo) & (points <= self.hi), axis=1)
        return inside if self.feasibility is None else inside & self.feasibility.satisfied(points, points)

    def as_graphs(self, names: Sequence[str]) -> list[Node]:
        """Return the user's parameters as exact graphs of the search's coordinates, which have these names."""
        return [named(name) for name in names]

    def around(self, box: Ends) -> Ends:
        """Enclose one box of the user's parameters in the search's coordinates."""
        return box

    def start(self) -> tuple[Boxes, Incumbent]:
        return unexamined(self.lo, self.hi)._replace(lower=np.zeros(1)), self.tried(Incumbent(), self.question.start)

    def polish(self, best: Incumbent, before: Incumbent) -> Incumbent:
        if self.question.improve is None or best.point is None or not self._gains(best, before):
            return best
        return self.tried(best, self.question.improve(self.to_user(Ends(best.point[None], best.point[None])).lo[0]))

    def _gains(self, best: Incumbent, before: Incumbent) -> bool:
        """Beside a wild row, a large gain is a small share of the cost."""
        gain = before.value - best.value
        return gain >= _WORTH_POLISHING * before.value or gain > 100 * self.tolerance(best)

    def tried(self, best: Incumbent, parameters: Floats) -> Incumbent:
        """Return the better of the best point and the given one."""
        point = self.from_user(parameters)[None]
        if self.recording and self.feasibility is not None and not self.allowed(point)[0]:
            # A checker needs the very point that meets the constraints, and not a box around one.
            point = self.feasibility.restore(point)[0]
        if self.allowed(point)[0]:
            return best.or_better(point, self.cost.upper(self.rows.affine(point, point).at_centre))
        if self.feasibility is None or self.recording or (witness := self.question.witness(parameters)) is None:
            return best
        box = self.around(witness)
        return best.or_better(midpoints(*box), self.cost.upper(self.rows.affine(*box).most))

    def _try_on_constraints(self, batch: BoxBatch, values: Floats) -> None:
        """A centre seldom meets an equation, so the most promising few are moved onto the constraints."""
        assert self.question.feasibility is not None
        level = batch.best.value - self.slack(batch.best)
        places = np.flatnonzero(batch.lower < level)
        if len(places := places[np.argsort(values[places], kind="stable")[:_MOVED_CENTRES]]):
            centres = midpoints(*self.to_user(Ends(batch.lo[places], batch.hi[places])))
            points, arrived = self.question.feasibility.restore(centres)
            moved = self.from_user(points)
            costs = np.where(arrived, self.cost.upper(self.rows.affine(moved, moved).at_centre), np.inf)
            if costs.min() < level:
                batch.best = self.tried(batch.best, points[costs.argmin()])

    def form_and_cost(self, batch: BoxBatch) -> tuple[Affine, CostBounds]:
        """Return the forms of some rows on a batch's boxes, and a cost of those rows that equals the fit's there."""
        return form_of(self.rows, batch), self.cost

    def finished(self, batch: BoxBatch) -> Bools:
        form, cost = self.form_and_cost(batch)
        values = cost.upper(form.at_centre)
        if (better := values < batch.best.value).any():
            batch.best = batch.best.or_better(form.centre, np.where(better & self.allowed(form.centre), values, np.inf))
        if self.feasibility is not None:
            self._try_on_constraints(batch, values)
        # An upper bound can finish a box only once its lower bound is high enough, and its centre low enough.
        wanted = batch.best.value + self.slack(batch.best)
        close = (batch.lower >= self.goal(batch.best)) & (values <= wanted)
        if close.any():
            shared = len(form.slopes) < len(close)
            part = Affine(*(array[close] for array in form[:-1]), form.slopes if shared else form.slopes[close])  # type: ignore[call-arg]
            batch.upper[close] = np.fmin(batch.upper[close], cost.upper_in_box(part, wanted))
        if self.change_points is not None and not self.smooth:
            # Between two rows a change point has no slope, so along a continuum in the others it would never be cut.
            done = (batch.lower >= self.goal(batch.best))[:, None] & self.resolution.narrow_sides(batch.boxes)
            batch.facts["slope"] = np.where(done & ~done.all(axis=1, keepdims=True), 0.0, batch.facts["slope"])
        # A cut can leave a sliver that only looks finished: its bounds are still those of the box that it came from.
        before = batch.boxes._replace(lo=form.centre - form.radius, hi=form.centre + form.radius)
        return super().finished(batch) & (self.resolution.finest(before) | ~self.resolution.finest(batch.boxes))

    def coarse(self, boxes: Boxes, best: Incumbent) -> Bools:
        """A box that holds a jump never becomes flat, and all its pieces along the jump would stay."""
        return super().coarse(boxes, best) & (self.change_points is None or boxes.size < _MOST_AT_JUMPS)

    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        """The Hessian of an ill-conditioned fit is provably positive definite only on a still smaller cluster."""
        kept, again = super().revise(finished, best)
        most = self.most_refined if self.change_points is None else _MOST_AT_JUMPS
        if again.any() or not self.smooth or not 0 < kept.size < most or self.resolution.xtol is not None:
            return kept, again
        labels, cover = connect(kept.lo, kept.hi), self.to_user(Ends(kept.lo, kept.hi))
        return kept, ~self.certify(Ends(*hulls(*cover, labels)))[1][labels] & ~self.resolution.finest(kept)

    def lower_bounds(self, lo: Floats, hi: Floats) -> Floats:
        return self._in_batches(lo, hi, lambda form: self.cost.plain_lower(form.least), 0.0)

    def upper_bounds(self, points: Floats) -> Floats:
        values = self._in_batches(points, points, lambda form: self.cost.upper(form.at_centre), np.inf)
        return np.where(self.allowed(points), values, np.inf)

    def attaining(self, boxes: Boxes, clusters: Clusters, best: Incumbent, level: float) -> Bools:
        """Hardly any point meets an equation exactly, so a box within the cluster that holds one will do."""
        attains, (lo, hi) = super().attaining(boxes, clusters, best, level), clusters.hulls
        for k in np.flatnonzero(~attains)[: _MOST_CERTIFIED * (self.feasibility is not None)]:
            witness = None if out_of_time() else self.question.witness(midpoints(lo[k], hi[k]))
            if witness is not None and np.all((lo[k] <= witness.lo) & (witness.hi <= hi[k])):
                attains[k] = self.cost.upper(self.rows.affine(*self.around(witness)).most)[0] <= level
        return attains

    def _in_batches(self, lo: Floats, hi: Floats, bound: Callable[[Affine], Floats], trivial: float) -> Floats:
        """The boxes that there is no time for get the `trivial` bound."""
        bounds = np.full(len(lo), trivial)
        for start in range(0, len(lo), self.large_batch):
            part = slice(start, start + self.large_batch)
            bounds[part] = bound(self.rows.affine(lo[part], hi[part]))
            if out_of_time():
                break
        return bounds

    def certify(self, clusters: Ends) -> tuple[Ends, Bools]:
        """A cluster is never narrowed, so that it keeps the fit's own parameters."""
        if len(clusters.lo) > _MOST_CERTIFIED or not self.smooth:
            return clusters, np.zeros(len(clusters.lo), dtype=bool)
        # The last revision of a search has usually just asked the same.
        if self._certified is None or not np.array_equal(self._certified[0], clusters):
            narrowed, unique = certify(self._curvature, clusters, self.user_box)
            hull = Ends(np.minimum(clusters.lo, narrowed.lo), np.maximum(clusters.hi, narrowed.hi))
            if self.question.feasibility is not None:
                hull, unique = self.question.feasibility.certified(self._curvature, clusters, hull, unique)
            self._certified = clusters, (hull, unique)
        return self._certified[1]

    def _curvature(self, lo: Floats, hi: Floats) -> Curvature:
        """The gradient is Σ φ′ ∇r, and the Hessian Σ φ″ ∇r ∇rᵀ + φ′ ∇²r, both in the user's parameters.

        They count only in boxes where all the rows and the cost are smooth.
        """
        p, found = lo.shape[1], self.question.rows.enclose(lo, hi, 2)
        smooth = (found.regularity == Regularity.SMOOTH).all(axis=1) & np.isfinite(found.hi - found.lo).all(axis=(1, 2))
        rows = Interval(*(np.where(smooth[:, None, None], end, 0.0) for end in (found.lo, found.hi)))
        assert isinstance(self.cost, SmoothBounds)
        by_row = self.cost.row_derivatives(rows[:, 0])
        weighted = (rows[:, 1:] @ by_row.first[:, :, None])[:, :, 0]
        place = np.zeros((p, p), dtype=int)
        place[np.triu_indices(p)] = np.arange(p * (p + 1) // 2)
        slopes = rows[:, 1 : 1 + p]
        hessian = (slopes * by_row.second[:, None]) @ slopes.mT + weighted[:, p + np.maximum(place, place.T)]
        return Curvature(smooth & by_row.smooth, Ends(*weighted[:, :p].ends), Ends(*hessian.ends))


def _midpoint_test(problem: FitSearch, batch: BoxBatch) -> None:
    """A NaN bound is kept, and discards its box: the cost is defined nowhere in it."""
    form, cost = problem.form_and_cost(batch)
    batch.lower = np.maximum(batch.lower, cost.plain_lower(form.least))
    midpoint_test(problem, batch)


def _dual_test(problem: FitSearch, batch: BoxBatch) -> None:
    form, cost = problem.form_and_cost(batch)
    lower, narrowed = cost.dual(form, batch.box, batch.best.value, problem.goal(batch.best))
    batch.lower = np.fmax(batch.lower, lower)
    batch.narrow(*narrowed)


def _elimination_test(problem: FitSearch, batch: BoxBatch) -> None:
    assert problem.feasibility is not None
    if not problem.feasibility.satisfied(batch.lo, batch.hi).all():
        form, cost = problem.form_and_cost(batch)
        problem.feasibility.bound(cost, form, batch, problem.goal(batch.best))
        midpoint_test(problem, batch)


def _jump_test(problem: FitSearch, batch: BoxBatch) -> None:
    if problem.change_points is not None:
        problem.change_points.bound(problem.cost, batch, problem.goal(batch.best))


def _edge_test(problem: FitSearch, batch: BoxBatch) -> None:
    if problem.edges is not None:
        form_of(problem.rows, batch)
        problem.edges.bound(problem.cost, batch, problem.goal(batch.best))
