"""Reads the customers' ids from any table that has an `id` column."""

from collections.abc import Iterable
from pathlib import Path

from lse_node.meters.containers import container, parquet, workbook
from lse_node.meters.containers.encoding import as_utf8
from lse_node.meters.series.source import Notes, Options
from protocol.cells.sheet import read_column
from protocol.errors import InputError, located

_LAST_ROWS = ("total", "```")
"""A spreadsheet's sum, and the end of a table that was pasted from a page."""


def read_ids(paths: Iterable[Path], options: Options, notes: Notes) -> tuple[str, ...]:
    """In the files' order. An id may have several rows, and a last row called Total is none."""
    ids: list[str] = []
    for packed in paths:
        for path, data in container.documents(packed):
            notes.file = path.name
            with located(path):
                cells = read_column(_text(path, data, options, notes), "id")
                while cells and cells[-1].lower() in _LAST_ROWS:
                    cells.pop()
                if not cells:
                    raise InputError("it lists no id. Add a row for each customer.")
            ids += cells
    distinct = tuple(dict.fromkeys(ids))
    notes.count("rows left out for repeating an id", len(ids) - len(distinct))
    return distinct


def _text(path: Path, data: bytes, options: Options, notes: Notes) -> str:
    if data.startswith(container.PARQUET):
        frame = parquet.frame(data, path, notes)
        return frame.loc[:, frame.columns.str.lower() == "id"].to_csv(index=False)
    if data.startswith(container.ZIP):
        return workbook.only_sheet(data, options.sheet).decode()
    return as_utf8(data, options.encoding, notes).decode()
