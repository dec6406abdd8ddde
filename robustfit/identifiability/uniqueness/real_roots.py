"""The real twins, from the twins modulo ever higher powers of a prime.

Let T be a sum of the unknowns that differs from twin to twin, and f the polynomial whose roots are its values at all
twins but the reference. Each unknown is then N(T)/f'(T), and N has far shorter coefficients than the same function
written as a polynomial would have (Rouillier 1999). Both f and N follow from sums over the twins.
"""

import random
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import flint

from intervals._support import require_time
from robustfit.identifiability.uniqueness.points import TwinSet
from robustfit.identifiability.uniqueness.real_lifting import AtEachTwin, PrimePower, fractions_of, lifted
from robustfit.identifiability.uniqueness.solving import Fibre

_FORMS = 12
# A ball this close to 0 holds no other double.
_ZERO_BITS = 1080


def real_solutions(fibre: Fibre, points: TwinSet, point: Mapping[str, Fraction]) -> list[dict[str, float]]:
    """Return the real twins of a point, without itself. `points` are all its twins modulo a prime, each simple.

    Raises `ArithmeticError` if that prime is unlucky.
    """
    if (count := points.modulus.degree()) == 1:
        return []
    form = None
    for ring, values in lifted(fibre, points, point):
        own = {name: ring.number(point[name]) for name in values}
        form = form or _separating_form(points, list(values))
        polynomials = _representation(ring, values, own, form)
        if found := fractions_of([int(one[k]) for one in polynomials for k in range(count)], ring):
            f, *numerators = (flint.fmpz_poly(found[0][k : k + count]) for k in range(0, len(found[0]), count))
            steady = {name: float(value) for name, value in point.items()}
            return [steady | dict(zip(values, twin, strict=True)) for twin in _isolated(f, numerators)]
    raise AssertionError("the lifting has no end")


def _separating_form(points: TwinSet, names: Sequence[str]) -> dict[str, int]:
    """Small factors keep the coefficients short. T differs from twin to twin if its powers are independent."""
    rng, f = random.Random(0), points.modulus
    for turn in range(1, _FORMS):
        form = {name: rng.randrange(1, 4**turn) for name in names}
        t = sum(factor * points.values[name] for name, factor in form.items())
        if replace(points, values={"T": t}).count(["T"]) == f.degree():
            return form
    raise ArithmeticError


def _representation(
    ring: PrimePower, values: Mapping[str, AtEachTwin], own: Mapping[str, int], form: Mapping[str, int]
) -> list[Any]:
    """Return f, and then N for each name, modulo the ring's power of a prime."""
    t, own_t = (sum(factor * source[name] for name, factor in form.items()) for source in (values, own))
    assert isinstance(t, AtEachTwin)
    powers, degree, modulus = [t.f**0], t.f.degree() - 1, ring.prime
    for _ in range(degree):
        require_time()
        powers.append(powers[-1] * t.value % t.f)
    table = flint.fmpz_mat([[int(power[k]) for k in range(degree + 1)] for power in powers])
    reciprocal = t.f.reverse().inverse_series_trunc(degree + 1)

    def sums(value: Any, own_value: int) -> list[int]:
        """Sum value·T^k over the twins. Over the roots x of g, the sums of v(x) x^j are the series of v g'/g in 1/x."""
        require_time()
        by_root = (value * t.f.derivative() % t.f).reverse(degree) * reciprocal
        totals = table * flint.fmpz_mat([[int(by_root[j])] for j in range(degree + 1)])
        return [(int(totals[k, 0]) - own_value * pow(own_t, k, modulus)) % modulus for k in range(degree + 1)]

    # Newton's identities give the coefficients from the sums of powers, highest first.
    of_powers, falling = sums(powers[0], 1), [1]
    for k in range(1, degree + 1):
        falling.append(-sum(falling[k - j] * of_powers[j] for j in range(1, k + 1)) * ring.inverse(k) % modulus)
    f = flint.fmpz_poly(falling[::-1])
    series = (flint.fmpz_poly(sums(values[name].value, own[name])[:degree][::-1]) for name in own)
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
