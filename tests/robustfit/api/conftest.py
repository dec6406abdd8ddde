import signal

import pytest


@pytest.fixture
def ctrl_c():
    """A progress callback that presses Ctrl-C once."""
    presses = [signal.SIGINT]
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda progress: presses and signal.raise_signal(presses.pop())
    signal.signal(signal.SIGINT, usual)
