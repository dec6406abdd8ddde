"""Forward-backward contraction as a transformation of the graph.

The forward pass encloses every node. Going backward, what is allowed for a node is solved for each of its operands.
Each node built here contains the true value of the node that it stands for, at every point of the box where the
outputs are defined and meet their targets.
"""

from collections.abc import Sequence

import numpy as np

from intervals._support import Floats
from intervals.arithmetic.operations import Op
from intervals.expression.graph import Node, apply, depending_on, named, topological
from intervals.expression.operators import OPERATORS
from intervals.expression.tape import Tape


class Contractor:
    """Narrows boxes, and keeps every point at which each output is defined and lies in its target interval.

    After the variables, a result has a side for each `watched` node, which holds its value at those points.
    """

    def __init__(self, outputs: Sequence[Node], variables: Sequence[str], watched: Sequence[Node] = ()) -> None:
        # No name in a model can hold a backtick.
        targets = [f"`{i}" for i in range(len(outputs))]
        allowed = _allowed(outputs, targets, variables)
        results = [allowed.get(node, node) for node in (*map(named, variables), *watched)]
        self.tape = Tape(results, [*variables, *targets], graded=0)

    def __call__(self, lo: Floats, hi: Floats, least: float | Floats, most: float | Floats) -> tuple[Floats, Floats]:
        """Return boxes, NaN if empty, that keep each point at which all outputs are in [least, most]."""
        shape = (len(lo), len(self.tape.variables) - lo.shape[1])
        found = self.tape.enclose(np.hstack([lo, np.full(shape, least)]), np.hstack([hi, np.full(shape, most)]))
        return found.lo[:, :, 0], found.hi[:, :, 0]


def _allowed(outputs: Sequence[Node], targets: Sequence[str], variables: Sequence[str]) -> dict[Node, Node]:
    order = topological(outputs)
    active = depending_on(order, variables)
    allowed: dict[Node, Node] = {}
    for output, target in zip(outputs, targets, strict=True):
        allowed[output] = apply(Op.MEET, allowed.get(output, output), named(target))
    for node in reversed(order):
        if node not in allowed or not node.args:
            continue
        operator = OPERATORS[node.op]
        for operand, solve in zip(node.args, operator.inverses, strict=False):
            if operand in active:
                known = operator.arguments(node, *(allowed.get(each, each) for each in node.args))
                if (solved := solve(allowed[node], *known)) is not None:
                    allowed[operand] = apply(Op.MEET, allowed.get(operand, operand), solved)
    return allowed
