"""Reads a column of times, whose cells together tell the day from the month and the year."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta, timezone

from protocol.advice import Advice, Option, overridden_by
from protocol.cells import DATE_ORDERS, Answers, quoted
from protocol.cells.moments import day_number, has_ranges, moment, span
from protocol.errors import InputError, OpenQuestionError

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = DATE_ORDERS
_DOTTED = re.compile(r"\d+\. ?\d+\. ?\d{4}")
_LONGEST_RANGE_S = 3600

Note = Callable[[str], None]


class DateReader:
    """Reads dates in the order that their column allows. An order once ruled out stays so.

    `note` is for a whole column that should have every day in it. There the order that makes the
    days follow on, or else the usual one, is taken and noted in place of a question.
    """

    def __init__(self, answers: Answers | None = None, note: Note | None = None) -> None:
        self._answers, self._note = answers, note
        told = answers.dates if answers else None
        self.orders = [told] if told else [YEAR_FIRST, DAY_FIRST, MONTH_FIRST]
        self._texts: dict[str, None] = {}
        """The dates so far whose meaning depends on the order."""

    def learn(self, texts: Iterable[str]) -> None:
        if len(self.orders) == 1:
            return
        new = [t for t in texts if len({day_number(t, order) for order in DATE_ORDERS}) > 1]
        if all(text in self._texts for text in new):
            return
        self._texts |= dict.fromkeys(new)
        days = {order: [day_number(t, order) for t in self._texts] for order in self.orders}
        if YEAR_FIRST in days:
            self._place_the_year(days)
        if DAY_FIRST in self.orders and MONTH_FIRST in self.orders:
            self._place_the_day({order: days[order] for order in (DAY_FIRST, MONTH_FIRST)})

    def _place_the_year(self, days: dict[str, list[int | None]]) -> None:
        """A two-digit year is at the end that keeps the dates close together."""
        own, *others = days.values()
        length, rival = _span_days(own), min(map(_span_days, others))
        if None in own or length > rival:
            self.orders.remove(YEAR_FIRST)
        elif length < rival:
            self._take(YEAR_FIRST, "dates were read year-first, which keeps them close.")
        elif "-" not in (first := next(iter(self._texts))) and own not in others:
            self._say(f"{first} was read with its year last, as is usual.")

    def _place_the_day(self, days: dict[str, list[int | None]]) -> None:
        day_first, month_first = days.values()
        if None in day_first + month_first:
            worse = max(reversed(days), key=lambda order: days[order].count(None))
            self.orders.remove(worse)
        elif self._note and day_first != month_first:
            unbroken = [order for order, each in days.items() if _span_days(each) < len(set(each))]
            if len(unbroken) == 1:
                order = unbroken[0]
                self._take(order, f"dates were read {order}, which makes the days follow on.")
            elif all(map(_DOTTED.fullmatch, self._texts)):
                self._take(DAY_FIRST, "dates with dots were read day-first, as is usual.")

    def _take(self, order: str, why: str) -> None:
        self.orders = [order]
        self._say(why)

    def _say(self, text: str) -> None:
        if self._note:
            self._note(Advice(f"{text} ", overridden_by("dates")))

    def read(self, text: str) -> int | None:
        """Days since 1970, or None if there is no such date."""
        # Until other dates say otherwise, only one with dashes may begin with a two-digit year.
        orders = [o for o in self.orders if o != YEAR_FIRST or "-" in text] or self.orders
        if len(days := {day_number(text, order) for order in orders}) == 1:
            return days.pop()
        option = Option("dates", orders)
        doubt = "have its year first or last" if YEAR_FIRST in orders else "be day or month first"
        remedy = Advice("Add ", option) if self._answers else "Write it as 2024-01-31"
        raise OpenQuestionError(f"{quoted(text)} may {doubt}. ", remedy, ".", asks=option)


def _span_days(days: list[int | None]) -> float:
    known = [day for day in days if day is not None]
    return max(known) - min(known) if known else math.inf


class TimeReader:
    """Reads a column of times. Of a range, it reads the start."""

    def __init__(self, answers: Answers | None = None, note: Note | None = None) -> None:
        self._dates = DateReader(answers, note)
        self._ranges: bool | None = None

    def learn(self, cells: list[str]) -> None:
        if self._ranges is None and has_ranges(cells):
            self._ranges = True
        if self._ranges is None and any((_dashed_s(c) or 0) > _LONGEST_RANGE_S for c in cells):
            self._ranges = False
        self._dates.learn(found.day for cell in cells if (found := moment(cell)) and found.day)

    def read(self, cell: str) -> datetime:
        if cell.isascii() and cell.isdigit() and len(cell) == 10:
            return datetime.fromtimestamp(int(cell), UTC)
        if self._ranges is None and _dashed_s(cell):
            raise OpenQuestionError(
                f"{quoted(cell)} may end in a second time or in an offset. Put spaces around the "
                "dash of a range, or write 2024-01-31T04:00-05:00 for an offset."
            )
        found = moment(cell, self._ranges)
        day = self._dates.read(found.day) if found and found.day else None
        with suppress(ValueError, OverflowError):
            if not found:
                return datetime.fromisoformat(cell)
            if day is not None:
                offset_s = found.offset_s
                zone = None if offset_s is None else timezone(timedelta(seconds=offset_s))
                return datetime(1970, 1, 1, tzinfo=zone) + timedelta(day, found.clock_s or 0)
        raise InputError(f"{quoted(cell)} is not a time. Write it as 2024-01-31T18:00:00.")


def _dashed_s(cell: str) -> int | None:
    """If `04:00-05:00` could be a range or a time with its offset, the length of the range."""
    ends = span(cell, ranges=True)
    if not ends or span(cell, ranges=False):
        return None
    return (ends[1].clock_s or 0) - (ends[0].clock_s or 0)
