"""What every method of enclosure returns, and how each begins."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from intervals.arithmetic.operations import Regularity
from intervals.arrays import Bytes, Floats
from intervals.ode.bundles import Bundles, blank, pack, unpack


class Tube(NamedTuple):
    """Ends of shape (boxes, moments, quantities), and their `Regularity` in the parameters, (boxes, moments).

    From where an integration failed, the ends are infinite and the regularity is UNKNOWN.
    """

    lo: Floats
    hi: Floats
    regularity: Bytes

    @classmethod
    def sealed(cls, lo: Floats, hi: Floats, regularity: np.ndarray) -> "Tube":
        """Make a tube from ends that mean nothing where the regularity is UNKNOWN, and may be empty."""
        failed = regularity == Regularity.UNKNOWN
        lo[failed], hi[failed] = -np.inf, np.inf
        return cls(np.fmax(lo, -np.inf, out=lo), np.fmin(hi, np.inf, out=hi), regularity.astype(np.uint8))


class Enclosing(Protocol):
    """A method of enclosure, prepared for one system and its times."""

    names: Sequence[str]
    """The quantities that it encloses: states, then any sensitivities."""

    def __call__(self, lo: Floats, hi: Floats) -> Tube:
        """Enclose the quantities over bounded boxes (boxes, parameters) at each moment of the schedule."""


class Record(NamedTuple):
    """A tube as compiled code writes it: (bundles, moments, quantities) and (bundles, moments)."""

    values: Bundles
    regularity: Bundles

    @classmethod
    def starting(cls, lo: Floats, hi: Floats, regularity: Bytes, moments: int) -> "Record":
        """Return a record that holds the initial values (boxes, quantities) at moment 0."""
        first = pack(np.fmax(lo, -np.inf), np.fmin(hi, np.inf))
        record = cls(blank(len(first), moments, lo.shape[1]), blank(len(first), moments))
        record.values[:, 0], record.regularity[:, 0] = first, pack(regularity, regularity)
        return record

    def tube(self, boxes: int) -> Tube:
        """Return the record as plain arrays."""
        return Tube.sealed(*unpack(self.values, boxes), unpack(self.regularity, boxes)[0])
