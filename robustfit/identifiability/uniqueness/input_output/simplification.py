"""Short equations of low degree, from long lists of coefficients.

A ratio of two members of a family is the same at every twin, and so is any product of powers of such ratios. Lattice
reduction of the exponents of their irreducible factors finds the simplest products. A parameter that is settled in this
way is replaced by its number, which simplifies the rest in turn.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from math import prod
from typing import Any, NamedTuple

import flint

from robustfit.identifiability.uniqueness.input_output.work import TooCostlyError, Work, monic
from robustfit.identifiability.uniqueness.input_output.wronskian import Facts, as_rows, complexity, reduce

_SIMPLEST, _SIMPLEST_WITH_EACH_PARAMETER, _LONGEST = 40, 4, 600


class Simplified(NamedTuple):
    known: dict[int, int]
    """The parameters, by their places, that have the reference's value at every twin."""
    equations: list[Any]
    nonzero: list[Any]


def simplified(facts: Facts, point: Sequence[int], known: Mapping[int, int], work: Work) -> Simplified:
    """Return the simplest consequences of some facts. `point` is the reference."""
    best = Simplified(dict(known), [], [])
    with suppress(TooCostlyError):
        while True:
            equations, nonzero = _simplest([*best.equations, *facts.zeros], best.known, work), []
            for family in facts.families:
                for above, below in _invariants(_simplest(family, best.known, work), point, work):
                    top, bottom = (prod(side, start=family[0] ** 0) for side in (above, below))
                    equations.append(top * int(bottom(*point)) - bottom * int(top(*point)))
                    nonzero += below if above else []
            equations = _interreduced(_simplest(equations, {}, work), work)
            found = {j: point[j] for one in equations if (j := _lone_place(one)) is not None}
            best = Simplified(best.known | found, equations, _distinct(nonzero))
            if not found:
                break
    return best


def _lone_place(polynomial: Any) -> int | None:
    powers = [*map(int, polynomial.degrees())]
    return powers.index(1) if sum(powers) == 1 else None


def _distinct(polynomials: Iterable[Any]) -> list[Any]:
    return sorted({str(one): one for one in map(monic, filter(None, polynomials))}.values(), key=complexity)


def _simplest(polynomials: Sequence[Any], known: Mapping[int, int], work: Work) -> list[Any]:
    """Put in the known values, and return the simplest few, with a few that hold each parameter."""
    short, chosen, counts = [], dict[str, Any](), Counter[int]()
    for polynomial in polynomials:
        work.spend(500 + 5 * len(polynomial))
        if 0 < len(one := polynomial.subs(known) if known else polynomial) <= _LONGEST:
            short.append(one)
    for one in sorted(short, key=complexity):
        work.spend(500)
        places = [j for j, power in enumerate(one.degrees()) if power > 0]
        wanted = len(chosen) < _SIMPLEST or any(counts[j] < _SIMPLEST_WITH_EACH_PARAMETER for j in places)
        if wanted and (text := str(one := monic(one))) not in chosen:
            chosen[text] = one
            counts.update(places)
    return list(chosen.values())


def _interreduced(polynomials: Sequence[Any], work: Work) -> list[Any]:
    """Return a basis of the same span whose degrees are as low as they can be."""
    if not polynomials:
        return []
    ring, (matrix, monomials) = polynomials[0].context(), as_rows(polynomials, work)
    rows = reduce(matrix, ring.modulus(), work).rows()
    work.spend(100 * int((rows != 0).sum()))
    return _distinct(ring.from_dict({monomials[j]: int(row[j]) for j in row.nonzero()[0]}) for row in rows)


def _invariants(family: Sequence[Any], point: Sequence[int], work: Work) -> list[tuple[list[Any], list[Any]]]:
    """Return the factors above and below of simple ratios that are the same at every twin."""
    # Sums of members are members too, and are often shorter.
    members = [one for one in _simplest([*family, *_interreduced(family, work)], {}, work) if one(*point)]
    if len(members) < 2:
        return []
    factors: list[Any] = []
    exponents = []
    for member in members:
        found = work.factors(member)
        factors += [factor for factor, _ in found if factor not in factors]
        exponents.append({factors.index(factor): power for factor, power in found})
    weights = [int(factor.total_degree()) + len(factor) for factor in factors]
    first, *others = ([powers.get(j, 0) * weight for j, weight in enumerate(weights)] for powers in exponents)
    work.spend(10 * len(others) ** 2 * len(factors))
    lattice = flint.fmpz_mat([[a - b for a, b in zip(row, first, strict=True)] for row in others]).lll()
    ratios = []
    for row in lattice.tolist():
        powers = [int(entry) // weight for entry, weight in zip(row, weights, strict=True)]
        above, below = ([f for f, k in zip(factors, powers, strict=True) for _ in range(k * sign)] for sign in (1, -1))
        if any(powers) and max(prod(map(len, side)) for side in (above, below)) <= 100 * _LONGEST:
            ratios.append((above, below) if sum(map(len, above)) >= sum(map(len, below)) else (below, above))
    return ratios
