"""One encrypted socket to one IP address, and what is known of its connection."""

import itertools
import struct
import sys
from contextlib import suppress
from socket import IPPROTO_TCP

import zmq

from protocol.interrupts import interrupts_held
from protocol.invite import Invite
from protocol.sockets import Socket, allow_family, borrow, keep_alive

CONNECT_MS = 10_000
"""TCP's own retries grow to a minute apart, and would be slow to find a network that is back."""
REFUSED = 400
"""ZAP's status for a key that is not admitted. Its other failures are the server's own."""

_CONNECTED, _READY = int(zmq.EVENT_CONNECTED), int(zmq.EVENT_HANDSHAKE_SUCCEEDED)
_DENIED = int(zmq.EVENT_HANDSHAKE_FAILED_AUTH)
_ENDED = int(
    zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
)
_TCP_INFO, _LAST_DATA_RECV_MS = 11, struct.Struct("52xI")  # from linux/tcp.h
_numbers = itertools.count()


class MonitoredSocket:
    """A socket to the LSE that follows its own handshakes and breaks.

    ZeroMQ connects it again after a break, so it may see several handshakes.
    """

    def __init__(self, context: "zmq.Context[Socket]", invite: Invite, endpoint: str) -> None:
        self.handshakes = 0
        self.ready = self.ended = self.refused = False
        self.descriptor: int | None = None
        with interrupts_held():
            self.dealer, self.monitor = context.socket(zmq.DEALER), context.socket(zmq.PAIR)
        sock = self.dealer
        sock.sndhwm, sock.connect_timeout = 32, CONNECT_MS
        sock.curve_serverkey = invite.server_key.encode()
        sock.curve_publickey = invite.keys.public.encode()
        sock.curve_secretkey = invite.keys.secret.encode()
        keep_alive(sock)
        allow_family(sock, endpoint)
        name = f"inproc://monitor-{next(_numbers)}"
        sock.monitor(name, _CONNECTED | _READY | _DENIED | _ENDED)
        self.monitor.rcvhwm = 0  # a full monitor would block ZeroMQ's own thread
        self.monitor.connect(name)
        try:
            sock.connect(endpoint)
        except zmq.ZMQError:
            self.ended = True

    def read_events(self) -> None:
        while self.monitor.poll(0):
            # pyzmq's own parser would load asyncio into every customer.
            event, value = struct.unpack("=HI", self.monitor.recv_multipart()[0])
            if event == _CONNECTED:
                self.descriptor = value
            elif event == _READY:
                self.handshakes += 1
                self.ready, self.ended = True, False
            else:
                self.ready, self.ended, self.descriptor = False, True, None
                self.refused |= event == _DENIED and value == REFUSED

    def last_byte_s(self) -> float | None:
        """How long ago a byte arrived, if the system tells. ZeroMQ shows only whole messages."""
        if sys.platform == "linux" and self.descriptor is not None:
            with suppress(OSError, struct.error), borrow(self.descriptor) as stream:
                info = stream.getsockopt(IPPROTO_TCP, _TCP_INFO, _LAST_DATA_RECV_MS.size)
                return float(_LAST_DATA_RECV_MS.unpack(info)[0]) / 1000
        return None

    def close(self) -> None:
        with interrupts_held():
            if not self.dealer.closed:
                self.dealer.monitor(None, 0)
            self.monitor.close(linger=0)
            self.dealer.close(linger=0)
