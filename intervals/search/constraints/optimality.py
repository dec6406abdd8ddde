"""Prove that a small box on some constraints holds exactly one local minimiser (Karush, Kuhn and Tucker).

Let g be the constraints and bounds that may bind in the box, with Jacobian J.

1. J has full rank throughout, so each local minimiser in the box has multipliers λ with ∇f + Jᵀλ = 0. A Newton step on
   a square part of those equations proves both, and encloses λ for every point of the box.
2. The multiplier of each inequality has a strict sign, so it does bind, at the end of its target that the sign picks.
3. So each local minimiser is a zero of the square system (∇f + Jᵀλ, g - ends), and a Newton step proves just one zero.
4. The Hessian of the Lagrangian, plus a multiple of JᵀJ, is positive definite there. So that zero is a local minimiser.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Bools, Ends, Floats, Ints
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.derivatives import gradient, hessian
from intervals.expression.expansion import Monomials
from intervals.expression.graph import ZERO, Node, named
from intervals.expression.tape import Tape
from intervals.search.constraints.constraint_set import ConstraintSet, pivots
from intervals.search.engine.boxes import midpoints
from intervals.search.tests.newton import newton_step
from intervals.search.tests.uniqueness import Curvature, positive_definite


class _ActiveSet(NamedTuple):
    """What may bind in a box, and its targets. An end of a target that is out of reach is infinite."""

    nodes: tuple[Node, ...]
    targets: Ends


class Optimality:
    """The optimality conditions of a cost under constraints. One that is no graph is given by its derivatives."""

    def __init__(self, cost: Node | Callable[[Floats, Floats], Curvature], constraints: ConstraintSet) -> None:
        self._cost = cost if isinstance(cost, Node) else ZERO
        self._curvature = None if isinstance(cost, Node) else cost
        self._constraints = constraints
        self._tapes: dict[tuple[Node, ...], Tape] = {}

    def single_minimiser(self, lo: Floats, hi: Floats) -> Ends | None:
        """Return a box around the one local minimiser in a finite box of the search, or None if that is not proved."""
        n, binding = len(lo), self._binding(lo, hi)
        if binding is None or not 0 < (k := len(binding.nodes)) <= n:
            return None
        smooth, values, slopes = self._conditions(
            binding, Ends(*(np.concatenate([end, np.zeros(k)]) for end in (lo, hi)))
        )
        multipliers = _multipliers(values[:n], slopes[:n, n:]) if smooth else None
        if multipliers is None:
            return None
        least, most = binding.targets
        ends = np.where(multipliers.lo > 0, most, np.where((multipliers.hi < 0) | (least == most), least, np.inf))
        if not np.isfinite(ends).all():
            return None
        box = Ends(np.concatenate([lo, multipliers.lo]), np.concatenate([hi, multipliers.hi]))
        zero = self._only_zero(binding, box, ends)
        if zero is None:
            return None
        slopes, search = self._conditions(binding, zero)[2], self._constraints.box
        if k < n and not _curves_upward(slopes[:n, :n], slopes[n:, :n]):
            return None
        return Ends(np.maximum(zero.lo[:n], search.lo), np.minimum(zero.hi[:n], search.hi))

    def _binding(self, lo: Floats, hi: Floats) -> _ActiveSet | None:
        """Whatever is left out holds on an open set around the box."""
        held, search = self._constraints, self._constraints.box
        jet = held.function.enclose(lo[None], hi[None])
        if jet.regularity[0] < Regularity.LIPSCHITZ:
            return None
        nodes = [*held.function.outputs, *map(named, held.names)]
        least, most = (np.concatenate(ends) for ends in zip(held.targets, search, strict=True))
        least[np.concatenate([jet.value.lo[0], lo]) > least] = -np.inf
        most[np.concatenate([jet.value.hi[0], hi]) < most] = np.inf
        rows = np.flatnonzero((least > -np.inf) | (most < np.inf))
        return _without_repeats([nodes[row] for row in rows], Ends(least[rows], most[rows]))

    def _conditions(self, binding: _ActiveSet, box: Ends) -> tuple[bool, Interval, Interval]:
        """Enclose the gradient (∇f + Jᵀλ, g) and the Hessian of the Lagrangian, over a box of the variables and λ."""
        if binding.nodes not in self._tapes:
            weights = [f"`multiplier {i}" for i in range(len(binding.nodes))]
            names = [*self._constraints.names, *weights]
            total = sum((named(name) * node for name, node in zip(weights, binding.nodes, strict=True)), self._cost)
            rates = gradient(total, names)
            entries = [node for row in hessian(rates, names) for node in row]
            self._tapes[binding.nodes] = Tape([total, *rates, *entries], names, graded=1)
        found, size = self._tapes[binding.nodes].enclose(box.lo[None], box.hi[None]), len(box.lo)
        ends = Interval.from_ends(found.lo[0, 1:, 0], found.hi[0, 1:, 0])
        smooth = found.regularity[0, 0] == Regularity.SMOOTH and np.isfinite(found.hi - found.lo).all()
        first, second = ends[:size], ends[size:].reshape(size, size)
        if self._curvature is None or not smooth:
            return bool(smooth), first, second
        n, k = len(self._constraints.names), len(binding.nodes)
        own = self._curvature(box.lo[None, :n], box.hi[None, :n])
        if not (own.smooth[0] and np.isfinite(own.gradient).all() and np.isfinite(own.hessian).all()):
            return False, first, second
        slopes, bends = (Interval(*(np.pad(end[0], (0, k)) for end in part)) for part in (own.gradient, own.hessian))
        return True, first + slopes, second + bends

    def _only_zero(self, binding: _ActiveSet, box: Ends, ends: Floats) -> Ends | None:
        """Newton's step needs room around a zero, even one on a bound. The zero must then lie in the given box."""
        n, search = len(box.lo) - len(ends), self._constraints.box
        on_face = np.concatenate(
            [(box.lo[:n] == search.lo) | (box.hi[:n] == search.hi), np.zeros(len(ends), dtype=bool)]
        )
        room = np.where(on_face, box.hi - box.lo + 1e-13 * np.maximum(np.abs(box.lo), 1e-3), 0.0)
        wider = Ends(box.lo - room, box.hi + room)
        (smooth, _, slopes), centre = self._conditions(binding, wider), midpoints(*wider)
        values = self._conditions(binding, Ends(centre, centre))[1] - np.concatenate([np.zeros(n), ends])
        zero = _newton(wider, centre, values, slopes) if smooth else None
        if zero is None:
            return None
        # On a face, the zero is exactly on the bound, which is one of the equations.
        return Ends(np.maximum(zero.lo, box.lo), np.minimum(zero.hi, box.hi))


def _without_repeats(nodes: list[Node], targets: Ends) -> _ActiveSet:
    """Merge rows that are exact multiples of each other, as a constraint and a bound often are, for they are dependent.

    Where all are defined, the rows that are left hold at the same points. Two that face each other are an equation.
    """
    (least, most), kept = targets, []
    ends = np.where(most < np.inf, most, least)
    terms = Monomials([node - float(end) for node, end in zip(nodes, ends, strict=True)]).terms
    first: dict[frozenset[Any], int] = {}
    for row, own in enumerate(terms):
        if not own or -np.inf < least[row] < most[row] < np.inf:
            kept.append(row)
            continue
        lead = min(own)
        other = first.setdefault(frozenset((key, value / own[lead]) for key, value in own.items()), row)
        if other == row:
            kept.append(row)
            continue
        same_side = (most[row] < np.inf) == (most[other] < np.inf)
        if least[row] == most[row] or same_side != (own[lead] * terms[other][lead] > 0):
            least[other] = most[other] = ends[other]
    return _ActiveSet(tuple(nodes[row] for row in kept), Ends(least[kept], most[kept]))


def _newton(box: Ends, centre: Floats, values: Interval, slopes: Interval) -> Ends | None:
    """Return a narrower box if this one is proved to hold exactly one zero."""
    one_box, at_centre, matrix = (Ends(each.lo[None].copy(), each.hi[None].copy()) for each in (box, values, slopes))
    narrowed, exists = newton_step(one_box, centre[None], at_centre, matrix, np.ones((1, len(centre)), dtype=bool))
    return Ends(narrowed.lo[0], narrowed.hi[0]) if exists[0] else None


def _multipliers(slope: Interval, transposed: Interval) -> Ends | None:
    """Return a box that holds the one solution of ∇f + Jᵀλ = 0, wherever there is any, with room to spare."""
    rows: Ints = pivots(transposed.mid / np.maximum(transposed.mag.max(axis=0), 1e-300))[0]
    if len(rows) < transposed.shape[1]:
        return None
    square, inverse = transposed[rows], np.linalg.inv(transposed[rows].mid)
    centre = -inverse @ slope[rows].mid
    residual = slope[rows] + (square * centre).sum(axis=1)
    radius = 16 * np.abs(inverse) @ (residual.mag + 1e-14 * (square.mag @ np.abs(centre) + slope.mag.max())) + 1e-150
    box = Ends(centre - radius, centre + radius)
    return box if np.isfinite(radius).all() and _newton(box, centre, residual, square) is not None else None


def _curves_upward(second: Interval, jacobian: Interval) -> bool:
    """A multiple of JᵀJ adds nothing along the constraints, so the sum is positive definite only if H is along them."""
    rows = jacobian / np.maximum(jacobian.mag.max(axis=1, keepdims=True), 1e-300)
    across = (rows[:, :, None] * rows[:, None, :]).sum(axis=0)
    sums = second + across * (second.mag.max() * np.array([0.0, 1.0, 1e2, 1e4, 1e6, 1e8]))[:, None, None]
    everything: Bools = np.ones(sums.shape[:2], dtype=bool)
    return bool(positive_definite(Ends(sums.lo, sums.hi), everything).any())
