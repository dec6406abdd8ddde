"""What searches return."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from intervals._support import FORMAT, Ends, Floats, FrozenDict, jsonable, with_help_of
from intervals.results.result import Frame, Result, Status

if TYPE_CHECKING:
    from intervals.arithmetic.interval import Interval

Box = Mapping[str, tuple[float, float]]


def named_box(names: Sequence[str], lo: Floats, hi: Floats) -> Box:
    """Return one box as `{name: (lo, hi)}`."""
    return FrozenDict(zip(names, zip((lo + 0.0).tolist(), (hi + 0.0).tolist(), strict=True), strict=True))


class Progress(NamedTuple):
    """Where a search stands after `seconds`: it has examined `boxes` boxes, and `remaining` are left.

    `lower` and `upper` enclose the minimum, and are NaN if the search seeks none.
    """

    boxes: int
    remaining: int
    lower: float
    upper: float
    seconds: float


@dataclass(frozen=True)
class Cluster:
    """The hull, `box`, of a connected group of boxes. It is `unique` if proved to hold exactly one solution.

    It `attains` the minimum if it holds a point whose cost is proved to be within the proof's tolerance of it. A
    cluster of `roots` attains when it is proved to hold a zero.
    """

    box: Box
    unique: bool
    attains: bool = False

    def to_dict(self) -> dict[str, Any]:
        """Return the cluster as JSON has it."""
        return {"box": jsonable(self.box), "unique": self.unique, "attains": self.attains}


def boxes_frame(names: Iterable[str], boxes: Sequence[Box]) -> Frame:
    """Return a row for each box, numbered from 1 as in a summary, with both ends of each variable."""
    columns = {
        f"{name}_{side}": np.array([box[name][end] for box in boxes], dtype=float)
        for name in names
        for end, side in enumerate(("lower", "upper"))
    }
    return ("cluster", range(1, len(boxes) + 1)), columns


def clusters_frame(names: Iterable[str], clusters: Sequence[Cluster]) -> Frame:
    index, columns = boxes_frame(names, [cluster.box for cluster in clusters])
    marks = {mark: np.array([getattr(one, mark) for one in clusters], dtype=bool) for mark in ("unique", "attains")}
    return index, columns | marks


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchResult(Result):
    """Every search reports these.

    Attributes:
        status: "proved"; "incomplete" if a budget ran out or a doubt remains; or "empty" if no point qualifies.
        search_box: {name: (lo, hi)}, the box that the claims are about.
        boxes: How many boxes were examined.
        seconds: How long that took.
        warnings: All that a user should know before relying on the result.
        discarded: How many boxes each test removed.
        history: A `Progress` for several moments of the search.
    """

    status: Status
    search_box: Box
    boxes: int
    seconds: float
    warnings: tuple[str, ...]
    discarded: Mapping[str, int] = field(repr=False)
    history: tuple[Progress, ...] = field(repr=False)

    def _document(self, **own: Any) -> dict[str, Any]:
        shared = {name: getattr(self, name) for name in ("search_box", "boxes", "seconds", "discarded", "warnings")}
        document: dict[str, Any] = jsonable({"format": FORMAT, "status": self.status, **own, **shared})
        return document


@with_help_of(SearchResult)
@dataclass(frozen=True, eq=False, kw_only=True)
class Proof(SearchResult):
    """Whatever the status, the global minimum lies in `minimum`, and every global minimiser in one of `minimizers`.

    `point` is the best point found, whose cost is at most `minimum[1]`, and `cover` holds the remaining boxes.
    `tolerance` is the width to which `minimum` must shrink for the status `proved`.

    The claims are about the points that meet the `constraints`, each within `constraint_tol`. Without
    `all_minimizers`, the search stopped once the minimum was proved, and `minimizers` may be wide.
    `certificate` is the path of the certificate, if one was written.
    """

    minimum: tuple[float, float]
    tolerance: float = 0.0
    minimizers: tuple[Cluster, ...]
    point: Mapping[str, float] | None
    cover: Ends = field(repr=False)
    constraints: tuple[str, ...] = ()
    constraint_tol: float = 0.0
    all_minimizers: bool = True
    certificate: str | None = None

    _view = "intervals.present.views.of_proofs"

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON has it."""
        minimizers = [cluster.to_dict() for cluster in self.minimizers]
        return self._document(
            minimum=self.minimum,
            tolerance=self.tolerance,
            minimizers=minimizers,
            point=self.point,
            constraints=self.constraints,
            constraint_tol=self.constraint_tol,
            all_minimizers=self.all_minimizers,
            certificate=self.certificate,
        )

    def _frame(self) -> Frame:
        return clusters_frame(self.search_box, self.minimizers)


@with_help_of(SearchResult)
@dataclass(frozen=True, eq=False, kw_only=True)
class Roots(SearchResult):
    """Every zero lies in one of the clusters in `roots`.

    One that is `unique` holds exactly one zero; any other may hold none, or many. `cover` holds the remaining boxes.
    """

    roots: tuple[Cluster, ...]
    cover: Ends = field(repr=False)

    _view = "intervals.present.views.of_roots"

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON has it."""
        return self._document(roots=[root.to_dict() for root in self.roots])

    def _frame(self) -> Frame:
        return clusters_frame(self.search_box, self.roots)


@dataclass(frozen=True, eq=False, kw_only=True)
class SetResult(SearchResult):
    """The set contains every `inner` box, and is contained in the `inner` and `boundary` boxes together.

    Boxes are `Interval` arrays of shape (boxes, variables). `clusters` are the hulls of their connected groups, and the
    set's volume lies between `inner_volume` and `outer_volume`.
    """

    clusters: tuple[Box, ...]
    inner_volume: float
    outer_volume: float
    inner: "Interval" = field(repr=False)
    boundary: "Interval" = field(repr=False)

    def _frame(self) -> Frame:
        return boxes_frame(self.search_box, self.clusters)


@with_help_of(SetResult, SearchResult)
@dataclass(frozen=True, eq=False, kw_only=True)
class Paving(SetResult):
    """The `inner`, `boundary` and `outer` boxes tile the search box. No point of an `outer` box is in the set.

    The set's points also meet the `constraints`, each within `constraint_tol`.
    """

    outer: "Interval" = field(repr=False)
    constraints: tuple[str, ...] = ()
    constraint_tol: float = 0.0

    _view = "intervals.present.views.of_pavings"

    def to_dict(self) -> dict[str, Any]:
        """Return the result as strict JSON has it."""
        tiles = {"inner": self.inner, "boundary": self.boundary, "outer": self.outer}
        return self._document(
            clusters=self.clusters,
            inner_volume=self.inner_volume,
            outer_volume=self.outer_volume,
            constraints=self.constraints,
            constraint_tol=self.constraint_tol,
            **{
                kind: [named_box(list(self.search_box), *ends) for ends in zip(boxes.lo, boxes.hi, strict=True)]
                for kind, boxes in tiles.items()
            },
        )
