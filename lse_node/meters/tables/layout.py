"""Gives every column of a table its role, and cuts the table into channels."""

from collections.abc import Iterator
from dataclasses import replace

from lse_node.meters.series.channel import Channel, Times
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables import blocks, loads
from lse_node.meters.tables.recognition import no_readings, recognised
from lse_node.meters.tables.roles import READINGS, Roles
from lse_node.meters.tables.table import Table
from lse_node.meters.tables.time_columns import find_times
from protocol.advice import Option
from protocol.errors import InputError


def channels(table: Table, options: Options, notes: Notes) -> Iterator[Channel]:
    roles = Roles(table, options)
    blocks.keep_to_chosen(roles)
    blocks.check_one_table(roles)
    times = find_times(roles, options, notes)
    table, times = blocks.timed_rows(table, times, notes)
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
