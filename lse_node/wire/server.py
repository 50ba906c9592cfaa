"""Drives the LSE over ZeroMQ. Only holders of an invited key get through."""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import zmq
from zmq.utils import z85

from lse_node.wire.connections import Connections, RefusedKeys
from lse_node.wire.sessions import Outbox, Roster
from protocol.codec import decode, encode
from protocol.errors import MessageError, RunError
from protocol.interrupts import interrupts_held
from protocol.invite import KeyPair
from protocol.messages import Message
from protocol.sockets import Socket, allow_family, keep_alive, reserve_descriptors, resolve

TICK_MS = 20
BATCH = 1000
"""Deadlines are looked at after at most this many messages, however fast they come."""
QUEUE = 16
"""Messages held for one connection, in each direction."""
DOMAIN = b"flexpact"


class Endpoint(Protocol):
    """The LSE as a server drives it: messages and ticks in, messages out."""

    @property
    def done(self) -> bool: ...

    def receive(self, key: str, peer: bytes, message: Message | MessageError) -> Outbox: ...

    def tick(self) -> Outbox: ...


def largest_message_bytes(ids: tuple[str, ...], bytes_per_id: int = 64) -> int:
    """Enough for one key that speaks for the whole fleet."""
    return 4096 + sum(bytes_per_id + len(customer.encode()) for customer in ids)


class Server:
    """Listens on one address, and drives an endpoint over it. Use it in a `with` block."""

    def __init__(
        self,
        bind: str,
        keys: KeyPair,
        roster: Roster,
        ids: tuple[str, ...],
        connections: int,
        bytes_per_id: int = 64,
    ) -> None:
        reserve_descriptors(2 * connections + 128)
        self._roster = roster
        self._connections, self._refused = Connections(), RefusedKeys()
        self._context: zmq.Context[Socket] = zmq.Context()
        with interrupts_held():
            self._zap = self._context.socket(zmq.REP)  # without a handler, CURVE admits every key
            self._router = router = self._context.socket(zmq.ROUTER)
        self._zap.bind("inproc://zeromq.zap.01")
        router.curve_server, router.curve_secretkey = True, keys.secret.encode()
        router.zap_domain = DOMAIN
        router.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        router.router_mandatory = True
        router.maxmsgsize = largest_message_bytes(ids, bytes_per_id)
        router.sndhwm = router.rcvhwm = QUEUE
        router.backlog = 1024
        keep_alive(router)
        try:
            self.address = self._bind(bind)
        except RunError:
            self._context.destroy(linger=0)
            raise

    def __enter__(self) -> "Server":
        return self

    def __exit__(self, *error: object) -> None:
        with interrupts_held():
            self._context.destroy(linger=500)

    def run(
        self, endpoint: Endpoint, between: Callable[[], None] = lambda: None, batch: int = BATCH
    ) -> None:
        """Serve until the endpoint is done. `between` is called before each tick.

        At most a `batch` of messages come between two ticks, from each connection in turn.
        """
        poller = zmq.Poller()
        poller.register(self._router, zmq.POLLIN)
        poller.register(self._zap, zmq.POLLIN)
        while True:
            between()
            self._send(endpoint.tick())
            if endpoint.done:
                return
            ready = dict(poller.poll(TICK_MS))
            with suppress(zmq.Again):
                for _ in range(BATCH if self._zap in ready else 0):
                    self._authenticate(self._zap.recv_multipart(_DONTWAIT))
            with suppress(zmq.Again):
                for _ in range(batch):
                    self._send(endpoint.receive(*self._receive()))

    def _bind(self, address: str) -> str:
        """Listen on each of the host's addresses that this machine has."""
        bound, problem = [], ""
        for endpoint in resolve(address):
            allow_family(self._router, endpoint)
            try:
                self._router.bind(endpoint)
                bound.append(self._router.getsockopt_string(zmq.LAST_ENDPOINT))
            except zmq.ZMQError as error:
                if error.errno == zmq.EADDRINUSE:
                    raise RunError(
                        f"The port of {address} is in use. Stop what listens there, or choose "
                        "another."
                    ) from None
                problem = error.strerror
        if not bound:
            raise RunError(
                f"Cannot listen on {address}: {problem}. Use an address of this machine."
            )
        return bound[0]

    def _authenticate(self, request: list[bytes]) -> None:
        version, request_id, _, host, _, mechanism, *credentials = request
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        status = b"200" if self._roster(key.decode()) else b"400"
        if status != b"200":
            self._refused.report(key.decode(), host.decode(errors="replace"))
        self._zap.send_multipart([version, request_id, status, b"", key, b""])

    def _receive(self) -> tuple[str, bytes, Message | MessageError]:
        """The sender is the key that the handshake proved. A routing id proves nothing."""
        peer = self._router.recv(_DONTWAIT)
        frame = self._router.recv(copy=False)
        key = str(frame.get("User-Id"))
        self._connections.heard(key, peer, frame)
        if frame.more:
            self._router.recv_multipart()
            return key, peer, MessageError("a message must be one frame")
        try:
            return key, peer, decode(frame.bytes)
        except MessageError as error:
            return key, peer, error

    def _send(self, outbox: Outbox) -> None:
        for peer, message in outbox:
            try:
                self._router.send(peer, _MORE)
            except zmq.ZMQError:
                continue  # gone, or not reading. Its next ping fetches what it missed
            self._router.send(encode(message))


_DONTWAIT, _MORE = int(zmq.DONTWAIT), int(zmq.SNDMORE | zmq.DONTWAIT)  # enums are slow
