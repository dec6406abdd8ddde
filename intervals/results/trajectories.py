"""What a validated integration returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from intervals._support import FORMAT, Floats, InputError, jsonable, suggestion
from intervals.results.result import Frame, Result, Status

if TYPE_CHECKING:
    from intervals.arithmetic.interval import Interval


class EnclosureMethod(StrEnum):
    """How to enclose solutions."""

    AUTO = "auto"
    MULLER = "muller"
    TAYLOR = "taylor"

    @classmethod
    def named(cls, name: object) -> "EnclosureMethod":
        """Return the method of that name, or raise `InputError`."""
        try:
            return cls(str(name).lower().replace("ü", "u"))
        except ValueError:
            hint = suggestion(str(name), list(cls))
            raise InputError(f"There is no enclosure method {name!r}.{hint} Choose from {', '.join(cls)}.") from None


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectories(Result):
    """At each of `times`, each state and output lies in its interval for all parameters in `box`.

    Attributes:
        status: "proved", or "incomplete" if some enclosure is infinite.
        method: The method of enclosure that was asked for.
        states: {name: `Interval`} with an entry for each time. `result[name]` is the same.
        outputs: Likewise, for the quantities that the model observes.
        sensitivities: `sensitivities[name][parameter]` encloses a derivative likewise, if they were asked for.
        spread: After `auto`, a proved lower bound of the width of each true range, to compare the enclosure's with.
        boxes: How many boxes of parameters were integrated.
        warnings: All that a user should know before relying on the result.
        text: The equations.
    """

    status: Status
    method: EnclosureMethod
    times: Floats
    box: Mapping[str, tuple[float, float]]
    states: Mapping[str, "Interval"]
    outputs: Mapping[str, "Interval"]
    sensitivities: Mapping[str, Mapping[str, "Interval"]] = field(repr=False)
    spread: Mapping[str, Floats] = field(repr=False)
    boxes: int
    warnings: tuple[str, ...]
    text: str = field(repr=False)

    _view = "intervals.present.views.of_trajectories"

    @classmethod
    def of(cls, trajectories: "Trajectories") -> Self:
        """Return the same enclosures as an instance of this class."""
        return cls(**vars(trajectories))

    @property
    def lo(self) -> Floats:
        """The lower ends of the states, with shape (times, states)."""
        return np.column_stack([state.lo for state in self.states.values()])

    @property
    def hi(self) -> Floats:
        """The upper ends of the states, with shape (times, states)."""
        return np.column_stack([state.hi for state in self.states.values()])

    def __getitem__(self, name: str) -> "Interval":
        """Return the state, or else the output, of that name."""
        return {**self.outputs, **self.states}[name]

    def _frame(self) -> Frame:
        tubes = {**self.states, **self.outputs}
        ends = {
            f"{name}_{side}": end
            for name, tube in tubes.items()
            for side, end in (("lower", tube.lo), ("upper", tube.hi))
        }
        return ("t", self.times), ends

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON has it."""
        document = {
            "format": FORMAT,
            "status": self.status,
            "method": self.method,
            "times": self.times,
            "box": self.box,
        }
        document |= {"states": _pairs(self.states), "outputs": _pairs(self.outputs)}
        if self.sensitivities:
            document["sensitivities"] = {name: _pairs(slopes) for name, slopes in self.sensitivities.items()}
        return dict(jsonable(document | {"boxes": self.boxes, "warnings": self.warnings}))


def _pairs(intervals: Mapping[str, "Interval"]) -> dict[str, Floats]:
    return {name: np.column_stack([values.lo, values.hi]) + 0.0 for name, values in intervals.items()}
