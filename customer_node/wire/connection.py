"""Bytes to and from the LSE, over whichever socket works.

Silence never closes a socket. It starts the search for another, and the old one is kept if it
speaks before a new one has finished its handshake.
"""

import math
from collections.abc import Callable
from time import perf_counter

import zmq

from customer_node.wire.connector import Connector, refusal
from customer_node.wire.monitored_socket import MonitoredSocket
from protocol.interrupts import interrupts_held
from protocol.invite import Invite
from protocol.sockets import Socket

SILENT_S = 10.0
"""A socket on which no byte arrives for this long is in doubt: a cut one gives no error."""
BLIND_SILENT_S = 120.0
"""The same where only whole messages can be seen, one of which may be long on its way."""
SLOWEST_BYTES_PER_S = 4000
"""Pings wait behind a large message of ours, so each adds the time that it may take."""
TRICKLE_S = 3.0
"""The longest gap between the bytes of a message that still counts as arriving."""

_DONTWAIT = int(zmq.DONTWAIT)
_KERNEL_TICK_S = 0.02


class LseConnection:
    """Carries bytes to and from the LSE, and replaces its socket when that has died."""

    def __init__(self, invite: Invite, lost: Callable[[str], None]) -> None:
        """`lost` is told the reason when a socket breaks or comes into doubt."""
        self.connections = 0
        """Counts handshakes. The LSE knows nothing of a customer on a new connection."""
        self._address, self._lost = invite.address, lost
        self._context: zmq.Context[Socket] = zmq.Context()
        self._connector = Connector(self._context, invite)
        self._sock: MonitoredSocket | None = None
        self._connecting = True
        self._timeout_s, self.heard_at = math.nan, 0.0
        self._largest_bytes = self._replaced = 0

    def close(self) -> None:
        with interrupts_held():
            self._connector.stop()
            self._use(None)
            self._context.destroy(linger=0)

    def send(self, data: bytes) -> None:
        """With no socket or a full queue the message is lost, and the next ping makes that good."""
        self._largest_bytes = max(self._largest_bytes, len(data))
        if self._sock:
            try:
                self._sock.dealer.send(data, _DONTWAIT)
            except zmq.Again:
                return

    def receive(self, timeout_s: float) -> bytes | None:
        """Return the next message. None may come before the time is up."""
        if self._connecting and not self._connect(timeout_s):
            return None
        assert self._sock
        if timeout_s != self._timeout_s:
            self._timeout_s, self._sock.dealer.rcvtimeo = timeout_s, math.ceil(1000 * timeout_s)
        try:
            data = self._sock.dealer.recv()  # cheaper than polling the monitor as well
        except zmq.Again:
            self.inspect()
            return None
        self.heard_at = perf_counter()
        return data

    def inspect(self) -> None:
        """Catch up with what has happened to the socket."""
        if not (sock := self._sock):
            return
        handshakes = sock.handshakes
        sock.read_events()
        if sock.handshakes > handshakes:
            self._lost("the connection was closed")
            self.connections, self.heard_at = self.connections + 1, perf_counter()
        if sock.dealer.poll(0):
            return  # the LSE's last words come before the news that it has gone
        if sock.refused:
            raise refusal(self._address)
        if sock.ended:
            self._lost("the connection was closed")
            self._use(None)
        elif (silent_s := self._overlong_silence_s(sock)) and not self._connecting:
            self._lost(f"nothing has arrived for {silent_s:.0f} s")
            self._connecting = True
        elif not silent_s and self._connecting:
            self._keep()

    def arriving(self) -> bool:
        """Whether part of a message has come, and more keeps coming."""
        last_byte_s = self._sock.last_byte_s() if self._sock else None
        last_message_s = perf_counter() - self.heard_at - _KERNEL_TICK_S
        return last_byte_s is not None and last_byte_s < min(TRICKLE_S, last_message_s)

    def proven(self) -> None:
        """Note that an answer has come through, so the patience was enough."""
        self._replaced = 0

    def obstacle(self) -> str:
        return "" if self._sock else self._connector.obstacle()

    def _overlong_silence_s(self, sock: MonitoredSocket) -> float:
        silent_s, limit_s = sock.last_byte_s(), SILENT_S
        if silent_s is None:
            silent_s, limit_s = perf_counter() - self.heard_at, BLIND_SILENT_S
        limit_s += self._largest_bytes / SLOWEST_BYTES_PER_S
        # Patience doubles each time, so that even a proxy that holds messages back is outlasted.
        return silent_s if silent_s > limit_s * 2**self._replaced else 0.0

    def _connect(self, timeout_s: float) -> bool:
        """Return whether the socket that was in doubt has a message after all."""
        doubted = self._sock
        found = self._connector.connect(timeout_s, doubted)
        if doubted and doubted.dealer.poll(0):
            if found:
                found.close()
            self._keep()
            return True
        if found:
            self._replaced += doubted is not None
            self._use(found)
            self.connections += 1
        else:
            self.inspect()
        return False

    def _keep(self) -> None:
        self._connector.stop()
        self._connecting = False

    def _use(self, sock: MonitoredSocket | None) -> None:
        if self._sock:
            self._sock.close()
        self._sock, self._connecting = sock, sock is None
        self._timeout_s, self.heard_at = math.nan, perf_counter()
