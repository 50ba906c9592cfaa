"""Rewrites a table whose dates run along its header or end its rows, so that they lead them."""

import csv
import io
from itertools import takewhile

from lse_node.meters.language import words
from lse_node.meters.tables.header import cells_of, is_date
from protocol.cells.moments import moment
from protocol.cells.numbers import looks_numeric
from protocol.cells.sheet import find_delimiter

SEARCHED_LINES = 30
FEWEST_SLOTS = 23


def upright(data: bytes, lines: list[str]) -> bytes | None:
    """Return the table turned, if it has a column per day, or a column per time."""
    for number, line in enumerate(lines[:SEARCHED_LINES]):
        delimiter = _delimiter(line)
        if not (dated := _dated(line[:2000], delimiter)):
            continue
        below = lines[number + 1 : number + 3]
        if len(dated) < 2 or not below or any(_dated(each[:2000], delimiter) for each in below):
            continue
        try:
            header, *rows = list(csv.reader(io.StringIO(data.decode()), delimiter=delimiter))[
                number:
            ]
        except (csv.Error, ValueError):
            return None
        first = dated[0]
        rows = list(takewhile(lambda row: len(row) > first + 1, rows))  # noqa: B023
        if first and (table := _turned(header, rows, first)):
            out = io.StringIO()
            out.writelines(f"{title}\n" for title in lines[:number] if words.split_unit(title)[1])
            csv.writer(out, delimiter=delimiter, lineterminator="\n").writerows(table)
            return out.getvalue().encode()
    return None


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


def _turned(header: list[str], rows: list[list[str]], first: int) -> list[list[str]] | None:
    moments = {n: m for n, cell in enumerate(header) if (m := moment(cell)) and m.day}
    if not rows or len(moments) < len([cell for cell in header[first:] if cell.strip()]) - 1:
        return None
    rows = [row + [""] * (len(header) - len(row)) for row in rows]
    if len({m.clock_s for m in moments.values()}) >= FEWEST_SLOTS:
        return [["time", *(row[0] for row in rows)]] + [
            [header[n], *(row[n] for row in rows)] for n in moments
        ]
    if len(rows) < FEWEST_SLOTS:
        return None
    label = header[first - 1] if words.says(header[first - 1], "hour", "period", "end") else "time"
    return [["date", label, "value"]] + [
        [header[n], row[first - 1], row[n]] for n in moments for row in rows
    ]
