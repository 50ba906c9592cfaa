"""Counts how a dispatch goes."""

import statistics
from collections import deque

from lse_node.records.events import Dispatched, DispatchEvent, DispatchWatcher, Measured, Missed
from lse_node.records.slots import DispatchSummary

TIMED_SLOTS = 10_000


class Tally:
    """Counts a dispatch's events for its summary, and passes each on to another watcher."""

    def __init__(self, watcher: DispatchWatcher = lambda event: None) -> None:
        self.finished = False
        self._watcher = watcher
        self._counts = dict.fromkeys(("slots", "alarms", "silent", "missed", "overloaded"), 0)
        self._seconds: deque[tuple[float, float]] = deque(maxlen=TIMED_SLOTS)

    def __call__(self, event: DispatchEvent) -> None:
        self._counts["missed"] += isinstance(event, Missed)
        self._counts["alarms"] += isinstance(event, Measured) and bool(event.alarm)
        if isinstance(event, Dispatched | Measured):
            self._counts["overloaded"] += bool(event.slot.overloads)
        if isinstance(event, Dispatched):
            self._counts["slots"] += 1
            self._counts["alarms"] += event.slot.alarm
            self._counts["silent"] += event.slot.silent
            self._seconds.append((event.round_trip_s, event.recording_s))
        self._watcher(event)

    def summary(self) -> DispatchSummary:
        medians = [1000 * statistics.median(column) for column in zip(*self._seconds, strict=True)]
        round_trip_ms, recording_ms = medians or (None, None)
        return DispatchSummary(
            self.finished, round_trip_ms=round_trip_ms, recording_ms=recording_ms, **self._counts
        )
