"""What all searches for a minimum share: when a box is finished, and what the remaining boxes prove."""

import math
import sys
from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from intervals._support import Bools, Ends, Floats, FrozenDict, Ints, out_of_time, overtime, read_only
from intervals.results import Proof, Status, named_box
from intervals.search.engine.boxes import BoxBatch, Boxes, Incumbent, midpoints
from intervals.search.engine.leaves import LeafRule
from intervals.search.engine.loop import Ending
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.problem import Resolution, SearchProblem, Test
from intervals.search.engine.state import EarlyStop
from intervals.search.problems.clusters import Clusters, hulls, tidy_clusters
from intervals.search.problems.reporting import common_fields, named_clusters

DEFAULT_ATOL = 1e-9
# No split will tell apart boxes whose lower bounds are this large.
_OVERFLOW = 1e308
# To show that a cluster attains the minimum, so many of its boxes are tried, and then a descent in so many clusters.
_BOXES_TRIED, _MOST_DESCENTS = 16, 20


def midpoint_test(problem: SearchProblem, batch: BoxBatch) -> None:
    """Discard the boxes in which the cost is everywhere above its value at the best point."""
    batch.keep(batch.lower <= batch.best.value)


class Minimisation(SearchProblem):
    """A search for all global minimisers of a cost.

    The tolerance is spent half below the best value and half above it, so that a finished box is within the whole
    tolerance of the minimum wherever in its enclosure that lies.
    """

    minimises = True
    # Without this, a box is finished once its lower bound is within the whole tolerance of the best value.
    all_minimizers = True
    # Settled boxes are refined while fewer than this remain.
    most_refined = Resolution.FEW
    # The text of each constraint, and by how much it may be missed.
    stated_constraints: tuple[str, ...] = ()
    constraint_tol = 0.0

    def __init__(self, box: Ends, tests: Mapping[str, Test], options: SearchOptions, work: int) -> None:
        super().__init__(box.lo, box.hi, tests, options, work)
        self.rtol, self.atol = options.rtol, DEFAULT_ATOL if options.atol is None else options.atol
        self._margins: dict[float, float] = {}

    @abstractmethod
    def lower_bounds(self, lo: Floats, hi: Floats) -> Floats:
        """Return cheap lower bounds of the cost in boxes: NaN where it is defined nowhere."""

    @abstractmethod
    def upper_bounds(self, points: Floats) -> Floats:
        """Return proved upper bounds of the cost at points: infinite unless it is proved to be defined there."""

    @abstractmethod
    def certify(self, clusters: Ends) -> tuple[Ends, Bools]:
        """Return boxes that keep the clusters' global minimisers, and which hold exactly one local minimiser."""

    def to_user(self, boxes: Ends) -> Ends:
        """Enclose boxes of the search in the user's own variables."""
        return boxes

    def from_user(self, points: Floats) -> Floats:
        """Return about the points of the search that stand for the given ones."""
        return points

    def tolerance(self, best: Incumbent) -> float:
        """Return how wide the enclosure of the minimum may be. It follows the best point, and never the first."""
        return max(self.atol, self.rtol * abs(best.value)) if best.value < math.inf else self.atol

    def margin(self, best: Incumbent) -> float:
        """Return how far lower bounds are lowered for a certificate, whose checker rounds otherwise than we do."""
        if best.point is None:
            return 0.0
        if best.value not in self._margins:
            tolerance, blur = self.tolerance(best), self.blur(best.point, best.value)
            self._margins[best.value] = min(max(1e-4 * tolerance, 100 * blur), 0.2 * tolerance)
        return self._margins[best.value]

    def blur(self, point: Floats, value: float) -> float:
        """Return about how much rounding errors add to the cost at a point, of which `value` is an upper bound."""
        return float(value - self.lower_bounds(point[None], point[None])[0])

    @property
    def hint_length(self) -> int:
        """How many multipliers a box's hint has, unless it is a point."""
        return 0

    def take_bounds(self, batch: BoxBatch, lower: Floats, rule: LeafRule, hints: Floats) -> None:
        """For a certificate, take in lower bounds with their hints where they are the best so far, and discard."""
        lower = lower - self.margin(batch.best)
        batch.note(lower > batch.lower, rule, hints, self.hint_length)
        batch.lower = np.fmax(batch.lower, lower)
        batch.keep((batch.lower <= batch.best.value) & (batch.lower < np.inf))

    def slack(self, best: Incumbent) -> float:
        """Return half the tolerance."""
        return 0.499 * self.tolerance(best) if best.value < math.inf else 0.0

    def goal(self, best: Incumbent) -> float:
        slack = self.slack(best) * (1 if self.all_minimizers or self.recording else 2)
        return min(max(best.value - slack, -sys.float_info.max), _OVERFLOW)

    def flat(self, boxes: Boxes, best: Incumbent) -> Bools:
        """Say in which boxes the cost is nowhere much above the best value."""
        return boxes.upper <= best.value + self.slack(best)

    def narrow(self, boxes: Boxes) -> Bools:
        """Say which boxes are narrow enough to be set aside."""
        return self.resolution.narrow(boxes)

    def settled(self, boxes: Boxes, best: Incumbent) -> Bools:
        """Say which boxes meet the conditions of a proof."""
        high = boxes.lower >= self.goal(best)
        return high & (self.flat(boxes, best) | self.narrow(boxes)) if self.all_minimizers else high

    def finished(self, batch: BoxBatch) -> Bools:
        return self.settled(batch.boxes, batch.best)

    def coarse(self, boxes: Boxes, best: Incumbent) -> Bools:
        """Say which settled boxes would be split further if there were few of them."""
        refines = self.resolution.xtol is None and self.all_minimizers
        return ~(self.flat(boxes, best) | self.resolution.finest(boxes)) & refines

    def attaining(self, boxes: Boxes, clusters: Clusters, best: Incumbent, level: float) -> Bools:
        """Say which clusters hold a point whose cost is proved to be at most `level`."""
        return _attaining(self, boxes, clusters, best, level)

    def revise(self, finished: Boxes, best: Incumbent) -> tuple[Boxes, Bools]:
        kept = finished.select(finished.lower <= best.value)
        return kept, ~self.settled(kept, best) | (self.coarse(kept, best) & (kept.size < self.most_refined))


def conclude(problem: Minimisation, names: Sequence[str], ending: Ending) -> Proof:
    """State what a search has proved, given that its remaining boxes hold every global minimiser.

    The minimum lies between their `least` lower bound and the best value, however the search ended. PROVED also says
    that every box is settled, by the tolerance of the final best point.
    """
    best, boxes = ending.state.best, ending.remaining()
    boxes = boxes.select(boxes.lower <= best.value)
    least = float(boxes.lower.min(initial=best.value))
    with np.errstate(all="ignore"), overtime(0.3):
        tolerance, (status, remarks) = problem.tolerance(best), _verdict(problem, boxes, best, ending)
        cover = problem.to_user(Ends(boxes.lo, boxes.hi))
        boxes, closed = _closed(problem, boxes, cover)
        clusters = _clusters(problem, boxes, closed, ending)
        attains = problem.attaining(boxes, clusters, best, _within(least, tolerance))
        found = _reopened(problem, clusters.hulls)
        if status is Status.PROVED and not clusters.unique.all():
            remarks = _on_coarse_boxes(problem, boxes, best)
        point = None if best.point is None else midpoints(*problem.to_user(Ends(best.point[None], best.point[None])))
    return Proof(
        **common_fields(ending, remarks),
        status=status,
        search_box=named_box(names, problem.lo, problem.hi),
        minimum=(least + 0.0, best.value + 0.0),
        tolerance=tolerance,
        minimizers=named_clusters(names, found, clusters.unique, attains),
        point=None if point is None else FrozenDict(zip(names, point[0].tolist(), strict=True)),
        cover=Ends(*map(read_only, cover)),
        constraints=problem.stated_constraints,
        constraint_tol=problem.constraint_tol,
        all_minimizers=problem.all_minimizers,
    )


def _closed(problem: Minimisation, boxes: Boxes, cover: Ends) -> tuple[Boxes, Ends]:
    """Clusters are made of finite boxes, so the largest double stands for an open end until `_reopened`."""
    if not problem.resolution.is_open:
        return boxes, cover
    lo, hi, *images = (np.clip(end, -sys.float_info.max, sys.float_info.max) for end in (boxes.lo, boxes.hi, *cover))
    return boxes._replace(lo=lo, hi=hi), Ends(*images)


def _reopened(problem: Minimisation, boxes: Ends) -> Ends:
    if not problem.resolution.is_open:
        return boxes
    largest = sys.float_info.max
    return Ends(np.where(boxes.lo == -largest, -np.inf, boxes.lo), np.where(boxes.hi == largest, np.inf, boxes.hi))


def _verdict(problem: Minimisation, boxes: Boxes, best: Incumbent, ending: Ending) -> tuple[Status, list[str]]:
    if not boxes.size and best.point is not None:
        raise RuntimeError("The search discarded every box, yet the cost is defined in one. This is a bug: report it.")
    if problem.stated_constraints and not boxes.size:
        return Status.EMPTY, [
            "No point of the search box meets the constraints, where the cost is defined. Check them and the bounds."
        ]
    if problem.stated_constraints and best.point is None:
        return Status.INCOMPLETE, [
            "No point could be proved to meet the constraints, so the minimum has only a lower bound. If they touch "
            "without crossing, rounding hides such points: "
            + (
                "raise constraint_tol."
                if problem.constraint_tol
                else "allow a small miss, as with constraint_tol=1e-8."
            )
        ]
    if not boxes.size:
        return Status.EMPTY, ["The cost is defined nowhere in the search box. Check the bounds against its domain."]
    if boxes.lower.min() == -math.inf and ending.stop in (None, EarlyStop.STUCK):
        return Status.INCOMPLETE, ["The cost has no proved lower bound: it may fall without limit, as at a pole."]
    if ending.stop:
        return Status.INCOMPLETE, []
    if boxes.lower.min() >= _OVERFLOW:
        return Status.INCOMPLETE, ["The cost overflows throughout the search box. Rescale it, or move the bounds."]
    if not problem.settled(boxes, best).all():
        return Status.INCOMPLETE, [
            "The tolerance was not met even on boxes too narrow to split, because of rounding errors, a jump or the "
            "edge of the domain. Loosen rtol or atol."
        ]
    return Status.PROVED, []


def _on_coarse_boxes(problem: Minimisation, boxes: Boxes, best: Incumbent) -> list[str]:
    if boxes.size < problem.most_refined or not (coarse := problem.coarse(boxes, best)).any():
        return []
    width = "up to a thousandth of the search box " * bool(problem.narrow(boxes)[coarse].all())
    cause = (
        "Very many boxes remain, as they do along a continuum of minimisers"
        if boxes.size > 99
        else "Each box takes long"
    )
    return [f"{cause}, so some were left {width}wide. Set xtol for narrower ones."]


def _clusters(problem: Minimisation, boxes: Boxes, cover: Ends, ending: Ending) -> Clusters:
    if not boxes.size:
        return Clusters(cover, np.zeros(0, dtype=bool), np.zeros(0, dtype=np.int64))

    def certify(labels: Ints) -> tuple[Ends, Bools]:
        clusters = Ends(*hulls(*cover, labels))
        # Second derivatives on the wide clusters of a search out of budget can take long, and would prove nothing.
        spent = ending.stop not in (None, EarlyStop.STUCK)
        return (clusters, np.zeros(len(clusters.lo), dtype=bool)) if spent else problem.certify(clusters)

    ceiling = ending.state.best.value + 8 * problem.slack(ending.state.best)
    return tidy_clusters(
        Ends(boxes.lo, boxes.hi),
        certify,
        lambda lo, hi: problem.lower_bounds(lo, hi) <= ceiling,
    )


def _within(least: float, tolerance: float) -> float:
    """Return a level that is at most least + tolerance, though that sum may round up."""
    return max(least, math.nextafter(least + tolerance, -math.inf))


def _attaining(problem: Minimisation, boxes: Boxes, clusters: Clusters, best: Incumbent, level: float) -> Bools:
    """Say which clusters hold a point whose cost is proved to be at most `level`. One around a pole holds none."""
    (lo, hi), attains = clusters.hulls, np.zeros(len(clusters.unique), dtype=bool)
    if best.point is None or best.value > level:
        return attains

    def note(points: Floats, values: Floats, owners: Ints) -> None:
        images = problem.to_user(Ends(points, points))
        inside = np.all((lo[owners] <= images.lo) & (images.hi <= hi[owners]), axis=1)
        attains[owners[inside & (values <= level)]] = True

    def try_near(points: Floats, owners: Ints) -> tuple[Floats, Floats]:
        points = problem.from_user(np.clip(points, lo[owners], hi[owners]))
        note(points, values := problem.upper_bounds(points), owners)
        return points, values

    note(best.point[None], np.array([best.value]), np.arange(len(lo)))
    if attains.all():
        return attains
    try_near(midpoints(lo, hi)[~attains], np.flatnonzero(~attains))
    if attains.all() or out_of_time():
        return attains
    chosen = _lowest_of_each(boxes, clusters.labels, ~attains)
    # At a jump or on the edge of the domain, the low point of a box is a corner.
    images, owners = problem.to_user(Ends(boxes.lo[chosen], boxes.hi[chosen])), np.tile(clusters.labels[chosen], 3)
    points, values = try_near(np.concatenate([midpoints(*images), *images]), owners)
    for label in np.flatnonzero(~attains)[:_MOST_DESCENTS]:
        start = Incumbent().or_better(points, np.where(owners == label, values, np.inf))
        if start.point is not None and not out_of_time():
            value, point = problem.polish(start, Incumbent())
            assert point is not None
            note(point[None], np.array([value]), np.array([label]))
    return attains


def _lowest_of_each(boxes: Boxes, labels: Ints, wanted: Bools) -> Ints:
    """Return the positions of a few of the lowest boxes in each of the wanted clusters."""
    places = np.flatnonzero(wanted[labels])
    places = places[np.lexsort((boxes.lower[places], boxes.upper[places], labels[places]))]
    ranks = np.arange(len(places)) - np.searchsorted(labels[places], labels[places])
    return places[ranks < _BOXES_TRIED]
