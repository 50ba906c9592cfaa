"""Turns each sheet of an xlsx workbook into CSV, so that it is understood in the same way."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from typing import Any

from lse_node.meters.containers.container import check_bytes
from lse_node.meters.language import words
from protocol.advice import Option
from protocol.cells.numbers import unambiguous
from protocol.errors import InputError, OpenQuestionError, some, suggestion

MOST_BYTES = 2**30
DAYS_1900_TO_1904 = 1462
SERIALS = (30_000 - DAYS_1900_TO_1904, 60_000)
"""The numbers that may be dates, from 1982 on."""


def sheets(data: bytes, wanted: tuple[str, ...] = ()) -> Iterator[tuple[str, bytes]]:
    """Yield the title and the text of each wanted sheet, or of all."""
    import openpyxl  # slow to load

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            check_bytes(sum(part.file_size for part in archive.infolist()), MOST_BYTES, len(data))
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        from_1904 = book.epoch.year == 1904
        day_zero = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 31)
        by_title = {sheet.title: sheet for sheet in book.worksheets}
        for title in dict.fromkeys(wanted or by_title):
            if title not in by_title:
                raise InputError(
                    f"there is no sheet {title!r}. {suggestion(title, list(by_title))}"
                )
            sheet = by_title[title]
            sheet.reset_dimensions()
            rows = _counted_from_1900(sheet.values) if from_1904 else sheet.values
            out = io.StringIO()
            csv.writer(out, lineterminator="\n").writerows(
                [_cell(value, day_zero) for value in row] for row in rows
            )
            yield sheet.title, out.getvalue().encode()
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(f"not a readable xlsx workbook ({error}). Save it again.") from None


def _counted_from_1900(rows: Iterable[Iterable[Any]]) -> Iterator[list[Any]]:
    """Move the dates that have no date format, and so come as numbers, to the usual epoch."""
    dated: dict[int, bool] = {0: True}
    started: set[int] = set()
    for row in rows:
        cells = list(row)
        heads = sum(cell is not None for cell in cells) > 1
        for column, cell in enumerate(cells):
            if isinstance(cell, str) and heads and column not in started:
                dated[column] = bool(words.TIME.search(words.plain(cell)))
            elif isinstance(cell, int | float) and SERIALS[0] <= cell < SERIALS[1]:
                started.add(column)
                cells[column] += DAYS_1900_TO_1904 * dated.get(column, False)
        yield cells


def _cell(value: Any, day_zero: datetime) -> Any:
    """Times are rounded to the second, since a spreadsheet's sums of fractions of a day drift."""
    if isinstance(value, str):
        return " ".join(value.splitlines())
    if isinstance(value, float):
        return unambiguous(value)
    if isinstance(value, time):
        value = datetime.combine(day_zero, value)
    if isinstance(value, datetime):
        if not timedelta(0) <= value - day_zero < timedelta(days=2):
            return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
        value -= day_zero  # a time of day, which from 24:00 on comes as a date
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, date) else value


def only_sheet(data: bytes, chosen: tuple[str, ...]) -> bytes:
    """The text of the one sheet that holds anything, among those that are chosen."""
    texts = {name: text for name, text in sheets(data, chosen) if text.strip()}
    if len(texts) > 1:
        raise OpenQuestionError(
            f"it has the sheets {some(list(texts))}. Choose one with ",
            Option("sheet", ["NAME"]),
            ".",
        )
    return b"".join(texts.values())
