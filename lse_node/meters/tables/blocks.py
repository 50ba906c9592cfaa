"""Tables within a table: side by side, or one below the other under headings of their own."""

from collections import Counter
from dataclasses import replace

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.series.channel import Times
from lse_node.meters.series.source import Notes
from lse_node.meters.tables.roles import READINGS, Roles
from lse_node.meters.tables.table import Table
from protocol.advice import Option
from protocol.cells.moments import moment
from protocol.errors import InputError, OpenQuestionError

BLOCK = "block"
"""The name of the column that says under which heading each row stood."""


def keep_to_chosen(roles: Roles) -> None:
    """Where names repeat, a chosen column goes with the time and the unit that are beside it."""
    names, chosen = roles.table.names, roles.given_as(*READINGS)
    places: dict[str, list[int]] = {}
    for column, name in enumerate(names if chosen else ()):
        places.setdefault(name, []).append(column)
    repeated = [c for c in chosen if names[c] and len(places[names[c]]) > 1]
    if len(turns := {places[names[c]].index(c) for c in repeated}) != 1:
        return
    for name, columns in places.items():
        if name and len(columns) == len(places[names[repeated[0]]]):
            for turn, column in enumerate(columns):
                if turn not in turns:
                    roles.set(column, "ignore", "it belongs to another table")


def check_one_table(roles: Roles) -> None:
    """Ask which of several tables side by side is meant, unless they share their times."""
    table = roles.table
    free = roles.open()[:40]
    for name, count in Counter(table.names[c] for c in free).items():
        columns = [c for c in free if table.names[c] == name]
        if (
            count > 1
            and words.says(name, "time")
            and not all(table.body[c].equals(table.body[columns[0]]) for c in columns)
        ):
            numbers = [c for c in free if table.is_numeric(c)] or free
            raise OpenQuestionError(
                "it has tables side by side, with times of their own. Choose the readings by "
                f"number, from {roles.listed(numbers)}, with ",
                Option("column", ["NUMBER"]),
                ".",
            )


def timed_rows(table: Table, times: Times, notes: Notes) -> tuple[Table, Times]:
    """Leave out the rows with no time. Headings that differ become a column that labels rows."""
    untimed = np.isnan(times.clock_s)
    if not untimed.any():
        return table, times
    runs = np.split(rows := np.flatnonzero(untimed), np.flatnonzero(np.diff(rows) > 1) + 1)
    cells = dict(zip(rows.tolist(), table.rows(rows), strict=True))
    headings, stray = {}, []
    for run in runs:
        filled = [row for row in run.tolist() if any(cells[row])]
        headers = [row for row in filled if _is_header(cells[row], table.names)]
        if headers:
            headings[headers[-1]] = [
                cell for row in filled if row < headers[-1] for cell in cells[row]
            ]
        else:
            stray += filled
    if stray:
        first = table.body.index[stray[0]]
        if len(stray) > max(3, len(untimed) / 20):
            raise InputError(
                f"{len(stray):,} rows have no readable time, the first being row {first}. Correct "
                "them, leave them out with ",
                Option("rows"),
                ", give their ",
                Option("time_format"),
                ", or name the time's column with ",
                Option("roles", [{"COLUMN": "time"}]),
                ".",
            )
        notes.count(
            "rows left out for having no readable time", len(stray), f"The first is row {first}."
        )
    if headings:
        distinct_times, distinct_rows = (
            len(times.distinct_s),
            (~table.body[~untimed].duplicated()).sum(),
        )
        rivals = distinct_rows > 1.5 * distinct_times and not any(
            map(words.names_an_id, table.names)
        )
        table = _labelled(
            table, {row: cells[row] for row in headings}, list(headings.values()), rivals
        )
    return replace(table, body=table.body[~untimed]), times[~untimed]


def _is_header(row: list[str], names: list[str]) -> bool:
    same_cells = [bool(cell) for cell in row] == [bool(name) for name in names]
    return row == names or (same_cells and any(words.says(cell, "time") for cell in row))


def _labelled(
    table: Table, headers: dict[int, list[str]], titles: list[list[str]], rivals: bool
) -> Table:
    """`rivals` says that the blocks give different readings for the same times."""
    all_names = [table.names, *headers.values()]
    differing = [
        column
        for column, name in enumerate(table.names)
        if len({names[column] for names in all_names}) > 1 and not words.says(name, "time")
    ]
    if len(differing) > 1:
        raise InputError(
            f"row {table.body.index[min(headers)]} starts a table with other columns. Give each "
            "table a file of its own."
        )
    names = list(table.names)
    if differing:
        labels = [each[differing[0]] for each in all_names]
        names[differing[0]] = "value"
    else:  # a title with a date in it differs from block to block, and names nothing
        above = [table.titles, *titles]
        texts = [
            [c for c in cells if c and not (words.says(c, "time") or moment(c))] for cells in above
        ]
        texts = [cells[-len(texts[-1]) :] if texts[-1] else [] for cells in texts]
        shared = set(texts[0]).intersection(*texts) if len(texts[0]) > 2 else set()
        labels = [" ".join([c for c in cells if c not in shared] or cells) for cells in texts]
    if len(set(labels)) == 1:
        if not rivals:
            return table
        labels = [f"{BLOCK} {number}" for number in range(1, len(labels) + 1)]
    body = table.body.copy()
    blocks = np.searchsorted(list(headers), np.arange(len(body)), "right")
    body[len(names)] = np.array(labels, dtype=object)[blocks]
    return replace(table, names=[*names, BLOCK], body=body)
