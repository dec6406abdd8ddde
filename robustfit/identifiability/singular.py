"""The rank test for a solution that has no Taylor series, as x^n has none while x leaves 0.

The solution and its gradients are generalised power series, found by Picard's iteration. Different terms t^e·log(t)^l
are independent functions, so each coefficient of an output's gradient is a row for the rank test. An exponent that
depends on the unknowns shows through the terms with a logarithm.

No finite number of rows shows that the rank is final, but either of two upper bounds can: that of the scalings, or that
of `horizon`, for which the gradients get further columns, by the initial states and the starting time.
"""

import contextlib
import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from intervals.arithmetic import Op, RowSpace
from intervals.expression import ONE, Node, Program, directional, named, names_in, topological
from intervals.ode import private
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Precise
from robustfit.identifiability.generalised import POWERS, UNIT, Generalised, OverBudgetError, Transseries
from robustfit.identifiability.horizon import generic_ranks
from robustfit.identifiability.observation import Observation, chance_of_error
from robustfit.identifiability.regimes import Regimes
from robustfit.identifiability.resting import first_in_motion
from robustfit.identifiability.series import elementary

_DEPTHS = (3, 4, 5, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40)
# Picard's iteration begins from little: a state leaves its initial value like some small power of the time, and a
# gradient has at worst a pole. It ends with the first round that sharpens none of them.
_LEAST_ONSET, _WORST_POLE, _LEAST_PROGRESS = UNIT // 64, -8 * UNIT, UNIT // 1000
# The further points, at which combinations are sought, may cost this many products together.
_FOR_COMBINATIONS = 2_000_000
_GOLDEN = (math.sqrt(5) - 1) / 2


class _Departure:
    """The series of a system's states at one point, and on demand those of their gradients."""

    def __init__(self, system: Experiment, point: Mapping[str, Any], arithmetic: Generalised) -> None:
        """`point` gives the unknowns, and the first values of the signals."""
        self.system, self.arithmetic, field = system, arithmetic, arithmetic.field
        self.names = {name: arithmetic.constant(value) for name, value in point.items()}
        for name in system.signals:
            later = (field.draw(field.random.uniform(-1, 1)) for _ in range(arithmetic.limit // UNIT))
            terms = enumerate([point[name], *later])
            self.names[name] = arithmetic.series(((k * UNIT, 0), np.array([c], dtype=object)) for k, c in terms)
        self.moving = (system.time, *system.states)
        self._rates, self._initial = (ONE, *system.rates), (system.start, *system.initial)
        self._solve(self.moving, self._rates, self._series(self._initial), _LEAST_ONSET)
        self._direction = {name: named(private("δ", name)) for name in (*system.unknowns, *self.moving)}

    def differentiate(self, also_by: Sequence[str] = ()) -> None:
        """Solve the sensitivity equations, with a column for each unknown and then for each of some moving names."""
        arithmetic, columns = self.arithmetic, (*self.system.unknowns, *also_by)
        units = {name: arithmetic.constant(*(int(name == own) for own in columns)) for name in self._direction}
        changes = {name: change.value for name, change in self._direction.items()}
        self.names = self.names | {changes[name]: units[name] for name in self.system.unknowns}
        initial = self._series(directional(self._initial, self._direction))
        initial = [arithmetic.plus(series, units[name]) for name, series in zip(self.moving, initial, strict=True)]
        rates = directional(self._rates, self._direction)
        self._solve([changes[name] for name in self.moving], rates, initial, _WORST_POLE)

    def gradients(self, nodes: Sequence[Node]) -> Iterator[np.ndarray]:
        for series in self._series(directional(nodes, self._direction)):
            yield from series.terms.values()

    def moved(self) -> dict[str, Any]:
        """Return a general point on the side to which the time and the states move."""
        field, found = self.arithmetic.field, {}
        for name in self.moving:
            terms = self.names[name].terms
            first = terms[0, 0][0] if (0, 0) in terms else 0
            change = next((float(value[0]) for power, value in terms.items() if power != (0, 0)), 1.0)
            size = field.random.uniform(0.05, 0.2) * (abs(float(first)) or 1)
            found[name] = field.plus(first, field.draw(math.copysign(size, change)))
        return found

    def _series(self, nodes: Sequence[Node]) -> list[Transseries]:
        return self.arithmetic.evaluate(elementary(nodes, POWERS), self.names)

    def _solve(self, names: Sequence[str], rates: Sequence[Node], initial: Sequence[Transseries], known: int) -> None:
        arithmetic, rates = self.arithmetic, elementary(rates, POWERS)
        for name, first in zip(names, initial, strict=True):
            self.names[name] = arithmetic.series(first.terms.items(), known)
        improving = True
        while improving:
            improving = False
            for name, rate, first in zip(names, rates, initial, strict=True):
                if self.names[name].known == arithmetic.limit:
                    continue
                # A rate may have no series until another state has its first term.
                with contextlib.suppress(ArithmeticError):
                    change = arithmetic.integral(arithmetic.evaluate([rate], self.names)[0])
                    if change.onset >= known and change.known > self.names[name].known + _LEAST_PROGRESS:
                        self.names[name], improving = arithmetic.plus(first, change), True
        if any(self.names[name].known <= known for name in names):
            raise ArithmeticError


class SingularTest:
    """As `RankTest`, for the first regime in which anything moves. It has no verdict until `deepen` has given one."""

    def __init__(self, regimes: Regimes, seed: int, most_rank: int) -> None:
        """`most_rank` is known to bound the rank from above. Every input is taken as known."""
        regime, number = first_in_motion(regimes, seed)
        self.system = replace(regime.system, outputs=(*regime.system.outputs, *regimes.places), unknown_signals=())
        self.whole = number == len(regimes.regimes) - 1 and not regimes.unexplored
        """Whether no later regime can follow."""
        self.field, self.unknowns = Precise(seed), tuple(regimes.point)
        self.near = {**regimes.point, **{name: regime.where[name] for name in self.system.signals}}
        self.order, self.exhaustive, self.pauses, self.work = 0, False, 0, 0
        self.final = False
        """Whether this regime is known to reveal no more."""
        self.first: Observation
        self._most_rank, self._depths, self._needed = most_rank, list(_DEPTHS), 0
        self._spent_on_points = 0
        self._generic_rank: int | None = None
        self._choose_exponents()

    def _choose_exponents(self) -> None:
        """Keep the exponents small and well apart, which keeps the series short. The rank does not depend on them."""
        powers = [node.args[1] for node in topological(self.system.nodes) if node.op is Op.POW]
        plain = dict.fromkeys(power.value for power in powers if power.op is Op.NAME and power.value in self.unknowns)
        given = dict(self.near)
        for k, name in enumerate(plain):
            self.near[name] = math.copysign(1.25 + (0.1 + k * _GOLDEN) % 1 / 2, given[name])
        try:
            if not np.isfinite(Program([*self.system.derived.values()])(self.near)).all():
                raise ArithmeticError
            if plain:
                self._observe(_DEPTHS[0], _FOR_COMBINATIONS)
        except (ArithmeticError, OverBudgetError):
            self.near = given

    def deepen(self, budget: int) -> None:
        """Lengthen the series until the rank is final, or all the work so far has taken this many products."""
        while self._depths and not (self.exhaustive or self.final):
            try:
                found, solution = self._observe(self._depths[0], budget - self.work)
            except OverBudgetError:
                return
            except ArithmeticError:  # the first term of some state may lie deeper
                self._depths.pop(0)
                continue
            gained = not self.order or found.span.rank > self.first.span.rank
            self.pauses = 0 if gained or not found.span.rank else self.pauses + 1
            self.first, self.order = found, self._depths.pop(0)
            self._needed = self.order if gained else self._needed
            self.exhaustive = found.span.rank == self._most_rank
            if self.pauses and not self.exhaustive:
                with contextlib.suppress(ArithmeticError, OverBudgetError):
                    self.final = self._is_final(copy.copy(solution), budget - self.work)
                    self.exhaustive = self.final and self.whole

    def observe(self) -> Observation:
        """Draw a new point, and expand there as far as mattered at the first."""
        for depth in _DEPTHS[_DEPTHS.index(self._needed) :]:
            before = self.work
            found = self._observe(depth, math.inf)[0]
            self._spent_on_points += self.work - before
            if found.span.rank >= self.first.span.rank:
                break
        return found

    @property
    def affords_points(self) -> bool:
        return self._spent_on_points < _FOR_COMBINATIONS

    def chance_of_error(self) -> float:
        return chance_of_error([self.system], self.order)

    def _observe(self, depth: int, budget: float) -> tuple[Observation, _Departure]:
        point = {name: self.field.draw(value) for name, value in self.near.items()}
        arithmetic = Generalised(self.field, depth, budget)
        try:
            solution = _Departure(self.system, point, arithmetic)
            solution.differentiate()
            span = RowSpace(self.field, len(self.unknowns)).extended(solution.gradients(self.system.outputs))
        finally:
            self.work += arithmetic.work
        arithmetic.budget = math.inf
        return Observation({name: point[name] for name in self.unknowns}, span, solution.gradients), solution

    def _is_final(self, solution: _Departure, budget: float) -> bool:
        """Whether the gradients by the unknowns, the states and the time have reached the rank of a generic point."""
        system, arithmetic, before = self.system, solution.arithmetic, solution.arithmetic.work
        used = set(names_in([*system.rates, *system.outputs]))
        moving = [name for name in solution.moving if name in used]
        if self._generic_rank is None:
            values = {name: self.field.draw(value) for name, value in self.near.items()} | solution.moved()
            self._generic_rank = generic_ranks(system.mapped(elementary), self.field, values)[-1].revealed
        arithmetic.budget = before + budget
        try:
            solution.differentiate(moving)
            rows = solution.gradients(system.outputs)
            return RowSpace(self.field, len(self.unknowns) + len(moving)).extended(rows).rank >= self._generic_rank
        finally:
            self.work += arithmetic.work - before
            arithmetic.budget = math.inf
