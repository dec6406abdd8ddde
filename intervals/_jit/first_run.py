"""A first run says that it is compiling, and leaves nothing for the next model to compile.

Numba compiles a kernel when it is first called, and no one problem calls them all. So after a public function has
compiled part of a family of kernels, a few tiny problems are solved to compile the rest.
"""

import contextlib
import functools
import sys
from collections.abc import Callable
from contextvars import ContextVar
from importlib import import_module
from typing import ParamSpec, TypeVar

from intervals._support import compilations

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


# For each function, as (module, name), that runs a family of kernels: the modules whose compiling calls for it.
warm_ups: dict[tuple[str, str], tuple[str, ...]] = {
    ("intervals.warm_up", "searches"): ("intervals.search",),
    ("intervals.warm_up", "constraints"): ("intervals.search.constraints", "intervals.expression.propagation"),
    ("intervals.warm_up", "integrators"): (
        "intervals.ode.taylor",
        "intervals.ode.muller",
        "intervals.ode.polynomial_steps",
    ),
}

_nested = ContextVar("nested", default=False)


@functools.cache
def announce(kept: bool) -> None:
    """Say, once, why this run is slow."""
    later = (
        "later runs reuse them"
        if kept
        else "to keep them, set NUMBA_CACHE_DIR to a writable folder or try another numba"
    )
    print(f"Compiling numerical kernels. This takes up to a minute; {later}.", file=sys.stderr)


def finishes_compiling(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a public function compile the rest of any family of kernels that it began."""

    @functools.wraps(function)
    def call(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if _nested.get():
            return function(*args, **keywords)
        token, before = _nested.set(True), len(compilations)
        try:
            result = function(*args, **keywords)
            for (module, name), packages in list(warm_ups.items()):
                if any(each.saved and each.module.startswith(packages) for each in compilations[before:]):
                    del warm_ups[module, name]
                    # Someone who will not wait for this still gets the result.
                    with contextlib.suppress(KeyboardInterrupt):
                        getattr(import_module(module), name)()
            return result
        finally:
            _nested.reset(token)

    return call
