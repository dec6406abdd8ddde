"""Read the lines `x += amount at times over duration`, and the inputs `u(t)` and `hold(u)`."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

from intervals._support import suggestion
from intervals.arithmetic.operations import Op
from intervals.expression.derivatives import gradient
from intervals.expression.graph import ZERO, Node, named, names_in, substitute
from intervals.expression.lowering import FUNCTIONS
from intervals.expression.syntax import Kind, Statement, Syntax, parse_statements
from intervals.ode.forcing import TIME, Dose, Input

_MOST_DOSES = 10_000
_RANGE = "Write a range as first:last:step, as in `at 0:144:24`, or with a lag as `at (0:144:24) + lag`."

Lower = Callable[[Syntax], Node]


def input_calls(statements: Sequence[Statement], states: Collection[str], clock: str) -> dict[Syntax, Input]:
    """Find each call that is an input. All calls of one input share it."""
    inputs: dict[tuple[str, bool], Input] = {}
    calls = {}
    for call in (piece for line in statements for piece in line.right.walk() if piece.kind is Kind.CALL):
        if call.text in states or call.text in FUNCTIONS:
            continue
        names = [child.text if child.kind is Kind.NAME else "" for child in call.children]
        if held := call.text == "hold":
            if len(names) != 1 or names[0] in ("", TIME, *states):
                raise call.error("hold takes the name of a column of the data, as in `hold(u)`.")
        elif names not in ([TIME], [clock]):
            continue
        column = names[0] if held else call.text
        calls[call] = inputs.setdefault((column, held), Input(column, held, place=call))
    return calls


def no_such_input(wanted: Input, columns: Sequence[str] | None) -> Exception:
    """Return the error for an input that is none of the `columns`, or for which there are no data at all."""
    assert wanted.place is not None
    lack = "there are no data to hold it" if columns is None else f"the data have no column '{wanted.column}'"
    hint = suggestion(wanted.column, [*(columns or ()), *(() if wanted.held else FUNCTIONS)])
    other = "" if wanted.held else f"Unknown function '{wanted.column}'. "
    return wanted.place.error(
        f"{other}As an input, `{wanted.written}` needs measured values, but {lack}.{hint} "
        "Give data with that column, or write the input as a formula of t."
    )


def read_doses(line: Statement, lower: Lower, states: Collection[str], inputs: Collection[str]) -> Iterator[Dose]:
    """Yield a dose for each time of a line. Without `at`, its time is `t`: that of a row."""
    state, (amount, *clauses) = line.left.text, line.right.children
    if state not in states:
        mend = suggestion(state, states) or f" The states are {', '.join(states)}."
        raise line.left.error(f"A dose goes into a state, but '{state}' has no equation.{mend}")

    def graph(piece: Syntax) -> Node:
        node = lower(piece)
        if moving := [name for name in names_in([node]) if name in states or name in inputs]:
            what = f"the state '{moving[0]}'" if moving[0] in states else "an input"
            raise piece.error(f"A dose cannot depend on {what}. Use numbers, parameters and columns.")
        return node

    parts = {clause.text: clause.children for clause in clauses}
    times = [time for piece in parts.get("at", ()) for time in _times(piece, graph)] or [named(TIME)]
    size, duration = graph(amount), graph(parts["over"][0]) if "over" in parts else ZERO
    for time in times:
        # In the amount or the duration of a dose at a given time, t is that time.
        own = [size, duration] if TIME in names_in([time]) else substitute([size, duration], {TIME: time})
        yield Dose(state, own[0], time, own[1], place=line.left)


def _times(piece: Syntax, graph: Lower) -> list[Node]:
    """Return one time, or one for each member of the range that a piece holds."""
    ranges = [part for part in piece.walk() if part.kind is Kind.INTERACTION]
    if not ranges:
        return [graph(piece)]
    if [len(part.children) for part in ranges] == [2, 2] and all(part in piece.children for part in ranges):
        # In 0:6*24:24 the colons were meant to bind last.
        return _times(parse_statements(":".join(f"({part})" for part in piece.written.split(":")))[0].right, graph)
    if len(ranges) > 1 or len(ranges[0].children) != 3:
        raise ranges[0].error(f"This is no range of times. {_RANGE}")
    first, last, step = map(graph, ranges[0].children)
    span = last - first
    if all(slope is ZERO for slope in gradient(span, names_in([span]))):
        (span,) = substitute([span], dict.fromkeys(names_in([span]), 0))
    if span.op is not Op.CONSTANT or step.op is not Op.CONSTANT:
        raise ranges[0].error(f"The number of doses in a range must be known. {_RANGE}")
    if step.value <= 0 or span.value < 0:
        raise ranges[0].error(f"A range needs a step above 0, and cannot end before it begins. {_RANGE}")
    if (count := math.floor(span.value / step.value) + 1) > _MOST_DOSES:
        raise ranges[0].error(f"This range has more than {_MOST_DOSES:,} doses. Write a steady input as a rate.")
    member = "`member"

    def without_range(part: Syntax) -> Syntax:
        if part is ranges[0]:
            return part._replace(kind=Kind.NAME, text=member, children=())
        return part._replace(children=tuple(map(without_range, part.children)))

    pattern = graph(without_range(piece))
    return [substitute([pattern], {member: first + step * number})[0] for number in range(count)]
