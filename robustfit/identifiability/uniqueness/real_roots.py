"""The real twins, from the twins modulo ever higher powers of a prime.

Let T be a sum of the unknowns that differs from twin to twin, and f the polynomial whose roots are its values at all
twins but the reference. Each unknown is then N(T)/f'(T), and N has far shorter coefficients than the same function
written as a polynomial would have (Rouillier 1999). Both f and N follow from sums over the twins.
"""

import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

import flint

from intervals._support import require_time
from robustfit.identifiability.uniqueness.real_lifting import AtEachTwin, PrimePower, fractions_of

_FORMS = 12
# A ball this close to 0 holds no other double.
_ZERO_BITS = 1080


def real_points(
    stages: Iterable[tuple[PrimePower, Mapping[str, AtEachTwin]]], reference: Mapping[str, Fraction]
) -> list[dict[str, float]]:
    """Return the values of the unknowns that vary at each real twin, apart from the reference itself."""
    form = None
    for ring, values in stages:
        own = {name: ring.number(value) for name, value in reference.items() if name in values}
        form = form or next((one for one in _forms([*own]) if _separates(ring, values, own, one)), None)
        if form is None:
            raise ArithmeticError
        polynomials = _representation(ring, values, own, form)
        count = polynomials[0].degree() + 1
        if found := fractions_of([int(one[k]) for one in polynomials for k in range(count)], ring):
            f, *numerators = (flint.fmpz_poly(found[0][k : k + count]) for k in range(0, len(found[0]), count))
            return [dict(zip(own, point, strict=True)) for point in _isolated(f, numerators)]
    raise AssertionError("the stages have no end")


def _forms(names: Sequence[str]) -> Iterator[dict[str, int]]:
    """Small factors keep the coefficients short."""
    rng = random.Random(0)
    return ({name: rng.randrange(1, 4 ** (turn + 1)) for name in names} for turn in range(_FORMS))


def _separates(
    ring: PrimePower, values: Mapping[str, AtEachTwin], own: Mapping[str, int], form: Mapping[str, int]
) -> bool:
    f = flint.nmod_poly(_representation(ring, values, own, form)[0], ring.base)
    return bool(f.gcd(f.derivative()) == 1)


def _representation(
    ring: PrimePower, values: Mapping[str, AtEachTwin], own: Mapping[str, int], form: Mapping[str, int]
) -> list[Any]:
    """Return f, and then N for each name, modulo the ring's power of a prime."""
    t, own_t = (sum(factor * source[name] for name, factor in form.items()) for source in (values, own))
    assert isinstance(t, AtEachTwin)
    powers, degree, modulus = [AtEachTwin(t.f**0, t.f)], t.f.degree() - 1, ring.prime
    for _ in range(degree):
        require_time()
        powers.append(ring.times(powers[-1], t))

    def sums(value: Any, own_value: int) -> list[int]:
        require_time()
        totals = ((power * value).total() for power in powers)
        return [(total - own_value * pow(own_t, k, modulus)) % modulus for k, total in enumerate(totals)]

    # Newton's identities give the coefficients from the sums of powers, highest first.
    of_powers, falling = sums(powers[0], 1), [1]
    for k in range(1, degree + 1):
        falling.append(-sum(falling[k - j] * of_powers[j] for j in range(1, k + 1)) * ring.inverse(k) % modulus)
    f = flint.fmpz_poly(falling[::-1])
    series = (flint.fmpz_poly(sums(values[name], own[name])[:degree][::-1]) for name in own)
    return [f, *((f * one).right_shift(degree) % modulus for one in series)]


def _isolated(f: Any, numerators: Sequence[Any]) -> list[list[float]]:
    """Arb proves which roots are real. The precision rises until every value is known to a double's last digit."""
    slope, bits = f.derivative(), 128
    while True:
        require_time()
        with flint.ctx.workprec(bits):
            roots = [root.real for root, _ in f.complex_roots() if root.imag.is_zero()]
            points = [[numerator(root) / slope(root) for numerator in numerators] for root in roots]
            if all(x.rel_accuracy_bits() > 80 or abs(x) * 2**_ZERO_BITS < 1 for point in points for x in point):
                return [[float(x) + 0.0 for x in point] for point in points]
        bits *= 4
