"""Derivatives as transformations of the graph.

At a kink or a jump the result holds SIGN or KINK, whose enclosures cover the slopes on both sides. A derivative's graph
may be defined where the function is not, so a proof reads regularity from the function itself.
"""

from collections.abc import Callable, Mapping, Sequence

from intervals.arithmetic.operations import Op
from intervals.expression.graph import (
    HALF,
    MINUS_ONE,
    ONE,
    PI,
    TWO,
    ZERO,
    Node,
    apply,
    constant,
    depending_on,
    named,
    topological,
)


def directional(outputs: Sequence[Node], direction: Mapping[str, Node]) -> list[Node]:
    """Forward mode: each output's rate of change when each name in `direction` changes at the rate given for it."""
    return _forward(topological(outputs), outputs, direction)


def jacobian(outputs: Sequence[Node], names: Sequence[str]) -> list[list[Node]]:
    """Forward mode: entry [i][j] is the derivative of output i by name j."""
    order = topological(outputs)
    columns = [_forward(order, outputs, {name: ONE}) for name in names]
    return [[column[i] for column in columns] for i in range(len(outputs))]


def _forward(order: list[Node], outputs: Sequence[Node], direction: Mapping[str, Node]) -> list[Node]:
    rates = {named(name): rate for name, rate in direction.items() if rate is not ZERO}
    for node in order:
        total = None
        for side, operand in enumerate(node.args):
            if operand in rates:
                total = plus(total, chain(node, side, rates[operand]))
        if total is not None and total is not ZERO:
            rates[node] = total
    return [rates.get(output, ZERO) for output in outputs]


def gradient(output: Node, names: Sequence[str]) -> list[Node]:
    """Reverse (adjoint) mode: the derivatives by all names, in a graph whose size does not grow with their number."""
    order = topological([output])
    active = depending_on(order, names)
    adjoints = {output: ONE}
    for node in reversed(order):
        adjoint = adjoints.get(node, ZERO)
        for side, operand in enumerate(node.args):
            if adjoint is not ZERO and operand in active:
                adjoints[operand] = plus(adjoints.get(operand), chain(node, side, adjoint))
    return [adjoints.get(named(name), ZERO) for name in names]


def hessian(output: Node, names: Sequence[str]) -> list[list[Node]]:
    """Second derivatives, forward over reverse. Entries [i][j] and [j][i] are one node."""
    slopes = gradient(output, names)
    lower = [directional(slopes[j:], {name: ONE}) for j, name in enumerate(names)]
    return [[lower[min(i, j)][abs(i - j)] for j in range(len(names))] for i in range(len(names))]


def plus(total: Node | None, term: Node) -> Node:
    """Add a term to a sum, which may be empty."""
    if total is None:
        return term
    return apply(Op.SUB, total, term.args[0]) if term.op is Op.NEG else apply(Op.ADD, total, term)


def times(a: Node, b: Node) -> Node:
    """Multiply, moving signs and constant factors outward, where they merge and let equal products be shared."""
    if a is ZERO or b is ZERO:
        return ZERO
    if a.op is Op.NEG or b.op is Op.NEG:
        return apply(Op.NEG, times(a.args[0], b) if a.op is Op.NEG else times(a, b.args[0]))
    if b.op is Op.CONSTANT:
        a, b = b, a
    if a.op is Op.CONSTANT and b.op is Op.MUL and b.args[0].op is Op.CONSTANT:
        a, b = apply(Op.MUL, a, b.args[0]), b.args[1]
    return apply(Op.MUL, a, b)


def chain(node: Node, side: int, rate: Node) -> Node:
    """Return `rate` times the partial derivative of a node by its operand number `side`."""
    a, b = node.args[0], node.args[-1]
    if node.op is Op.ADD:
        return rate
    if node.op is Op.DIV and side == 0:
        return apply(Op.DIV, rate, b)
    if len(node.args) == 2:
        return times(rate, _BINARY[node.op][side](node, a, b))
    return times(rate, _UNARY[node.op](node, a))


def _power_log(a: Node, b: Node, k: int) -> Node:
    return apply(Op.POWLOG, a, b, k=k) if k else a**b


def _power_by_base(node: Node, a: Node, b: Node) -> Node:
    k = node.value if node.op is Op.POWLOG else 0
    slope = b * _power_log(a, b - 1, k)
    return slope + k * _power_log(a, b - 1, k - 1) if k else slope


def _share_of_larger(a: Node, b: Node) -> Node:
    """The slope of max(a, b) in a: 1 where a is the larger, 0 where it is the smaller, and all between at a tie."""
    return HALF + HALF * apply(Op.SIGN, a - b)


# Each rule is given the node and its operands. Where it can, a rule names an operand once, which keeps it tight.
_BINARY: dict[Op, tuple[Callable[[Node, Node, Node], Node], Callable[[Node, Node, Node], Node]]] = {
    Op.SUB: (lambda f, a, b: ONE, lambda f, a, b: MINUS_ONE),
    Op.MUL: (lambda f, a, b: b, lambda f, a, b: a),
    Op.DIV: (lambda f, a, b: ONE / b, lambda f, a, b: -(f / b)),
    Op.POW: (_power_by_base, lambda f, a, b: _power_log(a, b, 1)),
    Op.POWLOG: (_power_by_base, lambda f, a, b: _power_log(a, b, f.value + 1)),
    Op.MAX: (lambda f, a, b: _share_of_larger(a, b), lambda f, a, b: _share_of_larger(b, a)),
    Op.MIN: (lambda f, a, b: _share_of_larger(b, a), lambda f, a, b: _share_of_larger(a, b)),
}

_UNARY: dict[Op, Callable[[Node, Node], Node]] = {
    Op.NEG: lambda f, a: MINUS_ONE,
    Op.SQR: lambda f, a: times(TWO, a),
    Op.POWI: lambda f, a: times(constant(f.value), apply(Op.POWI, a, k=f.value - 1)),
    Op.SQRT: lambda f, a: HALF / f,
    Op.EXP: lambda f, a: f,
    Op.EXPM1: lambda f, a: apply(Op.EXP, a),
    Op.LOG: lambda f, a: ONE / a,
    Op.LOG1P: lambda f, a: ONE / (ONE + a),
    Op.LOG10: lambda f, a: ONE / (a * apply(Op.LOG, constant(10))),
    Op.LOG2: lambda f, a: ONE / (a * apply(Op.LOG, TWO)),
    Op.SIN: lambda f, a: apply(Op.COS, a),
    Op.COS: lambda f, a: -apply(Op.SIN, a),
    Op.TAN: lambda f, a: ONE + f * f,
    Op.ASIN: lambda f, a: ONE / apply(Op.SQRT, ONE - a * a),
    Op.ACOS: lambda f, a: MINUS_ONE / apply(Op.SQRT, ONE - a * a),
    Op.ATAN: lambda f, a: ONE / (ONE + a * a),
    Op.SINH: lambda f, a: apply(Op.COSH, a),
    Op.COSH: lambda f, a: apply(Op.SINH, a),
    Op.TANH: lambda f, a: (ONE / apply(Op.COSH, a)) ** 2,
    Op.ABS: lambda f, a: apply(Op.SIGN, a),
    Op.ERF: lambda f, a: TWO / apply(Op.SQRT, PI) * apply(Op.EXP, -(a * a)),
    Op.GAMMA: lambda f, a: f * apply(Op.POLYGAMMA, a),
    Op.LGAMMA: lambda f, a: apply(Op.POLYGAMMA, a),
    Op.POLYGAMMA: lambda f, a: apply(Op.POLYGAMMA, a, k=f.value + 1),
    Op.STEP: lambda f, a: apply(Op.KINK, a),
    Op.SIGN: lambda f, a: apply(Op.KINK, a),
    Op.KINK: lambda f, a: f,
}
