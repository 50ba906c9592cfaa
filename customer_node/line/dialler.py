"""Tries all of the LSE's addresses at once. The first to finish its handshake wins."""

import math
from time import perf_counter, sleep

import zmq

from customer_node.line.link import Link
from customer_node.line.lookup import Lookup
from protocol.errors import RunError
from protocol.keys import Invite
from protocol.log import log
from protocol.sockets import Socket

FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.1, 1.0
"""Before an address whose handshake failed is tried again."""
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


class Dialler:
    def __init__(self, context: "zmq.Context[Socket]", invite: Invite) -> None:
        self._context, self._invite = context, invite
        self._lookup = Lookup(invite.address)
        self._attempts: dict[str, Link] = {}
        self._failures, self._failed_at = 0, -math.inf
        self._key_has_worked = False

    def dial(self, timeout_s: float, doubted: Link | None) -> Link | None:
        """Wait at most this long for a handshake, or for a message on the link that is in doubt."""
        self._lookup.refresh()
        timeout_s = min(timeout_s, LOOKUP_POLL_S if self._lookup.pending else math.inf)
        timeout_s = min(timeout_s, self._start_attempts())
        watched = [link.monitor for link in self._attempts.values()]
        watched += [doubted.socket] if doubted else []
        if watched:
            zmq.zmq_poll([(sock, zmq.POLLIN) for sock in watched], math.ceil(1000 * timeout_s))
        else:
            sleep(timeout_s)
        for endpoint, link in list(self._attempts.items()):
            link.read_events()
            if link.refused:
                raise refusal(self._invite.address)
            if link.ready:
                del self._attempts[endpoint]
                self._key_has_worked = True
                self.stop()
                return link
            if link.ended:  # after some failures ZeroMQ would never try again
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
        for endpoint, link in list(self._attempts.items()):
            if endpoint not in endpoints and link.descriptor is None:
                self._attempts.pop(endpoint).close()
        pause_s = min(LONGEST_PAUSE_S, FIRST_PAUSE_S * max(1, self._failures))
        if (left_s := self._failed_at + pause_s - perf_counter()) > 0:
            return left_s
        for endpoint in endpoints:
            if endpoint not in self._attempts:
                self._attempts[endpoint] = Link(self._context, self._invite, endpoint)
        return math.inf

    def _note_failure(self) -> None:
        self._failures, self._failed_at = self._failures + 1, perf_counter()
        if self._failures == SUSPICIOUS:
            log.warning("%s Trying again meanwhile.", self.obstacle())
