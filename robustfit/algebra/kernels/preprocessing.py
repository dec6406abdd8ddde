"""Symbolic preprocessing: the rows to be reduced, and a multiple of a basis element for each column that has one."""

from typing import Any, NamedTuple

from robustfit.algebra.kernels.monomials import (
    COUNT,
    HASH,
    HASH_PRIME,
    LOW_HALF,
    OVERFLOWED,
    WORDS,
    Fields,
    Hashed,
    divides,
    find_product,
    mask_of,
    place,
    product_hash,
    room,
)
from robustfit.algebra.kernels.pairs import Leaders, Polynomials
from robustfit.algebra.kernels.primitives import prefetch

NO_ROW = -1
# The processor's nearer caches hold about so many monomials.
_CACHED = 8000


class Rows(NamedTuple):
    """Row k has `columns[starts[k] : starts[k + 1]]`, and shares the store's coefficients from `sources[k]` on."""

    starts: Any
    columns: Any
    sources: Any


def write_rows(
    fields: Fields,
    records: Any,
    store: Polynomials,
    leaders: Leaders,
    size: int,
    columns: Hashed,
    rows: Rows,
    pivots: Any,
    targets: Any,
    progress: tuple[int, int, int],
    budget: int,
) -> tuple[tuple[int, int, int], int, int]:
    """Write the row of each target, which is a column above a polynomial, and the pivot row of each column met.

    A target is replaced by the number of its row, or by `NO_ROW` if it is a pivot row itself. `progress` counts the
    columns, targets and rows done. Return it, the length of a row that found no room or else 0, and the work.
    """
    column, target, count = progress
    work = 0
    while work < budget and not columns.tally[OVERFLOWED]:
        is_pivot, scanned = column < columns.tally[COUNT], 0
        if is_pivot:
            lead = place(fields, column)
            scanned = first_divisor(fields, records, leaders, size, columns.records, lead)
            if scanned == size:
                pivots[column] = NO_ROW
                column += 1
                work += fields.cost + size // 3
                continue
            polynomial = leaders.polynomials[scanned]
        elif target < len(targets):
            lead, polynomial = place(fields, targets[target] >> 32), targets[target] & LOW_HALF
            pivot = pivots[targets[target] >> 32]
            if pivot != NO_ROW and rows.sources[pivot] == store.starts[polynomial]:
                targets[target] = NO_ROW
                target += 1
                continue
        else:
            break
        first, last = store.starts[polynomial], store.starts[polynomial + 1]
        if last - first > min(room(fields, columns), len(rows.columns) - rows.starts[count]):
            return (column, target, count), last - first, work
        rows.sources[count], rows.starts[count + 1] = first, rows.starts[count] + last - first
        write_multiple(fields, records, store.monomials[first:last], columns, lead, rows.columns, rows.starts[count])
        if is_pivot:
            pivots[column] = count
            column += 1
        else:
            targets[target] = count
            target += 1
        count += 1
        work += fields.cost * (last - first + 2) + scanned // 3
    return (column, target, count), 0, work


def first_divisor(fields: Fields, records: Any, leaders: Leaders, size: int, multiples: Any, at: int) -> int:
    """Return the first leader that divides a monomial, or `size`."""
    absent, masks = ~mask_of(fields, multiples, at), leaders.masks
    for k in range(size):
        if not masks[k] & absent and divides(fields, records, leaders.places[k], multiples, at):
            return k
    return size


def write_multiple(fields: Fields, records: Any, monomials: Any, columns: Hashed, lead: int, out: Any, at: int) -> None:
    """Write the columns of the multiple of a polynomial that begins with the monomial at `lead`."""
    multiplier, own = columns.records, place(fields, monomials[0])
    for k in range(WORDS + fields.words):
        multiplier[k] = multiplier[lead + k] - records[own + k]
    multiplier[HASH] %= HASH_PRIME
    is_far, slots = columns.tally[COUNT] > _CACHED, columns.slots
    for k in range(len(monomials)):
        if is_far and k + 24 < len(monomials):
            # A term needs its record, then a slot, then another record. Each is asked for well ahead.
            prefetch(records, place(fields, monomials[k + 24]))
            prefetch(slots, product_hash(columns, records, place(fields, monomials[k + 16])) & (len(slots) - 1))
            entry = slots[product_hash(columns, records, place(fields, monomials[k + 8])) & (len(slots) - 1)]
            prefetch(multiplier, place(fields, (entry & LOW_HALF) - 1) + WORDS)
        out[at + k] = find_product(fields, columns, records, place(fields, monomials[k]))


def renumber(entries: Any, numbers: Any) -> None:
    for k in range(len(entries)):
        entries[k] = numbers[entries[k]]
