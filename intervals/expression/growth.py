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

from intervals._support import Bools, Ends, Floats
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Regularity
from intervals.expression.derived import Derived
from intervals.expression.expansion import Monomial, Monomials, Terms
from intervals.expression.graph import ONE, ZERO, Node, constant, depending_on, named, topological
from intervals.expression.tape import Tape

_MOST_TERMS = 200


class Growth:
    """Bounds an expression from below, by the terms that dominate it as its open variables grow."""

    def __init__(self, output: Node, names: Sequence[str], is_open: Bools) -> None:
        growing = {named(name) for name, grows in zip(names, is_open, strict=True) if grows}
        # A square that is left whole is never negative, and one that is multiplied out can dominate other terms.
        light, full = Monomials([output]), Monomials([output], _MOST_TERMS, powers=True)
        steady = set(full.factors) - depending_on(topological(full.factors), [node.value for node in growing])
        minorants = _minorant(light, growing, set()), _minorant(full, growing, steady)
        self._tapes = [Tape(nodes, names) for nodes in minorants if nodes]

    def lower_bounds(self, lo: Floats, hi: Floats) -> Floats:
        """Return a bound that holds wherever the expression is defined in each box."""
        lower = np.full(len(lo), -np.inf)
        for tape in self._tapes:
            found = tape.enclose(lo, hi).lo[:, :, 0]
            # With R and each |c_j| above 0, the minorant is defined wherever the expression is.
            holds = (found[:, 1 : found.shape[1] // 2 + 1] > 0).all(axis=1) & (found[:, 2:] >= 0).all(axis=1)
            lower = np.fmax(lower, np.where(holds, found[:, 0], -np.inf))
        return lower


def taylor_bounds(function: Derived, box: Ends) -> Floats:
    """Bound f(c) + d·(∇f(c) + ½ H d) from below, about each box's point c nearest to 0. Nested so, it has no ∞ - ∞."""
    centre = np.minimum(np.maximum(box.lo, 0.0), box.hi)
    at, over, steps = (
        function.enclose(centre, centre, order=1),
        function.enclose(*box, order=2),
        Interval(*box) - centre,
    )
    bend = (Interval.from_ends(*over.second) * steps[:, None, :]).sum(axis=2) / 2
    form = Interval.from_ends(*at.value)[:, 0] + (steps * (Interval.from_ends(*at.first)[:, 0] + bend)).sum(axis=1)
    return np.where((over.regularity == Regularity.SMOOTH) & ~form.is_empty, form.lo, -np.inf)


def _minorant(expansion: Monomials, growing: set[Node], steady: set[Node]) -> list[Node]:
    """Return the minorant, R, each |c_j| and each r_j; or nothing, if no open variable has a pure power.

    The `steady` factors may be part of a c_j.
    """
    (terms,), factors = expansion.terms, expansion.factors
    pure: dict[tuple[int, int], Terms] = {}
    for monomial, coefficient in terms.items():
        moving = [pair for pair in monomial if factors[pair[0]] not in steady]
        if len(moving) == 1 and factors[moving[0][0]] in growing and moving[0][1] > 0:
            pure.setdefault(moving[0], {})[tuple(pair for pair in monomial if pair != moving[0])] = coefficient
    if not (degrees := dict(sorted(pure))):
        return []
    scales = {j: expansion.node(pure[j, degree]) for j, degree in degrees.items()}
    leading = [scales[j] * factors[j] ** degree for j, degree in degrees.items()]
    taken = {tuple(sorted([*rest, pair])) for pair in degrees.items() for rest in pure[pair]}
    total, share, others = sum(leading, ZERO), ONE, {}
    for monomial, coefficient in terms.items():
        if monomial in taken:
            continue
        thetas = {j: Fraction(power, degrees[j]) for j, power in monomial if j in degrees and power > 0}
        if not 0 < (s := sum(thetas.values())) <= 1 or _never_negative(monomial, coefficient):
            others[monomial] = coefficient
            continue
        factor = abs(expansion.node({tuple(pair for pair in monomial if pair[0] not in thetas): coefficient}))
        for j, theta in thetas.items():
            factor = factor * (constant(theta / s) / abs(scales[j])) ** constant(theta)
        share = share - factor * (total ** constant(s - 1) if s < 1 else ONE)
    return [total * share + expansion.node(others), total, *map(abs, scales.values()), *leading]


def _never_negative(monomial: Monomial, coefficient: Fraction) -> bool:
    return coefficient > 0 and all(power % 2 == 0 for _, power in monomial)
