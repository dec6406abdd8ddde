"""Exports that load on first use, so that importing a package imports no numerical library."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_exports(namespace: dict[str, Any], homes: Mapping[str, str]) -> Callable[[str], Any]:
    """Return a module `__getattr__` that fetches each name from the module that `homes` gives for it."""

    def fetch(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        namespace[name] = getattr(import_module(homes[name]), name)
        return namespace[name]

    namespace["__dir__"] = lambda: sorted({*namespace, *homes})
    return fetch
