"""Gives results their `summary` and `plot` methods without their importing the report layer above them."""

from collections.abc import Callable
from types import ModuleType
from typing import Any

_load_presenter: Callable[[], ModuleType]


def install(load: Callable[[], ModuleType]) -> None:
    """Name the module whose `summary(result)` and `plot(result, path, **options)` present every result."""
    global _load_presenter
    _load_presenter = load


class Presentable:
    """A result that can describe and draw itself."""

    def summary(self) -> str:
        """Return the result in plain words and tables."""
        return str(_load_presenter().summary(self))

    def plot(self, path: Any = None, **options: Any) -> Any:
        """Draw the result, save the picture at `path` if one is given, and return the matplotlib figure."""
        return _load_presenter().plot(self, path, **options)
