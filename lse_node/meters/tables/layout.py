"""Gives every column of a table its role, and cuts the table into channels."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from lse_node.meters.series.channel import Channel, Times
from lse_node.meters.series.source import ROLES, Notes, Options
from lse_node.meters.tables import blocks, loads
from lse_node.meters.tables.recognition import no_readings, recognised
from lse_node.meters.tables.roles import READINGS, Roles
from lse_node.meters.tables.table import Table
from lse_node.meters.tables.time_columns import find_times
from protocol.advice import Option
from protocol.cells.ranges import ranges
from protocol.errors import InputError


def channels(table: Table, options: Options, notes: Notes) -> Iterator[Channel]:
    roles = Roles(table, _ranges_spelled_out(options, table.names))
    try:
        yield from _channels(roles, options, notes)
    finally:
        notes.declare(names=table.names, found={r: roles.found_as(r) for r in ROLES})


def _ranges_spelled_out(options: Options, names: list[str]) -> Options:
    """A range such as 3-40 stands for each of those columns, unless a column has it as its name."""

    def each(key: str) -> list[str]:
        parts = [] if key.isdecimal() or key in names else ranges(key, len(names))
        if not parts or max(max(part[0], part[-1]) for part in parts) >= len(names):
            return [key]
        return [
            names[c] if counts[names[c]] == 1 and names[c] else str(c + 1)
            for part in parts
            for c in part
        ]

    counts = Counter(names)
    return replace(
        options,
        column=tuple(name for key in options.column for name in each(key)),
        roles=tuple((name, role) for key, role in options.roles for name in each(key)),
    )


def _channels(roles: Roles, options: Options, notes: Notes) -> Iterator[Channel]:
    blocks.keep_to_chosen(roles)
    blocks.check_one_table(roles)
    times = find_times(roles, options, notes)
    table, times = blocks.timed_rows(roles.table, times, notes)
    roles.settle(table)
    times = _without_ignored_rows(roles, times, notes)
    if options.verbatim:
        columns = roles.given_as(*READINGS) or _named(roles)
        for bundle in loads.as_named(roles, columns, options.units_in_names):
            yield Channel(
                bundle.ids, times, roles.table.numbers(bundle.columns), bundle.keywords.unit
            )
    else:
        yield from recognised(roles, times, options, notes)


def _without_ignored_rows(roles: Roles, times: Times, notes: Notes) -> Times:
    ignored = roles.ignored_rows()
    if ignored.all():
        raise InputError(Option("roles"), " leaves out every row. Ignore fewer of them.")
    if not ignored.any():
        return times
    notes.count("rows left out because their role is ignore", ignored.sum())
    roles.table = replace(roles.table, body=roles.table.body[~ignored])
    return times[~ignored]


def _named(roles: Roles) -> list[int]:
    """A column with no name is a row number, or follows a last delimiter."""
    table, free = roles.table, roles.open()
    if any(table.names):
        columns = [column for column in free if table.names[column]] or free
    else:
        columns = sorted({*free} - {*table.empty(free)})
    if not columns:
        raise no_readings()
    return columns
