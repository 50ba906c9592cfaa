"""Who is on the line. A key and an id each have one session, and a session has one connection."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from protocol.clocks import Clock
from protocol.errors import MessageError, VersionError, some
from protocol.families import alike
from protocol.log import log
from protocol.messages import LIVE, STANDBY, Hello, Message, Refusal, Standby
from protocol.stores import DEVICE
from protocol.terms import Array, Indices

Roster = Callable[[str], tuple[str, ...]]
"""From a public key to the ids that it may speak for: none, if it is unknown or revoked."""
Outbox = list[tuple[bytes, Message]]
"""Messages to send, each with its connection."""

ANSWERS_PER_S = 20
"""How many messages that it did not ask for the LSE answers per key. The rest are dropped."""


@dataclass(eq=False)
class Session:
    """One admitted key: its connection, and the ids that it speaks for in this case."""

    key: str
    peer: bytes
    ids: tuple[str, ...]
    rows: Indices
    hello: Hello
    heard_at: float
    invited: tuple[str, ...]
    """All that its key spoke for when it joined, in this period or not."""

    def __str__(self) -> str:
        return some(self.ids, 3)


def holds(
    hello: Hello, terms: Array, stores: Array | None, places: list[int] | None = None
) -> bool:
    """Whether a customer has come with exactly these contracts, or has them in these places."""
    if hello.terms is None:
        return False
    own = slice(None) if places is None else places
    if stores is not None and stores.any():
        plan = slice(len(DEVICE), None)
        if hello.stores is None or not np.array_equal(hello.stores[own, plan], stores[:, plan]):
            return False
    return np.array_equal(*alike(hello.terms[own], terms))


def not_now(hello: Hello, reason: str, detail: str) -> Refusal | Standby:
    """A customer that stays on waits for a later period. Any other is turned away."""
    return Standby(detail) if LIVE in hello.features else Refusal(reason, detail)


def stranger(hello: Hello) -> Refusal | Standby:
    if STANDBY in hello.features:
        return Standby("it is not in this period's case, and can join the next negotiation")
    return Refusal("unknown", "its invite is for another case. Ask the operator for a new one")


class Sessions:
    """Admits keys, finds the session of each message, and knows when each id was last heard."""

    def __init__(
        self, ids: tuple[str, ...], roster: Roster, clock: Clock, silence_s: float
    ) -> None:
        self.by_key: dict[str, Session] = {}
        self.row_of = {customer: row for row, customer in enumerate(ids)}
        self.taken = np.zeros(len(ids), dtype=bool)
        self.heard_at = np.full(len(ids), clock())
        self._roster, self._clock, self._silence_s = roster, clock, silence_s
        self._names: dict[str, tuple[str, ...]] = {}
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

    def ids_of(self, key: str) -> tuple[str, ...]:
        """Those of a key's ids that are in this case."""
        return tuple(i for i in self._roster(key) if i in self.row_of)

    def name(self, key: str) -> str:
        return some(self._roster(key) or self._names.get(key, ()), 3) or "A revoked key"

    def admit(self, key: str, peer: bytes, hello: Hello, ids: tuple[str, ...]) -> Session | Refusal:
        """Admit a connection. Of two live ones with the same key, the one started later stays."""
        now, old = self._clock(), self.by_key.get(key)
        if old and old.hello.started_ns > hello.started_ns and now - old.heard_at < self._silence_s:
            return Refusal(
                "superseded", "another process has joined with the same invite. Run only one"
            )
        rows = np.array([self.row_of[i] for i in ids], dtype=np.intp)
        if self.taken[rows].any():  # the ids may have moved from a key that is now revoked
            self.by_key = {k: session for k, session in self.by_key.items() if self._roster(k)}
        session = self.by_key[key] = Session(key, peer, ids, rows, hello, now, self._roster(key))
        self.taken[rows], self.heard_at[rows], self._names[key] = True, now, ids
        if old is None or old.peer != peer:
            log.info("%s %s.", session, "came back" if old else "joined")
        return session

    def find(self, key: str, peer: bytes) -> Session | None:
        """Return this connection's session, and note that it is alive."""
        session = self.by_key.get(key)
        if session is None or session.peer != peer:
            return None
        session.heard_at = self.heard_at[session.rows] = self._clock()
        return session
