"""A small CSV file, however a spreadsheet has saved it, read with the standard library alone."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from protocol.errors import InputError
from protocol.files import DELIMITERS, read_text
from protocol.notation import Answers, Numbers, without_currency
from protocol.spelling import moment


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]

    def __getitem__(self, column: int) -> str:
        """Spreadsheets leave out the blank cells that end a row."""
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Sheet:
    path: Path
    delimiter: str
    header: list[str]
    rows: list[Row]

    @property
    def names(self) -> list[str]:
        """The header in one spelling: `Limit (kW)` is `limit_kw`."""
        return [_name(cell) for cell in self.header]

    def column(self, name: str) -> int | None:
        """Find a column as it is written, or else by its name in `names`."""
        spellings = self.header if name in self.header else self.names
        if spellings.count(name) > 1:
            raise InputError(f"{self.path}: the column {name!r} appears twice. Keep one.")
        return spellings.index(name) if name in spellings else None

    def numbers(
        self, columns: Iterable[int], answers: Answers | None = None
    ) -> Callable[[Row, int], float]:
        """Return a reader of these columns' cells, which all have a say in the decimal mark."""
        numbers = Numbers(self.delimiter, answers)
        numbers.learn(without_currency(row[n]) for n in set(columns) for row in self.rows)

        def read(row: Row, column: int) -> float:
            try:
                return numbers.read(without_currency(row[column]))
            except InputError as error:
                raise InputError(f"under {self.header[column]}, {error}") from None

        return read

    @contextmanager
    def reading(self, row: Row) -> Iterator[None]:
        """Check a row's width, and name the file and the row in any complaint about it."""
        try:
            if any(row.cells[len(self.header) :]):
                raise InputError("more cells than columns. Put quotes around a decimal comma.")
            yield
        except InputError as error:
            raise InputError(f"{self.path}, row {row.line}: {error}") from None


def read_sheet(path: Path, columns: Sequence[str]) -> Sheet:
    """Read the table whose header has the first of `columns`, without its titles and footers."""
    text, damage = read_text(path), None
    for delimiter in DELIMITERS:
        try:
            rows = _rows(text, delimiter)
            for header in rows:
                if columns[0] in map(_name, header.cells) and sum(map(bool, header.cells)) > 1:
                    body = [row for row in rows if row.cells != header.cells]
                    while body and _is_footer(body[-1]):
                        body.pop()
                    return Sheet(path, delimiter, header.cells, body)
        except csv.Error as error:
            damage = error
    if damage:
        raise InputError(f"{path}: not a CSV file ({damage}). Save it again as CSV.")
    raise InputError(f"{path}: no header with the columns {' and '.join(columns)}. Add that row.")


def split_line(line: str, delimiter: str) -> list[str]:
    """The cells of one line, for a reader that cannot wait for the next."""
    try:
        return next(_rows(line, delimiter), Row(1, [])).cells
    except csv.Error as error:
        raise InputError(f"it is not CSV ({error}).") from None


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield Row(reader.line_num, cells)


def _name(cell: str) -> str:
    return re.sub(r"[\s()\[\]$€£_-]+", "_", cell.lower()).strip("_")


def _is_footer(row: Row) -> bool:
    """A sentence on its own. A row that was cut short after its time is none."""
    text = "".join(row.cells)
    prose = " " in text and re.search(r"[^\W\d]{2}", text) and not moment(text)
    return sum(map(bool, row.cells)) == 1 and bool(prose)
