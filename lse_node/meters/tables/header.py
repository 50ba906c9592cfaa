"""Tells the rows of readings from the rows above them, and finds the columns' names in those."""

import re
from collections import Counter
from functools import lru_cache
from itertools import takewhile, zip_longest
from statistics import median

from lse_node.meters.language import words
from lse_node.meters.language.vocabulary import RECORD_LAYOUTS
from protocol.cells.moments import moment
from protocol.cells.numbers import is_blank, looks_numeric
from protocol.cells.sheet import split_line
from protocol.errors import InputError

SAMPLE_CELLS = 40
"""A line is judged on this many cells."""

Shape = tuple[int, ...]
_NUMBERED_TIME = re.compile(r"(19|20)\d\d|(\d{5}|\d{8,14})([.,]\d+)?")
_PLAIN_NUMBER = re.compile(r"-?\d*[.,]?\d*")
_BRACKETED = re.compile(r"[(\[].{1,8}[)\]]")
_moment = lru_cache(maxsize=2**12)(moment)


def cells_of(line: str, delimiter: str, most: int | None = SAMPLE_CELLS) -> list[str]:
    try:
        return split_line(line, delimiter, most)
    except InputError:
        return []


def shape_of(row: list[str]) -> Shape | None:
    """Where a row has times, () if it is numbers that may stand for times, and else None."""
    if len(row) < 2:
        return None
    if times := tuple(n for n, cell in enumerate(row[:16]) if _is_time(cell)):
        return times
    numbered = any(_NUMBERED_TIME.fullmatch(cell) for cell in row[:4])
    return (
        () if numbered and not any(words.TIME.search(words.plain(cell)) for cell in row) else None
    )


def _is_time(cell: str) -> bool:
    return not _PLAIN_NUMBER.fullmatch(cell) and bool(_moment(cell))


def is_date(cell: str) -> bool:
    return bool(not _PLAIN_NUMBER.fullmatch(cell) and (found := _moment(cell)) and found.day)


def first_reading(rows: list[list[str]], shape: Shape | None) -> int:
    """Where the readings start. Without a shape, they are the rows of numbers."""
    if shape is None:
        counts = [sum(map(looks_numeric, row)) * (not any(map(_names_time, row))) for row in rows]
        usual = median([count for count in counts if count] or [0])
        first = next((n for n, count in enumerate(counts) if count > usual / 2), 0)
        full = rows[first]
        while first and _has_gaps(rows[first - 1], full):
            first -= 1
        return first
    first = next((n for n, row in enumerate(rows) if shape_of(row) == shape), 0)
    filled, above = sum(map(bool, rows[first])), [n for n in range(first) if any(rows[n])]
    while _last_two_match(rows, above) and _is_reading(rows[above[-1]], filled):
        first = above.pop()
    return first


def _has_gaps(row: list[str], full: list[str]) -> bool:
    """Whether a row is like a full row of readings, but for values that are missing."""
    alike = (
        "0" in (form := re.sub(r"\d+", "0", cell)) and form == re.sub(r"\d+", "0", other)
        for cell, other in zip(row, full, strict=False)
    )
    missing = any(row) and all(map(is_blank, row))
    return len(row) == len(full) and not any(map(_names_time, row)) and (missing or any(alike))


def header_row(rows: list[list[str]], first: int) -> int:
    """The number of the row that names the columns, or 0."""
    filled, above = sum(map(bool, rows[first])), [n for n in range(first) if any(rows[n])]
    if _last_two_match(rows, above) and _is_unit_row(rows[above[-1]]) and any(rows[above[-2]][1:]):
        above.pop()
        # Between the names and the units may stand rows that say much the same of every column.
        while _last_two_match(rows, above) and _says_more(rows[above[-2]], rows[above[-1]]):
            above.pop()
    if not above:
        return 0
    last = rows[above[-1]]
    if _record_names(last):
        return above[-1] + 1
    for n in reversed(above[-3:-1]) if not any(last[:1]) else ():  # as under a logger's names
        if len(rows[n]) == len(last) and _names_time(rows[n][0]) and _says_more(rows[n], last):
            return n + 1
    return above[-1] + 1 if _is_header(last, filled) else 0


def names_and_titles(rows: list[list[str]], header: int) -> tuple[list[str], list[str]]:
    """`rows` are those above the readings. Units below the header, and headings above, join it."""
    above = [row for row in (rows[: header - 1] if header else rows) if any(row)]
    names = rows[header - 1] if header else []
    if recorded := _record_names(names):
        names = recorded
    elif above and (joined := _under(above[-1], names)):
        names = joined
        above.pop()
    for row in takewhile(lambda row: not shape_of(row), rows[header:]):
        names = _with_units(names, row)
    return names, [cell for row in above for cell in row[:SAMPLE_CELLS] if cell]


def _record_names(row: list[str]) -> list[str]:
    layout = RECORD_LAYOUTS.get(" ".join(row[:2]))
    return layout.split(",") if layout else []


def _last_two_match(rows: list[list[str]], above: list[int]) -> bool:
    return len(above) > 1 and len(rows[above[-1]]) == len(rows[above[-2]])


def _is_reading(row: list[str], filled: int) -> bool:
    return any(map(is_date, row[:16])) and len(row) >= filled


def _with_units(names: list[str], units: list[str]) -> list[str]:
    names = list(names)
    for number, unit in enumerate(units[: len(names)]):
        if stated := words.as_unit(unit):
            names[number] += f" ({stated})"
        elif number and _BRACKETED.fullmatch(unit):
            names[number] += f" {unit}"
    return names


def _says_more(row: list[str], other: list[str]) -> bool:
    return len(set(row) - {""}) > 2 * len(set(other) - {""})


def _names_time(cell: str) -> bool:
    return words.says(cell, "time")


def _is_header(row: list[str], filled: int) -> bool:
    """Whether the row just above the readings names them, or is the last of the titles."""
    if len(row) < min(2, filled) or any(map(is_date, row)):
        return False
    return (any(map(_names_time, row)) and not shape_of(row)) or sum(map(bool, row)) >= filled - 1


def _is_unit_row(row: list[str]) -> bool:
    return not _names_time(row[0]) and all(
        words.as_unit(cell) or is_blank(cell.strip("[]()")) or _BRACKETED.fullmatch(cell)
        for cell in row[1:]
    )


def _under(headings: list[str], names: list[str]) -> list[str] | None:
    """Tell repeated names apart by the headings above them, each of which may span several."""
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    if not repeated or len(headings) > len(names) or any(map(_names_time, repeated)):
        return None
    joined, heading = [], ""
    for cell, name in zip_longest(headings, names, fillvalue=""):
        heading = cell or heading
        joined.append(f"{heading} {name}".strip() if name in repeated else name)
    return joined if len(set(joined)) == len(joined) else None
