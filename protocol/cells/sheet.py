"""Lines into cells, and a small CSV file by its columns' names, however a spreadsheet saved it."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from pathlib import Path

from protocol.cells import Answers, quoted
from protocol.cells.moments import moment
from protocol.cells.numbers import NumberReader, is_blank, without_currency
from protocol.cells.times import Note, TimeReader
from protocol.errors import InputError, located, some
from protocol.files import read_text

DELIMITERS = ";\t|,"
"""Of two that fit equally the first is taken, so a comma may stand within a cell."""
SAMPLE_LINES = 200
"""A table's delimiter and header are looked for in this many lines."""


def split_line(line: str, delimiter: str, most: int | None = None) -> list[str]:
    """The cells of one line, or the first `most` of them."""
    reader = csv.reader([line[: most and 200 * most]], delimiter=delimiter, skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader, [])[:most]]
    except csv.Error as error:
        raise InputError(f"it is not CSV ({error}).") from None


def find_delimiter(
    lines: Sequence[str],
    fit: Callable[[list[list[str]]], float],
    among: str = DELIMITERS,
    most: int | None = None,
) -> str | None:
    """The delimiter whose rows are most like what the caller expects, if any fits above zero."""
    fits = {}
    for delimiter in among:
        rows = []
        for line in lines:
            with suppress(InputError):
                if delimiter in line and len(cells := split_line(line, delimiter, most)) > 1:
                    rows.append(cells)
        if rows and (found := fit(rows)) > 0:
            fits[delimiter] = found
    return max(fits, key=fits.__getitem__, default=None)


@dataclass(frozen=True)
class SheetRow:
    """The cells of one row, with its line in the file."""

    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        """Spreadsheets leave out the blank cells that end a row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    """A small table, whose columns are found by name and read as numbers or as times."""

    path: Path
    delimiter: str
    header: list[str]
    rows: list[SheetRow]
    answers: Answers | None = None

    @property
    def names(self) -> list[str]:
        """The header in one spelling: `Limit (kW)` is `limit_kw`."""
        return [_name(cell) for cell in self.header]

    def column(self, name: str) -> int | None:
        """Find a column as it is written, or else in the spelling of `names`."""
        spellings, key = (self.header, name) if name in self.header else (self.names, _name(name))
        if spellings.count(key) > 1:
            raise InputError(f"{self.path}: the column {name!r} appears twice. Keep one.")
        return spellings.index(key) if key in spellings else None

    def required(self, name: str, remedy: str = "Add it.") -> int:
        if (column := self.column(name)) is None:
            lack = f"{self.path}: no column is named {name}; there is {some(self.header)}. "
            raise InputError(lack, remedy)
        return column

    def numbers(self, columns: Sequence[int]) -> list[list[float | None]]:
        """Rows by these columns, with None for a blank. All have a say in the decimal mark."""
        reader = NumberReader(self.delimiter, self.answers)
        reader.learn(without_currency(row[n]) for n in set(columns) for row in self.rows)

        def read(cell: str, column: int) -> float | None:
            try:
                value = None if is_blank(cell) else reader.read(without_currency(cell) or cell)
                if value and math.isinf(value) and "inf" not in cell.lower():
                    raise InputError(f"{quoted(cell)} is too large a number. Correct it.")
                return value
            except InputError as error:
                raise error.reworded(f"under {self.header[column]}, ", error.advice) from None

        table = []
        for row in self.rows:
            with self.reading(row):
                values = {n: read(row[n], n) for n in dict.fromkeys(columns)}
            table.append([values[n] for n in columns])
        return table

    def times(self, column: int, note: Note | None = None) -> list[datetime]:
        """Each row's time. One with no date takes it from the column `date`."""
        date = self.column("date")
        cells = [
            f"{row[date]} {row[column]}"
            if date is not None and (found := moment(row[column])) and not found.day
            else row[column]
            for row in self.rows
        ]
        reader, times = TimeReader(self.answers, note), list[datetime]()
        reader.learn(cells)
        for row, cell in zip(self.rows, cells, strict=True):
            with self.reading(row):
                times.append(reader.read(cell))
                if (times[-1].tzinfo is None) != (times[0].tzinfo is None):
                    raise InputError(
                        f"{quoted(cell)} is unlike the first time. Give an offset in every row "
                        "or in none."
                    )
        return times

    @contextmanager
    def reading(self, row: SheetRow) -> Iterator[None]:
        """Check a row's width, and name the file and the row in any complaint about it."""
        with located(f"{self.path}, row {row.line}"):
            if any(row.cells[len(self.header) :]):
                raise InputError("more cells than columns. Put quotes around a decimal comma.")
            yield


def read_sheet(path: Path, columns: Sequence[str], answers: Answers | None = None) -> Sheet:
    """Read the table whose header has the first of `columns`, without its titles and footers."""

    def is_header(cells: list[str]) -> bool:
        return _name(columns[0]) in map(_name, cells) and sum(map(bool, cells)) > 1

    text = read_text(path)
    lines = text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    if delimiter := find_delimiter(lines, lambda rows: any(map(is_header, rows))):
        rows = iter(_rows(path, text, delimiter))
        if header := next((row.cells for row in rows if is_header(row.cells)), None):
            body = [row for row in rows if row.cells != header]
            while body and _is_footer(body[-1]):
                body.pop()
            return Sheet(path, delimiter, header, body, answers)
    raise InputError(f"{path}: no header with the columns {' and '.join(columns)}. Add that row.")


def read_column(text: str, name: str) -> list[str]:
    """One column of a table that may be long, or have no other. Its rows are never all kept."""
    lines = text.split("\n", SAMPLE_LINES)[:SAMPLE_LINES]
    delimiter = find_delimiter(lines, lambda rows: any(name in map(_name, row) for row in rows))
    rows = csv.reader(io.StringIO(text), delimiter=delimiter or "\0", skipinitialspace=True)
    try:
        header = next((row for row in islice(rows, SAMPLE_LINES) if name in map(_name, row)), None)
        if header is None:
            raise InputError(f"no column is named {name}. Add that name above it.")
        if (names := [*map(_name, header)]).count(name) > 1:
            raise InputError(f"the column {name!r} appears twice. Keep one.")
        column, cells, end = names.index(name), list[str](), 0
        for row in rows:
            cell = row[column].strip() if column < len(row) else ""
            if not (cell or "".join(row).strip()) or row == header:
                continue
            cells.append(cell)
            alone = delimiter and (len(row) < 2 or not row[1])
            if not (alone and _is_footer(SheetRow(rows.line_num, row))):
                end = len(cells)
                if not cell:
                    raise InputError(f"row {rows.line_num} has no {name}. Give one.")
    except csv.Error as error:
        raise InputError(f"it is not CSV ({error}). Save it again as CSV.") from None
    return cells[:end]


def _rows(path: Path, text: str, delimiter: str) -> Iterable[SheetRow]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield SheetRow(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file ({error}). Save it again as CSV.") from None


def _name(cell: str) -> str:
    return re.sub(r"[\s()\[\]$€£_-]+", "_", cell.lower()).strip("_")


def _is_footer(row: SheetRow) -> bool:
    """A sentence on its own. A row that was cut short after its time is none."""
    text = "".join(row.cells)
    prose = " " in text and re.search(r"[^\W\d]{2}", text) and not moment(text)
    return sum(map(bool, row.cells)) == 1 and bool(prose)
