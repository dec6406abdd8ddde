"""Unknown inputs. Each of their Taylor coefficients is one more unknown, on which no verdict is wanted.

Their columns follow the ordinary ones in every gradient. What the outputs reveal whatever those inputs are is spanned
by the combinations of gradients in which these columns cancel.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from intervals.arithmetic import RowSpace
from robustfit.identifiability.experiment import Experiment
from robustfit.identifiability.fields import Numbers

_SPARE_ORDERS = 10


def most_orders(system: Experiment) -> int:
    """Return the last order that has a column: well past the n + p + 1 that a generic start can need."""
    return 2 * (len(system.states) + len(system.unknowns)) + _SPARE_ORDERS


class Jets:
    """Random Taylor coefficients of the inputs and signals, in series whose ordinary columns are those of `varied`."""

    def __init__(self, system: Experiment, field: Numbers, varied: Sequence[str]) -> None:
        self._system, self._field, self._count = system, field, len(varied)
        self._columns = {name: j for j, name in enumerate([*varied, *system.unknown_signals])}
        self._width = len(varied) + len(system.unknown_signals) * (most_orders(system) + 1)

    def start(self, values: Mapping[str, Any]) -> dict[str, np.ndarray]:
        """Return the coefficients of order 0 that have these values."""
        return {name: self._vector(value, self._columns.get(name)) for name, value in values.items()}

    def motion(self) -> dict[str, Callable[[int], Any]]:
        return {name: partial(self._coefficient, name) for name in (*self._system.inputs, *self._system.signals)}

    def sieve(self) -> "Sieve":
        return Sieve(self._count, RowSpace(self._field, self._width))

    def _coefficient(self, name: str, order: int) -> np.ndarray:
        hidden = self._system.unknown_signals
        column = self._columns[name] + order * len(hidden) if name in hidden else None
        return self._vector(self._field.draw(self._field.random.uniform(-1, 1)), column)

    def _vector(self, value: Any, column: int | None) -> np.ndarray:
        vector = np.zeros(1 + self._width, dtype=object)
        vector[0] = value
        if column is not None:
            vector[1 + column] = 1
        return vector


class Sieve:
    """Holds back each gradient that says something new about the unknown inputs, to cancel them from later ones."""

    def __init__(self, count: int, held: RowSpace) -> None:
        self._count, self._held = count, held

    @property
    def rank(self) -> int:
        """That of the unknown inputs' columns."""
        return self._held.rank

    def passed(self, gradient: np.ndarray) -> np.ndarray:
        """Return what is left of a gradient in the ordinary columns: zeros, if it is held back."""
        count = self._count
        if count == len(gradient):
            return gradient
        # A row's pivot is its first entry that is not 0, so the unknown inputs go first.
        rest = self._held.reduced(np.roll(gradient, -count))
        if not any(rest[:-count]):
            return rest[-count:]
        self._held = self._held.extended([rest])
        return np.zeros(count, dtype=object)
