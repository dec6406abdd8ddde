"""Gather the terms of a long expanded formula, so that a series spends its work on the few products that move."""

from collections.abc import Collection, Sequence
from functools import reduce
from operator import add, mul

from intervals.arithmetic import Op
from intervals.expression import ONE, Node, apply, depending_on, topological

_WORTH_GATHERING = 200

Terms = dict[tuple[Node, ...], Node]
"""A sum: for each product of moving factors, its steady coefficient."""


def gathered(nodes: Sequence[Node], moving: Collection[str]) -> list[Node]:
    """Return equal expressions with under half as many moving operations, or else the same ones."""
    order = topological(nodes)
    if len(moves := depending_on(order, moving)) < _WORTH_GATHERING:
        return list(nodes)
    sums: dict[Node, Terms] = {}
    places: dict[Node, int] = {}
    for node in order:
        sums[node] = _terms(node, [sums[operand] for operand in node.args], places) if node in moves else {(): node}
    shorter = [_written(sums[node]) for node in nodes]
    return shorter if 2 * len(depending_on(topological(shorter), moving)) < len(moves) else list(nodes)


def _terms(node: Node, operands: list[Terms], places: dict[Node, int]) -> Terms:
    """`places` numbers the factors as they are met, so that equal products are spelt alike."""
    if node.op in (Op.ADD, Op.SUB):
        total = dict(operands[0])
        for factors, weight in operands[1].items():
            alone = weight if node.op is Op.ADD else -weight
            total[factors] = apply(node.op, total[factors], weight) if factors in total else alone
        return total
    if node.op is Op.NEG:
        return {factors: -weight for factors, weight in operands[0].items()}
    if node.op is Op.DIV and list(operands[1]) == [()]:
        return {factors: weight / operands[1][()] for factors, weight in operands[0].items()}
    if node.op in (Op.MUL, Op.SQR):
        a, b = operands[0], operands[-1]
        if len(a) == len(b) == 1 or [()] in (list(a), list(b)):
            return {(*sorted(f + g, key=places.__getitem__),): a[f] * b[g] for f in a for g in b}
    factor = apply(node.op, *map(_written, operands), k=node.value) if operands else node
    places.setdefault(factor, len(places))
    return {(factor,): ONE}


def _written(terms: Terms) -> Node:
    return reduce(add, (weight * reduce(mul, factors, ONE) for factors, weight in terms.items()))
