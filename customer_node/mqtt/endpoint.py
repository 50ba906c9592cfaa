"""What speaks over one connection to the broker, and the topics that it speaks on."""

import hashlib
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

ONLINE, OFFLINE = "online", "offline"


def topic(customer: str, leaf: str) -> str:
    """No two ids share one: what would split, widen or break it is percent-encoded, as is `%`."""
    level = "".join(
        c if c.isprintable() and c not in "/+#$% " else in_hex(c, "%") for c in customer
    )
    return f"flexpact/{level}/{leaf}"


def in_hex(character: str, mark: str) -> str:
    return "".join(f"{mark}{byte:02X}" for byte in character.encode(errors="surrogatepass"))


@dataclass(frozen=True)
class Publication:
    """One message for the broker."""

    topic: str
    payload: str
    qos: int = 1
    retain: bool = True
    expiry_s: int | None = None


Publish = Callable[[Publication], bool]
"""Sends now or never, and returns which."""


class MqttEndpoint(ABC):
    """A customer or a device, as the broker sees it. It does no I/O, so tests need no broker."""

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
