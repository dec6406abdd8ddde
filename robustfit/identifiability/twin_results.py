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

    The fields are a proof's, for the cost that sums the squared differences of the compared values. That sentence is
    proved unless the `status` is "counted": the search was then ended early, and `minimizers` are narrow boxes round
    the twins that algebra lists, which are very likely all.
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
    """Above 0, the twins form a continuum of this dimension by the structural test."""
    warnings: tuple[str, ...] = ()
    held: tuple[str, ...] = ()
    """Beside a continuum, the unknowns that keep their values in `at`. `search_box` is that slice of the bounds."""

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
        alone = not self.continuum and not self.others and all(twin.unique for twin in self.minimizers)
        return self.status is Status.PROVED and alone

    def to_dict(self) -> dict[str, Any]:
        return jsonable({**asdict(self), "continuum": self.continuum})


@dataclass(frozen=True)
class RealTwin:
    """Real values of all the unknowns, other than the reference's, that give the same outputs."""

    values: Mapping[str, float]
    within_bounds: bool
    meets_constraints: bool

    @property
    def in_range(self) -> bool:
        return self.within_bounds and self.meets_constraints


@dataclass(frozen=True)
class RealTwins:
    """The twins of `at` by algebra, whatever the bounds. They are very likely all, and that is no proof."""

    at: Mapping[str, float]
    others: tuple[RealTwin, ...]
    """Every real twin: first those in range, and the nearest first."""
    complex: int
    """How many further twins have values that are not real."""
    held: tuple[str, ...] = ()
    """Beside a continuum, the unknowns that keep their values in `at`."""

    @property
    def in_range(self) -> tuple[RealTwin, ...]:
        """The twins that lie within the bounds and meet the constraints."""
        return tuple(twin for twin in self.others if twin.in_range)

    def to_dict(self) -> dict[str, Any]:
        others = [{**asdict(twin), "in_range": twin.in_range} for twin in self.others]
        return jsonable({**asdict(self), "others": others})
