"""Listen to the guesses behind dual bounds, which a certificate keeps. No bound depends on this file."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from intervals._support import Floats


class Hints(NamedTuple):
    """For each bound in turn, its multipliers, and the points of [-1, 1]ᵖ from which any were guessed."""

    multipliers: list[Floats]
    points: list[Floats]


listener: ContextVar[Hints | None] = ContextVar("listener", default=None)


@contextmanager
def noting_hints() -> Iterator[Hints]:
    hints = Hints([], [])
    token = listener.set(hints)
    try:
        yield hints
    finally:
        listener.reset(token)
