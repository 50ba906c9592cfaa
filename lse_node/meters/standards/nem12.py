"""NEM12, the Australian market's format: a 200 record opens a channel, and each 300 is a day."""

import csv
import io
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.series.channel import times_at
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes
from lse_node.meters.standards.streams import (
    EXPORT,
    IMPORT,
    NET,
    ROLE_OF_FLOW,
    Measure,
    Meter,
    Stream,
)
from protocol.errors import InputError
from protocol.terms import Array

MARKET_OFFSET_S = 10 * 3600
SUFFIXES = {
    "E": (IMPORT, 0, "energy to the customer"),
    "D": (IMPORT, 1, "energy to the customer, as the mean of master and check meter"),
    "F": (IMPORT, 2, "energy to the customer, by the check meter"),
    "B": (EXPORT, 0, "energy from the customer"),
    "A": (EXPORT, 1, "energy from the customer, as the mean of master and check meter"),
    "C": (EXPORT, 2, "energy from the customer, by the check meter"),
    "N": (NET, 0, "net energy"),
}
"""By a suffix's first letter: flow, rank and meaning. Other letters are not real energy."""

_BLANK = {"", "null", "na", "n/a", "#n/a", "-"}
_OTHER_UNITS = re.compile(r"[km]?(varh?|vah?|v|a)|pf", re.I)
_OPENING = re.compile(
    rb"^(?:100([,;\t|])NEM1[23]|200([,;\t|])\w+\2\w*\2[^,;\t|\n]*\2[A-Z]\w\2|"
    rb"250(,)\w{10},\w*,\w*,\w\w,\w*,\w*,[IE],)",
    re.I | re.M,
)


@dataclass(frozen=True)
class _Heading:
    """What a 200 record says."""

    nmi: str
    suffix: str
    feeds: str
    """The suffix of the net stream that this one is part of."""
    unit: str
    slot_s: int


@dataclass(frozen=True)
class _Day:
    start_s: float
    values: Array
    revised_s: float
    estimated: np.ndarray


def delimiter(data: bytes) -> str | None:
    """The separator if this is one of AEMO's files, which portals give out with no 100 record."""
    found = _OPENING.search(data[:2000].replace(b'"', b"").replace(b" ", b""))
    return next(filter(None, found.groups())).decode() if found else None


def streams(data: bytes, separator: str, notes: Notes) -> list[Stream]:
    found, channels = [], _channels(data, separator, notes)
    suffixes = {(heading.nmi, heading.suffix) for heading in channels}
    for number, (heading, days) in enumerate(channels.items(), start=1):
        name, unit = f"{heading.nmi} {heading.suffix}", words.as_unit(heading.unit)
        if heading.suffix[:1] not in SUFFIXES or _OTHER_UNITS.fullmatch(heading.unit):
            notes.count("channels left out as not real energy")
            notes.role(number, name, "ignore", f"not real energy ({heading.unit or 'no unit'})")
        elif not unit:
            raise InputError(
                f"the NEM12 channel {name} is energy, but its unit is {heading.unit[:20]!r}. "
                "Write kWh, or whichever it is, in its 200 record."
            )
        elif days:
            flow, rank, meaning = SUFFIXES[heading.suffix[0]]
            reason = f"suffix {heading.suffix[0]} is {meaning}"
            notes.role(number, name, ROLE_OF_FLOW[flow], reason, unit, "start")
            feeds_net = heading.feeds[:1] == "N" and (heading.nmi, heading.feeds) in suffixes
            circuit = heading.feeds if feeds_net and flow != NET else heading.suffix
            measure = Measure(flow, (rank,), circuit[1:], heading.suffix[1:])
            found.append(_stream(heading, measure, unit, days, notes))
    return found


def _stream(
    heading: _Heading, measure: Measure, unit: str, days: list[_Day], notes: Notes
) -> Stream:
    starts_s = np.add.outer([day.start_s for day in days], np.arange(0, DAY_S, heading.slot_s))
    estimated = np.concatenate([day.estimated for day in days])
    notes.count("readings marked as estimates or substitutes", estimated.sum())
    values = np.concatenate([day.values for day in days])
    values[np.isinf(values)] = np.nan
    return Stream(
        Meter(heading.nmi),
        measure,
        times_at(starts_s.ravel(), MARKET_OFFSET_S),
        values,
        unit,
        heading.slot_s,
        # Of two values with one date, the actual one is the revision.
        np.repeat([day.revised_s for day in days], starts_s.shape[1]) - estimated / 2,
        len(notes.roles) - 1,
    )


def _channels(data: bytes, separator: str, notes: Notes) -> dict[_Heading, list[_Day]]:
    channels: dict[_Heading, list[_Day]] = {}
    days: list[_Day] = []
    reader = csv.reader(io.StringIO(data.decode()), delimiter=separator, skipinitialspace=True)
    count, sent_s = 0, 0.0
    try:
        for row in reader:
            readings = slice(2, 2 + count) if row[:1] == ["300"] else slice(0, 0)
            cells = _tidy(row[: readings.start]) + row[readings] + _tidy(row[readings.stop :])
            match cells:
                case ["100", "NEM13", *_] | ["250", *_]:
                    raise _nem13()
                case ["100", _, sent, *_]:
                    sent_s = _stamp_s(sent)
                case ["200", nmi, _, _, suffix, feeds, _, unit, minutes, *_] if nmi:
                    heading = _Heading(nmi, suffix.upper(), feeds.upper(), unit, _slot_s(minutes))
                    count = DAY_S // heading.slot_s
                    days = channels.setdefault(heading, [])
                case ["300", date, *cells] if count:
                    days.append(_day(date, cells, count, sent_s, reader.line_num))
                case ["400", first, last, quality, *_] if 0 < int(first) <= int(last) <= count:
                    _mark(days[-1], slice(int(first) - 1, int(last)), quality)
                case ["200" | "300" | "400", *_]:
                    raise ValueError
                case [kind, *_] if kind not in ("", "100", "500", "900"):
                    notes.count("rows left out as no NEM12 records")
    except (ValueError, IndexError, csv.Error) as error:
        invalid = f"row {reader.line_num} is not a valid NEM12 record. Download the file again."
        raise (error if isinstance(error, InputError) else InputError(invalid)) from None
    return channels


def _tidy(cells: list[str]) -> list[str]:
    """A spreadsheet may have written codes and dates as decimals."""
    return [cell.strip().removesuffix(".0") for cell in cells]


def _numbers(cells: list[str]) -> Array:
    try:
        return np.array(cells, dtype=float)
    except ValueError:
        spelled = ["nan" if c.lower() in _BLANK else c.replace(",", ".") for c in _tidy(cells)]
        return np.array(spelled, dtype=float)


def _slot_s(minutes: str) -> int:
    if int(minutes) < 1 or 1440 % int(minutes):
        raise ValueError
    return 60 * int(minutes)


def _nem13() -> InputError:
    return InputError(
        "it is NEM13, which holds register reads that are months apart. Ask the retailer or "
        "network for interval data, which comes as NEM12."
    )


def _day(date: str, cells: list[str], count: int, sent_s: float, row: int) -> _Day:
    quality, _, _, updated, *_ = [*cells[count:], "", "", "", ""]
    if not quality[:1].isalpha():
        raise InputError(
            f"row {row} does not hold the {count} readings and the quality flag that its NEM12 "
            "200 record calls for. Download the file again."
        )
    values = _numbers(cells[:count])
    day = _Day(_midnight_s(date), values, _stamp_s(updated) or sent_s, np.zeros(count, bool))
    if quality != "A":
        _mark(day, slice(None), quality)
    return day


def _mark(day: _Day, slots: slice, quality: str) -> None:
    flag = quality[:1].upper()
    day.estimated[slots] = flag in ("E", "S", "F")
    if flag == "N":
        day.values[slots] = np.nan


@lru_cache(maxsize=4096)
def _midnight_s(date: str) -> float:
    if len(date) != 8:
        raise ValueError
    return datetime.strptime(date, "%Y%m%d").replace(tzinfo=UTC).timestamp()


@lru_cache(maxsize=4096)
def _stamp_s(text: str) -> float:
    """When a record was made, or 0 if that is left out or a spreadsheet has rounded it."""
    if not re.fullmatch(r"\d{12}(\d\d)?", text):
        return 0.0
    try:
        return (
            _midnight_s(text[:8])
            + 3600 * int(text[8:10])
            + 60 * int(text[10:12])
            + int(text[12:] or 0)
        )
    except ValueError:
        return 0.0
