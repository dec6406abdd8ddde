"""The expression graph. Equal expressions are one node, so shared subexpressions are computed once.

Building a node simplifies it only in ways that keep both its value and its domain: `x*1` is `x`, but `0*log(x)` stays.
"""

from __future__ import annotations

import math
import numbers
import weakref
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from fractions import Fraction
from typing import Any, NoReturn

from intervals._support import InputError, TraceError
from intervals.arithmetic.operations import Op

# Exact constants are folded only while they stay this short, so that 10^10^10 cannot exhaust memory.
_MAX_FOLDED_BITS = 8192
_MAX_WHOLE_EXPONENT = 2**31 - 1

# While a function is traced, the refusals raised so far: the function may catch them, and must still be refused.
refusals: ContextVar[list[TraceError] | None] = ContextVar("refusals", default=None)


class Node:
    """An immutable expression: `op` applied to `args`.

    `value` is the exact `Fraction` of a constant, the text of a name, and otherwise the operation's setting k.
    Nodes compare by identity. Build them with `constant`, `named`, `apply`, operators or numpy ufuncs.
    """

    __slots__ = ("__weakref__", "args", "op", "value")

    def __init__(self, op: Op, args: tuple[Node, ...], value: Any) -> None:
        self.op = op
        self.args = args
        self.value = value

    def __add__(self, other: Any) -> Node:
        return _operate(Op.ADD, self, other)

    def __radd__(self, other: Any) -> Node:
        return _operate(Op.ADD, other, self)

    def __sub__(self, other: Any) -> Node:
        return _operate(Op.SUB, self, other)

    def __rsub__(self, other: Any) -> Node:
        return _operate(Op.SUB, other, self)

    def __mul__(self, other: Any) -> Node:
        return _operate(Op.MUL, self, other)

    def __rmul__(self, other: Any) -> Node:
        return _operate(Op.MUL, other, self)

    def __truediv__(self, other: Any) -> Node:
        return _operate(Op.DIV, self, other)

    def __rtruediv__(self, other: Any) -> Node:
        return _operate(Op.DIV, other, self)

    def __pow__(self, other: Any) -> Node:
        return _operate(Op.POW, self, other)

    def __rpow__(self, other: Any) -> Node:
        return _operate(Op.POW, other, self)

    def __neg__(self) -> Node:
        return apply(Op.NEG, self)

    def __pos__(self) -> Node:
        return self

    def __abs__(self) -> Node:
        return apply(Op.ABS, self)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        from intervals.expression.ufuncs import trace_ufunc

        return trace_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        from intervals.expression.ufuncs import trace_function

        return trace_function(function, args, options)

    def _branch(self, *_: Any) -> NoReturn:
        refuse("it branches on, or compares, a value. Write the cases with abs, np.minimum, np.maximum or np.heaviside")

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = _branch

    def __float__(self) -> NoReturn:
        refuse("it converts a value to a float, as the math module and compiled code do. Use numpy's functions")

    def __eq__(self, other: object) -> bool:
        if refusals.get() is not None:
            self._branch()
        return self is other

    __hash__ = object.__hash__

    def __reduce__(self) -> tuple[Any, ...]:
        return _unflatten, (flatten([self]),)

    def __repr__(self) -> str:
        from intervals.expression.printing import to_text

        return f"<Node {to_text(self, limit=200)}>"


def refuse(reason: str) -> NoReturn:
    """Stop tracing a function, for a reason that completes "The function cannot be traced: ..."."""
    error = TraceError(f"The function cannot be traced: {reason}.")
    if (seen := refusals.get()) is not None:
        seen.append(error)
    raise error


class _NodeReference(weakref.ref[Node]):
    """A `weakref.KeyedRef` without its constructor in Python, which was a tenth of a small search."""

    __slots__ = ("key",)
    key: tuple[Any, ...]


_nodes: dict[tuple[Any, ...], _NodeReference] = {}
# Looking up a member of an enum takes longer than the rest of a simplification.
_CONSTANT, _ADD, _SUB, _MUL, _NEG = Op.CONSTANT, Op.ADD, Op.SUB, Op.MUL, Op.NEG


def _forget(reference: Any, nodes: dict[tuple[Any, ...], Any] = _nodes) -> None:
    key = reference.key
    if nodes.get(key) is reference:
        nodes.pop(key, None)


def _intern(key: tuple[Any, ...], op: Op, args: tuple[Node, ...], value: Any) -> Node:
    reference = _nodes.get(key)
    node = reference() if reference is not None else None
    if node is None:
        node = Node(op, args, value)
        reference = _NodeReference(node, _forget)
        reference.key = key
        _nodes[key] = reference
    return node


def constant(value: Any) -> Node:
    """Return the node of an exact number. A float stands for itself, not for the decimal that prints it."""
    if type(value) is int:
        return _intern((_CONSTANT, value, 1), _CONSTANT, (), Fraction(value))
    if not isinstance(value, Fraction):
        if isinstance(value, numbers.Integral):
            value = Fraction(int(value))
        elif math.isfinite(value):
            value = Fraction(*value.as_integer_ratio())
        else:
            raise InputError(f"An expression cannot hold {value}. Use finite numbers only.")
    return _intern((_CONSTANT, value.numerator, value.denominator), _CONSTANT, (), value)


def named(name: str) -> Node:
    """Return the node of a variable, a parameter or a column of data."""
    return _intern((Op.NAME, name), Op.NAME, (), name)


ZERO, ONE, TWO, HALF, MINUS_ONE = (constant(Fraction(value)) for value in (0, 1, 2, 0.5, -1))
PI = _intern((Op.PI,), Op.PI, (), 0)


def as_node(value: Any) -> Node:
    """Return a node as it is, and a number as a constant."""
    return value if isinstance(value, Node) else constant(value)


_OPERANDS = (Node, int, float, numbers.Real)


def _operate(op: Op, a: Any, b: Any) -> Any:
    if isinstance(a, _OPERANDS) and isinstance(b, _OPERANDS):
        return apply(op, as_node(a), as_node(b))
    return NotImplemented


def apply(op: Op, *args: Node, k: int = 0) -> Node:
    """Return the node of `op` on one or two operands."""
    a, b = args[0], args[-1]
    if a.op is _CONSTANT and b.op is _CONSTANT and op in _EXACT:
        folded = _EXACT[op](a.value, b.value, k)
        if folded is not None and _bits(folded) <= _MAX_FOLDED_BITS:
            return constant(folded)
    if (rule := _IDENTITIES.get(op)) is not None and (simpler := rule(a, b, k)) is not None:
        return simpler
    return _intern((op, id(a), id(b), k), op, args, k)


def _bits(value: Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def _exact_power(a: Fraction, k: int) -> Fraction | None:
    return None if (a == 0 and k < 0) or _bits(a) * abs(k) > _MAX_FOLDED_BITS else a**k


def _exact_root(a: Fraction) -> Fraction | None:
    root = Fraction(math.isqrt(abs(a.numerator)), math.isqrt(a.denominator))
    return root if root * root == a else None


_EXACT: dict[Op, Callable[[Fraction, Fraction, int], Fraction | None]] = {
    Op.ADD: lambda a, b, k: a + b,
    Op.SUB: lambda a, b, k: a - b,
    Op.MUL: lambda a, b, k: a * b,
    Op.DIV: lambda a, b, k: a / b if b else None,
    Op.NEG: lambda a, b, k: -a,
    Op.SQR: lambda a, b, k: a * a,
    Op.POWI: lambda a, b, k: _exact_power(a, k),
    Op.SQRT: lambda a, b, k: _exact_root(a),
    Op.ABS: lambda a, b, k: abs(a),
    Op.MIN: lambda a, b, k: min(a, b),
    Op.MAX: lambda a, b, k: max(a, b),
    Op.STEP: lambda a, b, k: Fraction(a >= 0),
    Op.EXP: lambda a, b, k: Fraction(1) if a == 0 else None,
    Op.LOG: lambda a, b, k: Fraction(0) if a == 1 else None,
}


def _simpler_product(a: Node, b: Node, k: int) -> Node | None:
    if a is b:
        return apply(Op.SQR, a)
    if a is ONE or a is MINUS_ONE:
        return b if a is ONE else apply(_NEG, b)
    return a if b is ONE else apply(_NEG, a) if b is MINUS_ONE else None


def _simpler_power(a: Node, b: Node, k: int) -> Node | None:
    if b is HALF:
        return apply(Op.SQRT, a)
    if b.op is Op.CONSTANT and b.value.denominator == 1 and abs(b.value) <= _MAX_WHOLE_EXPONENT:
        return apply(Op.POWI, a, k=int(b.value))
    return None


_IDENTITIES: dict[Op, Callable[[Node, Node, int], Node | None]] = {
    Op.ADD: lambda a, b, k: a if b is ZERO else b if a is ZERO else None,
    Op.SUB: lambda a, b, k: a if b is ZERO else apply(Op.NEG, b) if a is ZERO else None,
    Op.MUL: _simpler_product,
    Op.DIV: lambda a, b, k: a if b is ONE else None,
    Op.NEG: lambda a, b, k: a.args[0] if a.op is Op.NEG else None,
    Op.POW: _simpler_power,
    Op.POWI: lambda a, b, k: a if k == 1 else apply(Op.SQR, a) if k == 2 else None,
}


def plus(total: Node | None, term: Node) -> Node:
    """Add a term to a sum, which may be empty."""
    if total is None:
        return term
    return apply(_SUB, total, term.args[0]) if term.op is _NEG else apply(_ADD, total, term)


def times(a: Node, b: Node) -> Node:
    """Multiply, moving signs and constant factors outward, where they merge and let equal products be shared."""
    if a is ZERO or b is ZERO:
        return ZERO
    if a.op is _NEG or b.op is _NEG:
        return apply(_NEG, times(a.args[0], b) if a.op is _NEG else times(a, b.args[0]))
    if b.op is _CONSTANT:
        a, b = b, a
    if a.op is _CONSTANT and b.op is _MUL and b.args[0].op is _CONSTANT:
        a, b = apply(_MUL, a, b.args[0]), b.args[1]
    return apply(_MUL, a, b)


def topological(outputs: Iterable[Node]) -> list[Node]:
    """List every node that the outputs need, once, each after its operands and from left to right."""
    order: dict[Node, None] = {}
    for output in outputs:
        stack = [output]
        while stack:
            args = stack[-1].args
            if args and args[0] not in order:
                stack.append(args[0])
            elif args and args[-1] not in order:
                stack.append(args[-1])
            else:
                order[stack.pop()] = None
    return list(order)


def names_in(outputs: Iterable[Node]) -> list[str]:
    """List the names in the outputs, in order of first appearance."""
    return [node.value for node in topological(outputs) if node.op is Op.NAME]


def depending_on(order: Iterable[Node], names: Iterable[str]) -> set[Node]:
    """Return the nodes of a topological order whose value depends on any of the names."""
    found = {named(name) for name in names}
    for node in order:
        if node.args and (node.args[0] in found or node.args[-1] in found):
            found.add(node)
    return found


def substitute(outputs: Sequence[Node], replacements: Mapping[str, Any]) -> list[Node]:
    """Return the outputs with names replaced, all at once, by nodes or numbers."""
    return rewrite(outputs, {named(name): as_node(value) for name, value in replacements.items()})


def rewrite(outputs: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """Return the outputs with whole subexpressions replaced."""
    image = dict(replacements)
    for node in topological(outputs):
        if node.args and node not in replacements:
            image[node] = apply(node.op, *(image.get(operand, operand) for operand in node.args), k=node.value)
    return [image.get(output, output) for output in outputs]


def flatten(outputs: Sequence[Node]) -> list[tuple[str, tuple[int, ...], Any]]:
    """Describe a graph by plain values, the same in every process: for pickles of any depth, and for fingerprints."""
    place = {node: index for index, node in enumerate(topological(outputs))}
    return [(node.op.name, tuple(place[operand] for operand in node.args), node.value) for node in place]


def identity_of_outputs(outputs: Sequence[Node]) -> list[Any]:
    """Describe several outputs for a fingerprint. Their graph alone would not tell (x + y, x) from (x + y, y).

    Their places are added only if they are not just the graph's ends, so that other fingerprints stay as they were.
    """
    order = topological(outputs)
    operands = {operand for node in order for operand in node.args}
    if [node for node in order if node not in operands] == list(outputs):
        return flatten(outputs)
    place = {node: index for index, node in enumerate(order)}
    return [*flatten(outputs), [place[output] for output in outputs]]


def _unflatten(steps: list[tuple[str, tuple[int, ...], Any]]) -> Node:
    leaves: dict[str, Callable[[Any], Node]] = {"CONSTANT": constant, "NAME": named, "PI": lambda _: PI}
    nodes: list[Node] = []
    for op, places, value in steps:
        nodes.append(apply(Op[op], *(nodes[place] for place in places), k=value) if places else leaves[op](value))
    return nodes[-1]
