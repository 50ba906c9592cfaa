"""How one file writes its numbers and times.

A cell that can be read in only one way is read so, and is evidence for the others. A file is shown
whole to `learn` before any cell is read; a feed is shown row by row.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

from protocol import spelling
from protocol.errors import InputError

BLANKS = frozenset({"", "null", "none", "nan", "na", "n/a", "#n/a", "?", "-", "--", "–", "—"})
DECIMALS = ("point", "comma")
DATE_ORDERS = ("day-first", "month-first")

_CURRENCY = re.compile(
    r"\s*(?:(?:us|ca?|au?|nz|r)?\$|[€£¥₹₩]|usd|eur|gbp|chf|[ca][au]d|[dns][koe]k|kr\.?|zł|kč)\s*",
    re.IGNORECASE,
)
_EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+−]?[1-9]\d{0,2}(?:[.,' \u00a0\u202f]\d{2,3})*[.,' \u00a0\u202f]\d{3}")
SHORT_DATE = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d")
"""Such a date may have its year at either end."""
_LONGEST_RANGE_S = 3600


class OpenQuestionError(InputError):
    """A cell can be read in two ways, and nothing else in the file says which."""


@dataclass(frozen=True)
class Answers:
    """The values of --decimal and --dates, on a command that has them."""

    decimal: str | None = None
    dates: str | None = None


def quoted(cell: str) -> str:
    return repr(cell[:40])


class Numbers:
    """Reads numbers with either decimal mark, grouped or not.

    A `wary` reader takes 1,200 for 1200 only when it is told the mark: a slip of the keyboard must
    not order a thousand times the power.
    """

    def __init__(self, delimiter: str, answers: Answers | None = None, wary: bool = False) -> None:
        self._semicolons, self._answers, self._wary = delimiter == ";", answers, wary
        self._told = answers.decimal if answers else None
        self._seen: set[str] = set()
        self._whole_numbers = False

    @property
    def mark(self) -> str | None:
        """The decimal mark, once it is known."""
        return self._told or (min(self._seen) if len(self._seen) == 1 else None)

    def learn(self, cells: Iterable[str]) -> None:
        for text in map(_bare, set(cells)):
            self._whole_numbers |= text.lstrip("-+−").isdigit()
            if (mark := _own_mark(text)) and _number(text, mark) is not None:
                self._seen.add(mark)

    def read(self, cell: str) -> float:
        if cell.isdecimal():
            return float(cell)
        text = _bare(cell)
        if either := _EITHER_WAY.fullmatch(text):
            mark = self._settle(cell, text, "point" if either[1] == "." else "comma")
        else:
            mark = _own_mark(text) or "point"
        if (value := _number(text, mark)) is None:
            raise InputError(f"{quoted(cell)} is not a number. Write it as 1234.5.")
        return value

    def _settle(self, cell: str, text: str, written: str) -> str:
        if self.mark and (self._told or self.mark == written or not self._wary):
            return self.mark
        # Semicolons stand between cells where the comma marks decimals, and the point thousands.
        usual = self._semicolons
        if written == "point":
            usual = not (self._semicolons and self._whole_numbers)
        if usual and not self._seen:
            return written
        option = ", or give --decimal point or comma" if self._answers else ""
        raise OpenQuestionError(
            f"the {written} in {quoted(cell)} may mark decimals or thousands. Write it as "
            f"{re.sub('[.,]', '', text)} or {text.replace(',', '.')}0{option}."
        )


def without_currency(cell: str) -> str:
    """Take one currency sign off either end of an amount."""
    found = _CURRENCY.search(cell)
    if not found or (cell[: found.start()].strip("(-+−") and cell[found.end() :].strip(")")):
        return cell
    return cell[: found.start()] + cell[found.end() :]


def _bare(cell: str) -> str:
    text = cell.replace("’", "'").replace("\u2009", " ")
    return f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text


def _own_mark(text: str) -> str | None:
    """The decimal mark that this number shows with no help from others."""
    last = text[max(text.rfind("."), text.rfind(",")) :][:1]
    if last not in (".", ",") or _EITHER_WAY.fullmatch(text):
        return None
    return "point" if (last == ".") == (text.count(last) == 1) else "comma"


def _number(text: str, mark: str) -> float | None:
    whole, point, fraction = text.partition("." if mark == "point" else ",")
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"[^-+−\d]", "", whole)
    elif re.search("[.,]", whole):
        return None
    try:
        return float(f"{whole}{'.' * len(point)}{fraction}".replace("−", "-"))
    except ValueError:
        return None


def year_first_day(text: str) -> int | None:
    """Days since 1970 of a date that begins with its year, which may have two digits."""
    if not SHORT_DATE.fullmatch(text):
        day = spelling.day_number(text, True)
        return day if day == spelling.day_number(text, False) else None
    return spelling.day_number(("20" if text < "70" else "19") + text, True)


class Times:
    """Reads a column of times. Of a range, it reads the start."""

    def __init__(self, answers: Answers | None = None) -> None:
        self._answers = answers
        self._day_first = answers.dates == "day-first" if answers and answers.dates else None
        self._year_first = answers.dates == "year-first" if answers and answers.dates else None
        self._ranges: bool | None = None
        self._last_day = ""

    def learn(self, cells: list[str]) -> None:
        """The first cell that settles a question settles it for good."""
        if self._ranges is None and spelling.has_ranges(cells):
            self._ranges = True
        for cell in cells:
            if self._ranges is None and (_dashed_s(cell) or 0) > _LONGEST_RANGE_S:
                self._ranges = False
            unsettled = self._day_first is None or (self._year_first is None and self._last_day)
            if unsettled and (found := spelling.moment(cell)) and found.day:
                self._learn_order(found.day)

    def _learn_order(self, text: str) -> None:
        one, other = (spelling.day_number(text, order) for order in (True, False))
        if self._day_first is None and (one is None) != (other is None):
            self._day_first = other is None
        if self._year_first is None and SHORT_DATE.fullmatch(text):
            last, self._last_day = self._last_day or text, text
            day, before = year_first_day(text), year_first_day(last)
            if day is None or before is None or (text[:2] != last[:2] and text[-2:] == last[-2:]):
                self._year_first = False
            elif text[:2] == last[:2] and text[-2:] != last[-2:]:
                self._year_first = True

    def read(self, cell: str) -> datetime:
        if cell.isascii() and cell.isdigit() and len(cell) == 10:
            return datetime.fromtimestamp(int(cell), UTC)
        if self._ranges is None and _dashed_s(cell):
            raise OpenQuestionError(
                f"{quoted(cell)} may end in a second time or in an offset. Put spaces around the "
                "dash of a range, or write 2024-01-31T04:00-05:00 for an offset."
            )
        found = spelling.moment(cell, self._ranges)
        day = self._day(found.day) if found and found.day else None
        with suppress(ValueError, OverflowError):
            if not found:
                return datetime.fromisoformat(cell)
            if day is not None:
                offset_s = found.offset_s
                zone = None if offset_s is None else timezone(timedelta(seconds=offset_s))
                return datetime(1970, 1, 1, tzinfo=zone) + timedelta(day, found.clock_s or 0)
        raise InputError(f"{quoted(cell)} is not a time. Write it as 2024-01-31T18:00:00.")

    def _day(self, text: str) -> int | None:
        if self._year_first:
            return year_first_day(text)
        if self._year_first is None and SHORT_DATE.fullmatch(text) and "-" in text:
            raise OpenQuestionError(
                f"{quoted(text)} may have its year first or last. Write it as 2024-01-31."
            )
        if self._day_first is not None:
            return spelling.day_number(text, self._day_first)
        if (day := spelling.day_number(text, True)) != spelling.day_number(text, False):
            remedy = "Say which, with --dates" if self._answers else "Write it as 2024-01-31"
            raise OpenQuestionError(f"{quoted(text)} may be day first or month first. {remedy}.")
        return day


def _dashed_s(cell: str) -> int | None:
    """If `04:00-05:00` could be a range or a time with its offset, the length of the range."""
    ends = spelling.span(cell, ranges=True)
    if not ends or spelling.span(cell, ranges=False):
        return None
    return (ends[1].clock_s or 0) - (ends[0].clock_s or 0)
