"""Turn Ctrl-C into a request to stop, which the search honours between tasks, when its books are in order."""

import signal
import threading
from typing import Any, Self


class Interrupts:
    """While this is entered, the first Ctrl-C only sets `seen`; a second one acts as usual.

    With `on_terminate`, so does SIGTERM. Handlers that the program installed itself are left alone.
    """

    def __init__(self, on_terminate: bool) -> None:
        self.seen = False
        self._usual: dict[signal.Signals, Any] = {signal.SIGINT: signal.default_int_handler}
        if on_terminate:
            self._usual[signal.SIGTERM] = signal.SIG_DFL
        self._replaced: list[signal.Signals] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._replaced = [number for number, usual in self._usual.items() if signal.getsignal(number) == usual]
            for number in self._replaced:
                signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        while self._replaced:
            number = self._replaced.pop()
            signal.signal(number, self._usual[number])

    def _note(self, *_: object) -> None:
        self.seen = True
        self.__exit__()
