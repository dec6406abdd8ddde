"""A fit's constraints, as its searches hold them.

No feasible point is discarded, and a point bounds the minimum only if it, or a box around it, is proved feasible.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats, out_of_time
from intervals.expression import Constraint, Node, substitute
from intervals.search import BoxBatch, ConstraintSet, Curvature, Optimality, widened
from robustfit.costs.bounds import Affine, CostBounds
from robustfit.problem import Parameters
from robustfit.verified.elimination import Elimination
from robustfit.verified.expression_forms import ExpressionForms

_MOST_CERTIFIED = 20


class Feasibility(ConstraintSet):
    def __init__(self, constraints: Sequence[Constraint], names: Sequence[str], box: Ends, tolerance: float = 0.0):
        super().__init__(constraints, names, box, tolerance)
        self.formed = ExpressionForms([one.node for one in constraints], names)

    @classmethod
    def of(cls, parameters: Parameters) -> Feasibility | None:
        """Return the constraints that the bounds do not already ensure, if there are any."""
        if (given := parameters.constraints) is None:
            return None
        return cls.within(given.written, parameters.free, parameters.box, given.tolerance)

    @classmethod
    def within(
        cls, constraints: Sequence[Constraint], names: Sequence[str], box: Ends, tolerance: float
    ) -> Feasibility | None:
        """As `of`, for any constraints and box."""
        whole = box.lo[None], box.hi[None]
        needed = [one for one in constraints if not ConstraintSet([one], names, box, tolerance).satisfied(*whole)[0]]
        return cls(needed, names, box, tolerance) if needed else None

    def substituted(self, values: Sequence[Node], box: Ends) -> Feasibility:
        """Return the constraints in other coordinates of the same names, given each parameter as a graph of those."""
        nodes = substitute([one.node for one in self.constraints], dict(zip(self.names, values, strict=True)))
        moved = [one._replace(node=node) for one, node in zip(self.constraints, nodes, strict=True)]
        return Feasibility(moved, self.names, box, self.tolerance)

    def witnesses_near(self, points: Floats) -> Ends:
        """Return for each point a box, there or close by, that is proved to hold a feasible point; or else NaN."""
        return self.witnesses(self.restore(points)[0])

    def bound(self, cost: CostBounds, form: Affine, batch: BoxBatch, goal: float) -> None:
        """Bound and narrow a batch's boxes along the constraints that cut them. `form` is that of the cost's rows."""
        lower, narrowed = self.eliminated(form, batch)[1].bound(cost, batch.best.value, goal)
        batch.lower = np.fmax(batch.lower, lower)
        batch.narrow(*narrowed)

    def eliminated(self, form: Affine, batch: BoxBatch) -> tuple[Affine, Elimination]:
        """Return the constraints' forms on a batch's boxes, and the rows in coordinates along those that cut them."""
        walls = self.formed.forms(batch.box, form.centre)
        elimination = Elimination(form, walls, batch.box)
        self.take_in(elimination, (batch.lo <= self.box.lo) | (batch.hi >= self.box.hi))
        return walls, elimination

    def take_in(self, elimination: Elimination, on_faces: Bools) -> None:
        """Exchange the constraints, which are the first of an elimination's walls. Equations go first."""
        for wall in np.argsort(~self.equations, kind="stable").tolist():
            elimination.exchange(wall, self.targets.lo[wall], self.targets.hi[wall], on_faces)

    def certified(
        self, curvature: Callable[[Floats, Floats], Curvature], clusters: Ends, free: Ends, unique: Bools
    ) -> tuple[Ends, Bools]:
        """Return boxes that hold the clusters, and which of them hold exactly one local minimiser.

        `free` and `unique` are that answer without constraints, which stands where none touches the box.
        """
        clear = np.asarray(self.inactive(*free).all(axis=1))
        lo, hi = (np.where(clear[:, None], own, given) for own, given in zip(free, clusters, strict=True))
        unique, optimality = unique & clear, Optimality(curvature, self)
        for k in np.flatnonzero(~clear)[:_MOST_CERTIFIED]:
            for wider in widened(Ends(lo[k], hi[k]), 0.5 * self.box.hi - 0.5 * self.box.lo):
                box = np.maximum(wider.lo, self.box.lo), np.minimum(wider.hi, self.box.hi)
                if not out_of_time() and (found := optimality.single_minimiser(*box)) is not None:
                    lo[k], hi[k], unique[k] = np.minimum(lo[k], found.lo), np.maximum(hi[k], found.hi), True
                    break
        return Ends(lo, hi), unique


def constraints_test(problem: Any, batch: BoxBatch) -> None:
    """For any search that has `feasibility`."""
    batch.narrow(*problem.feasibility.narrow(batch.lo, batch.hi))
