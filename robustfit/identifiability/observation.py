"""The rank test: the span of the gradients of the outputs' Taylor coefficients, at a random point (Sedoglavic 2002)."""

import copy
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from typing import Any, Protocol

import numpy as np

from intervals._support import InputError
from intervals.arithmetic import Op, RowSpace
from intervals.expression import ONE, Node, Program, named, names_in, topological
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import DIGITS, PRIME, Modular, Numbers, Precise
from robustfit.identifiability.gathering import gathered
from robustfit.identifiability.horizon import horizon, last_order, latest_departure, starts_generically
from robustfit.identifiability.nuisance import Jets, Sieve
from robustfit.identifiability.regimes import Regime, Regimes
from robustfit.identifiability.series import ARITHMETIC, FormalSeries, elementary, seeded

_HANDOVER_ORDER = 32
# The operand at whose zero an operation has no Taylor series.
_SINGULAR = {Op.DIV: 1, Op.POWI: 0, Op.POW: 0, Op.SQRT: 0, Op.LOG: 0, Op.LOG10: 0, Op.LOG2: 0}


@dataclass(frozen=True)
class Observation:
    """What the outputs reveal around one random point."""

    point: Mapping[str, Any]
    span: RowSpace
    gradients: Callable[[Sequence[Node]], Iterable[np.ndarray]]
    """The rows that observing some expressions as well would add."""

    def measuring(self, states: Iterable[str]) -> RowSpace:
        """Return the span if these states were observed as well."""
        return self.span.extended(self.gradients([named(state) for state in states]))


class PointTest(Protocol):
    """A rank test that has been made at a `first` point, and can be repeated at others."""

    @property
    def field(self) -> Numbers: ...

    @property
    def unknowns(self) -> tuple[str, ...]: ...

    @property
    def first(self) -> Observation: ...

    @property
    def affords_points(self) -> bool: ...

    def observe(self) -> Observation: ...


def start_series(
    system: Experiment, field: Any, start: Mapping[str, np.ndarray], inputs: Callable[[int], Any] | Jets
) -> FormalSeries:
    """Return the series of an elementary system. A state or time that `start` lacks takes its initial value.

    `inputs` gives each coefficient of each input and signal that `start` does not.
    """
    if isinstance(inputs, Jets):
        motion = inputs.motion()
    else:
        motion = dict.fromkeys((*system.inputs, *system.signals), inputs)
        start = {**{name: _known(inputs(0), start) for name in system.signals if name not in start}, **start}
    names = (*system.states, system.time) if system.states else ()
    waiting = {
        name: node for name, node in zip(names, (*system.initial, system.start), strict=False) if name not in start
    }
    initial = dict(zip(waiting, FormalSeries(field, start).coefficients(list(waiting.values()), 0), strict=True))
    rates = dict(zip(names, (*system.rates, ONE), strict=False))
    return FormalSeries(field, {**initial, **start}, {**motion, **rates})


def _known(value: Any, like: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.array([value, *[0] * (max(map(len, like.values()), default=1) - 1)], dtype=object)


def singular_at_start(system: Experiment, nodes: Sequence[Node], point: Mapping[str, float]) -> Node | None:
    """Return the first operation among the nodes that has no Taylor series at the initial state."""
    risky = [node for node in topological(nodes) if node.op in _SINGULAR and (node.op is not Op.POWI or node.value < 0)]
    operands = Program(system.at_start([node.args[_SINGULAR[node.op]] for node in risky]))(point)
    return next((node for node, operand in zip(risky, operands, strict=True) if operand == 0), None)


class RankTest:
    """Observes a model at one random point after another, in exact arithmetic wherever that is faithful."""

    affords_points = True

    def __init__(self, regimes: Regimes, seed: int, prefer_exact: bool = True) -> None:
        self.near = regimes.point
        self.unknowns = tuple(self.near)
        self.places = elementary(regimes.places)
        smooth = _with_regular_start(regimes)
        self.regimes = [Regime(_simplified(regime.system), regime.where) for regime in smooth]
        nodes = [*self.places, *(node for regime in self.regimes for node in regime.system.nodes)]
        self.calls = [node for node in topological(nodes) if node.op not in ARITHMETIC]
        self.field: Numbers = Modular(seed) if prefer_exact and self._exact_is_faithful(seed) else Precise(seed)
        self._last_gains: list[int] = []
        self.exhaustive = True
        """Whether the orders that were not examined are known to add nothing."""
        self.order = 0
        self.first = self.observe()

    def observe(self) -> Observation:
        """Draw a new point. The first call finds out how many orders matter, and later ones stop there."""
        point = {name: self.field.draw(value) for name, value in self.near.items()}
        try:
            return self._observe(point)
        except ArithmeticError:
            raise InputError(
                "The structural test cannot expand this model: a division, root, power or logarithm in it is "
                "singular at the initial state, or for all values of the parameters. Check for a 0/0, or start "
                "the states from values that are not 0."
            ) from None

    def _observe(self, point: Mapping[str, Any]) -> Observation:
        field, p = self.field, len(point)
        span, expansions = RowSpace(field, p), list[tuple[FormalSeries, Sieve, int]]()
        for number, regime in enumerate(self.regimes):
            where = {name: field.draw(value) for name, value in regime.where.items()}
            jets = Jets(regime.system, field, self.unknowns)
            start, sieve = jets.start({**point, **where}), jets.sieve()
            if expansions:
                start |= self._handed_over(expansions[-1][0], self.regimes[number - 1].system)
            series = start_series(regime.system, field, start, jets)
            expansions.append((series, sieve, self._expand(number, series, sieve, span)))
            if not span.free:
                break
        self.order = max(self.order, *(order for *_, order in expansions))
        return Observation(point, span, partial(_gradients, expansions))

    def _expand(self, number: int, series: FormalSeries, sieve: Sieve, span: RowSpace) -> int:
        """Add the gradients of one regime's coefficients to the span, and return the last order examined."""
        system = self.regimes[number].system
        outputs = [*system.outputs, *self.places]
        last = self._last_gains[number] if number < len(self._last_gains) else None
        last_gain, limit = 0, last_order(system)
        for order in range(limit + 1):
            if sum(span.add(sieve.passed(term[1:])) for term in series.coefficients(outputs, order)):
                last_gain = order
            if span.free and last is None and (_paused(system, series, order, last_gain) or order == limit):
                last = self._last_order(number, series, order)
            if not span.free or order == last:
                break
        if number == len(self._last_gains):
            self._last_gains.append(last_gain)
        return order

    def _last_order(self, number: int, series: FormalSeries, paused: int) -> int:
        """Tell how far to go on with a regime whose rank has paused."""
        system = self.regimes[number].system
        if not system.outputs or not system.states or (number == 0 and starts_generically(system)):
            return paused
        order, exhaustive = horizon(system, self.field, series, paused)
        self.exhaustive &= exhaustive
        return order

    def _handed_over(self, series: FormalSeries, system: Experiment) -> dict[str, np.ndarray]:
        """Return the states after a time so short that the truncated series is right to the last digit that counts.

        The rank is the same for almost every duration of a regime, so a short one stands for the true one.
        """
        if not (states := system.states):
            return {}
        nodes, last = [named(state) for state in states], _HANDOVER_ORDER
        # A state that is cut off before it moves would be handed over at rest.
        if (departure := latest_departure(system, self.field, series)) > _HANDOVER_ORDER // 4:
            last += departure
        terms = np.array([series.coefficients(nodes, k) for k in range(last + 1)])
        late = range(last // 2, last + 1)
        growth = max((Decimal(entry).adjusted() / k for k in late for entry in terms[k].flat if entry), default=0)
        duration = self.field.draw(10 ** -(max(growth, 0) + 0.7 * DIGITS / _HANDOVER_ORDER))
        total = terms[-1]
        for term in terms[-2::-1]:
            total = self.field.plus(term, self.field.times(duration, total))
        return dict(zip(states, total, strict=True))

    def _exact_is_faithful(self, seed: int) -> bool:
        system, calls = self.regimes[0].system, self.calls
        if len(self.regimes) > 1:
            return not calls and not system.states
        return all(call.op in Modular.TRANSCENDENTAL for call in calls) and _independent(system, calls, seed)

    def chance_of_error(self) -> float:
        systems = (regime.system for regime in self.regimes)
        return chance_of_error([replace(x, outputs=(*x.outputs, *self.places)) for x in systems], self.order)


def chance_of_error(systems: Sequence[Experiment], order: int) -> float:
    """Bound the chance that a minor which is not identically 0 vanishes at the point (Schwartz and Zippel).

    The verdicts rest on a minor for each of them and one more, each a sum of products of an entry from each column.
    Every further order raises an entry's degree by at most twice the summed degrees of the equations.
    """
    first, degree = systems[0], 0
    for system in systems:
        equations = _degree([*system.outputs, *system.rates])
        degree = max(degree, 2 * (order + 2) * equations * _degree(system.initial))
    p, columns = len(first.unknowns), len(first.unknowns) + len(first.unknown_signals) * (order + 1)
    slopes = sum(_degree([node]) for node in first.derived.values())
    return min((p + 1 + len(first.derived)) * (columns * degree + 2 * slopes), PRIME) / PRIME


def _simplified(system: Experiment) -> Experiment:
    return system.mapped(lambda nodes: gathered(elementary(nodes), system.moving))


def _gradients(expansions: Sequence[tuple[FormalSeries, Sieve, int]], nodes: Sequence[Node]) -> Iterator[np.ndarray]:
    for series, sieve, order in expansions:
        own = copy.copy(sieve)
        yield from (own.passed(term[1:]) for k in range(order + 1) for term in series.coefficients(nodes, k))


def _paused(system: Experiment, series: FormalSeries, order: int, last_gain: int) -> bool:
    """Whether the rank has stood still for so long that it is worth asking if it will ever grow again."""
    if not system.outputs or not system.states:
        return order > last_gain
    enough = order > max(len(system.states) + len(system.unknowns), 2 * last_gain + 1)
    return enough and order > 2 * series.latest_onset() + 1


def _with_regular_start(regimes: Regimes) -> list[Regime]:
    """Return the regimes, after an unobserved one if the outputs are singular at first, as x^n is when x(0) = 0."""
    first = regimes.regimes[0]
    system, point = first.system, {**regimes.point, **first.where}
    if not system.states or singular_at_start(system, system.outputs, point) is None:
        return list(regimes.regimes)
    unobserved = replace(system, outputs=())
    later = Regime(system, {**first.where, system.time: float(system.start.value) + 1e-3})
    return [Regime(unobserved, first.where), later, *regimes.regimes[1:]]


def _independent(system: Experiment, calls: Sequence[Node], seed: int) -> bool:
    """Whether no identity, such as exp(a)·exp(b) = exp(a + b), links the values of the calls at the start.

    By the structure theorem of Risch, every such identity shows as a linear relation, with constant coefficients,
    among the differentials of the logarithms and of the arguments of the other calls.
    """
    if not calls:
        return True
    field = Modular(seed)
    forms = system.at_start([call if call.op is Op.LOG else call.args[0] for call in calls])
    names = names_in(forms)
    samples = []
    try:
        for _ in range(len(calls) + 1):
            direction = np.array([[field.draw()] for _ in names], dtype=object)
            series = FormalSeries(field, seeded({name: field.draw() for name in names}, direction))
            samples.append([(term[0], term[-1] if names else 0) for term in series.coefficients(forms, 0)])
    except ArithmeticError:
        return False
    # Calls of one function at one argument share a value, and the values at 0 (for log, at 1) are known.
    kinds = [Op.SIN if call.op is Op.COS else call.op for call in calls]
    distinct = {(kind, value): j for j, (kind, (value, _)) in enumerate(zip(kinds, samples[0], strict=True)) if value}
    rows = [np.array([sample[j][1] for j in distinct.values()], dtype=object) for sample in samples]
    return not RowSpace(field, len(distinct)).extended(rows).free


def _degree(outputs: Sequence[Node]) -> int:
    """Bound the summed degrees of the numerators and denominators. A call counts as a new variable's equation."""
    degrees: dict[Node, tuple[int, int]] = {}
    total = 1
    for node in topological(outputs):
        operands = [degrees[operand] for operand in node.args] or [(0, 0)]
        (a, b), (c, d) = operands[0], operands[-1]
        by_op = {Op.CONSTANT: (0, 0), Op.NAME: (1, 0), Op.NEG: (a, b), Op.DIV: (a + d, b + c)}
        by_op |= dict.fromkeys((Op.ADD, Op.SUB), (max(a + d, b + c), b + d))
        by_op |= dict.fromkeys((Op.MUL, Op.SQR), (a + c, b + d))
        degrees[node] = by_op.get(node.op, (2, 2))
        total += 0 if node.op in by_op else 2 * (a + b + 2)
    return total + sum(sum(degrees[output]) for output in outputs)
