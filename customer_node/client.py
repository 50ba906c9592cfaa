"""Drives a customer over ZeroMQ, and explains why a connection fails."""

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Protocol

import zmq

from protocol.codec import decode, encode
from protocol.errors import InputError, MessageError, RunError
from protocol.keys import Invite
from protocol.messages import Message
from protocol.sockets import Socket, allow_family, resolve

DEFAULT_WAIT_S = 300.0
SILENT_PINGS = 8
"""After this many unanswered pings the connection is made anew: a cut link gives no error."""
FAILED_HANDSHAKES = 8
"""One broken handshake may be an LSE that is restarting. This many in a row is a wrong key."""

_DONTWAIT = int(zmq.DONTWAIT)
_BROKEN = zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
_EVENTS = _BROKEN | zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_SUCCEEDED


class Node(Protocol):
    """What the client drives."""

    done: bool
    ping_s: float
    stays: bool
    """Whether it is content to stand by for as long as the LSE answers."""

    @property
    def linger_s(self) -> float | None:
        """After how much silence it may leave content, or None if silence would be a failure."""

    def prompt(self, busy: bool = False) -> Message: ...

    def receive(self, message: Message) -> list[Message]: ...

    def tick(self) -> float:
        """Do what has fallen due, and return the seconds until the next such thing, or inf."""

    def close(self) -> None:
        """Leave nothing running. It is called however the run ends."""


class Client:
    """One encrypted connection to the LSE. Use it in a `with` block."""

    def __init__(
        self,
        invite: Invite,
        wait_s: float = DEFAULT_WAIT_S,
        called_off: Callable[[], bool] = lambda: False,
    ) -> None:
        """`called_off` is asked whenever the LSE is silent."""
        if not 0 < wait_s < math.inf:
            raise InputError("The wait must be a finite number of seconds above 0.")
        self._invite, self._wait_s, self._called_off = invite, wait_s, called_off
        self._endpoints = resolve(invite.address)
        self._context: zmq.Context[Socket] = zmq.Context()
        self._failures, self._ping_s = 0, 0.0
        self._trusted = self._linked = False
        self._busy = False
        self._lock = threading.Lock()  # lets the pinging thread borrow the socket
        self._connect()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *error: object) -> None:
        self._context.destroy(linger=0)

    def run(self, node: Node, heard: Callable[[Message], None] = lambda message: None) -> None:
        """Exchange messages until the node is done, or the LSE has been silent for too long."""
        stop = threading.Event()
        pinger = threading.Thread(target=self._ping_while_busy, args=(node, stop), daemon=True)
        pinger.start()
        try:
            self._exchange(node, heard)
        except MessageError as error:
            raise RunError(f"Cannot understand the LSE: {error}.") from None
        finally:
            stop.set()
            pinger.join()

    def _exchange(self, node: Node, heard: Callable[[Message], None]) -> None:
        self._send(node.prompt())
        heard_at, silences = time.monotonic(), 0
        while not node.done:
            if self._ping_s != node.ping_s:
                self._ping_s = node.ping_s
                self._socket.rcvtimeo = int(1000 * min(node.ping_s, self._wait_s))
            try:
                data = self._socket.recv()
            except zmq.Again:
                self._read_events()
                linger_s = node.linger_s
                patience_s = min(self._wait_s, linger_s or math.inf)
                overdue = time.monotonic() - heard_at >= patience_s
                if (overdue and linger_s) or self._called_off():
                    return
                if overdue:
                    raise self._silence() from None
                silences += 1
                if silences % SILENT_PINGS == 0 or (len(self._endpoints) > 1 and not self._linked):
                    self._reconnect()
                self._send(node.prompt())
            else:
                self._trusted = True
                heard(message := decode(data))
                self._answer(node, message)
                heard_at, silences = time.monotonic(), 0

    def _answer(self, node: Node, message: Message) -> None:
        self._busy = True
        try:
            replies = node.receive(message)
        finally:
            with self._lock:
                self._busy = False
        for reply in replies:
            self._send(reply)

    def _ping_while_busy(self, node: Node, stop: threading.Event) -> None:
        while not stop.wait(node.ping_s):
            with self._lock:
                if self._busy:
                    self._send(node.prompt(busy=True))

    def _send(self, message: Message) -> None:
        try:
            self._socket.send(encode(message), _DONTWAIT)
        except zmq.Again:
            return  # a full queue loses it, and the next ping makes that good

    def _connect(self) -> None:
        self._socket = self._context.socket(zmq.DEALER)
        self._socket.sndhwm, self._ping_s = 8, 0.0
        self._socket.curve_serverkey = self._invite.server_key.encode()
        self._socket.curve_publickey = self._invite.keys.public.encode()
        self._socket.curve_secretkey = self._invite.keys.secret.encode()
        self._monitor = self._socket.get_monitor_socket(_EVENTS)
        allow_family(self._socket, self._endpoints[0])
        self._socket.connect(self._endpoints[0])

    def _reconnect(self) -> None:
        """Start afresh, on the host's next address if it has several."""
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger=0)
        self._endpoints.append(self._endpoints.pop(0))
        self._linked = False
        self._connect()

    def _read_events(self) -> None:
        while self._monitor.poll(0):
            # pyzmq's own parser would load asyncio into every customer.
            event = int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)
            if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
                raise RunError(
                    f"The LSE at {self._invite.address} does not accept this key: the invite is "
                    "unknown there or was revoked. Ask its operator for a new one."
                )
            self._linked = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
            self._failures = 0 if self._linked else self._failures + 1
        if self._failures >= FAILED_HANDSHAKES and not self._trusted:
            raise self._silence()

    def _silence(self) -> RunError:
        address = self._invite.address
        if self._trusted:
            return RunError(
                f"The LSE at {address} has been silent for {self._wait_s:g} s. Once it is back, "
                "run the same command again; --wait sets how long to hold on."
            )
        if self._failures:
            return RunError(
                f"Something answers at {address}, but the handshake fails. Most likely the "
                "invite's server key is wrong, because it was made for another LSE. Ask for a new "
                "invite."
            )
        return RunError(
            f"No answer from {address} in {self._wait_s:g} s: it is unreachable. Check that the "
            "LSE is running, that its --bind reaches beyond loopback, and that a firewall lets "
            "the port through. --wait sets how long to try."
        )
