"""Finds the table in a text file: its delimiter, its header, and where titles and footers end."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from lse_node.meters.language import words
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables.header import (
    SAMPLE_CELLS,
    Shape,
    cells_of,
    first_reading,
    header_row,
    names_and_titles,
    shape_of,
)
from lse_node.meters.tables.transposed import dates_first, declared_if_transposed, transposed
from protocol.advice import Option
from protocol.cells import Answers
from protocol.cells.numbers import NumberReader, is_blank, looks_numeric, unambiguous
from protocol.cells.ranges import ranges
from protocol.cells.sheet import DELIMITERS, SAMPLE_LINES, find_delimiter
from protocol.errors import InputError, OpenQuestionError
from protocol.terms import Array

MOST_LINE_BYTES = 2**25

_DECIMAL_SIGNS = {"point": ".", "comma": ",", None: "\x01"}
"""Where the mark is in doubt, one that no file has leaves pandas only the whole numbers."""
_SERIAL = re.compile(r"\d*|\d+[.,]0+|[1-9]\d{0,2}([ ,.']\d{3})+|\d+( \d+)+|\d+(\.\d+){2,}")
_OBIS = re.compile(r"\d+\.\d\d?\.\d+")


class NoTableError(InputError):
    """Nothing in the text looks like readings."""


@dataclass(frozen=True, eq=False)
class Table:
    """A file's rows of readings under their names, before any column has a role."""

    names: list[str]
    """Empty strings if there is no header."""
    body: pd.DataFrame
    """Columns are numbered from 0, and the index is the row's number in the file."""
    titles: list[str]
    """The cells above the header."""
    answers: Answers
    delimiter: str | None = ","
    sampled: NumberReader | None = None
    """Has seen the first rows of all columns."""

    @cached_property
    def parsed(self) -> list[bool]:
        """Which columns are numbers already."""
        return [dtype.kind in "fiu" for dtype in self.body.dtypes]

    @cached_property
    def texts(self) -> Callable[[int], tuple[np.ndarray, list[str]]]:
        """Gives each row's place among a column's distinct cells, and those cells as text."""
        body = self.body  # the cache must not keep the table alive
        return cache(lambda column: _texts(body.iloc[:, column]))

    def rows(self, places: np.ndarray) -> list[list[str]]:
        return [list(map(_text, row)) for row in self.body.iloc[places].to_numpy(object).tolist()]

    def joined(self, columns: list[int]) -> np.ndarray:
        """Each row's cells in these columns, with spaces between them."""
        parts = [np.array(cells, object)[codes] for codes, cells in map(self.texts, columns)]
        return np.asarray(sum((" " + part for part in parts[1:]), parts[0]))

    def empty(self, columns: list[int]) -> list[int]:
        """Those of these columns that have no reading."""
        first = self.body.iloc[0].to_numpy(object)
        blank = [column for column in columns if is_blank(_text(first[column]))]
        return [column for column in blank if np.isnan(self.numbers([column])).all()]

    def is_whole(self, column: int) -> bool:
        """Whether a column of numbers has only digits."""
        if self.parsed[column]:
            values = self.body[column].to_numpy(float, na_value=np.nan)
            return not (values[:99] % 1 > 0).any() and not (values % 1 > 0).any()
        return all(cell.isdigit() or not cell for cell in self.texts(column)[1])

    def is_serial(self, column: int) -> bool:
        """Whether its cells may be ids that a spreadsheet wrote as 123.0 or 1,234,567."""
        return not self.parsed[column] and all(map(_SERIAL.fullmatch, self.texts(column)[1]))

    def varies(self, column: int) -> bool:
        values = self.numbers([column])
        return bool(np.nanmin(values) < np.nanmax(values))

    def is_numeric(self, column: int) -> bool:
        if self.parsed[column]:
            return True
        codes, cells = self.texts(column)
        kinds = np.array([0 if is_blank(c) else 1 if _is_number(c) else -1 for c in cells])
        return bool(kinds[codes].sum() >= 0)

    def numbers(self, columns: list[int]) -> Array:
        """Rows by these columns, with NaN for what is missing."""
        values = np.empty((len(self.body), len(columns)))
        ready = [place for place, column in enumerate(columns) if self.parsed[column]]
        values[:, ready] = self.body[[columns[place] for place in ready]].to_numpy(
            float, na_value=np.nan
        )
        for place, column in enumerate(columns):
            if not self.parsed[column]:
                values[:, place] = self._spelled_numbers(column)
        if np.isinf(values).any():
            row, place = np.argwhere(np.isinf(values))[0]
            raise self._no_number(row, columns[place], "inf")
        return values

    def _spelled_numbers(self, column: int) -> Array:
        codes, cells = self.texts(column)
        reader, values = NumberReader(self.delimiter, self.answers), list[float]()
        reader.learn(cells, otherwise=self.sampled)
        try:
            for cell in cells:
                values.append(np.nan if is_blank(cell) else reader.read(cell))
        except InputError as error:
            row = int(np.argmax(codes == len(values)))
            if isinstance(error, OpenQuestionError):
                raise error.reworded(f"{self._where(row, column)}: ", error.advice) from None
            raise self._no_number(row, column, cell) from None
        return np.asarray(np.array(values)[codes])

    def _where(self, row: int, column: int) -> str:
        return f"row {self.body.index[row]}, column {self.names[column] or column + 1!r}"

    def _no_number(self, row: int, column: int, cell: str) -> InputError:
        return InputError(
            f"{self._where(row, column)}: {cell[:40]!r} is not a reading. Correct it, or leave the "
            "cell empty."
        )


def _is_number(cell: str) -> bool:
    """An OBIS code such as 1.8.0 is none."""
    return looks_numeric(cell) and not _OBIS.fullmatch(cell)


def _texts(cells: Any) -> tuple[np.ndarray, list[str]]:
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    places: dict[str, int] = {}  # cells that differ only in padding are one
    merged = [places.setdefault(_text(cell), len(places)) for cell in distinct.tolist()]
    return np.array(merged, dtype=np.int32)[codes], list(places)


def _text(cell: object) -> str:
    if type(cell) is str and cell[:1].isalnum():
        return cell.strip()
    if cell is None or cell is pd.NaT or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, float):
        return unambiguous(int(cell) if cell.is_integer() else cell)
    text = str(cell).strip()
    if text.startswith("'") and text[1:].isdigit():  # both are ways to keep a spreadsheet off it
        return text[1:]
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def from_frame(frame: pd.DataFrame, options: Options) -> Table:
    body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    if options.rows:
        body = body[_chosen_rows(options.rows, len(body))]
    return Table([str(name).strip() for name in frame.columns], body, [], options.answers)


def from_text(data: bytes, options: Options, notes: Notes) -> Table:
    """Guess only those of the delimiter, the header's row and the rows that are not declared."""
    lines, turned = _first_lines(data), None
    if not lines:
        raise NoTableError("it is empty. Export it again.")
    if options.header_row is None and not options.rows and options.transposed is None:
        options = declared_if_transposed(data, lines, options)
        turned = None if options.transposed else dates_first(data, lines)
    if turned:
        data, lines = turned, _first_lines(turned)
    delimiter, shape = _delimiter_and_shape(lines, options)
    first, header = _first_and_header(data, delimiter, shape, options)
    if not turned:
        notes.declare(delimiter=delimiter, header_row=header, rows=f"{first + 1}-")
    told = options.time_format or options.first_time or options.transposed
    if shape is None and not (told or "time" in dict(options.roles).values()):
        raise no_times(f"no rows with a time and a reading in its first {SAMPLE_LINES} lines.")
    if options.transposed:
        notes.declare(transposed=True, rows=(rows := options.rows or f"{first + 1}-"))
        every = [
            cells_of(line, delimiter, None) for line in data.decode(errors="replace").split("\n")
        ]
        kept = list(filter(any, compress(every, _chosen_rows(rows, len(every)))))
        data = transposed(every[header - 1] if header else [], kept, delimiter)
        table = _table(data, delimiter, None, 1, 1, replace(options, rows=None), notes)
        return replace(
            table, titles=[cell for row in every[: max(0, header - 1)] for cell in row if cell]
        )
    return _table(data, delimiter, shape, first, header, options, notes)


def no_times(problem: str) -> NoTableError:
    return NoTableError(
        f"{problem} Say how times are written, as in ",
        Option("time_format", ["%d.%m.%Y %H:%M"]),
        ", or name their column with ",
        Option("roles", [{"COLUMN": "time"}]),
        ". If there are none, give ",
        Option("first_time"),
        " and ",
        Option("step_minutes"),
        ".",
    )


def _first_and_header(
    data: bytes, delimiter: str, shape: Shape | None, options: Options
) -> tuple[int, int]:
    """How many lines precede the readings, and the header's number."""
    header = options.header_row
    first = min(min(r[0], r[-1]) for r in ranges(options.rows, 1)) if options.rows else header or 0
    rows = [cells_of(line, delimiter) for line in _first_lines(data, first + SAMPLE_LINES)]
    if first >= len(rows) or (header or 0) > first:
        where = "beyond its end" if first >= len(rows) else "above the header"
        raise InputError(
            f"the readings would start in row {first + 1}, {where}. Correct ",
            Option("rows"),
            " or ",
            Option("header_row"),
            ".",
        )
    if not options.rows:
        first += first_reading(rows[first:], shape)
    if header is None:  # a header stands above all the readings, chosen or not
        header = header_row(rows, min(first, first_reading(rows, shape)) or first)
    return first, header


def _chosen_rows(text: str, count: int) -> np.ndarray:
    chosen = np.zeros(count, bool)
    for part in ranges(text, count):
        part = part if part.step > 0 else part[::-1]
        chosen[part.start : part.stop : part.step] = True
    if not chosen.any():
        raise InputError(f"it has only {count:,} rows. Correct ", Option("rows"), ".")
    return chosen


def _table(
    data: bytes,
    delimiter: str,
    shape: Shape | None,
    first: int,
    header: int,
    options: Options,
    notes: Notes,
) -> Table:
    chosen = None
    if options.rows and options.rows != f"{first + 1}-":
        chosen = _chosen_rows(options.rows, len(every := data.removesuffix(b"\n").split(b"\n")))
        chosen[:first] = True
        data = b"\n".join(line * kept for line, kept in zip(every, chosen.tolist(), strict=True))
    lines = _first_lines(data, first + SAMPLE_LINES)
    names, titles = names_and_titles(
        [cells_of(line, delimiter, None) for line in lines[:first]], header
    )
    rows = [cells_of(line, delimiter) for line in lines[first:]]
    sample = [row for row in rows if shape is None or shape_of(row) == shape]
    width = max(
        len(names),
        *(len(cells_of(line, delimiter, None)) for line in lines[first : first + 3]),
        *map(len, sample),
    )
    if names and any(any(row[len(names) :]) for row in sample):
        raise InputError(
            "some rows have more cells than the header. Name every column, and quote any decimal "
            "comma."
        )
    names += [""] * (width - len(names))
    start = 0
    for _ in range(first):
        start = data.index(b"\n", start) + 1
    closed = options.rows and not options.rows.endswith("-")
    end = len(data) if closed else _footer(data, start, delimiter, shape, notes)
    timed = {key.lower() for key, role in options.roles if role == "time"} or {"1"}
    as_text = [
        n
        for n, name in enumerate(names if options.time_format else names[:SAMPLE_CELLS])
        if n in (shape or ())
        or words.names_an_id(name)
        or (options.time_format and timed & {name.lower(), str(n + 1)})
    ]
    sampled = NumberReader(delimiter, options.answers)
    sampled.learn(cell for row in sample for n, cell in enumerate(row) if n not in as_text)
    body = _parse(data[start:end], delimiter, width, sampled.plain_mark, as_text, first, shape)
    if chosen is not None:
        body = body[chosen[first:][: len(body)] | body.notna().any(axis=1).to_numpy()]
    if body.empty:
        raise NoTableError("it has no rows of readings. Check the file.")
    return Table(names, body, titles, options.answers, delimiter, sampled)


def _first_lines(data: bytes, most: int = SAMPLE_LINES) -> list[str]:
    stream, lines = io.BytesIO(data), list[str]()
    while (
        len(lines) < most
        and stream.tell() < MOST_LINE_BYTES
        and (line := stream.readline(MOST_LINE_BYTES))
    ):
        lines.append(line.decode(errors="replace").removesuffix("\n"))
    return lines


def _delimiter_and_shape(lines: list[str], options: Options) -> tuple[str, Shape | None]:
    """There is no shape if the times are declared, or are not found."""
    choices = [options.delimiter.replace("tab", "\t")] if options.delimiter else [DELIMITERS, " "]
    for among in () if options.time_format or options.first_time or options.transposed else choices:
        if delimiter := find_delimiter(lines, lambda rows: _shape(rows)[1], among, SAMPLE_CELLS):
            return delimiter, _shape([cells_of(line, delimiter) for line in lines])[0]
    for among in choices:
        if delimiter := find_delimiter(
            lines, lambda rows: _with_numbers(rows) - len(lines) // 4, among, SAMPLE_CELLS
        ):
            return delimiter, None
    return choices[0][-1], None


def _with_numbers(rows: list[list[str]]) -> int:
    return sum(any(map(looks_numeric, row)) for row in rows)


def _shape(rows: list[list[str]]) -> tuple[Shape, float]:
    """The commonest shape, and its weight. Numbers that only may be times weigh less."""
    counts = Counter(map(shape_of, reversed(rows)))
    weighed = [(s, count * (1 if s else 0.4)) for s, count in counts.items() if s is not None]
    return max(weighed, key=lambda each: each[1], default=((), 0))


def _footer(data: bytes, start: int, delimiter: str, shape: Shape | None, notes: Notes) -> int:
    """Return where the last row of readings ends."""
    end, skipped = len(data), 0
    for _ in range(SAMPLE_LINES):
        begin = max(start, data.rfind(b"\n", start, end) + 1)
        row = cells_of(data[begin:end].decode(errors="replace"), delimiter)
        if begin == start or _may_be_reading(row, shape):
            break
        end, skipped = begin - 1, skipped + any(row)
    notes.count("rows below the table, left out for having no time", skipped)
    return end


def _may_be_reading(row: list[str], shape: Shape | None) -> bool:
    """A row with a number, and a figure where the time belongs, is no footer, whatever its time."""
    numbers = [n for n, cell in enumerate(row) if looks_numeric(cell)]
    if shape is None:
        return bool(numbers)
    column, found = shape[0] if shape else 0, shape_of(row)
    timed = "".join(row[column : column + 1])[:1].isdigit() or column in (found or ())
    return found == shape or (timed and bool({*numbers} - {column} or len(row) > len(shape) + 1))


def _narrowed(data: bytes, delimiter: str, width: int, shape: Shape | None) -> bytes:
    """Cut the titles between blocks to the table's width. Rows of readings stay as they are."""
    lines, sign = data.split(b"\n"), delimiter.encode()
    for n, line in enumerate(lines):
        if line.count(sign) >= width:
            row = cells_of(line.decode(errors="replace"), delimiter, None)
            if len(row) > width and not _may_be_reading(row, shape):
                lines[n] = sign.join(line.replace(b'"', b"").split(sign)[:width])
    return b"\n".join(lines)


def _is_mixed(cells: "pd.Series[Any]") -> bool:
    return pd.api.types.infer_dtype(cells, skipna=True).startswith("mixed")


def _parse(
    data: bytes,
    delimiter: str,
    width: int,
    mark: str | None,
    as_text: list[int],
    first: int,
    shape: Shape | None,
) -> pd.DataFrame:
    """pandas parses only the columns that `NumberReader` would read alike. The rest stay text."""

    def read(text: bytes, **how: Any) -> Any:
        return pd.read_csv(
            io.BytesIO(text),
            sep=delimiter,
            names=range(width),
            decimal=_DECIMAL_SIGNS[mark],
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=width < 100,
            **how,
        )

    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            body: pd.DataFrame = read(data, dtype=dict.fromkeys(as_text, str))
        # A long file is parsed in pieces, and a column may come out as numbers in only some.
        if mixed := [n for n in body.columns[body.dtypes == "object"] if _is_mixed(body[n])]:
            full_row = f"{delimiter.join('0' * width)}\n".encode()  # `usecols` needs one
            body[mixed] = read(full_row + data, dtype=str, usecols=mixed)[1:].set_axis(body.index)
    except pd.errors.ParserError as error:
        if (narrow := _narrowed(data, delimiter, width, shape)) != data:
            return _parse(narrow, delimiter, width, mark, as_text, first, shape)
        found = re.search(r"(?:line|row) (\d+)", str(error))
        where = f"row {first + int(found[1])}" if found else "a row"
        raise InputError(
            f"{where} has too many cells or an unclosed quote. Correct it, or leave it out with ",
            Option("rows"),
            ".",
        ) from None
    return body.set_axis(range(first + 1, first + 1 + len(body)))
