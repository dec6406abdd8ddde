"""Constraints between a model's free parameters, in floats.

A local fit visits only points that meet them, to within rounding. A step that leaves a curved constraint is brought
back by Newton's method, and where that fails the model counts as undefined.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Floats, InputError, Ints, listing
from intervals.arithmetic import Op
from intervals.expression import (
    Constraint,
    Node,
    Program,
    jacobian,
    names_in,
    nearest_float,
    substitute,
)
from robustfit.problem.active_sets import along, reactions

_EPSILON = float(np.finfo(float).eps)
# In roundings: how far a constraint may be missed, and how close a point must be to lie on it.
_ALLOWED = 256
_NEWTON_STEPS = 40
_ANCHOR_DRAWS, _MOST_TRIED = 100, 30


class Walls(NamedTuple):
    """The constraints near each of k points: values + slopes·d ≤ 0, or = 0."""

    values: Floats
    slopes: Floats
    """Shape (k, m, p)."""
    rounding: Floats


class FitConstraints:
    """The constraints as `written`, on the parameters `names`, which also keep within `lower` and `upper`.

    A constraint that may be missed by a `tolerance` is moved by so much, and an equation then becomes two inequalities.
    One such as `k >= 0` tightens a bound as well, on which a fit can land exactly.
    """

    pooled: tuple[FitConstraints, Ints] | None = None
    """For parameters by group: the constraints where all groups are alike, and each parameter's place in those."""

    def __init__(
        self, written: Sequence[Constraint], tolerance: float, names: Sequence[str], lower: Floats, upper: Floats
    ) -> None:
        self.written, self.tolerance, self.names = tuple(written), tolerance, tuple(names)
        sides = [
            (place, node - tolerance if tolerance else node)
            for place, one in enumerate(written)
            for node in ([one.node, -one.node] if tolerance and one.equation else [one.node])
        ]
        self.owners, self.nodes = np.array([place for place, _ in sides]), [node for _, node in sides]
        self._of_equations = np.array([written[place].equation for place in self.owners])
        self.equations = self._of_equations & (tolerance == 0)
        used = set(names_in(self.nodes))
        self.involved = np.array([name in used for name in names])
        self._used = [name for name in names if name in used]
        places = {name: place for place, name in enumerate(names)}
        entries = [(row, name) for row, node in enumerate(self.nodes) for name in names_in([node])]
        self._rows, self._columns = np.array([(row, places[name]) for row, name in entries], dtype=int).reshape(-1, 2).T
        self._slopes = [jacobian([self.nodes[row]], [name])[0][0] for row, name in entries]
        self.curved = bool(names_in(self._slopes))
        sizes = [sum((abs(term) for term in _terms(node)), abs(node)) for node in self.nodes]
        self._program = Program([*self.nodes, *sizes, *self._slopes])
        self.given_bounds = lower, upper
        self.lower, self.upper = _tightened(
            [n for n, eq in zip(self.nodes, self.equations, strict=True) if not eq], names, lower, upper
        )

    @property
    def texts(self) -> tuple[str, ...]:
        return tuple(one.text for one in self.written)

    @property
    def choices(self) -> list[str]:
        """The equations that hold where either of two factors is 0, such as (a - 1)*b = 0."""
        return [one.text for one in self.written if one.equation and _factors(one.node) > 1]

    def _run(self, program: Program, points: Floats) -> Floats:
        results = np.empty((len(points), len(program.outputs)))
        for place, values in enumerate(program(dict(zip(self._used, points.T[self.involved], strict=True)))):
            results[:, place] = values
        return results

    def walls(self, points: Floats) -> Walls:
        """Linearise the constraints. A slope that does not exist counts as 0."""
        m, results = len(self.nodes), self._run(self._program, points)
        slopes = np.zeros((len(points), m, len(self.names)))
        slopes[:, self._rows, self._columns] = results[:, 2 * m :]
        slopes[~np.isfinite(slopes)] = 0.0
        with np.errstate(all="ignore"):
            effects = np.abs(slopes[..., self.involved] * points[:, None, self.involved]).sum(axis=2)
            return Walls(results[:, :m], slopes, _EPSILON * (results[:, m : 2 * m] + effects))

    @cached_property
    def _curvature_program(self) -> Program:
        return Program([entry for row in jacobian(self._slopes, self._used) for entry in row])

    def curvature(self, points: Floats, factors: Floats) -> Floats:
        """Return Σ factor · Hessian of the constraints, with shape (k, p, p)."""
        second = self._run(self._curvature_program, points).reshape(len(points), len(self._rows), len(self._used))
        terms = np.where(np.isfinite(second), second, 0.0) * factors[:, self._rows, None]
        total = np.zeros((len(points), len(self.names), len(self.names)))
        total[..., self.involved] = np.eye(len(self.names))[:, self._columns] @ terms
        return total

    def _within(self, walls: Walls, roundings: float) -> Bools:
        misses = np.where(self.equations, np.abs(walls.values), walls.values)
        return (misses <= roundings * walls.rounding) & np.isfinite(walls.values)

    def met(self, points: Floats) -> Bools:
        """Say which points meet every constraint, to within rounding."""
        return np.asarray(self._within(self.walls(points), _ALLOWED).all(axis=1))

    def missed(self, points: Floats) -> list[str]:
        """Return the constraints that any of the points misses."""
        unmet = ~self._within(self.walls(points), _ALLOWED).all(axis=0)
        return [self.written[place].text for place in np.unique(self.owners[unmet])]

    def touched(self, walls: Walls) -> Bools:
        """Say on which walls each point lies."""
        return self.equations | (walls.values >= -_ALLOWED * walls.rounding)

    def broken(self, points: Floats) -> Bools:
        """Say which points miss a constraint that was written as an inequality."""
        return np.asarray(~(self.walls(points).values <= 0)[:, ~self._of_equations].all(axis=1))

    def restored(self, points: Floats, lower: Floats, upper: Floats, units: Floats | None = None) -> Floats:
        """Move points that lie within bounds onto the constraints that they miss, by little. Some may not arrive.

        Distances are measured in `units`, or else relative to each parameter's size.
        """
        points, places = points.copy(), np.flatnonzero(np.isfinite(points).all(axis=1))
        lower, upper = (np.broadcast_to(end, points.shape) for end in (lower, upper))
        last = points.copy()
        with np.errstate(all="ignore"):
            for turn in range(_NEWTON_STEPS):
                walls = self.walls(points[places])
                # Inequalities are to hold as a user would check them, unless they leave no room for that.
                near = self._within(walls, _ALLOWED if turn > 5 else 2)
                going = ~(near & ((walls.values <= 0) | self.equations | (turn > 5))).all(axis=1)
                going &= np.isfinite(walls.values).all(axis=1) | (turn > 0)
                if not len(places := places[going]):
                    break
                walls, here = Walls(*(part[going] for part in walls)), points[places]
                own = _sizes(here) if units is None else units[places]
                step = self._step(walls, own, lower[places] - here, upper[places] - here)
                undefined = ~np.isfinite(walls.values).all(axis=1, keepdims=True)
                moved = np.where(
                    undefined, (here + last[places]) / 2, np.clip(here + step, lower[places], upper[places])
                )
                last[places] = np.where(undefined, last[places], here)
                points[places] = np.where(np.isfinite(moved), moved, here)
        return points

    def _step(self, walls: Walls, units: Floats, below: Floats, above: Floats) -> Floats:
        own = self.involved
        # A parameter that is held would only drown the others, if its units are large.
        units, slopes = np.where((below == 0) & (above == 0), 0.0, units)[:, own], walls.slopes[..., own]
        sides = np.broadcast_to(np.eye(own.sum()), (len(units), own.sum(), own.sum()))
        normals = np.concatenate([slopes * units[:, None], sides, -sides], axis=1)
        aims = walls.values + 2 * walls.rounding * ~self.equations
        pushes = np.hstack([aims, -above[:, own] / units, below[:, own] / units])
        sizes = np.hypot.reduce(normals, axis=2)
        present = (sizes > 0) & np.isfinite(pushes / sizes) & np.isfinite(sizes)
        normals = np.where(present[..., None], normals / sizes[..., None], 0.0)
        equations = np.append(self.equations, np.zeros(2 * own.sum(), dtype=bool))
        step = np.zeros(below.shape)
        step[:, own] = (
            -np.einsum("km,kmj->kj", reactions(normals, pushes / sizes, present, equations)[0], normals) * units
        )
        return step

    def nearest(self, points: Floats) -> Floats:
        """Return points that meet the constraints, near the given ones if any are found there."""
        moved = self.restored(points, self.lower, self.upper)
        lost = ~self.met(moved) & np.isfinite(points).all(axis=1)
        if lost.any() and self.anchor is not None:
            moved[np.ix_(lost, self.involved)] = self.anchor[self.involved]
        return moved

    @cached_property
    def anchor(self) -> Floats | None:
        """A point that meets the constraints, if one is found from points of any size."""
        if self.pooled is not None:
            if (alike := self.pooled[0].anchor) is None:
                return None
            if self.met((point := np.clip(alike[self.pooled[1]], self.lower, self.upper))[None])[0]:
                return point
        # Among huge numbers, rounding would swallow the 1 of a >= b + 1.
        constants = [
            [abs(nearest_float(term.value)) for term in _terms(node) if term.op is Op.CONSTANT and term.value]
            for node in self.nodes
        ]
        visible = np.array([1e-3 * max(own, default=np.inf) for own in constants])
        rng, shape = (
            np.random.default_rng(0),
            (min(_ANCHOR_DRAWS, 1 + 100 * _ANCHOR_DRAWS // (len(self.nodes) + len(self._used)) ** 2), len(self.names)),
        )
        for decades in (0.3, 3, 10, 30):
            sizes = 10 ** rng.uniform(-decades, decades, shape)
            points = sizes * rng.choice([1.0, 1.0, -1.0], shape)
            with np.errstate(invalid="ignore"):
                share = rng.random(shape)
                within = self.lower * share + self.upper * (1 - share)
            beside = np.where(np.isfinite(self.lower), self.lower + sizes, self.upper - sizes)
            outside = (points < self.lower) | (points > self.upper)
            points = np.where(np.isfinite(within), within, np.where(outside, beside, points))
            points = self.restored(points, self.lower, self.upper)
            walls = self.walls(points)
            sure = (_ALLOWED * walls.rounding < visible) | (walls.values < -_ALLOWED * walls.rounding)
            if (met := (self._within(walls, _ALLOWED) & sure).all(axis=1)).any():
                return np.asarray(points[met.argmax()])
        return None

    def require_met(self) -> None:
        """Refuse constraints that no point meets, and name those that are enough to cause it."""
        if self.anchor is not None:
            return
        if self.pooled is not None and self.pooled[0].anchor is None:
            self.pooled[0].require_met()
        guilty, everywhere = list(self.written), np.full(len(self.names), np.inf)
        for one in self.written if len(self.written) <= _MOST_TRIED else ():
            rest = [other for other in guilty if other is not one]
            if rest and FitConstraints(rest, self.tolerance, self.names, *self.given_bounds).anchor is None:
                guilty = rest
        quoted = listing([f"`{one.text}`" for one in guilty])
        if zeros := FitConstraints(guilty, self.tolerance, self.names, *self.given_bounds)._zeros():
            raise InputError(
                f"A fit cannot keep to {quoted}, which it could meet only with "
                f"{' or '.join(f'{name} = 0' for name in zeros)}. Use fix={{{zeros[0]!r}: 0}}"
                + (", then fit each other case in the same way, and compare the fits." if len(zeros) > 1 else ".")
            )
        unbounded = FitConstraints(guilty, self.tolerance, self.names, -everywhere, everywhere)
        by_bounds = unbounded.anchor is not None or bool(unbounded._zeros())
        raise InputError(
            f"No parameters{' within the bounds' * by_bounds} were found that meet "
            f"{quoted}{' together' * (len(guilty) > 1)}. Loosen or "
            f"remove {'one' if len(guilty) > 1 else 'it'}{', or widen the bounds' * by_bounds}."
            + " If a curved one leaves no room, set constraint_tol."
            * self.curved
        )

    def _zeros(self) -> list[str]:
        """Return the parameters with each of which at 0 a point is found. Newton's method only nears b*c = 0."""
        (lower, upper), found = self.given_bounds, []
        for place in np.flatnonzero(self.involved & (lower <= 0) & (upper >= 0))[:_MOST_TRIED]:
            ends = (np.where(np.arange(len(end)) == place, 0.0, end) for end in (lower, upper))
            if FitConstraints(self.written, self.tolerance, self.names, *ends).anchor is not None:
                found.append(self.names[place])
        return found

    def tangents(self, point: Floats, units: Floats) -> Floats:
        """Return columns that span the changes which keep the equations, orthonormal in the given units."""
        normals = self.walls(point[None]).slopes * units
        normals /= np.maximum(np.hypot.reduce(normals, axis=2), 1e-300)[..., None]
        basis = along(normals, self._of_equations[None])[0]
        basis[np.linalg.norm(basis, axis=1) < 1e-12] = 0.0
        return np.asarray(basis[:, basis.any(axis=0)] * units[:, None])

    @cached_property
    def spent(self) -> int:
        """The number of independent equations, each of which takes a degree of freedom."""
        if not self._of_equations.any() or self.anchor is None:
            return int(sum(one.equation for one in self.written))
        return len(self.names) - self.tangents(self.anchor, _sizes(self.anchor[None])[0]).shape[1]

    def active(self, point: Floats, errors: Floats) -> tuple[str, ...]:
        """Return the inequalities on which a point lies, to within a trace of the parameters' errors."""
        walls = self.walls(point[None])
        near = walls.values[0] >= -1e-7 * (np.abs(walls.slopes[0]) @ np.nan_to_num(errors, posinf=0.0))
        owners = self.owners[(self.touched(walls)[0] | near) & ~self._of_equations]
        return tuple(self.written[place].text for place in owners)


def _tightened(
    inequalities: Sequence[Node], names: Sequence[str], lower: Floats, upper: Floats
) -> tuple[Floats, Floats]:
    """Return bounds that exclude no point which meets the inequalities. Those that would cross stay as they are."""
    lo, hi = lower.copy(), upper.copy()
    for node in inequalities:
        if len(used := list(names_in([node]))) != 1:
            continue
        slope, offset = jacobian([node], used)[0][0], substitute([node], {used[0]: 0})[0]
        if slope.op is Op.CONSTANT and offset.op is Op.CONSTANT and slope.value:
            place, exact, sign = names.index(used[0]), -offset.value / slope.value, 1 if slope.value > 0 else -1
            end = nearest_float(exact)
            end = (
                end if math.isinf(end) or sign * (Fraction(end) - exact) >= 0 else math.nextafter(end, sign * math.inf)
            )
            if math.isfinite(end):
                lo[place], hi[place] = (
                    (lo[place], min(hi[place], end)) if sign > 0 else (max(lo[place], end), hi[place])
                )
    return np.where(lo <= hi, lo, lower), np.where(lo <= hi, hi, upper)


def _terms(node: Node) -> list[Node]:
    waiting, terms = [node], []
    while waiting:
        part = waiting.pop()
        if part.op in (Op.ADD, Op.SUB, Op.NEG):
            waiting += part.args
        else:
            terms.append(part)
    return terms


def _factors(node: Node) -> int:
    """Count the factors that hold a parameter."""
    return sum(map(_factors, node.args)) if node.op in (Op.MUL, Op.NEG) else int(bool(names_in([node])))


def _sizes(points: Floats) -> Floats:
    """A parameter that is 0 is taken to be of the size of the others."""
    sizes = np.abs(points)
    largest = sizes.max(axis=1, keepdims=True)
    return np.where(sizes > 0, sizes, np.where(largest > 0, largest, 1.0))
