"""All global minimisers of an expression among the points of a box that meet constraints.

Every test keeps each feasible point that is as good as the best. A box's bounds hold at its feasible points, and the
best value is a bound of the cost over a witness: a point, or a tiny box, that is proved to hold a feasible point.
Hansen's tests of derivatives apply only in the variables that no constraint can hold back.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats, out_of_time
from intervals.arithmetic.operations import Regularity
from intervals.expression.arguments import Posed, finite_part
from intervals.expression.derived import Derived, Jet
from intervals.search.constraints.constraint_set import ConstraintSet
from intervals.search.constraints.descent import descend_within
from intervals.search.constraints.optimality import Optimality
from intervals.search.constraints.rounds import Narrowing
from intervals.search.engine.boxes import BoxBatch, Boxes, Incumbent, Mark, midpoints
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.problem import Test
from intervals.search.engine.state import State
from intervals.search.problems.clusters import Clusters
from intervals.search.problems.hansen import TESTS, Hansen, bounded, enclose_cost
from intervals.search.problems.local_search import scatter
from intervals.search.problems.minimisation import midpoint_test
from intervals.search.tests.mean_value import relative_slopes
from intervals.search.tests.uniqueness import certify, widened

# Points are sought in so many of the lowest boxes of a batch, and so many of those may cost a Newton step.
_GUESSES, _WITNESSES = 8, 2
_MOST_CERTIFIED = 200
# Boxes are dear, so settled ones are refined only while they are this few, and fewer still in a large problem.
_MOST_REFINED, _REFINING_WORK = 1000, 20_000_000


class ConstrainedMinimum(Hansen):
    """The minimum of an expression under constraints."""

    patience = 5000

    def __init__(self, posed: Posed, options: SearchOptions, constraint_tol: float) -> None:
        self.constraints = ConstraintSet(posed.constraints, posed.names, Ends(posed.lo, posed.hi), constraint_tol)
        self.system = Derived([*posed.outputs, *self.constraints.function.outputs], posed.names)
        self.narrowing = Narrowing(self.system.outputs, posed.names, self.constraints.box, minimises=True)
        work = 60 * self.system.size * len(posed.names)
        super().__init__(posed, options, _TESTS, work)
        self.first_look, self.most_refined = (
            max(self.first_look, 32),
            max(min(_MOST_REFINED, _REFINING_WORK // work), 1),
        )
        self.limit_batches(self.narrowing.most_boxes(options.max_memory))
        self.stated_constraints, self.constraint_tol = tuple(each.text for each in posed.constraints), constraint_tol
        # Rounding errors in the constraints blur a minimiser more than those in a cost alone.
        self.resolution.precision = 2e-6
        self.resolution.near_zero = np.maximum(1e4 * self.resolution.near_zero, min(10 * constraint_tol, 1e-6))
        # The least cost at a point that seemed feasible and could not be proved so. It only says when to give up.
        self._unproved = np.inf

    def identity(self) -> Sequence[Any]:
        return self.part_of or (*super().identity(), *self.constraints.identity())

    def targets(self, best: Incumbent) -> Ends:
        """Return the ranges of the cost and of the constraints at the points that matter."""
        least, most = self.constraints.targets
        return Ends(np.concatenate([[-np.inf], least]), np.concatenate([[best.value], most]))

    def enough(self, best: Incumbent) -> float:
        """Return the lower bound from which a box is not worth the dear tests."""
        return np.inf if self.all_minimizers else self.goal(best)

    def start(self) -> tuple[Boxes, Incumbent]:
        boxes, best = super().start()
        return boxes, best if (box := self._likely_box()) is None else self._descended(best, midpoints(*box))

    def look_around(self, best: Incumbent, effort: int) -> Incumbent:
        if (box := self._likely_box()) is not None:
            for point in scatter(box, effort // 2, np.random.default_rng(effort)):
                best = best if out_of_time() else self._descended(best, point)
        return best

    def _likely_box(self) -> Ends | None:
        """Huge bounds stand for none, and most points between them are poor starts."""
        lo, hi = (end[0] for end in self.constraints.narrow(self.lo[None], self.hi[None]))
        if np.isnan(lo).any():
            return None
        huge = hi - lo > 1e6
        near = finite_part(np.where(huge & (lo < -1e6), -np.inf, lo), np.where(huge & (hi > 1e6), np.inf, hi))
        return Ends(np.clip(near.lo, lo, hi), np.clip(near.hi, lo, hi))

    def _descended(self, best: Incumbent, start: Floats) -> Incumbent:
        point = self.constraints.restore(start[None])[0][0]
        return self.improved(best, np.stack([descend_within(self.system, self.constraints, point), point]))

    def free(self, batch: BoxBatch) -> Bools:
        return self.constraints.free(batch.lo, batch.hi)

    def feasible_values(self, points: Floats, at_points: Jet) -> Floats:
        return np.where(self.constraints.satisfied(points, points), super().feasible_values(points, at_points), np.inf)

    def lower_bounds(self, lo: Floats, hi: Floats) -> Floats:
        return super().lower_bounds(*self.constraints.narrow(lo, hi))

    def improved(self, best: Incumbent, guesses: Floats) -> Incumbent:
        """Move guesses onto the constraints, and return the best of `best` and of those that are proved feasible."""
        points, arrived = self.constraints.restore(guesses)
        at_points = self.function.enclose(points, points)
        best = best.or_better(points, self.feasible_values(points, at_points))
        values = np.where(arrived & (at_points.regularity >= Regularity.DEFINED), at_points.value.hi[:, 0], np.inf)
        for p in np.argsort(values)[:_WITNESSES]:
            if values[p] < best.value and (best.point is None or best.value - values[p] > 1e-14 * abs(best.value)):
                value = self._upper_bound(self.constraints.witnesses(points[p, None]))
                best = best.or_better(points[p, None], np.array([value]))
                if value == np.inf:
                    self._unproved = min(self._unproved, values[p])
        return best

    def polish(self, best: Incumbent, before: Incumbent) -> Incumbent:
        if best.point is None or before.value - best.value <= self.slack(best):
            return best
        return self.improved(best, descend_within(self.system, self.constraints, best.point)[None])

    def gives_way(self, state: State) -> bool:
        """Give up once the lower bound has reached a point that seems feasible, and still none is proved to be."""
        # Once the cost has fallen this far, boxes with no lower bound multiply long before one of them sticks.
        if self.separates(state) or (state.best.value < -1e300 and state.history[-1].lower == -np.inf):
            return True
        if state.best.point is not None or state.examined < self.patience or self._unproved == np.inf:
            return False
        return state.history[-1].lower >= self._unproved - 100 * max(self.atol, self.rtol * abs(self._unproved))

    def finished(self, batch: BoxBatch) -> Bools:
        done = super().finished(batch)
        if not done.all() or np.any(batch.mark == Mark.REOPENED):
            batch.facts["slope"] = self._steering(batch)
        return done

    def _steering(self, batch: BoxBatch) -> Floats:
        """Prefer sides that are wide, that change the outputs most, and that the relaxation blames for its error."""
        (lo, hi), targets = batch.box, self.targets(batch.best)
        jet, widths = self.system.enclose(lo, hi, order=1), hi - lo
        idle = (jet.value.lo > targets.lo) & (jet.value.hi < targets.hi)
        idle[:, 0] = False
        slopes = Ends(*(np.where(idle[:, :, None], 0.0, np.fmin(np.abs(end), 1e100)) for end in jet.first))
        # Huge bounds stand for none, so a side is also measured against the size of its variable.
        shares = widths / np.minimum(2 * self.span, np.maximum(1e3 * np.maximum(-lo, hi), 1.0))
        merit = np.sqrt(_of_largest(shares) * _of_largest(relative_slopes(slopes, batch.box) * widths))
        merit *= 0.1 + _of_largest(batch.facts.get("blame", widths))
        # A box whose bound is high enough is cut only to make it narrow.
        high = batch.lower >= self.goal(batch.best)
        merit[high] = _of_largest(widths / self.resolution.finest_widths(batch.boxes))[high]
        return np.where(widths > 0, merit / widths, 0.0)

    def flat(self, boxes: Boxes, best: Incumbent) -> Bools:
        """A box of low cost may still be mostly infeasible. That is no bar to a proof, unless a width was asked for."""
        low = super().flat(boxes, best)
        return low if self.resolution.xtol is None else low & self.constraints.satisfied(boxes.lo, boxes.hi)

    def coarse(self, boxes: Boxes, best: Incumbent) -> Bools:
        if self.resolution.xtol is not None or not self.all_minimizers:
            return super().coarse(boxes, best)
        return ~(
            self.resolution.finest(boxes) | (self.flat(boxes, best) & self.constraints.satisfied(boxes.lo, boxes.hi))
        )

    def attaining(self, boxes: Boxes, clusters: Clusters, best: Incumbent, level: float) -> Bools:
        """A cluster that is not unique is widened to hold a witness that it meets, which may be wider than it is."""
        (lo, hi), attains = clusters.hulls, super().attaining(boxes, clusters, best, level)
        if best.point is None or attains.all():
            return attains
        attains |= clusters.unique & (self.function.enclose(lo, hi).value.hi[:, 0] <= level)
        for k in np.flatnonzero(~attains & ~clusters.unique)[:_MOST_CERTIFIED]:
            own = np.flatnonzero(clusters.labels == k)
            own = own[np.argsort(boxes.upper[own])[:_WITNESSES]]
            guesses = self.constraints.restore(midpoints(boxes.lo[own], boxes.hi[own]))[0]
            for point in () if out_of_time() else (best.point, *guesses):
                witness = self.constraints.witnesses(point[None])
                if np.all((witness.lo <= hi[k]) & (lo[k] <= witness.hi)) and self._upper_bound(witness) <= level:
                    lo[k], hi[k], attains[k] = np.minimum(lo[k], witness.lo[0]), np.maximum(hi[k], witness.hi[0]), True
                    break
        return attains

    def _upper_bound(self, witness: Ends) -> float:
        """Bound the cost over one witness, which is NaN if there is none."""
        if np.isnan(witness.lo).any():
            return np.inf
        over = self.function.enclose(*witness)
        return float(over.value.hi[0, 0]) if over.regularity[0] >= Regularity.DEFINED else np.inf

    def certify(self, clusters: Ends) -> tuple[Ends, Bools]:
        search, optimality = Ends(self.lo, self.hi), Optimality(self.function.outputs[0], self.constraints)

        def curvature(lo: Floats, hi: Floats) -> Any:
            found = self.curvature(lo, hi)
            return found._replace(smooth=found.smooth & self.constraints.inactive(lo, hi).all(axis=1))

        inside: Bools = np.all(self.constraints.inactive(*clusters), axis=1)
        (lo, hi), unique = (
            certify(curvature, clusters, search) if inside.any() else (Ends(*map(np.copy, clusters)), inside)
        )
        for k in np.flatnonzero(~inside & bounded(*clusters))[:_MOST_CERTIFIED]:
            for wider in widened(Ends(lo[k], hi[k]), self.span):
                box = np.maximum(wider.lo, self.lo), np.minimum(wider.hi, self.hi)
                if not out_of_time() and (found := optimality.single_minimiser(*box)) is not None:
                    (lo[k], hi[k]), unique[k] = found, True
                    break
        # The only cluster holds the minimiser, so if it is a feasible point, it holds one.
        is_point = len(unique) == 1 and (clusters.lo == clusters.hi).all()
        return Ends(lo, hi), unique | bool(is_point and self.upper_bounds(clusters.lo)[0] < np.inf)


def _of_largest(values: Floats) -> Floats:
    values = np.fmin(np.fmax(values, 0.0), 1e300)
    return values / np.maximum(values.max(axis=1, keepdims=True), 1e-300)


def _contraction_test(problem: ConstrainedMinimum, batch: BoxBatch) -> None:
    """Cut away parts of each box in which a constraint is broken, or the cost is undefined or above the best value."""
    problem.narrowing.contract(batch, problem.targets(batch.best))


def _shaving_test(problem: ConstrainedMinimum, batch: BoxBatch) -> None:
    """Do the same to slices of each box, and keep the hull of what is left."""
    problem.narrowing.shave(batch, problem.targets(batch.best), problem.enough(batch.best))


def _relaxation_test(problem: ConstrainedMinimum, batch: BoxBatch) -> None:
    """Bound the cost and the variables by linear programs."""
    problem.narrowing.relax(batch, problem.targets(batch.best), problem.enough(batch.best))


def _feasible_point_test(problem: ConstrainedMinimum, batch: BoxBatch) -> None:
    """Look for a better feasible point in the lowest boxes, and discard those that lie above it."""
    lowest = np.argsort(batch.lower)[:_GUESSES]
    if len(lowest := lowest[batch.lower[lowest] < min(problem.enough(batch.best), batch.best.value)]):
        guesses = midpoints(*finite_part(batch.lo[lowest], batch.hi[lowest]))
        if "guess" in batch.facts:
            guesses = np.where(np.isfinite(batch.facts["guess"][lowest]), batch.facts["guess"][lowest], guesses)
        batch.best = problem.improved(batch.best, guesses)
        midpoint_test(problem, batch)


def _where_free(test: Test) -> Test:
    """Second derivatives are dear to build, and of no use while a constraint may bind in every variable."""
    return partial(_if_any_is_free, test)


def _if_any_is_free(test: Test, problem: ConstrainedMinimum, batch: BoxBatch) -> None:
    enclose_cost(problem, batch)
    if batch.facts["free"][batch.lower < problem.enough(batch.best)].any():
        test(problem, batch)


_TESTS: dict[str, Test] = {
    "contraction": _contraction_test,
    "shaving": _shaving_test,
    "relaxation": _relaxation_test,
    "feasible_point": _feasible_point_test,
    **{name: TESTS[name] for name in ("midpoint", "jump", "monotonicity")},
    **{name: _where_free(TESTS[name]) for name in ("convexity", "newton")},
}
