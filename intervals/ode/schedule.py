"""Inputs that switch at known times, and the stretches of time between switches and outputs.

An integrator that stops at each switch sees a smooth problem in between, and cannot step over a short pulse.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from intervals.arithmetic.operations import Op
from intervals.arithmetic.rounding import enclose_fraction
from intervals.arrays import Floats, Ints
from intervals.expression.derivatives import directional
from intervals.expression.graph import ONE, ZERO, Node, named, names_in, rewrite, substitute, topological
from intervals.ode.system import TIME, System, private


class Switch(NamedTuple):
    """`step(slope*t + offset)`, which the rates now call `name`. Slope and offset hold neither states nor time."""

    name: str
    slope: Node
    offset: Node


def separate_switches(system: System, constant_only: bool = True) -> tuple[list[Node], list[Switch]]:
    """Return the rates with a name in place of each switch, and the switches."""
    switches: list[Switch] = []
    names: dict[Node, Node] = {}
    for node in topological(system.rates):
        line = _as_line(node.args[0], system) if node.op is Op.STEP else None
        if line and (not constant_only or all(part.op is Op.CONSTANT for part in line)):
            switches.append(Switch(private("switch", len(switches)), *line))
            names[node] = named(switches[-1].name)
    return rewrite(system.rates, names), switches


def _as_line(argument: Node, system: System) -> tuple[Node, Node] | None:
    (slope,) = directional([argument], {TIME: ONE})
    if slope is ZERO or TIME in names_in([slope]) or set(names_in([argument])) & set(system.states):
        return None
    return slope, substitute([argument], {TIME: 0})[0]


class Schedule(NamedTuple):
    """Legs of time that follow one another from the start, each free of switches.

    A switch at 0.1 is at no double, so each leg's beginning and length are enclosed, with shape (legs, 2). The moment
    numbered 0 is the start, moment i is the end of leg i - 1, and `moments` gives the number of each time asked for.
    """

    begin: Floats
    length: Floats
    switches: Floats
    moments: Ints


def plan(system: System, times: Floats) -> tuple[list[Fraction], Schedule]:
    """Return the exact moments, and the schedule, for times in any order."""
    start, (_, switches) = system.start, separate_switches(system)
    wanted = [Fraction(time) for time in times.tolist()]
    last = max(wanted, default=Fraction(start))
    flips = (-switch.offset.value / switch.slope.value for switch in switches)
    moments = sorted({Fraction(start), *wanted, *(flip for flip in flips if start < flip < last)})
    legs, number = list(pairwise(moments)), {moment: index for index, moment in enumerate(moments)}
    settings = [[s.slope.value * (a + b) / 2 + s.offset.value >= 0 for s in switches] for a, b in legs]
    return moments, Schedule(
        begin=enclose_fractions([a for a, _ in legs]),
        length=enclose_fractions([b - a for a, b in legs]),
        switches=np.array(settings, dtype=float).reshape(len(legs), len(switches)),
        moments=np.array([number[time] for time in wanted], dtype=np.int64),
    )


def enclose_fractions(values: Sequence[Fraction]) -> Floats:
    """Return the ends of exact numbers, with shape (numbers, 2)."""
    return np.array([enclose_fraction(value) for value in values]).reshape(-1, 2)
