"""Between flint's polynomials and packed monomials. `kernels.monomials` describes the packing."""

import functools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from flint import nmod_mpoly, nmod_mpoly_ctx
from numpy.typing import NDArray

from intervals._support import require_time
from robustfit.algebra.kernels.monomials import DEGREE, HASH, HASH_FACTOR, HASH_PRIME, WORDS, Fields

# Narrow fields are quicker. A computation that overflows one width starts again with the next.
WIDTHS = (6, 12, 21)
_PLAIN_NAME = re.compile(r"[^\d\s*^+-][^\s*^+]*")

Powers = tuple[tuple[int, int], ...]


class FieldOverflowError(Exception):
    """An exponent does not fit its field."""


class Packing:
    """The monomials of one ring as keys: integers that add as monomials multiply, and rise in the monomial order.

    A key is the weighted degree times a power of 2, less the long integer of the exponents.
    """

    def __init__(self, ring: nmod_mpoly_ctx, weights: Sequence[int], bits: int, word: Any) -> None:
        self.ring, self.word, self._weights, self._bits = ring, word, weights, bits
        self._per_word = 63 // bits
        self._words = words = max(1, -(-len(weights) // self._per_word))
        self._shifts = [k // self._per_word * 64 + k % self._per_word * bits for k in range(len(weights))]
        by_bit = np.zeros(64 * words, np.int64)
        by_bit[self._shifts] = weights
        guards = sum(1 << (bits * (k + 1) - 1) for k in range(self._per_word))
        if word is object:
            self.fields = Fields(1, bits, sum(guards << 64 * k for k in range(words)), 12 + words, by_bit)
        else:
            self.fields = Fields(words, bits, guards, 12 + words, by_bit)
        self.bytes = 8 * words
        self.stride = WORDS + self.fields.words
        names = ring.names()
        self._variables = {name: k for k, name in enumerate(names)}
        self._is_legible = len(self._variables) == len(names) and all(map(_PLAIN_NAME.fullmatch, names))
        self._factors: dict[str, int] = {}
        self._met: set[int] = set()

    def variables_met(self) -> frozenset[int]:
        return frozenset(self._met)

    def _power(self, variable: int, exponent: int) -> int:
        if exponent >> (self._bits - 1):
            raise FieldOverflowError
        self._met.add(variable)
        return exponent * ((self._weights[variable] << 64 * self._words) - (1 << self._shifts[variable]))

    def terms(self, polynomial: nmod_mpoly) -> list[tuple[int, int]]:
        """Return the keys and coefficients, greatest first."""
        if self._is_legible and polynomial:
            return sorted(self._read(str(polynomial)), reverse=True)
        keys = (sum(self._power(k, int(e)) for k, e in enumerate(each) if e) for each in polynomial.monoms())
        return sorted(zip(keys, map(int, polynomial.coeffs()), strict=True), reverse=True)

    def _read(self, text: str) -> Iterator[tuple[int, int]]:
        """Flint's text names only the variables that occur, where its tuples of exponents have an object for each."""
        known = self._factors
        for count, term in enumerate(text.replace(" ", "").split("+"), 1):
            if count % 10_000 == 0:
                require_time()
            key, coefficient = 0, 1
            for factor in term.split("*"):
                if factor in known:
                    key += known[factor]
                elif factor.isdigit():
                    coefficient = int(factor)
                else:
                    name, _, exponent = factor.partition("^")
                    known[factor] = self._power(self._variables[name], int(exponent or 1))
                    key += known[factor]
            yield key, coefficient

    def write(self, keys: Sequence[int], records: NDArray[Any]) -> None:
        """Write the monomials' records, after a spare one."""
        table = records[self.stride : (len(keys) + 1) * self.stride].reshape(-1, self.stride)
        low = (1 << 64 * self._words) - 1
        longs = [-key & low for key in keys]
        table[:, HASH] = [each * HASH_FACTOR % HASH_PRIME for each in longs]
        table[:, DEGREE] = [(key + low) >> 64 * self._words for key in keys]
        if self.word is object:
            table[:, WORDS] = longs
        else:
            data = b"".join([each.to_bytes(8 * self._words, "little") for each in longs])
            table[:, WORDS:] = np.frombuffer(data, "<i8").reshape(-1, self._words)

    def powers(self, records: NDArray[Any], place: int) -> Powers:
        """Return the variables of the record at a place, each with its exponent."""
        words = records[place + WORDS : place + self.stride]
        rest = words[0] if self.word is object else int.from_bytes(words.astype("<i8").tobytes(), "little")
        found = []
        while rest:
            word, bit = divmod(rest.bit_length() - 1, 64)
            variable = word * self._per_word + bit // self._bits
            exponent = rest >> self._shifts[variable]
            found.append((variable, exponent))
            rest -= exponent << self._shifts[variable]
        return tuple(found)

    def polynomial(self, terms: dict[Powers, int]) -> nmod_mpoly:
        summands = [
            functools.reduce(lambda product, power: product * self.ring.gen(power[0]) ** power[1], powers, start)
            for powers, start in zip(terms, map(self.ring.constant, terms.values()), strict=True)
        ]
        # Adding in pairs keeps a long sum from taking quadratic time.
        while len(summands) > 1:
            summands = [sum(summands[k + 1 : k + 2], summands[k]) for k in range(0, len(summands), 2)]
        return summands[0] if summands else self.ring.constant(0)
