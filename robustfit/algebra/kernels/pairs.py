"""Critical pairs, thinned by the criteria of Gebauer and Möller.

A pair is three numbers: the degree of its lcm, the earlier polynomial and the later one. A polynomial that is yet to
be reduced waits among the pairs as a pair with itself.
"""

from typing import Any, NamedTuple

from robustfit.algebra.kernels.monomials import (
    DEGREE,
    WORDS,
    Fields,
    Hashed,
    degree_of,
    divides,
    find_product,
    is_lcm,
    mask_of,
    place,
    write_excess,
    write_hash,
)

PAIR = 3


class Polynomials(NamedTuple):
    """Polynomial k has the terms from `starts[k]` up to `starts[k + 1]`, greatest first."""

    starts: Any
    monomials: Any
    coefficients: Any


class Leaders(NamedTuple):
    """The polynomials in the basis, shortest first, with their leading monomials' places and masks.

    None of those monomials divides another.
    """

    polynomials: Any
    places: Any
    masks: Any


class Partners(NamedTuple):
    """Room for the polynomials that a new one is paired with, and for the record and mask of each lcm's excess."""

    polynomials: Any
    records: Any
    masks: Any


def add_elements(
    fields: Fields,
    records: Any,
    store: Polynomials,
    leaders: Leaders,
    size: int,
    partners: Partners,
    pairs: Any,
    end: int,
    new: int,
    last: int,
    budget: int,
) -> tuple[int, int, int, int]:
    """Add the polynomials from `new` up to `last` to a basis of `size`, and their pairs to `pairs[:end]`.

    No leading monomial may be a multiple of an earlier one. Return the final `new`, `size` and `end`, and the work.
    """
    work = 0
    while new < last and work < budget and end + PAIR * size <= len(pairs):
        lead = place(fields, store.monomials[store.starts[new]])
        mask = mask_of(fields, records, lead)
        count = kept = 0
        if not mask:
            # A constant is a basis by itself.
            size = end = 0
        for k in range(size):
            other, stays = leaders.places[k], True
            at = count * (WORDS + fields.words)
            # A pair of coprime monomials reduces to 0.
            if leaders.masks[k] & mask and write_excess(fields, records, other, records, lead, partners.records, at):
                stays = leaders.masks[k] & mask != mask or not divides(fields, records, lead, records, other)
                work += fields.cost + count // 4
                partners.polynomials[count] = leaders.polynomials[k]
                count = keep_minimal(fields, partners, count)
            if stays and kept < k:
                move_leader(leaders, k, kept)
            kept += stays
        for k in range(count):
            pairs[end] = degree_of(fields, partners.records, k * (WORDS + fields.words)) + records[lead + DEGREE]
            pairs[end + 1], pairs[end + 2] = partners.polynomials[k], new
            end += PAIR
        work += 3 * size
        size = kept + 1
        while kept and length_of(store, leaders.polynomials[kept - 1]) > length_of(store, new):
            move_leader(leaders, kept - 1, kept)
            kept -= 1
        leaders.polynomials[kept], leaders.places[kept], leaders.masks[kept] = new, lead, mask
        new += 1
    return new, size, end, work


def length_of(store: Polynomials, polynomial: int) -> int:
    return store.starts[polynomial + 1] - store.starts[polynomial]


def move_leader(leaders: Leaders, old: int, new: int) -> None:
    leaders.polynomials[new] = leaders.polynomials[old]
    leaders.places[new] = leaders.places[old]
    leaders.masks[new] = leaders.masks[old]


def keep_minimal(fields: Fields, partners: Partners, count: int) -> int:
    """Admit the partner after the first `count` so that no lcm divides another, and return how many there then are."""
    polynomials, records, masks = partners
    stride = WORDS + fields.words
    masks[count] = mask = mask_of(fields, records, count * stride)
    for k in range(count):
        if masks[k] & mask == masks[k] and divides(fields, records, k * stride, records, count * stride):
            return count
    kept = 0
    for k in range(count + 1):
        if k == count or masks[k] & mask != mask or not divides(fields, records, count * stride, records, k * stride):
            if kept < k:
                polynomials[kept], masks[kept] = polynomials[k], masks[k]
                for word in range(stride):
                    records[kept * stride + word] = records[k * stride + word]
            kept += 1
    return kept


def lowest_pairs(pairs: Any, end: int) -> int:
    """Move the pairs of the lowest degree to the end of `pairs[:end]`, and return where they begin."""
    lowest, first = pairs[0], end
    for k in range(0, end, PAIR):
        lowest = min(lowest, pairs[k])
    for k in range(end - PAIR, -1, -PAIR):
        if pairs[k] == lowest:
            first -= PAIR
            for j in range(PAIR):
                pairs[k + j], pairs[first + j] = pairs[first + j], pairs[k + j]
    return first


def pair_rows(
    fields: Fields,
    records: Any,
    store: Polynomials,
    leaders: Leaders,
    size: int,
    columns: Hashed,
    spare: Any,
    pairs: Any,
    first: int,
    end: int,
    rows: Any,
    count: int,
    budget: int,
) -> tuple[int, int, int]:
    """Append to `rows[:count]` both halves of each pair in `pairs[first:end]`: the lcm's column above the polynomial.

    A pair is dropped if a later leading monomial splits it into two of lower degree. Asking that only now spares a
    pass over all pairs for each new polynomial. Return `first` and `count` as they then are, and the work.
    """
    work, lcm = 0, columns.records
    while first < end and work < budget:
        earlier, later = pairs[first + 1], pairs[first + 2]
        first += PAIR
        a, b = (
            place(fields, store.monomials[store.starts[earlier]]),
            place(fields, store.monomials[store.starts[later]]),
        )
        write_excess(fields, records, a, records, b, lcm, 0)
        for k in range(WORDS, WORDS + fields.words):
            spare[k] = lcm[k] + records[b + k]
        mask = mask_of(fields, spare, 0)
        k = size if earlier == later else 0
        while k < size:
            if leaders.masks[k] & mask == leaders.masks[k] and leaders.polynomials[k] > later:
                c = leaders.places[k]
                if (
                    divides(fields, records, c, spare, 0)
                    and not is_lcm(fields, records, a, c, spare)
                    and not is_lcm(fields, records, b, c, spare)
                ):
                    break
            k += 1
        work += 4 * fields.cost + k // 2
        if k == size:
            write_hash(fields, lcm)
            lcm[DEGREE] = degree_of(fields, lcm, 0)
            column = find_product(fields, columns, records, b)
            rows[count], rows[count + 1] = column << 32 | earlier, column << 32 | later
            count += 2
    return first, count, work
