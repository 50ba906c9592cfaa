"""The LSE's side of live operation: rows, messages and a clock in, messages out.

    waiting for a row ──row──▶ collecting ──all answered, or the deadline──▶ recorded, and again

- A slot is in the ledger before the next one is signalled. One that a crash cuts short is not,
  so it is signalled again.
- A customer that misses a deadline counts as zero, and is not waited for until it is heard again.
"""

import math
import secrets
import time
from collections.abc import Iterator

import numpy as np

from lse_node.history.table import LARGEST_KW
from lse_node.records.events import Dispatched, DispatchWatcher, Joined
from lse_node.records.slots import Portfolio, Responses, Row, Slot
from lse_node.state.ledger import Ledger
from lse_node.wire.receiver import Receiver
from lse_node.wire.sessions import Clock, Outbox, Roster, Session, Sessions, holds
from lse_node.wire.timeouts import DispatchTimeouts, Timeouts
from protocol import messages as m
from protocol.errors import RunError
from protocol.terms import responses_kw

PING_S = 2.0
LULL_S = 2.5 * PING_S
"""Long enough for every customer that is running to notice that the LSE is there."""


class Dispatcher(Receiver[m.Delivery]):
    _reply = m.Delivery

    def __init__(
        self,
        portfolio: Portfolio,
        roster: Roster,
        rows: Iterator[Row | None],
        ledger: Ledger,
        timeouts: DispatchTimeouts,
        watcher: DispatchWatcher,
        clock: Clock = time.monotonic,
    ) -> None:
        """`rows` gives slots that are not in the ledger, and None while the next is awaited."""
        self.done = False
        self._portfolio, self._rows, self._ledger = portfolio, rows, ledger
        self._timeouts, self._watcher, self._clock = timeouts, watcher, clock
        self._sessions = Sessions(portfolio.ids, roster, clock, LULL_S)
        self._run, self._slot = secrets.token_hex(6), ledger.last_slot()
        self._row: Row | None = None
        self._open = self._begun = False
        self._since: float | None = None
        self._awaited: set[Session] = set()
        self._quiet: set[Session] = set()
        self._answers: dict[Session, m.Delivery] = {}
        self._joined_at = -math.inf

    def tick(self) -> Outbox:
        """Close the slot if it is complete or overdue, and open the next. Call this often."""
        if self._open and self._row:
            complete = self._answers and not self._awaited
            if not complete and self._elapsed_s() < self._timeouts.deadline_s:
                return []
            self._record(self._row)
        if self._row is None:
            try:
                self._row = next(self._rows)
            except StopIteration:
                self.done = True
                return [
                    (session.peer, m.Pause(self._run)) for session in self._sessions.by_key.values()
                ]
        if self._since is None:
            self._since = self._clock()
        return self._signal_all(self._row) if self._row and self._gathered() else []

    def _elapsed_s(self) -> float:
        return self._clock() - (self._since or 0.0)

    def _gathered(self) -> bool:
        if self._begun or self._sessions.taken[self._portfolio.signed].all():
            return True
        anyone, join_s = self._sessions.taken.any(), self._timeouts.join_s
        if self._elapsed_s() < (join_s or Timeouts.join_s):
            return bool(anyone) and not join_s and self._clock() - self._joined_at >= LULL_S
        if not anyone:
            raise RunError(
                f"No customer has joined in {join_s or Timeouts.join_s:g} s, so nothing was "
                "dispatched. Check that they are running with --operate, and can reach this "
                "address."
            )
        return True

    def _signal_all(self, row: Row) -> Outbox:
        self._slot, self._since, self._open, self._begun = self._slot + 1, self._clock(), True, True
        sessions = [
            session for session in self._sessions.by_key.values() if session not in self._quiet
        ]
        return [(session.peer, self._signal(session, row)) for session in sessions]

    def _signal(self, session: Session, row: Row) -> m.Signal:
        self._awaited.add(session)
        errors_kw = tuple(row.errors_kw[session.rows].tolist())
        return m.Signal(self._run, self._slot, row.time, row.mismatch_kw, errors_kw)

    def _answer(
        self, key: str, peer: bytes, session: Session | None, message: object
    ) -> list[m.Message]:
        if isinstance(message, m.Hello):
            return self._greet(key, peer, message)
        if session is None or getattr(message, "run", None) != self._run:
            return [m.Rejoin()] if isinstance(message, m.Ping | m.Acceptance) else []
        if isinstance(message, m.Ping):
            return [m.Pong() if message.busy else self._owed(session)]
        late = isinstance(message, m.Delivery) and session in self._quiet
        return [self._owed(session)] if late else []

    def _owed(self, session: Session) -> m.Message:
        self._quiet.discard(session)
        if self._open and self._row and session not in self._answers:
            return self._signal(session, self._row)
        return m.Pong()

    def _greet(self, key: str, peer: bytes, hello: m.Hello) -> list[m.Message]:
        old, known = self._sessions.by_key.get(key), int(self._sessions.taken.sum())
        session = self._objection(key, hello) or self._sessions.admit(key, peer, hello.started_ns)
        if isinstance(session, m.Refusal):
            return [session]
        if old:
            self._awaited.discard(old)
            self._quiet.discard(old)
            if old in self._answers:
                self._answers[session] = self._answers.pop(old)
        if (joined := int(self._sessions.taken.sum())) > known:
            self._joined_at = self._clock()
            self._watcher(Joined(joined, int(self._portfolio.signed.sum())))
        return [m.Duty(self._run, PING_S), self._owed(session)]

    def _objection(self, key: str, hello: m.Hello) -> m.Refusal | None:
        rows = self._sessions.rows_of(key)
        if isinstance(rows, m.Refusal):
            return rows
        if not self._portfolio.signed[rows].all():
            return m.Refusal("absent", "it was absent from the negotiation, and has no contract")
        if hello.terms is None:
            return m.Refusal(
                "closed",
                "the negotiation is over. Come back with --operate and the --out folder that "
                "holds your contract, or ask the operator to run `flexpact lse` to send it again",
            )
        if not holds(hello, self._portfolio.terms[rows]):
            return m.Refusal(
                "contract",
                "its saved contract is not the one in force. Use the right --out folder, or ask "
                "the operator to run `flexpact lse` to send it again",
            )
        return None

    def _wants(self, session: Session, delivery: m.Delivery) -> bool:
        return session in self._awaited and (delivery.run, delivery.slot) == (self._run, self._slot)

    def _take(self, session: Session, delivery: m.Delivery) -> m.Refusal | None:
        kw, skipped = delivery.delivered_kw, delivery.skipped
        if len(kw) != len(session.ids) or (skipped and not set(skipped) <= set(session.ids)):
            return m.Refusal("malformed", "its delivery does not match the signal")
        if max(map(abs, kw)) > LARGEST_KW:
            return m.Refusal("malformed", "its delivery is absurdly large. Report it in kW")
        self._awaited.remove(session)
        self._answers[session] = delivery
        return None

    def _record(self, row: Row) -> None:
        round_trip_s, portfolio = self._elapsed_s(), self._portfolio
        responses = self._responses(row)
        delivered_kw = float(np.nansum(responses.delivered_kw))
        leftover_kw = row.mismatch_kw - delivered_kw
        slot = Slot(
            self._slot,
            row.time,
            row.start_s,
            row.minutes,
            row.mismatch_kw,
            delivered_kw,
            leftover_kw,
            alarm=abs(leftover_kw) > portfolio.capacity_kw + portfolio.rounding_kw,
            silent=int((np.isnan(responses.delivered_kw) & portfolio.signed).sum()),
        )
        self._ledger.record(slot, responses)
        self._quiet |= self._awaited
        self._row, self._open, self._awaited, self._answers = None, False, set(), {}
        self._watcher(Dispatched(slot, round_trip_s, self._elapsed_s() - round_trip_s))

    def _responses(self, row: Row) -> Responses:
        """Delivering nothing of what was asked is a skip, whether or not it is declared."""
        portfolio, answers = self._portfolio, self._answers
        asked_kw = responses_kw(portfolio.terms, np.array([row.mismatch_kw]), row.errors_kw)[0]
        delivered_kw = np.full(len(asked_kw), np.nan)
        if answers:
            rows = np.concatenate([session.rows for session in answers])
            delivered_kw[rows] = [kw for one in answers.values() for kw in one.delivered_kw]
        skipped = (delivered_kw == 0) & (np.abs(asked_kw) > portfolio.rounding_kw)
        skipped[[self._sessions.row_of[i] for one in answers.values() for i in one.skipped]] = True
        return Responses(asked_kw, delivered_kw, skipped)
