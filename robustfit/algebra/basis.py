"""A Gröbner basis, and what it tells of the solutions."""

import contextlib
import functools
import math
import operator
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from flint import fmpz, nmod_mpoly, nmod_poly

from intervals._support import Compilation, compilations
from robustfit.algebra.f4 import F4
from robustfit.algebra.interpreter import INTERPRETER
from robustfit.algebra.kernels import interpreted
from robustfit.algebra.meter import Meter, TooLargeError, TooMuchWorkError
from robustfit.algebra.packing import WIDTHS, FieldOverflowError, Packing, Powers
from robustfit.algebra.quotient import Vector, count_standard_monomials, in_powers
from robustfit.algebra.warm_up import compiled_kernels

_COMPILED = "robustfit.algebra.kernels.compiled"
_MAX_WEIGHT = 2**24


def groebner(
    polynomials: Sequence[nmod_mpoly],
    weights: Sequence[int] | None = None,
    *,
    max_bytes: float = math.inf,
    max_work: float = math.inf,
) -> "Basis":
    """Return a Gröbner basis of polynomials of one ring, whose modulus is a prime below 2^31.

    Monomials are ordered by weighted degree, and then reverse lexicographically with the ring's last generator least.
    The ring's own ordering plays no part. Rows that reduce to 0 are recognised by seeded random combinations, each time
    with a chance of error near 2^-56.

    Raises:
        OutOfTimeError: at the deadline of `time_limit`.
        TooLargeError: before the arrays would pass `max_bytes`.
        TooMuchWorkError: past `max_work`, a count that is the same in every run. 1e9 is roughly a second.
    """
    if not polynomials:
        raise ValueError("A Gröbner basis needs at least one polynomial, to name the ring. It may be 0.")
    ring = polynomials[0].context()
    if ring.modulus() >= 2**31 or not fmpz(ring.modulus()).is_prime():
        raise ValueError(f"The modulus must be a prime below 2^31, not {ring.modulus()}.")
    weights = [1] * ring.nvars() if weights is None else list(map(operator.index, weights))
    if len(weights) != ring.nvars() or not all(0 < weight <= _MAX_WEIGHT for weight in weights):
        raise ValueError(f"Give each of the {ring.nvars()} generators a weight from 1 to {_MAX_WEIGHT}.")
    return Basis(polynomials, weights, max_bytes, max_work)


@contextlib.contextmanager
def _limited(meter: Meter, max_work: float, is_compiled: bool) -> Iterator[None]:
    meter.max_work = max_work if is_compiled else min(max_work, INTERPRETER.allowance)
    try:
        yield
    finally:
        if not is_compiled:
            INTERPRETER.charge(meter.work)


def _loaded_since(began: float) -> Any:
    """Return the compiled kernels. If they had to be compiled, the interpreter's vain attempt is part of that wait."""
    before, kernels = len(compilations), compiled_kernels()
    if len(compilations) > before:
        compilations.append(Compilation(_COMPILED, began, time.perf_counter(), saved=False))
    return kernels


class Basis:
    """What `groebner` returns. `work` is what it took. The methods keep to the deadline and `max_bytes`."""

    def __init__(
        self, polynomials: Sequence[nmod_mpoly], weights: Sequence[int], max_bytes: float, max_work: float
    ) -> None:
        self._ring, self._weights, self._max_bytes = polynomials[0].context(), weights, max_bytes
        self._polynomials = self._nonzero(polynomials)
        self._f4 = self._completed(WIDTHS[0], _COMPILED in sys.modules, max_work)
        self._variables = self._f4.packing.variables_met()
        self.work = float(self._f4.meter.work)

    def _nonzero(self, polynomials: Sequence[nmod_mpoly]) -> list[nmod_mpoly]:
        if any(each.context() is not self._ring for each in polynomials):
            raise ValueError("The polynomials must all belong to one ring.")
        return [each for each in polynomials if each]

    def _completed(self, bits: int, is_compiled: bool, max_work: float = math.inf) -> F4:
        """Run F4 with fields of at least so many bits, and again if it needs wider ones or compiled kernels."""
        spent, began = 0, time.perf_counter()
        while bits <= WIDTHS[-1]:
            kernels = _loaded_since(began) if is_compiled else interpreted.KERNELS
            meter = Meter(self._max_bytes)
            meter.work, bits = spent, min(width for width in WIDTHS if width >= bits)
            try:
                with _limited(meter, max_work, is_compiled):
                    f4 = F4(Packing(self._ring, self._weights, bits, kernels.word), kernels, meter)
                    f4.complete(self._polynomials)
                return f4
            except FieldOverflowError:
                bits, spent = bits + 1, meter.work
            except TooMuchWorkError:
                if meter.max_work == max_work:
                    raise
                is_compiled = True
        raise TooLargeError("The Gröbner basis needs an exponent of a million or more.")

    def _normal_forms(self, polynomials: Sequence[nmod_mpoly]) -> list[Vector]:
        nonzero = self._nonzero(polynomials)
        while True:
            f4 = self._f4
            is_compiled, bits = f4.kernels is not interpreted.KERNELS, f4.packing.fields.bits
            f4.meter.work = 0
            try:
                with _limited(f4.meter, math.inf, is_compiled):
                    forms = iter(f4.normal_forms(nonzero) if nonzero else ())
                return [next(forms) if each else {} for each in polynomials]
            except FieldOverflowError:
                self._f4 = self._completed(bits + 1, is_compiled)
            except TooMuchWorkError:
                self._f4 = self._completed(bits, True)

    def reduce(self, polynomial: nmod_mpoly) -> nmod_mpoly:
        """Return the normal form, which is 0 exactly for the members of the ideal."""
        return self._f4.packing.polynomial(self._normal_forms([polynomial])[0])

    @functools.cached_property
    def dimension(self) -> int | None:
        """The number of solutions, with multiplicities, or None if there are infinitely many.

        Generators that occur in no polynomial are left out.
        """
        return count_standard_monomials(self._f4.leading_monomials(), self._variables)

    def parametrise(
        self, polynomials: Sequence[nmod_mpoly], form: Sequence[int]
    ) -> tuple[nmod_poly, list[nmod_poly]] | None:
        """Write the polynomials' values at finitely many solutions in terms of T = Σ form[i]·polynomials[i].

        Return T's monic minimal polynomial f, and each g[i] with polynomials[i] = g[i](T) modulo f. Return None if
        there are no such g, as when T takes one value at two solutions that the polynomials tell apart. The distinct
        roots of f count the vectors of values; f has a repeated root only if a solution is multiple.
        """
        prime = int(self._ring.modulus())
        if self.dimension is None:
            raise ValueError("Only finitely many solutions can be parametrised.")
        if self.dimension == 0:
            return nmod_poly([1], prime), [nmod_poly([], prime) for _ in polynomials]
        elements = self._normal_forms(polynomials)
        if any(variable not in self._variables for each in elements for powers in each for variable, _ in powers):
            raise ValueError("A generator that occurs in no equation takes infinitely many values.")
        written = self._f4.packing.polynomial
        terms = (int(factor) % prime * written(each) for factor, each in zip(form, elements, strict=True))
        separator = sum(terms, self._ring.constant(0))

        def times(monomials: list[Powers]) -> list[Vector]:
            return self._normal_forms([separator * written({monomial: 1}) for monomial in monomials])

        return in_powers(times, elements, prime, Meter(self._max_bytes - self._f4.meter.bytes))
