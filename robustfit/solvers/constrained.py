"""The linearised sum of squares among constraints: a step runs along the walls that it presses on, as along bounds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.problem.active_sets import along, reactions
from robustfit.problem.constraints import FitConstraints
from robustfit.solvers.quadratic import Quadratic, Solve, lengths

# A wall is touched if the step to it changes the residuals by less than this share of their length.
_TOUCHING = 1e-13


@dataclass
class WalledQuadratic(Quadratic):
    """A step d keeps to normals·d ≤ room. The m constraints are followed by the upper bounds, and then the lower."""

    normals: Floats
    room: Floats
    equations: Bools

    @classmethod
    def around(
        cls, plain: Quadratic, constraints: FitConstraints, points: Floats, columns: slice | list[int] = slice(None)
    ) -> WalledQuadratic:
        """`plain` is in some `columns` of the points. The others are held."""
        (k, p), walls = plain.params.shape, constraints.walls(points)
        # A parameter that is held has no part in a wall. In its own units, it could drown those that can move.
        held = (plain.below == 0) & (plain.above == 0)
        slopes = np.where(held[:, None], 0.0, walls.slopes[..., columns] / plain.lengths[:, None])
        sizes = lengths(slopes)
        felt = (sizes > 0) & np.isfinite(sizes) & np.isfinite(walls.values)
        room = -walls.values / sizes
        room[constraints.touched(walls) | (room <= _TOUCHING * np.sqrt(plain.rss)[:, None])] = 0.0
        sides = np.broadcast_to(np.eye(p), (k, p, p))
        local = cls(
            **vars(plain),
            normals=np.concatenate([np.where(felt[..., None], slopes / sizes[..., None], 0.0), sides, -sides], axis=1),
            room=np.hstack([np.where(felt, room, np.inf), plain.above, -plain.below]),
            equations=np.hstack([constraints.equations & felt, np.zeros((k, 2 * p), dtype=bool)]),
        )
        if constraints.curved:
            factors = np.where(felt, local._pressed()[0][:, : felt.shape[1]] / sizes, 0.0)
            local._bend(constraints.curvature(points, factors)[:, columns][..., columns])
        return local

    def _bend(self, curvature: Floats) -> None:
        """The sum rises faster along a curved wall than along its tangent, so a plain step would overshoot."""
        basis = along(self.normals, self._pressed()[1]) / self.lengths[..., None]
        bent = basis.transpose(0, 2, 1) @ curvature @ basis
        values, vectors = np.linalg.eigh(np.where(np.isfinite(bent), bent, 0.0))
        rows = np.sqrt(np.maximum(values, 0))[..., None] * (basis * self.lengths[..., None] @ vectors).transpose(
            0, 2, 1
        )
        both = np.block([[self.triangle, self.projection[..., None]], [rows, np.zeros((*values.shape, 1))]])
        reduced = np.asarray(np.linalg.qr(both, mode="r"))[:, :-1]
        self.triangle, self.projection = reduced[..., :-1], reduced[..., -1]

    def _pressed(self) -> tuple[Floats, Bools]:
        return reactions(self.normals, (self.normals @ self.descent[..., None])[..., 0], self.room <= 0, self.equations)

    def _projector(self, bearing: Bools, places: Ints | slice = slice(None)) -> Floats:
        """Parameters on a bound that bears do not move at all."""
        basis, p = along(self.normals[places], bearing), self.params.shape[1]
        basis = basis * ~(bearing[:, -p:] | bearing[:, -2 * p : -p])[..., None]
        return basis @ basis.transpose(0, 2, 1)

    def unblocked(self, directions: Floats) -> Floats:
        return np.einsum("kij,kj->ki", self._projector(self._pressed()[1]), directions)

    def _along(self, solve: Solve, bearing: Bools, target: Floats, places: Ints) -> Floats:
        projector = self._projector(bearing, places)
        both = np.concatenate([self.triangle[places] @ projector, target[..., None]], axis=2)
        reduced = np.asarray(np.linalg.qr(both, mode="r"))
        return np.einsum("kij,kj->ki", projector, solve(reduced[..., :-1], reduced[..., -1], places))

    def free_step(self, solve: Solve, places: Ints | None = None) -> Floats:
        places = np.arange(len(self.rss)) if places is None else places
        return self._along(solve, self._pressed()[1][places], self.projection[places], places)

    def bounded_step(self, solve: Solve, step: Floats | None = None) -> Floats:
        step = self.free_step(solve) if step is None else step
        bearing, total, places = self._pressed()[1], np.zeros_like(step), np.arange(len(step))
        for _ in range(step.shape[1] + 1):
            normals = self.normals[places]
            speeds, gone = ((normals @ move[..., None])[..., 0] for move in (step, total[places]))
            nearing = ~bearing[places] & (speeds > 1e-14 * lengths(step)[:, None])
            reach = np.where(nearing, np.maximum((self.room[places] - gone) / speeds, 0.0), np.inf)
            share = np.minimum(reach.min(axis=1, keepdims=True), 1.0)
            total[places] += share * step
            bearing[places] |= reach <= share
            if not len(places := places[share[:, 0] < 1]):
                break
            step = self._along(solve, bearing[places], (self.projection - self.effect(total))[places], places)
        p = total.shape[1]
        return np.where(bearing[:, -p:], self.below, np.where(bearing[:, -2 * p : -p], self.above, total))
