"""A profile, as plain data."""

from dataclasses import asdict, dataclass
from enum import StrEnum
from typing import Any

from intervals._support import Floats, jsonable


class Verdict(StrEnum):
    """Whether perfect data would tell a value from all others near it."""

    IDENTIFIABLE = "identifiable"
    UNIDENTIFIABLE = "unidentifiable"


@dataclass(frozen=True, eq=False)
class Profile:
    """The best fit as one parameter is held at each of `values`, and the interval where that fit is acceptable."""

    estimate: float
    interval: tuple[float, float]
    open_ends: tuple[bool, bool]
    """For each end, whether the data set no limit there. That end is then infinite, or the parameter's bound."""
    values: Floats
    excess: Floats
    """For each value, (RSS - least RSS) / variance. The interval is where this is at most `Practice.threshold`."""
    unfinished_ends: tuple[bool, bool] = (False, False)
    """For each end, whether the time ran out before it was found. It is then infinite, or the parameter's bound."""

    @property
    def verdict(self) -> Verdict | None:
        """None if the time ran out before there was one."""
        if any(self.open_ends):
            return Verdict.UNIDENTIFIABLE
        return None if any(self.unfinished_ends) else Verdict.IDENTIFIABLE

    def to_dict(self) -> dict[str, Any]:
        return jsonable({"verdict": self.verdict, **asdict(self)})
