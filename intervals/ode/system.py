"""An initial value problem as graphs, and its sensitivity equations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from intervals._support import Floats, Ints
from intervals.expression.derivatives import directional
from intervals.expression.graph import ONE, ZERO, Node, named, names_in, substitute
from intervals.expression.syntax import Syntax
from intervals.ode.forcing import TIME, Dose, Input, error_at, private

__all__ = ["TIME", "Output", "System", "error_at", "initial_name", "order_of", "private", "sensitivity"]

_BY = " `∂/∂"


@dataclass(frozen=True)
class Output:
    """A line `observed ~ value`: `observed` is a graph of data columns, `value` of states, parameters and time."""

    name: str
    observed: Node
    value: Node
    place: Syntax | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class System:
    """states' = rates(t, states, parameters), with states = initial(parameters) at t = start.

    `parameters` lists every other name, in order of first appearance. The system knows no data, so a name that will
    turn out to be a column is among them. The rates and the outputs may also hold the names of the `inputs`.
    """

    states: tuple[str, ...]
    rates: tuple[Node, ...]
    initial: tuple[Node, ...]
    parameters: tuple[str, ...]
    outputs: tuple[Output, ...] = ()
    start: float = 0.0
    clock: str = TIME
    """The column of data that holds the time."""
    text: str = field(default="", compare=False, repr=False)
    start_place: Syntax | None = field(default=None, compare=False, repr=False)
    doses: tuple[Dose, ...] = ()
    inputs: tuple[Input, ...] = ()

    @property
    def drivers(self) -> list[Node]:
        """All the graphs that decide the solution."""
        return [*self.rates, *self.initial, *(graph for dose in self.doses for graph in dose.graphs)]

    def fix(self, values: Mapping[str, Any]) -> System:
        """Return the system with numbers in place of some parameters."""
        if not values:
            return self
        fixed = substitute([output.value for output in self.outputs], values)
        return replace(
            self,
            rates=tuple(substitute(self.rates, values)),
            initial=tuple(substitute(self.initial, values)),
            parameters=tuple(name for name in self.parameters if name not in values),
            outputs=tuple(replace(output, value=value) for output, value in zip(self.outputs, fixed, strict=True)),
            doses=tuple(dose.given(values, self.start) for dose in self.doses),
        )

    def lone_outputs(self) -> list[Output]:
        """Return the outputs that share no name with the equations, not even through other outputs."""
        linked, lone = {*self.states, *names_in(self.drivers)} - {TIME}, list(self.outputs)
        while joined := [output for output in lone if not linked.isdisjoint(names_in([output.value]))]:
            linked |= {*names_in(output.value for output in joined)} - {TIME}
            lone = [output for output in lone if output not in joined]
        return lone

    def dynamics(self) -> System:
        """Return the system without its outputs, and without the parameters and inputs that only they use."""
        used = set(names_in(self.drivers))
        parameters = tuple(name for name in self.parameters if name in used)
        return replace(self, outputs=(), parameters=parameters, inputs=tuple(u for u in self.inputs if u.name in used))

    def derivatives(self, nodes: Sequence[Node], parameter: str) -> list[Node]:
        """Return total derivatives by a parameter, in which each state's own derivative is named by `sensitivity`."""
        direction = {state: named(sensitivity(state, parameter)) for state in self.states}
        return directional(nodes, {**direction, parameter: ONE})

    def with_sensitivities(self, parameters: Sequence[str] | None = None) -> System:
        """Return the system followed by the derivatives s of all its states by each parameter in turn.

        They obey s' = (∂rates/∂states) s + ∂rates/∂parameter, and start at ∂initial/∂parameter. Applied twice, this
        gives the second derivatives too; a state that the system has already is not repeated. Any doses must be
        jumps at known times, at which s then jumps by ∂amount/∂parameter.
        """
        assert all(not dose.moves and dose.duration is ZERO for dose in self.doses)
        doses = list(self.doses)
        equations = dict(zip(self.states, zip(self.rates, self.initial, strict=True), strict=True))
        for parameter in self.parameters if parameters is None else parameters:
            rates, initial = self.derivatives(self.rates, parameter), directional(self.initial, {parameter: ONE})
            slopes = directional([dose.amount for dose in self.doses], {parameter: ONE})
            for dose, slope in zip(self.doses, slopes, strict=True):
                if slope is not ZERO and (name := sensitivity(dose.state, parameter)) not in equations:
                    doses.append(replace(dose, state=name, amount=slope))
            for state, equation in zip(self.states, zip(rates, initial, strict=True), strict=True):
                equations.setdefault(sensitivity(state, parameter), equation)
        all_rates, all_initial = zip(*equations.values(), strict=True)
        return replace(self, states=tuple(equations), rates=all_rates, initial=all_initial, doses=tuple(doses))

    def check_times(self, times: Floats, rows: Ints | None = None) -> None:
        """Refuse a time before the start. `rows` are the times' 0-based positions in a table."""
        if (early := times < self.start).any():
            first = early.argmax()
            where = "" if rows is None else f" in row {rows[first] + 1}"
            raise error_at(
                self.start_place,
                f"The time {times[first]:.15g}{where} is before the start, t = {self.start:.15g}, where the initial "
                "values hold. Leave out the earlier times, or give the initial values at the first time.",
            )


def sensitivity(state: str, parameter: str) -> str:
    """Name the derivative of a state by a parameter. The order of differentiation does not change the name."""
    base, *earlier = state.split(_BY)
    return _BY.join([base, *sorted([*earlier, parameter])])


def order_of(name: str) -> int:
    """Tell how many times a state has been differentiated to give the quantity of this name."""
    return name.count(_BY)


def initial_name(state: str, start: float) -> str:
    """Name an initial value that is a parameter."""
    return f"{state}({start:.15g})"
