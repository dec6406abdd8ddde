"""The residuals of an ODE model as a proof sees them."""

import hashlib
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from intervals._support import Floats, Ints
from intervals.expression import Enclosure
from intervals.ode import Allowance, AnyObserver, Observer, RowForms, Screen
from intervals.results import EnclosureMethod


class JoinedRows:
    """The rows of several experiments, put back in the model's order. `members` gives the place of each in turn."""

    def __init__(self, parts: Sequence[AnyObserver], members: Ints) -> None:
        self._parts, self._order, self.count = tuple(parts), np.argsort(members), len(members)
        self.parts, self.members = self._parts, members
        self._members = np.split(members, np.cumsum([part.count for part in parts])[:-1])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_screens"}

    @property
    def screened(self) -> bool:
        """Whether `forms` is worth using: a system is nonlinear, no dose moves, and no method was asked for."""
        flows = [part.flow for part in self._parts if isinstance(part, Observer)]
        return len(flows) == len(self._parts) and any(not f.linear and f.method is EnclosureMethod.AUTO for f in flows)

    @cached_property
    def _screens(self) -> list[Screen]:
        return [Screen(part) for part in self._parts if isinstance(part, Observer)]

    def enclose(self, lo: Floats, hi: Floats, order: int) -> Enclosure:
        """See `RowEnclosures.enclose`."""
        return self._joined([part.enclose(lo, hi, order) for part in self._parts])

    def forms(self, lo: Floats, hi: Floats, centre: Floats, allowance: Allowance | None, precision: float) -> RowForms:
        """See `Screen`. What all the rows together are allowed, those of each experiment are allowed too."""
        found = [
            screen(lo, hi, centre, allowance and allowance._replace(scales=allowance.scales[members]), precision)
            for screen, members in zip(self._screens, self._members, strict=True)
        ]
        over_box, anchors, lost, bends = zip(*found, strict=True)
        return RowForms(self._joined(over_box), self._joined(anchors), np.any(lost, axis=0), np.sum(bends, axis=0))

    def _joined(self, found: Sequence[Enclosure]) -> Enclosure:
        return Enclosure(
            *(np.concatenate(field, axis=-1).take(self._order, axis=-1) for field in zip(*found, strict=True))
        )

    def fingerprint(self) -> str:
        """See `RowEnclosures.fingerprint`."""
        digests = "".join(part.fingerprint() for part in self._parts)
        return hashlib.sha256(digests.encode() + self._order.tobytes()).hexdigest()
