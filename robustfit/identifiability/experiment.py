"""The one form in which the tests see a model. A closed form is a system without states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from intervals.expression.graph import ZERO, Node, constant, named, names_in, substitute
from intervals.ode.system import TIME, System


@dataclass(frozen=True)
class Experiment:
    """states' = rates, from `initial` at `time` = `start`, observed through `outputs`."""

    unknowns: tuple[str, ...]
    """The parameters and the unknown initial values."""
    outputs: tuple[Node, ...]
    inputs: tuple[str, ...] = ()
    """Predictors, which the experimenter may vary freely."""
    states: tuple[str, ...] = ()
    rates: tuple[Node, ...] = ()
    initial: tuple[Node, ...] = ()
    time: str = TIME
    start: Node = ZERO

    @classmethod
    def of_system(cls, system: System) -> Experiment:
        outputs = tuple(output.value for output in system.outputs)
        return cls(
            system.parameters, outputs, (), system.states, system.rates, system.initial, start=constant(system.start)
        )

    @property
    def moving(self) -> tuple[str, ...]:
        """The names whose values change during an experiment."""
        return (*self.inputs, *self.states, self.time) if self.states else self.inputs

    @property
    def nodes(self) -> tuple[Node, ...]:
        return (*self.outputs, *self.rates, *self.initial)

    @property
    def initial_unknowns(self) -> tuple[str, ...]:
        """The unknowns that stand for an initial value written `?`."""
        pairs = zip(self.states, self.initial, strict=True)
        marked = {name for state, value in pairs for name in names_in([value]) if name.startswith(f"{state}(")}
        return tuple(name for name in self.unknowns if name in marked)

    def mapped(self, transform: Callable[[Sequence[Node]], Sequence[Node]]) -> Experiment:
        """Return the system with all its expressions transformed in one call."""
        nodes, m, n = tuple(transform(self.nodes)), len(self.outputs), len(self.states)
        return replace(self, outputs=nodes[:m], rates=nodes[m : m + n], initial=nodes[m + n :])

    def at_start(self, nodes: Sequence[Node]) -> list[Node]:
        """Return expressions with the states and the time replaced by their initial values."""
        if not self.states:
            return list(nodes)
        return substitute(nodes, {**dict(zip(self.states, self.initial, strict=True)), self.time: self.start})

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
