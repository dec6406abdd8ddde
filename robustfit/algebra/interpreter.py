"""How much the interpreter may do before the compiled kernels are loaded. No result depends on it."""

import functools
import os
from pathlib import Path

# Any one computation may do this much, in about a tenth of a second. So small systems never wait for numba.
FREE_WORK = 5e6
# All of a process's computations share what goes beyond that. It takes about half as long as loading the kernels; or,
# while they are yet to be compiled, a small part of that wait.
_BEFORE_LOADING, _BEFORE_COMPILING = 5e6, 2e7


class Interpreter:
    def __init__(self) -> None:
        self._spent = 0.0

    @property
    def allowance(self) -> float:
        shared = _BEFORE_LOADING if _seem_cached() else _BEFORE_COMPILING
        return FREE_WORK + max(0.0, shared - self._spent)

    def charge(self, work: float) -> None:
        self._spent += max(0.0, work - FREE_WORK)


INTERPRETER = Interpreter()


@functools.cache
def _seem_cached() -> bool:
    """Look where numba usually keeps kernels. Asking it would take the very import that is to be spared."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    folder, inner = (Path(chosen), "kernels_*") if chosen else (Path(__file__).parent, "kernels/__pycache__")
    return any(folder.glob(f"{inner}/elimination.sweep-*.nbi"))
