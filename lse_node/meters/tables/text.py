"""Finds the table in a text file: its delimiter, its header and its rows."""

import io
from collections import Counter
from dataclasses import replace
from itertools import compress

from lse_node.meters.language import words
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables.body import end_of_readings, parsed
from lse_node.meters.tables.header import (
    SAMPLE_CELLS,
    Shape,
    cells_of,
    first_reading,
    header_row,
    names_and_titles,
    shape_of,
)
from lse_node.meters.tables.table import NoTableError, Table, chosen_rows, no_times
from lse_node.meters.tables.transposed import dates_first, declared_if_transposed, transposed
from protocol.advice import Option
from protocol.cells.numbers import NumberReader, looks_numeric
from protocol.cells.ranges import ranges
from protocol.cells.sheet import DELIMITERS, SAMPLE_LINES, find_delimiter
from protocol.errors import InputError

MOST_LINE_BYTES = 2**25


def from_text(data: bytes, options: Options, notes: Notes) -> Table:
    """Guess only those of the delimiter, the header's row and the rows that are not declared."""
    lines, turned = _first_lines(data), None
    if not lines:
        raise NoTableError("it is empty. Export it again.")
    if options.header_row is None and not options.rows and options.transposed is None:
        options = declared_if_transposed(data, lines, options)
        turned = None if options.transposed else dates_first(data, lines)
    if turned:
        data, lines = turned, _first_lines(turned)
    delimiter, shape = _delimiter_and_shape(lines, options)
    first, header = _first_and_header(data, delimiter, shape, options)
    if not turned:
        notes.declare(delimiter=delimiter, header_row=header, rows=f"{first + 1}-")
    told = options.time_format or options.first_time or options.transposed
    if shape is None and not (told or "time" in dict(options.roles).values()):
        raise no_times(f"no rows with a time and a reading in its first {SAMPLE_LINES} lines.")
    if options.transposed:
        notes.declare(transposed=True, rows=(rows := options.rows or f"{first + 1}-"))
        every = [
            cells_of(line, delimiter, None) for line in data.decode(errors="replace").split("\n")
        ]
        kept = list(filter(any, compress(every, chosen_rows(rows, len(every)))))
        data = transposed(every[header - 1] if header else [], kept, delimiter)
        table = _table(data, delimiter, None, 1, 1, replace(options, rows=None), notes)
        return replace(
            table, titles=[cell for row in every[: max(0, header - 1)] for cell in row if cell]
        )
    return _table(data, delimiter, shape, first, header, options, notes)


def _first_and_header(
    data: bytes, delimiter: str, shape: Shape | None, options: Options
) -> tuple[int, int]:
    """How many lines precede the readings, and the header's number."""
    header = options.header_row
    first = min(min(r[0], r[-1]) for r in ranges(options.rows, 1)) if options.rows else header or 0
    rows = [cells_of(line, delimiter) for line in _first_lines(data, first + SAMPLE_LINES)]
    if first >= len(rows) or (header or 0) > first:
        where = "beyond its end" if first >= len(rows) else "above the header"
        raise InputError(
            f"the readings would start in row {first + 1}, {where}. Correct ",
            Option("rows"),
            " or ",
            Option("header_row"),
            ".",
        )
    if not options.rows:
        first += first_reading(rows[first:], shape)
    if header is None:  # a header stands above all the readings, chosen or not
        header = header_row(rows, min(first, first_reading(rows, shape)) or first)
    return first, header


def _table(
    data: bytes,
    delimiter: str,
    shape: Shape | None,
    first: int,
    header: int,
    options: Options,
    notes: Notes,
) -> Table:
    chosen = None
    if options.rows and options.rows != f"{first + 1}-":
        chosen = chosen_rows(options.rows, len(every := data.removesuffix(b"\n").split(b"\n")))
        chosen[:first] = True
        data = b"\n".join(line * kept for line, kept in zip(every, chosen.tolist(), strict=True))
    lines = _first_lines(data, first + SAMPLE_LINES)
    names, titles = names_and_titles(
        [cells_of(line, delimiter, None) for line in lines[:first]], header
    )
    rows = [cells_of(line, delimiter) for line in lines[first:]]
    sample = [row for row in rows if shape is None or shape_of(row) == shape]
    width = max(
        len(names),
        *(len(cells_of(line, delimiter, None)) for line in lines[first : first + 3]),
        *map(len, sample),
    )
    if names and any(any(row[len(names) :]) for row in sample):
        raise InputError(
            "some rows have more cells than the header. Name every column, and quote any decimal "
            "comma."
        )
    names += [""] * (width - len(names))
    start = 0
    for _ in range(first):
        start = data.index(b"\n", start) + 1
    closed = options.rows and not options.rows.endswith("-")
    end = len(data) if closed else end_of_readings(data, start, delimiter, shape, notes)
    timed = {key.lower() for key, role in options.roles if role == "time"} or {"1"}
    as_text = [
        n
        for n, name in enumerate(names if options.time_format else names[:SAMPLE_CELLS])
        if n in (shape or ())
        or words.names_an_id(name)
        or (options.time_format and timed & {name.lower(), str(n + 1)})
    ]
    sampled = NumberReader(delimiter, options.answers)
    sampled.learn(cell for row in sample for n, cell in enumerate(row) if n not in as_text)
    body = parsed(data[start:end], delimiter, width, sampled.plain_mark, as_text, first, shape)
    if chosen is not None:
        body = body[chosen[first:][: len(body)] | body.notna().any(axis=1).to_numpy()]
    if body.empty:
        raise NoTableError("it has no rows of readings. Check the file.")
    return Table(names, body, titles, options.answers, delimiter, sampled)


def _first_lines(data: bytes, most: int = SAMPLE_LINES) -> list[str]:
    stream, lines = io.BytesIO(data), list[str]()
    while (
        len(lines) < most
        and stream.tell() < MOST_LINE_BYTES
        and (line := stream.readline(MOST_LINE_BYTES))
    ):
        lines.append(line.decode(errors="replace").removesuffix("\n"))
    return lines


def _delimiter_and_shape(lines: list[str], options: Options) -> tuple[str, Shape | None]:
    """There is no shape if the times are declared, or are not found."""
    choices = [options.delimiter.replace("tab", "\t")] if options.delimiter else [DELIMITERS, " "]
    for among in () if options.time_format or options.first_time or options.transposed else choices:
        if delimiter := find_delimiter(lines, lambda rows: _shape(rows)[1], among, SAMPLE_CELLS):
            return delimiter, _shape([cells_of(line, delimiter) for line in lines])[0]
    for among in choices:
        if delimiter := find_delimiter(
            lines, lambda rows: _with_numbers(rows) - len(lines) // 4, among, SAMPLE_CELLS
        ):
            return delimiter, None
    return choices[0][-1], None


def _with_numbers(rows: list[list[str]]) -> int:
    return sum(any(map(looks_numeric, row)) for row in rows)


def _shape(rows: list[list[str]]) -> tuple[Shape, float]:
    """The commonest shape, and its weight. Numbers that only may be times weigh less."""
    counts = Counter(map(shape_of, reversed(rows)))
    weighed = [(s, count * (1 if s else 0.4)) for s, count in counts.items() if s is not None]
    return max(weighed, key=lambda each: each[1], default=((), 0))
