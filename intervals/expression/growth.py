"""Lower bounds on unbounded boxes, where an enclosure of x⁴ - x² is ∞ - ∞.

Let r_j = c_j x_j^d_j be the highest pure power of each open variable, none of them negative on the box, and R their
sum. By the inequality of the means, a monomial in those variables, with θ_j = power_j / d_j and s = Σ θ_j, has

    |Π x_j^power_j|  =  Π (r_j / |c_j|)^θ_j  ≤  R^s Π (θ_j / (s |c_j|))^θ_j.

So the expression is at least R (1 - Σ K R^(s - 1)) plus its other terms, where the sum is over the monomials with
s ≤ 1. That is enclosed from below even when R has no upper bound.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from intervals._support import Bools, Floats
from intervals.expression.expansion import Monomial, Monomials, Terms
from intervals.expression.graph import ONE, ZERO, Node, constant, named
from intervals.expression.tape import Tape

_MOST_TERMS = 200


class Growth:
    """Bounds an expression from below, by the terms that dominate it as its open variables grow."""

    def __init__(self, output: Node, names: Sequence[str], is_open: Bools) -> None:
        growing = {named(name) for name, grows in zip(names, is_open, strict=True) if grows}
        # A square that is left whole is never negative, and one that is multiplied out can dominate other terms.
        expansions = Monomials([output]), Monomials([output], _MOST_TERMS, powers=True)
        self._tapes = [Tape(nodes, names) for each in expansions if (nodes := _minorant(each, growing))]

    def lower_bounds(self, lo: Floats, hi: Floats) -> Floats:
        """Return a bound that holds wherever the expression is defined in each box."""
        lower = np.full(len(lo), -np.inf)
        for tape in self._tapes:
            found = tape.enclose(lo, hi).lo[:, :, 0]
            # With R above 0, the minorant is defined wherever the expression is.
            holds = (found[:, 1] > 0) & (found[:, 2:] >= 0).all(axis=1)
            lower = np.fmax(lower, np.where(holds, found[:, 0], -np.inf))
        return lower


def _minorant(expansion: Monomials, growing: set[Node]) -> list[Node]:
    """Return the minorant, R and each r_j; or nothing, if no open variable has a pure power."""
    (terms,) = expansion.terms
    degrees: dict[int, int] = {}
    for monomial in terms:
        if len(monomial) == 1 and expansion.factors[monomial[0][0]] in growing and monomial[0][1] > 0:
            degrees[monomial[0][0]] = max(monomial[0][1], degrees.get(monomial[0][0], 0))
    if not degrees:
        return []
    leading: Terms = {(pair,): terms[(pair,)] for pair in degrees.items()}
    total, share, others = expansion.node(leading), ONE, {}
    for monomial, coefficient in terms.items():
        if monomial in leading:
            continue
        thetas = {j: Fraction(power, degrees[j]) for j, power in monomial if j in degrees and power > 0}
        if not 0 < (s := sum(thetas.values())) <= 1 or _never_negative(monomial, coefficient):
            others[monomial] = coefficient
            continue
        factor = abs(expansion.node({tuple(pair for pair in monomial if pair[0] not in thetas): coefficient}))
        for j, theta in thetas.items():
            factor = factor * constant(theta / (s * abs(leading[((j, degrees[j]),)]))) ** constant(theta)
        share = share - factor * (total ** constant(s - 1) if s < 1 else ONE)
    rest = expansion.node(others) if others else ZERO
    return [total * share + rest, total, *(expansion.node({key: value}) for key, value in leading.items())]


def _never_negative(monomial: Monomial, coefficient: Fraction) -> bool:
    return coefficient > 0 and all(power % 2 == 0 for _, power in monomial)
