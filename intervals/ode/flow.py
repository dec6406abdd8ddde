"""Enclose a system's states and sensitivities at given times, by one method or by all that are worth their cost."""

from collections.abc import Callable
from enum import StrEnum
from functools import cache
from itertools import takewhile

import numpy as np

from intervals.arithmetic.operations import Regularity
from intervals.arithmetic.rounding import require_rounding_to_nearest
from intervals.arrays import Bools, Floats
from intervals.errors import InputError, suggestion
from intervals.ode.linear import Linear, is_linear
from intervals.ode.muller import Muller
from intervals.ode.schedule import plan
from intervals.ode.stepping import Effort
from intervals.ode.structure import Structure, with_sinks
from intervals.ode.system import System
from intervals.ode.taylor import Taylor
from intervals.ode.tubes import Enclosing, Tube


class Method(StrEnum):
    """How to enclose solutions."""

    AUTO = "auto"
    MULLER = "muller"
    TAYLOR = "taylor"

    @classmethod
    def named(cls, name: object) -> "Method":
        """Return the method of that name, or raise `InputError`."""
        try:
            return cls(str(name).lower().replace("ü", "u"))
        except ValueError:
            hint = suggestion(str(name), list(cls))
            raise InputError(f"There is no enclosure method {name!r}.{hint} Choose from {', '.join(cls)}.") from None


class Flow:
    """The solutions of a system at times in any order, as functions of its parameters."""

    def __init__(self, system: System, times: Floats, method: Method, effort: Effort) -> None:
        system.check_times(times)
        self.system, self.method, self._effort, self._last = system, method, effort, float(times.max())
        self._moments, self._schedule = plan(system, times)
        self.linear = is_linear(system)
        self.extended, self._prepared = cache(self._extend), cache(lambda prepare, order: prepare(order))

    def enclose(self, lo: Floats, hi: Floats, order: int, thorough: bool = False) -> Tube:
        """Enclose the states of `extended(order)` over boxes (boxes, parameters).

        With `thorough`, `auto` intersects every method; otherwise it leaves out those that are unlikely to help.
        """
        require_rounding_to_nearest()
        shape = (len(lo), len(self._moments), len(self.extended(order).states))
        tube = Tube(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape[:2], dtype=np.uint8))
        bounded = np.isfinite(lo).all(axis=1) & np.isfinite(hi).all(axis=1)

        def apply(prepare: Callable[[int], Enclosing], level: int, boxes: Bools = bounded) -> None:
            if (boxes := boxes & bounded).any():
                method = self._prepared(prepare, level)
                self._intersect(tube, order, method, method(lo[boxes], hi[boxes]), boxes)

        if self.method is Method.TAYLOR:
            apply(self._taylor, order)
        elif self.linear and self.method is Method.AUTO and not thorough:
            apply(self._exponential, order)
        else:
            for level in {0, order}:
                apply(self._muller, level)
            if self.method is Method.AUTO:
                apply(self._taylor, order)
            if self.method is Method.AUTO and self.linear:
                apply(self._exponential, order)
        return Tube(*(part[:, self._schedule.moments] for part in tube))

    def _intersect(self, tube: Tube, order: int, method: Enclosing, found: Tube, boxes: Bools) -> None:
        place = {name: index for index, name in enumerate(method.names)}
        # Each method's quantities start with the wanted ones, of all orders or of the lowest.
        columns = [place[name] for name in takewhile(place.__contains__, self.extended(order).states)]
        lo, hi, n = found.lo[..., columns], found.hi[..., columns], len(self.system.states)
        for first, needed in ((n, Regularity.LIPSCHITZ), (n * (1 + len(self.system.parameters)), Regularity.SMOOTH)):
            unproved = found.regularity < needed
            lo[unproved, first:], hi[unproved, first:] = -np.inf, np.inf
        part = (slice(None) if boxes.all() else boxes, slice(None), slice(len(columns)))
        tube.lo[part], tube.hi[part] = np.maximum(tube.lo[part], lo), np.minimum(tube.hi[part], hi)
        tube.regularity[part[0]] = np.maximum(tube.regularity[part[0]], found.regularity)

    def _extend(self, order: int) -> System:
        """Return the system with its sensitivities up to an order."""
        return self.extended(order - 1).with_sensitivities() if order else self.system

    def _exponential(self, order: int) -> Enclosing:
        return Linear(self.extended(max(order - 1, 0)), self._moments, self._schedule, self._effort, varied=order > 0)

    def _taylor(self, order: int) -> Enclosing:
        return Taylor(self.extended(max(order - 1, 0)), self._schedule, self._effort)

    def _muller(self, order: int) -> Enclosing:
        structured = self.method is Method.AUTO
        system = with_sinks(self.system) if structured else self.system
        for _ in range(order):
            system = system.with_sensitivities()
        return Muller(system, self._schedule, self._effort, Structure(system, self._last, structured))
