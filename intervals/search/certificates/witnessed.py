"""The search of `minimize` that keeps its leaves for a certificate.

It has only the bounds that a checker has, and narrows no box. On a box where f and the constraints g ≤ 0 are Lipschitz,
f ≥ L = f + μ·g at each feasible point, for any μ ≥ 0, and L is at least its mean-value form. The derivatives are summed
before they are multiplied by the box's widths, so they all but cancel near a minimiser.
"""

import numpy as np

from intervals._support import Bools, Ends, Floats
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.arguments import Posed
from intervals.expression.derived import Derived, Jet
from intervals.search.certificates.lagrangian import wall_margins, wall_multipliers
from intervals.search.engine.boxes import BoxBatch, Boxes, Incumbent, midpoints
from intervals.search.engine.leaves import LeafRule
from intervals.search.engine.options import SearchOptions
from intervals.search.problems.constrained import ConstrainedMinimum
from intervals.search.problems.hansen import Hansen
from intervals.search.tests.mean_value import mean_value

_GUESSES, _FIRST_EFFORT = 8, 2


class WitnessedMinimum(Hansen):
    def start(self) -> tuple[Boxes, Incumbent]:
        """Nothing narrows the boxes toward a good point, so one is sought first."""
        boxes, best = super().start()
        return boxes, self.look_around(best, _FIRST_EFFORT)

    def certify(self, clusters: Ends) -> tuple[Ends, Bools]:
        """A cluster must hold its leaves, so it is not narrowed. A proof of uniqueness covers them all."""
        found, unique = super().certify(clusters)
        return Ends(np.fmin(found.lo, clusters.lo), np.fmax(found.hi, clusters.hi)), unique


class WitnessedConstrainedMinimum(WitnessedMinimum, ConstrainedMinimum):
    @property
    def hint_length(self) -> int:
        return 1 + len(self.constraints.constraints)

    def improved(self, best: Incumbent, guesses: Floats) -> Incumbent:
        """A checker needs the very point that meets the constraints, and not a box around one."""
        points = self.constraints.restore(guesses)[0]
        return best.or_better(points, self.upper_bounds(points))


def witnessed_search(posed: Posed, options: SearchOptions, constraint_tol: float) -> Hansen:
    problem = (
        WitnessedConstrainedMinimum(posed, options, constraint_tol)
        if posed.constraints
        else WitnessedMinimum(posed, options)
    )
    problem.tests = {"midpoint": _cost_test}
    if posed.constraints:
        problem.tests["relaxation"] = _walls_test
    # Each box takes little work without the other tests.
    problem.size_batches(8 * len(posed.names) * (problem.function.size + 20 * len(posed.constraints)))
    return problem


def _cost_test(problem: Hansen, batch: BoxBatch) -> None:
    """Bound the cost by its mean-value form about Baumann's centre, which is the hint."""
    function, box = problem.function, batch.box
    jet = function.enclose(*box, order=1)
    regular = np.repeat(jet.regularity[:, None] >= Regularity.LIPSCHITZ, box.lo.shape[1], axis=1)
    g_lo, g_hi = jet.first.lo[:, 0], jet.first.hi[:, 0]
    share = np.where(regular, np.nan_to_num(np.minimum(g_lo, 0) / (np.minimum(g_lo, 0) - np.maximum(g_hi, 0))), 0.5)
    # As the file holds it.
    share = share.astype(np.float32).astype(np.float64)
    centre = np.clip(box.lo + share * (box.hi - box.lo), *box)
    at_centre = function.enclose(centre, centre)
    batch.best = batch.best.or_better(centre, problem.feasible_values(centre, at_centre))
    lo, hi = (end[:, 0] for end in mean_value(function, box, jet, regular, centre, at_centre.value))
    batch.upper, batch.facts["slope"] = np.fmin(batch.upper, hi), np.maximum(np.abs(g_lo), np.abs(g_hi))
    problem.take_bounds(batch, np.where(np.isnan(lo), np.inf, lo), LeafRule.POINT, share)


def _walls_test(problem: WitnessedConstrainedMinimum, batch: BoxBatch) -> None:
    walls = problem.constraints
    batch.facts["limits"] = walls.targets.hi + wall_margins(walls.function, batch.box)
    batch.keep(np.all(walls.function.enclose(*batch.box).value.lo <= batch.facts["limits"], axis=1))
    if not len(batch) or walls.satisfied(*batch.box).all():
        return
    centre = midpoints(*batch.box)
    if len(low := np.flatnonzero(batch.lower < problem.goal(batch.best))):
        batch.best = problem.improved(batch.best, centre[low[np.argsort(batch.lower[low])[:_GUESSES]]])
    offsets = Interval(*batch.box) - centre
    (f, by_f, usable), (g, by_g, known) = (
        _expanded(each, batch.box, centre) for each in (problem.function, walls.function)
    )
    g, radius = g - batch.facts["limits"], offsets.mag[:, None]
    values = np.where(known, g.lo - np.vecdot(by_g.rad, radius), -np.inf)
    mu = wall_multipliers((by_f.mid * radius)[:, 0], values, by_g.mid * radius)
    bound = f[:, 0] + (g * mu).sum(axis=1) + ((by_f[:, 0] + (by_g * mu[..., None]).sum(axis=1)) * offsets).sum(axis=1)
    hints = np.hstack([np.ones((len(mu), 1)), mu])
    problem.take_bounds(batch, np.where(usable[:, 0], bound.lo, -np.inf), LeafRule.MULTIPLIERS, hints)


def _expanded(function: Derived, box: Ends, centre: Floats) -> tuple[Interval, Interval, Bools]:
    """Enclose the outputs at the centres and their derivatives over the boxes. Those that are not usable become 0."""
    jet: Jet = function.enclose(*box, order=1)
    value = function.enclose(centre, centre).value
    finite = np.isfinite(jet.first.hi - jet.first.lo).all(axis=2) & np.isfinite(value.hi - value.lo)
    usable = finite & (jet.regularity >= Regularity.LIPSCHITZ)[:, None]
    slopes = Interval(*(np.where(usable[..., None], end, 0.0) for end in jet.first))
    return Interval(*(np.where(usable, end, 0.0) for end in value)), slopes, usable
