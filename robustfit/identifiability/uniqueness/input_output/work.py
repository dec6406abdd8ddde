"""Arithmetic on polynomials that counts its cost beforehand, since a call of flint cannot be interrupted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from intervals._support import require_time

# The most that one call may be given. Each takes a few tenths of a second at worst.
_MOST_PAIRS = 6_000_000
_MOST_TERMS_DIVIDED = 100_000
_MOST_TERMS_FACTORED = 1_500
_MOST_SPREAD = 100_000_000


class TooCostlyError(Exception):
    """A step was not begun, because it would pass the limit on work or on memory."""


class Work:
    """What is left to spend. The unit is the product of two terms, some 20 ns."""

    def __init__(self, units: float, max_bytes: float) -> None:
        self.left, self.max_bytes = units, max_bytes
        self.refused = False
        """Whether more units would have allowed a step that was not taken."""

    def require(self, units: float, size: float = 0) -> None:
        """Raise `TooCostlyError` unless a step may take so many units and bytes."""
        require_time()
        if size > self.max_bytes:
            raise TooCostlyError
        if units > self.left:
            self.refused = True
            raise TooCostlyError

    def spend(self, units: float, size: float = 0) -> None:
        self.require(units, size)
        self.left -= units

    @contextmanager
    def at_most(self, units: float) -> Iterator[None]:
        """Keep the rest back from an attempt that has an alternative."""
        kept, refused = max(0, self.left - units), self.refused
        self.left = min(self.left, units)
        try:
            yield
        finally:
            self.left += kept
            self.refused = refused if kept else self.refused

    def times(self, left: Any, right: Any) -> Any:
        pairs = len(left) * len(right)
        if pairs > _MOST_PAIRS:
            raise TooCostlyError
        # A term has a word and about a byte for each variable, and a sum of products holds a few such at once.
        self.spend(pairs, 4 * pairs * (16 + left.context().nvars()))
        return left * right

    def gcd(self, polynomials: Iterable[Any]) -> Any:
        """Return the greatest common divisor. The shortest come first, as they leave little to try in the others."""
        common, *others = sorted(filter(None, polynomials), key=len)
        for other in others:
            spread = 0
            if len(common) > 1 and len(other) > 100:
                # For each term and each two variables that occur, flint takes some 4 ns and half a byte.
                spread = len(other) * sum(power > 0 for power in other.degrees()) ** 2
                pairs = len(common) * len(other)
                if len(other) > _MOST_TERMS_DIVIDED or pairs > 20 * _MOST_PAIRS or spread > _MOST_SPREAD:
                    raise TooCostlyError
            self.spend(len(other) * min(len(common), 50), spread / 2)
            common = common.gcd(other)
        return common

    def quotient(self, polynomial: Any, factor: Any) -> Any:
        if len(polynomial) * len(factor) > 10 * _MOST_PAIRS:
            raise TooCostlyError
        self.spend(len(polynomial) * min(len(factor), 50))
        return polynomial / factor

    def factors(self, polynomial: Any) -> list[tuple[Any, int]]:
        """Return monic factors and their powers. They are irreducible, unless the polynomial is long."""
        if len(polynomial) > _MOST_TERMS_FACTORED:
            monomial = polynomial.term_content()
            return [*monomial.factor()[1], (monic(polynomial / monomial), 1)]
        self.spend(500 * len(polynomial))
        return [(monic(factor), int(power)) for factor, power in polynomial.factor()[1]]


def monic(polynomial: Any) -> Any:
    return polynomial * pow(int(polynomial.leading_coefficient()), -1, polynomial.context().modulus())
