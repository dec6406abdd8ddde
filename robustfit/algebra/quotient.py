"""The quotient by an ideal, as a vector space."""

from collections.abc import Callable, Collection, Sequence
from itertools import pairwise

from flint import nmod_mat, nmod_poly

from intervals._support import require_time
from robustfit.algebra.packing import Powers

Vector = dict[Powers, int]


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
    times: Callable[[list[Powers]], list[Vector]], elements: Sequence[Vector], prime: int
) -> tuple[nmod_poly, list[nmod_poly]] | None:
    """Return the minimal polynomial of T and each element as a polynomial in T, or None if one is no such polynomial.

    `times` gives the normal form of T times each of some monomials. The quotient is finite, and not 0.
    """
    products: dict[Powers, Vector] = {}
    waiting: list[Powers] = [()]
    while waiting:
        products.update(zip(waiting, times(waiting), strict=True))
        waiting = sorted({monomial for each in waiting for monomial in products[each]} - products.keys())
    if any(element.keys() - products.keys() for element in elements):
        return None
    size, index = len(products), {monomial: k for k, monomial in enumerate(products)}
    multiplication, system = nmod_mat(size, size, prime), nmod_mat(size, size + 1 + len(elements), prime)
    for matrix, first, vectors in ((multiplication, 0, products.values()), (system, size + 1, elements)):
        for column, vector in enumerate(vectors, first):
            require_time()
            for monomial, value in vector.items():
                matrix[index[monomial], column] = value
    power = nmod_mat(size, 1, [1] + [0] * (size - 1), prime)
    for column in range(size + 1):
        require_time()
        for row, entry in enumerate(power.entries()):
            system[row, column] = entry
        power = multiplication * power
    # Once a power depends on those before it, so do all later ones. The first pivots are therefore on the diagonal.
    reduced, rank = system.rref()
    if reduced[rank - 1, rank - 1] == 0:
        return None
    lower, *images = (
        nmod_poly([int(reduced[row, column]) for row in range(rank)], prime)
        for column in (rank, *range(size + 1, system.ncols()))
    )
    return nmod_poly([0] * rank + [1], prime) - lower, images
