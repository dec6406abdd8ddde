"""Directions that the outputs certainly cannot see, since rescaling the unknowns and the states keeps every equation.

Multiply each name by λ to the power of its weight. An expression is then multiplied by a power of λ if the terms of
each sum have one weight, and the argument of each function has none. These conditions are linear. They hold on both
sides of every switch and at all orders, so they bound the rank from above, where a series bounds it from below.

A part that is rational in the unknowns alone, such as a + b, counts as one parameter. Its weight is its relative
change, whatever those of a and b are.
"""

import numpy as np

from intervals.arithmetic import Op, RowSpace
from intervals.expression import RATIONAL, Node, named, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.series import FormalSeries, elementary, seeded

_RATIONAL = RATIONAL | {Op.POWI}
_ALIKE = (Op.ADD, Op.SUB, Op.NEG, Op.ABS, Op.MIN, Op.MAX)


class _Homogeneity:
    """Each node's weight as a row of factors on the weights of the names, or None for a 0, which has any weight."""

    def __init__(self, system: Experiment, seed: int) -> None:
        self.field = field = Modular(seed)
        names = [*system.unknowns, *system.states, *system.unknown_signals]
        self.of_name = dict(zip(names, np.eye(len(names), dtype=object), strict=True))
        self.none = np.zeros(len(names), dtype=object)
        self.conditions = RowSpace(field, len(names))
        self.of: dict[Node, np.ndarray | None] = {}
        point = {name: field.draw() for name in system.unknowns}
        self._values = FormalSeries(field, seeded(point, np.eye(len(point), len(names), dtype=object)))
        self._steady = {named(name) for name in point}

    def equate(self, a: np.ndarray | None, b: np.ndarray | None) -> None:
        if a is not None and b is not None and any(difference := self.field.plus_product(a, -1, b)):
            self.conditions.add(difference)

    def add(self, node: Node) -> None:
        self.of[node] = self._weight(node)

    def _weight(self, node: Node) -> np.ndarray | None:
        if node.op is Op.CONSTANT or (node.op in _RATIONAL and self._steady.issuperset(node.args)):
            self._steady.add(node)
        if node in self._steady:
            term = self._coefficient(node)
            return self.field.times(self.field.inverse(term[0]), term[1:]) if term[0] else None
        if not node.args:
            return self.of_name.get(node.value, self.none)
        field, a, b = self.field, self.of[node.args[0]], self.of[node.args[-1]]
        if node.op in _ALIKE:
            self.equate(a, b)
            return b if a is None else a
        if node.op in (Op.MUL, Op.SQR, Op.DIV):
            return None if a is None or b is None else field.plus_product(a, -1 if node.op is Op.DIV else 1, b)
        if node.op is Op.STEP:
            return self.none
        if node.op is Op.POW:
            self.equate(b, self.none)
        if a is not None and (power := self._exponent(node)) is not None:
            return field.times(power, a)
        self.equate(a, self.none)
        self.equate(b, self.none)
        return self.none

    def _exponent(self, node: Node) -> int | None:
        """Return the exponent of a power at a random point, if it is a rational function of the unknowns."""
        if node.op is not Op.POW:
            return {Op.POWI: node.value, Op.SQRT: self.field.inverse(2)}.get(node.op)
        return self._coefficient(node.args[1])[0] if node.args[1] in self._steady else None

    def _coefficient(self, node: Node) -> np.ndarray:
        return self._values.coefficients(elementary([node]), 0)[0]


def scaling_freedom(system: Experiment, seed: int) -> int:
    """Count the independent ways of changing the unknowns that, with some rescaling, leave the outputs as they are."""
    weights, influential = _Homogeneity(system, seed), system.influential()
    equations = [
        line for line in zip(system.states, system.rates, system.initial, strict=True) if line[0] in influential
    ]
    try:
        for node in topological([*system.outputs, *(side for _, *sides in equations for side in sides)]):
            weights.add(node)
    except ArithmeticError:
        return 0
    for output in system.outputs:
        weights.equate(weights.of[output], weights.none)
    for state, *sides in equations:
        for side in sides:
            weights.equate(weights.of[side], weights.of_name[state])
    p = len(system.unknowns)
    return RowSpace(weights.field, p).extended(weights.conditions.kernel()[:, :p]).rank
