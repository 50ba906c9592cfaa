"""CSV a column at a time: the same text as `csv_text` gives, several times as fast."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from protocol.text import inert

BATCH_ROWS = 20_000
_PLAIN = 1e-4, 1e16
"""Between these sizes Python writes a number with no exponent, and so exactly as JSON does."""


def number_cells(column: NDArray[Any]) -> list[str]:
    """NaN is an empty cell."""
    if column.dtype != float or not len(column):
        return [*map(str, column.tolist())]
    text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    cells, sizes = text[1:-1].replace("null", "").split(","), np.abs(column)
    rows = np.flatnonzero(((sizes < _PLAIN[0]) & (sizes > 0)) | (sizes >= _PLAIN[1]))
    for row, value in zip(rows.tolist(), column[rows].tolist(), strict=True):
        cells[row] = repr(value)
    return cells


def text_cells(column: Sequence[str]) -> list[str]:
    known = {text: _quoted(inert(text)) for text in set(column)}
    return [known[text] for text in column]


def _quoted(text: str) -> str:
    special = '"' in text or "," in text or "\r" in text or "\n" in text
    return '"{}"'.format(text.replace('"', '""')) if special else text


def lines(*columns: Iterable[str]) -> list[str]:
    """Each ends as a CSV line does. They are as many as the shortest column has cells."""
    return [f"{line}\r\n" for line in map(",".join, zip(*columns, strict=False))]


def table(rows: Sequence[Mapping[str, Any]], **same: str) -> Iterator[str]:
    """In pieces. The rows have the same keys, and the columns that are the `same` come last."""
    yield from lines(*([name] for name in (*rows[0], *same)))
    for start in range(0, len(rows), BATCH_ROWS):
        batch = rows[start : start + BATCH_ROWS]
        columns = [[row[name] for row in batch] for name in rows[0]]
        yield "".join(lines(*map(_cells, [*columns, *([x] * len(batch) for x in same.values())])))


def _cells(column: list[Any]) -> list[str]:
    if isinstance(column[0], str):
        return text_cells(column)
    return number_cells(np.array(column, float if None in column else None))
