"""How dates and clock times are spelled in single cells."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from protocol.cells.months import month_number

_WORD = re.compile(r"[^\W\d_]{3,}")
_MONTH = rf"{_WORD.pattern}\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[t ]\d)|"
    r"\d\d?\. \d\d?\. ?\d{4}\.?|\d{4}\. \d\d?\. \d\d?\.?|"
    r"[0-3]\d [0-3]\d (?:19|20)\d\d(?= \d\d?:)|"
    r"\d{4} ?[年년] ?\d\d? ?[月월] ?\d\d? ?[日일]|"
    rf"\d\d?(?:\. ?| de |[-/ ])?{_MONTH}(?: de |[-/ ,]*)(?:\d{{4}}|\d\d)|"
    rf"{_MONTH} \d\d?,? \d{{4}}|\d{{4}}-{_MONTH}-\d\d?"
)
_WEEKDAY = (
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[^\W\d_]+(?:tag|woch|dag|tai|viikko|di|manche))"
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONES |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}
_MOMENT = re.compile(
    rf"(?:{_WEEKDAY},? )?(?P<day>{_DATE})?(?(day)(?:[t ,_:]+|(?<=日)|$))"
    r"(?:(?P<h>\d\d?)(?:(?(day)[:h.]?|:)(?P<m>\d\d)(?::?(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    rf"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?)?"
)
_DECORATION = re.compile(r" ?\[[a-z][\w/+-]*\]|(?<=\d[:.]\d\d) ?(?:uhr|uur|h)\b|(?<= )klo?\.? ")
_WHOLE_HOUR = re.compile(r"(?:^|(?<=\d )|(?<=, ))(\d\d?) ?(?:uhr|uur|h)$")
_RANGE = re.compile(r" (?:-|to|bis) | ?[–~] ?")
_DASHED = re.compile(r"((?:.* )?\d\d?:\d\d)-(\d\d?:\d\d)")
_WESTERN_OFFSET = re.compile(r"(?:0[1-9]|1[0-2]):00|0[2349]:30")
_DAY_S = 86400
_SHORT_DATE = re.compile(r"\d\d[-/.]\d\d[-/.]\d\d")
"""Such a date may have its year at either end."""
_EPOCH = date(1970, 1, 1).toordinal()
_month = lru_cache(maxsize=256)(month_number)


class Moment(NamedTuple):
    """What one cell says of the day, the time of day and the offset from UTC."""

    day: str | None
    """Still as text, because only the whole column can tell the day from the month."""
    clock_s: int | None
    offset_s: int | None


def moment(text: str, ranges: bool | None = None) -> Moment | None:
    """Read a date, a time of day or both. Of a range, read the start.

    `ranges` says whether `04:00-05:00` after a date is a range or a time with its offset, as
    `has_ranges` tells from the column. Without it, the cell is judged alone.
    """
    return _single(_ends(text, ranges)[0]) if 3 < len(text) < 120 else None


def formatted(text: str, time_format: str) -> datetime | None:
    """Read a time by strptime's codes. `%H` may be 24, and `%s` alone is seconds since 1970."""
    if time_format == "%s":
        with suppress(ValueError, OverflowError, OSError):
            return datetime.fromtimestamp(float(text), UTC)
    with suppress(ValueError):
        return datetime.strptime(text, time_format)
    with suppress(ValueError, OverflowError):
        return datetime.strptime(text, time_format.replace("%H", "24")) + timedelta(days=1)
    return None


def span(text: str, ranges: bool | None = None) -> tuple[Moment, Moment] | None:
    """Read both ends of a range.

    An end with no date has the start's, and after midnight its clock runs on past 24 hours.
    """
    ends = _ends(text, ranges) if len(text) < 120 else []
    if len(ends) != 2 or not (start := _single(ends[0])) or not (end := _single(ends[1])):
        return None
    if not end.day and start.clock_s is not None and end.clock_s is not None:
        end = end._replace(
            day=start.day, clock_s=end.clock_s + _DAY_S * (end.clock_s <= start.clock_s)
        )
    return start, end._replace(offset_s=start.offset_s) if end.offset_s is None else end


def has_ranges(cells: Iterable[str]) -> bool:
    """Tell whether a column's `04:00-05:00` is a range. A place has two offsets at most."""
    pairs = [(m[1], m[2]) for cell in cells if (m := _DASHED.fullmatch(_plain(cell)))]
    if len({end for _, end in pairs}) > 2:
        return True
    return not any(_is_offset(*p) for p in pairs) and any(_is_range(*p) for p in pairs)


def _plain(text: str) -> str:
    return _WHOLE_HOUR.sub(r"\1:00", _DECORATION.sub("", " ".join(text.lower().split())))


def _ends(text: str, ranges: bool | None) -> list[str]:
    text = _plain(text)
    if dashed := _DASHED.fullmatch(text):
        start, end = dashed.groups()
        if " " not in start or (_is_range(start, end) if ranges is None else ranges):
            return [start, end]
    return _RANGE.split(text, maxsplit=1)


def _is_offset(start: str, end: str) -> bool:
    length_s = (_clock_s(end) - _clock_s(start.split()[-1])) % _DAY_S
    return bool(end == "00:00" or _WESTERN_OFFSET.fullmatch(end)) and not 0 < length_s <= 3600


def _is_range(start: str, end: str) -> bool:
    """What could be either is an offset after an ISO date, and a range after any other."""
    iso_offset = _WESTERN_OFFSET.fullmatch(end) and re.match(r"\d{4}-", start)
    return not (iso_offset or _is_offset(start, end))


def _clock_s(text: str) -> int:
    hour, minute = text.split(":")
    return 3600 * int(hour) + 60 * int(minute)


def _single(text: str) -> Moment | None:
    found = _MOMENT.fullmatch(text)
    if not found or not (found["day"] or found["h"]):
        return None
    if found["day"] and (word := _WORD.search(found["day"])) and not _month(word[0]):
        return None
    if not found["h"]:
        return Moment(found["day"], None, None)
    hour, minute, second = (
        int(found["h"]),
        int(found["m"] or 0),
        float((found["s"] or "0").replace(",", ".")),
    )
    if hour > 24 or minute > 59 or second >= 61:
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"] == "p")
    offset_s = 3600 * _ZONES[found["zone"]] if found["zone"] else None
    if found["sign"]:
        offset_s = int(found["sign"] + "60") * (60 * int(found["oh"]) + int(found["om"] or 0))
    return Moment(found["day"], 3600 * hour + 60 * minute + round(second), offset_s)


@lru_cache(maxsize=2**16)
def day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date in this order."""
    try:
        parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\d+", text)
        if word := _WORD.search(text):
            day, year = reversed(parts) if len(parts[0]) == 4 else parts
            month = str(_month(word[0].lower()) or 0)
        else:
            a, b, c = parts
            if len(a) == 4 or (order == "year-first" and _SHORT_DATE.fullmatch(text)):
                year, month, day = a, b, c
            elif order == "year-first":
                return None
            else:
                year, month, day = (c, b, a) if order == "day-first" else (c, a, b)
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError, IndexError):
        return None
