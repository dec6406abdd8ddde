"""Split a cost, with its constraints, into parts that share no variable.

Terms are only regrouped and scaled, never cancelled, so the cost is defined just where all the parts are, and is their
sum there.
"""

from collections.abc import Sequence

from intervals.arithmetic.operations import Op
from intervals.expression.arguments import Posed
from intervals.expression.graph import ONE, ZERO, Node, depending_on, names_in, plus, topological


def separate(posed: Posed) -> list[Posed]:
    """Return the parts, smallest first. Constant terms and constraints, and idle variables, go with the first."""
    terms = terms_of(posed.outputs[0], posed.names)
    nodes = [*terms, *(each.node for each in posed.constraints)]
    uses = [set(names_in([node])) for node in nodes]
    groups: list[set[str]] = []
    for used in filter(None, uses):
        groups = [group for group in groups if not group & used] + [
            used.union(*(each for each in groups if each & used))
        ]
    groups.sort(key=lambda group: (len(group), min(map(posed.names.index, group))))
    if len(groups) < 2:
        return [posed]
    groups[0] |= set(posed.names).difference(*groups)
    parts: list[Posed] = []
    for group in groups:
        own = [bool(used & group) or (not used and not parts) for used in uses]
        cost = sum((term for term, mine in zip(terms, own, strict=False) if mine), ZERO)
        rules = tuple(rule for rule, mine in zip(posed.constraints, own[len(terms) :], strict=True) if mine)
        places = [j for j, name in enumerate(posed.names) if name in group]
        parts.append(Posed([cost], tuple(posed.names[j] for j in places), posed.lo[places], posed.hi[places], rules))
    return parts


def terms_of(output: Node, names: Sequence[str]) -> list[Node]:
    """List terms that add up to the output. Constant weights are handed down, so a shared node is visited once."""
    order = topological([output])
    varying, weights, terms = depending_on(order, names), {output: ONE}, []
    for node in reversed(order):
        if (weight := weights.get(node)) is None:
            continue
        a, b = (node.args[0], node.args[-1]) if node.args else (node, node)
        if node in varying and node.op in (Op.ADD, Op.SUB):
            shares = [(a, weight), (b, weight if node.op is Op.ADD else -weight)]
        elif node in varying and node.op is Op.NEG:
            shares = [(a, -weight)]
        elif node.op in (Op.MUL, Op.DIV) and a in varying and b not in varying:
            shares = [(a, weight * b if node.op is Op.MUL else weight / b)]
        elif node.op is Op.MUL and b in varying and a not in varying:
            shares = [(b, weight * a)]
        else:
            shares = []
            terms.append(weight * node)
        for operand, share in shares:
            weights[operand] = plus(weights.get(operand), share)
    return terms[::-1]
