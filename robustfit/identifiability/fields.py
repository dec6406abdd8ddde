"""The number systems in which Taylor coefficients are computed. Scalars are Python objects, held in numpy arrays."""

import decimal
import random
from abc import ABC, abstractmethod
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from intervals.arithmetic import FieldOperations, Op
from intervals.expression import OPERATORS, ZERO, Node, apply, as_node, constant

# A Mersenne prime. It is 3 modulo 4, so 1 + s² is never 0 and every s gives a point of the unit circle.
PRIME = 2**89 - 1
DIGITS = 300
_LONGEST_FRACTION = 10**12


class Field(FieldOperations, ABC):
    """Arithmetic on scalars and arrays of them, in which whole numbers are scalars too.

    An undefined operation raises `ArithmeticError`.
    """

    @abstractmethod
    def number(self, value: Fraction) -> Any: ...

    @abstractmethod
    def plus(self, a: Any, b: Any) -> Any: ...

    @abstractmethod
    def times(self, a: Any, b: Any) -> Any: ...

    @abstractmethod
    def inverse(self, a: Any) -> Any: ...

    @abstractmethod
    def call(self, node: Node, argument: Any) -> Any:
        """Return the value of the node's function at an argument."""


class Numbers(Field):
    """A field in which a point can be drawn at random, and where a scalar is false exactly when it is zero."""

    exact: bool

    def __init__(self, seed: int) -> None:
        self.random = random.Random(seed)

    @abstractmethod
    def draw(self, near: float = 1.0) -> Any:
        """Return one of `PRIME` equally likely scalars, close to `near` if the field has a notion of distance."""

    def draw_beside(self, a: Any) -> Any:
        """As `draw`, close to a scalar."""
        return self.times(a, self.draw(1.0)) if a else self.draw(0.0)

    @abstractmethod
    def fraction(self, a: Any) -> Fraction | None:
        """Return the fraction of moderate length that equals a scalar, if there is one."""


class Modular(Numbers):
    """Exact arithmetic modulo a prime.

    A function of `TRANSCENDENTAL` takes a random value at each new argument, and its derivatives follow from that by
    the usual rules. This is faithful so long as no identity links the calls, which the caller must check.
    """

    exact = True
    TRANSCENDENTAL = frozenset({Op.EXP, Op.LOG, Op.SIN, Op.COS})

    def __init__(self, seed: int, prime: int = PRIME) -> None:
        super().__init__(seed)
        self.prime = prime
        self._values: dict[tuple[Op, int], int] = {(Op.EXP, 0): 1, (Op.LOG, 1): 0, (Op.SIN, 0): 0, (Op.COS, 0): 1}

    def number(self, value: Fraction) -> int:
        return value.numerator * self.inverse(value.denominator) % self.prime

    def plus(self, a: Any, b: Any) -> Any:
        return (a + b) % self.prime

    def times(self, a: Any, b: Any) -> Any:
        return a * b % self.prime

    def plus_product(self, total: Any, a: Any, b: Any) -> Any:
        return (total + a * b) % self.prime

    def dot(self, weights: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return weights @ rows % self.prime

    def inverse(self, a: int) -> int:
        if a % self.prime == 0:
            raise ZeroDivisionError
        return pow(a, -1, self.prime)

    def call(self, node: Node, argument: int) -> int:
        if (node.op, argument) not in self._values:
            value = self.draw()
            if node.op in (Op.SIN, Op.COS):
                scale = self.inverse(1 + value * value)
                self._values[Op.SIN, argument] = 2 * value * scale % self.prime
                self._values[Op.COS, argument] = (1 - value * value) * scale % self.prime
            else:
                self._values[node.op, argument] = value
        return self._values[node.op, argument]

    def draw(self, near: float = 1.0) -> int:
        return self.random.randrange(self.prime)

    def fraction(self, a: int) -> Fraction | None:
        # Euclid's algorithm on (self.prime, a), stopped halfway, passes through numerator ≡ a · denominator.
        previous, current = (self.prime, 0), (a % self.prime, 1)
        while current[0] > _LONGEST_FRACTION:
            quotient = previous[0] // current[0]
            previous, current = current, (previous[0] - quotient * current[0], previous[1] - quotient * current[1])
        return Fraction(*current) if abs(current[1]) <= _LONGEST_FRACTION else None


class Precise(Numbers):
    """Real arithmetic with `DIGITS` digits, in which every identity holds without being known.

    A sum that cancels more than half of the digits is exactly zero, so no threshold depends on any scale.
    """

    exact = False
    SPREAD = Fraction(1, 10_000)
    _CANCELLED = DIGITS // 2

    def __init__(self, seed: int) -> None:
        import mpmath

        super().__init__(seed)
        self._context = decimal.Context(DIGITS, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
        self._mp = mpmath.mp.clone()
        self._mp.dps = DIGITS + 10
        self._plus = np.frompyfunc(self._sum, 2, 1)
        self._times = np.frompyfunc(self._context.multiply, 2, 1)

    def number(self, value: Fraction) -> Decimal:
        return self._context.divide(value.numerator, value.denominator)

    def _sum(self, a: Any, b: Any) -> Any:
        if not (a and b):
            return a or b
        total = self._context.add(a, b)
        return total if total.adjusted() > Decimal(a).adjusted() - self._CANCELLED else 0

    def plus(self, a: Any, b: Any) -> Any:
        return self._plus(a, b)

    def times(self, a: Any, b: Any) -> Any:
        return self._times(a, b)

    def inverse(self, a: Any) -> Decimal:
        return self._context.divide(1, a)

    def call(self, node: Node, argument: Any) -> Any:
        mp = self._mp
        x = mp.mpf(str(argument))
        try:
            if node.op is Op.PI:
                value = +mp.pi
            else:
                operator = OPERATORS[node.op]
                assert operator.precise, "the graph is smooth and elementary"
                value = operator.precise(mp, *operator.arguments(node, x))
        except ValueError as pole:
            raise ArithmeticError from pole
        if not isinstance(value, mp.mpf) or not mp.isfinite(value):
            raise ArithmeticError
        # These functions have zeros away from the origin, where the argument's rounding would pass for a value.
        crosses = node.op in (Op.SIN, Op.COS, Op.LOG, Op.ACOS, Op.LGAMMA) and abs(x) > 0.5
        if crosses and abs(value) < 10.0**-self._CANCELLED:
            return 0
        return self._context.create_decimal(mp.nstr(value, DIGITS))

    def draw(self, near: float = 1.0) -> Decimal:
        shift = self.SPREAD * Fraction(self.random.randrange(PRIME), PRIME)
        return self.number(Fraction(near) * (1 + shift) if near else shift)

    def fraction(self, a: Any) -> Fraction | None:
        if a and abs(Decimal(a).adjusted()) > 12:
            return None
        nearest = Fraction(a).limit_denominator(_LONGEST_FRACTION)
        return None if self._sum(a, self.number(-nearest)) else nearest


class Symbolic(Field):
    """Scalars are graphs, so that an interval search can evaluate the coefficients."""

    def __init__(self) -> None:
        self._plus = np.frompyfunc(lambda a, b: as_node(a) + as_node(b), 2, 1)
        self._times = np.frompyfunc(lambda a, b: self._product(as_node(a), as_node(b)), 2, 1)

    @staticmethod
    def _product(a: Node, b: Node) -> Node:
        return ZERO if a is ZERO or b is ZERO else a * b

    def number(self, value: Fraction) -> Node:
        return constant(value)

    # A bare node would take the ufunc call for one that is being traced.
    def plus(self, a: Any, b: Any) -> Any:
        return self._plus(np.asarray(a, dtype=object), np.asarray(b, dtype=object))

    def times(self, a: Any, b: Any) -> Any:
        return self._times(np.asarray(a, dtype=object), np.asarray(b, dtype=object))

    def inverse(self, a: Any) -> Node:
        if as_node(a) is ZERO:
            raise ZeroDivisionError
        return 1 / as_node(a)

    def call(self, node: Node, argument: Any) -> Node:
        return apply(node.op, as_node(argument), k=node.value) if node.args else node
