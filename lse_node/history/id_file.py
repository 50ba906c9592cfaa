"""Reads the customers' ids from any table that has an `id` column."""

import re
from collections.abc import Iterable
from pathlib import Path

from lse_node.meters.containers import container, parquet, workbook
from lse_node.meters.containers.encoding import as_utf8
from lse_node.meters.series.source import Notes, Options
from protocol.cells.sheet import read_column
from protocol.errors import InputError, located, some

_LAST_ROWS = ("total", "```")
"""A spreadsheet's sum, and the end of a table that was pasted from a page."""
_TRAITS = [re.compile(trait) for trait in (r"[^\W\d_]", r"\d", r"^\d", r"[^\w ]", r" \S+ ")]
"""A letter, a digit, a digit first, a sign, and a third word."""
MOST_FOOTER_ROWS = 3


def read_ids(paths: Iterable[Path], options: Options, notes: Notes) -> tuple[str, ...]:
    """In the files' order. An id may have several rows, and a last row called Total is none."""
    ids: list[str] = []
    for packed in paths:
        for path, data in container.documents(packed):
            notes.file = path.name
            with located(path):
                cells = read_column(_text(path, data, options, notes), "id")
                while cells and cells[-1].lower() in _LAST_ROWS:
                    notes.add(f"its last row, {cells.pop()!r}, was left out as no id.")
                if not cells:
                    raise InputError("it lists no id. Add a row for each customer.")
            if odd := _unlike_the_rest(cells):
                notes.add(
                    f"unlike the other ids, but taken for customers: {some(odd)}. Delete any row "
                    "that is a title or a footer."
                )
            ids += cells
    distinct = tuple(dict.fromkeys(ids))
    notes.count("rows left out for repeating an id", len(ids) - len(distinct))
    return distinct


def _unlike_the_rest(ids: list[str]) -> list[str]:
    """The first and last rows that look like none between them. An id may be any text."""
    edge = min(MOST_FOOTER_ROWS, (len(ids) - 1) // 2)
    ends, inner = ids[:edge] + ids[len(ids) - edge :], ids[edge : len(ids) - edge]
    return [end for end in ends if all(_is_unlike(end, other) for other in inner)]


def _is_unlike(text: str, other: str) -> bool:
    differences = sum(bool(trait.search(text)) != bool(trait.search(other)) for trait in _TRAITS)
    return differences > 1 or (" " in text and " " not in other)


def _text(path: Path, data: bytes, options: Options, notes: Notes) -> str:
    if data.startswith(container.PARQUET):
        frame = parquet.frame(data, path, notes)
        return frame.loc[:, frame.columns.str.lower() == "id"].to_csv(index=False)
    if data.startswith(container.ZIP):
        return workbook.only_sheet(data, options.sheet).decode()
    return as_utf8(data, options.encoding, notes).decode()
