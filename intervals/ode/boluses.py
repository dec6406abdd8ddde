"""The jumps of the states, enclosed for the validated integrators.

An integrator records the states at each moment *before* its jumps, and adds those as it enters the next leg. A reading
at that moment adds the ones that it sees for itself, so nothing is ever added and then taken off again.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from intervals._support import Floats, Ints
from intervals.arithmetic.operations import Regularity
from intervals.expression.derivatives import directional
from intervals.expression.graph import ONE, ZERO, Node
from intervals.expression.tape import Enclosure, Tape
from intervals.ode.bundles import Bundles, blank, pack
from intervals.ode.events import Schedule
from intervals.ode.system import System

_NO_AMOUNTS = blank(1, 1, 1)


class Boluses(NamedTuple):
    """What the states gain as each leg begins."""

    kinds: Ints
    """For each leg, its row of the amounts, or -1 if nothing jumps."""
    amounts: Bundles
    """(bundles, kinds, quantities): the jump of each state, and then its derivatives by each parameter in turn."""


class BolusTable:
    """The jumps of a system all of whose doses are jumps at known times, each of which is a moment of the schedule."""

    def __init__(self, system: System, schedule: Schedule, states: Sequence[str], varied: Sequence[str] = ()) -> None:
        assert all(not dose.moves and dose.duration is ZERO for dose in system.doses)
        gains: dict[float, dict[str, Node]] = {}
        for dose in system.doses:
            own = gains.setdefault(float(dose.time.value), {})
            own[dose.state] = own.get(dose.state, ZERO) + dose.amount
        self.kinds, kinds = np.full(len(schedule.begin), -1), dict[tuple[Node, ...], int]()
        for leg, (lo, hi) in enumerate(schedule.begin.tolist() if gains else ()):
            if lo == hi and lo in gains:
                self.kinds[leg] = kinds.setdefault(tuple(gains[lo].get(x, ZERO) for x in states), len(kinds))
        values = [amount for kind in kinds for amount in kind]
        slopes = [slope for name in varied for slope in directional(values, {name: ONE})]
        self._tape = Tape([*values, *slopes], system.parameters, graded=len(values)) if kinds else None
        self._shape = (1 + len(varied), len(kinds), len(states))

    def __call__(self, lo: Floats, hi: Floats, initial: Enclosure, bounded: bool = False) -> Boluses:
        """Enclose the jumps, and lower the grade of the `initial` values to theirs: to UNKNOWN, with `bounded`, where
        they are not Lipschitz with finite slopes."""
        if self._tape is None:
            return Boluses(self.kinds, _NO_AMOUNTS)
        found = self._tape.enclose(lo, hi)
        np.minimum(initial.regularity, found.regularity, out=initial.regularity)
        if bounded:
            finite = (np.isfinite(found.lo) & np.isfinite(found.hi)).all(axis=1)
            initial.regularity[(found.regularity < Regularity.LIPSCHITZ) | ~finite] = Regularity.UNKNOWN
        low, high = (
            end.reshape(len(lo), *self._shape).swapaxes(1, 2).reshape(len(lo), self._shape[1], -1) for end in found[:2]
        )
        return Boluses(self.kinds, pack(np.fmax(low, -np.inf), np.fmin(high, np.inf)))
