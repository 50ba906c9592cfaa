"""Finds the ids, loads and units of a table whose times are known."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.language.words import Keywords
from lse_node.meters.series.channel import Channel, Times
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables import loads, meter, quantities, slot_ends, units
from lse_node.meters.tables.channels import ChannelMaker
from lse_node.meters.tables.duration_column import with_durations
from lse_node.meters.tables.keys import FEW, Keys
from lse_node.meters.tables.loads import Bundle
from lse_node.meters.tables.periods import day_columns
from lse_node.meters.tables.roles import EMPTY, READINGS, Roles
from lse_node.meters.tables.table import NoTableError
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError, some
from protocol.terms import Array


def recognised(roles: Roles, times: Times, options: Options, notes: Notes) -> Iterator[Channel]:
    by_day = day_columns(roles, times, options, notes)
    for column in by_day[0] if by_day else ():
        roles.set(column, "load", "its name is a slot of the day")
    times = times if by_day else with_durations(times, roles)
    units.join_to_readings(roles)
    factors = units.multipliers(roles) * _unless_void(roles, notes)
    keys = Keys(roles, times, roles.open())
    groups = list(keys.groups(notes))
    if not groups:
        raise InputError(
            "none of its rows holds electric power or energy. If some do, say which by the cell "
            "that labels them, with ",
            Option("roles", [{"CELL": "load"}]),
            ", or add ",
            Option("roles", [{"COLUMN": "ignore"}]),
            ".",
        )
    if by_day:
        unit = words.split_unit(roles.table.names[by_day[0][0]])[1]
        bundles = [Bundle(by_day[0], ("",), Keywords(frozenset(), "", unit))]
    else:
        rows = max((rows for _, _, rows in groups), key=len)
        rows = rows[np.argsort(times.instants_s[rows], kind="stable")]
        bundles = _bundles(roles, keys, rows, times, options, notes)
        _check_meters_alike(roles, keys, bundles)
        if not keys.of_a_meter:
            loads.note_empty_customers(roles, bundles)
        bundles = loads.with_forecasts(roles, bundles)
        per_slot = [c for b in bundles if not b.keywords.has("register") for c in b.columns]
        if per_slot and not (times.labelled or options.label or options.cumulative):
            times = slot_ends.inferred(times, roles.table, per_slot, rows, notes)
    for column in roles.open():
        if roles.table.is_numeric(column):
            roles.set(column, "ignore", "other columns hold the load")
    maker = ChannelMaker(roles, groups, times, by_day[1] if by_day else None, options, notes)
    maker.record(bundles)
    for bundle in bundles:
        values = roles.table.numbers(bundle.columns)
        if np.ndim(factors):
            values *= np.reshape(factors, (-1, 1))
        yield from maker.channels(bundle, values)


def _check_meters_alike(roles: Roles, keys: Keys, bundles: list[Bundle]) -> None:
    """With no unit to go by, a meter that fills fewer of the columns may measure gas or water."""
    if keys.customer is None or roles.given_as("id") or any(b.keywords.unit for b in bundles):
        return
    table = roles.table
    stems = [re.sub(r"\d", "", name) for name in table.names]
    read = {stems[c] for b in bundles if b.keywords.sign >= 0 for c in b.columns} - {""}
    columns = [c for c, stem in enumerate(stems) if stem in read and table.is_numeric(c)]
    if len(columns) < 2:
        return
    owners, ids = table.texts(keys.customer)
    known = ~np.isnan(table.numbers(columns))
    filled = sum(np.bincount(owners, rows, len(ids)) > 0 for rows in known.T)
    if fewer := [ids[n] for n in np.flatnonzero((filled > 0) & (filled < np.max(filled)))]:
        raise OpenQuestionError(
            f"other meters fill more of {roles.listed(columns)} than {some(fewer)}, which may "
            "measure gas or water. Leave a meter out with ",
            Option("roles", [{fewer[0]: "ignore"}]),
            ", or keep all with ",
            Option("roles", [{roles.name(keys.customer): "id"}]),
            ".",
        )


def no_readings() -> InputError:
    return NoTableError(
        "no column holds readings. Check the file, or name one with ", Option("column"), "."
    )


def _unless_void(roles: Roles, notes: Notes) -> Array | float:
    """1 for each row, and NaN where a column of quality says that there is no reading."""
    table, void = roles.table, np.False_
    named = [c for c in roles.open()[: 3 * FEW] if words.says(table.names[c], "quality")]
    for column in roles.given_as("quality") + [c for c in named if not table.is_numeric(c)]:
        roles.set(column, "quality", "its name says so")
        codes, cells = table.texts(column)
        void = void | np.array([words.says(cell, "void") for cell in cells])[codes]
    notes.count("rows that are marked as having no reading, and count as missing", int(void.sum()))
    return np.where(void, np.nan, 1.0) if void.any() else 1.0


def _bundles(
    roles: Roles, keys: Keys, rows: np.ndarray, times: Times, options: Options, notes: Notes
) -> list[Bundle]:
    """`rows` are one series' rows, in order of time."""
    table = roles.table
    numeric = [column for column in roles.open() if table.is_numeric(column)]
    numeric = quantities.without_clocks(roles, numeric, times.clock_s)
    given = _given(roles, keys, rows, options.plant)
    if roles.given_as("load", "import", "register") and not roles.all_are_loads:
        return loads.chosen(roles, given, keys.customer is not None)
    found = quantities.candidates(roles, numeric, rows, notes)
    if not keys.of_a_meter:
        found = quantities.without_false_tariffs(roles, found, times.step_s)
    if options.cumulative:
        totals = {
            column: keywords for column, keywords in found.items() if keywords.has("register")
        }
        found = totals if totals and len(found) <= FEW else found
    if not (roles.all_are_loads or given):
        found = _without_forecasts(roles, found)
    if roles.all_are_loads or (given and len(found) < 2):
        return loads.chosen(roles, found | given, keys.customer is not None)
    if not found:
        if roles.found_as("forecast") and not options.plant:
            return []
        raise no_readings()
    if given:
        raise loads.which_load(roles, [*found, *given])
    return loads.recognised(roles, found, keys.of_a_meter, options.plant, notes)


def _given(roles: Roles, keys: Keys, rows: np.ndarray, plant: bool) -> dict[int, Keywords]:
    """The columns of readings that the user chose."""
    table, chosen = roles.table, roles.given_as(*READINGS)
    empty = table.empty(chosen) if len(chosen) > 1 and not keys.of_a_meter else []
    given = {}
    for column in chosen:
        role, named = roles.given[column], words.keywords(table.names[column])
        keywords = meter.with_role(named, role)
        if role == "register":
            given[column] = keywords
        elif role == "load" and column in empty and len(empty) < len(chosen):
            roles.set(column, "load", EMPTY)
        else:
            keywords = replace(keywords, meanings=keywords.meanings | named.meanings & {"register"})
            given[column] = quantities.as_register(keywords, table.numbers([column])[rows, 0])
    return _without_forecasts(roles, given) if plant or roles.given_as("forecast") else given


def _without_forecasts(roles: Roles, found: dict[int, Keywords]) -> dict[int, Keywords]:
    """What has a forecast beside it is a plant's output, and no customer's export."""
    named = [column for column, keywords in found.items() if keywords.has("forecast")]
    if not roles.found_as("forecast") and len(named) < len(found):
        for column in named:
            roles.set(column, "forecast", "its name says so")
    if not (forecasts := roles.found_as("forecast")):
        return found
    return {
        column: keywords
        if roles.given.get(column) == "export"
        else replace(keywords, meanings=keywords.meanings - {"export", "generation"})
        for column, keywords in found.items()
        if column not in forecasts
    }
