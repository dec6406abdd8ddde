"""What one random point shows: which quantities are the same at every twin, and which differ at a true one.

The rational model may have more twins than the model, where it forgets how a call's value follows from its argument
or sees only the first stretch of a switching model. So "the same" can be read off it, and "differs" needs a twin that
is known to be true.
"""

from __future__ import annotations

import operator
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from intervals.arithmetic import Op
from intervals.expression import Node, named, names_in
from robustfit.identifiability.experiment import IN_RUN, Experiment
from robustfit.identifiability.results import Structure
from robustfit.identifiability.series import FormalSeries
from robustfit.identifiability.uniqueness.advice import remedies
from robustfit.identifiability.uniqueness.points import TwinSet
from robustfit.identifiability.uniqueness.rational import ModularPoint
from robustfit.identifiability.uniqueness.results import TwinRemedy
from robustfit.identifiability.uniqueness.smoothing import Rewritten
from robustfit.identifiability.uniqueness.solving import Fibre
from robustfit.identifiability.uniqueness.symmetries import symmetries


@dataclass(frozen=True, eq=False)
class Solved:
    """A sample's twins, with the equations that they solve."""

    fibre: Fibre
    points: TwinSet
    seen: tuple[Node, ...]

    def steady(self, node: Node) -> bool:
        """Whether a function of the unknowns is the same at every twin, also off the slice."""
        return self.fibre.determines(node) and not self.points.changes([node])[0]


@dataclass(frozen=True)
class Finding:
    same: frozenset[str]
    differing: frozenset[str]
    solutions: int | None
    symmetries: tuple[str, ...]
    remedies: tuple[TwinRemedy, ...]
    loose: Node | None = field(compare=False)
    """A call whose value the rational model could not tie to its argument."""
    solved: Solved = field(compare=False)
    """With the suggested unknowns fixed."""


class Examiner:
    """Examines one sample after another. `ArithmeticError` means that one was unlucky."""

    def __init__(self, system: Experiment, rewritten: Rewritten, structure: Structure, max_bytes: float) -> None:
        self.system, self.model, self.driven = system, rewritten.model, rewritten.driven
        self.structure, self.max_bytes = structure, max_bytes
        self.suggested = frozenset(structure.suggested)
        self.identifiable = [name for name in system.unknowns if name not in structure.unidentifiable]
        self.quantities = {**{name: named(name) for name in system.unknowns}, **self.model.experiment.derived}
        self._fibres: dict[tuple[frozenset[str], tuple[Node, ...]], Fibre] = {}

    def examine(self, sample: ModularPoint) -> Finding:
        solved = self.tightened(sample, ())
        same = {name for name, node in self.quantities.items() if solved.steady(node)}
        solved = self.sliced(solved)
        if (loose := next(self._loose(solved), None)) is not None:
            return Finding(frozenset(same), frozenset(), None, (), (), loose, solved)
        possible, names = solved.points, self.system.unknowns
        true = solved.fibre.agreeing(possible, self.driven) if self.driven else possible
        exact = {name: node for name, node in self.quantities.items() if self._is_exact(solved, node)}
        differing = {name for name, change in zip(exact, true.changes([*exact.values()]), strict=True) if change}
        whole = true.modulus == possible.modulus and self.suggested.issuperset({*solved.fibre.free} & {*names})
        solutions = true.count(names) if whole else None
        helps = not differing.isdisjoint(self.identifiable)
        advice = self._remedies(solved, solutions) if solutions and helps else ()
        simple = symmetries(true.apart(names), self.identifiable, operator.eq)
        return Finding(frozenset(same), frozenset(differing), solutions, simple, advice, None, solved)

    def sliced(self, solved: Solved) -> Solved:
        """Solve again with the suggested unknowns fixed, if that may fix a call too."""
        if not (self.model.used and self.suggested):
            return solved
        return self.tightened(replace(solved.points.sample, held=self.known(solved) | self.suggested), solved.seen)

    def tightened(self, sample: ModularPoint, seen: tuple[Node, ...]) -> Solved:
        """Solve; and again for as long as a steady argument fixes its call, or a steady exp or log its argument."""
        while True:
            fibre = self._fibre(sample, seen)
            solved, learnt = Solved(fibre, fibre.solve(sample), seen), list[Node]()
            for value in self.model.calls.values:
                outer, inner = solved.steady(named(value.name)), solved.steady(value.argument)
                if inner and not outer:
                    learnt.append(named(value.name))
                elif outer and not inner and value.op in (Op.EXP, Op.LOG):
                    learnt.append(value.argument)
            for link in () if learnt else self.model.links:
                if (steady := solved.steady(link.exponent)) != solved.steady(link.power):
                    learnt.append(link.power if steady else link.exponent)
            if not learnt:
                return solved
            sample = replace(sample, held=self.known(solved) | {node.value for node in learnt if not node.args})
            seen = tuple(dict.fromkeys([*seen, *(node for node in learnt if node.args)]))

    def known(self, solved: Solved) -> frozenset[str]:
        """Return the rational model's unknowns that are the same at every twin."""
        return frozenset(name for name in self.model.experiment.unknowns if solved.steady(named(name)))

    def _fibre(self, sample: ModularPoint, seen: tuple[Node, ...]) -> Fibre:
        if (sample.held, seen) not in self._fibres:
            model, structure = self.model, self.structure
            as_written = sample.held == model.known and not (model.used or self.driven or model.last_order)
            plain = as_written and model.known.issuperset(value.name for value in model.calls.values)
            rank = structure.rank if plain else None, structure.order if as_written else 0
            self._fibres[sample.held, seen] = Fibre(model, sample, self.max_bytes, seen, self.suggested, rank)
        return self._fibres[sample.held, seen]

    def _loose(self, solved: Solved) -> Iterator[Node]:
        """Yield the terms that may have another value, or none, at a twin of the rational model."""
        yield from (value.term for value in self.model.used if not self._tied(solved, value.name))
        yield from (link.term for link in self.model.links if link.op is Op.LOG and not solved.steady(link.power))

    def _tied(self, solved: Solved, name: str) -> bool:
        """Whether a call has the same argument and the same value at every twin, so that nothing was forgotten."""
        value = next(value for value in self.model.calls.values if value.name == name)
        return solved.steady(named(name)) and solved.steady(value.argument)

    def _is_exact(self, solved: Solved, node: Node) -> bool:
        calls = {value.name for value in self.model.calls.values}.intersection(names_in([node]))
        return all(self._tied(solved, name) for name in calls)

    def _remedies(self, solved: Solved, solutions: int) -> tuple[TwinRemedy, ...]:
        points, names = solved.points, self.system.unknowns

        def knowing(chosen: Sequence[str]) -> int:
            return points.sharing(points.changes([*map(named, chosen)])).count(names)

        measuring = Measuring(solved, names, self.hidden_states(solved, names), self.driven)
        return remedies(solutions, [*measuring.states], measuring, self.identifiable, knowing)

    def hidden_states(self, solved: Solved, decided: Collection[str]) -> dict[str, list[str]]:
        """Return the states whose course at each twin follows from what is `decided` there, with each run's copy.

        Anything else, such as an unknown input or a call that no output sees, has a value that was merely held.
        """
        model = replace(self.model, experiment=self.driven or self.model.experiment)
        tied = (value.name for value in model.calls.values if self._tied(solved, value.name))
        unsure = set(model.experiment.unknowns).difference(decided, model.known, tied)
        copies = dict[str, list[str]]()
        for state in self.system.hidden_states():
            copies.setdefault(state.partition(IN_RUN)[0], []).append(state)
        return {
            state: own
            for state, own in copies.items()
            if {*own} <= {*model.experiment.states} and not (unsure and unsure & model.behind([*map(named, own)]))
        }


class Measuring:
    """Counts the twins, told apart by some names, in which some states move as at the reference.

    Where that cannot be told, the answer is all the twins, so that no remedy is offered.
    """

    def __init__(
        self,
        solved: Solved,
        names: Collection[str],
        states: Mapping[str, Sequence[str]],
        driven: Experiment | None = None,
    ) -> None:
        self.fibre, self.points, self.names, self.states = solved.fibre, solved.points, names, states
        models = [self.fibre.experiment, *([driven] if driven else [])]
        self._series = [(model, self.points.series(model)) for model in models]

    def __call__(self, states: Sequence[str]) -> int:
        nodes = [named(copy) for state in states for copy in self.states[state]]
        try:  # the first stretch keeps too many twins, and arbitrary inputs keep too few
            counts = {self._count(model, series, nodes) for model, series in self._series}
        except ZeroDivisionError:
            counts = set()
        return counts.pop() if len(counts) == 1 else self.points.count(self.names)

    def _count(self, model: Experiment, series: FormalSeries, nodes: Sequence[Node]) -> int:
        def terms() -> Iterator[np.ndarray]:
            last = max(self.fibre.orders) + len(model.states)
            for order in range(last + 1):
                yield from series.coefficients(nodes, order)
            for order in range(self.fibre.delay(model, self.points.sample, nodes)):
                yield from series.coefficients(nodes, last + 1 + order)

        return self.points.sharing(map(self.points.change, terms())).count(self.names)
