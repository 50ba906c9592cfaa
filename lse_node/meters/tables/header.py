"""Tells the rows of readings from the rows above them, and finds the columns' names in those."""

import re
from collections import Counter
from functools import lru_cache
from itertools import zip_longest

from lse_node.meters.language import words
from lse_node.meters.language.vocabulary import RECORD_LAYOUTS
from protocol.cells.moments import moment
from protocol.cells.numbers import is_blank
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


def find_header(
    rows: list[list[str]], first: int, delimiter: str, lines: list[str]
) -> tuple[int, list[str], list[str]]:
    """Return where the body starts, the column names, and the cells above them."""
    filled = sum(map(bool, rows[first]))
    above = [number for number in range(first) if any(rows[number])]

    def take() -> list[str]:
        return cells_of(lines[above.pop()], delimiter, None)

    while _last_two_match(rows, above) and _is_reading(rows[above[-1]], filled):
        first = above.pop()
    units: list[str] = []
    if _last_two_match(rows, above) and _is_unit_row(rows[above[-1]]) and any(rows[above[-2]][1:]):
        units = take()
        # Between the names and the units may stand rows that say much the same of every column.
        while _last_two_match(rows, above) and _says_more(rows[above[-2]], rows[above[-1]]):
            above.pop()
    names: list[str] = []
    if above and (layout := RECORD_LAYOUTS.get(" ".join(rows[above[-1]][:2]))):
        names = layout.split(",")
        above.pop()
    elif above and _is_header(rows[above[-1]], filled):
        names = take()
        if above and (joined := _under(cells_of(lines[above[-1]], delimiter, None), names)):
            names = joined
            above.pop()
    titles = [cell for number in above for cell in rows[number] if cell]
    return first, _with_units(names, units), titles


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
    if len(row) < 2 or any(map(is_date, row)):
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
