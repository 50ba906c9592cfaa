"""Takes customers' corrections of live slots into the ledger, until shortly after each ends."""

from collections.abc import Callable
from functools import cache

from lse_node.history.table import LARGEST_KW
from lse_node.state.ledger import Ledger
from lse_node.wire.sessions import Session
from protocol.messages import Correction

WINDOW_S = 10.0


class Corrections:
    """A correction can shorten an order or replace a report. Neither is paid beyond the order."""

    def __init__(self, ledger: Ledger, has_left: Callable[[str], bool]) -> None:
        self._has_left = has_left
        self._ledger, self._rows_in = ledger, cache(self._read_rows)
        self._revisions: dict[str, dict[bytes, int]] = {}
        self._held: dict[str, tuple[Session, Correction, float]] = {}

    def hold(self, session: Session, correction: Correction, now_s: float) -> None:
        """Keep one for the open slot, until `release`."""
        held = self._held.get(session.key)
        if not held or held[0].peer != session.peer or held[1].revision < correction.revision:
            self._held[session.key] = session, correction, now_s

    def release(self) -> None:
        held, self._held = self._held, {}
        for each in held.values():
            self.take(*each)

    def take(self, session: Session, correction: Correction, now_s: float) -> None:
        slot = self._ledger.recent(correction.time)
        if slot is None:
            return
        if now_s > slot.start_s + (length_s := 60 * slot.minutes) + WINDOW_S:
            return
        known = self._rows_in(slot.period)  # which may be the last period, just after a renewal
        rows = {i: known[i] for i in session.ids if i in known}
        # An aggregator must be able to end the last order of a home that it no longer speaks for.
        ending = rows | {
            i: known[i] for i in correction.stopped if i in known and self._has_left(i)
        }
        stops = zip(correction.stopped, correction.ran_s, strict=True)
        shares = {ending[i]: max(0, ran_s) / length_s for i, ran_s in stops if i in ending}
        reports = zip(correction.reported, correction.delivered_kw, strict=True)
        kw = {rows[i]: kw for i, kw in reports if i in rows and abs(kw) <= LARGEST_KW}
        paused = {ending[i] for i in correction.paused if i in ending}
        self._ledger.correct(
            slot, shares, paused, kw if self._is_latest(session, correction) else {}
        )

    def _read_rows(self, period: int) -> dict[str, int]:
        return {i: row for row, i in enumerate(self._ledger.periods()[period].ids)}

    def _is_latest(self, session: Session, correction: Correction) -> bool:
        if correction.time not in self._revisions:
            self._revisions = dict(list(self._revisions.items())[-2:]) | {correction.time: {}}
        known = self._revisions[correction.time]
        known[session.peer] = max(known.get(session.peer, 0), correction.revision)
        return known[session.peer] == correction.revision
