"""What speaks over one connection. It does no I/O, so it can be tested with no broker."""

import hashlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Publication:
    topic: str
    payload: str
    qos: int = 1
    retain: bool = True
    expiry_s: int | None = None


Publish = Callable[[Publication], bool]
"""Sends now or never, and returns which."""


class Peer(ABC):
    def __init__(self, will: Publication, subscriptions: tuple[str, ...]) -> None:
        self.will, self.subscriptions = will, subscriptions
        self.client_id = "flexpact" + hashlib.sha256(will.topic.encode()).hexdigest()[:15]
        """The same after a restart, so that the dead process's will cannot come later."""
        self.lock = threading.Condition()
        """Held while the methods below are called."""
        self._publish: Publish = lambda message: False

    def connected(self, publish: Publish) -> None:
        self._publish = publish
        self._greet()

    @abstractmethod
    def _greet(self) -> None:
        """Publish all that is true now: the broker may have forgotten it."""

    @abstractmethod
    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        """Take a message, or raise `MessageError`. `retained` means that it was sent earlier."""
