"""Reads one column as dates and times of day, however they are spelled."""

import re
from functools import cache

import numpy as np

from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables.table import Table
from protocol.advice import Option
from protocol.cells.moments import Moment, has_ranges, moment, span
from protocol.cells.times import DateReader
from protocol.errors import InputError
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
        return moment(f"2000-01-01{rest}", ranges)

    def read(cell: str) -> Moment | None:
        if _ISO_DATE.match(cell):  # a long file repeats the same few times of day
            found = after_date(cell[10:])
            return found and Moment(cell[:10], found.clock_s, found.offset_s)
        return moment(_spelled_out(cell) if named else cell, ranges)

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
    reader = DateReader(options.answers, notes.add)
    reader.learn(texts)
    numbers: dict[str | None, int | None] = {text: reader.read(text) for text in texts}
    if len(reader.orders) == 1:
        notes.declare(dates=reader.orders[0])
    if bad := [text for text in texts if numbers[text] is None]:
        order = f"{reader.orders[0]} " * (len(reader.orders) == 1)
        raise InputError(
            f"{bad[0]!r} is no {order}date. Correct it, or give the order with ",
            Option("dates"),
            ".",
        )
    return np.asarray(DAY_S * np.array([m and numbers.get(m.day) for m in moments], float)[codes])


def _has_ranges(cells: list[str]) -> bool:
    return has_ranges(filter(_DASH_AFTER_CLOCK.search, cells[:200]))


def range_lengths_s(table: Table, column: int) -> Array | None:
    """The length of each row's range, if the column holds ranges such as 00:15 - 00:30."""
    codes, cells = table.texts(column)
    ranges = _has_ranges(cells)
    if not any(span(cell, ranges) for cell in cells[:3]):
        return None

    def length_s(cell: str) -> float:
        if not (ends := span(cell, ranges)):
            return np.nan
        start, end = ends
        clock_s = (end.clock_s or 0) - (start.clock_s or 0)
        return clock_s + DAY_S * (start.day != end.day)

    return np.asarray(np.array([length_s(cell) for cell in cells])[codes])
