"""Gives each row its instant: through the clock changes of a zone, and against a live clock."""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import MAXYEAR, MINYEAR, UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

from lse_node.feed.repeats import BadRowError, Repeats
from lse_node.meters.series.source import Options
from lse_node.records.slots import Row
from protocol.errors import InputError

EARLY_SLOTS, LEAST_EARLY_S = 2, 120.0
"""A live row may be this far ahead of the clock, or of the row before it."""
OLDEST_DAYS = 90


class Timing:
    """Places each row in time, and refuses one whose time cannot be right."""

    def __init__(
        self, zone: ZoneInfo | None, wall_clock: Callable[[], float] | None, delay_slots: int = 0
    ) -> None:
        self._zone, self._wall_clock, self._delay_slots = zone, wall_clock, delay_slots
        self._last: Row | None = None
        self._furthest_s = -math.inf

    def placed(self, row: Row, repeats: Repeats) -> Row:
        if not MINYEAR < row.start.year < MAXYEAR:  # a database's "no time", which would overflow
            raise BadRowError(f"{row.time} cannot be right. Check the feed's clock.")
        if self._zone and row.start.tzinfo:
            row = replace(row, start=_with_offset(row.start.astimezone(self._zone)))
        elif self._zone:
            row = self._local(row, self._zone, repeats.contradicts)
        if self._wall_clock:
            self._require_plausible(row, self._wall_clock(), repeats)
        self._last = row
        return self._delayed(row)

    def _delayed(self, row: Row) -> Row:
        """The row in the slot that it is signalled for, which is where the ledger has it."""
        later = row.start + timedelta(minutes=self._delay_slots * row.minutes)
        return replace(row, start=later, measured_in=row.start) if self._delay_slots else row

    def _local(self, row: Row, zone: ZoneInfo, contradicts: Callable[[Row], bool]) -> Row:
        first, second = (
            replace(row, start=_with_offset(row.start.replace(tzinfo=zone, fold=fold)))
            for fold in (0, 1)
        )
        if first.start_s > second.start_s:
            raise BadRowError(f"the clocks skipped {row.time} in {zone}. Check --timezone.")
        if first.start_s == second.start_s:
            return first
        if last := self._last:
            again = (last.start_s, last.feed_kw) == (first.start_s, first.feed_kw)
            hourly = row.minutes >= 60  # then the hour's two rows are neighbours
            later = last.start_s >= first.start_s and (hourly or not again)
            return second if later and last.start_s <= second.start_s else first
        acting = self._delayed(second)
        current = self._wall_clock and acting.start_s <= self._wall_clock() < acting.end_s
        return second if current or contradicts(self._delayed(first)) else first

    def _require_plausible(self, row: Row, now_s: float, repeats: Repeats) -> None:
        if row.start.tzinfo is None:
            raise (BadRowError if self._last else InputError)(  # a stray row must not stop the rest
                f"{row.time} has no offset, so it cannot be compared with the clock. Say where it "
                "is, as in --timezone Europe/Dublin."
            )
        if row.start_s <= now_s - OLDEST_DAYS * 86_400 and repeats.is_repeat(self._delayed(row)):
            return  # a feed that is never rotated keeps its old rows
        now = datetime.fromtimestamp(round(now_s), UTC).astimezone(row.start.tzinfo).isoformat()
        early_s = max(LEAST_EARLY_S, EARLY_SLOTS * 60 * row.minutes)
        if not now_s - OLDEST_DAYS * 86_400 < row.start_s <= max(now_s, self._furthest_s) + early_s:
            raise BadRowError(
                f"{row.time} cannot be right, since it is now {now}. Check the feed's clock, "
                "--timezone and --dates."
            )
        self._furthest_s = max(self._furthest_s, row.start_s)


def _with_offset(time: datetime) -> datetime:
    """A fixed offset, because arithmetic in a zone ignores the repeated hour."""
    offset = time.utcoffset()
    assert offset is not None
    return time.replace(tzinfo=timezone(offset), fold=0)


def zone_named(name: str) -> ZoneInfo:
    Options(timezone=name)  # which explains a name that is no zone
    return ZoneInfo(name)
