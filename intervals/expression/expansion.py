"""Expressions as sums of monomials with exact coefficients, in which whatever is not a sum or a product is a factor.

An expansion equals its expression wherever that is defined. It may be defined elsewhere too, as x/x becomes 1.
"""

from collections.abc import Collection, Iterable, Sequence
from fractions import Fraction

from intervals.arithmetic.operations import Op
from intervals.expression.graph import ONE, ZERO, Node, apply, constant, topological

Monomial = tuple[tuple[int, int], ...]
"""The numbers of its factors in ascending order, each with its power, which is not 0."""
Terms = dict[Monomial, Fraction]
"""The coefficient of each monomial, which is not 0."""

_UNIT, _HALF = Fraction(1), Fraction(1, 2)
# Beyond these, a power stays a factor, so that exact coefficients cannot exhaust memory.
_MOST_POWER, _MOST_BITS = 64, 4096


class Monomials:
    """The `terms` of each output, over the `factors`, whose own operands are expanded too.

    A product of sums is multiplied out if that gives at most `most_terms`; so is a power of a sum, with `powers`. A
    power of one of the `positive` nodes is written as an exponential, if its exponent varies.
    """

    def __init__(
        self, outputs: Sequence[Node], most_terms: int = 4, powers: bool = False, positive: Collection[Node] = ()
    ) -> None:
        self.factors: list[Node] = []
        self._numbers: dict[Node, int] = {}
        self._constants: set[int] = set()
        self._most_terms, self._powers, self._positive = most_terms, powers, positive
        known: dict[Node, Terms] = {}
        for node in topological(outputs):
            known[node] = self._expanded(node, [known[operand] for operand in node.args])
        self.terms = [known[output] for output in outputs]

    def node(self, terms: Terms) -> Node:
        """Return the graph of a sum, in which equal monomials are one node whatever their coefficients."""
        total = ZERO
        for monomial, coefficient in sorted(terms.items(), reverse=True):
            scale, product = constant(coefficient), ONE
            for number, power in monomial:
                factor = apply(Op.POWI, self.factors[number], k=power)
                scale, product = (scale * factor, product) if number in self._constants else (scale, product * factor)
            total = apply(Op.ADD, total, apply(Op.MUL, scale, product))
        return total

    def _expanded(self, node: Node, operands: list[Terms]) -> Terms:
        op = node.op
        if not operands:
            return self._factor(node, op is not Op.NAME)
        a, b = operands[0], operands[-1]
        if op in (Op.ADD, Op.SUB):
            return combined(a, b, 1 if op is Op.ADD else -1)
        if op is Op.NEG:
            return combined({}, a, -1)
        if op in (Op.MUL, Op.DIV):
            return self._product(a, b if op is Op.MUL else self._power(b, -1))
        if op is Op.SQR or (op is Op.POWI and node.value):
            return self._power(a, 2 if op is Op.SQR else node.value)
        is_constant = self._is_constant([*a, *b])
        if op is Op.POW and node.args[0] in self._positive and not self._is_constant(b):
            logarithm = self._factor(apply(Op.LOG, self.node(a)), self._is_constant(a))
            return self._factor(apply(Op.EXP, self.node(self._product(b, logarithm))), is_constant)
        if op in (Op.MIN, Op.MAX):
            distance = self._factor(abs(self.node(combined(a, b, -1))), is_constant)
            return combined({}, combined(combined(a, b, 1), distance, 1 if op is Op.MAX else -1), _HALF)
        return self._factor(apply(op, *map(self.node, operands), k=node.value), is_constant)

    def _is_constant(self, monomials: Iterable[Monomial]) -> bool:
        return all(number in self._constants for monomial in monomials for number, _ in monomial)

    def _factor(self, node: Node, is_constant: bool, power: int = 1) -> Terms:
        if node.op is Op.CONSTANT and power == 1:
            return {(): node.value} if node.value else {}
        if node not in self._numbers:
            self._numbers[node] = len(self.factors)
            self.factors.append(node)
            if is_constant:
                self._constants.add(self._numbers[node])
        return {((self._numbers[node], power),): _UNIT}

    def _whole(self, terms: Terms, power: int = 1) -> Terms:
        return self._factor(self.node(terms), self._is_constant(terms), power)

    def _product(self, a: Terms, b: Terms) -> Terms:
        if len(a) * len(b) > self._most_terms and not (self._is_constant(a) or self._is_constant(b)):
            a, b = (self._whole(terms) if len(terms) > 1 else terms for terms in (a, b))
        total: Terms = {}
        for left, coefficient in a.items():
            if _bits(coefficient) > _MOST_BITS:
                return self._factor(self.node(a) * self.node(b), self._is_constant([*a, *b]))
            total = combined(total, {_times(left, right): value for right, value in b.items()}, coefficient)
        return total

    def _power(self, terms: Terms, k: int) -> Terms:
        if len(terms) == 1 and abs(k) <= _MOST_POWER:
            ((monomial, coefficient),) = terms.items()
            if _bits(coefficient) <= _MOST_BITS and all(abs(power) <= _MOST_POWER for _, power in monomial):
                return {tuple((number, power * k) for number, power in monomial): coefficient**k}
        if self._powers and 1 < k <= _MOST_POWER:
            return self._product(terms, self._power(terms, k - 1) if k > 2 else terms)
        if abs(k) > _MOST_POWER:
            return self._factor(apply(Op.POWI, self.node(terms), k=k), self._is_constant(terms))
        return self._whole(terms, k)


def combined(a: Terms, b: Terms, weight: Fraction | int) -> Terms:
    """Return a + weight·b, for a weight that is not 0."""
    total, plain = dict(a), weight == 1
    for monomial, coefficient in b.items():
        term = coefficient if plain else weight * coefficient
        if monomial not in total:
            total[monomial] = term
        elif value := total[monomial] + term:
            total[monomial] = value
        else:
            del total[monomial]
    return total


def in_span(terms: Terms, others: Sequence[Terms]) -> bool:
    """Say whether a sum is exactly a linear combination of others, so that it is 0 wherever they all are."""
    rows = [*others, terms]
    for i in range(len(others)):
        if rows[i]:
            lead, pivot = next(iter(rows[i].items()))
            for later in range(i + 1, len(rows)):
                if lead in rows[later]:
                    rows[later] = combined(rows[later], rows[i], -rows[later][lead] / pivot)
    return not rows[-1]


def _bits(value: Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def _times(a: Monomial, b: Monomial) -> Monomial:
    if not a or not b:
        return a or b
    powers = dict(a)
    for number, power in b:
        powers[number] = powers.get(number, 0) + power
    return tuple(sorted(item for item in powers.items() if item[1]))
