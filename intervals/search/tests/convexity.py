"""Prove that a cost is convex on a box, so that it lies above its tangent plane at any point there.

The rules are those of disciplined convex programming. Sums keep curvature, and so do constant factors, by their sign. A
convex φ of g is convex if g is affine, or convex where φ rises, or concave where φ falls. A product of powers of affine
functions that are not negative is concave if no power is negative and they add up to at most 1; it is convex if none
is positive, or only one is and they add up to at least 1. The logarithm of a sum of exponentials of convex functions is
convex, and so is the root of a sum of squares of affine ones.
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from intervals._support import Ends, Floats
from intervals.arithmetic.interval import Interval
from intervals.arithmetic.operations import Op, Regularity
from intervals.expression.derived import Derived
from intervals.expression.graph import Node, apply, depending_on, topological
from intervals.expression.tape import Tape
from intervals.search.constraints.envelopes import curve_samples
from intervals.search.constraints.lifting import ARGUMENT
from intervals.search.tests.uniqueness import positive_definite

Ranges = dict[Node, tuple[float, float]]
Powers = dict[Node, Fraction]
"""A positive constant times the product of these affine functions, none of them negative, each to its power."""

_UNDONE = {Op.LOG: Op.EXP, Op.SQRT: Op.SQR}


class _Bend(NamedTuple):
    """What is proved of a node on the box. An affine one is both."""

    convex: bool = False
    concave: bool = False

    def times(self, lo: float, hi: float) -> "_Bend":
        """Return what follows for a function of the node whose slope lies in a range, but for its own curvature."""
        return self if lo >= 0 or all(self) else _Bend(self.concave, self.convex) if hi <= 0 else _Bend()


def is_convex(cost: Derived, box: Ends) -> bool:
    """Say whether the cost is proved to be defined and convex throughout one finite box."""
    order = topological(cost.outputs)
    found = Tape(order, cost.names).enclose(box.lo[None], box.hi[None])
    if found.regularity[0, 0] < Regularity.DEFINED:
        return False
    ranges = dict(zip(order, zip(found.lo[0, :, 0].tolist(), found.hi[0, :, 0].tolist(), strict=True), strict=True))
    if _bends(order, depending_on(order, cost.names), ranges)[order[-1]].convex:
        return True
    jet = cost.enclose(box.lo[None], box.hi[None], order=2)
    return bool(jet.regularity[0] == Regularity.SMOOTH and positive_definite(jet.second, (box.lo < box.hi)[None])[0])


def tangent_bound(cost: Derived, box: Ends, points: Floats) -> float:
    """Bound a cost that is convex on the box from below, by the best of its tangents at points of the box."""
    jet = cost.enclose(points, points, order=1)
    usable = (jet.regularity >= Regularity.LIPSCHITZ) & np.isfinite(jet.first.hi - jet.first.lo).all(axis=(1, 2))
    slopes = Interval(jet.first.lo[usable, 0], jet.first.hi[usable, 0])
    planes = (slopes * (Interval(*box) - points[usable])).sum(axis=1) + Interval(*(end[usable, 0] for end in jet.value))
    return float(np.max(planes.lo, initial=-np.inf))


def _bends(order: list[Node], varying: set[Node], ranges: Ranges) -> dict[Node, _Bend]:
    bends: dict[Node, _Bend] = {}
    products: dict[Node, Powers] = {}
    for node in order:
        bend = _by_rule(node, varying, ranges, bends) if node.args and node in varying else _Bend(True, True)
        if node not in varying and ranges[node][0] > 0:
            products[node] = {}
        elif node in varying and all(bend) and ranges[node][0] >= 0:
            products[node] = {node: Fraction(1)}
        elif node in varying and (powers := _powers(node, products)) is not None:
            products[node], total, positive = powers, sum(powers.values()), sum(each > 0 for each in powers.values())
            bend = _Bend(
                bend.convex or positive == 0 or (positive == 1 and total >= 1),
                bend.concave or (positive == len(powers) and total <= 1),
            )
        bends[node] = (
            bend._replace(convex=True) if node.op in _UNDONE and _is_sum_of(node, ranges, varying, bends) else bend
        )
    return bends


def _by_rule(node: Node, varying: set[Node], ranges: Ranges, bends: dict[Node, _Bend]) -> _Bend:
    a, b = node.args[0], node.args[-1]
    if node.op in (Op.ADD, Op.SUB, Op.MAX, Op.MIN):
        left, right = bends[a], bends[b].times(-1, -1) if node.op is Op.SUB else bends[b]
        return _Bend(
            left.convex and right.convex and node.op is not Op.MIN,
            left.concave and right.concave and node.op is not Op.MAX,
        )
    if len(node.args) == 2 and a in varying and b in varying:
        return _Bend()
    inner, other = (a, b) if a in varying else (b, a)
    if node.op is Op.NEG:
        return bends[a].times(-1, -1)
    if node.op is Op.MUL or (node.op is Op.DIV and inner is a):
        return bends[inner].times(*ranges[other])
    shape = apply(node.op, *(ARGUMENT if each is inner else each for each in node.args), k=node.value)
    lo, hi = (end[0, -1] for end in curve_samples(shape, Ends(*np.array(ranges[inner])[:, None]), np.full(1, np.nan)))
    bend = bends[inner].times(lo[2], hi[2])
    return _Bend(bool(bend.convex and lo[3] >= 0), bool(bend.concave and hi[3] <= 0))


def _is_sum_of(node: Node, ranges: Ranges, varying: set[Node], bends: dict[Node, _Bend]) -> bool:
    """Say whether a logarithm is of a positive sum of exponentials, or a root of one of squares, as the rules ask."""
    inverse, waiting, seen = _UNDONE[node.op], [node.args[0]], set()
    while waiting:
        if (term := waiting.pop()) in seen:
            continue
        seen.add(term)
        if term not in varying:
            allowed = ranges[term][0] >= 0
        elif term.op is Op.ADD or (term.op is Op.MUL and not varying.issuperset(term.args)):
            allowed, waiting = True, [*waiting, *term.args]
        else:
            allowed = term.op is inverse and (
                bends[term.args[0]].convex if inverse is Op.EXP else all(bends[term.args[0]])
            )
        if not allowed:
            return False
    return True


def _powers(node: Node, products: dict[Node, Powers]) -> Powers | None:
    if not node.args or node.args[0] not in products:
        return None
    first, b = products[node.args[0]], node.args[-1]
    if node.op in (Op.MUL, Op.DIV) and b in products:
        sign, second = 1 if node.op is Op.MUL else -1, products[b]
        return {base: first.get(base, Fraction(0)) + sign * second.get(base, 0) for base in first | second}
    exponents = {Op.SQR: 2, Op.SQRT: Fraction(1, 2), Op.POWI: node.value}
    exponent = b.value if node.op is Op.POW and b.op is Op.CONSTANT else exponents.get(node.op)
    return None if exponent is None else {base: power * exponent for base, power in first.items()}
