"""One column, read as numbers or as categories."""

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from intervals._support import Floats
from robustfit.tables.options import SECONDS_PER_UNIT


class ColumnKind(Enum):
    NUMERIC = "numeric"
    CATEGORICAL = "categorical"


@dataclass(frozen=True)
class Clock:
    """How dates or times became numbers: the count of `unit` since `origin`."""

    unit: str
    origin: int
    """Microseconds since 1970; 0 for times of day and durations."""

    def dates(self, counts: Floats) -> np.ndarray:
        """Return counts as text, to the nearest second. NaN becomes ""."""
        seconds = np.round(self.origin / 1e6 + np.nan_to_num(counts) * SECONDS_PER_UNIT[self.unit]).astype(np.int64)
        return np.where(np.isnan(counts), "", np.datetime_as_string(seconds.astype("datetime64[s]"))).astype(object)


@dataclass(frozen=True, eq=False)
class Column:
    """`values` has one read-only float for each row, NaN where missing. For categories it indexes `levels`."""

    name: str
    values: Floats
    levels: tuple[str, ...] | None = None
    clock: Clock | None = None
    notes: tuple[str, ...] = ()
    """What was detected in this column."""
    warnings: tuple[str, ...] = ()
    """What may have been read otherwise than it was meant."""

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def kind(self) -> ColumnKind:
        return ColumnKind.NUMERIC if self.levels is None else ColumnKind.CATEGORICAL

    def counted_by(self, clock: Clock) -> "Column":
        """Return dates counted in another unit from another origin. Plain numbers are taken as so counted already."""
        if self.clock is None:
            return self
        seconds = self.values * SECONDS_PER_UNIT[self.clock.unit] + (self.clock.origin - clock.origin) / 1e6
        return replace(self, values=seconds / SECONDS_PER_UNIT[clock.unit], clock=clock)
