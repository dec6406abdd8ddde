"""Generalised power series: sums of terms c·t^e·log(t)^l whose exponents e are any real numbers.

A state that leaves 0 is c·t^e·(1 + r), where r tends to 0. So its n-th power is c^n·t^(en) times the binomial series in
r, and such series are closed under everything that a rate or an integral does to them.

Each series says below which exponent it is `known`: all its terms there are listed, and what is left is O(t^e) for
every e below that. Each operation works out that exponent for its result, so no listed term is ever a partial sum.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from intervals._support import require_time
from intervals.arithmetic import Op
from intervals.expression import ONE, Node, apply, named, topological
from robustfit.identifiability.fields import DIGITS, Precise
from robustfit.identifiability.series import FormalSeries, elementary

#: Exponents are whole multiples of 1/UNIT, which sort and add quickly. Two that share 200 decimals are the same.
UNIT = 10 ** (DIGITS - 20)
_SAME = UNIT // 10**200
#: What `elementary` should leave as it is: a power of a series that is only known to be small is small too.
POWERS = (Op.POW, Op.POWLOG)
_EXP, _LOG = (apply(op, named("u")) for op in (Op.EXP, Op.LOG))
# What a term of a product costs beside its columns, as a number of columns.
_OVERHEAD = 6

Power = tuple[int, int]
"""The exponents of t and of log t."""


class OverBudgetError(Exception):
    """The series have grown too long."""


class Transseries(NamedTuple):
    terms: dict[Power, np.ndarray]
    """In ascending order. A coefficient is an array: one number, or one for each column of a gradient."""
    known: int

    @property
    def onset(self) -> int:
        """No term, listed or not, has a lower exponent."""
        return next(iter(self.terms), (self.known, 0))[0]


class Generalised:
    """Arithmetic on series that are cut off at t^depth. Where a result is no such series, it raises ArithmeticError."""

    def __init__(self, field: Precise, depth: int, budget: float) -> None:
        self.field, self.limit, self.budget = field, depth * UNIT, budget
        self.work = 0
        """The products of numbers so far."""
        self._exponents = {0: 0, -UNIT // _SAME: -UNIT}
        self._last: dict[Node, tuple[list[Transseries], Transseries]] = {}

    def series(self, terms: Iterable[tuple[Power, np.ndarray]], known: int | None = None) -> Transseries:
        """Sum terms that come in any order."""
        known = self.limit if known is None else min(self._exponent(known), self.limit)
        sums: dict[Power, np.ndarray] = {}
        for (exponent, logs), value in terms:
            if (power := (self._exponent(exponent), logs))[0] < known:
                sums[power] = self.field.plus(sums[power], value) if power in sums else value
        self.work += _OVERHEAD * len(sums)
        return Transseries({power: sums[power] for power in sorted(sums) if any(sums[power])}, known)

    def constant(self, *values: Any) -> Transseries:
        return self.series([((0, 0), np.array(values, dtype=object))])

    def evaluate(self, nodes: Sequence[Node], names: Mapping[str, Transseries]) -> list[Transseries]:
        """Return the series of graphs without switches. A node whose operands are as they last were costs nothing."""
        found: dict[Node, Transseries] = {}
        for node in topological(nodes):
            operands = [found[operand] for operand in node.args]
            found[node] = names[node.value] if node.op is Op.NAME else self._remembered(node, operands)
        return [found[node] for node in nodes]

    def plus(self, a: Transseries, b: Transseries) -> Transseries:
        return self.series([*a.terms.items(), *b.terms.items()], min(a.known, b.known))

    def integral(self, a: Transseries) -> Transseries:
        """Return the antiderivative that has no constant term."""
        field, terms = self.field, []
        for (exponent, logs), value in a.terms.items():
            if exponent == -UNIT:
                terms.append(((0, logs + 1), field.times(field.inverse(logs + 1), value)))
                continue
            share = field.inverse(self._number(exponent + UNIT))
            for left in range(logs, -1, -1):  # by parts
                terms.append(((exponent + UNIT, left), value := field.times(share, value)))
                value = field.times(-left, value)
        return self.series(terms, a.known + UNIT)

    def _remembered(self, node: Node, operands: list[Transseries]) -> Transseries:
        last = self._last.get(node)
        if last is None or any(old is not new for old, new in zip(last[0], operands, strict=True)):
            last = self._last[node] = operands, self._operation(node, operands)
        return last[1]

    def _operation(self, node: Node, operands: list[Transseries]) -> Transseries:
        field = self.field
        if not operands:
            return self.constant(field.call(node, 0) if node.op is Op.PI else field.number(node.value))
        a, b = operands[0], operands[-1]
        match node.op:
            case Op.ADD:
                return self.plus(a, b)
            case Op.SUB:
                return self.plus(a, self._scaled(b, -1))
            case Op.NEG:
                return self._scaled(a, -1)
            case Op.MUL | Op.SQR:
                return self._product(a, b)
            case Op.DIV if node.args[0] is ONE:
                return self._power(b, -1)
            case Op.DIV:  # many quotients share a denominator
                return self._product(a, self._remembered(ONE / node.args[1], [self._remembered(ONE, []), b]))
            case Op.SQRT:
                return self._power(a, field.number(Fraction(1, 2)))
            case Op.POW | Op.POWLOG:
                steady = list(b.terms) == [(0, 0)] and b.known == self.limit
                power = self._power(a, b.terms[0, 0][0]) if steady else self._call(_EXP, self._product(b, self._log(a)))
                for _ in range(node.value if node.op is Op.POWLOG and a.terms else 0):
                    power = self._product(power, self._log(a))
                return power
            case Op.LOG:
                return self._log(a)
        return self._call(node, a)

    def _exponent(self, exponent: int) -> int:
        return self._exponents.setdefault((exponent + _SAME // 2) // _SAME, exponent)

    def _number(self, exponent: int) -> Any:
        return self.field.times(exponent, self.field.inverse(UNIT))

    def _scaled(self, a: Transseries, factor: Any, shift: int = 0) -> Transseries:
        """Multiply by factor·t^shift."""
        terms = (((e + shift, logs), self.field.times(factor, value)) for (e, logs), value in a.terms.items())
        return self.series(terms, a.known + shift)

    def _product(self, a: Transseries, b: Transseries, limit: int | None = None) -> Transseries:
        """At most one of the factors is a gradient."""
        require_time()
        known = self._exponent(min(a.known + b.onset, b.known + a.onset, self.limit if limit is None else limit))
        if any(len(value) > 1 for value in a.terms.values()):
            a, b = b, a
        groups: dict[Power, list[tuple[Any, np.ndarray]]] = {}
        for (e, k), (weight,) in a.terms.items():
            for (f, m), value in b.terms.items():
                if (exponent := self._exponent(e + f)) >= known:
                    break
                groups.setdefault((exponent, k + m), []).append((weight, value))
                self.work += _OVERHEAD + len(value)
            if self.work > self.budget:
                raise OverBudgetError
        sides = ((power, zip(*pairs, strict=True)) for power, pairs in groups.items())
        return self.series(
            ((power, self.field.dot(*(np.array(x, dtype=object) for x in two))) for power, two in sides), known
        )

    def _taylor(self, coefficients: Iterator[Any], small: Transseries, limit: int) -> Transseries:
        """Return the sum of the coefficients times the powers of a series that tends to 0."""
        if small.onset <= 0:
            raise ArithmeticError
        known = min(small.known, limit)
        terms, power = [*self.constant(next(coefficients)).terms.items()], small
        while power.terms and power.onset < known:
            factor = next(coefficients)
            terms += [(key, self.field.times(factor, value)) for key, value in power.terms.items()]
            power = self._product(power, small, known)
        return self.series(terms, known)

    def _call(self, node: Node, a: Transseries) -> Transseries:
        centre = a.terms.get((0, 0), np.zeros(1, dtype=object))
        small = Transseries({power: value for power, value in a.terms.items() if power != (0, 0)}, a.known)
        function = elementary([apply(node.op, named("u"), k=node.value)])
        taylor = FormalSeries(self.field, {"u": centre}, {"u": ONE})
        return self._taylor((taylor.coefficients(function, k)[0][0] for k in count()), small, self.limit)

    def _factored(self, a: Transseries) -> tuple[Any, int, Transseries]:
        """Return c, e and r such that a = c·t^e·(1 + r)."""
        if (leading := (a.onset, 0)) not in a.terms:
            raise ArithmeticError
        rest = Transseries({power: value for power, value in a.terms.items() if power != leading}, a.known)
        return (c := a.terms[leading][0]), a.onset, self._scaled(rest, self.field.inverse(c), -a.onset)

    def _power(self, a: Transseries, n: Any) -> Transseries:
        field = self.field
        if not a.terms and n > 0:
            return self.series([], int(field.times(a.known, n)))
        c, exponent, small = self._factored(a)

        def binomials() -> Iterator[Any]:
            term = field.inverse(c) if n == -1 else field.call(_EXP, field.times(n, field.call(_LOG, c)))
            for k in count():
                yield term
                term = field.times(field.times(term, field.plus(n, -k)), field.inverse(k + 1))

        shift = int(field.times(exponent, n))
        return self._scaled(self._taylor(binomials(), small, max(self.limit - shift, 1)), 1, shift)

    def _log(self, a: Transseries) -> Transseries:
        field, (c, exponent, small) = self.field, self._factored(a)
        mercator = (field.inverse(k if k % 2 else -k) if k else field.call(_LOG, c) for k in count())
        of_time = self.series([((0, 1), np.array([self._number(exponent)], dtype=object))])
        return self.plus(of_time, self._taylor(mercator, small, self.limit))
