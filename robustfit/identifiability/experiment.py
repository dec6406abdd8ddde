"""The one form in which the tests see a model. A closed form is a system without states."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import chain
from typing import Any

import numpy as np

from intervals._support import Floats
from intervals.arithmetic import Op
from intervals.expression import ZERO, Node, constant, jacobian, named, names_in, rewrite, substitute, topological
from intervals.ode import TIME, Dose, Input, System
from robustfit.identifiability.forcing import first_pieces, since, telling_doses

IN_RUN = " at "
"""Joins a state's name to the words for one of several runs."""


@dataclass(frozen=True, eq=False)
class Experiment:
    """states' = rates, from `initial` at `time` = `start`, observed through `outputs`."""

    unknowns: tuple[str, ...]
    """The parameters and the unknown initial values."""
    outputs: tuple[Node, ...]
    labels: tuple[str, ...]
    """What the user calls the outputs."""
    inputs: tuple[str, ...] = ()
    """Predictors, which the experimenter may vary freely."""
    states: tuple[str, ...] = ()
    rates: tuple[Node, ...] = ()
    initial: tuple[Node, ...] = ()
    time: str = TIME
    start: Node = ZERO
    design: Mapping[str, Floats] = field(default_factory=dict)
    """The values of the inputs, or the times, in the rows of the data if there are any."""
    indicators: tuple[str, ...] = ()
    """Those of the inputs that are 1 in a group's rows and 0 in the others, so that they cannot be varied freely."""
    doses: tuple[Dose, ...] = ()
    measured: tuple[Input, ...] = ()
    """The inputs that data give. The tests see these and the doses through `unforced`."""
    signals: tuple[str, ...] = ()
    """Arbitrary smooth functions of time, by their names in the graphs. Each run has its own."""
    unknown_signals: tuple[str, ...] = ()
    """Those of the signals that are not known."""
    derived: Mapping[str, Node] = field(default_factory=dict)
    """Functions of the unknowns that get a verdict too. They are not observed, and are not among the `nodes`."""

    @classmethod
    def of_system(
        cls, system: System, settings: Sequence[Mapping[str, float]] = ({},), unknown_inputs: Collection[str] = ()
    ) -> Experiment:
        """Run a system once for each setting of its known constants, such as a dose, and observe every run."""
        runs = [(described(setting), system.fix(setting)) for setting in settings]
        return cls.of_runs(runs, tuple(name for name in system.parameters if name not in settings[0]), unknown_inputs)

    @classmethod
    def of_runs(
        cls, runs: Sequence[tuple[str, System]], unknowns: tuple[str, ...], unknown_inputs: Collection[str] = ()
    ) -> Experiment:
        """Observe several runs of one system, each under the words that tell it apart.

        An input that has no measured values becomes a signal.
        """
        found = []
        for where, system in runs:
            suffix = f"{IN_RUN}{where}" * (len(runs) > 1)
            states, inputs = (
                [x + suffix for x in system.states],
                [replace(u, column=u.column + suffix) for u in system.inputs],
            )
            meanings = dict(zip(system.states, map(named, states), strict=True))
            meanings |= {old.name: named(new.name) for old, new in zip(system.inputs, inputs, strict=True)}
            initial, doses = dict(zip(system.states, system.initial, strict=True)), []
            for dose in system.doses:
                if dose.duration is ZERO and dose.time is constant(system.start):
                    initial[dose.state] += dose.amount
                else:
                    doses.append(replace(dose, state=dose.state + suffix))
            outputs, rates = (substitute(part, meanings) for part in ([o.value for o in system.outputs], system.rates))
            measured, signals = [u for u in inputs if len(u.times)], [u.name for u in inputs if not len(u.times)]
            hidden = [new.name for old, new in zip(system.inputs, inputs, strict=True) if old.column in unknown_inputs]
            found.append([outputs, states, rates, initial.values(), doses, measured, signals, hidden])
        fields = "outputs", "states", "rates", "initial", "doses", "measured", "signals", "unknown_signals"
        joined: dict[str, Any] = {name: tuple(chain(*part)) for name, *part in zip(fields, *found, strict=True)}
        labels = tuple(output.name for output in system.outputs)
        return cls(unknowns, labels=labels, start=constant(system.start), **joined)

    def fix(self, values: Mapping[str, float | Fraction]) -> Experiment:
        free = tuple(name for name in self.unknowns if name not in values)
        doses = tuple(dose.given(values, float(self.start.value)) for dose in self.doses)
        return replace(self.mapped(lambda nodes: substitute(nodes, values)), unknowns=free, doses=doses)

    def unforced(self) -> Experiment:
        """Return the experiment with its first doses and the first pieces of its inputs written in its equations.

        A formula by groups becomes one output for each group.
        """
        if self.indicators:
            return self._by_groups()
        if not self.doses and not self.measured:
            return self
        meanings = {state: named(state) for state in self.states}
        meanings |= {measured.name: first_pieces(measured, float(self.start.value)) for measured in self.measured}
        inflows = dict.fromkeys(self.states, ZERO)
        for dose in telling_doses(self.doses):
            if dose.duration is ZERO:
                meanings[dose.state] += dose.amount * since(dose.time)
            else:
                inflows[dose.state] += (
                    dose.amount / dose.duration * (since(dose.time) - since(dose.time + dose.duration))
                )
        rates = [rate + inflow for rate, inflow in zip(substitute(self.rates, meanings), inflows.values(), strict=True)]
        return replace(
            self, outputs=tuple(substitute(self.outputs, meanings)), rates=tuple(rates), doses=(), measured=()
        )

    def _by_groups(self) -> Experiment:
        rows = np.unique(np.column_stack([self.design[name] for name in self.indicators]), axis=0)
        products = [x for x in topological(self.outputs) if x.op is Op.MUL and x.args[1].value in self.indicators]
        outputs = list[Node]()
        for row in rows[::-1]:
            member = dict(zip(self.indicators, row.tolist(), strict=True))
            others = {product: ZERO for product in products if not member[product.args[1].value]}
            outputs += substitute(rewrite(self.outputs, others), member)
        design = {name: values for name, values in self.design.items() if name not in self.indicators}
        return replace(self, outputs=tuple(dict.fromkeys(outputs)), inputs=tuple(design), design=design, indicators=())

    @property
    def moving(self) -> tuple[str, ...]:
        """The names whose values change during an experiment."""
        return (*self.inputs, *self.signals, *((*self.states, self.time) if self.states else ()))

    @property
    def nodes(self) -> tuple[Node, ...]:
        return (*self.outputs, *self.rates, *self.initial)

    @property
    def initial_unknowns(self) -> tuple[str, ...]:
        """The unknowns that stand for an initial value written `?`."""
        in_initial = names_in(self.initial)
        return tuple(name for name in self.unknowns if name in in_initial and re.fullmatch(r".+\([-+.\de]+\)", name))

    def mapped(self, transform: Callable[[Sequence[Node]], Sequence[Node]]) -> Experiment:
        """Return the system with all its expressions transformed in one call."""
        nodes, m, n = tuple(transform((*self.nodes, *self.derived.values()))), len(self.outputs), len(self.states)
        derived = dict(zip(self.derived, nodes[m + 2 * n :], strict=True))
        return replace(
            self, outputs=nodes[:m], rates=nodes[m : m + n], initial=nodes[m + n : m + 2 * n], derived=derived
        )

    def driven(self, formulas: Mapping[str, Node]) -> Experiment:
        """Return the experiment in which some known signals are these formulas of the time."""
        signals = tuple(name for name in self.signals if name not in formulas)
        return replace(self.mapped(lambda nodes: substitute(nodes, formulas)), signals=signals)

    def at_start(self, nodes: Sequence[Node]) -> list[Node]:
        """Return expressions with the states and the time replaced by their initial values."""
        if not self.states:
            return list(nodes)
        return substitute(nodes, {**dict(zip(self.states, self.initial, strict=True)), self.time: self.start})

    def decisive_order(self) -> int | None:
        """For equations that are linear with constant coefficients, return the last derivative that can matter.

        The difference of two outputs obeys one such equation of order 2n, or 2n + 1 where there is a constant input.
        Each known signal adds 2n + 1 coefficients to it, and as many of its derivatives, if they are generic, show
        them all (Hermite and Padé). A signal times a state is not linear.
        """
        nodes, varying = [*self.outputs, *self.rates], [*self.states, *self.signals]
        slopes = [slope for row in jacobian(nodes, varying) for slope in row]
        if self.unknown_signals or self.time in names_in(nodes) or not set(names_in(slopes)).isdisjoint(varying):
            return None
        return (1 + len(self.signals)) * (2 * len(self.states) + 1) - 1

    def influential(self) -> set[str]:
        """Return the names from which a path through the equations leads to an output."""
        import networkx as nx

        influence = nx.DiGraph()
        observer = object()
        influence.add_node(observer)
        influence.add_edges_from((name, observer) for name in names_in(self.outputs))
        for state, rate, initial in zip(self.states, self.rates, self.initial, strict=True):
            influence.add_edges_from((name, state) for name in names_in([rate, initial]))
        return set(nx.ancestors(influence, observer))

    def hidden_states(self) -> list[str]:
        """Return the states that are not themselves outputs."""
        return [state for state in self.states if named(state) not in self.outputs]


def described(setting: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in setting.items())


def distinct_rows(columns: Mapping[str, Floats], most: int) -> dict[str, Floats]:
    """Return the different rows of some columns, in order, and evenly thinned if there are more than `most`."""
    if not columns:
        return {}
    rows = np.unique(np.column_stack(list(columns.values())), axis=0)
    rows = rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)]
    return dict(zip(columns, rows.T, strict=True))
