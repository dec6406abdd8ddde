"""Hansen's algorithm: all global minimisers of one expression in a box.

The derivative tests rest on one fact. Where the cost is regular around a global minimiser, no small move that stays in
the search box lowers it. So a variable that is strictly inside its bounds has zero slope and no negative curvature
there, and a test that rules this out leaves only the search box's faces.

With open ends there may be no minimiser, only an infimum. So those tests leave unbounded boxes alone: the infimum is
then either approached in one of them, or attained in the bounded rest, at a point to which the fact applies.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats, out_of_time
from intervals.arithmetic.operations import Regularity
from intervals.expression.arguments import Posed, finite_part
from intervals.expression.contraction import Contractor
from intervals.expression.derived import Derived, Jet, has_edges
from intervals.expression.graph import flatten
from intervals.expression.growth import Growth, taylor_bounds
from intervals.expression.jumps import Jumps, steps_in
from intervals.expression.separation import separate
from intervals.search.engine.boxes import BoxBatch, Incumbent, midpoints
from intervals.search.engine.options import SearchOptions
from intervals.search.engine.problem import Test
from intervals.search.engine.state import State
from intervals.search.problems.local_search import descend, scatter, sweep
from intervals.search.problems.minimisation import Minimisation, midpoint_test
from intervals.search.tests.mean_value import centred, mean_value
from intervals.search.tests.newton import newton_step
from intervals.search.tests.uniqueness import Curvature, certify

_SAMPLES = 64
# A tolerance above this share of the cost's usual height over its minimum tells hardly any points apart.
BLUNT = 1e-2
# A search that ends within this many interval operations, as most do, is spared all that would first have to be set up.
_QUICK_WORK = 1e7


class Hansen(Minimisation):
    """The minimum of an expression."""

    # Whether to give way, if the cost is a sum of separate parts, to a search of each.
    separable = False
    # Whether to give way, after a while, to a search with dearer tests.
    tires = False
    # The identity of the whole, if this is one of its parts.
    part_of: Sequence[Any] = ()

    def __init__(
        self, posed: Posed, options: SearchOptions, tests: Mapping[str, Test] | None = None, work: int = 0
    ) -> None:
        self.function = Derived(posed.outputs, posed.names)
        tests, work = (
            tests or {"tangent": _not_yet, "chain": _not_yet, **TESTS},
            work or 4 * self.function.size + len(posed.names) ** 3,
        )
        if np.isinf([posed.lo, posed.hi]).any():
            tests = {"growth": _growth_test, **tests}
        super().__init__(Ends(posed.lo, posed.hi), tests, options, work)
        self._posed, self.first_look = posed, _QUICK_WORK / work
        self._allows_for_edges = options.atol is None and has_edges(posed.outputs, posed.names)
        self._blurs: dict[float, float] = {}

    @cached_property
    def contractor(self) -> Contractor:
        """Narrows boxes toward a range of the cost."""
        return Contractor(self.function.outputs, self.function.names)

    @cached_property
    def sides(self) -> tuple[Jumps, Derived] | None:
        """The cost's jumps, if it has any, and the cost on given sides of them."""
        if not steps_in(self.function.outputs, self.function.names):
            return None
        jumps = Jumps(self.function.outputs, self.function.names, {})
        return jumps, Derived(jumps.outputs, jumps.names)

    @cached_property
    def growth(self) -> Growth:
        """Bounds the cost on unbounded boxes."""
        return Growth(self.function.outputs[0], self.function.names, self.span == np.inf)

    def free(self, batch: BoxBatch) -> Bools:
        """Say in which variables of each box only the search box can stop a small move."""
        return np.ones(batch.lo.shape, dtype=bool)

    def feasible_values(self, points: Floats, at_points: Jet) -> Floats:
        """Return upper bounds of the minimum. A point that may lie outside the domain bounds nothing."""
        inside = at_points.regularity >= Regularity.DEFINED
        if self.resolution.is_open:
            inside &= np.isfinite(points).all(axis=1)
        return np.where(inside, at_points.value.hi[:, 0], np.inf)

    def identity(self) -> Sequence[Any]:
        ends = self.lo.tolist(), self.hi.tolist()
        return self.part_of or ("minimize", flatten(self.function.outputs), self.function.names, *ends)

    @cached_property
    def parts(self) -> list[Posed]:
        """The parts of the problem that share no variable."""
        return separate(self._posed)

    def separates(self, state: State) -> bool:
        """Say whether it is time to search the parts instead."""
        return self.separable and state.examined > self.first_look and len(self.parts) > 1

    def gives_way(self, state: State) -> bool:
        return self.separates(state) or (self.tires and not self.takes_over and state.examined > 2 * self.first_look)

    def lower_bounds(self, lo: Floats, hi: Floats) -> Floats:
        return self.function.enclose(lo, hi).value.lo[:, 0]

    def upper_bounds(self, points: Floats) -> Floats:
        return self.feasible_values(points, self.function.enclose(points, points))

    def tolerance(self, best: Incumbent) -> float:
        if best.point is None or not self._allows_for_edges:
            return super().tolerance(best)
        if best.value not in self._blurs:
            self._blurs[best.value] = self._blur_of_edge(best.point, best.value)
        return max(super().tolerance(best), self._blurs[best.value])

    def _blur_of_edge(self, point: Floats, value: float) -> float:
        """An edge of the domain may lie between two doubles: at none is sqrt(x - 0.3) below 7e-9."""
        steps = 4 * np.abs(np.spacing(point))
        near = self.function.enclose(np.maximum(point - steps, self.lo)[None], np.minimum(point + steps, self.hi)[None])
        if near.regularity[0] >= Regularity.DEFINED:
            return 0.0
        blur = 4 * float(near.value.hi[0, 0] - near.value.lo[0, 0])
        return blur if blur < 0.1 * BLUNT * self.height(value) else 0.0

    def height(self, minimum: float) -> float:
        """Estimate how far the cost usually lies above its minimum, where it does. This is no bound."""
        if not len(self._samples):
            return np.inf
        above = self._samples[self._samples > minimum]
        return float(above[len(above) // 2]) - minimum if len(above) else 0.0

    @cached_property
    def _samples(self) -> Floats:
        """Lower bounds of the cost at scattered points of its domain, in ascending order."""
        shares = _scattered(_SAMPLES * bool(self.span.any()), len(self.lo))
        box = finite_part(self.lo, self.hi)
        points = (1 - shares) * box.lo + shares * box.hi
        values = self.lower_bounds(points, points)
        return np.sort(values[~np.isnan(values)])

    def polish(self, best: Incumbent, before: Incumbent) -> Incumbent:
        if before.value - best.value <= self.slack(best):
            return best
        return descend(self.function, Ends(self.lo, self.hi), best, self.upper_bounds, 1e-2 * self.slack(best))

    def look_around(self, best: Incumbent, effort: int) -> Incumbent:
        if self.separable and len(self.parts) > 1:
            return best
        box, rng = finite_part(self.lo, self.hi), np.random.default_rng(effort)
        for turn in range(effort + 1):
            # The best point takes the first turn, and then random and diagonal points alternate.
            points = scatter(box, _SAMPLES, rng)[turn % 2 * _SAMPLES :][:_SAMPLES]
            found = Incumbent().or_better(points, self.upper_bounds(points)) if turn else best
            if found.point is not None and not out_of_time():
                found = self.polish(found, Incumbent())
                found = self.polish(sweep(box, found, self.upper_bounds, rng), found)
                best = found if found.value < best.value else best
        return best

    def finished(self, batch: BoxBatch) -> Bools:
        enclose_cost(self, batch)
        return super().finished(batch)

    def certify(self, clusters: Ends) -> tuple[Ends, Bools]:
        narrowed, unique = certify(self.curvature, clusters, Ends(self.lo, self.hi))
        # The only cluster holds the minimiser, so if it is a point of the domain, it holds one.
        is_point = len(unique) == 1 and (clusters.lo == clusters.hi).all()
        return narrowed, unique | bool(is_point and self.upper_bounds(clusters.lo)[0] < np.inf)

    def curvature(self, lo: Floats, hi: Floats) -> Curvature:
        """Enclose the gradient and the Hessian."""
        jet = self.function.enclose(lo, hi, order=2)
        smooth = jet.regularity == Regularity.SMOOTH
        if self.resolution.is_open:
            smooth &= bounded(lo, hi)
        return Curvature(smooth, Ends(jet.first.lo[:, 0], jet.first.hi[:, 0]), jet.second)


@cache
def _scattered(count: int, variables: int) -> Floats:
    return np.random.default_rng(0).random((count, variables))


def bounded(lo: Floats, hi: Floats) -> Bools:
    """Say which boxes reach neither infinity nor the largest double, which stands for it in a cluster."""
    return np.all((lo > -sys.float_info.max) & (hi < sys.float_info.max), axis=1)


def enclose_cost(problem: Hansen, batch: BoxBatch) -> None:
    """Bound the cost in each box, once, by the natural and the mean-value form, and try each centre as a best point.

    The facts "rising" and "falling" are proved on an open set around the box, so a move may leave it.
    """
    if "slope" in batch.facts:
        return
    function, box = problem.function, batch.box
    jet = function.enclose(*box, order=1)
    regular = function.lipschitz_along(*box, jet.regularity)
    g_lo, g_hi = jet.first.lo[:, 0], jet.first.hi[:, 0]
    # Baumann's centre gives the highest lower bound, and lies on the downhill face where the cost is monotone.
    share = g_lo / (g_lo - g_hi)
    share = np.where(g_lo >= 0, 0.0, np.where(g_hi <= 0, 1.0, np.where((share > 0) & (share < 1), share, 0.5)))
    lo, hi = finite_part(*box) if problem.resolution.is_open else box
    centre = np.minimum(np.maximum(np.where(regular, (1 - share) * lo + share * hi, 0.5 * lo + 0.5 * hi), lo), hi)
    at_centre = function.enclose(centre, centre)
    batch.best = batch.best.or_better(centre, problem.feasible_values(centre, at_centre))
    cost = mean_value(function, box, jet, regular, centre, at_centre.value)
    batch.bound(cost.lo[:, 0], cost.hi[:, 0])
    free = problem.free(batch)
    if problem.resolution.is_open:
        free &= bounded(*box)[:, None]
    batch.facts.update(
        slope=np.maximum(np.abs(g_lo), np.abs(g_hi)),
        free=free,
        rising=regular & free & (g_lo > 0),
        falling=regular & free & (g_hi < 0),
    )
    batch.keep(cost.lo[:, 0] <= cost.hi[:, 0])


def _not_yet(problem: Hansen, batch: BoxBatch) -> None:
    """Hold the place of a dear test until the search tires, so that it can be switched off by name."""


def _growth_test(problem: Hansen, batch: BoxBatch) -> None:
    """Bound the cost on unbounded boxes by the terms that grow fastest, and by its curvature."""
    if len(far := np.flatnonzero(~bounded(batch.lo, batch.hi))):
        box = Ends(batch.lo[far], batch.hi[far])
        lower = np.fmax(problem.growth.lower_bounds(*box), taylor_bounds(problem.function, box))
        batch.lower[far] = np.fmax(batch.lower[far], lower)
        midpoint_test(problem, batch)


def _contraction_test(problem: Hansen, batch: BoxBatch) -> None:
    """Cut away parts of each box in which the cost is undefined or above the best value."""
    batch.narrow(*problem.contractor(batch.lo, batch.hi, -np.inf, batch.best.value))


def _midpoint_test(problem: Hansen, batch: BoxBatch) -> None:
    """Discard each box whose lower bound exceeds a proved upper bound of the cost at some point of its domain."""
    enclose_cost(problem, batch)
    midpoint_test(problem, batch)


def _jump_test(problem: Hansen, batch: BoxBatch) -> None:
    """Bound the cost on each side of a jump by itself."""
    if problem.sides is not None:
        jumps, function = problem.sides
        owners, cases = jumps.cases(batch.lo, batch.hi)
        if problem.resolution.is_open:
            finite = bounded(batch.lo, batch.hi)[owners]
            owners, cases = owners[finite], Ends(cases.lo[finite], cases.hi[finite])
        if len(owners):
            batch.take_cases(owners, centred(function, cases).values.lo[:, 0], cases)


def _monotonicity_test(problem: Hansen, batch: BoxBatch) -> None:
    """Where the cost rises with a variable, only that variable's lower bound can hold a minimiser, and conversely."""
    enclose_cost(problem, batch)
    batch.narrow(
        np.where(batch.facts["falling"], problem.hi, batch.lo), np.where(batch.facts["rising"], problem.lo, batch.hi)
    )


def _enclose_hessian(problem: Hansen, batch: BoxBatch) -> None:
    """Where the cost is not smooth, its Hessian is unknown."""
    enclose_cost(problem, batch)
    if "hessian_lo" not in batch.facts:
        smooth, _, hessian = problem.curvature(batch.lo, batch.hi)
        hessian.lo[~smooth], hessian.hi[~smooth] = -np.inf, np.inf
        batch.facts.update(hessian_lo=hessian.lo, hessian_hi=hessian.hi)


def _convexity_test(problem: Hansen, batch: BoxBatch) -> None:
    """Where the cost is concave in a variable, only that variable's bounds can hold a minimiser."""
    _enclose_hessian(problem, batch)
    concave = batch.facts["hessian_hi"].diagonal(axis1=1, axis2=2) < 0
    concave &= batch.facts["free"]
    off_lo, off_hi = concave & (batch.lo > problem.lo), concave & (batch.hi < problem.hi)
    batch.narrow(np.where(off_lo, problem.hi, batch.lo), np.where(off_hi, problem.lo, batch.hi))


def _newton_test(problem: Hansen, batch: BoxBatch) -> None:
    """Narrow each box toward the points with zero slope in the variables that are strictly inside their bounds.

    A box on which the cost is not smooth has an unbounded Hessian, and so is left as it is.
    """
    _enclose_hessian(problem, batch)
    box, centre = batch.box, midpoints(batch.lo, batch.hi)
    slopes = problem.function.enclose(centre, centre, order=1).first
    hessian = Ends(batch.facts["hessian_lo"], batch.facts["hessian_hi"])
    free = batch.facts["free"] & (box.lo > problem.lo) & (box.hi < problem.hi)
    batch.narrow(*newton_step(box, centre, Ends(slopes.lo[:, 0], slopes.hi[:, 0]), hessian, free)[0])
    # An exact step can leave a box too narrow to split, which would never be bounded again.
    if np.any(np.all(batch.hi - batch.lo <= 1e-15 * np.abs(batch.hi), axis=1)):
        batch.bound(*(end[:, 0] for end in problem.function.enclose(batch.lo, batch.hi).value))
        midpoint_test(problem, batch)


TESTS = {
    "contraction": _contraction_test,
    "midpoint": _midpoint_test,
    "jump": _jump_test,
    "monotonicity": _monotonicity_test,
    "convexity": _convexity_test,
    "newton": _newton_test,
}
