"""What `identify` says of the other values that give the same outputs as a reference point."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from intervals._support import jsonable
from intervals.results import Box, Status


@dataclass(frozen=True)
class Twin:
    """A cluster of parameter vectors whose outputs could not be told from those at the reference point."""

    box: Box
    unique: bool
    """Whether the box is proved to hold at most one twin."""
    is_reference: bool
    """Whether the box holds the reference point itself."""


@dataclass(frozen=True)
class Twins:
    """Every vector of `search_box` that agrees with `at` in what was `compared` lies in one of `minimizers`.

    The fields are a proof's, for the cost that sums the squared differences of the compared values.
    """

    status: Status
    minimum: tuple[float, float]
    minimizers: tuple[Twin, ...]
    search_box: Box
    boxes: int
    seconds: float
    at: Mapping[str, float]
    compared: str
    """A phrase such as "the value and first 5 derivatives of y at t = 0"."""
    dimension: int = 0
    """Above 0, the twins form a continuum of this dimension by the structural test, and nothing was searched."""
    warnings: tuple[str, ...] = ()

    @property
    def continuum(self) -> bool:
        return self.dimension > 0

    @property
    def others(self) -> tuple[Twin, ...]:
        """The clusters apart from the reference point's."""
        return tuple(twin for twin in self.minimizers if not twin.is_reference)

    @property
    def none_exists(self) -> bool:
        """Whether it is proved that the reference point has no twin in the box."""
        return self.status is Status.PROVED and not self.others and all(twin.unique for twin in self.minimizers)

    def to_dict(self) -> dict[str, Any]:
        return jsonable({**asdict(self), "continuum": self.continuum})
