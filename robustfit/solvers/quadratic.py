"""The linearised sum of squares |z - R d|² of each member of a batch, and the steps d that lower it.

A Jacobian with columns of unit length is reduced to its triangle R, so steps are measured in units of their effect on
the predictions, and the normal equations are never formed. Callers silence floating-point warnings.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from intervals._support import Bools, Floats, Ints

# For more members than this, a few numpy passes over them all are quicker than one LAPACK call for each.
_MANY = 48
# The determinant of unit columns bounds their smallest singular value from below, within a factor of √e.
_SAFE_DETERMINANT = 1e-3

Solve = Callable[[Floats, Floats, Ints], Floats]
"""Given triangles, projections and their places in a `Quadratic`, return a step for each."""


def lengths(vectors: Floats) -> Floats:
    """Return Euclidean lengths along the last axis, even where the squares would overflow or vanish."""
    result = np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
    if result.size and not 1e-140 < result.min() <= result.max() < 1e140:
        extreme = ~((result > 1e-140) & (result < 1e140))
        largest = np.abs(vectors[extreme]).max(axis=-1, keepdims=True, initial=0.0)
        result[extreme] = largest[:, 0] * np.linalg.norm(vectors[extreme] / np.where(largest > 0, largest, 1), axis=-1)
    return result


@dataclass
class Quadratic:
    """The sum of squares around `params`. A step d moves them by d / `lengths`."""

    params: Floats
    rss: Floats
    triangle: Floats
    projection: Floats
    lengths: Floats
    """Of the Jacobian's columns; 1 for a column of zeros."""
    below: Floats
    above: Floats
    """The steps that reach the lower and the upper bounds."""

    @classmethod
    def of(cls, params: Floats, residuals: Floats, jacobian: Floats, bounds: tuple[Floats, Floats]) -> Quadratic:
        p = params.shape[1]
        columns = np.empty((p + 1, *residuals.shape))
        columns[:p], columns[p] = np.moveaxis(jacobian, -1, 0), residuals
        rss = np.einsum("km,km->k", residuals, residuals)
        sizes = lengths(columns[:p])
        if not (np.isfinite(rss).all() and np.isfinite(sizes).all()):
            rss[np.isnan(rss)] = np.inf
            columns[~np.isfinite(columns)] = 0.0
            columns[p, np.isinf(rss)] = 0.0
            sizes = lengths(columns[:p])
        sizes[~(sizes > 1e-300)] = 1.0
        columns[:p] /= sizes[..., None]
        reduced, sizes = _triangles(columns), sizes.T
        below, above = ((bound - params) * sizes for bound in bounds)
        return cls(params, rss, reduced[..., :p], reduced[..., p], sizes, below, above)

    def __getitem__(self, which: Ints | Bools) -> Quadratic:
        return type(self)(*(getattr(self, part.name)[which] for part in fields(self)))

    def update(self, other: Quadratic, which: Bools) -> Quadratic:
        """Return this batch with the chosen members replaced by those of another."""
        if which.all():
            return other
        for part in fields(self):
            getattr(self, part.name)[which] = getattr(other, part.name)[which]
        return self

    @property
    def descent(self) -> Floats:
        """Half the negative gradient."""
        return np.einsum("kij,ki->kj", self.triangle, self.projection)

    @property
    def free(self) -> Bools:
        """False for parameters that lie on a bound and are pushed against it."""
        descent = self.descent
        return ~(((self.below >= 0) & (descent <= 0)) | ((self.above <= 0) & (descent >= 0)))

    @property
    def inert(self) -> Bools:
        """True for parameters that have no effect here."""
        return np.abs(self.triangle).max(axis=1) <= 1e-200

    def effect(self, step: Floats) -> Floats:
        return np.einsum("kij,kj->ki", self.triangle, step)

    def gain(self, step: Floats) -> Floats:
        """Return the decrease in the sum of squares that a step promises."""
        effect = self.effect(step)
        return np.einsum("ki,ki->k", effect, 2 * self.projection - effect)

    def unblocked(self, directions: Floats) -> Floats:
        """Return the part of each direction that the bounds leave free."""
        return directions * self.free

    def free_step(self, solve: Solve, places: Ints | None = None) -> Floats:
        """Return the step in the free parameters, which may cross bounds, for all members or those at some places."""
        free = self.free
        if places is None:
            return solve(self.triangle * free[:, None], self.projection, np.arange(len(free))) * free
        return solve(self.triangle[places] * free[places, None], self.projection[places], places) * free[places]

    def bounded_step(self, solve: Solve, step: Floats | None = None) -> Floats:
        """Follow the free step until a parameter meets a bound, hold that one there, and solve for the rest anew."""
        step = self.free_step(solve) if step is None else step
        if not ((step < self.below) | (step > self.above)).any():
            return step
        free, total, places = self.free, np.zeros_like(step), np.arange(len(step))
        for _ in range(step.shape[1]):
            limit = np.where(step > 0, self.above[places], self.below[places])
            reach = np.where(step != 0, np.maximum((limit - total[places]) / step, 0.0), np.inf)
            share = np.minimum(reach.min(axis=1, keepdims=True), 1.0)
            total[places] = np.where(reach <= share, limit, total[places] + share * step)
            free[places] &= reach > share
            if not len(places := places[share[:, 0] < 1]):
                break
            remaining = (self.projection - self.effect(total))[places]
            step = solve(self.triangle[places] * free[places, None], remaining, places) * free[places]
        return total

    def moved(self, step: Floats, bounds: tuple[Floats, Floats]) -> Floats:
        """Return the parameters after a step; those that reach a bound land on it exactly."""
        inside = np.clip(self.params + step / self.lengths, *bounds)
        return np.where(step <= self.below, bounds[0], np.where(step >= self.above, bounds[1], inside))


def _triangles(columns: Floats) -> Floats:
    """Return the first p rows of R in the QR factorisation of each member's p + 1 columns, which are overwritten."""
    p, members = len(columns) - 1, columns.shape[1]
    reduced = np.zeros((members, p, p + 1))
    if members <= _MANY:
        upper = np.asarray(np.linalg.qr(columns.transpose(1, 2, 0), mode="r"))[:, :p]
        reduced[:, : upper.shape[1]] = upper
        return reduced
    for j in range(p):  # modified Gram-Schmidt, which is as stable as Householder's method for least squares
        products = np.einsum("km,jkm->jk", columns[j], columns[j:])
        square = np.where(products[0] > 0, products[0], 1.0)
        reduced[:, j, j:] = (products / np.sqrt(square)).T
        if j < p - 1:
            columns[j + 1 :] -= (products[1:] / square)[..., None] * columns[j]
    return reduced


def gauss_step(triangle: Floats, projection: Floats, cutoff: float) -> Floats:
    """Return the shortest step to the minimum, in the directions whose singular values exceed the cutoff."""
    diagonal = np.einsum("kjj->kj", triangle)
    hard = ~(np.abs(diagonal.prod(axis=1)) > _SAFE_DETERMINANT)
    if hard.all():
        return Spectrum(triangle, projection, cutoff).step(np.zeros(len(hard)))
    step = np.zeros_like(projection)
    for j in reversed(range(step.shape[1])):
        step[:, j] = (projection[:, j] - np.einsum("ki,ki->k", triangle[:, j], step)) / diagonal[:, j]
    if hard.any():
        step[hard] = gauss_step(triangle[hard], projection[hard], cutoff)
    return step


class Spectrum:
    """Singular value decompositions, which give the step for any damping at little cost."""

    def __init__(self, triangle: Floats, projection: Floats, cutoff: float) -> None:
        left, values, self._right = np.linalg.svd(triangle)
        kept = values > np.maximum(cutoff * values[:, :1], 1e-100)
        self._squares = np.where(kept, values**2, 1.0)
        self._slopes = np.where(kept, values * np.einsum("kij,ki->kj", left, projection), 0.0)

    def step(self, damping: Floats) -> Floats:
        """Return the minimiser of |z - R d|² + damping |d|²."""
        return np.einsum("kij,ki->kj", self._right, self._slopes / (self._squares + damping[:, None]))

    def step_within(self, radius: Floats) -> Floats:
        """Return the minimiser among steps no longer than the radius, to a tenth of it (Moré's iteration)."""
        damping = np.maximum(np.abs(self._slopes) / radius[:, None] - self._squares, 0.0).max(axis=1)
        for _ in range(12):
            shifted = self._squares + damping[:, None]
            parts = np.square(self._slopes / shifted / radius[:, None])
            square = parts.sum(axis=1)
            if not (long := square > 1.21).any():
                break
            damping = np.where(long, damping + (np.sqrt(square) - 1) * square / (parts / shifted).sum(axis=1), damping)
        return self.step(damping)
