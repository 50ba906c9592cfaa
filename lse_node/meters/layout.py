"""Works out what a table's columns mean, and cuts it into channels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from lse_node.meters import words
from lse_node.meters.channel import Channel
from lse_node.meters.clock import Times, day_columns, find_times
from lse_node.meters.keys import FEW, Keys
from lse_node.meters.source import Notes, Options
from lse_node.meters.table import Table
from protocol.errors import InputError, some, suggestion


@dataclass(frozen=True)
class Bundle:
    """Columns of readings that can be put on the grid together."""

    columns: list[int]
    ids: tuple[str, ...]
    unit: str | None
    sign: int = 0


def channels(table: Table, options: Options, notes: Notes) -> Iterator[Channel]:
    times, used = find_times(table, options, notes)
    table, times = _timed_rows(table, times, notes)
    by_day = None if options.verbatim else day_columns(table, times, used)
    free = [c for c in range(len(table.names)) if c not in used and not (by_day and c in by_day[0])]
    numeric = [c for c in free if options.verbatim or table.is_numeric(c)]
    wide = options.verbatim or (len(numeric) > FEW and not by_day)
    keys = Keys(
        table,
        times,
        [
            c
            for c in (sorted({*free} - {*numeric}) if wide else free)
            if not _is_chosen(table.names[c], options)
        ],
    )
    stated = _unit_in_titles(table)
    if by_day:
        columns, slots = by_day
        values = table.numbers(columns)
        for key, rows in keys.groups(notes):
            yield Channel(
                (key.customer,),
                _unrolled(times[rows], slots),
                values[rows].reshape(-1, 1),
                key.unit or stated,
                key.sign,
            )
        return
    numeric = [c for c in numeric if c != keys.customer and c not in keys.labels]
    bundles = _bundles(table, _readings(table, numeric, wide, options, notes), options)
    if keys.customer is not None and len({i for bundle in bundles for i in bundle.ids}) > 1:
        raise _ambiguous(table, [column for bundle in bundles for column in bundle.columns])
    tables = [table.numbers(bundle.columns) for bundle in bundles]
    for key, rows in keys.groups(notes):
        picked = slice(None) if len(rows) == len(table.body) else rows
        for bundle, values in zip(bundles, tables, strict=True):
            ids = (key.customer,) if key.customer else bundle.ids
            yield Channel(
                ids,
                times[picked],
                values[picked],
                key.unit or bundle.unit or stated,
                bundle.sign or key.sign,
            )


def _timed_rows(table: Table, times: Times, notes: Notes) -> tuple[Table, Times]:
    untimed = np.isnan(times.clock_s)
    if not untimed.any():
        return table, times
    rest = table.body[untimed]
    filled = rest.index[
        (rest.notna() & (rest.astype(str).map(str.strip, na_action="ignore") != "")).any(axis=1)
    ]
    if len(filled) > max(3, len(untimed) / 20):
        raise InputError(
            f"{len(filled):,} rows have no readable time, the first being row {filled[0]}. "
            "Correct them."
        )
    if len(filled):
        notes.add(
            f"# rows have no readable time and were left out, the first being row {filled[0]}.",
            len(filled),
        )
    return replace(table, body=table.body[~untimed]), times[~untimed]


def _unrolled(days: Times, slots: Times) -> Times:
    days = days[np.repeat(np.arange(len(days.clock_s)), len(slots.clock_s))]
    clock_s, elapsed_s = (
        np.resize(part, len(days.clock_s)) for part in (slots.clock_s, slots.elapsed_s)
    )
    return Times(days.clock_s + clock_s, days.offset_s, elapsed_s, slots.ends)


def _unit_in_titles(table: Table) -> str | None:
    units = {words.as_unit(cell) or words.split_unit(cell)[1] for cell in table.titles} - {None}
    return units.pop() if len(units) == 1 else None


def _is_chosen(name: str, options: Options) -> bool:
    return any(_matches(name, wanted) for wanted in options.column)


def _matches(name: str, wanted: str) -> bool:
    return wanted.strip().lower() in (name.lower(), words.split_unit(name)[0].lower())


def _ambiguous(table: Table, columns: list[int]) -> InputError:
    names = [table.names[column] or str(column + 1) for column in columns]
    return InputError(f"the load could be any of {some(names, 8)}. Say which, with --column NAME.")


def _readings(
    table: Table, numeric: list[int], wide: bool, options: Options, notes: Notes
) -> list[int]:
    """Choose the columns that hold the load."""
    if options.column:
        return [_column_named(table, wanted) for wanted in options.column]
    names = {column: words.plain(table.names[column]) for column in numeric}
    if any(table.names):  # a column with no name is a row number, or follows a last delimiter
        numeric = [c for c in numeric if names[c]] or numeric
    else:
        numeric = [c for c in numeric if table.body[c].notna().any()]
    if not wide:
        aside = [
            c
            for c in numeric
            if words.ASIDE.search(names[c])
            and not words.split_unit(table.names[c])[1]
            and not words.direction(names[c])
        ]
        aside += [c for c in numeric if c not in aside and words.MONEY.search(names[c])]
        if shown := [table.names[c] for c in aside if table.body[c].notna().any()]:
            notes.add(f"{some(shown)} is no load and was left out. --column overrides that.")
        numeric = [column for column in numeric if column not in aside]
        if not all(
            words.subject(names[column]) for column in numeric
        ):  # so these are not customers
            numeric = [c for c in numeric if not np.isnan(table.numbers([c])).all()] or numeric[:1]
        if len(numeric) > 1 and any(words.RIVAL.search(names[column]) for column in numeric):
            raise _ambiguous(table, numeric)
        net = [
            column
            for column in numeric
            if words.NET.search(names[column]) and not words.subject(names[column])
        ]
        if len(net) == 1 and all(words.direction(names[c]) for c in numeric if c not in net):
            return net
    if not numeric:
        raise InputError("no column holds readings. Check the file, or name one with --column.")
    return numeric


def _column_named(table: Table, wanted: str) -> int:
    names = [name or str(number) for number, name in enumerate(table.names, start=1)]
    found = [column for column, name in enumerate(names) if name == wanted]
    found = found or [column for column, name in enumerate(names) if _matches(name, wanted)]
    if len(found) > 1:
        raise _ambiguous(table, found)
    if not found:
        raise InputError(f"there is no column {wanted!r}. {suggestion(wanted, names)}")
    return found[0]


def _bundles(table: Table, columns: list[int], options: Options) -> list[Bundle]:
    """Name each column's series, and pair imports with their exports."""
    names = [
        table.names[column] or ("" if len(columns) == 1 else f"column {column + 1}")
        for column in columns
    ]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"two columns are called {twice!r}. Rename or remove one.")
    if options.verbatim:
        return _as_named(columns, names, options.units_in_names)
    ids, units = zip(*map(words.split_unit, names), strict=True)
    if len(columns) == 1:
        return [Bundle(columns, (ids[0] if words.subject(names[0]) else "",), units[0])]
    if None in units and any(units) and not options.unit:
        raise _ambiguous(table, columns)
    signs = [words.direction(name) for name in names]
    subjects = [
        words.subject(name) if sign else None for name, sign in zip(names, signs, strict=True)
    ]
    paired = {s for s, sign in zip(subjects, signs, strict=True) if sign > 0} & {
        s for s, sign in zip(subjects, signs, strict=True) if sign < 0
    }
    bundles, plain = [], dict[str | None, list[int]]()
    for place, subject in enumerate(subjects):
        if subject in paired:
            bundles.append(
                Bundle(
                    [columns[place]],
                    (_as_spelled(subject or "", names[place]),),
                    units[place],
                    signs[place],
                )
            )
        else:
            plain.setdefault(units[place], []).append(place)
    lone = [place for places in plain.values() for place in places]
    unclear = len({ids[p] for p in lone} - {""}) < len(lone) or {1, -1} <= {signs[p] for p in lone}
    if unclear and not options.column:
        raise _ambiguous(table, columns)
    return bundles + [
        Bundle([columns[p] for p in places], tuple(ids[p] for p in places), unit)
        for unit, places in plain.items()
    ]


def _as_named(columns: list[int], names: list[str], units_in_names: bool) -> list[Bundle]:
    """Every column is a series, in kW unless its name ends in a unit in brackets.

    In a file, such an ending is part of the id unless the plant's column has one too, because
    cost files and state folders know customers by those ids.
    """
    split = [
        words.split_unit(name) if name.endswith((")", "]")) else (name, None) for name in names
    ]
    units_in_names |= any(i.lower() == "renewable" and unit for i, unit in split)
    if not (units_in_names and all(i for i, _ in split)) or len({i for i, _ in split}) < len(names):
        split = [(name, None) for name in names]
    runs = groupby(zip(columns, split, strict=True), key=lambda pair: pair[1][1] or "kw")
    grouped = [(unit, list(run)) for unit, run in runs]
    return [
        Bundle([column for column, _ in run], tuple(i for _, (i, _) in run), unit)
        for unit, run in grouped
    ]


def _as_spelled(subject: str, name: str) -> str:
    start = name.lower().replace("_", " ").find(subject)
    return subject if start < 0 else name[start : start + len(subject)]
