"""Which observed values share one solution of a system, and where along it each is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from intervals._support import Floats, Ints
from intervals.ode import FIRST_RANK, System, Timetables


@dataclass(frozen=True, eq=False)
class Course:
    """A system with the doses and inputs of one run, whose times are settled as far as they are known."""

    system: System
    _timetables: dict[Any, Timetables] = field(default_factory=dict)

    def timetables(self, maker: Any) -> Timetables:
        """Return what an integrator's `timetables` makes of this course."""
        if maker not in self._timetables:
            self._timetables[maker] = maker.timetables(self.system)
        return self._timetables[maker]

    def __reduce__(self) -> tuple[Any, ...]:
        return Course, (self.system,)

    def ranks(self, times: Floats, rows: Floats) -> Floats:
        """Return for each reading the highest rank among the doses at its time that come no later than its row."""
        ranks = np.full(len(times), float(FIRST_RANK))
        for dose in self.system.doses:
            if dose.rank != FIRST_RANK:
                seen = (times == float(dose.time.value)) & (rows >= dose.rank)
                ranks[seen] = np.maximum(ranks[seen], dose.rank)
        return ranks


class SharedSolution(NamedTuple):
    """The observed values that share a run and the covariates which move the states."""

    course: Course
    conditions: Mapping[str, float]
    members: Ints
    stops: Floats
    """A row of ascending times, over one of their ranks."""
    moments: Ints
    """For each member, the position of its stop."""

    @classmethod
    def of(
        cls, course: Course, conditions: Mapping[str, float], members: Ints, times: Floats, rows: Floats
    ) -> SharedSolution:
        # Complex numbers sort by their real part first.
        keys = times + 1j * course.ranks(times, rows) if course.system.doses else times
        stops, moments = np.unique(keys, return_inverse=True)
        return cls(course, conditions, members, np.array([stops.real, stops.imag]), moments)

    def part(self, members: Ints, moments: Ints) -> SharedSolution:
        """Return the solution for other members, which are read at some of its stops."""
        kept, moments = np.unique(moments, return_inverse=True)
        return self._replace(members=members, stops=self.stops.take(kept, axis=1), moments=moments)
