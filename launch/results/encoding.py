"""A result as JSON and as CSV, fast enough for a million contracts."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson

from launch.results.tables import Columns, Data
from lse_node.service.columns import BATCH_ROWS, lines, number_cells, text_cells

_BY_CUSTOMER = ("contracts", "homes")
_PLAIN_CELLS = re.compile(r'(?:[\w$][^\0",\r\n]*+\0?)++')
"""Cells, with a zero between them, of which none needs quotes or could pass for a formula."""


def json_bytes(data: Data) -> bytes:
    """One line of ASCII."""
    parts = []
    for name, value in data.items():
        parts += [b", ", json.dumps(name).encode(), b": ", _json(value, name in _BY_CUSTOMER)]
    return b"".join([b"{", *parts[1:], b"}\n"])


def _json(value: Any, is_long: bool) -> bytes:
    """orjson is ten times as fast, but escapes no letters, and takes only the plainest types."""
    try:
        if is_long and (text := orjson.dumps(value)).isascii():
            return text
    except TypeError:
        pass
    return json.dumps(value, allow_nan=False).encode()


def csv_bytes(columns: Columns) -> bytes:
    return b"".join(piece.encode(errors="backslashreplace") for piece in _csv_pieces(columns))


def _csv_pieces(columns: Columns) -> Iterator[str]:
    yield from lines(*([name] for name in columns))
    distinct = {id(column): column for column in columns.values()}
    for start in range(0, max(map(len, columns.values())), BATCH_ROWS):
        cells = {key: _cells(each[start : start + BATCH_ROWS]) for key, each in distinct.items()}
        yield "".join(lines(*(cells[id(column)] for column in columns.values())))


def _cells(column: list[Any]) -> list[str]:
    kinds = set(map(type, column))
    if kinds == {float}:
        return number_cells(np.array(column))
    if kinds == {str}:
        return column if _PLAIN_CELLS.fullmatch("\0".join(column)) else text_cells(column)
    if kinds == {list}:  # curves
        return [f'"{orjson.dumps(points).decode().replace(",", ", ")}"' for points in column]
    return [
        "" if value is None else text_cells([value])[0] if isinstance(value, str) else str(value)
        for value in column
    ]
