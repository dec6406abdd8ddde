"""Search a linear model in coordinates z with parameters = origin + basis·z, in which its design is about orthonormal.

The origin and the basis are doubles, taken as exact. The rows in z are enclosed from them, so the search proves the
user's problem and not a rounded one. The basis is triangular with no zero on its diagonal, so it has an inverse.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from intervals._support import Bools, Ends, Floats
from intervals.arithmetic import Interval, Regularity
from intervals.expression import Node, constant, jacobian, named, names_in
from intervals.search import BoxBatch, Boxes, Resolution, SearchOptions, Test
from robustfit.costs.bounds import Affine, CostBounds, TrimmedSquaresBounds
from robustfit.models.enclosures import GraphRows
from robustfit.verified.decided_rows import condensed
from robustfit.verified.fit_search import FitSearch, Question, form_of
from robustfit.verified.forms import CurvedRows, StraightRows

_MOST_EXACT_PRODUCTS = 200_000


class Coordinates(NamedTuple):
    """parameters = origin + basis·z, with an upper triangular basis."""

    origin: Floats
    basis: Floats

    def to_user(self, boxes: Ends) -> Ends:
        """Enclose the images of boxes of z."""
        return Ends(*(Interval(*boxes) @ self.basis.T + self.origin).ends)

    def as_graphs(self, names: Sequence[str]) -> list[Node]:
        """Return each parameter as an exact graph of z, whose entries have these names."""
        return [
            sum(
                (Fraction(factor) * named(name) for factor, name in zip(row, names, strict=True) if factor),
                constant(Fraction(offset)),
            )
            for row, offset in zip(self.basis.tolist(), self.origin.tolist(), strict=True)
        ]

    def from_user(self, box: Ends) -> Ends:
        """Enclose the z of all parameters in one box, by back substitution."""
        z = list(Interval(*box) - self.origin)
        for j in reversed(range(len(z))):
            for k in range(j + 1, len(z)):
                z[j] = z[j] - self.basis[j, k] * z[k]
            z[j] = z[j] / self.basis[j, j]
        return Ends(np.array([side.lo for side in z]), np.array([side.hi for side in z]))


def linear_coefficients(rows: CurvedRows) -> Interval | None:
    """If the rows are linear in the parameters, enclose them unweighted as (p + 1, n): the slopes, then the offset."""
    graphs = rows.rows
    if not isinstance(graphs, GraphRows):
        return None
    slopes = [node for row in jacobian(graphs.residuals, graphs.names) for node in row]
    zero = np.zeros((1, len(graphs.names)))
    if set(names_in(slopes)) & set(graphs.names):
        return None
    if (graphs.enclose(zero - np.inf, zero + np.inf, 0).regularity < Regularity.SMOOTH).any():
        return None
    lo, hi, _ = graphs.enclose(zero, zero, 1)
    return Interval(np.roll(lo[0], -1, axis=0), np.roll(hi[0], -1, axis=0)) if np.isfinite(hi - lo).all() else None


def whitening_frame(design: Floats, origin: Floats) -> Coordinates | None:
    """Return the frame in which the columns of a design (n, p) are orthonormal, if they are independent."""
    units = np.abs(design).max(axis=0)
    if not units.all():
        return None
    triangle = np.linalg.qr(design / units, mode="r") / np.sqrt(len(design))
    if np.abs(triangle.diagonal()).min() < 1e-14:
        return None
    return Coordinates(origin, np.triu(np.linalg.inv(triangle)) / units[:, None])


def rows_in(frame: Coordinates, coefficients: Interval, factors: Interval | None) -> StraightRows:
    """Enclose the weighted rows as functions of z, given the `linear_coefficients`."""
    p = len(frame.origin)
    change = np.block([[frame.basis.T, np.zeros((p, 1))], [frame.origin, 1.0]])
    table = change @ coefficients
    cancelled = (table.width.max(axis=1) > 1e-12 * np.median(table.mag, axis=1)).any()
    if cancelled and coefficients.size * p <= _MOST_EXACT_PRODUCTS:
        # A far-off column, such as a timestamp, cancels against the constant, and takes the rounded digits with it.
        exact = np.vectorize(Fraction, otypes=[object])
        table = Interval(exact(change) @ exact(coefficients.mid)) + change @ (coefficients - coefficients.mid)
    table = table if factors is None else table * factors
    return StraightRows(table[-1], table[:-1])


def room_to_check(question: Question, rows: StraightRows, level: float) -> float:
    """Return no less than the margin of a certificate, if the cost at the origin of z is about the level."""
    assert question.tolerances is not None
    origin = np.zeros((1, len(question.start)))
    return question.tolerances.at(rows.affine(origin, origin), level).attainable / 4


class WhitenedSearch(FitSearch):
    """The search in z, within the user's bounds if there are any.

    A box may reach beyond those bounds, which only lowers its bound. It is discarded once its image is proved to miss
    them, and a point may become the best only if its image is proved to lie within them. `from_user` is a guess.
    """

    stage = 1

    def __init__(
        self, question: Question, options: SearchOptions, frame: Coordinates, rows: StraightRows, box: Ends
    ) -> None:
        super().__init__(question, options, rows, box)
        self.frame = frame
        if self.feasibility is not None:
            self.feasibility = self.feasibility.substituted(frame.as_graphs(self.feasibility.names), box)
        self.setting |= {**frame._asdict(), **box._asdict()}
        # One huge outlier makes the box huge, but says nothing about how finely to resolve it.
        typical = np.median(rows.offset.mag) + 1e-6 * np.abs(self.from_user(0 * frame.origin)).max()
        self.resolution = Resolution(np.minimum(self.span, 100 * typical or np.inf), options.xtol)
        self.resolution.near_zero = 1e-13 * self.resolution.span

    def all_tests(self) -> dict[str, Test]:
        return (
            {"bounds": _bounds_test, **super().all_tests()} if np.isfinite(self.user_box).any() else super().all_tests()
        )

    def form_and_cost(self, batch: BoxBatch) -> tuple[Affine, CostBounds]:
        if not (isinstance(self.cost, TrimmedSquaresBounds) and isinstance(self.rows, StraightRows)):
            return super().form_and_cost(batch)
        if self.recording and self.feasibility is not None:
            # The hints are then multipliers, which must be those of the rows themselves.
            return super().form_and_cost(batch)
        if "condensed" not in batch.shared:
            batch.shared["condensed"] = condensed(self.rows, self.cost, batch.box)
        rows, cost = batch.shared["condensed"]
        return form_of(rows, batch), cost

    def to_user(self, boxes: Ends) -> Ends:
        images = self.frame.to_user(boxes)
        if self.recording:
            # The clusters must also hold the images as a checker encloses them.
            sizes = np.maximum(-boxes.lo, boxes.hi) @ np.abs(self.frame.basis.T) + np.abs(self.frame.origin)
            room = (len(self.lo) + 8) * 1e-15 * sizes + 1e-300
            images = Ends(images.lo - room, images.hi + room)
        return Ends(*(np.clip(end, *self.user_box) for end in images))

    def from_user(self, points: Floats) -> Floats:
        return np.ascontiguousarray(np.linalg.solve(self.frame.basis, (points - self.frame.origin).T).T, dtype=float)

    def as_graphs(self, names: Sequence[str]) -> list[Node]:
        return self.frame.as_graphs(names)

    def around(self, box: Ends) -> Ends:
        return Ends(*(end[None] for end in self.frame.from_user(Ends(box.lo[0], box.hi[0]))))

    def allowed(self, points: Floats) -> Bools:
        images = self.frame.to_user(Ends(points, points))
        return super().allowed(points) & np.all(
            (images.lo >= self.user_box.lo) & (images.hi <= self.user_box.hi), axis=1
        )

    def narrow(self, boxes: Boxes) -> Bools:
        if self.resolution.xtol is None:
            return super().narrow(boxes)
        images = self.to_user(Ends(boxes.lo, boxes.hi))
        return super().narrow(boxes._replace(lo=images.lo, hi=images.hi))


def _bounds_test(problem: WhitenedSearch, batch: BoxBatch) -> None:
    images = problem.frame.to_user(batch.box)
    batch.keep(np.all((images.hi >= problem.user_box.lo) & (images.lo <= problem.user_box.hi), axis=1))
