"""What the global test answers. This file loads no algebra."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from intervals._support import FrozenDict


class Uniqueness(StrEnum):
    """How many values of an unknown give the same outputs. It equals its text."""

    GLOBAL = "global"
    LOCAL = "local"
    NONE = "none"
    UNDECIDED = "undecided"


@dataclass(frozen=True)
class TwinRemedy:
    """States to `measure` as well, or unknowns to `know`, and how many `solutions` are then left."""

    measure: tuple[str, ...]
    know: tuple[str, ...]
    solutions: int


@dataclass(frozen=True)
class Multiplicity:
    """Global identifiability in principle, from algebra at random points. It is very likely right, and is no proof."""

    verdicts: Mapping[str, Uniqueness]
    """For those of the identifiable unknowns that were settled."""
    solutions: int | None = None
    """The vectors with the same outputs, complex ones included, once the suggested unknowns are fixed."""
    symmetries: tuple[str, ...] = ()
    """Changes that keep the outputs, such as "a and b can be exchanged"."""
    remedies: tuple[TwinRemedy, ...] = ()
    """What would rule twins out, best first."""
    reason: str | None = None
    """Why a verdict is undecided, and what might mend that."""
    finished: bool = True
    """False if the time or the memory ran out."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if self.reason is None else (self.reason,)


UNTESTED = Multiplicity(FrozenDict())
