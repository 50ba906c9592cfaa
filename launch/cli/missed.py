"""Tells of missed slots in a few lines, however long the outage was."""

import time

from protocol.log import log

NAMED = 3
EVERY_S = 60.0


class MissedLog:
    """Names the first few of an unbroken run, and sums it up each minute and at its end."""

    def __init__(self) -> None:
        self._first = self._last = ""
        self._count, self._told, self._told_at = 0, 0, 0.0

    def add(self, start: str) -> None:
        self._first, self._last, self._count = self._first or start, start, self._count + 1
        if self._count <= NAMED:
            self._tell(f"The slot of {start} is over, and is recorded as missed.")
        elif time.monotonic() - self._told_at >= EVERY_S:
            self._sum_up()

    def close(self) -> None:
        """End this run. Another may follow."""
        if self._count > self._told:
            self._sum_up()
        self._first, self._count, self._told = "", 0, 0

    def _sum_up(self) -> None:
        self._tell(f"{self._count:,} slots from {self._first} to {self._last} were missed.")

    def _tell(self, text: str) -> None:
        self._told, self._told_at = self._count, time.monotonic()
        log.warning(text)
