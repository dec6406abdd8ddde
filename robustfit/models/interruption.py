"""Stop a fit when its time is up, wherever it is, and remember the best point that it has met.

The solvers are loops within loops, and a costly model cannot afford the evaluations that leaving each in good order
would take. So evaluations themselves check the deadline, and leave by an exception. Until then nothing is changed: a
fit that ends in time is the same as one without a limit.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from intervals._support import Floats, clock, out_of_time, seconds_left

Measure = Callable[[Floats], Floats]
"""The size of each row of a batch of residuals, in a form that does not grow with the number of rows."""

#: Searches come back to their best points, so those of this first share of the time need not be ranked.
_UNWATCHED = 0.01
#: A portion of a batch that takes less than this many seconds is followed by a larger one.
_BRIEF = 0.02


class _OutOfTime(BaseException):
    """Not an `Exception`, so that no handler of a model's own failures can swallow it."""


@dataclass(eq=False)
class Leader:
    params: Floats
    size: float


@dataclass(eq=False)
class Watch:
    """The best points so far: among those tried on all rows, and among those tried on a sample."""

    measure: Measure | None
    begins: float
    """Points are ranked once no more than this many seconds are left."""
    size: int | None = None
    """The number of parameters. A search may also solve problems in fewer, whose points do not count."""
    leaders: dict[bool, Leader] = field(default_factory=dict)
    interrupted: bool = False


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


@contextmanager
def interruptible(measure: Measure | None = None, size: int | None = None) -> Iterator[Watch]:
    """Leave the block at the first evaluation after the deadline."""
    left = seconds_left()
    watch = Watch(measure, left * (1 - _UNWATCHED), size)
    token = _watch.set(None if left == math.inf else watch)
    try:
        yield watch
    except _OutOfTime:
        watch.interrupted = True
    finally:
        _watch.reset(token)


def check_time() -> None:
    """Leave the enclosing `interruptible` block, if there is one and the time is up."""
    if _watch.get() is not None and out_of_time():
        raise _OutOfTime


def witness(points: Floats, residuals: Floats, *, whole: bool, params: Callable[[Floats], Floats] = np.copy) -> None:
    """Rank points by their residuals, on the `whole` of the rows or on a sample, and check the time."""
    watch = _watch.get()
    if watch is None or (left := seconds_left()) > max(watch.begins, 0):
        return
    if watch.measure is not None and len(points) and watch.size in (None, len(params(points[0]))):
        sizes = np.where(np.isfinite(residuals).all(axis=1), watch.measure(residuals), np.inf)
        best, leader = int(np.argmin(sizes)), watch.leaders.get(whole)
        if sizes[best] < (np.inf if leader is None else leader.size):
            watch.leaders[whole] = Leader(params(points[best]), float(sizes[best]))
    if left <= 0:
        raise _OutOfTime


def portions(count: int) -> Iterator[slice]:
    """Divide a batch of independent members, so that the time is checked often however long each takes."""
    done, size = 0, count if _watch.get() is None else 2
    while done < count:
        check_time()
        began = clock()
        yield slice(done, done + size)
        done += size
        size *= 4 if clock() - began < _BRIEF else 1
