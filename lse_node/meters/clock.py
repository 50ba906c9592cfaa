"""Finds the time of each row: in one column or several, or along the header of a row per day."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lse_node.meters import words
from lse_node.meters.readings import DAY_S
from lse_node.meters.source import Notes, Options
from lse_node.meters.table import Table
from protocol import spelling
from protocol.errors import InputError
from protocol.spelling import Moment
from protocol.terms import Array

SEARCHED_COLUMNS = 16
SLOTS_PER_DAY = (24, 48, 96, 144, 288, 1440)
EXCEL_EPOCH_DAYS = 25569


@dataclass(frozen=True, eq=False)
class Times:
    """A time for each row, in seconds. `clock_s` is NaN where a row has none."""

    clock_s: Array
    offset_s: Array
    """From UTC, and NaN where it is not written."""
    elapsed_s: Array
    """Real time to add. Numbered periods run on from midnight, whatever the clocks do."""
    ends: bool = False

    def __getitem__(self, rows: np.ndarray | slice) -> "Times":
        return Times(self.clock_s[rows], self.offset_s[rows], self.elapsed_s[rows], self.ends)


def times_at(clock_s: Array, offset_s: Array | float = np.nan) -> Times:
    return Times(clock_s, np.broadcast_to(offset_s, clock_s.shape), np.zeros_like(clock_s))


def find_times(table: Table, options: Options, notes: Notes) -> tuple[Times, set[int]]:
    """Return each row's time, and all the columns that tell time."""
    names = [words.plain(name) for name in table.names[:SEARCHED_COLUMNS]]
    found = {c: read for c in range(len(names)) if (read := _moments(table, c, names[c]))}
    days = {
        c: _days(*read, options, notes)
        for c, read in found.items()
        if any(m and m.day for m in read[1])
    }
    used = set(found)
    if not days and {"year", "month", "day"} <= set(names):
        parts = {name: names.index(name) for name in ("year", "month", "day")}
        dates = pd.to_datetime(
            pd.DataFrame(table.numbers(list(parts.values())), columns=list(parts)), errors="coerce"
        )
        days, used = (
            {
                parts["day"]: (dates - pd.Timestamp(0))
                .dt.total_seconds()
                .to_numpy()
                .astype(np.float64)
            },
            used | set(parts.values()),
        )
    if not days:
        raise InputError("no column holds dates. Give times such as 2024-01-31 13:30.")

    candidates = []
    for column, (codes, moments) in found.items():
        clock_s, offset_s = (np.array([m and m[k] for m in moments], float)[codes] for k in (1, 2))
        if np.nan_to_num(clock_s).any() or (column in days and not np.isnan(offset_s).all()):
            day_s = days[max((c for c in days if c <= column), default=min(days))]
            if words.UTC.search(names[column]):
                offset_s = np.nan_to_num(offset_s)
            times = times_at(
                day_s + (np.nan_to_num(clock_s) if column in days else clock_s), offset_s
            )
            candidates.append(replace(times, ends=bool(words.END.search(names[column]))))
    if candidates:
        return _likeliest(candidates), used
    times, more = _numbered(table, names, days[min(days)])
    return times, used | more


def _likeliest(candidates: list[Times]) -> Times:
    """Of the columns that vary row by row: a start before an end, and one with offsets first."""
    counts = [len(pd.unique(times.clock_s)) for times in candidates]
    varied = [
        times for times, count in zip(candidates, counts, strict=True) if count > 0.7 * max(counts)
    ]
    return min(varied, key=lambda times: (times.ends, bool(np.isnan(times.offset_s).all())))


def _moments(table: Table, column: int, name: str) -> tuple[np.ndarray, list[Moment | None]] | None:
    """Read a column as times, if most of it is."""
    named = bool(words.TIME.search(name)) or (column == 0 and not name)
    if table.parsed[column] and not named:
        return None
    codes, cells = table.texts(column)

    def read(cell: str) -> Moment | None:
        return spelling.moment(_spelled_out(cell) if named else cell)

    sample = [read(cells[code]) for code in codes[:: max(1, len(codes) // 50)] if cells[code]]
    if not sample or sum(map(bool, sample)) < len(sample) / 2:
        return None
    return codes, [read(cell) for cell in cells]


def _spelled_out(cell: str) -> str:
    """Rewrite the times that are plain numbers: 20240131, 202401311330, epochs and Excel's days."""
    if re.fullmatch(r"(19|20)\d{6}(\d{4}|\d{6})?", cell):
        return f"{cell[:4]}-{cell[4:6]}-{cell[6:8]} {cell[8:]}"
    if re.fullmatch(r"\d{9,10}([.,]\d+)?|\d{12,13}", cell):
        seconds = float(cell.replace(",", "."))
        return f"{np.datetime64(round(seconds / 1000 if seconds > 1e11 else seconds), 's')}Z"
    if re.fullmatch(r"[3-5]\d{4}([.,]\d+)?", cell):
        return str(
            np.datetime64(round((float(cell.replace(",", ".")) - EXCEL_EPOCH_DAYS) * DAY_S), "s")
        )
    return cell


def _days(codes: np.ndarray, moments: list[Moment | None], options: Options, notes: Notes) -> Array:
    """Each row's midnight. The order of day and month is the one that the whole column allows."""
    texts = list({m.day: None for m in moments if m and m.day})
    orders = {
        order: [spelling.day_number(text, order == "day-first") for text in texts]
        for order in ("day-first", "month-first")
    }
    order = options.dates or _date_order(texts, orders, notes)
    if None in orders[order]:
        bad = texts[orders[order].index(None)]
        raise InputError(f"{bad!r} is no {order} date. Correct it, or give the order with --dates.")
    numbers: dict[str | None, int | None] = dict(zip(texts, orders[order], strict=True))
    return np.asarray(DAY_S * np.array([m and numbers.get(m.day) for m in moments], float)[codes])


def _date_order(texts: list[str], orders: dict[str, list[int | None]], notes: Notes) -> str:
    day_first, month_first = orders.values()
    if day_first == month_first or None in day_first + month_first:
        return min(orders, key=lambda order: orders[order].count(None))
    unbroken = [
        order for order, days in orders.items() if np.ptp(np.array(days, float)) < len(set(days))
    ]
    if len(unbroken) != 1:
        example = next(
            text for text, a, b in zip(texts, day_first, month_first, strict=True) if a != b
        )
        raise InputError(
            f"dates such as {example} can be read both ways. Add --dates day-first or --dates "
            "month-first."
        )
    notes.add(
        f"dates were read {unbroken[0]}, which makes the days follow on. --dates overrides that."
    )
    return unbroken[0]


def _numbered(table: Table, names: list[str], day_s: Array) -> tuple[Times, set[int]]:
    """Add a column that counts hours or periods, if there is one, to the dates."""
    for column, name in enumerate(names):
        if words.HOUR.fullmatch(name) and table.is_numeric(column):
            minute = [names.index("minute")] if "minute" in names else []
            parts = table.numbers([column, *minute])
            ends = not minute and bool(
                np.nanmax(parts) >= 24 or words.END.search(name) or name == "he"
            )
            return times_at(day_s + (parts - ends) @ [3600, 60][: parts.shape[1]]), {
                column,
                *minute,
            }
        if words.PERIOD.fullmatch(name) and table.is_numeric(column):
            periods = table.numbers([column])[:, 0]
            periods -= np.nanmin(periods) > 0
            per_day = next((n for n in SLOTS_PER_DAY if np.nanmax(periods) < n * 25 / 24), None)
            if per_day and np.nanmax(periods) > np.nanmin(periods):
                return replace(
                    times_at(day_s + 0 * periods), elapsed_s=periods * DAY_S / per_day
                ), {column}
    return times_at(day_s), set()


def day_columns(table: Table, times: Times, used: set[int]) -> tuple[list[int], Times] | None:
    """If each row is a day, return the columns of its slots and their times after midnight."""
    if np.nan_to_num(times.clock_s % DAY_S + times.elapsed_s).any():
        return None
    free = [column for column in range(len(table.names)) if column not in used]
    clocks = {c: m.clock_s for c in free if (m := spelling.moment(table.names[c])) and not m.day}
    if len(clocks) > 1:
        clock_s = np.array(list(clocks.values()), float)
        ends = bool(clock_s[0] > 0 and clock_s[-1] % DAY_S == 0)
        clock_s[-1] += DAY_S * (ends and not clock_s[-1])
        return list(clocks), replace(times_at(clock_s), ends=ends)
    pattern = r"((h|he|hh|hr|hour|p|period|i|int|interval|v|value|q|t|slot|kwh)[ _]?)?\d{1,4}"
    numbered = [c for c in free if re.fullmatch(pattern, table.names[c], re.I)]
    if not any(table.names):
        numbered = [c for c in free if c > max(used) and table.is_numeric(c)]
    per_day = next((n for n in SLOTS_PER_DAY if len(numbered) in (n, n * 25 // 24)), None)
    if per_day is None:
        return None
    return numbered, replace(
        times_at(np.zeros(len(numbered))), elapsed_s=np.arange(len(numbered)) * DAY_S / per_day
    )
