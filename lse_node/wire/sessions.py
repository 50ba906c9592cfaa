"""Who is on the line. A key and an id each have one session, and a session has one connection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protocol.errors import MessageError, VersionError
from protocol.messages import Hello, Message, Refusal
from protocol.terms import Array, Indices

Clock = Callable[[], float]
Roster = Callable[[str], tuple[str, ...]]
"""From a public key to the ids that it may speak for: none, if it is unknown or revoked."""
Outbox = list[tuple[bytes, Message]]
"""Messages to send, each with its connection."""

ANSWERS_PER_S = 20
"""How many messages that it did not ask for the LSE answers per key. The rest are dropped."""


@dataclass(eq=False)
class Session:
    peer: bytes
    ids: tuple[str, ...]
    rows: Indices
    started_ns: int
    heard_at: float


def holds(hello: Hello, terms: Array | None) -> bool:
    """Whether a customer has come with exactly these contracts."""
    return hello.terms is not None and terms is not None and np.array_equal(hello.terms, terms)


class Sessions:
    def __init__(
        self, ids: tuple[str, ...], roster: Roster, clock: Clock, silence_s: float
    ) -> None:
        self.by_key: dict[str, Session] = {}
        self.row_of = {customer: row for row, customer in enumerate(ids)}
        self.taken = np.zeros(len(ids), dtype=bool)
        self.heard_at = np.full(len(ids), clock())
        self._roster, self._clock, self._silence_s = roster, clock, silence_s
        self._answers: dict[str, tuple[int, int]] = {}

    def refusal(self, key: str, message: Message | MessageError) -> Refusal | None:
        """Checked on every message, because revoking a key does not close its connection."""
        if not self._roster(key):
            self.by_key.pop(key, None)
            return Refusal("revoked", "its invite was revoked. Ask the operator for a new one")
        if isinstance(message, MessageError):
            return Refusal(
                "version" if isinstance(message, VersionError) else "malformed", str(message)
            )
        return None

    def may_answer(self, key: str) -> bool:
        second = int(self._clock())
        then, count = self._answers.get(key, (second, 0))
        count = count + 1 if then == second else 1
        self._answers[key] = second, count
        return count <= ANSWERS_PER_S

    def rows_of(self, key: str) -> Indices | Refusal:
        ids = self._roster(key)
        if not all(customer in self.row_of for customer in ids):
            return Refusal(
                "unknown", "its invite is for another case. Ask the operator for a new one"
            )
        return np.array([self.row_of[customer] for customer in ids], dtype=np.intp)

    def admit(self, key: str, peer: bytes, started_ns: int) -> Session | Refusal:
        """Admit a connection. Of two live ones with the same key, the one started later stays."""
        now, old = self._clock(), self.by_key.get(key)
        if old and old.started_ns > started_ns and now - old.heard_at < self._silence_s:
            return Refusal(
                "superseded", "another process has joined with the same invite. Run only one"
            )
        rows = self.rows_of(key)
        if isinstance(rows, Refusal):
            return rows
        if self.taken[rows].any():  # the ids may have moved from a key that is now revoked
            self.by_key = {k: session for k, session in self.by_key.items() if self._roster(k)}
        session = self.by_key[key] = Session(peer, self._roster(key), rows, started_ns, now)
        self.taken[rows], self.heard_at[rows] = True, now
        return session

    def find(self, key: str, peer: bytes) -> Session | None:
        """Return this connection's session, and note that it is alive."""
        session = self.by_key.get(key)
        if session is None or session.peer != peer:
            return None
        session.heard_at = self.heard_at[session.rows] = self._clock()
        return session
