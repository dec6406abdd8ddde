"""What one experiment tells about the coefficients of an input-output equation.

Let the equation be the sum of c_i(parameters) m_i(outputs). A twin has the reference's outputs, so its vector c lies
in the kernel of the Wronskian, whose columns are the series of the m_i. If the kernel is a line, c is a multiple of
the reference's. It is larger when the start is special or something is conserved, and then says less. A series that is
cut short only makes the kernel larger, so its length never puts soundness at risk.
"""

from __future__ import annotations

import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from robustfit.algebra.dense import Echelon, echelon, echelon_cost, product
from robustfit.identifiability.uniqueness.input_output.trajectory import LONGEST, Derivative, Powers, Trajectory
from robustfit.identifiability.uniqueness.input_output.work import TooCostlyError, Work
from robustfit.identifiability.uniqueness.rational import ModularPoint, PolynomialSystem, terms_of

_SPARE_ORDERS = 12
_SMALL_PRIME = 65521
_MOST_SUMS = 200
MOST_COLUMNS = LONGEST - _SPARE_ORDERS


@dataclass
class Facts:
    """Polynomials in the parameters, of which something is known at every twin."""

    families: list[list[Any]] = field(default_factory=list)
    """The members of a family have their values at the reference, times one factor that is not 0."""
    zeros: list[Any] = field(default_factory=list)


def complexity(polynomial: Any) -> tuple[int, int]:
    return len(polynomial) + 2 * int(polynomial.total_degree()), len(polynomial)


def reduce(matrix: np.ndarray, prime: int, work: Work) -> Echelon:
    work.spend(*echelon_cost(len(matrix), matrix.shape[1], prime))
    return echelon(matrix, prime)


def as_rows(polynomials: Sequence[Any], work: Work) -> tuple[np.ndarray, list[Powers]]:
    """Return the coefficients of polynomials, and the monomials that the columns stand for, from the highest degree."""
    count, width = sum(map(len, polynomials)), polynomials[0].context().nvars()
    work.spend(count * 10 * (4 + width), count * (200 + 8 * width))
    terms = [dict(terms_of(polynomial)) for polynomial in polynomials]
    monomials = sorted(set().union(*terms), key=lambda powers: (-sum(powers), powers[::-1]))
    work.spend(0, 4 * len(terms) * len(monomials))
    places, matrix = {powers: j for j, powers in enumerate(monomials)}, np.zeros((len(terms), len(monomials)), np.int32)
    for row, one in zip(matrix, terms, strict=True):
        row[[places[powers] for powers in one]] = list(one.values())
    return matrix, monomials


def implied(trajectory: Trajectory, jets: Sequence[Derivative], terms: Mapping[Powers, Any], work: Work) -> Facts:
    """Return what the trajectory implies for an equation, which is given as the coefficient of each monomial."""
    prime = trajectory.prime
    monomials = sorted(terms, key=lambda powers: complexity(terms[powers]))
    coefficients = [terms[powers] for powers in monomials]
    # Each coefficient is a sum of the simplest independent ones, so the Wronskian needs a column for those only.
    span = reduce(as_rows(coefficients, work)[0].T, prime, work)
    order = np.argsort(-span.pivots)
    basis, shares = [coefficients[j] for j in span.pivots[order]], span.rows()[order]
    if len(basis) > MOST_COLUMNS:
        raise TooCostlyError
    length = len(basis) + _SPARE_ORDERS
    # A special start can make many coefficients 0, as in an even function, and then a longer series says more.
    for tried in (length, 2 * length)[: 1 + (length < 300)]:
        work.spend(tried * shares.size / 200, 24 * (tried * len(monomials) + shares.size))
        wronskian = product(trajectory.wronskian(jets, monomials, tried, work), shares.T, prime)
        form = reduce(wronskian, prime, work)
        if len(form.free) <= 1:
            break
    if len(form.free) == 1:
        return Facts([coefficients])
    kernel = np.zeros((len(form.free), len(basis)), np.int64)
    kernel[:, form.free], kernel[:, form.pivots] = np.eye(len(form.free)), -form.rest.T % prime
    work.spend(len(kernel) * shares.size / 200)
    families: dict[bytes, list[Any]] = {}
    for coefficient, column in zip(coefficients, product(kernel, shares, prime).T, strict=True):
        if column.any():
            direction = column * pow(int(column[column != 0][0]), -1, prime) % prime
            families.setdefault(direction.tobytes(), []).append(coefficient)
    zeros = []
    for row in form.rows()[np.argsort(-form.pivots)[:_MOST_SUMS]]:
        work.spend(sum(30 + len(basis[j]) for j in np.flatnonzero(row)) * 4)
        zeros.append(sum(int(row[j]) * basis[j] for j in np.flatnonzero(row)))
    return Facts([family for family in families.values() if len(family) > 1], zeros)


def cost_of_line(count: int) -> float:
    """Return about the work that `kernel_is_line` takes for so many monomials."""
    return echelon_cost(count, count, _SMALL_PRIME)[0] + 2 * count * count


def kernel_is_line(
    system: PolynomialSystem, jets: Sequence[Derivative], monomials: Sequence[Powers], work: Work
) -> bool:
    """Tell whether the outputs of generic parameters satisfy just one equation with these monomials, up to a factor.

    The rank at any point and prime is a lower bound on the generic rank, so a small prime serves, which is faster.
    """
    work.require(cost_of_line(len(monomials)), echelon_cost(len(monomials), len(monomials), _SMALL_PRIME)[1])
    chance = random.Random(0)
    sample = ModularPoint(_SMALL_PRIME, {name: chance.randrange(1, _SMALL_PRIME) for name in system.parameters})
    return kernel_is_line_along(Trajectory(system, sample), jets, monomials, work)


def kernel_is_line_along(
    trajectory: Trajectory, jets: Sequence[Derivative], monomials: Sequence[Powers], work: Work
) -> bool:
    wronskian = trajectory.wronskian(jets, monomials, len(monomials) + _SPARE_ORDERS, work)
    return len(reduce(wronskian, trajectory.prime, work).free) == 1
