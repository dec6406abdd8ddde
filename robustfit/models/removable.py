"""Enclose formulas across a removable pole, such as that of (exp(-a*t) - exp(-b*t))/(b - a) at a = b.

Interval arithmetic sees an unbounded quotient there, so that no search could ever discard the boxes along a = b. But
where a part of the formula is g(u)/(u - v) with g(v) = 0, it equals g'(ξ) for some ξ between u and v.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from intervals._support import Ends, Floats
from intervals.arithmetic import Op, Regularity
from intervals.expression import (
    ONE,
    ZERO,
    Enclosure,
    Node,
    Tape,
    apply,
    directional,
    named,
    names_in,
    rewrite,
    substitute,
    to_text,
    topological,
)
from robustfit.models.enclosures import GraphRows, RowEnclosures

# No name in a model can hold a backtick.
_BETWEEN = "`between"
_MOST_HALVINGS, _MOST_BOXES = 40, 100_000


class _Pole(NamedTuple):
    u: str
    v: Node
    bridged: Node
    """The whole formula, with the quotient replaced by g'(ξ)."""
    numerator: Node
    """g(ξ), which must be smooth for the mean value theorem to hold."""


def graph_rows(residuals: Sequence[Node], names: Sequence[str], columns: Mapping[str, Floats]) -> GraphRows:
    """Return the rows of some graphs, which stay bounded at a removable pole if there is one graph and it has one."""
    rows = GraphRows(residuals, names, columns)
    pole = _find_pole(rows.residuals[0], names) if len(residuals) == 1 else None
    return rows if pole is None else _BridgedRows(residuals, names, columns, pole)


def unbridged(rows: RowEnclosures) -> RowEnclosures:
    """Return rows that are enclosed only as they are written, which is all that a certificate's checker can follow."""
    return rows.plain if isinstance(rows, _BridgedRows) else rows


def removable_pole(formula: Node, names: Sequence[str], box: Ends, walls: Sequence[Node] = ()) -> str | None:
    """Return a formula's removable pole, such as "a = b", if it may lie in a box where all `walls` are at most 0."""
    if (pole := _find_pole(formula, names)) is None:
        return None
    gap = named(pole.u) - pole.v
    outputs = [gap, -gap, *(wall for wall in walls if set(names_in([wall])) & set(names_in([gap])))]
    tape, lo, hi = Tape(outputs, names), box.lo[None], box.hi[None]
    # Halve the boxes in which neither the gap nor a wall rules the pole out, along each side that matters in turn.
    for side in np.tile(np.flatnonzero(np.isin(names, names_in(outputs))), _MOST_HALVINGS):
        doubtful = ~(tape.enclose(lo, hi).lo > 0).any(axis=(1, 2))
        if not doubtful.any():
            return None
        if len(outputs) == 2 or doubtful.sum() > _MOST_BOXES:
            break
        lo, hi = lo[doubtful].repeat(2, axis=0), hi[doubtful].repeat(2, axis=0)
        hi[::2, side] = lo[1::2, side] = lo[::2, side] / 2 + hi[::2, side] / 2
    return f"{pole.u} = {to_text(pole.v)}"


class _BridgedRows(GraphRows):
    def __init__(
        self, residuals: Sequence[Node], names: Sequence[str], columns: Mapping[str, Floats], pole: _Pole
    ) -> None:
        super().__init__(residuals, names, columns)
        self.plain = GraphRows(residuals, names, columns)
        self._ends = Tape([named(pole.u), pole.v], self.names)
        self._bridged = Tape([pole.bridged, pole.numerator], [*self.names, _BETWEEN], self.columns)

    def enclose(self, lo: Floats, hi: Floats, order: int) -> Enclosure:
        return self._narrowed(super().enclose(lo, hi, order), lo, hi)

    def about(self, lo: Floats, hi: Floats, centre: Floats) -> tuple[Enclosure, Enclosure]:
        found, at_centre = super().about(lo, hi, centre)
        return self._narrowed(found, lo, hi), at_centre

    def _narrowed(self, found: Enclosure, lo: Floats, hi: Floats) -> Enclosure:
        ends = self._ends.enclose(lo, hi)
        lo, hi = np.hstack([lo, ends.lo.min(axis=1)]), np.hstack([hi, ends.hi.max(axis=1)])
        other = self._bridged.enclose(lo, hi, self.data)
        valid = (
            (other.regularity == Regularity.SMOOTH)
            & (other.lo[:, 0] <= found.hi[:, 0])
            & (other.hi[:, 0] >= found.lo[:, 0])
        )
        found.lo[:, 0] = np.where(valid, np.maximum(found.lo[:, 0], other.lo[:, 0]), found.lo[:, 0])
        found.hi[:, 0] = np.where(valid, np.minimum(found.hi[:, 0], other.hi[:, 0]), found.hi[:, 0])
        return found


def _find_pole(formula: Node, parameters: Sequence[str]) -> _Pole | None:
    order = topological([formula])
    differences = dict.fromkeys(
        d for node in order if node.op is Op.DIV for d in _factors(node.args[1]) if d.op is Op.SUB
    )
    for difference in differences:
        for sign, (u, v) in ((1, difference.args), (-1, difference.args[::-1])):
            if u.op is Op.NAME and u.value not in names_in([v]) and set(names_in([difference])) <= set(parameters):
                for quotient, numerator in _numerators(order, difference).items():
                    if _vanishes(substitute([numerator], {u.value: v})[0]):
                        slope = sign * directional([numerator], {u.value: ONE})[0]
                        slope, moved = substitute([slope, numerator], {u.value: named(_BETWEEN)})
                        return _Pole(u.value, v, rewrite([formula], {quotient: slope})[0], moved)
    return None


def _factors(node: Node) -> list[Node]:
    found, waiting = [], [node]
    while waiting:
        if (factor := waiting.pop()).op is Op.MUL:
            waiting.extend(factor.args)
        else:
            found.append(factor)
    return found


def _numerators(order: Sequence[Node], divisor: Node) -> dict[Node, Node]:
    """For each node that divides by the divisor once, return its product with the divisor, with the two cancelled."""
    found: dict[Node, Node] = {}
    for node in order:
        divided = [operand in found for operand in node.args]
        if node.op is Op.DIV and not any(divided) and (factors := _factors(node.args[1])).count(divisor) == 1:
            found[node] = node.args[0]
            for factor in factors:
                found[node] = found[node] if factor is divisor else found[node] / factor
        elif node.op in (Op.ADD, Op.SUB, Op.NEG) and all(divided):
            found[node] = apply(node.op, *(found[operand] for operand in node.args))
        elif (node.op is Op.MUL and sum(divided) == 1) or (node.op is Op.DIV and divided == [True, False]):
            found[node] = apply(node.op, *(found.get(operand, operand) for operand in node.args))
    return found


def _vanishes(formula: Node) -> bool:
    """Whether a formula is 0 wherever it is defined, because it has a factor of the form e - e."""
    zeros = {ZERO}
    for node in topological([formula]):
        is_zero = [operand in zeros for operand in node.args]
        if (
            (node.op is Op.SUB and node.args[0] is node.args[1])
            or (node.op in (Op.ADD, Op.SUB, Op.NEG) and all(is_zero))
            or (node.op is Op.MUL and any(is_zero))
            or (node.op is Op.DIV and is_zero[0])
        ):
            zeros.add(node)
    return formula in zeros
