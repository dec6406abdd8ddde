"""Bound a cost over boxes by its rows' bilinear forms, and say what held the bound down.

Only `lower` and `narrowed` are proved. The rest steers the search.
"""

from typing import NamedTuple

import numpy as np

from intervals._support import Ends, Floats
from intervals.arithmetic import Interval
from robustfit.costs.bounds import Bilinear, Parabolas, narrowing, nearest, parabola_bound
from robustfit.verified.term_forms import TermRows

# To choose multipliers, a kink is rounded off over this share of a typical residual.
_ROUNDED = 1e-7


class Relaxed(NamedTuple):
    """What is known of the cost in each box."""

    lower: Floats
    narrowed: Ends  # keeps every point at which it is at most the level, and is reversed if there is none
    points: Floats  # the centres, with good amplitudes
    guess: Floats  # about its value at those points
    losses: Floats  # (boxes, p): about how much of the bound is lost to the slack that each parameter causes
    bend: Floats  # the slack, as a share of the linear part
    unusable: Floats  # the share of the rows that have no form
    multipliers: Floats  # those that gave `lower`


def relax(rows: TermRows, box: Ends, cost: Parabolas, level: float) -> Relaxed:
    """Assumes that at each point the cost is undefined, or lies above the parabolas and has their rows defined."""
    layout, terms, found = rows.layout, len(rows.terms), rows.expand(*box)
    form, cost = found.form, cost._replace(weights=np.where(found.form.usable, cost.weights, 0.0))
    headroom = (level - Interval.from_ends(cost.constant, cost.constant)).hi
    headroom = np.where(np.isnan(headroom), np.inf, headroom)
    caps = np.full_like(cost.weights, np.inf) if cost.caps is None else cost.caps
    weights = np.where(cost.weights < np.inf, cost.weights, 2 * rows.count * caps**2 / (_ROUNDED * headroom[:, None]))
    multipliers, products = nearest(form, layout, found.variables, weights, caps, headroom)
    rise, variables = parabola_bound(form, layout, found.variables, multipliers[:, None], cost, headroom)
    first = multipliers
    lower = (Interval.from_ends(cost.constant, cost.constant) + rise).lo

    points = found.origin.copy()
    points[:, rows.amplitudes] = products[:, 1:terms]
    sizes = np.abs(products[:, None, :terms] @ form.table[:, :terms])[:, 0]
    guess = cost.constant + np.vecdot(np.minimum(weights * sizes, caps), 2 * sizes - np.fmin(sizes, caps / weights))
    guess = np.where(form.usable.all(axis=1) & (guess < np.inf), guess, np.inf)
    losses, bend, unusable = np.zeros_like(points), np.zeros(len(points)), 1 - form.usable.mean(axis=1)

    alive = np.all(variables.lo <= variables.hi, axis=1) & ~(lower > level)
    if alive.any():
        form, left = Bilinear(*(array[alive] for array in form)), Ends(variables.lo[alive], variables.hi[alive])
        weights, caps, multipliers, products = weights[alive], caps[alive], multipliers[alive], products[alive]
        headroom, rise = headroom[alive], rise[alive]
        room, base = np.maximum(headroom - rise, 1e-14 * headroom), np.where(rise[:, None] > 0, multipliers, 0.0)
        # A multiplier that has reached its cap can hardly move.
        stiffness = np.where(np.abs(base) < caps, rows.count / room[:, None], (room / headroom / headroom)[:, None])
        stiffness = np.minimum(weights, stiffness * caps**2)
        steps = narrowing(form, layout, left, stiffness, products, room)
        both_ways = np.hstack([base[:, None] + steps, base[:, None] - steps])
        left = parabola_bound(form, layout, left, both_ways, cost.select(alive), headroom)[1]
        variables.lo[alive], variables.hi[alive] = left

        # Where the multipliers vanish, the rows that would have to be missed to reach the level still count.
        even = np.minimum(np.sqrt(weights * headroom[:, None] / rows.count), caps)
        focus = (np.abs(multipliers) + 0.3 * even)[:, :, None]
        sizes = 0.9 * np.abs(products[:, :terms]) + 0.1 * np.maximum(-left.lo, left.hi)[:, layout.amplitude]
        sizes = sizes[:, layout.term[terms:]]
        losses[alive] = ((found.blame[alive] @ focus)[:, :, 0] * sizes) @ rows.causes
        swings = (np.abs(form.table[:, terms:]) @ focus)[:, :, 0] * found.variables.hi[alive][:, layout.factor[terms:]]
        bend[alive] = losses[alive].sum(axis=1) / np.vecdot(swings, sizes)
    narrowed = found.parameters(variables)
    empty = (~alive | np.any(variables.lo > variables.hi, axis=1))[:, None]
    narrowed = Ends(np.where(empty, np.inf, narrowed.lo), np.where(empty, -np.inf, narrowed.hi))
    return Relaxed(lower, narrowed, points, guess, losses, bend, unusable, first)
