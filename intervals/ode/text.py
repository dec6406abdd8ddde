"""Read an initial value problem from the model language."""

import math
import re
from collections.abc import Mapping

from intervals._support import suggestion
from intervals.arithmetic.operations import Op
from intervals.expression.floats import nearest_float
from intervals.expression.graph import ZERO, Node, named, names_in, substitute
from intervals.expression.lowering import lower, lower_shorthands
from intervals.expression.syntax import Form, Kind, Statement, Syntax, parse_statements
from intervals.ode.dose_text import input_calls, no_such_input, read_doses
from intervals.ode.forcing import Input, error_at
from intervals.ode.system import TIME, Output, System, initial_name


def is_ode(text: str) -> bool:
    """Tell whether a text holds a differential equation, an initial value or a dose."""
    return any(statement.form in (Form.RATE, Form.INITIAL, Form.DOSE) for statement in parse_statements(text))


def parse_system(
    text: str, initial: Mapping[str, Node] | None = None, start: float = 0.0, lone_outputs: bool = False
) -> System:
    """Parse equations, initial values, shorthands and outputs, in any order.

    `initial` supplies the initial values that the text leaves out, and `start` their time if it gives none.
    `lone_outputs` lets some outputs, though not all, have nothing to do with the equations.
    """
    return read_system(parse_statements(text), initial, start, lone_outputs)


def require_no_data(system: System) -> None:
    """Refuse a system whose doses or inputs are still to be read from a table."""
    for wanted in system.inputs:
        if not len(wanted.times):
            raise no_such_input(wanted, None)
    for dose in system.doses:
        if dose.is_pattern:
            raise error_at(
                dose.place,
                "This dose is given at the times of rows of data, and there are no data. "
                f"Give the data, or the times, as in `{dose.state} += 100 at 0, 24`.",
            )


def read_system(
    lines: list[Statement], initial: Mapping[str, Node] | None = None, start: float = 0.0, lone_outputs: bool = False
) -> System:
    """As `parse_system`, for text that has been parsed."""
    statements, clock = _without_clock(lines)
    rates = _by_state(statements, Form.RATE, "has two equations")
    written = _by_state(statements, Form.INITIAL, "has two initial values")
    _check_roles(statements, rates, written, initial or {})
    start = _start_time(written) if written else start

    def state_at(call: Syntax) -> Node:
        if [child.written for child in call.children] in ([TIME], [clock]):
            return named(call.text)
        if len(call.children) != 1 or _time_of(call) != start:
            raise call.error(f"'{call.text}' is a state. Write it without brackets, or * for a product.")
        return named(initial_name(call.text, start))

    calls = input_calls(statements, rates, clock)
    inputs = {measured.name: measured for measured in calls.values()}

    def input_at(call: Syntax) -> Node:
        if call not in calls:
            raise call.error(f"An input is read at the present time only. Write `{call.text}({TIME})`.")
        return named(calls[call].name)

    macros = dict.fromkeys((call.text for call in calls), input_at) | dict.fromkeys(rates, state_at)
    shorthands = lower_shorthands(statements, macros)
    graphs = {
        statement: named(initial_name(statement.left.text, start))
        if statement.form is Form.INITIAL and statement.right.kind is Kind.UNKNOWN
        else ZERO
        if statement.form is Form.DOSE
        else lower(statement.right, shorthands, macros)
        for statement in statements
    }
    values = _initial_values({**(initial or {}), **{x: graphs[line] for x, line in written.items()}}, written, start)
    known = {initial_name(state, start): value for state, value in values.items()} | {clock: named(TIME)}
    graphs = dict(zip(graphs, substitute(list(graphs.values()), known), strict=True))
    graphs.update({line: values[state] for state, line in written.items()})
    _check_initial_values(written, values, inputs)

    def graph_of(piece: Syntax) -> Node:
        return substitute([lower(piece, shorthands, macros)], known)[0]

    doses = {line: [*read_doses(line, graph_of, rates, inputs)] for line in statements if line.form is Form.DOSE}
    parts = {line: [graph for dose in own for graph in dose.graphs] for line, own in doses.items()}
    needed = [g for line, graph in graphs.items() if line.form is not Form.DEFINITION for g in parts.get(line, [graph])]
    used = names_in([*needed, *values.values()])
    system = System(
        states=tuple(rates),
        rates=tuple(graphs[line] for line in rates.values()),
        initial=tuple(values[state] for state in rates),
        parameters=tuple(name for name in used if name not in (*rates, *inputs, TIME)),
        outputs=_outputs(graphs),
        start=start,
        clock=clock,
        text=lines[0].left.source,
        start_place=next((line.left for line in written.values()), None),
        doses=tuple(dose.given({}, start) for own in doses.values() for dose in own),
        inputs=tuple(measured for name, measured in inputs.items() if name in used),
    )
    # An output may measure a parameter of the dynamics directly. One that shares no name with them is likely a slip.
    if (lone := system.lone_outputs()) and (not lone_outputs or len(lone) == len(system.outputs)):
        raise next(line.right for line in statements if line.left is lone[0].place).error(
            f"The output '{lone[0].name}' uses no state: nothing in it has an equation. "
            f"The states are {', '.join(rates)}."
        )
    return system


def _check_initial_values(written: dict[str, Statement], values: dict[str, Node], inputs: dict[str, Input]) -> None:
    for state, line in written.items():
        if used := [inputs[name].written for name in names_in([values[state]]) if name in inputs]:
            raise line.right.error(f"An initial value cannot use the input `{used[0]}`. Give a number, or `?`.")


def _without_clock(statements: list[Statement]) -> tuple[list[Statement], str]:
    """Take out a line `t = name`, which says which column holds the time."""
    for line in statements:
        if line.form is Form.DEFINITION and line.left.text == TIME and line.right.kind is Kind.NAME:
            return [other for other in statements if other is not line] or statements, line.right.text
    return statements, TIME


def _by_state(statements: list[Statement], form: Form, complaint: str) -> dict[str, Statement]:
    found: dict[str, Statement] = {}
    for statement in statements:
        if statement.form is form and found.setdefault(statement.left.text, statement) is not statement:
            raise statement.left.error(f"The state '{statement.left.text}' is defined twice: it {complaint}. Keep one.")
    return found


def _check_roles(
    statements: list[Statement], rates: dict[str, Statement], written: dict[str, Statement], given: Mapping[str, Node]
) -> None:
    for form, left, _ in statements:
        name = left.text
        if form is Form.EXPRESSION:
            raise left.error("This line is no equation. Write `x' = ...`, `x(0) = ...`, `name = ...` or `y ~ ...`.")
        if form is not Form.OBSERVATION and (name == TIME or left.written == "pi"):
            raise left.error(f"'{name}' is {'the time' if name == TIME else 'a constant'}. Choose another name.")
        if form is Form.DEFINITION and name in rates:
            raise left.error(
                f"The state '{name}' is defined twice, here as a shorthand. "
                f"For its initial value write `{name}(0) = ...`."
            )
        if form is Form.INITIAL and name not in rates:
            mend = suggestion(name, set(rates) - set(written)) or f" Add a line `{name}' = ...`."
            raise left.error(f"The state '{name}' has an initial value but no equation.{mend}")
        if form is Form.INITIAL and name in given:
            raise left.error(f"The initial value of '{name}' is given both here and as an argument. Keep one.")
    if not rates:
        raise statements[0].left.error("The model has no differential equation. Write one, such as `x' = -k*x`.")
    for name, line in rates.items():
        if name not in written and name not in given:
            raise line.left.error(
                f"The state '{name}' has no initial value. Add `{name}(0) = 0`, or `{name}(0) = ?` if it is unknown."
            )


def _time_of(call: Syntax) -> float:
    """The time in `x(time)`, as a double like the times of the data; NaN if it is no number."""
    time = lower(call.children[0])
    return nearest_float(time.value) if time.op is Op.CONSTANT else math.nan


def _start_time(written: dict[str, Statement]) -> float:
    first, *_ = calls = [line.left for line in written.values()]
    for call in calls:
        if not math.isfinite(_time_of(call)):
            raise call.error(f"The time of an initial value must be a number, as in `{call.text}(0) = ...`.")
        if _time_of(call) != _time_of(first):
            raise call.error(f"All initial values must hold at one time, but another is `{first.written}`.")
    return _time_of(first)


def _initial_values(values: dict[str, Node], written: dict[str, Statement], start: float) -> dict[str, Node]:
    """Resolve initial values that refer to others, as in `S(0) = N - I(0)`, or to the time."""
    known = {
        initial_name(state, start): value
        for state, value in values.items()
        if value is not named(initial_name(state, start))
    }
    graphs = list(values.values())
    for _ in values:
        graphs = substitute(graphs, {**known, TIME: start})
    resolved = dict(zip(values, graphs, strict=True))
    for state, line in written.items():
        for name in names_in([resolved[state]]):
            if name in values:
                raise line.right.error(
                    f"An initial value cannot use the state '{name}'. Write `{initial_name(name, start)}`."
                )
            if name in known:
                raise line.right.error(f"'{name}' is defined in terms of itself. Write `?` for an unknown value.")
    return resolved


def _outputs(graphs: dict[Statement, Node]) -> tuple[Output, ...]:
    outputs: dict[str, Output] = {}
    for (form, left, _), value in graphs.items():
        if form is not Form.OBSERVATION:
            continue
        name = left.text if left.kind is Kind.NAME else re.sub(r"\s+", " ", left.written)
        if name in outputs:
            raise left.error(f"The output '{name}' is defined twice. Remove or rename one.")
        outputs[name] = Output(name, lower(left), value, left)
    return tuple(outputs.values())
