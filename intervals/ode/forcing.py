"""What acts on a system from outside: doses, and inputs that were measured."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from intervals._support import Floats, InputError
from intervals.arithmetic.operations import Op
from intervals.expression.floats import Program
from intervals.expression.graph import ZERO, Node, constant, named, names_in, substitute
from intervals.expression.syntax import Syntax

TIME = "t"
#: The rank of a dose that every reading at its time sees.
FIRST_RANK = -1


def private(*parts: object) -> str:
    """Return a name that no model's text can hold, since a backtick would end it."""
    return "`" + ",".join(map(str, parts))


def error_at(place: Syntax | None, message: str) -> InputError:
    """Return an error that shows its line, if the model was written as text."""
    return place.error(message) if place is not None else InputError(message)


#: The name of the column that says, in a reading, which doses at its own time it sees: those of no higher rank.
RANK = private("rank")


@dataclass(frozen=True)
class Dose:
    """`state += amount at time over duration`, in which no graph holds a state. A duration of ZERO is a jump.

    A dose whose time holds `t` is a pattern for the rows of a table, and has to be replaced by the doses of those.
    """

    state: str
    amount: Node
    time: Node
    duration: Node = ZERO
    row: int = FIRST_RANK
    """The 0-based row of the table that gave it."""
    place: Syntax | None = field(default=None, compare=False, repr=False)

    @property
    def graphs(self) -> tuple[Node, Node, Node]:
        return self.amount, self.time, self.duration

    @property
    def is_pattern(self) -> bool:
        return TIME in names_in(self.graphs)

    @property
    def moves(self) -> bool:
        """Whether it begins or ends at a time that depends on parameters."""
        return self.time.op is not Op.CONSTANT or self.duration.op is not Op.CONSTANT

    @property
    def rank(self) -> int:
        """Rows at one time act in their order, but a dose that parameters move belongs to no row's time."""
        return self.row if self.time.op is Op.CONSTANT else FIRST_RANK

    def given(self, values: Mapping[str, Any], start: float) -> Dose:
        """Return the dose with numbers in place of some names, after checking what is then known of it.

        A known time becomes its nearest double, as the times of data are. Otherwise a reading at 0.3 would come just
        before a dose at 0.3.
        """
        amount, time, duration = substitute(self.graphs, values)
        where = "" if self.row == FIRST_RANK else f" in row {self.row + 1}"
        if not names_in([amount]) and not math.isfinite(_number(amount)):
            raise error_at(self.place, f"The amount of the dose{where} is undefined or infinite. Correct it.")
        if not names_in([time]):
            if not math.isfinite(due := _number(time)):
                raise error_at(self.place, f"The time of the dose{where} is undefined or infinite. Correct it.")
            if due < start:
                raise error_at(
                    self.place,
                    f"The dose at t = {due:.15g}{where} is before the start, t = {start:.15g}, where the initial "
                    "values hold. Give the initial values at or before the first dose.",
                )
            time = constant(due)
        if not names_in([duration]):
            if -math.inf < (length := _number(duration)) < 0:
                raise error_at(
                    self.place,
                    f"The infusion{where} has a negative duration, {length:.15g}. Give one above 0, or 0 for a jump.",
                )
            exact = duration if duration.op is Op.CONSTANT else constant(length if math.isfinite(length) else 0)
            duration = exact if math.isfinite(length) else ZERO
        return replace(self, amount=amount, time=time, duration=duration)


def _number(node: Node) -> float:
    return float(Program([node])({})[0])


@dataclass(frozen=True, eq=False)
class Input:
    """`u(t)`, which joins measured values by straight lines, or `hold(u)`, which keeps each until the next.

    Graphs hold it by its `name`. Until it is given its `times`, which ascend strictly, it only names a column.
    """

    column: str
    held: bool
    times: Floats = field(default_factory=lambda: np.empty(0))
    values: Floats = field(default_factory=lambda: np.empty(0))
    place: Syntax | None = field(default=None, repr=False)

    @property
    def written(self) -> str:
        return f"hold({self.column})" if self.held else f"{self.column}({TIME})"

    @property
    def name(self) -> str:
        return private(self.written)

    @property
    def levels(self) -> list[str]:
        """The names of the numbers that describe one piece, from one of its times to the next."""
        return [self.name] if self.held else [private(self.written, part) for part in ("from", "to", "begin", "end")]

    @property
    def formula(self) -> Node:
        """Its value on one piece, as a graph of the `levels` and the time."""
        if self.held:
            return named(self.name)
        first, last, begin, end = map(named, self.levels)
        return first + (last - first) / (end - begin) * (named(TIME) - begin)

    def levels_at(self, times: Floats) -> Floats:
        """Return the `levels` from each of some times on, with shape (times, levels). The last value stays."""
        piece = np.maximum(np.searchsorted(self.times, times, side="right") - 1, 0)
        if self.held:
            return self.values[piece, None]
        values, ends = np.append(self.values, self.values[-1]), np.append(self.times, 2 * abs(self.times[-1]) + 1)
        return np.column_stack([values[piece], values[piece + 1], ends[piece], ends[piece + 1]])

    def at(self, times: Floats) -> Floats:
        """Return its values in floats."""
        return self.levels_at(times)[:, 0] if self.held else np.interp(times, self.times, self.values)
