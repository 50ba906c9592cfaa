"""The TCP connections under the sessions: closing abandoned ones, and reporting refused ones."""

import socket
import time
from contextlib import suppress
from dataclasses import dataclass

import zmq

from protocol.log import log
from protocol.sockets import borrow

PER_KEY = 2
"""One more than a customer needs, so that a second process is told that it is superseded."""
REPORTS_PER_MINUTE = 10


@dataclass(frozen=True)
class _Connection:
    """ZeroMQ may close a descriptor and use it again, so the far end's address goes with it."""

    descriptor: int
    far_end: object

    def is_open(self) -> bool:
        return _far_end(self.descriptor) == self.far_end

    def close(self) -> None:
        """ZeroMQ has no call for this. It sees the stream end, and frees the rest."""
        with suppress(OSError), borrow(self.descriptor) as stream:
            if stream.getpeername() == self.far_end:
                stream.shutdown(socket.SHUT_RDWR)


def _far_end(descriptor: int) -> object:
    with suppress(OSError), borrow(descriptor) as stream:
        return stream.getpeername()
    return None


class Connections:
    """Keeps the connections of each key that spoke last, and closes the rest.

    A customer whose address changes cannot close its old connection, and a proxy on the way may
    answer keep-alives on it for ever.
    """

    def __init__(self) -> None:
        self._latest: dict[str, bytes] = {}
        self._by_key: dict[str, dict[bytes, _Connection]] = {}
        self._speaker: dict[int, bytes] = {}
        self._doubtful: dict[int, _Connection] = {}
        self._seen: dict[int, _Connection] = {}

    def heard(self, key: str, peer: bytes, frame: zmq.Frame) -> None:
        if self._latest.get(key) == peer:
            return
        self._latest[key] = peer
        held = self._by_key.get(key, {})
        connection = held.pop(peer, None) or self._identify(peer, frame)
        held = {other: old for other, old in held.items() if old.is_open()}
        if connection:
            held[peer] = connection
        while len(held) > PER_KEY:
            oldest = held.pop(next(iter(held)))
            if self._doubtful.get(oldest.descriptor) != oldest:
                oldest.close()
        self._by_key[key] = held

    def _identify(self, peer: bytes, frame: zmq.Frame) -> _Connection | None:
        descriptor = int(frame.get(zmq.SRCFD))
        if (far_end := _far_end(descriptor)) is None:
            return None
        connection = _Connection(descriptor, far_end)
        # A message can outlive its connection, and then names a descriptor that is another's.
        if self._seen.get(descriptor) == connection and self._speaker[descriptor] != peer:
            self._doubtful[descriptor] = connection
        self._seen[descriptor], self._speaker[descriptor] = connection, peer
        return connection


class RefusedKeys:
    """Logs each refused key once a minute, and only a few keys, since anyone can make more."""

    def __init__(self) -> None:
        self._since = time.monotonic()
        self._reported: set[tuple[str, str]] = set()

    def report(self, key: str, host: str) -> None:
        if (now := time.monotonic()) - self._since >= 60:
            self._since, self._reported = now, set()
        if (key, host) in self._reported or len(self._reported) >= REPORTS_PER_MINUTE:
            return
        self._reported.add((key, host))
        log.warning("Refused a connection from %s: its key %s is unknown or revoked.", host, key)
        if len(self._reported) == REPORTS_PER_MINUTE:
            log.warning("Further refused keys go unreported for up to a minute.")
