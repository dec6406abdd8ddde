"""The dual bound: what a weighted sum of the rows proves about a cost.

For any multipliers λ, the rows' affine forms give, for every x in the box,

    λ·r(x) ≥ Σ (λ_i value_i - |λ_i| slack_i) + Σ_j gradient_j (x_j - centre_j),    gradient_j = λ·slopes_j.

The right side is least at the box's downhill corner. Each cost supplies a `Minorant`, which turns that least value into
a lower bound of the cost. And wherever the cost is at most some level, λ·r is at most a known ceiling, which cuts the
uphill ends off the box.
"""

from typing import NamedTuple

import numpy as np

from intervals._jit import inline, jit
from intervals._support import Ends, Floats
from intervals.arithmetic import (
    add_down,
    add_up,
    div_down,
    div_up,
    inline_above,
    inline_error_bound,
    mul_down,
    mul_up,
    sqrt_up,
    sub_down,
    sub_up,
)
from robustfit.costs.bounds.affine import Affine
from robustfit.costs.bounds.hints import listener


class Minorant(NamedTuple):
    """In each box, cost ≥ constant + (multipliers·r)₊^power / norm, with a power of 1 or 2.

    Its maker rounds `constant` down and `norm` up. Where the norm is not finite and above 0, only the constant counts.
    """

    multipliers: Floats
    constant: Floats
    norm: Floats
    power: int


def dual_bound(form: Affine, box: Ends, minorant: Minorant, level: float) -> tuple[Floats, Ends]:
    """Return lower bounds of the cost, and boxes (maybe reversed, so empty) that keep every point of cost ≤ level.

    Assumes that the minorant holds, and that `box` lies within the one for which `form` was made. It may have been
    narrowed since, even past the centre. A box whose sums overflow or are NaN stays whole, with the bound `constant`.
    """
    multipliers, constant, norm, power = minorant
    if (hints := listener.get()) is not None:
        hints.multipliers.append(multipliers)
    lo, hi = box.lo.copy(), box.hi.copy()
    least, gradient = _least_sums(multipliers, form.value, form.slack, form.slopes, form.centre, form.radius, lo, hi)
    return _bound_and_narrow(least, gradient, constant, norm, power, float(level), lo, hi), Ends(lo, hi)


@jit
def _least_sums(
    multipliers: Floats,
    value: Floats,
    slack: Floats,
    slopes: Floats,
    centre: Floats,
    radius: Floats,
    lo: Floats,
    hi: Floats,
) -> tuple[Floats, Floats]:
    """Return `least` and `gradient` such that λ·r(x) ≥ least + Σ_j |gradient_j| |x_j - corner_j| in each box.

    The corner is at `lo` where the gradient is positive, and else at `hi`. Sums over rows are taken in plain floats,
    and their errors are charged to `least`, so the gradient counts as exact. A `least` that is not finite says nothing.
    """
    (boxes, p), n = radius.shape, value.shape[1]
    least, gradient = np.empty(boxes), np.empty((boxes, p))
    products, magnitudes, slacks = np.empty(n), np.empty(n), np.empty(n)
    for b in range(boxes):
        # A row without a multiplier is left out, even if its slack is infinite.
        for i in range(n):
            multiplier = multipliers[b, i]
            products[i] = multiplier * value[b, i] if multiplier != 0 else 0.0
            slacks[i] = abs(multiplier) * slack[b, i] if multiplier != 0 else 0.0
            magnitudes[i] = abs(products[i])
        bound = sub_down(_sum(products), inline_above(_sum(slacks), n))
        bound = sub_down(bound, inline_error_bound(_sum(magnitudes), n))
        own = min(b, len(slopes) - 1)
        for j in range(p):
            for i in range(n):
                products[i] = multipliers[b, i] * slopes[own, j, i]
                magnitudes[i] = abs(products[i])
            gradient[b, j] = slope = _sum(products)
            slope_error = inline_error_bound(_sum(magnitudes), n)
            to_corner = sub_up(centre[b, j], lo[b, j]) if slope > 0 else sub_up(hi[b, j], centre[b, j])
            bound = sub_down(bound, mul_up(slope_error, radius[b, j]))
            bound = sub_down(bound, mul_up(abs(slope), to_corner))
        least[b] = bound
    return least, gradient


@jit
def _bound_and_narrow(
    least: Floats, gradient: Floats, constant: Floats, norm: Floats, power: int, level: float, lo: Floats, hi: Floats
) -> Floats:
    """Return constant + least₊^power / norm, rounded down, and narrow `lo` and `hi` in place.

    A cost of at most `level` needs λ·r ≤ ceiling = ((level - constant) · norm)^(1/power). So the sum may rise at most
    ceiling - least above the corner, and x_j may lie at most rise / |gradient_j| from it.
    """
    lower = constant.copy()
    for b in range(len(least)):
        if not (abs(least[b]) < np.inf and 0 < norm[b] < np.inf):
            continue
        # These orders of operations neither overflow nor underflow, whatever the units.
        if least[b] > 0:
            lower[b] = add_down(constant[b], mul_down(div_down(least[b], norm[b]), least[b] if power == 2 else 1.0))
        headroom = sub_up(level, constant[b])
        allowed = max(headroom, 0.0)
        ceiling = mul_up(sqrt_up(allowed), sqrt_up(norm[b])) if power == 2 else mul_up(allowed, norm[b])
        rise = sub_up(ceiling, least[b])
        for j in range(lo.shape[1]):
            if gradient[b, j] > 0:
                hi[b, j] = min(hi[b, j], add_up(lo[b, j], div_up(rise, gradient[b, j])))
            elif gradient[b, j] < 0:
                lo[b, j] = max(lo[b, j], sub_down(hi[b, j], div_up(rise, -gradient[b, j])))
        if headroom < 0 or rise < 0:
            lo[b, 0], hi[b, 0] = np.inf, -np.inf
    return lower


@inline
def _sum(terms: Floats) -> float:
    """Add in four running sums, so that the additions overlap. The error bounds hold for any order."""
    s0 = s1 = s2 = s3 = 0.0
    whole = len(terms) - len(terms) % 4
    for i in range(0, whole, 4):
        k = np.uint64(i)
        s0 += terms[k]
        s1 += terms[k + np.uint64(1)]
        s2 += terms[k + np.uint64(2)]
        s3 += terms[k + np.uint64(3)]
    for i in range(whole, len(terms)):
        s0 += terms[i]
    return (s0 + s1) + (s2 + s3)
