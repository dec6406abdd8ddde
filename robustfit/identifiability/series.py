"""Taylor series propagated through a graph, one order at a time, with their derivatives in the unknowns.

A coefficient is a vector: its value, then its derivatives. Sums act on coefficients, products convolve them, and
y = f(u) follows from y' = f'(u) u', whose coefficient k - 1 needs only earlier coefficients of f'(u).
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from intervals._support import require_time
from intervals.arithmetic import Op
from intervals.expression import (
    LEAVES,
    ONE,
    OPERATORS,
    RATIONAL,
    Node,
    apply,
    directional,
    named,
    substitute,
    topological,
)
from robustfit.identifiability.fields import Field

ARITHMETIC = LEAVES | RATIONAL


def elementary(outputs: Sequence[Node], keep: Collection[Op] = ()) -> list[Node]:
    """Rewrite smooth expressions with the four operations and as few kinds of function, each of one argument."""
    image: dict[Node, Node] = {}
    for node in topological(outputs):
        args = [image[operand] for operand in node.args]
        if args and node.op not in keep and (operator := OPERATORS[node.op]).elementary:
            image[node] = operator.elementary(*operator.arguments(node, *args))
        else:
            image[node] = apply(node.op, *args, k=node.value) if args else node
    return [image[output] for output in outputs]


@lru_cache(maxsize=1024)
def _slope(call: Node) -> Node:
    """Return f'(u) for the node f(u)."""
    slope = directional([apply(call.op, named("u"), k=call.value)], {"u": ONE})
    return substitute(elementary(slope), {"u": call.args[0]})[0]


def seeded(values: Mapping[str, Any], slopes: np.ndarray) -> dict[str, np.ndarray]:
    """Return coefficients of order 0 with these values, and the rows of `slopes` as their derivatives."""
    return {
        name: np.array([value, *row], dtype=object) for (name, value), row in zip(values.items(), slopes, strict=True)
    }


class FormalSeries:
    """The series of `elementary` expressions, from the coefficients of order 0 of their names.

    `motion` gives the later coefficients of each name that moves: a node is the name's rate of change, and a function
    returns the coefficient of an order, or only its value if that does not depend on the unknowns.
    """

    def __init__(
        self,
        field: Field,
        start: Mapping[str, np.ndarray],
        motion: Mapping[str, Node | Callable[[int], Any]] | None = None,
    ) -> None:
        self.field = field
        self._start = start
        self._motion = motion or {}
        self._zero = np.zeros(max((len(vector) for vector in start.values()), default=1), dtype=object)
        self._terms: dict[Node, list[np.ndarray]] = {}
        self._moving: set[Node] = set()
        self._reciprocals: dict[Node, np.ndarray] = {}

    def coefficients(self, nodes: Sequence[Node], order: int) -> list[np.ndarray]:
        """Return each node's coefficient of an order. Past the deadline, raise `OutOfTimeError`."""
        require_time()
        waiting = [(node, order) for node in nodes]
        while waiting:
            node, k = waiting[-1]
            done = len(self._terms.get(node, ()))
            if self._has(node, k):
                waiting.pop()
            elif missing := [need for need in self._needs(node, done) if not self._has(*need)]:
                waiting.extend(missing)
            else:
                self._extend(node, done)
        return [self._term(node, order) for node in nodes]

    def latest_onset(self) -> int:
        """Return the highest order, so far, at which the series of some node begins."""
        onsets = (next((k for k, term in enumerate(terms) if term[0]), 0) for terms in self._terms.values())
        return max(onsets, default=0)

    def _has(self, node: Node, k: int) -> bool:
        return node in self._terms and (len(self._terms[node]) > k or node not in self._moving)

    def _term(self, node: Node, k: int) -> np.ndarray:
        return self._terms[node][k] if k == 0 or node in self._moving else self._zero

    def _needs(self, node: Node, k: int) -> list[tuple[Node, int]]:
        needs = [(operand, k) for operand in node.args]
        if k and node.op is Op.NAME and isinstance(rate := self._motion[node.value], Node):
            needs.append((rate, k - 1))
        elif k and node.op not in ARITHMETIC:
            needs.append((_slope(node), k - 1))
        return needs

    def _extend(self, node: Node, k: int) -> None:
        term = self._next(node, k)
        self._terms.setdefault(node, []).append(term)
        if (node.op is Op.NAME and node.value in self._motion) or not self._moving.isdisjoint(node.args):
            self._moving.add(node)

    def _next(self, node: Node, k: int) -> np.ndarray:
        field = self.field
        if not node.args:
            return self._leaf(node, k)
        a, b = node.args[0], node.args[-1]
        match node.op:
            case Op.ADD:
                return field.plus(self._term(a, k), self._term(b, k))
            case Op.SUB:
                return field.plus_product(self._term(a, k), -1, self._term(b, k))
            case Op.NEG:
                return field.times(-1, self._term(a, k))
            case Op.MUL | Op.SQR:
                orders = [0] if a not in self._moving else [k] if b not in self._moving else range(k + 1)
                return self._products((self._term(a, j), self._term(b, k - j)) for j in orders)
            case Op.DIV:
                return self._quotient(node, k)
        return self._composition(node, k)

    def _leaf(self, node: Node, k: int) -> np.ndarray:
        if node.op is not Op.NAME:
            return self._known(self.field.call(node, 0) if node.op is Op.PI else self.field.number(node.value))
        if k == 0:
            return self._start[node.value]
        motion = self._motion[node.value]
        if isinstance(motion, Node):
            return self.field.times(self.field.number(Fraction(1, k)), self._term(motion, k - 1))
        return term if isinstance(term := motion(k), np.ndarray) else self._known(term)

    def _known(self, value: Any) -> np.ndarray:
        vector = self._zero.copy()
        vector[0] = value
        return vector

    def _products(self, pairs: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """Sum the products of pairs of coefficients, with the product rule for their derivatives."""
        left, right = map(np.array, zip(*pairs, strict=True))
        weights = np.concatenate([left[:, 0], right[:, 0]])
        left[:, 0] = 0
        return self.field.dot(weights, np.concatenate([right, left]))

    def _chained(self, value: Any, slope: Any, argument: np.ndarray) -> np.ndarray:
        vector = self.field.times(slope, argument)
        vector[0] = value
        return vector

    def _quotient(self, node: Node, k: int) -> np.ndarray:
        field, (a, b) = self.field, node.args
        if b not in self._reciprocals:
            inverse = field.inverse(self._term(b, 0)[0])
            slope = field.times(-1, field.times(inverse, inverse))
            self._reciprocals[b] = self._chained(inverse, slope, self._term(b, 0))
        rest = self._term(a, k)
        if k and b in self._moving:
            earlier = self._products((self._term(node, j), self._term(b, k - j)) for j in range(k))
            rest = field.plus_product(rest, -1, earlier)
        return self._products([(rest, self._reciprocals[b])])

    def _composition(self, node: Node, k: int) -> np.ndarray:
        field, u = self.field, node.args[0]
        if k == 0:
            argument = self._term(u, 0)
            slope = self._values.coefficients([_slope(node)], 0)[0][0] if any(argument[1:]) else 0
            return self._chained(field.call(node, argument[0]), slope, argument)
        slope = _slope(node)
        total = self._products((field.times(j, self._term(u, j)), self._term(slope, k - j)) for j in range(1, k + 1))
        return field.times(field.number(Fraction(1, k)), total)

    @cached_property
    def _values(self) -> FormalSeries:
        """The same point without derivatives, which ends the regress from sin's slope to cos's slope and back."""
        return FormalSeries(self.field, {name: vector[:1] for name, vector in self._start.items()})
