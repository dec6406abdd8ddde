"""The values of exp, log, sin, cos and roots at the start, as further unknowns.

Forgetting how such a value follows from its argument can only add twins. So what is unique without that knowledge is
unique, provided that the true values are as good as random. They are when no identity such as exp(2a) = exp(a)² links
them (Schanuel's conjecture, which Ax proved for functions), so each linked value is written with earlier ones.
That forgets a domain: log(a) becomes half of log(a²), which -a shares. The `links` keep what is needed to tell.
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple

import flint
import numpy as np

from intervals.arithmetic import FieldOperations, Op, RowSpace
from intervals.expression import ONE, PI, ZERO, Node, apply, named, names_in
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.series import FormalSeries, elementary, seeded
from robustfit.identifiability.uniqueness.rational import OutsideMethodError, ratios

# Beyond this, a multiple or a root gives equations of too high a degree.
_HIGHEST_POWER = 24
_LINKED = "is tied to another call in a way that cannot be written with whole powers"


class CallValue(NamedTuple):
    """An unknown that stands for exp or log of an argument, for its `degree`-th root, or for its cosine or sine."""

    name: str
    op: Op
    argument: Node
    term: Node
    """The part of the model that it comes from."""
    degree: int = 1

    @property
    def meaning(self) -> Node:
        if self.op is Op.POW:
            return self.argument ** Fraction(1, self.degree)
        return PI if self.op is Op.PI else apply(self.op, self.argument)


class LinkedCall(NamedTuple):
    """A call of exp or log in a `term`, by which `power` = exp(`exponent`) at every true twin."""

    op: Op
    exponent: Node
    power: Node
    term: Node


class CallValues:
    """Turns calls of rational arguments into rational expressions, and keeps the unknowns that this takes."""

    def __init__(self) -> None:
        self.values: list[CallValue] = []
        self.relations: list[Node] = []
        """Expressions that are 0: a power of a root less its argument, or cos² + sin² - 1."""
        self.links: list[LinkedCall] = []
        self._exponentials: list[tuple[Node, Node]] = []
        """Pairs (u, exp(u)), from calls of exp and of log."""
        self._angles: list[tuple[Node, Node, Node]] = []
        """Triples (u, cos(u), sin(u))."""

    def pi(self) -> Node:
        if (known := next((value for value in self.values if value.op is Op.PI), None)) is not None:
            return named(known.name)
        pi = self._new(Op.PI, ZERO, PI)
        self._angles.append((pi / 2, ZERO, ONE))
        return pi

    def of(self, op: Op, argument: Node, term: Node) -> Node:
        if op is Op.SQRT:
            return self._exp(self.of(Op.LOG, argument, term) / 2, term)
        if op in (Op.SIN, Op.COS):
            return self._angle(argument, term)[op is Op.SIN]
        value = self._exp(argument, term) if op is Op.EXP else self._log(argument, term)
        self.links.append(
            LinkedCall(op, argument, value, term) if op is Op.EXP else LinkedCall(op, value, argument, term)
        )
        return value

    def with_partner(self, value: CallValue) -> list[str]:
        """Return a value's name; for a cosine or a sine, the names of both."""
        pairs = ([cos.value, sin.value] for _, cos, sin in self._angles)
        return next((pair for pair in pairs if value.name in pair), [value.name])

    def _new(self, op: Op, argument: Node, term: Node, degree: int = 1) -> Node:
        algebraic = {value.name for value in self.values if value.op in (Op.POW, Op.SIN, Op.COS)}
        if not algebraic.isdisjoint(names_in([argument])):  # their relations could hide a link
            raise OutsideMethodError(term, "holds a root, a sine or a cosine of its own")
        self.values.append(CallValue(f"`call {len(self.values)}", op, argument, term, degree))
        return named(self.values[-1].name)

    def _exp(self, argument: Node, term: Node) -> Node:
        if (shares := _combination(argument, [form for form, _ in self._exponentials], _samples)) is None:
            self._exponentials.append((argument, self._new(Op.EXP, argument, term)))
            return self._exponentials[-1][1]
        product = ONE
        for share, (_, base) in zip(shares, self._exponentials, strict=True):
            _require_short(share, term)
            product *= (
                base if share.denominator == 1 else self._root(base, share.denominator, term)
            ) ** share.numerator
        return elementary([product])[0]

    def _log(self, argument: Node, term: Node) -> Node:
        numerator, denominator = ratios([argument], names_in([argument]))[0]
        constant = numerator.is_constant() and denominator.is_constant()
        if constant and sum((numerator * denominator).coeffs()) <= 0:
            raise OutsideMethodError(term, "has no Taylor series at the start")
        if (shares := _combination(argument, [base for _, base in self._exponentials], _exponents)) is None:
            self._exponentials.append((self._new(Op.LOG, argument, term), argument))
            return self._exponentials[-1][0]
        return sum((share * form for share, (form, _) in zip(shares, self._exponentials, strict=True) if share), ZERO)

    def _root(self, base: Node, degree: int, term: Node) -> Node:
        roots = [value for value in self.values if value.op is Op.POW]
        if same := [root for root in roots if root.argument is base and root.degree % degree == 0]:
            return named(same[0].name) ** (same[0].degree // degree)
        # Where a product of the bases is a perfect power, as in sqrt(a^2), the algebra cannot tell which root is meant.
        for prime, _ in flint.fmpz(degree).factor():
            bases = [base, *(root.argument for root in roots if root.degree % prime == 0)]
            if RowSpace(Modular(0, int(prime)), len(bases)).extended(_exponents(bases) % int(prime)).free:
                raise OutsideMethodError(term, _LINKED)
        root = self._new(Op.POW, base, term, degree)
        self.relations.append(elementary([root**degree - base])[0])
        return root

    def _angle(self, argument: Node, term: Node) -> tuple[Node, Node]:
        if (shares := _combination(argument, [angle for angle, *_ in self._angles], _samples)) is None:
            cos, sin = self._new(Op.COS, argument, term), self._new(Op.SIN, argument, term)
            self._angles.append((argument, cos, sin))
            self.relations.append(cos * cos + sin * sin - 1)
            return cos, sin
        cos, sin = ONE, ZERO
        for share, (_, c, s) in zip(shares, self._angles, strict=True):
            _require_short(share, term)
            if share.denominator > 1:
                raise OutsideMethodError(term, _LINKED)
            for turn in [s if share > 0 else -s] * abs(share.numerator):
                cos, sin = cos * c - sin * turn, sin * c + cos * turn
        return cos, sin

    def drawn(self, names: Sequence[str], field: Modular) -> dict[str, int]:
        """Return random values of the names and the calls that meet the relations, or raise `ArithmeticError`."""
        # Perfect powers make it likely that the roots exist.
        power = math.lcm(*(value.degree for value in self.values))
        point = {name: pow(field.draw(), power, field.prime) for name in names}
        for value in self.values:
            if value.op is Op.POW:
                base = value_at(value.argument, point, field)
                roots = flint.nmod_poly([-base, *[0] * (value.degree - 1), 1], field.prime).roots()
                if not roots:
                    raise ArithmeticError
                point[value.name] = min(int(root) for root, _ in roots)
            elif value.op in (Op.SIN, Op.COS):
                point[value.name] = field.call(value.meaning, value_at(value.argument, point, field))
            else:
                point[value.name] = pow(field.draw(), power, field.prime)
        return point


def value_at(node: Node, point: Mapping[str, Any], field: Any) -> Any:
    start = seeded(point, np.zeros((len(point), 0), dtype=object))
    return FormalSeries(field, start).coefficients([node], 0)[0][0]


def _require_short(share: Fraction, term: Node) -> None:
    if max(abs(share.numerator), share.denominator) > _HIGHEST_POWER:
        raise OutsideMethodError(term, "needs too high a power")


def _combination(node: Node, others: Sequence[Node], columns: Callable[[Sequence[Node]], Any]) -> list[Fraction] | None:
    """Write a node's column as a combination of those of the others, which are independent, if that can be done."""
    span = RowSpace(FieldOperations(), len(others) + 1).extended(columns([*others, node]))
    return [-Fraction(share) for share in span.kernel()[0][:-1]] if span.free else None


def _samples(nodes: Sequence[Node]) -> np.ndarray:
    """Return a column of exact values at random points for each node."""
    names, rng = names_in(nodes), random.Random(0)
    expanded = ratios(nodes, names)
    points = [[rng.getrandbits(64) for _ in range(max(len(names), 1))] for _ in range(len(nodes) + 1)]
    return np.array([[Fraction(int(a(*point)), int(b(*point))) for a, b in expanded] for point in points], dtype=object)


def _exponents(nodes: Sequence[Node]) -> np.ndarray:
    """Return a column for each node, which holds the exponents of its factors, whatever their signs."""
    rows: dict[str, list[int]] = {}
    factored = [[polynomial.factor() for polynomial in ratio] for ratio in ratios(nodes, names_in(nodes))]
    numbers = _coprime_base([abs(content) for ratio in factored for content, _ in ratio])
    for column, ratio in enumerate(factored):
        for sign, (content, factors) in zip((1, -1), ratio, strict=True):
            for factor, power in (*((number, _multiplicity(number, content)) for number in numbers), *factors):
                rows.setdefault(str(factor), [0] * len(nodes))[column] += sign * int(power)
    return np.array([*rows.values()], dtype=object).reshape(len(rows), len(nodes))


def _coprime_base(numbers: Sequence[Any]) -> list[Any]:
    """Return coprime numbers, none a perfect power, that do for the primes. Those of 10²⁰⁰ + 1 are out of reach."""
    base, waiting = list[Any](), list(numbers)
    while waiting:
        if (number := waiting.pop()) <= 1:
            continue
        if (other := next((other for other in base if number.gcd(other) > 1), None)) is not None:
            base.remove(other)
            waiting += [common := number.gcd(other), number // common, other // common]
        elif number.is_perfect_power():
            waiting.append(next(number.root(k) for k in count(2) if number.root(k) ** k == number))
        else:
            base.append(number)
    return base


def _multiplicity(factor: Any, number: Any) -> int:
    return next(k for k in count() if number % factor ** (k + 1))
