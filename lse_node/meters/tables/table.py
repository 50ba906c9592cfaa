"""A file's rows of readings, and their cells as text or as numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd

from lse_node.meters.series.source import Options
from protocol.advice import Option
from protocol.cells import Answers
from protocol.cells.numbers import NumberReader, is_blank, looks_numeric, unambiguous
from protocol.cells.ranges import ranges
from protocol.errors import InputError, OpenQuestionError
from protocol.terms import Array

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
        body = body[chosen_rows(options.rows, len(body))]
    return Table([str(name).strip() for name in frame.columns], body, [], options.answers)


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


def chosen_rows(text: str, count: int) -> np.ndarray:
    chosen = np.zeros(count, bool)
    for part in ranges(text, count):
        part = part if part.step > 0 else part[::-1]
        chosen[part.start : part.stop : part.step] = True
    if not chosen.any():
        raise InputError(f"it has only {count:,} rows. Correct ", Option("rows"), ".")
    return chosen
