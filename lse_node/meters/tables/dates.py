"""Reads one column as dates and times of day, however they are spelled."""

import re
from functools import cache

import numpy as np

from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables.table import Table
from protocol import spelling
from protocol.errors import InputError
from protocol.notation import SHORT_DATE, year_first_day
from protocol.spelling import Moment
from protocol.terms import Array

EXCEL_EPOCH_DAYS = 25569
_DASH_AFTER_CLOCK = re.compile(r":\d\d[^-]*-\d")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d[T ]\d")


def moments(
    table: Table, column: int, named: bool
) -> tuple[np.ndarray, list[Moment | None]] | None:
    """Read a column as times, if most of it is. Plain numbers count only if it is `named` so."""
    if table.parsed[column] and not named:
        return None
    codes, cells = table.texts(column)
    ranges = _has_ranges(cells)

    @cache
    def after_date(rest: str) -> Moment | None:
        return spelling.moment(f"2000-01-01{rest}", ranges)

    def read(cell: str) -> Moment | None:
        if _ISO_DATE.match(cell):  # a long file repeats the same few times of day
            found = after_date(cell[10:])
            return found and Moment(cell[:10], found.clock_s, found.offset_s)
        return spelling.moment(_spelled_out(cell) if named else cell, ranges)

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


def midnights(
    codes: np.ndarray, moments: list[Moment | None], options: Options, notes: Notes
) -> Array:
    """Each row's midnight. The order of day and month is the one that the whole column allows."""
    texts = list({m.day: None for m in moments if m and m.day})
    orders = {
        order: [spelling.day_number(text, order == "day-first") for text in texts]
        for order in ("day-first", "month-first")
    }
    year_first = [year_first_day(text) for text in texts]
    order = options.dates
    if not order and all(map(SHORT_DATE.fullmatch, texts)):
        order = "year-first" if _is_year_first(texts, year_first, orders, notes) else None
    order = order or _date_order(texts, orders, notes)
    orders["year-first"] = year_first
    if None in orders[order]:
        bad = texts[orders[order].index(None)]
        raise InputError(f"{bad!r} is no {order} date. Correct it, or give the order with --dates.")
    numbers: dict[str | None, int | None] = dict(zip(texts, orders[order], strict=True))
    return np.asarray(DAY_S * np.array([m and numbers.get(m.day) for m in moments], float)[codes])


def _is_year_first(
    texts: list[str], days: list[int | None], others: dict[str, list[int | None]], notes: Notes
) -> bool:
    """A two-digit year is at the end that keeps the dates close together."""
    if None in days or days in others.values():
        return False
    span, rival = _span_days(days), min(map(_span_days, others.values()))
    if span < rival:
        notes.add("dates were read year-first, which keeps them close. --dates overrides that.")
    elif span == rival and "-" in texts[0]:
        raise InputError(
            f"dates such as {texts[0]} may have the year first or last. Add --dates year-first, "
            "day-first or month-first."
        )
    elif span == rival:
        notes.add(f"{texts[0]} was read with its year last, as is usual. --dates overrides that.")
    return span < rival


def _span_days(days: list[int | None]) -> float:
    return np.inf if None in days else float(np.ptp(np.array(days, float)))


def _has_ranges(cells: list[str]) -> bool:
    return spelling.has_ranges(filter(_DASH_AFTER_CLOCK.search, cells[:200]))


def _date_order(texts: list[str], orders: dict[str, list[int | None]], notes: Notes) -> str:
    day_first, month_first = orders.values()
    if day_first == month_first or None in day_first + month_first:
        return min(orders, key=lambda order: orders[order].count(None))
    unbroken = [
        order for order, days in orders.items() if np.ptp(np.array(days, float)) < len(set(days))
    ]
    if len(unbroken) != 1 and all(re.fullmatch(r"\d+\. ?\d+\. ?\d{4}", text) for text in texts):
        notes.add("dates with dots were read day-first, as is usual. --dates overrides that.")
        return "day-first"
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


def range_lengths_s(table: Table, column: int) -> Array | None:
    """The length of each row's range, if the column holds ranges such as 00:15 - 00:30."""
    codes, cells = table.texts(column)
    ranges = _has_ranges(cells)
    if not any(spelling.span(cell, ranges) for cell in cells[:3]):
        return None

    def length_s(cell: str) -> float:
        if not (ends := spelling.span(cell, ranges)):
            return np.nan
        start, end = ends
        clock_s = (end.clock_s or 0) - (start.clock_s or 0)
        return clock_s + DAY_S * (start.day != end.day)

    return np.asarray(np.array([length_s(cell) for cell in cells])[codes])
