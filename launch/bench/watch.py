"""Watches memory while something else runs."""

import threading
from collections.abc import Callable


class Peak:
    """Samples a quantity in the background during a `with` block, and keeps the largest value."""

    def __init__(self, sample: Callable[[], float], every_s: float) -> None:
        self.most = 0.0
        self._sample, self._every_s, self._stop = sample, every_s, threading.Event()
        self._thread = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> "Peak":
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._stop.set()
        self._thread.join()

    def _watch(self) -> None:
        while not self._stop.wait(self._every_s):
            self.most = max(self.most, self._sample())
