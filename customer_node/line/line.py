"""Bytes to and from the LSE, over whichever link works.

Silence never closes a link. It starts the search for another, and the old one is kept if it
speaks before a new one has finished its handshake.
"""

import math
from collections.abc import Callable
from time import perf_counter

import zmq

from customer_node.line.dialler import Dialler, refusal
from customer_node.line.link import Link
from protocol.keys import Invite
from protocol.sockets import Socket

SILENT_S = 10.0
"""A link on which no byte arrives for this long is in doubt: a cut one gives no error."""
BLIND_SILENT_S = 120.0
"""The same where only whole messages can be seen, one of which may be long on its way."""
SLOWEST_BYTES_PER_S = 4000
"""Pings wait behind a large message of ours, so each adds the time that it may take."""
TRICKLE_S = 3.0
"""The longest gap between the bytes of a message that still counts as arriving."""

_DONTWAIT = int(zmq.DONTWAIT)
_KERNEL_TICK_S = 0.02


class Line:
    def __init__(self, invite: Invite, lost: Callable[[str], None]) -> None:
        """`lost` is told the reason when a link breaks or comes into doubt."""
        self.connections = 0
        """Counts handshakes. The LSE knows nothing of a customer on a new connection."""
        self._address, self._lost = invite.address, lost
        self._context: zmq.Context[Socket] = zmq.Context()
        self._dialler = Dialler(self._context, invite)
        self._link: Link | None = None
        self._dialling = True
        self._timeout_s, self.heard_at = math.nan, 0.0
        self._largest_bytes = self._replaced = 0

    def close(self) -> None:
        self._dialler.stop()
        self._use(None)
        self._context.destroy(linger=0)

    def send(self, data: bytes) -> None:
        """With no link or a full queue the message is lost, and the next ping makes that good."""
        self._largest_bytes = max(self._largest_bytes, len(data))
        if self._link:
            try:
                self._link.socket.send(data, _DONTWAIT)
            except zmq.Again:
                return

    def receive(self, timeout_s: float) -> bytes | None:
        """Return the next message. None may come before the time is up."""
        if self._dialling and not self._dial(timeout_s):
            return None
        assert self._link
        if timeout_s != self._timeout_s:
            self._timeout_s, self._link.socket.rcvtimeo = timeout_s, math.ceil(1000 * timeout_s)
        try:
            data = self._link.socket.recv()  # cheaper than polling the monitor as well
        except zmq.Again:
            self.inspect()
            return None
        self.heard_at = perf_counter()
        return data

    def inspect(self) -> None:
        """Catch up with what has happened to the link."""
        if not (link := self._link):
            return
        handshakes = link.handshakes
        link.read_events()
        if link.handshakes > handshakes:
            self._lost("the connection was closed")
            self.connections, self.heard_at = self.connections + 1, perf_counter()
        if link.socket.poll(0):
            return  # the LSE's last words come before the news that it has gone
        if link.refused:
            raise refusal(self._address)
        if link.ended:
            self._lost("the connection was closed")
            self._use(None)
        elif (silent_s := self._overlong_silence_s(link)) and not self._dialling:
            self._lost(f"nothing has arrived for {silent_s:.0f} s")
            self._dialling = True
        elif not silent_s and self._dialling:
            self._keep()

    def arriving(self) -> bool:
        """Whether part of a message has come, and more keeps coming."""
        last_byte_s = self._link.last_byte_s() if self._link else None
        last_message_s = perf_counter() - self.heard_at - _KERNEL_TICK_S
        return last_byte_s is not None and last_byte_s < min(TRICKLE_S, last_message_s)

    def proven(self) -> None:
        """Note that an answer has come through, so the patience was enough."""
        self._replaced = 0

    def obstacle(self) -> str:
        return "" if self._link else self._dialler.obstacle()

    def _overlong_silence_s(self, link: Link) -> float:
        silent_s, limit_s = link.last_byte_s(), SILENT_S
        if silent_s is None:
            silent_s, limit_s = perf_counter() - self.heard_at, BLIND_SILENT_S
        limit_s += self._largest_bytes / SLOWEST_BYTES_PER_S
        # Patience doubles each time, so that even a proxy that holds messages back is outlasted.
        return silent_s if silent_s > limit_s * 2**self._replaced else 0.0

    def _dial(self, timeout_s: float) -> bool:
        """Return whether the link that was in doubt has a message after all."""
        doubted = self._link
        found = self._dialler.dial(timeout_s, doubted)
        if doubted and doubted.socket.poll(0):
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
        self._dialler.stop()
        self._dialling = False

    def _use(self, link: Link | None) -> None:
        if self._link:
            self._link.close()
        self._link, self._dialling = link, link is None
        self._timeout_s, self.heard_at = math.nan, perf_counter()
