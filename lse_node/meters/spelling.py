"""How dates, clock times and numbers are spelled in single cells."""

import re
from collections.abc import Iterable
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from dateutil import parser

from protocol.errors import InputError

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)|\d{8}(?=[t ]\d)|"
    rf"\d\d?[-/ ]?{_MONTH}[-/ ,]*(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d{{4}}-{_MONTH}-\d\d?"
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_ZONES |= {"cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "aest": 10, "aedt": 11}
_MOMENT = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<day>{_DATE})?(?(day)(?:[t ,_:]+|$))"
    r"(?:(?P<h>\d\d?)(?:(?(day)[:h.]?|:)(?P<m>\d\d)(?::?(?P<s>\d\d(?:[.,]\d+)?))?|(?= ?[ap]))"
    rf"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<zone>{'|'.join(_ZONES)})?"
    r"(?:(?P<sign>[+-])(?P<oh>\d\d?):?(?P<om>\d\d)?)?)?"
)
_RANGE = re.compile(r"\s+(?:-|–|to)\s+|(?<=^\d\d:\d\d)-(?=\d)|(?<=^\d:\d\d)-(?=\d)")
NUMBER = re.compile(r"[-+−]?(\d[\d.,' \u00a0\u202f]*|[.,]\d+)(e[-+]?\d+)?", re.I)
_EPOCH = date(1970, 1, 1).toordinal()


class Moment(NamedTuple):
    day: str | None
    """Still as text, because only the whole column can tell the day from the month."""
    clock_s: int | None
    offset_s: int | None


def moment(text: str) -> Moment | None:
    """Read a date, a time of day or both. Of a range, read the start."""
    if not 3 < len(text) < 80:
        return None
    text = " ".join(text.lower().split())
    found = _MOMENT.fullmatch(text)
    if not found or not found["day"]:
        found = _MOMENT.fullmatch(_RANGE.split(text, maxsplit=1)[0])
    if not found or not (found["day"] or found["h"]):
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
def day_number(text: str, day_first: bool) -> int | None:
    """Days since 1970, or None if there is no such date in this order."""
    try:
        if re.search("[a-z]", text):
            return int(parser.parse(text, dayfirst=not text[:4].isdigit()).toordinal()) - _EPOCH
        a, b, c = (text[:4], text[4:6], text[6:]) if text.isdigit() else re.split(r"\D", text)
        year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if day_first else (c, a, b)
        century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def decimal_mark(cells: Iterable[str], semicolons: bool) -> str:
    """Tell "point" from "comma" by the numbers themselves."""
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    commas = [cell for cell in numbers if "," in cell]
    if not commas:
        return "point"
    if both := next((cell for cell in commas if "." in cell), None):
        return "comma" if both.rindex(",") > both.rindex(".") else "point"
    if not all(re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas):
        return "comma"
    if any("." in cell for cell in numbers) or any(cell.count(",") > 1 for cell in commas):
        return "point"
    if semicolons:
        return "comma"
    raise InputError(
        f"the comma in {commas[0]!r} may mark decimals or thousands. Say which, with --decimal "
        "comma or point."
    )


def number(cell: str, mark: str) -> float | None:
    if not NUMBER.fullmatch(cell):
        return None
    decimal, grouping = ",." if mark == "comma" else ".,"
    text = (
        re.sub(rf"(?<=\d)[{grouping}' \u00a0\u202f](?=\d{{3}}(?!\d))", "", cell)
        if cell.lstrip("-+−")[0] != "0"
        else cell
    )
    try:
        return float(text.replace(decimal, ".").replace("−", "-"))
    except ValueError:
        return None
