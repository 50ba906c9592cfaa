"""Warnings that a faulty device or a lost broker cannot turn into a flood."""

import threading
import time
from collections.abc import Callable

from protocol.log import log

QUIET_S = 300.0


class Complaints:
    """Logs the first of each kind, and then one in each `QUIET_S` with a count of the rest."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._kinds: dict[str, tuple[float, int]] = {}

    def warn(self, kind: str, text: str) -> None:
        with self._lock:
            now_s = self._clock()
            due_s, unsaid = self._kinds.get(kind, (now_s, 0))
            self._kinds[kind] = (due_s, unsaid + 1) if now_s < due_s else (now_s + QUIET_S, 0)
        if now_s >= due_s:
            log.warning(text + (f" {unsaid:,} more like it were not logged." if unsaid else ""))
