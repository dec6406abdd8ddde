"""Constraints over batches of boxes: what they rule out, where they cannot bind, and which points provably meet them.

A point is feasible if it lies in the search box, and each constraint is defined there and lies in its target: at most
the tolerance, and for an equation at least minus the tolerance.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from intervals._support import Bools, Ends, Floats, Ints
from intervals.arithmetic.operations import Regularity
from intervals.expression.constraints import Constraint, targets_of
from intervals.expression.derived import Derived, Jet
from intervals.expression.expansion import Monomials, Terms, in_span
from intervals.expression.graph import flatten, names_in
from intervals.expression.propagation import Propagator
from intervals.search.constraints.restoration import restore, typical_sizes
from intervals.search.tests.newton import newton_step

# The relative radii of the boxes in which a solution of the equations is sought.
_RADII = np.array([2e-15, 1e-13, 1e-11, 1e-8])[:, None]
# How many rounding errors a point keeps inside an inequality: more if a box around it must be inside too.
_ROOM, _ROOM_FOR_A_BOX = 2.0, 64.0


class ConstraintSet:
    """At least one constraint on the named variables of a search box, whose ends may be infinite."""

    def __init__(self, constraints: Sequence[Constraint], names: Sequence[str], box: Ends, tolerance: float = 0.0):
        self.constraints, self.names, self.tolerance = tuple(constraints), tuple(names), tolerance
        self.box = Ends(*(np.array(end, dtype=np.float64) for end in box))
        self.function = Derived([each.node for each in constraints], names)
        self.equations = np.array([each.equation for each in constraints])
        self.targets = targets_of(constraints, float(tolerance))
        uses = [set(names_in([each.node])) for each in constraints]
        self.involves = np.array([[name in used for name in names] for used in uses])

    def identity(self) -> Sequence[Any]:
        """Describe the constraints for a checkpoint's fingerprint."""
        return "subject to", [(flatten([each.node]), each.equation) for each in self.constraints], self.tolerance

    def narrow(self, lo: Floats, hi: Floats) -> Ends:
        """Return boxes that keep every feasible point of the given ones, and are NaN where there is none."""
        return self._propagator.narrow(Ends(lo, hi), self.targets)

    def shave(self, lo: Floats, hi: Floats) -> Ends:
        """As `narrow`, but stronger and dearer."""
        return self._propagator.shave(Ends(lo, hi), self.targets, np.flatnonzero(self.involves.any(axis=0)))

    def satisfied(self, lo: Floats, hi: Floats) -> Bools:
        """Say in which boxes, within the search box, every point is proved to be feasible."""
        everywhere: Bools = np.all(self.met(self.function.enclose(lo, hi)), axis=1)
        return everywhere

    def met(self, jet: Jet) -> Bools:
        """Say, for each box of an enclosure of `function` and each constraint, whether it holds throughout."""
        within = (jet.value.lo >= self.targets.lo) & (jet.value.hi <= self.targets.hi)
        return within & (jet.regularity >= Regularity.DEFINED)[:, None]

    def inactive(self, lo: Floats, hi: Floats) -> Bools:
        """Say, for each box and constraint, whether it is proved to hold on an open set around the box."""
        jet = self.function.enclose(lo, hi)
        within = (jet.value.lo > self.targets.lo) & (jet.value.hi < self.targets.hi)
        return within & (jet.regularity >= Regularity.LIPSCHITZ)[:, None]

    def free(self, lo: Floats, hi: Floats) -> Bools:
        """Say, for each box and variable, whether no small change of it breaks a constraint at a feasible point.

        Tests that rest on the cost's derivatives at a minimiser hold for these variables only.
        """
        return ~(~self.inactive(lo, hi) @ self.involves)

    def restore(self, points: Floats) -> tuple[Floats, Bools]:
        """Return nearby points of the search box, and which of them seem feasible. This proves nothing."""
        needs_box = self.tolerance == 0 and self.equations.any()
        return restore(self.function, self.targets, self.box, points, _ROOM_FOR_A_BOX if needs_box else _ROOM)

    def witnesses(self, points: Floats) -> Ends:
        """Return, for each point, a box that holds it and is proved to hold a feasible point, or else NaN.

        The box is the point itself if that can be proved feasible. Otherwise it is tiny, and costs a Newton step for
        each point. An upper bound of a cost over the box, where it is defined throughout, bounds the minimum.
        """
        inside = np.all((self.box.lo <= points) & (points <= self.box.hi) & np.isfinite(points), axis=1)
        lo, hi = np.full((2, *points.shape), np.nan)
        if inside.any():
            exact = inside.copy()
            exact[inside] = self.satisfied(points[inside], points[inside])
            lo[exact] = hi[exact] = points[exact]
            for p in np.flatnonzero(inside & ~exact):
                lo[p], hi[p] = self._solution_near(points[p])
        return Ends(lo, hi)

    def _solution_near(self, point: Floats) -> tuple[Floats | float, Floats | float]:
        """Solve the constraints that are about 0, inequalities too, for as many variables as are independent.

        Newton's step proves that those are exactly 0 at some point of a box. Each of the others must hold throughout
        that box, or be a linear combination of the solved ones.
        """
        at, sizes = self.function.enclose(point[None], point[None], order=1), typical_sizes(point, self.box)
        room = np.minimum(point - self.box.lo, self.box.hi - point)
        slopes = np.nan_to_num(at.first.hi[0], posinf=0.0, neginf=0.0) * np.where(room > _RADII[1] * sizes, sizes, 0.0)
        blur = 2 * _RADII[0] * np.abs(slopes).sum(axis=1)
        tight = (at.value.lo[0] - blur < self.targets.lo) | (at.value.hi[0] + blur > self.targets.hi)
        rows, columns = pivots(slopes * tight[:, None])
        if not len(rows):
            return (point, point) if self._rest_hold(point, point, rows) else (np.nan, np.nan)
        lo, hi = np.tile(point, (2, len(_RADII), 1))
        lo[:, columns] -= _RADII * sizes[columns]
        hi[:, columns] += _RADII * sizes[columns]
        lo, hi = np.maximum(lo, self.box.lo), np.minimum(hi, self.box.hi)
        over, centre = self.function.enclose(lo, hi, order=1), np.tile(point[columns], (len(lo), 1))
        narrowed, exists = newton_step(
            Ends(lo[:, columns].copy(), hi[:, columns].copy()),
            centre,
            Ends(*(np.tile(end[:, rows], (len(lo), 1)) for end in at.value)),
            Ends(*(np.ascontiguousarray(end[:, rows[:, None], columns]) for end in over.first)),
            np.ones(centre.shape, dtype=bool),
        )
        if not (exists := exists & self._lipschitz(Ends(lo, hi), over, columns)).any():
            return np.nan, np.nan
        k = int(exists.argmax())
        lo[k, columns], hi[k, columns] = np.minimum(narrowed.lo[k], centre[k]), np.maximum(narrowed.hi[k], centre[k])
        return (lo[k], hi[k]) if self._rest_hold(lo[k], hi[k], rows) else (np.nan, np.nan)

    def _rest_hold(self, lo: Floats, hi: Floats, solved: Ints) -> bool:
        """Say whether all constraints hold at each point of a box at which the `solved` ones are 0."""
        jet = self.function.enclose(lo[None], hi[None])
        unmet = ~self.met(jet)[0]
        unmet[solved] = False
        return jet.regularity[0] >= Regularity.DEFINED and all(
            in_span(self._terms[row], [self._terms[each] for each in solved]) for row in np.flatnonzero(unmet)
        )

    def _lipschitz(self, box: Ends, over: Jet, columns: Ints) -> Bools:
        """A variable that is held may lie on the edge of the domain, as x does at sqrt(x) = 0."""
        along = self.function.lipschitz_along(*box, over.regularity)[:, columns].all(axis=1)
        return along & (over.regularity >= Regularity.DEFINED)

    @cached_property
    def _propagator(self) -> Propagator:
        return Propagator(self.function.outputs, self.names)

    @cached_property
    def _terms(self) -> list[Terms]:
        return Monomials(self.function.outputs).terms


def pivots(matrix: Floats) -> tuple[Ints, Ints]:
    """Return the rows and columns of a large, well-conditioned square part, by elimination with complete pivoting."""
    rest = matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    found = []
    for _ in range(min(rest.shape)):
        row, column = divmod(int(np.abs(rest).argmax()), rest.shape[1])
        if not abs(rest[row, column]) > 1e-11:
            break
        found.append((row, column))
        rest -= rest[:, column, None] * (rest[row] / rest[row, column])
    rows, columns = np.array(found, dtype=np.int64).reshape(-1, 2).T
    return rows, columns
