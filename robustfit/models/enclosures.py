"""What a proof sees of a model: enclosures of its residuals, and of their derivatives, over boxes of parameters."""

import hashlib
from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from intervals.arrays import Floats
from intervals.expression.derivatives import jacobian
from intervals.expression.graph import Node, flatten
from intervals.expression.tape import Enclosure, Tape


class RowEnclosures(Protocol):
    """Encloses n unweighted residuals as functions of p parameters. It can be pickled and shared between threads."""

    @property
    def count(self) -> int:
        """The number of rows."""

    def enclose(self, lo: Floats, hi: Floats, order: int) -> Enclosure:
        """Enclose the rows over boxes (boxes, p), with derivatives up to `order` (0, 1 or 2).

        Along axis 1 come the residual, its p first derivatives, and its second derivatives in the order of
        `np.triu_indices(p)`. First derivatives count only in rows that are LIPSCHITZ, and second ones in rows that are
        SMOOTH. A NaN residual claims that the row is defined nowhere in the box, so a method that merely fails gives
        the whole line and UNKNOWN.
        """

    def fingerprint(self) -> str:
        """Return a digest of the model and its data, the same in every process."""


class GraphRows:
    """Residuals given as graphs of parameters and columns. The rows are each graph in turn, at each row of data."""

    def __init__(self, residuals: Sequence[Node], names: Sequence[str], columns: Mapping[str, Floats]) -> None:
        self.residuals, self.names, self.columns = tuple(residuals), tuple(names), tuple(columns)
        self.data = np.array([*columns.values()], dtype=np.float64) if columns else np.empty((0, 1))
        self.count = len(self.residuals) * self.data.shape[1]
        self._tapes: dict[int, Tape] = {}

    def enclose(self, lo: Floats, hi: Floats, order: int) -> Enclosure:
        """See `RowEnclosures.enclose`."""
        found = self._tape(order).enclose(lo, hi, self.data)
        graphs = len(self.residuals)
        shape = (len(lo), found.lo.shape[1] // graphs, self.count)
        regularity = found.regularity if graphs == 1 else np.tile(found.regularity, graphs)
        return Enclosure(found.lo.reshape(shape), found.hi.reshape(shape), regularity)

    def fingerprint(self) -> str:
        """See `RowEnclosures.fingerprint`."""
        graphs = repr((flatten(self.residuals), self.names, self.columns))
        return hashlib.sha256(graphs.encode() + self.data.astype("<f8").tobytes()).hexdigest()

    def _tape(self, order: int) -> Tape:
        if order not in self._tapes:
            outputs = _with_derivatives(self.residuals, self.names, order)
            self._tapes[order] = Tape(outputs, self.names, self.columns, graded=len(self.residuals))
        return self._tapes[order]


def _with_derivatives(residuals: Sequence[Node], names: Sequence[str], order: int) -> list[Node]:
    first = list(zip(*jacobian(residuals, names), strict=True)) if order >= 1 else []
    second = [
        by
        for j, slopes in enumerate(first if order >= 2 else [])
        for by in zip(*jacobian(slopes, names[j:]), strict=True)
    ]
    return [node for group in (residuals, *first, *second) for node in group]
