"""Finitely many twins at once: each unknown is a polynomial in T, and the twins are the roots of one more.

Arithmetic modulo that polynomial computes with all the twins together, whichever extension of the field each lies in.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NoReturn

import flint
import numpy as np

from intervals._support import require_time
from intervals.expression import Node
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Field, Modular
from robustfit.identifiability.series import FormalSeries, seeded
from robustfit.identifiability.uniqueness.rational import ModularPoint


class Residue:
    """A polynomial modulo another. Unlike flint's polynomials, it is no sequence, so numpy takes it as a scalar."""

    __slots__ = ("modulus", "value")

    def __init__(self, value: Any, modulus: Any) -> None:
        self.value, self.modulus = value, modulus

    def __add__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Residue(self.value + getattr(other, "value", other), self.modulus)

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return Residue(self.value * getattr(other, "value", other) % self.modulus, self.modulus)

    __radd__, __rmul__ = __add__, __mul__


class _Residues(Field):
    def __init__(self, modulus: Any) -> None:
        self.modulus, self._scalars = modulus, Modular(0, int(modulus.modulus()))
        self.one = Residue(modulus**0, modulus)

    def number(self, value: Fraction) -> Residue:
        return self.one * self._scalars.number(value)

    def plus(self, a: Any, b: Any) -> Any:
        return a + b

    def times(self, a: Any, b: Any) -> Any:
        return self.one * a * b

    def inverse(self, a: Any) -> Residue:
        common, inverse, _ = (self.one * a).value.xgcd(self.modulus)
        if common != 1:
            raise ZeroDivisionError
        return Residue(inverse, self.modulus)

    def call(self, node: Node, argument: Any) -> NoReturn:
        raise AssertionError("the graph is rational")


def series_at(model: Experiment, sample: ModularPoint, field: Field, start: Mapping[str, np.ndarray]) -> FormalSeries:
    """Return the series of a rational model under the sample's signals, from the unknowns' coefficients of order 0."""
    width = max((len(vector) for vector in start.values()), default=1)
    signals = {name: sample.signal(name, 0) for name in model.signals}
    start = {**start, **seeded(signals, np.zeros((len(signals), width - 1), dtype=object))}
    initial = dict(zip(model.states, FormalSeries(field, start).coefficients(model.initial, 0), strict=True))
    motion: dict[str, Any] = {name: lambda k, name=name: sample.signal(name, k) for name in signals}
    return FormalSeries(field, start | initial, motion | dict(zip(model.states, model.rates, strict=True)))


@dataclass(frozen=True, eq=False)
class TwinSet:
    """The twins of a sample, itself included: the `values` at each root of `modulus`. Both are `nmod_poly`."""

    sample: ModularPoint
    modulus: Any
    values: Mapping[str, Any]

    def series(self, model: Experiment) -> FormalSeries:
        start = {name: np.array([Residue(self.values[name], self.modulus)], dtype=object) for name in model.unknowns}
        return series_at(model, self.sample, _Residues(self.modulus), start)

    @cached_property
    def own_root(self) -> int:
        """The root that stands for the sample."""
        common = self.modulus
        for name, value in self.values.items():
            common = common.gcd(value - self.sample.values[name])
        if common.degree() != 1:
            raise ArithmeticError
        return int(-common[0])

    def change(self, coefficient: np.ndarray) -> Any:
        """Return by how much a coefficient of `series` differs from the sample's."""
        value = self.modulus * 0 + getattr(coefficient[0], "value", coefficient[0])
        return (value - value(self.own_root)) % self.modulus

    def changes(self, nodes: Sequence[Node]) -> list[Any]:
        """Return by how much rational functions of the unknowns differ from the sample's."""
        return [self.change(term) for term in self._at_start.coefficients(nodes, 0)]

    @cached_property
    def _at_start(self) -> FormalSeries:
        return self.series(Experiment(tuple(self.values), (), ()))

    def sharing(self, changes: Iterable[Any]) -> TwinSet:
        """Keep the twins at which all these changes are 0."""
        modulus = self.modulus
        for change in changes:
            if (modulus := modulus.gcd(change)).degree() == 1:
                break
        return replace(self, modulus=modulus, values={name: value % modulus for name, value in self.values.items()})

    def count(self, names: Iterable[str]) -> int:
        """Count the different vectors of these unknowns: the degree of a random linear form's minimal polynomial."""
        prime, size, rng = self.sample.prime, self.modulus.degree(), random.Random(f"count {self.sample.prime}")
        form = sum((rng.randrange(prime) * self.values[name] for name in names), self.modulus * 0)
        if form.degree() < 1:
            return 1
        # A random linear function of the powers obeys just the recurrences that they do. For g, take the residue at
        # infinity of g h/modulus: the product of g's coefficients with those of h/modulus in 1/T (Shoup's projection).
        steps = math.isqrt(2 * size) + 1
        *small, large = self._multiples(self.modulus**0, form, steps + 1)
        weight = flint.nmod_poly([rng.randrange(prime) for _ in range(size)], prime)
        reciprocal = self.modulus.reverse().inverse_series_trunc(size)
        series = (one.reverse(size - 1) * reciprocal for one in self._multiples(weight, large, steps))
        left, right = (
            flint.nmod_mat([[one[k] for k in range(size)] for one in side], prime) for side in (series, small)
        )
        return int(flint.fmpz_mod_poly_ctx(prime).minpoly([*map(int, (left * right.transpose()).entries())]).degree())

    def _multiples(self, first: Any, factor: Any, count: int) -> Iterator[Any]:
        for _ in range(count):
            require_time()
            yield first
            first = first * factor % self.modulus

    def apart(self, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
        """Yield the sample and a twin as vectors over a finite field, for one twin of each set of conjugates."""
        prime = self.sample.prime
        for factor, _ in self.modulus.factor()[1]:
            require_time()
            if factor(self.own_root):
                field = flint.fq_default_ctx(modulus=flint.fmpz_mod_poly_ctx(prime)([*map(int, factor.coeffs())]))
                twin = {name: field(self.values[name] % factor) for name in names}
                yield {name: field(self.sample.values[name]) for name in names}, twin
