"""Doses and measured inputs as formulas of the time, which is how the structural test reads them.

A state x that jumps by a at τ is z + a·step(t - τ) for a z that does not jump, and has the same rate.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from intervals.arithmetic import Op
from intervals.expression import ZERO, Node, apply, constant, named, names_in
from intervals.ode import TIME, Dose, Input

# Each dose and each piece of an input is a case for the test to expand, and a repeat seldom shows anything new.
_REPEATS, _MOST_DOSES, _MOST_PIECES = 2, 8, 4


def telling_doses(doses: Sequence[Dose]) -> list[Dose]:
    """Return the first few doses of each kind into each state."""
    kinds: dict[str, dict[tuple[Node, Node], list[Dose]]] = {}
    for dose in doses:
        kinds.setdefault(dose.state, {}).setdefault((dose.amount, dose.duration), []).append(dose)
    chosen = [[dose for same in own.values() for dose in same[:_REPEATS]] for own in kinds.values()]
    found = [dose for own in chosen for dose in own[:_MOST_DOSES]]
    # However late it comes, a dose that is made of other parameters may show something new.
    shown = set(map(made_of, found))
    return [*found, *{made_of(dose): dose for dose in doses[::-1] if made_of(dose) not in shown}.values()]


def made_of(dose: Dose) -> tuple[str, frozenset[str]]:
    """Return the state that a dose enters, and the parameters in it."""
    return dose.state, frozenset(names_in([dose.amount, dose.duration, dose.time]))


def since(time: Node) -> Node:
    return apply(Op.STEP, named(TIME) - time)


def first_pieces(measured: Input, start: float) -> Node:
    """Return the formula of an input up to its first few changes after the start."""
    first = max(int(np.searchsorted(measured.times, start, side="right")) - 1, 0)
    points = [(Fraction(t), Fraction(u)) for t, u in zip(measured.times[first:], measured.values[first:], strict=True)]
    total, before, pieces = ZERO, (Fraction(0), Fraction(0)), 0
    for (begin, value), (end, last) in pairwise([*points, (points[-1][0] + 1, points[-1][1])]):
        slope = Fraction(0) if measured.held else (last - value) / (end - begin)
        line = value - slope * begin, slope
        if line != before and pieces < _MOST_PIECES:
            change = constant(line[0] - before[0]) + (
                constant(slope - before[1]) * named(TIME) if slope != before[1] else 0
            )
            total += change * since(constant(begin)) if begin > start else change
            before, pieces = line, pieces + 1
    return total
