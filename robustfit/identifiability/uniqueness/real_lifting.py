"""From the twins modulo a prime p to the twins over the fractions, by Newton's method (Hensel's lemma).

The twins modulo p are polynomials in T modulo f. With f read as a polynomial of whole numbers, each Newton step on the
outputs' Taylor coefficients makes them right modulo the square of the modulus so far. So one Gröbner basis is enough,
where the Chinese remainder theorem would take one for each 31 bits, and a fitted reference needs thousands of bits.
"""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from intervals._support import require_time
from intervals.arithmetic import RowSpace
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.series import seeded
from robustfit.identifiability.uniqueness.points import Points, series_at
from robustfit.identifiability.uniqueness.solving import Fibre

_MIXTURES = 4


class AtEachTwin:
    """An `fmpz_poly` modulo the monic f. It is reduced only by `%`, so a sum of products is reduced once."""

    __slots__ = ("f", "value")

    def __init__(self, value: Any, f: Any) -> None:
        self.value, self.f = value, f

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return AtEachTwin(self.value + getattr(other, "value", other), self.f) if other else self

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return AtEachTwin(self.value * getattr(other, "value", other), self.f) if other else 0

    __radd__, __rmul__ = __add__, __mul__

    def __mod__(self, modulus: int) -> AtEachTwin:
        return AtEachTwin(self.value % self.f % modulus, self.f)

    def __bool__(self) -> bool:
        return bool(self.value)

    def total(self) -> int:
        """Return the sum over the roots of f, by Lagrange's interpolation formula."""
        return int((self.value * self.f.derivative() % self.f)[self.f.degree() - 1])


class PrimePower(Modular):
    """Whole numbers and `AtEachTwin` modulo a power of a prime. Only what is nowhere 0 modulo the prime divides."""

    def __init__(self, base: int, exponent: int) -> None:
        super().__init__(0, base**exponent)
        self.base, self.exponent = base, exponent

    def inverse(self, a: Any) -> Any:
        if not isinstance(a, AtEachTwin):
            if a % self.base == 0:
                raise ZeroDivisionError
            return pow(a, -1, self.prime)
        common, first, _ = flint.nmod_poly(a.value, self.base).xgcd(flint.nmod_poly(a.f, self.base))
        if common != 1:
            raise ZeroDivisionError
        inverse = AtEachTwin(_whole(first), a.f)
        for _ in range((self.exponent - 1).bit_length()):
            inverse = self.times(inverse, self.plus_product(2, a * -1, inverse))
        return inverse


def _whole(polynomial: Any) -> Any:
    return flint.fmpz_poly([int(one) for one in polynomial.coeffs()])


def lifted(
    fibre: Fibre, points: Points, point: Mapping[str, Fraction]
) -> Iterator[tuple[PrimePower, dict[str, AtEachTwin]]]:
    """Yield the unknowns that vary between the twins of a point, modulo the prime and then its repeated squares."""
    sample, model, f = points.sample, fibre.experiment, _whole(points.modulus)
    values = {name: AtEachTwin(_whole(one), f) for name, one in points.values.items() if one.degree() > 0}
    ring, rng = PrimePower(sample.prime, 1), random.Random(0)
    slopes = np.array([[int(name == column) for column in values] for name in sample.values], dtype=object)
    while True:
        yield ring, values
        ring = PrimePower(sample.prime, 2 * ring.exponent)
        own = {name: ring.number(point.get(name, Fraction(drawn))) for name, drawn in sample.values.items()}
        at_reference = series_at(model, sample, ring, seeded(own, slopes[:, :0]))
        at_twins, rows = series_at(model, sample, ring, seeded(own | values, slopes)), []
        for output, last in zip(model.outputs, fibre.orders, strict=True):
            for order in range(last + 1):
                (value, *gradient), (target,) = (
                    one.coefficients([output], order)[0] for one in (at_twins, at_reference)
                )
                rows.append([*gradient, ring.plus(value, -target)])
        # There are more equations than unknowns. Random sums of them are regular at every twin, as each is simple.
        table, system = np.array(rows, dtype=object), RowSpace(ring, len(values) + 1)
        for _ in values:
            require_time()
            system.add(ring.dot(np.array([rng.randrange(sample.prime) for _ in rows], dtype=object), table))
        if system.free != [len(values)]:
            raise ArithmeticError
        values = {name: ring.plus(values[name], step) for name, step in zip(values, system.kernel()[0], strict=False)}


def fractions_of(remainders: Sequence[int], ring: PrimePower) -> tuple[list[int], int] | None:
    """Return numerators and their shared denominator, or None if the modulus is still too small to tell them.

    (d, n_1, ..., n_k) is a short vector of a lattice, which reduction finds once the modulus has 1 + 1/k times as many
    bits. The last two digits in the prime's base are kept out of that, and must then come out right.
    """
    if ring.exponent <= 2:
        return None
    modulus, rng = ring.prime // ring.base**2, random.Random(ring.exponent)
    # A few random sums of the fractions keep the lattice small.
    sums = [sum(rng.getrandbits(16) * one for one in remainders) % modulus for _ in range(_MIXTURES)]
    rows = [[1, *sums], *([modulus * (i == j) for j in range(_MIXTURES + 1)] for i in range(1, _MIXTURES + 1))]
    # The sums may all share a small factor with the denominator.
    denominator, half = 720720 * abs(int(flint.fmpz_mat(rows).lll()[0, 0])), ring.prime // 2
    numerators = [(denominator * one + half) % ring.prime - half for one in remainders]
    return (numerators, denominator) if denominator and max(map(abs, numerators)) < modulus else None
