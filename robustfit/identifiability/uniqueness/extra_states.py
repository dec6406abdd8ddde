"""Write a smooth model as rational equations that do not hold the time.

The time and each predictor become states, and so does each call whose argument moves: e = exp(u) obeys e' = e u'. An
unknown input becomes a chain of states, one for each derivative that is examined, which start from unknown values.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import count, islice

import flint

from intervals._support import require_time
from intervals.arithmetic import Op
from intervals.expression import (
    ONE,
    ZERO,
    Node,
    Program,
    apply,
    directional,
    named,
    names_in,
    substitute,
    topological,
)
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Modular
from robustfit.identifiability.series import ARITHMETIC, elementary
from robustfit.identifiability.uniqueness.call_values import CallValue, CallValues, LinkedCall
from robustfit.identifiability.uniqueness.rational import ModularPoint, OutsideMethodError

_REWRITTEN = (Op.EXP, Op.LOG, Op.SIN, Op.COS, Op.SQRT)
_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class RationalModel:
    """The unknowns of `experiment` are the model's, then `constants`, the unknown inputs' derivatives and the calls."""

    experiment: Experiment
    constants: Mapping[str, float]
    """Where predictors and known inputs start, if that is a general place: for each, a real value that will do."""
    calls: CallValues
    last_order: int | None = None
    """With unknown inputs, the last derivative of the outputs that is right."""
    links: tuple[LinkedCall, ...] = ()
    """Those of the calls that lead to an output."""
    seen_later: frozenset[str] = frozenset()
    """For the first stretch of equations that switch, the calls on which the outputs of any stretch depend."""

    @cached_property
    def known(self) -> frozenset[str]:
        """The constants, and the calls that depend on nothing else."""
        known = set(self.constants)
        for value in self.calls.values:
            if known.issuperset(names_in([value.argument])):
                known.add(value.name)
        return frozenset(known)

    @cached_property
    def used(self) -> list[CallValue]:
        """The calls with unknown values on which the outputs depend."""
        names = self.behind(self.experiment.outputs[: len(self.experiment.labels)]) | self.seen_later
        return [value for value in self.calls.values if value.name in names - self.known]

    def behind(self, nodes: Sequence[Node]) -> set[str]:
        """Return the names on which the course of some expressions depends, through the calls too."""
        names = replace(self.experiment, outputs=tuple(nodes)).influential()
        for value in reversed(self.calls.values):
            if names.intersection(pair := self.calls.with_partner(value)):
                names.update(pair, names_in([value.argument]))
        return names

    def samples(self, seed: int) -> Iterator[ModularPoint]:
        """Yield random references, each modulo a prime of its own."""
        calls = {value.name for value in self.calls.values}
        names = [name for name in self.experiment.unknowns if name not in calls]
        for prime in islice(primes(2**31 - 1000 * (seed % 100_000)), _DRAWS):
            require_time()
            try:
                yield ModularPoint(prime, self.calls.drawn(names, Modular(seed + prime, prime)), self.known)
            except ArithmeticError:
                continue
        raise OutsideMethodError(self.calls.values[-1].term, "is one of too many roots")

    def completed(self, point: Mapping[str, float]) -> dict[str, float]:
        """Add the constants and the values of the calls to real values of the model's unknowns."""
        values = {**self.constants, **point}
        for value in self.calls.values:
            values[value.name] = float(Program([value.meaning])(values)[0])
        return values


def primes(below: int = 2**31) -> Iterator[int]:
    return (number for number in count(below - 1, -1) if flint.fmpz(number).is_prime())


def rational_model(
    system: Experiment,
    starts: Mapping[str, int | float],
    last_order: int | None = None,
    calls: CallValues | None = None,
) -> RationalModel:
    """Rewrite a smooth system. A predictor starts from a whole number of `starts`, or anywhere near a float."""
    calls = calls or CallValues()
    rewriting = _Rewriting(calls)
    constants, signals, nuisance = dict[str, float](), list[str](), list[str]()
    inside = names_in(node for node in topological(elementary(system.nodes)) if node.op not in ARITHMETIC)

    def anywhere(name: str, near: float) -> Node:
        constants[f"`start of {name}"] = near
        return named(f"`start of {name}")

    def signal(name: str) -> Node:
        signals.append(name)
        return named(name)

    if system.states and system.time in names_in(system.nodes):
        rewriting.add(system.time, ONE, system.start)
    for place, name in enumerate(system.inputs):
        start = starts[name]
        initial = ZERO + start if isinstance(start, int) else anywhere(name, start)
        rewriting.add(name, signal(f"{name}'") if place else ONE, initial)
    for name in system.signals:
        if name in system.unknown_signals:
            assert last_order is not None
            chain = [name + "'" * k for k in range(last_order + 1)]
            nuisance += [f"`start of {link}" for link in chain]
            for link, rate in zip(chain, [*map(named, chain[1:]), ZERO], strict=True):
                rewriting.add(link, rate, named(f"`start of {link}"))
        elif name in inside:
            rewriting.add(name, signal(f"{name}'"), anywhere(name, 1.0))
        else:
            signal(name)
    rewriting.equations(system.states, system.rates, system.initial)
    outputs, derived = rewriting.rational(system.outputs), dict[str, Node]()
    for name, node in system.derived.items():
        try:
            derived[name] = rewriting.rational([node])[0]
        except OutsideMethodError:  # the model's own unknowns still get their verdicts
            continue
    rates = rewriting.all_rates()
    experiment = Experiment(
        (*system.unknowns, *constants, *nuisance, *(value.name for value in calls.values)),
        (*outputs, *calls.relations),
        tuple(map(str, range(len(outputs)))),
        states=tuple(rates),
        rates=tuple(rates.values()),
        initial=tuple(rewriting.initial[state] for state in rates),
        time="`no time",
        signals=tuple(signals),
        derived=derived,
    )
    return RationalModel(experiment, constants, calls, last_order if nuisance else None, _observed(calls.links, system))


def _observed(links: Sequence[LinkedCall], system: Experiment) -> tuple[LinkedCall, ...]:
    if not links:
        return ()
    seen, equations = system.influential(), zip(system.states, system.rates, system.initial, strict=True)
    terms = set(topological([*system.outputs, *(node for x, *nodes in equations if x in seen for node in nodes)]))
    return tuple(link for link in dict.fromkeys(links) if link.term in terms)


class _Rewriting:
    def __init__(self, calls: CallValues) -> None:
        self.calls = calls
        self.rates: dict[str, Node] = {}
        self.initial: dict[str, Node] = {}
        self._moving_calls: dict[tuple[Op, Node], Node] = {}

    def add(self, state: str, rate: Node, initial: Node) -> None:
        self.rates[state], self.initial[state] = rate, initial

    def equations(self, states: Sequence[str], rates: Sequence[Node], initial: Sequence[Node]) -> None:
        self.initial |= dict(zip(states, self.rational(initial), strict=True))
        self.rates |= dict(zip(states, self.rational(rates), strict=True))

    def rational(self, nodes: Sequence[Node]) -> list[Node]:
        image: dict[Node, Node] = {}
        for term in topological(nodes):
            if not term.args:
                image[term] = self.calls.pi() if term.op is Op.PI else term
            elif term.op in ARITHMETIC:
                image[term] = apply(term.op, *(image[operand] for operand in term.args), k=term.value)
            else:
                image[term] = self._function(term, [image[operand] for operand in term.args])
        return [image[node] for node in nodes]

    def _function(self, term: Node, operands: Sequence[Node]) -> Node:
        spelt, image = elementary([apply(term.op, *operands, k=term.value)]), dict[Node, Node]()
        for node in topological(spelt):
            args = [image[operand] for operand in node.args]
            if node.op in ARITHMETIC:
                image[node] = apply(node.op, *args, k=node.value) if args else node
            elif node.op in _REWRITTEN:
                image[node] = self._call(node.op, args[0], term)
            else:
                raise OutsideMethodError(term, "cannot be written with rational equations")
        return image[spelt[0]]

    def _call(self, op: Op, argument: Node, term: Node) -> Node:
        try:
            initial = self.calls.of(op, substitute([argument], self.initial)[0], term)
        except ZeroDivisionError:
            raise OutsideMethodError(term, "has no Taylor series at the start") from None
        if self.initial.keys().isdisjoint(names_in([argument])):
            return initial
        if (op, argument) not in self._moving_calls:
            state = self._moving_calls[op, argument] = named(f"`state {len(self._moving_calls)}")
            self.initial[state.value] = initial
            if op in (Op.SIN, Op.COS):
                self._call(Op.COS if op is Op.SIN else Op.SIN, argument, term)
        return self._moving_calls[op, argument]

    def all_rates(self) -> dict[str, Node]:
        """Return the rates, with those of the calls by the chain rule. Inner calls come first."""
        rates, calls = dict(self.rates), self._moving_calls
        for (op, argument), state in calls.items():
            if op in (Op.SIN, Op.COS):
                slope = calls[Op.COS, argument] if op is Op.SIN else -calls[Op.SIN, argument]
            else:
                slope = state if op is Op.EXP else 1 / argument if op is Op.LOG else state * Fraction(1, 2) / argument
            rates[state.value] = elementary([slope * directional([argument], rates)[0]])[0]
        return rates
