"""Two classical families of polynomial systems."""

import math

from flint import nmod_mpoly_ctx

PRIME = 2**31 - 1


def ring_of(size, prime=PRIME, ordering="lex"):
    return nmod_mpoly_ctx.get([f"x{k}" for k in range(size)], modulus=prime, ordering=ordering)


def katsura(size, prime=PRIME):
    x = ring_of(size + 1, prime).gens()
    span = range(-size, size + 1)
    sums = [sum(x[abs(k)] * x[abs(m - k)] for k in span if abs(m - k) <= size) - x[m] for m in range(size)]
    return [*sums, sum(x[abs(k)] for k in span) - 1]


def cyclic(size, prime=PRIME):
    x = ring_of(size, prime).gens()
    sums = [sum(math.prod((x + x)[k : k + length]) for k in range(size)) for length in range(1, size)]
    return [*sums, math.prod(x) - 1]
