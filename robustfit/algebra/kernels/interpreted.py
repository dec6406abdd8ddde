"""The kernels as plain Python."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from robustfit.algebra.kernels import ENTRY_POINTS, elimination, monomials, pairs, preprocessing

_MODULES = {"monomials": monomials, "pairs": pairs, "preprocessing": preprocessing, "elimination": elimination}


def _plain(value: Any) -> Any:
    """A memoryview gives Python's integers, which are quicker than numpy's and do not overflow."""
    if isinstance(value, np.ndarray):
        return value if value.dtype == object else value.data
    return value._make(map(_plain, value)) if hasattr(value, "_make") else value


def _entry_point(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: function(*map(_plain, arguments))


KERNELS = SimpleNamespace(
    word=object,
    budget=200_000,
    **{name: _entry_point(getattr(_MODULES[home], name)) for home, names in ENTRY_POINTS.items() for name in names},
)
