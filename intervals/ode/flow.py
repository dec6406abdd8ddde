"""Enclose a system's states and sensitivities at given times, by one method or by all that are worth their cost."""

import contextlib
import copy
from collections.abc import Callable, Sequence
from functools import cache
from typing import cast

import numpy as np

from intervals._support import Bools, Floats, Ints, OutOfTimeError, require_time
from intervals.arithmetic.operations import Regularity
from intervals.arithmetic.rounding import require_rounding_to_nearest
from intervals.ode.events import Events
from intervals.ode.linear import Linear, is_linear
from intervals.ode.muller import Muller
from intervals.ode.stepping import Effort, relative_width
from intervals.ode.structure import Invariants, with_sinks
from intervals.ode.system import System, order_of
from intervals.ode.taylor import Taylor
from intervals.ode.taylor_models import TaylorModels, degree_for
from intervals.ode.tubes import Enclosing, Tube, needed_regularity
from intervals.results import EnclosureMethod

# On a box of a greater relative width, Müller's bounds go first, to see if derivatives can be of any use.
_WIDE = 0.3
# Shares of a quantity's size: an enclosure this wide has little to gain from a second method; is too
# wide for derivatives to help.
_SHARP, _BLURRED = 0.2, 0.5


class Flow:
    """The solutions of a system at times in any order, as functions of its parameters."""

    def __init__(self, system: System, times: Floats, method: EnclosureMethod, effort: Effort) -> None:
        system.check_times(times)
        self.system, self.method, self._last = system, method, float(times.max())
        self._moments, self.schedule = Events(system).schedule(times)
        # The initial values go in front, to show the sizes of states that decay at once.
        self._wanted = np.append(0, self.schedule.moments)
        self.linear = is_linear(system)
        self.extended = cache(self._extend)
        self._set_effort(effort)

    def with_effort(self, effort: Effort) -> "Flow":
        """Return the same flow, enclosed with another effort."""
        other = copy.copy(self)
        other._set_effort(effort)
        return other

    def _set_effort(self, effort: Effort) -> None:
        # Taylor models take no jumps.
        affordable = effort.taylor_models and degree_for(len(self.system.parameters)) > 1
        self.effort, self._polynomial = effort, affordable and not self.system.doses
        self._prepared = cache(lambda prepare, order: prepare(order))

    def enclose(self, lo: Floats, hi: Floats, names: Sequence[str], thorough: bool = False) -> Tube:
        """Enclose states, or their sensitivities of first or second order, over boxes (boxes, parameters).

        Each method's result is valid by itself, so the choice among them bears only on sharpness.
        With `thorough`, every stepping method is run, however little it promises. What is not reached by the
        deadline stays unknown.
        """
        require_rounding_to_nearest()
        order, tube = (
            max(map(order_of, names), default=0),
            Tube.unknown(len(lo), len(self._wanted), len(names)),
        )
        bounded = np.asarray((np.isfinite(lo) & np.isfinite(hi)).all(axis=1))

        def apply(prepare: Callable[[int], Enclosing], level: int, wanted: Bools | bool = True) -> None:
            if not len(boxes := np.flatnonzero(wanted & bounded)):
                return
            with contextlib.suppress(OutOfTimeError):
                require_time()
                method = self._prepared(prepare, level)
                place = {name: index for index, name in enumerate(method.names)}
                columns = [(i, place[x], needed_regularity(order_of(x))) for i, x in enumerate(names) if x in place]
                table = np.array(columns, dtype=np.int64).reshape(-1, 3)
                tube.take_in(method(lo[boxes], hi[boxes]), boxes, self._wanted, table)

        points = (lo == hi).all(axis=1)
        if thorough:
            # The likeliest to reach the last time goes first, in case there is no time for the others.
            for prepare in (self._structured_muller, self._taylor, self._muller):
                apply(prepare, order)
        elif self.method is EnclosureMethod.TAYLOR:
            apply(self._taylor, order)
        elif self.method is EnclosureMethod.MULLER:
            apply(self._muller, order)
            apply(self._muller, 0, _failed(tube) & (order > 0))
        elif self.linear:
            apply(self._exponential, order, points | (order > 1))
            apply(self._pooled_exponential, order, ~points & (order < 2))
        else:
            self._combine(
                apply,
                tube,
                relative_width(*np.where(bounded[:, None], [lo, hi], 0.0)),
                np.array([order_of(name) for name in names]),
            )
        return Tube(tube.lo[:, 1:], tube.hi[:, 1:], tube.regularity[:, 1:])

    def bounding(self) -> Muller:
        """Return Müller's method for the states, which come first among its names."""
        return cast(Muller, self._prepared(self._structured_muller, 0))

    def _combine(self, apply: Callable[..., None], tube: Tube, widths: Floats, orders: Ints) -> None:
        """Run on each box of a nonlinear system the methods that promise something there."""
        order, states, points, wide = orders.max(initial=0), orders == 0, widths == 0, widths > _WIDE
        # For a point, Müller's bounds are a plain Taylor integration: the cheapest, unless it wraps.
        first = wide | points & (order == 0)
        apply(self._structured_muller, 0, first)
        # Under doses and inputs no polynomials follow, so the centres here must be sharp enough to isolate a minimiser.
        blur = 1.0 if self.system.doses or self.system.inputs else 1e3
        hopeful = ~wide | ~_vague(tube, states, _BLURRED)
        apply(
            self._impatient_taylor, order, hopeful & (~first | wide | _vague(tube, states, blur * self.effort.tightest))
        )
        doubtful = _vague(tube, orders >= 0, _SHARP)
        apply(self._structured_muller, 0, doubtful & ~first)
        apply(self._structured_muller, order, ~wide & (order > 0) & _lost(tube) & ~_vague(tube, states, _BLURRED))
        apply(self._taylor_models, 0, doubtful & ~wide & ~points & self._polynomial)

    def _extend(self, order: int) -> System:
        """Return the system with its sensitivities up to an order."""
        return self.extended(order - 1).with_sensitivities() if order else self.system

    def _exponential(self, order: int) -> Enclosing:
        return Linear(self.extended(max(order - 1, 0)), self._moments, self.schedule, self.effort, varied=order > 0)

    def _pooled_exponential(self, order: int) -> Enclosing:
        return Linear(with_sinks(self.system), self._moments, self.schedule, self.effort, varied=order > 0)

    def _taylor(self, order: int) -> Enclosing:
        return Taylor(self.extended(max(order - 1, 0)), self.schedule, self.effort)

    def _impatient_taylor(self, order: int) -> Enclosing:
        # Unlike Müller's bounds, a Taylor enclosure that has blurred does not recover.
        return Taylor(self.extended(max(order - 1, 0)), self.schedule, self.effort._replace(patience=0))

    def _taylor_models(self, _order: int) -> Enclosing:
        # The high coefficients matter only beside the states themselves, and each step is dear.
        effort = self.effort._replace(
            accuracy=self.effort.accuracy / 10, floor=1.0, attempts=(5_000, 5_000), patience=0
        )
        return TaylorModels(self.system, self.schedule, effort)

    def _muller(self, order: int) -> Enclosing:
        system = self.extended(order)
        return Muller(system, self.schedule, self.effort, Invariants(system, self._last, used=False))

    def _structured_muller(self, order: int) -> Enclosing:
        system = with_sinks(self.system)
        for _ in range(order):
            system = system.with_sensitivities()
        return Muller(system, self.schedule, self.effort, Invariants(system, self._last))


def _failed(tube: Tube) -> Bools:
    return np.asarray((tube.regularity == Regularity.UNKNOWN).any(axis=1))


def _lost(tube: Tube) -> Bools:
    return np.asarray(np.isinf(tube.hi - tube.lo).any(axis=(1, 2)))


def _vague(tube: Tube, quantities: Bools, share: float) -> Bools:
    """Find the boxes where one of some quantities is uncertain by more than a share of its largest size."""
    lo, hi = tube.lo[..., quantities], tube.hi[..., quantities]
    widths, sizes = (hi - lo).max(axis=1), np.maximum(hi, -lo).max(axis=1)
    return ((widths > share * sizes) | np.isinf(widths)).any(axis=1) | _failed(tube)
