"""Functions as linear forms in more variables: one for each product, and each nonlinear function, that they hold.

Expanding first makes equal monomials one variable wherever they stand, so that they can cancel between constraints.
"""

from collections.abc import Sequence
from typing import NamedTuple

from intervals._support import Ends
from intervals.arithmetic.operations import Op
from intervals.expression.expansion import Monomials
from intervals.expression.graph import MINUS_ONE, ONE, Node, apply, depending_on, named, topological
from intervals.expression.tape import Tape

LinearForm = dict[int, Node]
"""The constant coefficient of each column."""

ARGUMENT = named("`argument")


class LiftedProduct(NamedTuple):
    """A column that equals left·right."""

    column: int
    left: Node
    right: Node


class LiftedCurve(NamedTuple):
    """A column that equals `shape`, a function of ARGUMENT alone, at the operand."""

    column: int
    operand: Node
    shape: Node


class Lifted:
    """Wherever in the box the given outputs are defined, they equal `outputs`, and each node equals its form.

    The first columns are the variables, and the next is the constant 1. A column that is neither a product nor a curve
    is known by its bounds alone.
    """

    def __init__(self, outputs: Sequence[Node], names: Sequence[str], box: Ends) -> None:
        expansion = Monomials(outputs, positive=_positive_bases(outputs, names, box))
        self.outputs = [expansion.node(terms) for terms in expansion.terms]
        self.columns = [*map(named, names), ONE]
        self.forms: dict[Node, LinearForm] = {node: {j: ONE} for j, node in enumerate(self.columns)}
        self.products: list[LiftedProduct] = []
        self.curves: list[LiftedCurve] = []
        order = topological(self.outputs)
        self._varying = depending_on(order, names)
        for node in order:
            if node not in self.forms:
                self.forms[node] = self._form(node) if node in self._varying else {len(names): node}

    def _form(self, node: Node) -> LinearForm:
        a, b, column = node.args[0], node.args[-1], len(self.columns)
        if node.op is Op.ADD:
            total = dict(self.forms[a])
            for j, coefficient in self.forms[b].items():
                total[j] = total[j] + coefficient if j in total else coefficient
            return total
        if node.op is Op.NEG:
            return self._scaled(MINUS_ONE, a)
        varying = [operand for operand in node.args if operand in self._varying]
        if node.op is Op.MUL and len(varying) == 1:
            return self._scaled(a, b) if b in self._varying else self._scaled(b, a)
        self.columns.append(node)
        if node.op is Op.MUL and b.op is Op.LOG and b.args[0] is a:
            # This is convex, and bounded near 0, and neither shows in its factors.
            self.curves.append(LiftedCurve(column, a, apply(Op.POWLOG, ARGUMENT, ONE, k=1)))
        elif node.op is Op.MUL:
            self.products.append(LiftedProduct(column, a, b))
        elif len(varying) == 1:
            operands = (ARGUMENT if operand in self._varying else operand for operand in node.args)
            self.curves.append(LiftedCurve(column, varying[0], apply(node.op, *operands, k=node.value)))
        return {column: ONE}

    def _scaled(self, factor: Node, node: Node) -> LinearForm:
        return {j: apply(Op.MUL, factor, coefficient) for j, coefficient in self.forms[node].items()}


def _positive_bases(outputs: Sequence[Node], names: Sequence[str], box: Ends) -> set[Node]:
    bases = [node.args[0] for node in topological(outputs) if node.op is Op.POW and node.args[1].op is not Op.CONSTANT]
    least = Tape(bases, names).enclose(box.lo[None], box.hi[None]).lo[0, :, 0] if bases else ()
    return {base for base, end in zip(bases, least, strict=True) if end > 0}
