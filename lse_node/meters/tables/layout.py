"""Gives every column of a table its role, and cuts the table into channels."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.language.words import Terms
from lse_node.meters.series.channel import Channel
from lse_node.meters.series.clock import Times
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables import blocks, loads, meter, quantities, units
from lse_node.meters.tables.duration_column import with_durations
from lse_node.meters.tables.keys import FEW, Keys
from lse_node.meters.tables.loads import Bundle
from lse_node.meters.tables.periods import day_columns, unrolled
from lse_node.meters.tables.roles import READINGS, Roles
from lse_node.meters.tables.table import Table
from lse_node.meters.tables.time_columns import find_times
from protocol.errors import InputError
from protocol.terms import Array

Groups = list[tuple[str, Terms, np.ndarray]]
"""Each customer and kind of reading, with its rows."""


def channels(table: Table, options: Options, notes: Notes) -> Iterator[Channel]:
    roles = Roles(table, options)
    blocks.keep_to_chosen(roles)
    blocks.check_one_table(roles)
    times = find_times(roles, options, notes)
    table, times = blocks.timed_rows(table, times, notes)
    roles.settle(table)
    if options.verbatim:
        columns = roles.given_as(*READINGS) or _named(roles)
        for bundle in loads.as_named(roles, columns, options.units_in_names):
            yield Channel(bundle.ids, times, roles.table.numbers(bundle.columns), bundle.terms.unit)
        return
    by_day = day_columns(roles, times)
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
            "that labels them, with --role CELL=load, or add --role COLUMN=ignore."
        )
    if by_day:
        unit = words.split_unit(roles.table.names[by_day[0][0]])[1]
        bundles = [Bundle(by_day[0], ("",), Terms(frozenset(), "", unit))]
    else:
        bundles = _bundles(roles, keys, groups, times, options, notes)
    for column in roles.open():
        if roles.table.is_numeric(column):
            roles.set(column, "ignore", "other columns hold the load")
    roles.record(notes)
    cutter = _Cutter(roles, groups, times, options, notes)
    for bundle in bundles:
        values = roles.table.numbers(bundle.columns)
        if np.ndim(factors):
            values *= np.reshape(factors, (-1, 1))
        yield from cutter.cut(bundle, values, by_day[1] if by_day else None)


def _named(roles: Roles) -> list[int]:
    """A column with no name is a row number, or follows a last delimiter."""
    table, free = roles.table, roles.open()
    if any(table.names):
        columns = [column for column in free if table.names[column]] or free
    else:
        columns = sorted({*free} - {*table.empty(free)})
    if not columns:
        raise _no_readings()
    return columns


def _no_readings() -> InputError:
    return InputError("no column holds readings. Check the file, or name one with --column.")


def _unless_void(roles: Roles, notes: Notes) -> Array | float:
    """1 for each row, and NaN where a column of quality says that there is no reading."""
    table, void = roles.table, np.False_
    named = [c for c in roles.open()[: 3 * FEW] if words.says(table.names[c], "quality")]
    for column in roles.given_as("quality") + [c for c in named if not table.is_numeric(c)]:
        roles.set(column, "quality", "its name says so")
        codes, cells = table.texts(column)
        void = void | np.array([words.says(cell, "void") for cell in cells])[codes]
    notes.add("# rows are marked as having no reading, and count as missing.", int(void.sum()))
    return np.where(void, np.nan, 1.0) if void.any() else 1.0


def _bundles(
    roles: Roles, keys: Keys, groups: Groups, times: Times, options: Options, notes: Notes
) -> list[Bundle]:
    table = roles.table
    rows = max((rows for _, _, rows in groups), key=len)
    rows = rows[np.argsort(times.instants_s[rows], kind="stable")]
    numeric = [column for column in roles.open() if table.is_numeric(column)]
    given = {
        column: meter.with_role(words.terms(table.names[column]), role)
        for column, role in roles.given.items()
        if role in READINGS
    }
    for column in roles.given_as("load", "import", "export"):
        series = table.numbers([column])[rows, 0]
        named = words.terms(table.names[column]).meanings & {"register"}
        terms = replace(given[column], meanings=given[column].meanings | named)
        given[column] = quantities.as_register(terms, series)
    if roles.given_as("load", "import", "register") and not roles.all_are_loads:
        return loads.chosen(roles, given, keys.customer is not None)
    found = quantities.candidates(roles, numeric, rows, notes)
    if options.cumulative:
        totals = {column: terms for column, terms in found.items() if terms.has("register")}
        found = totals if totals and len(found) <= FEW else found
    if roles.all_are_loads or (given and len(found) < 2):
        return loads.chosen(roles, found | given, keys.customer is not None)
    if not found:
        raise _no_readings()
    if given:
        raise loads.which_load(roles, [*found, *given])
    return loads.recognised(roles, found, keys.of_a_meter, options.plant, notes)


class _Cutter:
    """Makes a channel of each bundle of columns for each group of rows."""

    def __init__(
        self, roles: Roles, groups: Groups, times: Times, options: Options, notes: Notes
    ) -> None:
        self._roles, self._groups, self._times = roles, groups, times
        self._options, self._notes = options, notes
        self._title_unit = units.in_titles(roles.table)
        self._several_each = len(groups) > len({customer for customer, _, _ in groups})
        self._kinds = {terms for _, terms, _ in groups}
        titles = " ".join(words.plain(title) for title in roles.table.titles)
        # In a title, these three words are about the file.
        titles = titles.replace("export", "").replace("received", "").replace("returned", "")
        self._title_exports = words.says(titles, "export") and not words.says(titles, "import")

    def cut(self, bundle: Bundle, values: Array, day_slots: Times | None) -> Iterator[Channel]:
        if not self._options.unit:
            stated = bundle.terms.unit or self._title_unit or any(t.unit for t in self._kinds)
            units.check_stated(self._roles, bundle.columns, bool(stated), self._times.step_s)
        for customer, kind, rows in self._groups:
            picked = slice(None) if len(rows) == len(values) else rows
            times, readings = self._times[picked], values[picked]
            if day_slots:
                times, readings = unrolled(times, day_slots), readings.reshape(-1, 1)
            sign = self._sign(bundle, kind)
            if sign < 0 and (readings < 0).any() and not (readings > 0).any():
                self._notes.add("exports are written as negative numbers, and were read so.")
                readings = -readings
            yield Channel(
                (customer,) if customer else bundle.ids,
                times,
                readings,
                bundle.terms.unit
                if bundle.added and bundle.terms.unit
                else kind.unit or bundle.terms.unit or self._title_unit,
                sign,
                cumulative=self._is_register(bundle) or None,
            )

    def _is_register(self, bundle: Bundle) -> bool:
        """A lone series that merely rises, under no such name, is judged on the grid."""
        column, roles = bundle.columns[0], self._roles
        named = words.terms(roles.table.names[column]).has("register")
        told = named or bundle.added or roles.given.get(column) == "register"
        return told and bundle.terms.has("register")

    def _sign(self, bundle: Bundle, kind: Terms) -> int:
        """Generation is netted from a load, but on its own it is a plant's output."""
        if len(bundle.ids) > 1:
            return 0
        netted = bundle.added or len({terms.sign < 0 for terms in self._kinds}) > 1
        terms = bundle.terms if bundle.terms.sign < 0 or not kind.sign else kind
        if terms.has("export") or (terms.sign < 0 and netted):
            return -1
        if terms.sign < 0 and not self._options.plant:
            self._notes.add(
                "it holds generation alone, which was kept positive. If it is a customer's "
                "export, add --role COLUMN=export."
            )
        if self._title_exports and not terms.sign and not netted:
            return -1
        return int(bundle.added or self._several_each)
