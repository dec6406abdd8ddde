"""What a user may ask of any search, checked once."""

import math
import numbers
import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from intervals._support import InputError, suggestion
from intervals.results import Progress


@dataclass(frozen=True)
class SearchOptions:
    """The `SearchKeywords`, checked. Budgets count from the start of each run, resumed or not."""

    rtol: float = 1e-6
    atol: float | None = None  # 1e-9; in a fit, scaled to the data
    xtol: float | None = None  # chosen as the search goes: see `Resolution`
    max_boxes: float | None = None
    max_seconds: float = 300.0
    max_memory: float = 1024.0  # megabytes for boxes
    workers: int | None = None
    scheduler: Any = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_seconds: float = 10.0
    progress: Callable[[Progress], None] | None = None
    disable: Collection[str] = ()
    recording: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for name in ("rtol", "atol", "xtol"):
            self._require(name, "a finite number, 0 or more", lambda value: 0 <= value < math.inf)
        for name in ("max_seconds", "max_memory", "checkpoint_seconds"):
            self._require(name, "a number above 0", lambda value: value > 0)
        self._require("max_boxes", "a number, 1 or more", lambda value: value >= 1)
        self._require("workers", "a whole number from 1 to 1024", lambda value: value in range(1, 1025))
        if self.checkpoint is not None and not isinstance(self.checkpoint, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {self.checkpoint!r}.")
        if self.progress is not None and not callable(self.progress):
            raise InputError(f"progress must be a function of one argument, such as print, not {self.progress!r}.")
        object.__setattr__(self, "disable", (self.disable,) if isinstance(self.disable, str) else tuple(self.disable))

    def _require(self, name: str, wanted: str, holds: Callable[[Any], bool]) -> None:
        value = getattr(self, name)
        if value is not None and (isinstance(value, bool) or not isinstance(value, numbers.Real) or not holds(value)):
            raise InputError(f"{name} must be {wanted}, not {value!r}.")

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Self:
        """Read a public function's `**options`, where None asks for the default."""
        for name in keywords:
            if name not in OPTION_NAMES:
                mend = suggestion(name, OPTION_NAMES) or f" A search takes: {', '.join(OPTION_NAMES)}."
                raise InputError(f"Unknown option '{name}'.{mend}")
        return cls(**{name: value for name, value in keywords.items() if value is not None})


class RecordingOptions(SearchOptions):
    """The options of a search that keeps its leaves for a certificate."""

    recording = True


OPTION_NAMES = tuple(field.name for field in fields(SearchOptions))
