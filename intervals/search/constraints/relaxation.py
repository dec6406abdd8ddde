"""The linear relaxation of functions that must lie in targets, over batches of boxes.

Its rows are the bounds of the lifted columns, the functions as linear forms, and the envelopes of products and curves.
Each point of a box at which the functions are defined and meet their targets gives columns that meet every row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intervals._support import Ends, Floats
from intervals.expression.contraction import Contractor
from intervals.expression.graph import ONE, Node, names_in
from intervals.expression.tape import Tape
from intervals.search.constraints.envelopes import (
    CURVE_ROWS,
    PRODUCT_ROWS,
    curve_envelope,
    curve_samples,
    product_envelope,
)
from intervals.search.constraints.lifting import Lifted, LinearForm
from intervals.search.constraints.safe_bounds import SparseRows
from intervals.search.constraints.tightening import tighten


class RelaxedBoxes(NamedTuple):
    """Boxes that keep the points which meet the targets, NaN if there are none, and a lower bound of the cost at those.

    `points` are where the relaxation is least, and `blame` says how much of its error each variable causes. They steer.
    """

    box: Ends
    lower: Floats
    points: Floats
    blame: Floats


class LinearRelaxation:
    """Outputs relaxed to linear rows, on parts of a box. If it `minimises`, the first output is a cost."""

    def __init__(self, outputs: Sequence[Node], names: Sequence[str], box: Ends, minimises: bool) -> None:
        lifted = Lifted(outputs, names, box)
        self.columns, self._variables = len(lifted.columns), len(names)
        self._cost = self.columns if minimises else -1
        products, curves = lifted.products, lifted.curves
        operands = [node for each in products for node in (each.left, each.right)] + [each.operand for each in curves]
        places = {node: k for k, node in enumerate(dict.fromkeys([*lifted.columns, *operands, *lifted.outputs]))}
        self._contractor = Contractor(lifted.outputs, names, watched=list(places)[len(names) :])
        self._left, self._right = [places[each.left] for each in products], [places[each.right] for each in products]
        self._operands = np.array([places[each.operand] for each in curves], dtype=np.int64)
        self._curve_columns = [each.column for each in curves]
        self._shapes: dict[Node, list[int]] = {}
        for k, curve in enumerate(curves):
            self._shapes.setdefault(curve.shape, []).append(k)
        self._operand_tape = Tape([each.operand for each in curves], names, graded=0)
        self._rows = _pattern(lifted)
        counts = [self.columns + len(outputs)] + [PRODUCT_ROWS] * len(products) + [CURVE_ROWS] * len(curves)
        self._first_rows = np.cumsum(counts)[:-1]
        uses = [set(names_in([lifted.columns[column]])) for column, _, _ in (*products, *curves)]
        self._involves = np.array([[name in used for name in names] for used in uses], float).reshape(-1, len(names))

    def __call__(self, box: Ends, targets: Ends, hints: Floats, enough: float = np.inf) -> RelaxedBoxes:
        """Relax each box, with tangents at its hint, if not NaN. It is narrowed less once the cost is `enough`."""
        count, n = box.lo.shape
        found = RelaxedBoxes(Ends(*np.full((2, count, n), np.nan)), np.full(count, np.inf), *np.zeros((2, count, n)))
        lo, hi = self._contractor(*box, *targets)
        if len(alive := np.flatnonzero((lo <= hi).all(axis=1))):
            weights, ranges = self._linearised(Ends(lo[alive], hi[alive]), targets, hints[alive])
            lower, points, multipliers = tighten(self._rows, weights, ranges, self.columns, self._cost, n, enough)
            ranges.lo[lower == np.inf] = np.nan
            found.box.lo[alive], found.box.hi[alive] = ranges.lo[:, :n], ranges.hi[:, :n]
            found.lower[alive], found.points[alive] = lower, points[:, :n]
            if self._cost >= 0 and len(self._first_rows):
                # The last row of a product or a curve is as wide as its envelope is loose.
                gaps = (ranges.hi - ranges.lo)[:, np.append(self._first_rows[1:], 0) - 1]
                weight = np.add.reduceat(np.abs(multipliers), self._first_rows, axis=1)
                found.blame[alive] = np.fmin(np.where(weight > 0, weight * gaps, 0.0), 1e300) @ self._involves
        return found

    def _linearised(self, nodes: Ends, targets: Ends, hints: Floats) -> tuple[Floats, Ends]:
        """Return the weights and the ranges of the rows, given the ranges of the nodes."""
        count, envelopes = len(nodes.lo), []
        bounds = Ends(*(end[:, : self.columns].copy() for end in nodes))
        if self._left:
            envelopes.append(product_envelope(*(_taken(nodes, side) for side in (self._left, self._right))))
        if self._shapes:
            samples = Ends(*np.empty((2, count, len(self._operands), 5, 4)))
            touch = self._operand_tape.enclose(hints, hints).lo[:, :, 0]
            for shape, which in self._shapes.items():
                samples.lo[:, which], samples.hi[:, which] = curve_samples(
                    shape, _taken(nodes, self._operands[which]), touch[:, which]
                )
            envelopes.append(curve_envelope(samples))
            # Ranges that do not meet hold no point between them, so keeping either is as true as any other range.
            lo, hi = _taken(bounds, self._curve_columns)
            lo = bounds.lo[:, self._curve_columns] = np.fmin(np.fmax(lo, samples.lo[..., 4, 1]), hi)
            bounds.hi[:, self._curve_columns] = np.fmax(np.fmin(hi, samples.hi[..., 4, 1]), lo)
        slopes = [-slope.reshape(count, -1) for envelope in envelopes for slope in envelope.slopes]
        ranges = (
            [bounds[end], np.broadcast_to(targets[end], (count, len(targets.lo)))]
            + [envelope.ranges[end].reshape(count, -1) for envelope in envelopes]
            for end in range(2)
        )
        return _joined([np.ones((count, 1)), *slopes]), Ends(*map(_joined, ranges))


def _joined(blocks: Sequence[Floats]) -> Floats:
    return np.ascontiguousarray(np.concatenate(blocks, axis=1))


def _taken(ends: Ends, places: Sequence[int] | np.ndarray) -> Ends:
    return Ends(ends.lo.take(places, axis=1), ends.hi.take(places, axis=1))


def _pattern(lifted: Lifted) -> SparseRows:
    """Weight 0 is 1. Then come those of the products' left operands, of their right ones, and of the curves' own."""
    rows: list[list[tuple[int, LinearForm]]] = [[(0, {j: ONE})] for j in range(len(lifted.columns))]
    rows += [[(0, lifted.forms[output])] for output in lifted.outputs]
    block = PRODUCT_ROWS * len(lifted.products)
    for slot in range(block):
        column, left, right = lifted.products[slot // PRODUCT_ROWS]
        rows.append([(0, {column: ONE}), (1 + slot, lifted.forms[left]), (1 + block + slot, lifted.forms[right])])
    for slot in range(CURVE_ROWS * len(lifted.curves)):
        column, operand, _ = lifted.curves[slot // CURVE_ROWS]
        rows.append([(0, {column: ONE}), (1 + 2 * block + slot, lifted.forms[operand])])
    constants: dict[Node, int] = {}
    entries, starts = [], [0]
    for row in rows:
        entries += [
            (j, slot, constants.setdefault(value, len(constants))) for slot, form in row for j, value in form.items()
        ]
        starts.append(len(entries))
    columns, slot_of, which = np.array(entries, dtype=np.int64).T.copy()
    values = Tape(list(constants), ()).enclose(np.empty((1, 0)), np.empty((1, 0)))
    return SparseRows(
        np.array(starts, dtype=np.int64), columns, slot_of, values.lo[0, which, 0], values.hi[0, which, 0]
    )
