"""The types of the public functions' arguments, for annotating code that calls them."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, Literal, Protocol, TypedDict

from intervals.results import EnclosureMethod, Progress


class Array(Protocol):
    """A numpy array, a pandas Series or the like."""

    def __array__(self) -> Any: ...


class _HasEnds(Protocol):
    @property
    def lo(self) -> Any: ...

    @property
    def hi(self) -> Any: ...


Numbers = Sequence[float] | Array
Range = Numbers | _HasEnds
"""A pair (lo, hi), or an `Interval`."""
Bounds = Mapping[str, Range] | Range | Sequence[Range]
"""A range for each name, one for all, or one for each in turn."""
_OpenRange = Range | Sequence[float | None]
OpenBounds = Mapping[str, _OpenRange] | _OpenRange | Sequence[_OpenRange]
"""As `Bounds`, but an end may be None or infinite."""
Constraints = str | Callable[..., Any] | Sequence[str | Callable[..., Any]]
"""Text such as "x + y <= 1; x*y = 0.1", a function whose values must be at most 0, or a list of these."""
Enclosure = Literal["auto", "muller", "taylor"] | EnclosureMethod


class SearchKeywords(TypedDict, total=False):
    """Every search takes these keywords. Out of budget, it returns valid bounds with the status "incomplete".

    Keywords:
        rtol: The relative width to which a minimum is enclosed (1e-6).
        atol: The absolute width (1e-9; in a fit, scaled to the data).
        xtol: The width at which a box is no longer split. By default it is chosen as the search goes.
        max_boxes: Stop after examining this many boxes.
        max_seconds: Stop all the work after this long (300 if there is a search).
        max_memory: Megabytes for the boxes (1024).
        workers: The number of threads (all cores).
        scheduler: A Dask `Client`, or a scheduler's address, to search on a cluster.
        checkpoint: A file to which the search is saved, and from which it resumes.
        checkpoint_seconds: The time between saves (10).
        progress: A function, such as print, that is called with a `Progress` now and then.
        disable: The names of tests to switch off, such as "newton".
    """

    rtol: float | None
    atol: float | None
    xtol: float | None
    max_boxes: float | None
    max_seconds: float | None
    max_memory: float | None
    workers: int | None
    scheduler: Any
    checkpoint: str | os.PathLike[str] | None
    checkpoint_seconds: float | None
    progress: Callable[[Progress], object] | None
    disable: Collection[str] | None
