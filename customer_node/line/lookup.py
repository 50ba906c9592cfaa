"""The LSE's IP addresses. A look-up can hang for many seconds, so it runs in a thread."""

import threading
from time import perf_counter

from protocol.errors import RunError
from protocol.log import log
from protocol.sockets import is_numeric, join_address, resolve, split_address

AGAIN_S = 2.0
"""The pause between look-ups, for as long as there is no connection."""


class Lookup:
    def __init__(self, address: str) -> None:
        self._address, self._numeric = address, is_numeric(address)
        self.endpoints = [join_address(*split_address(address))] if self._numeric else []
        """The last answer. It stands while look-ups fail."""
        self.problem = ""
        self._thread: threading.Thread | None = None
        self._due_at = 0.0

    @property
    def pending(self) -> bool:
        return self._thread is not None and self._thread.is_alive()

    def refresh(self) -> None:
        """Start a look-up, if one is due."""
        if not self._numeric and not self.pending and perf_counter() >= self._due_at:
            self._thread = threading.Thread(target=self._look_up, daemon=True)
            self._thread.start()

    def _look_up(self) -> None:
        try:
            self.endpoints, self.problem = resolve(self._address), ""
        except RunError as error:
            if not self.problem:
                log.warning("%s Trying again meanwhile.", error)
            self.problem = str(error)
        self._due_at = perf_counter() + AGAIN_S
