"""The quotient by an ideal, as a vector space."""

from collections.abc import Callable, Collection, Sequence
from itertools import islice, pairwise

import numpy as np
from flint import nmod_poly

from intervals._support import Ints, require_time
from robustfit.algebra.dense import echelon, echelon_cost, reduced
from robustfit.algebra.meter import Meter
from robustfit.algebra.packing import Powers

Vector = dict[Powers, int]

# Normal forms come as dictionaries, which take far more room than arrays.
_PRODUCTS_AT_ONCE = 256
_BYTES_AN_ENTRY = 80


def count_standard_monomials(leads: Collection[Powers], variables: Collection[int]) -> int | None:
    """Count the monomials in the variables that no lead divides, or return None if there are infinitely many."""
    if () in leads:
        return 0
    if {lead[0][0] for lead in leads if len(lead) == 1} != set(variables):
        return None
    total, waiting = 0, [(1, {lead for lead in leads if len(lead) > 1 or lead[0][1] > 1})]
    while waiting:
        require_time()
        copies, rest = waiting.pop()
        if not rest:
            total += copies
            continue
        # Between two exponents of the last variable that occur in leads, the staircase has the same cross-section.
        last = max(rest)[0][0]
        steps = [(lead[0][1], lead[1:]) if lead[0][0] == last else (0, lead) for lead in rest]
        height = min(exponent for exponent, others in steps if not others)
        for low, high in pairwise(sorted({0, *(exponent for exponent, _ in steps if exponent <= height)})):
            waiting.append((copies * (high - low), {others for exponent, others in steps if exponent <= low}))
    return total


def in_powers(
    times: Callable[[list[Powers]], list[Vector]], elements: Sequence[Vector], prime: int, meter: Meter
) -> tuple[nmod_poly, list[nmod_poly]] | None:
    """Return the minimal polynomial of T and each element as a polynomial in T, or None if one is no such polynomial.

    `times` gives the normal form of T times each of some monomials. The quotient is finite, and not 0.
    """
    index: dict[Powers, int] = {(): 0}
    products: list[Ints] = []
    while len(products) < len(index):
        for product in times([*islice(index, len(products), len(products) + _PRODUCTS_AT_ONCE)]):
            entries = [(index.setdefault(one, len(index)), len(products), value) for one, value in product.items()]
            products.append(np.array(entries, np.int64).reshape(-1, 3))
            meter.claim(_BYTES_AN_ENTRY * len(entries))
        meter.leave_free(int(echelon_cost(len(index), len(index) + 1 + len(elements), prime)[1]))
    if any(element.keys() - index.keys() for element in elements):
        return None
    size, (rows, columns, values) = len(index), np.concatenate(products).T.copy()
    system = meter.zeros(size * (size + 1 + len(elements)), np.int32).reshape(-1, size)
    system[0, 0] = 1
    for power, following in pairwise(system[: size + 1]):
        require_time()
        # The sums are exact in floats while there are fewer than 2^22 columns, and no memory holds that many.
        following[:] = np.bincount(rows, reduced(values * power[columns], prime), size).astype(np.int64) % prime
    for vector, element in zip(system[size + 1 :], elements, strict=True):
        vector[[index[monomial] for monomial in element]] = list(element.values())
    # Once a power depends on those before it, so do all later ones. So the pivots are the lowest powers, or an element.
    form = echelon(system.T, prime)
    if (rank := len(form.pivots)) <= form.pivots.max():
        return None
    wanted = form.rest[:, [0, *range(size + 1 - rank, len(form.free))]][np.argsort(form.pivots)]
    lower, *images = (nmod_poly(column, prime) for column in wanted.T.tolist())
    return nmod_poly([0] * rank + [1], prime) - lower, images
