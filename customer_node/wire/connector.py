"""Finds the LSE, and makes a new connection to it."""

import math
import threading
from time import perf_counter, sleep

import zmq

from customer_node.wire.monitored_socket import MonitoredSocket
from protocol.errors import RunError
from protocol.invite import Invite
from protocol.log import log
from protocol.sockets import Socket, is_numeric, join_address, resolve, split_address

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.1, 1.0
"""Before an address whose handshake failed is tried again."""
LOOKUP_PAUSE_S = 2.0
"""The pause between look-ups, for as long as there is no connection."""
LOOKUP_POLL_S = 0.01
SUSPICIOUS = 3
"""One broken handshake may be an LSE that is restarting. This many earn a warning."""
RECENT_S = 10.0
"""A handshake that failed longer ago no longer explains why there is no connection."""


def refusal(address: str) -> RunError:
    return RunError(
        f"The LSE at {address} does not accept this key: the invite is unknown there or was "
        "revoked. Ask its operator for a new one."
    )


class AddressLookup:
    """Finds the LSE's IP addresses. That can hang for many seconds, so it runs in a thread."""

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
        self._due_at = perf_counter() + LOOKUP_PAUSE_S


class Connector:
    """Tries all of the LSE's addresses at once. The first to finish its handshake wins."""

    def __init__(self, context: "zmq.Context[Socket]", invite: Invite) -> None:
        self._context, self._invite = context, invite
        self._lookup = AddressLookup(invite.address)
        self._attempts: dict[str, MonitoredSocket] = {}
        self._failures, self._failed_at = 0, -math.inf
        self._key_has_worked = False

    def connect(self, timeout_s: float, doubted: MonitoredSocket | None) -> MonitoredSocket | None:
        """Wait at most this long for a handshake, or for a message on the socket in doubt."""
        self._lookup.refresh()
        timeout_s = min(timeout_s, LOOKUP_POLL_S if self._lookup.pending else math.inf)
        timeout_s = min(timeout_s, self._start_attempts())
        watched = [sock.monitor for sock in self._attempts.values()]
        watched += [doubted.dealer] if doubted else []
        if watched:
            zmq.zmq_poll([(each, zmq.POLLIN) for each in watched], math.ceil(1000 * timeout_s))
        else:
            sleep(timeout_s)
        for endpoint, sock in list(self._attempts.items()):
            sock.read_events()
            if sock.refused:
                raise refusal(self._invite.address)
            if sock.ready:
                del self._attempts[endpoint]
                self._key_has_worked = True
                self.stop()
                return sock
            if sock.ended:  # after some failures ZeroMQ would never try again
                self._attempts.pop(endpoint).close()
                self._note_failure()
        return None

    def stop(self) -> None:
        while self._attempts:
            self._attempts.popitem()[1].close()
        self._failures, self._failed_at = 0, -math.inf

    def obstacle(self) -> str:
        """What is known to stand in the way, with its remedy."""
        if perf_counter() - self._failed_at < RECENT_S:
            if self._key_has_worked:
                return (
                    f"Something answers at {self._invite.address}, but the handshake now fails: "
                    "a forwarder has no LSE behind it, or the LSE has a new key."
                )
            return (
                f"Something answers at {self._invite.address}, but the handshake fails. Most "
                "likely the invite's server key is wrong, because it was made for another LSE: "
                "ask for a new invite. A forwarder with no LSE behind it looks the same."
            )
        if self._lookup.problem or self._lookup.endpoints:
            return self._lookup.problem
        return f"The look-up of the host in {self._invite.address} does not end. Check the DNS."

    def _start_attempts(self) -> float:
        """Give each address a socket, and return the seconds until one that pauses is due."""
        endpoints = self._lookup.endpoints
        for endpoint, sock in list(self._attempts.items()):
            if endpoint not in endpoints and sock.descriptor is None:
                self._attempts.pop(endpoint).close()
        pause_s = min(LONGEST_PAUSE_S, FIRST_PAUSE_S * max(1, self._failures))
        if (left_s := self._failed_at + pause_s - perf_counter()) > 0:
            return left_s
        for endpoint in endpoints:
            if endpoint not in self._attempts:
                self._attempts[endpoint] = MonitoredSocket(self._context, self._invite, endpoint)
        return math.inf

    def _note_failure(self) -> None:
        self._failures, self._failed_at = self._failures + 1, perf_counter()
        if self._failures == SUSPICIOUS:
            log.warning("%s Trying again meanwhile.", self.obstacle())
