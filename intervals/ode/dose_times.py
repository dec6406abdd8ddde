"""What the times of a system's doses ask of its parameters."""

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import product

import numpy as np

from intervals._support import InputError
from intervals.arithmetic.operations import Op
from intervals.arithmetic.rounding import enclose_fraction
from intervals.expression.graph import ONE, ZERO, Node, constant, names_in
from intervals.ode.forcing import error_at
from intervals.ode.system import System

# The corners of so many parameters are tried for a plain message. No proof rests on that.
_MOST_TRIED = 4


def weights_in(node: Node) -> dict[Node, Fraction]:
    """Write a graph as a sum of its parts with exact weights. That of ONE is the constant term."""
    if node.op is Op.CONSTANT:
        return {ONE: node.value}
    a, b = (node.args[0], node.args[-1]) if node.args else (node, node)
    if node.op in (Op.ADD, Op.SUB):
        first, second, sign = weights_in(a), weights_in(b), 1 if node.op is Op.ADD else -1
        return {part: first.get(part, Fraction(0)) + sign * second.get(part, 0) for part in first | second}
    if node.op is Op.NEG:
        factor, rest = Fraction(-1), a
    elif node.op is Op.MUL and Op.CONSTANT in (a.op, b.op):
        factor, rest = (a.value, b) if a.op is Op.CONSTANT else (b.value, a)
    elif node.op is Op.DIV and b.op is Op.CONSTANT and b.value:
        factor, rest = 1 / b.value, a
    else:
        return {node: Fraction(1)}
    return {part: factor * weight for part, weight in weights_in(rest).items()}


def natural_bounds(system: System) -> dict[str, tuple[float, float]]:
    """Return the ranges in which no dose comes before the start, of the parameters that alone set a dose's time."""
    found: dict[str, tuple[float, float]] = {}
    for dose in system.doses:
        weights = {node: weight for node, weight in weights_in(dose.time - constant(system.start)).items() if weight}
        wait = weights.pop(ONE, Fraction(0))
        if len(weights) == 1 and (node := next(iter(weights))).op is Op.NAME:
            (below, above), (lo, hi) = enclose_fraction(-wait / weights[node]), found.get(node.value, (-np.inf, np.inf))
            found[node.value] = (max(lo, above), hi) if weights[node] > 0 else (lo, min(hi, below))
    return found


def check_doses(system: System, box: Mapping[str, tuple[float, float]]) -> None:
    """Refuse bounds at a corner of which a dose comes before the start, or an infusion has no positive duration."""
    for dose in system.doses:
        names = names_in([dose.time, dose.duration])
        for corner in product(*(box[name] for name in names[:_MOST_TRIED])):
            values = dict(zip(names, corner, strict=False))
            try:
                if not np.isfinite(corner).all():
                    continue
                settled = replace(dose, amount=ONE).given(values, system.start)
                spread = any(box[name][0] < box[name][1] for name in names_in([dose.duration]))
                if spread and settled.duration is ZERO:
                    raise error_at(
                        dose.place, "The infusion's duration is then 0 or infinite, which no search can take."
                    )
            except InputError as error:
                where = ", ".join(f"{name} = {value:g}" for name, value in values.items())
                raise InputError(f"The bounds allow {where}, and need narrowing. {error}") from None
