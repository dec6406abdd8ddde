"""Validated numerics: interval arithmetic, global optimisation and guaranteed ODE integration."""

from typing import TYPE_CHECKING

from intervals.errors import InputError, TraceError
from intervals.lazy import lazy_exports

if TYPE_CHECKING:
    from intervals.arithmetic.interval import Interval

__all__ = [
    "InputError",
    "Interval",
    "TraceError",
]

__getattr__ = lazy_exports(
    globals(),
    {
        "Interval": "intervals.arithmetic.interval",
    },
)
