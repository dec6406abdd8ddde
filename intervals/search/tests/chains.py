"""Bound a sum of terms in one or two variables each, by dynamic programming over slices of the search box.

Each side is cut into slices, and each term is bounded on cells: the pairs of slices of its two variables. Where the
pairs of variables form a tree, passing minima along it bounds the sum over all choices of slices, and over all with any
one cell chosen. Cells that are then too high are dropped, and the rest are halved. So the work grows with the number of
terms, where that of a search of boxes grows with its exponential. A term in more variables, or one that would close a
cycle, joins the edge on which it depends most, and its other variables range over the hull of their slices.
"""

import sys
from collections.abc import Sequence

import numpy as np

from intervals._support import Ends, Floats
from intervals.expression.derived import Derived
from intervals.expression.graph import ZERO, Node, depending_on, names_in, topological
from intervals.expression.separation import terms_of
from intervals.search.engine.boxes import midpoints
from intervals.search.tests.mean_value import centred

Pair = tuple[int, int]

_CELLS_AT_ONCE = 8192


class Chains:
    """Cells that hold the points of a finite box whose cost is at most each ceiling so far, and a `lower` bound."""

    def __init__(self, cost: Node, names: Sequence[str], box: Ends) -> None:
        groups: dict[tuple[int, ...], Node] = {}
        for term in terms_of(cost, names):
            used = tuple(sorted(names.index(name) for name in names_in([term])))
            groups[used] = groups.get(used, ZERO) + term
        tree = list(range(len(names)))
        edges: dict[Pair, Node] = {}
        for i, j in [used for used in groups if len(used) == 2]:
            if tree[i] != tree[j]:
                tree, edges[i, j] = [tree[i] if label == tree[j] else label for label in tree], groups.pop((i, j))
        rest = ZERO
        for used, term in groups.items():
            reach = {k: len(depending_on(topological([term]), [names[k]])) for k in used}
            if near := [(reach.get(i, 0) + reach.get(j, 0), (i, j)) for i, j in edges if i in reach or j in reach]:
                edges[max(near)[1]] += term
            else:
                rest += term
        self._places = {
            pair: list(dict.fromkeys([*pair, *map(names.index, names_in([edges[pair]]))])) for pair in edges
        }
        self.terms = {pair: Derived([edges[pair]], [names[k] for k in self._places[pair]]) for pair in edges}
        self._rest = Derived([rest], names)
        self._neighbours = [[i + j - k for i, j in self.terms if k in (i, j)] for k in range(len(names))]
        # For each tree, its edges from the root outward.
        self._walks = [self._walk(root) for root in dict.fromkeys(tree) if self._neighbours[root]]
        self.lower, self.slices = -np.inf, [Ends(box.lo[k, None], box.hi[k, None]) for k in range(len(names))]
        # For each edge (i, j), both ways round, the slice of i in each of its cells.
        self._cells = {pair: np.zeros(1, np.int64) for i, j in self.terms for pair in ((i, j), (j, i))}

    @property
    def size(self) -> int:
        """The number of cells."""
        return sum(len(self._cells[pair]) for pair in self.terms)

    def refine(self, ceiling: float) -> Floats:
        """Halve the slices, raise `lower`, drop what lies above the ceiling, and return the point that looks best.

        The ceiling must be a proved upper bound of the cost at a point of the box, so that some cells remain.
        """
        self._halve()
        hull = Ends(*np.array([(each.lo[0], each.hi[-1]) for each in self.slices]).T[:, None].copy())
        bounds = {pair: self._bounds(pair, hull) for pair in self.terms}
        bounds |= {(j, i): values for (i, j), values in bounds.items()}
        messages: dict[Pair, Floats] = {}

        def behind(i: int, j: int) -> Floats:
            """Bound, for each cell of an edge, the terms that lie beyond i as seen from j."""
            total = np.zeros(len(self.slices[i].lo))
            for other in self._neighbours[i]:
                total = total if other == j else _add(total, messages[other, i])
            return total[self._cells[i, j]]

        totals = []
        for walk in self._walks:
            for i, j in [pair[::-1] for pair in reversed(walk)] + walk:
                messages[i, j] = np.full(len(self.slices[j].lo), sys.float_info.max)
                np.minimum.at(messages[i, j], self._cells[j, i], _add(bounds[i, j], behind(i, j)))
            totals.append({(i, j): _add(_add(bounds[i, j], behind(i, j)), behind(j, i)) for i, j in walk})
        least = [max(values.min() for values in tree.values()) for tree in totals]
        least.append(np.fmax(centred(self._rest, hull).values.lo[0, 0], -np.inf))
        self.lower, point = max(self.lower, _sum(least)), midpoints(*hull)[0]
        chosen: dict[int, int] = {}
        for t, tree in enumerate(totals):
            others = np.array(_sum(least[:t] + least[t + 1 :]))
            for (i, j), values in tree.items():
                best = (
                    np.where(self._cells[i, j] == chosen[i], values, np.inf).argmin()
                    if i in chosen
                    else values.argmin()
                )
                for k, pair in ((i, (i, j)), (j, (j, i))):
                    chosen[k] = self._cells[pair][best]
                    point[k] = midpoints(*(end[chosen[k]] for end in self.slices[k]))
                    self._cells[pair] = self._cells[pair][_add(values, others) <= ceiling]
        self._drop_idle_slices()
        return point

    def narrow(self, box: Ends) -> Ends:
        """Return the hulls of the slices that each box meets. An empty one has a side that is reversed."""
        lo, hi = np.empty((2, *box.lo.shape))
        for k, slices in enumerate(self.slices):
            lo[:, k] = np.append(slices.lo, np.inf)[np.searchsorted(slices.hi, box.lo[:, k])]
            hi[:, k] = np.append(-np.inf, slices.hi)[np.searchsorted(slices.lo, box.hi[:, k], side="right")]
        return Ends(lo, hi)

    def _walk(self, root: int) -> list[Pair]:
        walk = [(root, k) for k in self._neighbours[root]]
        for parent, k in walk:
            walk.extend((k, other) for other in self._neighbours[k] if other != parent)
        return walk

    def _halve(self) -> None:
        for k, (lo, hi) in enumerate(self.slices):
            if self._neighbours[k]:
                middle = midpoints(lo, hi)
                self.slices[k] = Ends(np.column_stack([lo, middle]).ravel(), np.column_stack([middle, hi]).ravel())
        for (i, j), cells in self._cells.items():
            self._cells[i, j] = (2 * cells[:, None] + np.array([0, 0, 1, 1] if i < j else [0, 1, 0, 1])).ravel()

    def _bounds(self, pair: Pair, hull: Ends) -> Floats:
        """Bound a term on its cells. Where it is defined nowhere, the largest double is a true bound."""
        values = []
        for start in range(0, len(self._cells[pair]), _CELLS_AT_ONCE):
            cells = [self._cells[each][start : start + _CELLS_AT_ONCE] for each in (pair, pair[::-1])]
            lo, hi = (np.tile(end[:, self._places[pair]], (len(cells[0]), 1)) for end in hull)
            for side, k in enumerate(pair):
                lo[:, side], hi[:, side] = (end[cells[side]] for end in self.slices[k])
            values.append(centred(self.terms[pair], Ends(lo, hi)).values.lo[:, 0])
        return np.fmin(np.concatenate(values), sys.float_info.max)

    def _drop_idle_slices(self) -> None:
        for k, others in enumerate(self._neighbours):
            if others:
                used = np.zeros(len(self.slices[k].lo), dtype=bool)
                for other in others:
                    used[self._cells[k, other]] = True
                self.slices[k] = Ends(*(end[used] for end in self.slices[k]))
                for other in others:
                    self._cells[k, other] = (np.cumsum(used) - 1)[self._cells[k, other]]


def _add(a: Floats, b: Floats) -> Floats:
    """Add lower bounds, none of them +∞ or NaN. Neither is the result."""
    return np.nextafter(a + b, -np.inf)


def _sum(bounds: Sequence[float]) -> float:
    total = np.zeros(())
    for bound in bounds:
        total = _add(total, np.array(bound))
    return float(total)
