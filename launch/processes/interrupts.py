"""Ctrl-C and SIGTERM, which both ask a command to stop in good order."""

import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from protocol.interrupts import STOP_SIGNALS

launcher_signals = {signal.SIGINT}
"""Those that children leave to this process. In a user's program, SIGTERM is not ours to take."""
ECHO_S = 1.0
"""A supervisor may signal a process and then its group. That is one request, and not two."""
RETRY_S = 0.02
MOST_RETRIES = 250
"""An import that takes longer than these five seconds is interrupted after all."""

Handler = Callable[[int, FrameType | None], object]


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

    def ask_again(lost: "sys.UnraisableHookArgs") -> None:
        """Python drops an error that is raised in a finaliser, and that may be our request."""
        nonlocal asked_at
        if lost.exc_type is KeyboardInterrupt and sys.platform != "win32":
            asked_at = -math.inf
            _send_later(signal.SIGTERM)
        else:
            report(lost)

    report, sys.unraisablehook = sys.unraisablehook, ask_again
    signal.signal(signal.SIGTERM, _after_imports(stop))
    if callable(ctrl_c := signal.getsignal(signal.SIGINT)):
        signal.signal(signal.SIGINT, _after_imports(ctrl_c))
    launcher_signals.add(signal.SIGTERM)
    try:
        yield
    finally:
        for number in STOP_SIGNALS:
            signal.signal(number, lambda *_: None)


def _after_imports(handler: Handler) -> Handler:
    """Put off a signal during an import: compiled modules swallow a KeyboardInterrupt then."""
    retries = 0

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal retries
        if sys.platform != "win32" and retries < MOST_RETRIES and _is_importing(frame):
            retries += 1
            _send_later(number)
        else:
            retries = 0
            handler(number, frame)

    return handle


def _send_later(number: int) -> None:
    assert sys.platform != "win32"
    again = threading.Timer(RETRY_S, signal.pthread_kill, (threading.main_thread().ident, number))
    again.daemon = True
    again.start()


def _is_importing(frame: FrameType | None) -> bool:
    files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
    return "<frozen importlib._bootstrap>" in files
