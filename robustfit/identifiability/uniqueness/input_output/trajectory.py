"""Thousands of Taylor coefficients of a model's outputs modulo a prime, and of products of their derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from intervals._support import require_time
from robustfit.algebra.dense import LIMB, reduced
from robustfit.identifiability.uniqueness.input_output.work import Work
from robustfit.identifiability.uniqueness.rational import ModularPoint, PolynomialSystem, Ratio, terms_of

LONGEST = 8_000
"""Up to this length a product by Fourier's transform is exact once it is rounded. A centred limb is at most 2^15, so
the factors' norms multiply to under 2^43, and the error is at worst some 13 log2(size) 2^-53 times that: below 1/4."""

Powers = tuple[int, ...]


class Derivative(NamedTuple):
    """A derivative of an output, which is given by its place, or of a state or a signal, given by its name."""

    source: int | str
    order: int


class Trajectory:
    """The solution at a sample, from its own start unless another is given. A pole there is a `ZeroDivisionError`."""

    def __init__(self, system: PolynomialSystem, sample: ModularPoint, start: Sequence[int] | None = None) -> None:
        self.system, self.sample, self.prime = system, sample, sample.prime
        moving = len(system.states) + len(system.signals)
        self._rows: dict[Powers, int] = {tuple(int(j == i) for j in range(moving)): i for i in range(moving)}
        self._rows[(0,) * moving] = moving
        self._products: dict[int, list[tuple[int, int, int]]] = {}
        ratios = (*system.rates, *system.outputs)
        sums = [self._combination(part) for side in zip(*ratios, strict=True) for part in side]
        self._weights = np.zeros((len(sums), len(self._rows)), np.int64)
        for weights, terms in zip(self._weights, sums, strict=True):
            weights[list(terms)] = list(terms.values())
        self.start = [self._at_start(ratio) for ratio in system.initial] if start is None else start
        self._monomials = np.zeros((len(self._rows), 0), np.int64)
        self._ratios, self._denominators = np.zeros((2, len(ratios), 0), np.int64)

    def _combination(self, polynomial: Any) -> dict[int, int]:
        """Return a polynomial as weights on the monomials in the states and signals."""
        moving, weights = len(self.system.states) + len(self.system.signals), dict[int, int]()
        values = [self.sample.values[name] for name in self.system.parameters]
        for powers, factor in terms_of(polynomial):
            constant = prod(pow(v, k, self.prime) for v, k in zip(values, powers[moving:], strict=False) if k)
            row = self._row(powers[:moving])
            weights[row] = (weights.get(row, 0) + factor * constant) % self.prime
        return weights

    def _row(self, powers: Powers) -> int:
        if powers not in self._rows:
            half = tuple(k // 2 for k in powers)
            if not any(half):
                half = tuple(int(j == powers.index(1)) for j in range(len(powers)))
            factors = self._row(half), self._row(tuple(k - j for k, j in zip(powers, half, strict=True)))
            self._rows[powers] = len(self._rows)
            self._products.setdefault(sum(powers), []).append((self._rows[powers], *factors))
        return self._rows[powers]

    def _at_start(self, ratio: Ratio) -> int:
        system = self.system
        point = [0] * len(system.states) + [self.sample.signal(name, 0) for name in system.signals]
        point += [self.sample.values[name] for name in system.parameters]
        return int(ratio.numerator(*point)) * self._inverse(ratio.denominator(*point)) % self.prime

    def _inverse(self, value: Any) -> int:
        if int(value) % self.prime == 0:
            raise ZeroDivisionError
        return pow(int(value), -1, self.prime)

    def _dot(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        terms = left * right
        return (terms if self.prime < 1 << LIMB else reduced(terms, self.prime)).sum(axis=1) % self.prime

    def extend(self, length: int, work: Work) -> None:
        """Compute the coefficients of the orders below `length`."""
        system, prime, done = self.system, self.prime, self._ratios.shape[1]
        if length <= done:
            return
        n, count, rows = len(system.states), len(self._ratios), len(self._rows) + 2 * len(self._ratios)
        each = 500 * (3 + len(self._products)) + (rows * length + self._weights.size) / 8
        work.spend((length - done) * each, 40 * rows * length)
        monomials, ratios, denominators = (
            np.pad(array, ((0, 0), (0, length - done))) for array in (self._monomials, self._ratios, self._denominators)
        )
        levels = [np.array(products).T for _, products in sorted(self._products.items())]
        for k in range(done, length):
            require_time()
            monomials[:n, k] = ratios[:n, k - 1] * pow(k, -1, prime) % prime if k else self.start
            known = [*(self.sample.signal(name, k) for name in system.signals), k == 0]
            monomials[n : n + len(known), k] = known
            for row, left, right in levels:
                monomials[row, k] = self._dot(monomials[left, : k + 1], monomials[right, k::-1])
            sums = self._dot(self._weights, monomials[:, k])
            denominators[:, k] = sums[count:]
            if k == 0:
                self._inverses = np.array([self._inverse(value) for value in sums[count:]])
            earlier = self._dot(ratios[:, :k], denominators[:, k:0:-1])
            ratios[:, k] = (sums[:count] - earlier) * self._inverses % prime
        self._monomials, self._ratios, self._denominators = monomials, ratios, denominators

    def series(self, jet: Derivative, length: int, work: Work) -> np.ndarray:
        self.extend(length + jet.order, work)
        n, source = len(self.system.states), jet.source
        whole = (
            self._ratios[n + source] if isinstance(source, int) else self._monomials[self.system.names.index(source)]
        )
        series = whole[: length + jet.order]
        for _ in range(jet.order):
            series = series[1:] * np.arange(1, len(series)) % self.prime
        return series

    def wronskian(self, jets: Sequence[Derivative], monomials: Sequence[Powers], length: int, work: Work) -> np.ndarray:
        """Return the series of monomials in some jets, one in each column."""
        assert length <= LONGEST
        steps = _steps(monomials)
        wide = self.prime >= 1 << LIMB
        work.spend(len(steps) * (1 + 2 * wide) * (1000 + 1.5 * length), 8 * len(monomials) * length)
        self.extend(length + max((jet.order for jet in jets), default=0), work)
        size = fft.next_fast_len(2 * length, real=True)
        factors = [self._spectra(self.series(jet, length, work), size) for jet in jets]
        places = {powers: j for j, powers in enumerate(monomials)}
        matrix = np.zeros((len(monomials), length), np.int32)
        waiting: list[tuple[Powers, Any]] = [((0,) * len(jets), np.eye(1, length, dtype=np.int64)[0])]
        while waiting:
            require_time()
            powers, series = waiting.pop()
            if powers in places:
                matrix[places[powers]] = series
            if powers in steps:
                spectra = self._spectra(series, size)
                waiting += [(to, self._product(spectra, factors[j], size, length)) for to, j in steps[powers].items()]
        return matrix.T

    def _spectra(self, series: np.ndarray, size: int) -> np.ndarray:
        """Return the transforms of the centred limbs, from the highest."""
        centred = series - self.prime * (series > self.prime // 2)
        high = (centred + (1 << LIMB - 1)) >> LIMB
        return fft.rfft([centred] if self.prime < 1 << LIMB else [high, centred - (high << LIMB)], size)

    def _product(self, left: np.ndarray, right: np.ndarray, size: int, length: int) -> np.ndarray:
        digits = [left[0] * right[0]]
        if len(left) == 2:
            digits += [left[0] * right[1] + left[1] * right[0], left[1] * right[1]]
        total = np.zeros(length, np.int64)
        for digit in np.rint(fft.irfft(digits, size)[:, :length]).astype(np.int64):
            total = reduced((total << LIMB) + digit, self.prime)
        return total


def _steps(monomials: Sequence[Powers]) -> Mapping[Powers, Mapping[Powers, int]]:
    """Return a tree from 1 to the monomials: for each node, its children and the variable by which each is reached."""
    steps, reached = dict[Powers, dict[Powers, int]](), set(monomials)
    waiting = [powers for powers in monomials if any(powers)]
    while waiting:
        powers = waiting.pop()
        parents = {(*powers[:j], k - 1, *powers[j + 1 :]): j for j, k in enumerate(powers) if k}
        parent = max(parents, key=lambda one: (one in reached, one in steps))
        steps.setdefault(parent, {})[powers] = parents[parent]
        if parent not in reached and any(parent):
            reached.add(parent)
            waiting.append(parent)
    return steps
