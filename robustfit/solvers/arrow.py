"""Linear algebra for a Jacobian whose groups of rows each have a few columns to themselves.

Those columns form a block diagonal, beside which stands a border: the columns of all the other parameters. Gram-Schmidt
within each group takes the blocks out of the border, and what is left of that is factorised as any thin matrix is. Time
and memory are then in proportion to the rows.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from intervals._support import Bools, Floats, Ints
from robustfit.models.base import Subset, take
from robustfit.models.grouped import GroupedModel
from robustfit.solvers.linear import factorise
from robustfit.solvers.quadratic import lengths

# A parameter's part in a combination of unit columns that has no effect counts from this size.
_INVOLVED = 1e-6
_POWER_STEPS = 60


@dataclass(frozen=True, eq=False)
class Arrow:
    """An (n, p) matrix. `local` and `border` hold its columns as rows, with shapes (l, n) and (s, n)."""

    group: Ints
    local: Floats
    border: Floats
    own: Ints
    """Shape (l, groups): the column of each group's entries, or p where they are no part of the matrix."""
    shared: Ints
    p: int

    @classmethod
    def of(cls, model: GroupedModel, slopes: Floats, subset: Subset = None) -> Arrow:
        """Arrange the (m, q) slopes that a model gives."""
        p, partition = len(model.names), model.partitions[0]
        own, group = np.minimum(partition.own.T, p), take(partition.group, subset)
        shared = np.flatnonzero(~np.isin(model.kinds, partition.kinds))
        places = np.full(p + 1, len(shared))
        places[shared] = np.arange(len(shared))
        border = np.zeros((len(shared) + 1, len(group)))
        for kind, index in enumerate(model.index):
            if kind not in partition.kinds:
                index = index if len(index) == 1 else take(index, subset)
                border[places[np.minimum(index, p)], np.arange(len(group))] = slopes[:, kind]
        return cls(group, slopes.T[list(partition.kinds)] * (own < p)[:, group], border[:-1], own, shared, p)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.group), self.p

    def __len__(self) -> int:
        return len(self.group)

    def __getitem__(self, rows: Ints | Bools) -> Arrow:
        return replace(self, group=self.group[rows], local=self.local[:, rows], border=self.border[:, rows])

    def __matmul__(self, vector: Floats) -> Floats:
        own = np.append(vector, 0.0)[self.own]
        return np.einsum("jn,jn->n", self.local, own[:, self.group]) + vector[self.shared] @ self.border

    def __abs__(self) -> Arrow:
        return replace(self, local=np.abs(self.local), border=np.abs(self.border))

    def transposed_times(self, values: Floats) -> Floats:
        return self.joined(self.sums(self.local * values), self.border @ values)

    def rows_times(self, factors: Floats) -> Arrow:
        return replace(self, local=self.local * factors, border=self.border * factors)

    def columns_times(self, factors: Floats) -> Arrow:
        own = np.append(factors, 0.0)[self.own]
        return replace(self, local=self.local * own[:, self.group], border=self.border * factors[self.shared, None])

    def over_diagonal(self, diagonal: Floats) -> Arrow:
        """Return the matrix with a diagonal one beneath it."""
        own, alone = np.append(diagonal, 0.0)[self.own], self.alone()
        local = alone.local * np.append(own.ravel(), np.zeros(len(self.shared)))
        border = alone.border * diagonal[self.shared, None]
        stacked = np.hstack([self.local, local]), np.hstack([self.border, border])
        return Arrow(np.append(self.group, alone.group), *stacked, self.own, self.shared, self.p)

    def alone(self) -> Arrow:
        """Return a row with a single 1 for each entry of `own`, and then for each of `shared`."""
        (kinds, groups), s = self.own.shape, len(self.shared)
        group = np.append(np.tile(np.arange(groups), kinds), np.zeros(s, dtype=np.int64))
        local = np.hstack([np.repeat(np.eye(kinds), groups, axis=1), np.zeros((kinds, s))])
        return replace(self, group=group, local=local, border=np.hstack([np.zeros((s, kinds * groups)), np.eye(s)]))

    def sums(self, values: Floats) -> Floats:
        """Sum each row of (k, n) values within each group."""
        count = self.own.shape[1]
        return np.reshape([np.bincount(self.group, row, count) for row in values], (len(values), count)).astype(float)

    def joined(self, own: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """Return one value for each column."""
        found = np.zeros(self.p + 1, dtype=own.dtype)
        found[self.own], found[self.shared] = own.reshape(self.own.shape), shared
        return found[:-1]

    @property
    def column_lengths(self) -> Floats:
        largest = np.abs(self.local).max(axis=1, initial=1e-300)[:, None]
        return self.joined(largest * np.sqrt(self.sums((self.local / largest) ** 2)), lengths(self.border))

    @property
    def row_squares(self) -> Floats:
        return np.einsum("jn,jn->n", self.local, self.local) + np.einsum("jn,jn->n", self.border, self.border)

    def dense(self) -> Floats:
        found = np.zeros((len(self), self.p + 1))
        np.put_along_axis(found, self.own[:, self.group].T, self.local.T, axis=1)
        found[:, self.shared] = self.border.T
        return found[:, :-1]


class ArrowFactors:
    """A matrix with the change of parameters that makes its columns orthonormal, as in `Factorisation`.

    A column that the earlier ones explain to within the `cutoff` is left out.
    """

    def __init__(self, design: Arrow, cutoff: float) -> None:
        self.design, self.cutoff, self.sizes = design, cutoff, design.column_lengths
        self.units = 1 / np.where(self.sizes > 1e-300, self.sizes, 1.0)
        unit, (kinds, groups) = design.columns_times(self.units), design.own.shape
        columns = np.vstack([unit.local, unit.border])
        triangle = np.zeros((kinds, len(columns), groups))
        for j in range(kinds):
            size = np.sqrt(unit.sums(columns[j : j + 1] ** 2)[0])
            triangle[j, j] = np.where(size > cutoff, size, 0.0)
            columns[j] *= np.divide(1, size, out=np.zeros(groups), where=size > cutoff)[unit.group]
            triangle[j, j + 1 :] = unit.sums(columns[j + 1 :] * columns[j])
            columns[j + 1 :] -= triangle[j, j + 1 :][:, unit.group] * columns[j]
        rest = columns[kinds:]
        square = np.linalg.qr(np.vstack([rest.T, np.zeros((len(rest),) * 2)]), mode="r") if len(rest) else np.eye(0)
        _, values, directions = np.linalg.svd(square)
        whitener = directions[values > cutoff] / values[values > cutoff, None]
        self._keep(triangle, whitener, directions[values <= cutoff], columns)

    def _keep(self, triangle: Floats, whitener: Floats, null: Floats, columns: Floats) -> None:
        self._triangle, self._whitener, self._null = triangle, whitener, null
        (kinds, groups), group = self.design.own.shape, self.design.group
        self._kept = np.einsum("jjg->jg", triangle[:, :kinds]) > 0
        count = int(self._kept.sum())
        self.rank = count + len(self._whitener)
        own = np.where(self._kept, np.cumsum(self._kept).reshape(kinds, groups) - 1, self.rank)
        shared = np.arange(count, self.rank)
        self.basis = Arrow(group, columns[:kinds], whitener @ columns[kinds:], own, shared, self.rank)

    @property
    def parts(self) -> dict[str, np.ndarray]:
        """All that the errors of new rows need. None of it grows with the rows."""
        own = {"own": self.design.own, "shared": self.design.shared, "units": self.units}
        return own | {"triangle": self._triangle, "whitener": self._whitener, "null": self._null}

    @classmethod
    def without_rows(cls, own: Ints, shared: Ints, units: Floats, *matrices: Floats) -> ArrowFactors:
        """Return the factors that have these `parts`."""
        found, columns = cls.__new__(cls), np.empty((len(own) + len(shared), 0))
        found.design = Arrow(np.empty(0, np.int64), columns[: len(own)], columns[len(own) :], own, shared, len(units))
        found.units, (triangle, whitener, null) = units, matrices
        found._keep(triangle, whitener, null, columns)
        return found

    @property
    def leverage(self) -> Floats:
        return self.basis.row_squares

    def params(self, coordinates: Floats) -> Floats:
        """Return parameters whose predictions are `basis @ coordinates`."""
        own = np.append(coordinates, 0.0)[self.basis.own]
        return self.design.joined(*self._solved(own, coordinates[self.basis.shared] @ self._whitener)) * self.units

    def solve(self, target: Floats) -> Floats:
        return self.params(self.basis.transposed_times(target))

    def _solved(self, own: Floats, shared: Floats) -> tuple[Floats, Floats]:
        """Substitute backwards in each group's triangle."""
        kinds, triangle = len(own), self._triangle
        own = own - np.einsum("jsg,s->jg", triangle[:, kinds:], shared)
        for j in reversed(range(kinds)):
            own[j] -= np.einsum("ig,ig->g", triangle[j, j + 1 : kinds], own[j + 1 :])
            own[j] = np.divide(own[j], triangle[j, j], out=np.zeros(own.shape[1]), where=self._kept[j])
        return own, shared

    def _reduced(self, rows: Arrow) -> tuple[Floats, Floats]:
        """Return the rows' local coordinates, and all their entries less what those explain."""
        unit = rows.columns_times(self.units)
        rest, local = np.vstack([unit.local, unit.border]), np.zeros_like(unit.local)
        for j, own in enumerate(self._triangle):
            np.divide(rest[j], own[j, rows.group], out=local[j], where=self._kept[j, rows.group])
            rest[j:] -= own[j:, rows.group] * local[j]
        return local, rest

    def whiten(self, rows: Arrow) -> Arrow:
        """Return other rows in the coordinates of the `basis`."""
        local, rest = self._reduced(rows)
        return replace(self.basis, group=rows.group, local=local, border=self._whitener @ rest[len(local) :])

    def undecided(self, rows: Arrow) -> Bools:
        """Mark the rows that move in some direction which the design does not."""
        local, rest = self._reduced(rows)
        left = np.vstack([rest[: len(local)], self._null @ rest[len(local) :]])
        return np.asarray(lengths(left.T) > _INVOLVED * np.sqrt(rows.columns_times(self.units).row_squares))

    @cached_property
    def transform(self) -> Arrow:
        """Shape (p, rank): maps orthonormal coordinates to the parameters, each times the length of its column."""
        return self.whiten(self._identity)

    @cached_property
    def inseparable(self) -> Bools:
        return self.undecided(self._identity)

    @cached_property
    def _identity(self) -> Arrow:
        design = self.design
        count = design.own.size
        order = design.joined(np.arange(count), count + np.arange(len(design.shared)))
        return design.alone()[order].columns_times(1 / self.units)

    @property
    def unit_errors(self) -> Floats:
        """The parameters' standard errors under a noise of 1."""
        return np.sqrt(self.transform.row_squares) * self.units

    @cached_property
    def condition(self) -> float:
        """As that of a `Factorisation`, to a few per cent."""
        if self.rank < self.design.p:
            return np.inf
        return _norm(self.design) * _norm(self.transform.rows_times(self.units))


def orthonormal(matrix: Floats | Arrow, cutoff: float = 1e-9) -> Floats | Arrow:
    """Return orthonormal columns that span those of either kind of matrix."""
    return ArrowFactors(matrix, cutoff).basis if isinstance(matrix, Arrow) else factorise(matrix, cutoff).basis


def projected(basis: Floats | Arrow, values: Floats) -> Floats:
    """Return the part of the values that lies along orthonormal columns."""
    return basis @ (basis.transposed_times(values) if isinstance(basis, Arrow) else basis.T @ values)


def row_squares(matrix: Floats | Arrow) -> Floats:
    return matrix.row_squares if isinstance(matrix, Arrow) else np.einsum("ij,ij->i", matrix, matrix)


def fitted_on(matrix: Floats | Arrow, values: Floats, rows: Bools) -> Floats:
    """Return, for all rows, the least-squares fit to the values in some."""
    if isinstance(matrix, Arrow):
        return matrix @ ArrowFactors(matrix[rows], 1e-12).solve(values[rows])
    return np.asarray(matrix @ np.linalg.lstsq(matrix[rows], values[rows])[0])


def _norm(matrix: Arrow) -> float:
    """Return the largest singular value, by the power method from the longest column."""
    sizes = matrix.column_lengths
    scaled = matrix.rows_times(np.full(len(matrix), 1 / sizes.max()))
    vector, size = (sizes / sizes.max()) ** 16, 1.0
    for _ in range(_POWER_STEPS):
        vector = scaled.transposed_times(scaled @ (vector / np.linalg.norm(vector)))
        size = float(np.linalg.norm(vector))
    return float(np.sqrt(size) * sizes.max())
