"""Removing one variable, given by its place in the ring, from two polynomials."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from robustfit.identifiability.uniqueness.input_output.work import TooCostlyError, Work
from robustfit.identifiability.uniqueness.rational import Ratio

_MOST_ROWS = 9


def degree(polynomial: Any, place: int) -> int:
    return int(polynomial.degrees()[place])


def coefficients(polynomial: Any, place: int) -> list[Any]:
    """Return the coefficients of the powers of one variable, from the lowest."""
    variable, found = polynomial.context().gen(place), []
    while polynomial:
        polynomial, rest = divmod(polynomial, variable)
        found.append(rest)
    return found


def resultant(first: Any, second: Any, place: int, work: Work) -> Any:
    """Return the resultant up to its sign, as the determinant of Bezout's matrix."""
    g, f = sorted((coefficients(first, place), coefficients(second, place)), key=len)
    zero, size, gap = f[0] * 0, len(f) - 1, len(f) - len(g)
    if len(g) == 2:
        total, power = f[-1], zero + 1
        for coefficient in reversed(f[:-1]):
            power = work.times(power, g[1])
            total = work.times(coefficient, power) - work.times(total, g[0])
        return total
    if size > _MOST_ROWS:
        raise TooCostlyError
    rows = [[zero] * k + g + [zero] * (gap - 1 - k) for k in range(gap)]
    g, row = [zero] * gap + g, [zero] * size
    for k in range(size, gap, -1):
        shifted = [zero, *row[:-1]]
        row = [shifted[j] + work.times(f[k], g[j]) - work.times(g[k], f[j]) for j in range(size)]
        rows.append(row)
    return _determinant(rows, work)


def _determinant(rows: Sequence[Sequence[Any]], work: Work) -> Any:
    """Expand by minors, which needs no division, and always multiplies by a short entry."""
    zero = rows[0][0] * 0
    minors = {0: zero + 1}
    for row in rows:
        larger: dict[int, Any] = {}
        for columns, minor in minors.items():
            for j, entry in enumerate(row):
                if entry and not columns >> j & 1:
                    term = work.times(minor, -entry if (columns >> j).bit_count() % 2 else entry)
                    larger[columns | 1 << j] = larger.get(columns | 1 << j, zero) + term
        minors = larger
    return next(iter(minors.values()), zero)


def trace(value: Ratio, polynomial: Any, place: int, work: Work) -> Ratio:
    """Return the sum of a ratio's values at the roots of a polynomial f, which is coprime to its denominator.

    That is the sum of the residues of value f'/f at those roots. All residues add up to 0, so it is taken from those
    at infinity and at the ratio's own poles, which are of a much simpler form than the roots.
    """
    field = _Fractions(place, work)
    above, below = [value.numerator, polynomial.derivative(place)], [value.denominator, polynomial]
    total = field.at_infinity(above, below)
    for factor, power in work.factors(value.denominator):
        if degree(factor, place):
            pole = factor**power
            residue = field.residues(above, [work.quotient(value.denominator, pole), polynomial], pole)
            total = field.minus(total, residue)
    return total


class _Fractions:
    """Polynomials in one variable, over the fractions in the others: ratios whose denominators do not hold it."""

    def __init__(self, place: int, work: Work) -> None:
        self.place, self.work = place, work

    def lowest(self, numerator: Any, denominator: Any) -> Ratio:
        common = self.work.gcd([denominator, *coefficients(numerator, self.place)])
        return Ratio(self.work.quotient(numerator, common), self.work.quotient(denominator, common))

    def times(self, left: Ratio, right: Ratio) -> Ratio:
        (a, d), (c, b) = self.lowest(left[0], right[1]), self.lowest(right[0], left[1])
        return Ratio(self.work.times(a, c), self.work.times(b, d))

    def minus(self, left: Ratio, right: Ratio) -> Ratio:
        b, d = self.lowest(left[1], right[1])
        times = self.work.times
        return self.lowest(times(left[0], d) - times(right[0], b), times(left[1], d))

    def divided(self, dividend: Ratio, divisor: Ratio) -> tuple[Ratio, Ratio]:
        """Return the quotient and the remainder."""
        ring, leading = divisor[0].context(), coefficients(divisor[0], self.place)[-1]
        quotient = _whole(ring.constant(0))
        while (gap := degree(dividend[0], self.place) - degree(divisor[0], self.place)) >= 0:
            top = self.lowest(coefficients(dividend[0], self.place)[-1], dividend[1])
            term = self.times(top, Ratio(divisor[1] * ring.gen(self.place) ** gap, leading))
            dividend = self.minus(dividend, self.times(term, divisor))
            quotient = self.minus(quotient, Ratio(-term[0], term[1]))
        return quotient, dividend

    def residues(self, above: Sequence[Any], below: Sequence[Any], pole: Any) -> Ratio:
        """Return the sum of the residues at the roots of `pole`, of the product `above` over `below` and `pole`."""
        modulus, total = _whole(pole), _whole(pole**0)
        for factor in [*(self._inverse(_whole(one), modulus) for one in below), *map(_whole, above)]:
            total = self.divided(self.times(total, self.divided(factor, modulus)[1]), modulus)[1]
        *lower, leading = coefficients(pole, self.place)
        top = coefficients(total[0], self.place)[len(lower) - 1 :] or [pole * 0]
        return self.lowest(top[0], self.work.times(total[1], leading))

    def _inverse(self, value: Ratio, modulus: Ratio) -> Ratio:
        before, now = (modulus, _whole(value[0] * 0)), (self.divided(value, modulus)[1], _whole(value[0] ** 0))
        while degree(now[0][0], self.place) > 0:
            quotient, rest = self.divided(before[0], now[0])
            before, now = now, (rest, self.minus(before[1], self.times(quotient, now[1])))
        if not now[0][0]:
            raise ZeroDivisionError
        return self.times(now[1], Ratio(now[0][1], now[0][0]))

    def at_infinity(self, above: Sequence[Any], below: Sequence[Any]) -> Ratio:
        """Return the coefficient of 1/x in the expansion at infinity of the product `above` over `below`."""
        order = 1 + sum(degree(one, self.place) for one in above) - sum(degree(one, self.place) for one in below)
        zero = _whole(above[0] * 0)
        series = [_whole(above[0] ** 0)] + [zero] * order
        for factor in below:
            leading, *lower = reversed(coefficients(factor, self.place))
            for k in range(order + 1):
                for j, coefficient in enumerate(lower[:k], 1):
                    series[k] = self.minus(series[k], self.times(series[k - j], _whole(coefficient)))
                series[k] = self.times(series[k], Ratio(leading**0, leading))
        for factor in above:
            terms = coefficients(factor, self.place)[::-1]
            for k in range(order, -1, -1):
                total = zero
                for j, coefficient in enumerate(terms[: k + 1]):
                    total = self.minus(total, self.times(series[k - j], _whole(-coefficient)))
                series[k] = total
        return series[order] if order >= 0 else zero


def _whole(polynomial: Any) -> Ratio:
    return Ratio(polynomial, polynomial**0)
