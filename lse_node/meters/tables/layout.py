"""Gives every column of a table its role, and cuts the table into channels."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby

from lse_node.meters.series.channel import Channel, Times
from lse_node.meters.series.source import ROLES, Notes, Options
from lse_node.meters.tables import blocks, loads
from lse_node.meters.tables.recognition import no_readings, recognised
from lse_node.meters.tables.roles import READINGS, Roles
from lse_node.meters.tables.table import Table
from lse_node.meters.tables.time_columns import find_times
from protocol.advice import Option
from protocol.cells.ranges import as_ranges, ranges
from protocol.errors import InputError


def channels(table: Table, options: Options, notes: Notes) -> Iterator[Channel]:
    roles = Roles(table, _ranges_spelled_out(options, table.names))
    ends: list[int] = []
    try:
        blocks.keep_to_chosen(roles)
        blocks.check_one_table(roles)
        times = find_times(roles, options, notes)
        ends = roles.found_as("duration")
        yield from _channels(roles, times, options, notes)
    finally:
        found = {c: role for role in ROLES for c in roles.found_as(role)} | dict.fromkeys(
            ends, "time"
        )
        notes.declare(
            roles=_by_name({c: found[c] for c in sorted(found.keys() - roles.given)}, table.names)
        )


def _by_name(roles: dict[int, str], names: list[str]) -> dict[str, str]:
    """Roles as an option gives them. A long run of columns with one role is a range."""
    keys, named = _keys(names), dict[str, str]()
    places = [column for column in roles if column < len(names)]
    for (role, _), run in groupby(enumerate(places), lambda at: (roles[at[1]], at[1] - at[0])):
        columns = [column for _, column in run]
        each = [as_ranges(columns)] if len(columns) > 4 else [keys[c] for c in columns]
        named |= dict.fromkeys(each, role)
    return named


def _keys(names: list[str]) -> list[str]:
    counts = Counter(names)
    return [name if name and counts[name] == 1 else str(n) for n, name in enumerate(names, 1)]


def _ranges_spelled_out(options: Options, names: list[str]) -> Options:
    """A range such as 3-40 stands for each of those columns, unless a column has it as its name."""

    def each(key: str) -> list[str]:
        parts = [] if key.isdecimal() or key in names else ranges(key, len(names))
        if not parts or max(max(part[0], part[-1]) for part in parts) >= len(names):
            return [key]
        keys = _keys(names)
        return [keys[column] for part in parts for column in part]

    return replace(
        options,
        column=tuple(name for key in options.column for name in each(key)),
        roles=tuple((name, role) for key, role in options.roles for name in each(key)),
    )


def _channels(roles: Roles, times: Times, options: Options, notes: Notes) -> Iterator[Channel]:
    table, times = blocks.timed_rows(roles.table, times, notes)
    roles.settle(table)
    times = _without_ignored_rows(roles, times, notes)
    _join_ids(roles)
    if options.verbatim and options.slot_columns:
        raise InputError(
            "a table of errors has a column per customer. Remove ", Option("slot_columns"), "."
        )
    if options.verbatim:
        columns = roles.given_as(*READINGS) or _named(roles)
        for bundle in loads.as_named(roles, columns, options.units_in_names):
            yield Channel(
                bundle.ids, times, roles.table.numbers(bundle.columns), bundle.keywords.unit
            )
    else:
        yield from recognised(roles, times, options, notes)


def _join_ids(roles: Roles) -> None:
    """Columns that are all declared as the id, such as a site and a meter, make one together."""
    if len(columns := roles.given_as("id")) > 1:
        body = roles.table.body.copy(deep=False)
        body[columns[0]] = roles.table.joined(columns)
        roles.table = replace(roles.table, body=body)
        roles.given |= dict.fromkeys(columns[1:], "ignore")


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
