"""Ctrl-C and SIGTERM, which both ask a command to stop in good order."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
launcher_signals = {signal.SIGINT}
"""Those that children leave to this process. In a user's program, SIGTERM is not ours to take."""
ECHO_S = 1.0
"""A supervisor may signal a process and then its group. That is one request, and not two."""


@contextmanager
def sigterm_as_ctrl_c() -> Iterator[None]:
    """For a whole program. After the block, nothing interrupts its tidying up."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    asked_at = -math.inf

    def stop(*_: object) -> None:
        nonlocal asked_at
        if time.monotonic() - asked_at >= ECHO_S:
            asked_at = time.monotonic()
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, stop)
    launcher_signals.add(signal.SIGTERM)
    try:
        yield
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: None)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off a request to stop until the end of a short block that must not be left half done."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    handlers = {n: handler for n in STOP_SIGNALS if callable(handler := signal.getsignal(n))}
    try:
        for number in handlers:
            signal.signal(number, lambda number, _: held.append(number))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
