"""Apply a dear test only for as long as it pays."""

import zlib
from collections.abc import Callable

import numpy as np

from intervals._support import Ends, Floats, Ints
from intervals.search.engine.boxes import BoxBatch

# Whatever its size, a batch takes as long as this many boxes do in the cheap tests.
_OVERHEAD = 50
# The share of that time which is spent on a sample.
_SAMPLED = 0.12


def while_it_pays(batch: BoxBatch, which: Ints, dearness: float, pays: Callable[[Ints], bool]) -> None:
    """Try a sample of the boxes, and ever more of them while `pays`, which tests those that it is given, says so.

    `dearness` is how many times longer the test takes than the cheap ones. The sample depends on the boxes alone, so
    the course of a search is the same in every run.
    """
    rng = np.random.default_rng(zlib.crc32(batch.lo[0].tobytes()))
    count, waiting = int(_SAMPLED * (len(batch) + _OVERHEAD) / dearness + rng.random()), rng.permutation(which)
    while len(waiting[:count]) and pays(waiting[:count]):
        waiting, count = waiting[count:], 4 * count


def shrinkage(before: Ends, after: Ends) -> Floats:
    """Return the mean share that is left of the sides that had room to shrink. It is 0 for a box that is NaN."""
    widths = before.hi - before.lo
    roomy = widths > 1e-12 * np.abs(before.hi)
    shares = np.where(roomy, np.fmin((after.hi - after.lo) / widths, 1.0), 0.0)
    return np.where(np.isnan(after.lo).any(axis=1), 0.0, np.fmin(shares.sum(axis=1) / roomy.sum(axis=1), 1.0))
