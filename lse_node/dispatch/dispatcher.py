"""The LSE's side of operation: rows, messages and a clock in, messages out.

    waiting for a row ──row──▶ collecting ──all answered, or the deadline──▶ recorded, and again

- A slot is in the ledger before the next one is signalled. One that a crash cuts short is not,
  so it is signalled again.
- A live slot that is over is never signalled. It is recorded as missed.
- While the wall clock is in doubt, no slot begins, and none ends by running out of time.
- A customer that misses a deadline counts as zero, and is not waited for until it is heard again.
"""

import math
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lse_node.dispatch.absences import Absences, KeepPauses, Revoke
from lse_node.dispatch.alarms import judged
from lse_node.dispatch.attendance import Attendance, Invited
from lse_node.dispatch.corrections import Corrections
from lse_node.dispatch.marks import Marks
from lse_node.dispatch.non_delivery import NonDelivery
from lse_node.dispatch.open_slot import Answer, DispatchContext, OpenSlot
from lse_node.dispatch.progress import AWAITED, SlotState
from lse_node.dispatch.trading import TradingLadder
from lse_node.families import family_of
from lse_node.records.events import Dispatched, DispatchWatcher, Joined, Measured, Missed
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row, Slot
from lse_node.state.ledger import Ledger
from lse_node.wire.receiver import Receiver
from lse_node.wire.sessions import Outbox, Roster, Session, Sessions
from lse_node.wire.timeouts import DispatchTimeouts, Timeouts
from protocol import messages as m
from protocol.clocks import Clock, SkewWatch, WallClock
from protocol.errors import RunError
from protocol.log import log
from protocol.terms import Mask

PING_S = 2.0
LULL_S = 2.5 * PING_S
"""Long enough for every customer that is running to notice that the LSE is there."""
MISSED_PER_TICK = 100
CLOCK_SLACK = 0.25
"""A row measures a slot that starts within this share of a slot of it, as clocks are not exact."""
OVERSLEPT_S = 1.0
"""An LSE that notices a slot's end this late was not running, so the silence is its own."""


@dataclass(frozen=True)
class DispatchSettings:
    """How a dispatch is run."""

    timeouts: DispatchTimeouts = DispatchTimeouts()  # noqa: RUF009 (frozen)
    wall_clock: WallClock | None = None
    """A replay has none."""
    invited: Invited | None = None
    trade: bool = False
    marks: Marks | None = None
    revoke: Revoke = lambda ids: None
    """For those who leave."""
    pauses: Mapping[str, float] = field(default_factory=dict)
    """Those that `keep_pauses` stored in earlier dispatches."""
    keep_pauses: KeepPauses = lambda until_s: None
    tick: Callable[[], None] = lambda: None
    """Called at each tick, as a sign of life."""


class Dispatcher(Receiver[Answer]):
    """Signals each row of a feed to the customers, and records their deliveries in the ledger."""

    _reply = m.Availability, m.Delivery

    def __init__(
        self,
        portfolio: Portfolio,
        roster: Roster,
        rows: Iterator[Row | None],
        ledger: Ledger,
        settings: DispatchSettings,
        watcher: DispatchWatcher,
        clock: Clock = time.monotonic,
    ) -> None:
        """`rows` gives slots that are not in the ledger, and None while the next is awaited."""
        super().__init__(Sessions(portfolio.period.ids, roster, clock, LULL_S))
        self.done = False
        self._portfolio, self._rows, self._ledger = portfolio, rows, ledger
        self._settings, self._watcher, self._clock = settings, watcher, clock
        self._attendance = Attendance(portfolio, self._sessions, roster, settings.invited)
        self._wall_clock, self._marks = settings.wall_clock, settings.marks
        self._run = secrets.token_hex(6)
        self._period = ledger.enter(portfolio, live=bool(self._wall_clock))
        positions = family_of(portfolio.program).positions(portfolio)
        ladder = TradingLadder.of(portfolio) if settings.trade else None
        self._context = DispatchContext(self._run, portfolio, positions, ladder, self._wall_clock)
        self._corrections, self._skew = Corrections(ledger, self._attendance.has_left), SkewWatch()
        self._absences = Absences(
            self._sessions.row_of, settings.pauses, settings.keep_pauses, settings.revoke
        )
        self._roster = roster
        self._announced: Row | None = None
        if self._marks:
            self._marks.advance(ledger.latest())
        self._non_delivery = NonDelivery(portfolio.period)
        self._row: Row | None = None
        self._open: OpenSlot | None = None
        self._begun, self._deadline_s = False, settings.timeouts.deadline_s
        self._number = ledger.last_slot()
        self._since: float | None = None
        self._joined_at = -math.inf

    def tick(self) -> Outbox:
        """Close the slot if it is complete or overdue, and open the next. Call this often."""
        self._settings.tick()
        if self._open and (orders := self._orders(self._open)):
            return orders
        if self._open and not self._close(self._open):
            return []
        if self._since is None:
            self._since = self._clock()
        for _ in range(0 if self._clock_in_doubt() else MISSED_PER_TICK):
            try:
                row = self._row = self._row or self._next_row()
            except StopIteration:
                self.done = True
                return self._to_all(m.Pause(self._run, self._mark))
            if row is None:
                break
            if self._left_s(row) > 0 and not (self._marks and self._marks.is_lost(row)):
                return self._begin(row)
            self._miss(row)
        return []

    def _begin(self, row: Row) -> Outbox:
        """A live row comes just before its slot, so that devices can be told to hold on for it."""
        if self._wall_clock and self._wall_clock() < row.start_s:
            new, self._announced = row is not self._announced, row
            return self._to_all(replace(self._pong(), next_time=row.time)) if new else []
        return self._signal_all(row) if self._gathered(row) else []

    def _to_all(self, message: m.Message) -> Outbox:
        return [(session.peer, message) for session in self._sessions.by_key.values()]

    @property
    def _mark(self) -> str:
        return self._marks.text if self._marks else ""

    def _now_s(self) -> float:
        return self._wall_clock() if self._wall_clock else 0.0

    def _real_s(self) -> float:
        """Homes pause in real time, even in a replay."""
        return (self._wall_clock or time.time)()

    def _paused(self) -> Mask:
        return self._absences.paused(self._real_s())

    def _clock_in_doubt(self) -> bool:
        return bool(self._wall_clock and self._wall_clock.in_doubt)

    def _pong(self) -> m.Pong:
        return m.Pong(self._now_s(), self._mark)

    def _next_row(self) -> Row | None:
        """A delayed row also tells how an earlier slot went."""
        row = next(self._rows)
        if row is None or row.measured_in is None:
            return row
        slot = self._ledger.unmeasured(row.measured_in, round(CLOCK_SLACK * 60 * row.minutes))
        if slot and slot.period == self._period:
            delivered_kw = self._ledger.responses(slot, self._portfolio.period).delivered_kw
            known, alarms, flows_kw = judged(slot, row, delivered_kw, self._portfolio)
            self._ledger.measure(known)
            self._watcher(Measured(known, "" if slot.alarm else "; ".join(alarms), flows_kw))
        return row

    def _elapsed_s(self) -> float:
        return self._clock() - (self._since or 0.0)

    def _left_s(self, row: Row) -> float:
        return row.end_s - self._wall_clock() if self._wall_clock else math.inf

    def _miss(self, row: Row) -> None:
        self._ledger.miss(row)
        self._row = self._open = None
        self._watcher(Missed(row.time))

    def _gathered(self, row: Row) -> bool:
        taken, join_s = self._sessions.taken, self._settings.timeouts.join_s
        if self._begun or (
            (there := taken | self._paused()).any() and there[self._attendance.enrolled].all()
        ):
            return True
        if self._elapsed_s() < (join_s or Timeouts.join_s):
            hurried = self._left_s(row) < 30 * row.minutes and self._elapsed_s() > 1.5 * PING_S
            lull = self._clock() - self._joined_at >= LULL_S
            return bool(taken.any()) and not join_s and (lull or hurried)
        if not taken.any():
            raise RunError(
                f"No customer has joined in {join_s or Timeouts.join_s:g} s, so nothing was "
                "dispatched. Check that they are running with --operate, and can reach this "
                "address."
            )
        return True

    def _signal_all(self, row: Row) -> Outbox:
        self._since, self._begun = self._clock(), True
        # Also past a missed slot, whose deliveries may still be on their way.
        self._number = 1 + max(self._number, self._marks.lost_slot if self._marks else 0)
        number, enrolled = self._number, self._attendance.enrolled
        self._open = OpenSlot(self._context, number, row, enrolled, self._paused())
        self._deadline_s = min(self._settings.timeouts.deadline_s, self._left_s(row))
        return self._owed_to(self._attendance.on_duty())

    def _owed_to(self, keys: list[str]) -> Outbox:
        slot, by_key, holdings = self._open, self._sessions.by_key, self._attendance.holdings
        if slot is None or self._left_s(slot.row) <= 0:
            return []
        sessions = [by_key[key] for key in keys if key in by_key]
        mark = self._mark
        return [(s.peer, each) for s in sessions for each in slot.owed(s, holdings[s.key], mark)]

    def _orders(self, slot: OpenSlot) -> Outbox:
        """Clear once everyone has answered, or half of the time is gone."""
        progress = slot.progress
        offered = progress.anyone(SlotState.AVAILABLE, SlotState.WITHDRAWING)
        if slot.ordered is not None or not offered or self._left_s(slot.row) <= 0:
            return []
        if progress.anyone(*AWAITED) and self._elapsed_s() < self._deadline_s / 2:
            return []
        slot.clear(self._non_delivery.doubtful)
        sessions, holdings = self._sessions.by_key.values(), self._attendance.holdings
        return [(s.peer, order) for s in sessions for order in slot.order(s, holdings[s.key])]

    def _answer(
        self, key: str, peer: bytes, session: Session | None, message: object
    ) -> list[m.Message]:
        if isinstance(message, m.Hello):
            return self._greet(key, peer, message)
        if isinstance(message, m.Absence):
            self._end_orders(
                key, self._absences.take(key, self._roster(key), message, self._real_s())
            )
            return [message]
        if session is None or getattr(message, "run", None) != self._run:
            return [m.Rejoin()] if isinstance(message, m.Ping | m.Acceptance | m.Correction) else []
        if isinstance(message, m.Correction):
            return self._correct(session, message)
        if isinstance(message, m.Ping):
            self._note_clock(session, message.clock_s)
            return [self._pong()] if message.busy else self._owed(key)
        late = isinstance(message, self._reply) and self._attendance.is_quiet(key)
        return self._owed(key) if late else []

    def _correct(self, session: Session, correction: m.Correction) -> list[m.Message]:
        """One that has overtaken its delivery is not confirmed, and so comes again."""
        if self._clock_in_doubt():
            return []
        if self._open and self._open.row.time == correction.time:
            if not self._open.progress.has_delivered(session.key):
                return []
            self._corrections.hold(session, correction, self._now_s())
        elif self._wall_clock:
            self._corrections.take(session, correction, self._now_s())
        return [correction]

    def _end_orders(self, key: str, away: set[str]) -> None:
        """Their pay ends now at the latest, since a customer that is down sends no correction."""
        slot = self._open.row if self._open else self._ledger.latest()
        if away and slot and self._wall_clock and (session := self._sessions.by_key.get(key)):
            ids, ran_s = tuple(away), (self._wall_clock() - slot.start_s,) * len(away)
            self._correct(session, m.Correction(self._run, slot.time, 0, ids, ran_s, paused=ids))

    def _note_clock(self, session: Session, clock_s: float) -> None:
        if self._wall_clock:
            self._skew.note(session, clock_s, self._wall_clock())

    def _owed(self, key: str) -> list[m.Message]:
        self._attendance.heard(key)
        return [message for _, message in self._owed_to([key])] or [self._pong()]

    def _greet(self, key: str, peer: bytes, hello: m.Hello) -> list[m.Message]:
        known, new = int(self._sessions.taken.sum()), key not in self._sessions.by_key
        if self._marks:
            self._marks.check(self._sessions.name(key), hello.mark)
        session = self._attendance.admit(key, peer, hello)
        if not isinstance(session, Session):
            return [session]
        self._note_clock(session, hello.clock_s)
        if new and self._wall_clock and m.LIVE not in hello.features:
            log.warning(f"{session} runs an older flexpact, which does not end its set-points.")
        if (joined := int(self._sessions.taken.sum())) > known:
            self._joined_at = self._clock()
            self._watcher(Joined(joined, int(self._attendance.enrolled.sum())))
        duty = m.Duty(self._run, PING_S, deadline_s=self._settings.timeouts.deadline_s)
        duty = replace(duty, clock_s=self._now_s(), mark=self._mark, takes_absence=True)
        if ladder := self._context.ladder_for(session):
            duty = replace(duty, ladder=ladder.rung_prices[None], reach_kw=ladder.reach_kw)
        return [duty, *self._owed(key)]

    def _wants(self, session: Session, answer: Answer) -> bool:
        return self._open is not None and self._open.wants(session, answer)

    def _take(self, session: Session, answer: Answer) -> m.Refusal | None:
        assert self._open is not None
        return self._open.take(session, self._attendance.holdings[session.key], answer)

    def _close(self, slot: OpenSlot) -> bool:
        left_s, delivered = self._left_s(slot.row), slot.progress.anyone(SlotState.DELIVERED)
        overdue = left_s <= 0 or self._elapsed_s() >= self._settings.timeouts.deadline_s
        if left_s < -OVERSLEPT_S and not delivered:
            self._miss(slot.row)
        elif (delivered and not slot.progress.anyone(*AWAITED)) or (
            overdue and not self._clock_in_doubt()
        ):
            self._record(slot)
        return self._open is None

    def _record(self, open_slot: OpenSlot) -> None:
        round_trip_s, row, responses = self._elapsed_s(), open_slot.row, open_slot.responses()
        delivered_kw = float(np.nansum(responses.delivered_kw))
        slot = Slot(
            open_slot.number,
            row.time,
            row.start_s,
            row.minutes,
            row.mismatch_kw,
            delivered_kw,
            row.mismatch_kw - delivered_kw,
            alarm=row.bounded,
            silent=int(responses.silent.sum()),
            period=self._period,
            measured=False,
        )
        alarms: list[str] = []
        flows_kw = None
        if row.measured_in is None:
            slot, alarms, flows_kw = judged(slot, row, responses.delivered_kw, self._portfolio)
        alarms += ["mismatch beyond its bound"] * row.bounded
        self._ledger.record(row, slot, responses)
        self._corrections.release()
        if self._marks:
            self._marks.advance(slot)
        self._non_delivery.note(responses, open_slot.ordered)
        for key in open_slot.progress.keys_in(*AWAITED, SlotState.TOO_LATE):
            self._attendance.fell_silent(key)
        self._attendance.note(responses)
        self._row = self._open = None
        recording_s = self._elapsed_s() - round_trip_s
        seen = "; ".join(alarms), flows_kw, open_slot.levels_kwh
        self._watcher(Dispatched(slot, round_trip_s, recording_s, *seen))
