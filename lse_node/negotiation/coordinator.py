"""The LSE's side of the protocol: messages and a clock in, messages out, and no I/O.

    joining ──all joined, or join timeout──▶ bargaining ──outcome──▶ closing ──all accepted──▶ done

- A customer may say hello, again, in any phase. It is briefed and sent the current offer.
- A round ends when everyone present has bid. Whoever is silent too long is absent.
- One that speaks again before the last round ends takes part again, in the round that is open.
- Each round is in the journal before the next offer goes out, and so are the final contracts.
- An outcome that has not converged is withheld if it would replace contracts. Nobody is sent it.
"""

import secrets
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from enum import Enum, auto
from functools import cache

import numpy as np

from lse_node.negotiation.bargaining import Bargaining
from lse_node.records.events import Joined, Left, RoundEnded, Watcher, unwatched
from lse_node.records.journal import Entry, Journal
from lse_node.records.outcome import Outcome
from lse_node.wire.receiver import Receiver
from lse_node.wire.sessions import (
    Outbox,
    Roster,
    Session,
    Sessions,
    holds,
    not_now,
    stranger,
)
from lse_node.wire.timeouts import Timeouts
from protocol import messages as m
from protocol.clocks import Clock
from protocol.errors import RunError, some
from protocol.families import LINEAR, stacked
from protocol.log import log
from protocol.terms import Array, Indices, Mask

MOST_RETURNS = 3
"""How often a customer may come back. Each absence costs everyone else a timeout."""
MOST_SAMPLES = 400_000_000
"""In one briefing. Only a case with no meters can be so large."""
TOO_MANY_SAMPLES = (
    "linear terms take every slot for each cost that is not a plain square, and it has too many. "
    'Use terms = "curve"'
)


class Phase(Enum):
    """How far a negotiation has come."""

    JOINING = auto()
    BARGAINING = auto()
    CLOSING = auto()


class Coordinator(Receiver[m.Bids]):
    """Runs the rounds of a negotiation among customers who may be late, silent or restarted."""

    _reply = m.Bids

    def __init__(
        self,
        negotiation: Bargaining,
        roster: Roster,
        timeouts: Timeouts = Timeouts(),  # noqa: B008 (frozen)
        journal: Journal | None = None,
        watcher: Watcher = unwatched,
        clock: Clock = time.monotonic,
        accept_unconverged: bool = False,
        outlook: Callable[[Outcome], Array] | None = None,
    ) -> None:
        """`outlook` says what the final contracts would have asked of each customer."""
        self._outlook = outlook and cache(outlook)
        self._negotiation, self._timeouts = negotiation, timeouts
        self._journal, self._watcher, self._clock = journal or Journal(), watcher, clock
        self._ids = negotiation.ids
        self._run, self._exchange = secrets.token_hex(6), 0
        super().__init__(Sessions(self._ids, roster, clock, timeouts.round_s))
        self._absent: dict[str, str] = {}
        self._dismissed, self._returns = set[str](), Counter[str]()
        self._present = np.ones(len(self._ids), dtype=bool)
        self._awaited = self._present.copy()
        self._bids: list[tuple[Indices, m.Bids]] = []
        self._phase, self._stay_until = Phase.JOINING, 0.0
        self.done, self._since = False, clock()
        self._accept_unconverged = accept_unconverged
        self.withheld: Outcome | None = None
        """In place of the `outcome`, if that was not good enough to replace earlier contracts."""
        self.outcome = self._journal.outcome()
        if self.outcome:
            self._resume_closing(self.outcome)
        else:
            self._replay()
        self._since = clock()

    @property
    def unaccepted(self) -> list[str]:
        """Those who have a contract but have not said that they hold it."""
        return self._named(self._awaited & self._present) if self.outcome else []

    def tick(self) -> Outbox:
        """Move on if the phase is complete or has run out of time. Call this often."""
        if self.withheld:
            return []
        now, timeouts = self._clock(), self._timeouts
        if self._phase is Phase.JOINING:
            missing = self._present & ~self._sessions.taken
            if missing.any() and now - self._since < timeouts.join_s:
                return []
            self._go_without(self._named(missing), f"did not join within {timeouts.join_s:g} s")
            return self._next_exchange()
        silent = now - np.maximum(self._sessions.heard_at, self._since) >= timeouts.round_s
        late = now - self._since >= timeouts.slow_s
        if self._phase is Phase.CLOSING:
            self.done = now >= self._stay_until and (late or not (self._awaited & ~silent).any())
            return []
        self._go_without(self._named(self._awaited & silent), f"silent for {timeouts.round_s:g} s")
        if late:
            self._go_without(self._named(self._awaited), f"no bid within {timeouts.slow_s:g} s")
        return [] if self._awaited.any() else self._end_exchange()

    def dismiss(self, ids: list[str], reason: str) -> None:
        """Go on without these customers, for good. Their errors still count in D."""
        self._dismissed.update(ids)
        self._go_without(ids, reason)

    def _go_without(self, ids: list[str], reason: str) -> None:
        if ids and self._phase is not Phase.CLOSING and not self.withheld:
            self._note_absent(dict.fromkeys(ids, reason))
            if not self._present.any():
                raise RunError(
                    f"No customer is present (the last: {reason}). Check that they are running, "
                    "with current invites, and can reach this address."
                )

    @property
    def _tag(self) -> tuple[str, int]:
        return self._run, self._exchange

    def _named(self, rows: Mask) -> list[str]:
        return [self._ids[row] for row in np.flatnonzero(rows)]

    def _note_absent(self, reasons: dict[str, str]) -> None:
        new = {i: reason for i, reason in reasons.items() if i not in self._absent}
        self._absent |= new
        rows = [self._sessions.row_of[i] for i in new]
        self._present[rows] = self._awaited[rows] = False
        for reason in dict.fromkeys(new.values()):
            ids = tuple(i for i in new if new[i] == reason)
            log.warning(f"Absent ({reason}): {some(ids, 20)}.")
            self._watcher(Left(ids, reason))

    def _note_back(self, ids: tuple[str, ...]) -> None:
        if back := tuple(i for i in ids if self._absent.pop(i, None) is not None):
            rows = [self._sessions.row_of[i] for i in back]
            self._present[rows] = self._awaited[rows] = True
            log.info(f"Taking part again: {some(back, 20)}.")
            self._watcher(Joined(int(self._present.sum()), len(self._ids), back))

    def _may_return(self, ids: tuple[str, ...]) -> bool:
        return not self.outcome and all(
            i not in self._dismissed and self._returns[i] < MOST_RETURNS for i in ids
        )

    def _readmit(self, ids: tuple[str, ...]) -> None:
        """The open round then waits for their bids, so its certificate covers them."""
        if self._absent and any(i in self._absent for i in ids) and self._may_return(ids):
            self._returns.update(ids)
            self._note_back(ids)
            if self._phase is Phase.BARGAINING:
                self._since = self._clock()

    def _answer(
        self, key: str, peer: bytes, session: Session | None, message: object
    ) -> list[m.Message]:
        if self.withheld:
            return []
        if isinstance(message, m.Hello):
            return self._greet(key, peer, message)
        if session is None or getattr(message, "run", None) != self._run:
            return [m.Rejoin()] if isinstance(message, m.Ping) else []
        match message:
            case m.Ping(busy=True):
                return [m.Pong()]
            case m.Ping() | m.Bids() if not self._present[session.rows].all():
                self._readmit(session.ids)
                return [self._owed(session, contracts=False)]
            case m.Ping():
                return [self._owed(session, contracts=False)]
            case m.Bids() if self.outcome and message.exchange == self._exchange:
                return [self._owed(session, contracts=True)]
            case m.Acceptance() if self.outcome:
                return [self._receipt(session)]
        return []

    def _greet(self, key: str, peer: bytes, hello: m.Hello) -> list[m.Message]:
        if not (ids := self._sessions.ids_of(key)):
            return [stranger(hello)]
        if (family := self._negotiation.family) not in (LINEAR, *hello.features):
            self.dismiss(list(ids), f"its flexpact is too old for {family} contracts")
            return [m.Refusal("version", f"{family} contracts need a newer flexpact. Upgrade it")]
        if min(len(hello.needs_samples), len(ids)) * self._negotiation.sampled_slots > MOST_SAMPLES:
            self.dismiss(list(ids), TOO_MANY_SAMPLES)
            return [not_now(hello, "absent", TOO_MANY_SAMPLES)]
        if (old := self._sessions.by_key.get(key)) and old.hello.started_ns == hello.started_ns:
            ids = old.ids  # it bids as it was briefed, even if one of its homes has left since
        rows = np.fromiter(map(self._sessions.row_of.__getitem__, ids), np.intp)
        present = bool(self._present[rows].all())
        settled = False
        if present and (final := self.outcome):
            settled = holds(hello, final.terms[rows], _of_stores(final.stores, rows))
        if not (hello.has_cost or settled):
            return [m.Standby("new contracts are being negotiated, and it has no cost to bid with")]
        session = self._sessions.admit(key, peer, hello, ids)
        if isinstance(session, m.Refusal):
            return [session]
        self._watcher(Joined(int(self._sessions.taken.sum()), len(self._ids)))
        if settled:
            return [self._receipt(session)]
        self._readmit(session.ids)
        if not self._present[rows].all():
            return [self._owed(session, contracts=False)]
        ping_s, wanted = self._timeouts.ping_s, set(hello.needs_samples)
        briefing = self._negotiation.briefing(self._run, ping_s, session.rows, wanted)
        return [briefing, self._owed(session, contracts=False)]

    def _receipt(self, session: Session) -> m.Receipt:
        if self._awaited[session.rows].any():  # one that stands by says hello every second
            self._journal.accept(session.ids)
        self._awaited[session.rows] = False
        return m.Receipt(self._run)

    def _owed(self, session: Session, contracts: bool) -> m.Message:
        """What this session should get now. A contract follows only a bid on the final offer."""
        rows = session.rows
        if not self._present[rows].all():
            if self._may_return(session.ids):
                return m.Pong()  # a refusal would stop it
            reason = next(self._absent[i] for i in session.ids if i in self._absent)
            detail = f"it is absent from this negotiation ({reason}). Ask the operator"
            return not_now(session.hello, "absent", detail)
        outcome, negotiation = self.outcome, self._negotiation
        if outcome and contracts:
            terms, prices = outcome.terms[rows], outcome.prices[rows]
            program, stores = negotiation.program, _of_stores(outcome.stores, rows)
            asked = m.OUTLOOK in session.hello.features
            return m.Contracts(
                self._run,
                outcome.status,
                terms,
                prices,
                program.commitment,
                program.currency,
                stores,
                (float(program.grace), float(program.multiplier)),
                self._outlook(outcome)[rows] if asked and self._outlook else None,
            )
        wanted = outcome or (self._phase is Phase.BARGAINING and self._awaited[rows].any())
        return negotiation.offer(*self._tag, rows, outcome) if wanted else m.Pong()

    def _wants(self, session: Session, bids: m.Bids) -> bool:
        current = self._phase is Phase.BARGAINING and (bids.run, bids.exchange) == self._tag
        return current and bool(self._awaited[session.rows].any())

    def _take(self, session: Session, bids: m.Bids) -> m.Refusal | None:
        if len(bids.terms) != len(session.rows):
            return m.Refusal("malformed", "its bids do not match the offer")
        if objection := self._negotiation.objection(bids):
            return m.Refusal("malformed", objection)
        self._bids.append((session.rows, bids))
        self._awaited[session.rows] = False
        return None

    def _next_exchange(self) -> Outbox:
        if self.outcome is None:
            self._exchange += 1
        self._phase = Phase.CLOSING if self.outcome else Phase.BARGAINING
        self._awaited, self._since = self._present.copy(), self._clock()
        return [
            (session.peer, self._owed(session, contracts=True))
            for session in self._sessions.by_key.values()
        ]

    def _end_exchange(self) -> Outbox:
        quote, count, present = self._negotiation.quote, len(self._ids), self._present[:, None]
        terms, proximal = stacked([(rows, bids.terms) for rows, bids in self._bids], count), None
        if quote.penalty is not None:
            eased = [(rows, b.proximal) for rows, b in self._bids if b.proximal is not None]
            proximal = stacked(eased, count)
        devices = [
            (rows, b.stores * present[rows]) for rows, b in self._bids if b.stores is not None
        ]
        stores = _of_stores(stacked(devices, count))
        entry, self._bids = (
            Entry(quote.prices, terms * present, proximal, dict(self._absent), stores),
            [],
        )
        self._journal.record(self._exchange - 1, entry)
        self._apply(entry)
        return self._call_off() if self.withheld else self._next_exchange()

    def _call_off(self) -> Outbox:
        """A customer of the first release is told nothing, since a refusal would stop it."""
        notice = m.Standby("the negotiation did not converge, so the earlier contracts hold")
        return [
            (session.peer, notice)
            for session in self._sessions.by_key.values()
            if {m.STANDBY, m.LIVE} & set(session.hello.features)
        ]

    def _conclude(self, outcome: Outcome) -> None:
        acceptable = outcome.status == "converged" or self._accept_unconverged
        if acceptable or not self._journal.replaces_contracts():
            self._journal.conclude(outcome)
            self.outcome = outcome
        else:
            self._journal.abandon()  # to resume would be to stall again, on the same bids
            self.withheld, self.done = outcome, True

    def _apply(self, entry: Entry) -> None:
        negotiation, heard = self._negotiation, len(self._negotiation.rounds)
        waiting_s, began = self._clock() - self._since, time.perf_counter()
        ladder = None if negotiation.family == LINEAR else negotiation.quote.prices[0]
        negotiation.take_bids(entry.terms, entry.proximal, self._present, entry.stores)
        if negotiation.outcome:
            self._conclude(replace(negotiation.outcome, absent=dict(self._absent)))
        seconds = waiting_s, time.perf_counter() - began
        for this in negotiation.rounds[heard:]:
            self._watcher(
                RoundEnded(
                    this,
                    entry.terms,
                    negotiation.prices,
                    *seconds,
                    negotiation.family,
                    negotiation.choice,
                    ladder,
                )
            )

    def _replay(self) -> None:
        """Rebuild the rule's memory from stored bids, as long as they answer the same prices."""
        self._negotiation.open()
        for entry in self._journal.entries():
            quote = self._negotiation.quote
            same_kind = (entry.proximal is None) == (quote.penalty is None)
            if not (same_kind and _same_prices(entry.prices, quote.prices)):
                break
            self._note_back(tuple(i for i in self._absent if i not in entry.absent))
            self._note_absent(entry.absent)
            self._exchange += 1
            self._apply(entry)
            if self.outcome:
                self._resume_closing(self.outcome)
            if self._negotiation.outcome:
                break

    def _resume_closing(self, outcome: Outcome) -> None:
        self._phase = Phase.CLOSING
        self._note_absent(outcome.absent)
        self._awaited[[self._sessions.row_of[i] for i in self._journal.accepted()]] = False
        self._stay_until = self._clock() + self._timeouts.return_s


def _of_stores(table: Array | None, rows: Indices | slice = slice(None)) -> Array | None:
    """These rows of a table of stores, if there is a store among them."""
    return table[rows] if table is not None and table[rows].any() else None


def _same_prices(stored: Array, prices: Array) -> bool:
    if stored.size != prices.size:
        return False
    return bool(
        np.allclose(
            stored.ravel(), prices.ravel(), 1e-10, 1e-10 * np.abs(prices).max() * (len(prices) > 1)
        )
    )
