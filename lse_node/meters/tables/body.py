"""Tells rows of readings from the footers and titles around them, and parses them with pandas."""

import io
import re
import warnings
from typing import Any

import pandas as pd

from lse_node.meters.series.source import Notes
from lse_node.meters.tables.header import (
    Shape,
    cells_of,
    shape_of,
)
from protocol.advice import Option
from protocol.cells.numbers import looks_numeric
from protocol.cells.sheet import SAMPLE_LINES
from protocol.errors import InputError

_DECIMAL_SIGNS = {"point": ".", "comma": ",", None: "\x01"}
"""Where the mark is in doubt, one that no file has leaves pandas only the whole numbers."""


def end_of_readings(
    data: bytes, start: int, delimiter: str, shape: Shape | None, notes: Notes
) -> int:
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


def parsed(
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
            return parsed(narrow, delimiter, width, mark, as_text, first, shape)
        found = re.search(r"(?:line|row) (\d+)", str(error))
        where = f"row {first + int(found[1])}" if found else "a row"
        raise InputError(
            f"{where} has too many cells or an unclosed quote. Correct it, or leave it out with ",
            Option("rows"),
            ".",
        ) from None
    return body.set_axis(range(first + 1, first + 1 + len(body)))
