"""Monomials, packed into words and numbered by a hash table.

Each exponent has a field of `bits` bits, whose top bit, the guard, is 0. So words are added to multiply monomials and
subtracted to compare all their fields at once. Later variables lie in higher bits, and in later words. The interpreter
joins the words into one long integer.

A monomial's record is its hash, its weighted degree and its words. The hash is a multiple of the long integer modulo
a prime, so that of a product is a sum. It only says where to look: monomials are equal when all their words are.
"""

from typing import Any, NamedTuple

from robustfit.algebra.kernels.primitives import lowest_bit

HASH, DEGREE, WORDS = 0, 1, 2
COUNT, OVERFLOWED = 0, 1
HASH_PRIME = 2038074743
HASH_FACTOR = 1259599461
_WORD_HASH = 2**64 % HASH_PRIME
# A search that has to try a second slot costs a mispredicted branch, so most slots stay empty.
SLOTS_EACH = 4
LOW_HALF = 2**32 - 1


class Fields(NamedTuple):
    """How exponents are packed. `weights` is indexed by a field's lowest bit; `cost` is the work of one product."""

    words: int
    bits: int
    guards: int
    cost: int
    weights: Any


class Hashed(NamedTuple):
    """Monomials numbered from 0. Before their records lies a spare one, the multiplier.

    A slot holds 0, or a hash above a number plus 1. `tally` holds the `COUNT`, and whether a field has `OVERFLOWED`.
    """

    records: Any
    slots: Any
    tally: Any


def place(fields: Fields, monomial: int) -> int:
    """Return where a monomial's record begins."""
    return (monomial + 1) * (WORDS + fields.words)


def room(fields: Fields, table: Hashed) -> int:
    """Return how many more monomials fit."""
    return min(len(table.records) // (WORDS + fields.words) - 1, len(table.slots) // SLOTS_EACH) - table.tally[COUNT]


def product_hash(table: Hashed, source: Any, at: int) -> int:
    code = table.records[HASH] + source[at + HASH]
    return code - HASH_PRIME if code >= HASH_PRIME else code


def find_product(fields: Fields, table: Hashed, source: Any, at: int) -> int:
    """Return the number of the multiplier times the record `source[at:]`, which is added if it is new."""
    records, slots, tally = table
    code, end = product_hash(table, source, at), WORDS + fields.words
    slot = code & (len(slots) - 1)
    while slots[slot]:
        if slots[slot] >> 32 == code:
            number = slots[slot] & LOW_HALF
            k = WORDS
            while k < end and records[number * end + k] == records[k] + source[at + k]:
                k += 1
            if k == end:
                return number - 1
        slot = (slot + 1) & (len(slots) - 1)
    tally[COUNT] = number = tally[COUNT] + 1
    slots[slot] = code << 32 | number
    records[number * end + HASH] = code
    records[number * end + DEGREE] = records[DEGREE] + source[at + DEGREE]
    for k in range(WORDS, end):
        records[number * end + k] = word = records[k] + source[at + k]
        if word & fields.guards:
            tally[OVERFLOWED] = 1
    return number - 1


def find_all(fields: Fields, table: Hashed, source: Any, monomials: Any, numbers: Any, first: int, last: int) -> None:
    """Renumber `monomials[first:last]`, whose records are in `source`, as in the table, which has room for them.

    `numbers` remembers each new number, plus 1.
    """
    for k in range(WORDS + fields.words):
        table.records[k] = 0
    for k in range(first, last):
        if not numbers[monomials[k]]:
            numbers[monomials[k]] = find_product(fields, table, source, place(fields, monomials[k])) + 1
        monomials[k] = numbers[monomials[k]] - 1


def rehash(old: Any, slots: Any) -> None:
    for entry in old:
        if entry:
            slot = entry >> 32 & (len(slots) - 1)
            while slots[slot]:
                slot = (slot + 1) & (len(slots) - 1)
            slots[slot] = entry


def occupied(fields: Fields, word: int) -> int:
    """Return the lowest bit of each field that is not 0."""
    ones = fields.guards >> (fields.bits - 1)
    return ((word | fields.guards) - ones) >> (fields.bits - 1) & ones


def mask_of(fields: Fields, records: Any, at: int) -> int:
    """Return a bit for each variable that occurs; several may share one. A multiple has every bit of its divisor."""
    mask = shift = 0
    for k in range(at + WORDS, at + WORDS + fields.words):
        mask |= occupied(fields, records[k]) << shift
        shift = shift + 1 if shift + 1 < fields.bits else 0
    return mask


def divides(fields: Fields, divisors: Any, a: int, multiples: Any, b: int) -> bool:
    k, end, guards = WORDS, WORDS + fields.words, fields.guards
    while k < end and ((multiples[b + k] | guards) - divisors[a + k]) & guards == guards:
        k += 1
    return k == end


def write_excess(fields: Fields, left: Any, a: int, right: Any, b: int, out: Any, at: int) -> bool:
    """Write the words of a/gcd(a, b), which is lcm(a, b)/b, and return whether a and b have a common factor."""
    common = 0
    for k in range(WORDS, WORDS + fields.words):
        difference = (left[a + k] | fields.guards) - right[b + k]
        unborrowed = difference & fields.guards
        out[at + k] = word = difference & (unborrowed - (unborrowed >> (fields.bits - 1)))
        common |= word ^ left[a + k]
    return common != 0


def degree_of(fields: Fields, records: Any, at: int) -> int:
    degree = 0
    for k in range(fields.words):
        word = records[at + WORDS + k]
        rest = occupied(fields, word)
        while rest:
            bit = lowest_bit(rest)
            degree += fields.weights[64 * k + bit] * (word >> bit & ((1 << fields.bits) - 1))
            rest &= rest - 1
    return degree


def is_lcm(fields: Fields, records: Any, a: int, b: int, multiple: Any) -> bool:
    """Return whether the first record of `multiple`, which a and b divide, is their lcm: in no field above both."""
    for k in range(WORDS, WORDS + fields.words):
        if occupied(fields, multiple[k] - records[a + k]) & occupied(fields, multiple[k] - records[b + k]):
            return False
    return True


def write_hash(fields: Fields, records: Any) -> None:
    """Give the multiplier the hash of its words."""
    code = 0
    for k in range(WORDS + fields.words - 1, WORDS - 1, -1):
        code = (code * _WORD_HASH + records[k] % HASH_PRIME) % HASH_PRIME
    records[HASH] = code * HASH_FACTOR % HASH_PRIME


def is_greater(fields: Fields, records: Any, a: int, b: int) -> bool:
    """Compare by degree, and then by the last variable that differs: the less of it, the greater."""
    if records[a + DEGREE] != records[b + DEGREE]:
        return records[a + DEGREE] > records[b + DEGREE]
    k = WORDS + fields.words - 1
    while k > WORDS and records[a + k] == records[b + k]:
        k -= 1
    return records[a + k] < records[b + k]


def merge_runs(fields: Fields, records: Any, runs: Any, merged: Any, length: int) -> None:
    """One pass of merge sort: join each two falling runs of so many monomials."""
    for first in range(0, len(runs), 2 * length):
        middle, last = min(first + length, len(runs)), min(first + 2 * length, len(runs))
        a, b = first, middle
        for k in range(first, last):
            if b == last or (
                a < middle and is_greater(fields, records, place(fields, runs[a]), place(fields, runs[b]))
            ):
                merged[k] = runs[a]
                a += 1
            else:
                merged[k] = runs[b]
                b += 1
