"""Knows a slot that is already in the ledger, however its time is spelled."""

import math
from datetime import datetime

from lse_node.records.slots import Row, seconds
from lse_node.state.ledger import KnownSlot, Ledger

JITTER = 0.05
"""Slots may overlap by this share of their length, for a feed whose clock is not exact."""
LARGEST_OFFSET_S, OFFSET_STEP_S = 14 * 3600, 900


class BadRowError(Exception):
    """One row cannot be used, and the next may be fine."""


class Repeats:
    """Tells a new row from one that the ledger already has, or that contradicts it."""

    def __init__(self, ledger: Ledger, zone_known: bool = False) -> None:
        self._ledger, self._zone_known = ledger, zone_known
        self._instants_s: dict[int, int] = {}
        """For slots recorded with no offset, the instant that this feed has shown them to be."""

    def is_repeat(self, row: Row) -> bool:
        """Raise if the row is neither new nor the same as a recorded slot."""
        for slot in self._ledger.beside(row):
            if _overlap(slot.start_s, slot, row.start_s, row):
                if not (slot.closed and slot.start_s == row.start_s):
                    _require_same(slot, row, slot.start_s == row.start_s)
                return True
        return self._is_respelled(row)

    def contradicts(self, row: Row) -> bool:
        try:
            self.is_repeat(row)
        except BadRowError:
            return True
        return False

    def _is_respelled(self, row: Row) -> bool:
        """Of two times, one with an offset and one without, only the clocks can be compared."""
        near = self._ledger.spelled_otherwise(row, LARGEST_OFFSET_S + 60 * row.minutes)
        near = [s for s in near if self._instants_s.get(s.start_s, row.start_s) == row.start_s]
        clock_s = _clock_s(row.start)
        clocks_s = {slot: _clock_s(datetime.fromisoformat(slot.time)) for slot in near}
        if alike := [slot for slot in near if _overlap(clocks_s[slot], slot, clock_s, row)]:
            slot = max(alike, key=lambda slot: _same_mismatch(slot, row))
            _require_same(slot, row, clocks_s[slot] == clock_s)
            if row.start.tzinfo:
                self._instants_s[slot.start_s] = row.start_s
            return True
        for slot in () if self._zone_known or not row.feed_kw else near:
            if _same_mismatch(slot, row) and not (clocks_s[slot] - clock_s) % OFFSET_STEP_S:
                raise BadRowError(
                    f"it may be the recorded slot of {slot.time}, in another time zone. Say where "
                    "times with no offset are, with --timezone."
                )
        return False


def _clock_s(time: datetime) -> int:
    return seconds(time.replace(tzinfo=None))


def _overlap(slot_s: int, slot: KnownSlot, row_s: int, row: Row) -> bool:
    minutes = slot.minutes if slot_s <= row_s else row.minutes
    return abs(slot_s - row_s) < (1 - JITTER) * 60 * minutes


def _same_mismatch(slot: KnownSlot, row: Row) -> bool:
    return math.isclose(slot.feed_kw, row.feed_kw, abs_tol=1e-9)


def _require_same(slot: KnownSlot, row: Row, same_start: bool) -> None:
    if not same_start:
        raise BadRowError(
            f"it overlaps the slot of {slot.time}. If slots are not {row.minutes:g} minutes "
            "long, give --slot-minutes."
        )
    if not _same_mismatch(slot, row):
        advice = "" if row.start.tzinfo else " If the clocks went back, add --timezone."
        raise BadRowError(f"{slot.time} is already recorded, with another mismatch.{advice}")
