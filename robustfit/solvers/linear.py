"""Linear least squares that keeps its digits.

The columns are scaled, and a QR factorisation followed by an SVD gives a `transform` T for which X T is orthonormal.
When X is ill-conditioned, X T is formed in extended precision and factorised again. That measures the small singular
values far below rounding level, so columns count as dependent only when they are so to within the rounding of their own
entries. Solutions are refined against residuals in extended precision.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from intervals._support import Bools, Floats
from robustfit.solvers.extended import power_of_two, product, two_sum

EPSILON = float(np.finfo(float).eps)

#: Rows in a block that stays in the cache.
BLOCK = 2048
#: Beyond this condition number of the scaled design, a plain product X T loses digits that matter.
_PLAIN_CONDITION = 1e3
#: A combination of unit columns counts as zero when it is this many times their precision, or less.
_DEPENDENT = 8
_REFINEMENTS = 6


@dataclass(frozen=True, eq=False)
class Factorisation:
    """A design X with the change of parameters that makes its columns orthonormal."""

    design: Floats
    units: Floats
    """For each column, a power of two near its largest entry."""
    rough: Floats
    """Shape (p, rank): makes the columns of X / units nearly orthonormal."""
    correction: Floats
    """Shape (rank, rank): finishes that job. Multiplied into `rough`, its effect would be rounded away."""
    null: Floats
    """Shape (p, p - rank): the changes of the parameters that change no prediction."""
    scaled_condition: float
    """The condition number of the independent part of X, with its columns scaled to unit length."""

    @property
    def rank(self) -> int:
        return self.rough.shape[1]

    @property
    def inseparable(self) -> Bools:
        """For each parameter, whether the data leave it undetermined."""
        return np.any(self.null != 0, axis=1)

    @cached_property
    def transform(self) -> Floats:
        """Shape (p, rank): T, which maps orthonormal coordinates to the parameters of least norm."""
        with np.errstate(over="ignore"):
            return self.rough @ self.correction / self.units[:, None]

    @cached_property
    def basis(self) -> Floats:
        """Shape (n, rank): X T, whose columns are orthonormal."""
        return self.whiten(self.design)

    @cached_property
    def condition(self) -> float:
        """The ratio of the largest to the smallest singular value of X as given; infinite if columns are dependent."""
        if self.null.shape[1] or self.rank == 0 or not np.isfinite(self.transform).all():
            return np.inf
        undone = (np.linalg.inv if self.rank == len(self.rough) else np.linalg.pinv)(self.rough)
        inverse = np.linalg.solve(self.correction, undone) * self.units
        with np.errstate(over="ignore"):
            return float(np.linalg.norm(inverse, 2) * np.linalg.norm(self.transform, 2))

    @property
    def leverage(self) -> Floats:
        """The diagonal of the hat matrix."""
        return np.einsum("ij,ij->i", self.basis, self.basis)

    @property
    def covariance(self) -> Floats:
        """The pseudo-inverse of XᵀX."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.transform @ self.transform.T

    def params(self, coordinates: Floats) -> Floats:
        """Return the parameters whose predictions are `basis @ coordinates`."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.rough @ (self.correction @ coordinates) / self.units

    def coordinates(self, params: Floats) -> Floats:
        """The inverse of `params`."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.basis.T @ (self.design @ params)

    def whiten(self, rows: Floats) -> Floats:
        """Return `rows @ transform`, without the cancellation that an ill-conditioned design would bring."""
        if self.scaled_condition <= _PLAIN_CONDITION:
            return (self.transform.T @ rows.T).T
        return (self.correction.T @ _accurate_product(rows / self.units, self.rough).T).T

    def residuals(self, rows: Floats, target: Floats, params: Floats) -> Floats:
        """Return `target - rows @ params`, likewise."""
        with np.errstate(over="ignore", invalid="ignore"):
            if self.scaled_condition <= _PLAIN_CONDITION:
                return target - rows @ params
            return target - _accurate_product(rows / self.units, (params * self.units)[:, None])[:, 0]

    def solve(self, target: Floats) -> tuple[Floats, Floats]:
        """Return the least-squares parameters of least norm, and their residuals."""
        size = power_of_two(np.abs(target).max(initial=0))
        scaled, wanted = self.design / self.units, target[:, None] / size
        head = self.rough @ (self.correction @ (self.basis.T @ wanted))
        tail = np.zeros_like(head)
        for _ in range(_REFINEMENTS):
            residuals, slope = _residuals_and_slope(scaled, wanted, head, tail)
            pull = product(self.rough.T, slope[0])[0] + self.rough.T @ slope[1]
            move = self.correction.T @ pull
            step = self.rough @ (self.correction @ move)
            head, tail = two_sum(head, tail + step)
            if np.all(np.abs(step) * self.scaled_condition * EPSILON <= EPSILON * np.abs(head) / 16 + EPSILON**2):
                break
        # What is left of a parameter that should be zero is far below anything that the data can express.
        head[np.abs(head) < EPSILON**2 * self.scaled_condition * 64] = 0
        with np.errstate(over="ignore"):
            return head[:, 0] * (size / self.units), (residuals - self.basis @ move)[:, 0] * size


def factorise(design: Floats, precision: float = EPSILON) -> Factorisation:
    """Factorise a finite design whose entries have the given relative precision."""
    p = design.shape[1]
    units = power_of_two(np.maximum(design.max(axis=0, initial=0), -design.min(axis=0, initial=0)))
    triangle = _preconditioned_triangle(design, units)
    if triangle is None:
        triangle = _triangle(design, units)
    lengths = np.linalg.norm(triangle, axis=0)
    lengths[lengths == 0] = 1
    _, values, directions = np.linalg.svd(triangle / lengths)
    directions = directions.T / lengths[:, None]
    if p == 0 or values[-1] * min(_PLAIN_CONDITION, 1 / (_DEPENDENT * precision)) > values[0]:
        condition = values[0] / values[-1] if p else 1.0
        return Factorisation(design, units, directions / values, np.eye(p), np.empty((p, 0)), condition)

    scaled = design / units
    values, directions = _remeasured(scaled, np.maximum(values, EPSILON), directions)
    rank = int(np.sum(values > _DEPENDENT * precision))
    condition = values[0] / values[rank - 1] if rank else 1.0
    null = directions[:, rank:]
    involvement = np.linalg.norm(null * lengths[:, None], axis=1)
    null[involvement < min(_DEPENDENT * precision * condition * 8, 1e-3)] = 0
    rough = _least_norm(directions[:, :rank] / values[:rank], null, units)
    correction = np.asarray(np.linalg.inv(_triangle(_accurate_product(scaled, rough), np.ones(rank))))
    return Factorisation(design, units, rough, correction, null / units[:, None], condition)


def factorise_along(design: Floats, tangents: Floats, precision: float = EPSILON) -> Factorisation:
    """Factorise a design whose parameters can change only by combinations of the columns of `tangents`."""
    units = power_of_two(np.abs(design).max(axis=0, initial=0))
    effects = design @ tangents
    effects[
        :, np.abs(effects).max(axis=0) <= _DEPENDENT * precision * (np.abs(design) @ np.abs(tangents)).max(axis=0)
    ] = 0
    own = factorise(effects, precision)
    rough, null = units[:, None] * (tangents @ (own.rough / own.units[:, None])), tangents @ own.null
    null[np.abs(null) <= 1e-9 * (np.abs(tangents) @ np.abs(own.null))] = 0
    return Factorisation(design, units, rough, own.correction, null, own.scaled_condition)


def weighted_gram(columns: Floats, weights: Floats) -> Floats:
    """Return ZᵀWZ from the transpose of a well-conditioned Z, in blocks that stay in the cache."""
    gram = np.zeros((len(columns), len(columns)))
    for first in range(0, columns.shape[1], BLOCK):
        block = columns[:, first : first + BLOCK]
        gram += (block * weights[first : first + BLOCK]) @ block.T
    return gram


class RunningGram:
    """ZᵀWZ for weights that change little from one call to the next, to within a hundredth in every direction.

    It is exact for weights of 0 and 1.
    """

    def __init__(self, columns: Floats) -> None:
        self._columns = columns
        self._weights, self._gram = np.zeros(columns.shape[1]), np.zeros((len(columns), len(columns)))

    def __call__(self, weights: Floats) -> Floats:
        changes = weights - self._weights
        rows = np.flatnonzero(np.abs(changes) > weights / 100)
        if 4 * len(rows) < len(weights):
            update = weighted_gram(self._columns.take(rows, axis=1), changes[rows])
            # Taking out a row that outweighs the others would leave only its rounding errors.
            if np.abs(update).max() < np.abs(self._gram + update).max():
                self._weights[rows], self._gram = weights[rows], self._gram + update
                return self._gram
        self._weights, self._gram = weights.copy(), weighted_gram(self._columns, weights)
        return self._gram


def solve_each(matrices: Floats, sides: Floats) -> Floats:
    """Solve a stack of systems; a singular one gives NaN."""
    try:
        return np.asarray(np.linalg.solve(matrices, sides))
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(matrices).sign ** 2 == 1
        solutions = np.full_like(sides, np.nan)
        solutions[regular] = np.linalg.solve(matrices[regular], sides[regular])
        return solutions


def _triangle(design: Floats, units: Floats) -> Floats:
    """Return the square R of a QR factorisation of `design / units`, taking the rows in blocks."""
    p = design.shape[1]
    size = max(BLOCK // 4, 8 * p)
    parts = [np.linalg.qr(design[first : first + size] / units, mode="r") for first in range(0, len(design), size)]
    return np.asarray(np.linalg.qr(np.vstack([*parts, np.zeros((p, p))]), mode="r"))


def _preconditioned_triangle(design: Floats, units: Floats) -> Floats | None:
    """Return that R faster for a tall design, if a sample of its rows makes the whole nearly orthonormal."""
    n, p = design.shape
    stride = n // max(BLOCK // 4, 16 * p)
    if stride < 8 or p == 0:
        return None
    first = _triangle(design[::stride], units)
    if not np.linalg.cond(first) < _PLAIN_CONDITION:
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        whitener, gram = (np.linalg.inv(first) / units[:, None]).T, np.zeros((p, p))
        for start in range(0, n, BLOCK):
            block = whitener @ design[start : start + BLOCK].T
            # With a copy, BLAS takes its general product, which is quicker than the symmetric one on few columns.
            gram += block.copy() @ block.T
    if not (np.isfinite(gram).all() and np.linalg.cond(gram) < 100):
        return None
    return np.linalg.cholesky(gram).T @ first


def _remeasured(scaled: Floats, values: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Correct singular values and vectors that rounding has blurred."""
    triangle = _triangle(_accurate_product(scaled, directions / values), np.ones(len(values)))
    _, values, rotation = np.linalg.svd(triangle * values)
    return values, directions @ rotation.T


def _least_norm(transform: Floats, null: Floats, units: Floats) -> Floats:
    """Add null vectors to each column so that the parameters, in the user's own units, are as short as possible."""
    involved = np.any(null != 0, axis=1)
    if not involved.any():
        return transform
    weights = (units[involved].min() / units[involved])[:, None]
    return transform - null @ np.linalg.lstsq(null[involved] * weights, transform[involved] * weights, rcond=1e-8)[0]


def _accurate_product(tall: Floats, small: Floats) -> Floats:
    blocks = [product(tall[first : first + BLOCK], small)[0] for first in range(0, len(tall), BLOCK)]
    return np.vstack([*blocks, np.empty((0, small.shape[1]))])


def _residuals_and_slope(
    design: Floats, target: Floats, head: Floats, tail: Floats
) -> tuple[Floats, tuple[Floats, Floats]]:
    """Return r = target - design @ (head + tail), and designᵀ r in extended precision."""
    residuals = np.empty_like(target)
    slope, slope_tail = np.zeros_like(head), np.zeros_like(head)
    for first in range(0, len(design), BLOCK):
        rows = slice(first, first + BLOCK)
        block = design[rows]
        fitted, fitted_tail = product(block, head)
        difference, error = two_sum(target[rows], -fitted)
        residuals[rows], residual_tail = two_sum(difference, error - fitted_tail - block @ tail)
        part, part_tail = product(block.T, residuals[rows])
        slope, error = two_sum(slope, part)
        slope_tail += error + part_tail + block.T @ residual_tail
    return residuals, (slope, slope_tail)
