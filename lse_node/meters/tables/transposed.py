"""Rewrites a table whose dates run along its header or end its rows, so that they lead them."""

import csv
import io
from dataclasses import replace
from itertools import takewhile, zip_longest

from lse_node.meters.language import words
from lse_node.meters.series.source import Options
from lse_node.meters.tables.header import cells_of, is_date
from protocol.cells.moments import moment
from protocol.cells.numbers import looks_numeric
from protocol.cells.sheet import find_delimiter

SEARCHED_LINES = 30
FEWEST_SLOTS = 23


def declared_if_transposed(data: bytes, lines: list[str], options: Options) -> Options:
    """Declare a table that has a column per day, or a column per time."""
    for number, line in enumerate(lines[:SEARCHED_LINES], 1):
        delimiter, below = _delimiter(line), lines[number : number + 2]
        dated = _dated(line[:2000], delimiter)
        if len(dated) < 2 or not dated[0] or any(_dated(each[:2000], delimiter) for each in below):
            continue
        cells = [cell for cell in cells_of(line, delimiter, None)[dated[0] :] if cell]
        clocks = [found.clock_s for cell in cells if (found := moment(cell)) and found.day]
        rest = data.rstrip().split(b"\n")[number:]
        count = len([*takewhile(lambda row: row.count(delimiter.encode()) > dated[0], rest)])  # noqa: B023
        if count and len(clocks) >= len(cells) - 1 and max(len({*clocks}), count) >= FEWEST_SLOTS:
            rows = f"{number + 1}-{number + count if count < len(rest) else ''}"
            return replace(
                options, transposed=True, delimiter=delimiter, header_row=number, rows=rows
            )
    return options


def transposed(header: list[str], rows: list[list[str]], delimiter: str) -> bytes:
    """Of the columns before the times, the first names a customer or the last a day's slot."""
    first = next((n for n, cell in enumerate(header) if n and is_date(cell)), 1)
    by_day = len({found.clock_s for cell in header if (found := moment(cell))}) < FEWEST_SLOTS
    columns = list(zip_longest(header, *rows, fillvalue=""))
    names = ["time", *columns[first - 1 if by_day else 0][1:]]
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows([names, *columns[first:]])
    return out.getvalue().encode()


def dates_first(data: bytes, lines: list[str]) -> bytes | None:
    """Return a wide table with its last columns moved to the front, if only they have dates."""
    line = lines[len(lines) // 2] if lines else ""
    delimiter = _delimiter(line)
    if _dated(line[:2000], delimiter):
        return None
    row = cells_of(line, delimiter, None)
    last = range(max(16, len(row) - 16), len(row))
    if not any(is_date(row[n]) for n in last):
        return None
    try:
        rows = list(csv.reader(io.StringIO(data.decode()), delimiter=delimiter))
    except (csv.Error, ValueError):
        return None
    header = next((each for each in rows if len(each) == len(row)), row)
    split = next(
        n for n in last if words.names_an_id(header[n]) or (row[n] and not looks_numeric(row[n]))
    )
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(
        each[split:] + each[:split] for each in rows
    )
    return out.getvalue().encode()


def _delimiter(line: str) -> str:
    return find_delimiter([line[:2000]], lambda rows: len(rows[0])) or ","


def _dated(line: str, delimiter: str) -> list[int]:
    cells = [cell.strip(' "') for cell in line.split(delimiter, 16)[:16]]
    return [n for n, cell in enumerate(cells) if is_date(cell)]
