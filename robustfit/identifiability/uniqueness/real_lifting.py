"""From the twins modulo a prime p to the twins over the fractions, by Newton's method (Hensel's lemma).

The twins modulo p are polynomials in T modulo f. With f read as a polynomial of whole numbers, each Newton step on the
outputs' Taylor coefficients makes them right modulo the square of the modulus so far. So one Gröbner basis is enough,
where the Chinese remainder theorem would take one for each 31 bits, and a fitted reference needs thousands of bits.
"""

from __future__ import annotations

import random
from collections.abc import Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint
import numpy as np

from intervals._support import require_time
from intervals.arithmetic import RowSpace
from intervals.expression import Node
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.series import FormalSeries, seeded
from robustfit.identifiability.uniqueness.points import TwinSet, series_at
from robustfit.identifiability.uniqueness.solving import Fibre

_MIXTURES = 4


class AtEachTwin:
    """An `fmpz_mod_poly` modulo the monic f. It is reduced only by `%`, so a sum of products is reduced once."""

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
        return AtEachTwin(self.value % self.f, self.f)

    def __bool__(self) -> bool:
        return bool(self.value)


class PrimePower(Modular):
    """Whole numbers and `AtEachTwin` modulo a power of a prime. Only what is nowhere 0 modulo the prime divides."""

    def __init__(self, f: Any, exponent: int) -> None:
        """`f` is the `nmod_poly` whose roots are the twins modulo the prime."""
        self.base, self.exponent, self._first_f = int(f.modulus()), exponent, f
        super().__init__(0, self.base**exponent)
        self._polynomials: Any = flint.fmpz_mod_poly_ctx(self.prime)
        self.f = self._polynomials(_coefficients(f))

    def element(self, coefficients: Sequence[int]) -> AtEachTwin:
        return AtEachTwin(self._polynomials(coefficients), self.f)

    def inverse(self, a: Any) -> Any:
        if not isinstance(a, AtEachTwin):
            if a % self.base == 0:
                raise ZeroDivisionError
            return pow(a, -1, self.prime)
        common, first, _ = flint.nmod_poly(_coefficients(a), self.base).xgcd(self._first_f)
        if common != 1:
            raise ZeroDivisionError
        inverse = self.element(_coefficients(first))
        for _ in range((self.exponent - 1).bit_length()):
            inverse = self.times(inverse, self.plus_product(2, a * -1, inverse))
        return inverse


def _coefficients(polynomial: Any) -> list[Any]:
    if isinstance(polynomial, int):
        return [polynomial]
    return [int(one) for one in getattr(polynomial, "value", polynomial).coeffs()]


def lifted(
    fibre: Fibre, points: TwinSet, point: Mapping[str, Fraction]
) -> Iterator[tuple[PrimePower, dict[str, AtEachTwin]]]:
    """Yield the unknowns that vary between the twins of a point, modulo the prime and then its repeated squares."""
    sample, model, ring = points.sample, fibre.experiment, PrimePower(points.modulus, 1)
    values = {name: ring.element(_coefficients(one)) for name, one in points.values.items() if one.degree() > 0}
    rng = random.Random(0)

    def series(ring: PrimePower, moved: Mapping[str, AtEachTwin], columns: Collection[str]) -> FormalSeries:
        start = {name: moved[name] if name in moved else ring.number(point[name]) for name in sample.values}
        slopes = np.array([[int(name == column) for column in columns] for name in start], dtype=object)
        return series_at(model, sample, ring, seeded(start, slopes))

    terms = _telling_terms(fibre, series(ring, {}, values), len(values))

    def compared(ring: PrimePower, moved: Mapping[str, AtEachTwin], columns: Collection[str] = ()) -> list[np.ndarray]:
        own = series(ring, moved, columns)
        return [own.coefficients([output], order)[0] for output, order in terms]

    while True:
        yield ring, values
        finer = PrimePower(points.modulus, 2 * ring.exponent)
        guess = {name: finer.element(_coefficients(one)) for name, one in values.items()}
        # The misses are multiples of the old modulus, so the step takes derivatives only modulo that.
        table = np.array(compared(ring, values, values), dtype=object)
        for row, (found,), (wanted,) in zip(table, compared(finer, guess), compared(finer, {}), strict=True):
            row[0] = ring.element([one // ring.prime for one in _coefficients(finer.plus(found, -wanted))])
        # There are more equations than unknowns. Random sums of them are regular at every twin, as each is simple.
        system, table = RowSpace(ring, len(values) + 1), np.roll(table, -1, axis=1)
        for _ in values:
            require_time()
            system.add(ring.dot(np.array([rng.randrange(ring.base) for _ in table], dtype=object), table))
        if system.free != [len(values)]:
            raise ArithmeticError
        steps = (finer.element(_coefficients(step)) * ring.prime for step in system.kernel()[0])
        ring, values = finer, {name: guess[name] + step for name, step in zip(values, steps, strict=False)}


def _telling_terms(fibre: Fibre, gradients: FormalSeries, width: int) -> list[tuple[Node, int]]:
    """Return the outputs and orders to compare: one order more than fixes the varying unknowns at the reference."""
    span, terms = RowSpace(gradients.field, width), list[tuple[Node, int]]()
    for order in range(max(fibre.orders) + 1):
        outputs = [output for output, last in zip(fibre.experiment.outputs, fibre.orders, strict=True) if order <= last]
        terms += [(output, order) for output in outputs]
        if not span.free:
            break
        span = span.extended(term[1:] for term in gradients.coefficients(outputs, order))
    return terms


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
