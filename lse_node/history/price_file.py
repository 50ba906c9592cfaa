"""Reads a price file's named columns, with the meter reader's containers, times and grid."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from lse_node.history import price_columns
from lse_node.history.price_columns import (
    DAY_AHEAD,
    ESTIMATED,
    SETTLED,
    PriceUnit,
    column_key,
    one_currency,
    sides,
)
from lse_node.meters.reader import read_tables
from lse_node.meters.series.channel import Channel, Times
from lse_node.meters.series.durations import STRETCH
from lse_node.meters.series.grid import on_grid
from lse_node.meters.series.merge import merge
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables import blocks, slot_ends
from lse_node.meters.tables.roles import MOST_LABELS, Roles
from lse_node.meters.tables.table import Table, from_frame
from lse_node.meters.tables.time_columns import find_times
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError, located, some, suggestion
from protocol.terms import Array
from protocol.text import labelled

USUAL_PER_KWH = (0.001, 2.0)
"""A median price outside these, in euros or the like, is likely in another unit."""
WILD_FACTOR = 100
FEED_COLUMNS = {"mismatch", "mismatch_kw", "renewable", "renewable_kw"}


@dataclass(frozen=True)
class PriceOptions:
    """How to read a price file, as far as the user has said."""

    reading: Options = field(default_factory=Options)
    names: Mapping[str, str] = field(default_factory=dict)
    """The file's own name, or number, for any of `price_columns.COLUMNS`."""
    unit: PriceUnit | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    """Only the rows with these cells in these columns are read."""


@dataclass(frozen=True, eq=False)
class PriceFile:
    """What a price file holds."""

    series: dict[str, Readings]
    """By column, each on its own grid. Its `kw` are prices per kWh."""
    currency: str | None
    notes: tuple[str, ...]


def read_price_file(
    source: list[Path] | pd.DataFrame, options: PriceOptions, wanted: Collection[str]
) -> PriceFile:
    """`wanted` are the columns to look for. Several files are periods of the same prices."""
    notes, parts, currencies = Notes(), defaultdict[str, list[Readings]](list), []
    tables: Iterable[tuple[Path | str, Table]]
    if isinstance(source, pd.DataFrame):
        notes.file = "The prices"
        frame = source if source.index.dtype.kind in "iuf" else source.reset_index()
        tables = [("prices", from_frame(frame, options.reading))]
    else:
        tables = read_tables(source, options.reading, notes)
    for where, table in tables:
        with located(where):
            if not len(table.body):
                raise InputError("it has no rows. Give some.")
            for name, unit, stretches in _read(
                _chosen_rows(table, options), options, wanted, notes
            ):
                parts[name] += stretches
                currencies.append(unit.currency)
    with located(where):
        if empty := [n for n, found in parts.items() if not found and n not in ESTIMATED]:
            raise InputError(f"the column for {empty[0]} has fewer than two prices. Give more.")
        series = {name: merge(found, notes) for name, found in parts.items() if found}
        currency = one_currency(currencies)
    for each in series.values():
        _note_implausible(each, currency, notes)
    return PriceFile(series, currency, notes.lines())


def _note_implausible(series: Readings, currency: str | None, notes: Notes) -> None:
    sizes, (name,) = np.nan_to_num(np.abs(series.kw[:, 0])), series.ids
    if not sizes.any():
        return
    typical, (least, most) = float(np.median(sizes[sizes > 0])), USUAL_PER_KWH
    if currency in ("€", "£", "$", "CHF") and not least <= typical <= most:
        notes.add(
            f"{name} is typically {labelled(f'{typical:.3g}', currency)} per kWh, which is unlike "
            "any market's. Check its unit."
        )
    elif (wild := np.flatnonzero(sizes > WILD_FACTOR * typical)).size:
        notes.count(
            f"prices under {name} that are over {WILD_FACTOR} times its usual size",
            len(wild),
            f"The first is at {series.times(wild[:1])[0]}. They were used: blank any that is a "
            "code for a missing price.",
        )


def _read(
    table: Table, options: PriceOptions, wanted: Collection[str], notes: Notes
) -> Iterable[tuple[str, PriceUnit, list[Readings]]]:
    columns = _columns(table, options.names, wanted)
    if columns.keys() & {*SETTLED} and FEED_COLUMNS & {*map(column_key, table.names)}:
        notes.add(
            "it looks like a feed, whose imbalance prices are those of earlier slots. Each was "
            "taken as its own row's settled price. Give the market's price file instead."
        )
    headers = [table.names[column] or f"column {column + 1}" for column in columns.values()]
    units = price_columns.units_of(headers, options.unit, Option("unit"))
    # The grid leaves a series in kW as it is, whatever its slots' length.
    reading = replace(options.reading, unit="kW", cumulative=False)
    roles = Roles(table, reading)
    for column in columns.values():
        roles.set(column, "load", "it holds prices")
    table, times = blocks.timed_rows(table, find_times(roles, reading, notes), notes)
    if not (times.labelled or reading.label):
        times = slot_ends.inferred(times, table, [], np.empty(0, int), notes)
    values = table.numbers(list(columns.values())) * [unit.per_kwh for unit in units]
    _check_one_market(table, times, values)
    for name, unit, prices in zip(columns, units, values.T, strict=True):
        rows = _own_rows(prices) if name == DAY_AHEAD else slice(None)
        channel = Channel((name,), times[rows], prices[rows, None], None)
        yield name, unit, list(on_grid(channel, reading, notes))


def _columns(table: Table, names: Mapping[str, str], wanted: Collection[str]) -> dict[str, int]:
    """Columns that were named count before those that have the usual names."""
    columns = {name: _find(table, names[name]) for name in wanted if name in names}
    keys = [column_key(cell) for cell in table.names]
    for group in ((DAY_AHEAD,), SETTLED, ESTIMATED):
        if columns.keys().isdisjoint(group):
            free = [n for n in group if n in wanted and n in keys]
            columns |= {n: _find(table, n) for n in free if keys.index(n) not in columns.values()}
    there = f"Its columns are {some([name for name in table.names if name], 20) or 'unnamed'}."
    if SETTLED[0] in wanted and columns.keys().isdisjoint(SETTLED):
        raise OpenQuestionError(
            f"no column is named imbalance, or short and long. {there} Name the price with ",
            Option("imbalance", ["NAME"]),
            ", or a dual one with ",
            Option("short"),
            " and ",
            Option("long"),
            ".",
        )
    if DAY_AHEAD in wanted and DAY_AHEAD not in columns:
        elsewhere = (", or its own file with ", Option("day_ahead_file")) * (len(wanted) > 1)
        raise OpenQuestionError(
            f"no column is named day_ahead. {there} Name the day-ahead price with ",
            Option(DAY_AHEAD, ["NAME"]),
            *elsewhere,
            ".",
        )
    sides(SETTLED, columns), sides(ESTIMATED, columns)
    return columns


def _find(table: Table, wanted: str) -> int:
    """A column by its header, with or without its unit, or by its number."""
    names = table.names
    found = [n for n, name in enumerate(names) if name == wanted] or [
        n for n, name in enumerate(names) if name and column_key(name) == column_key(wanted)
    ]
    if not found and wanted.isdecimal() and 0 < int(wanted) <= len(names):
        return int(wanted) - 1
    if not found:
        raise InputError(f"there is no column {wanted!r}. {suggestion(wanted, names)}")
    if len(found) > 1:
        listed = " or ".join(f"{names[n]!r} (column {n + 1})" for n in found)
        raise OpenQuestionError(f"{wanted!r} may be {listed}. Name it in full, or by its number.")
    return found[0]


def _chosen_rows(table: Table, options: PriceOptions) -> Table:
    for name, cell in options.where.items():
        codes, cells = table.texts(_find(table, name))
        if cell not in cells:
            raise InputError(f"no row has {cell!r} under {name!r}. {suggestion(cell, cells)}")
        table = replace(table, body=table.body[codes == cells.index(cell)])
    return table


def _check_one_market(table: Table, times: Times, values: Array) -> None:
    """A time that comes with two prices is the clocks going back, or else another area's."""
    priced = ~np.isnan(values).all(axis=1)
    rows = pd.DataFrame(np.column_stack([times.instants_s, values])[priced]).drop_duplicates()
    if (twice := int(rows[0].duplicated().sum())) <= max(STRETCH, len(rows) / 100):
        return
    example = {"COLUMN": "CELL"}
    for column, name in reversed([*enumerate(table.names)]):
        codes, cells = table.texts(column)
        if (
            len(cells) <= MOST_LABELS
            and pd.MultiIndex.from_arrays([times.instants_s, codes]).is_unique
        ):
            example = {name: cells[0]}
    raise OpenQuestionError(
        f"{twice:,} times come again with another price, as when a file has several areas. Choose "
        "the rows with ",
        Option("where", [example]),
        ".",
    )


def _own_rows(prices: Array) -> np.ndarray | slice:
    """An hour's day-ahead price may stand in only the first of its rows."""
    steps = np.diff(filled := np.flatnonzero(~np.isnan(prices)))
    return filled if len(steps) and np.median(steps) == steps.min() > 1 else slice(None)
