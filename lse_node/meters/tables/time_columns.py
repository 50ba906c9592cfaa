"""Finds the columns that give each row's time, and which end of its slot the time marks."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from lse_node.meters.language import words
from lse_node.meters.series.channel import Times, times_at
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables import dates
from lse_node.meters.tables.declared_times import by_counting, by_format
from lse_node.meters.tables.periods import numbered_times
from lse_node.meters.tables.roles import Roles
from lse_node.meters.tables.slot_ends import past_midnight
from lse_node.meters.tables.table import no_times
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError
from protocol.terms import Array

SEARCHED_COLUMNS = 16


@dataclass(frozen=True, eq=False)
class Candidate:
    """A column of times of day, with the column that has their dates."""

    column: int
    date_column: int
    times: Times

    @cached_property
    def count(self) -> int:
        return len(self.times.distinct_s)

    @cached_property
    def is_regular(self) -> bool:
        steps_s, step_s = np.diff(self.times.distinct_s), self.times.step_s
        return bool(len(steps_s) and (np.abs(steps_s - step_s) <= 0.1 * step_s).mean() > 0.7)


def find_times(roles: Roles, options: Options, notes: Notes) -> Times:
    if options.first_time:
        return by_counting(roles, options, options.first_time)
    if options.time_format:
        return by_format(roles, options.time_format)
    days, clocks = _read(roles, options, notes)
    candidates = []
    for column, (clock_s, offset_s) in clocks.items():
        date_column = column if column in days else _date_for(column, days, clocks, roles)
        clock_s = np.nan_to_num(clock_s) if column in days else clock_s
        times = times_at(days[date_column] + clock_s, offset_s)
        ends = words.says(roles.table.names[column], "end")
        candidates.append(Candidate(column, date_column, replace(times, ends=ends)))
    plain_days = [column for column in days if column not in clocks]
    chosen = _likeliest(candidates, roles) if candidates else None
    if chosen is None or (plain_days and not chosen.is_regular):
        date_column = _date_for(SEARCHED_COLUMNS, days, clocks, roles, first=True)
        counts = [
            column
            for column in roles.given_as("time")
            if column not in days
            and words.plain(roles.table.names[column]) not in ("year", "month")
        ]
        numbered = numbered_times(roles, days[date_column], counts)
        if numbered or not chosen:
            roles.set(date_column, "time", "it holds the dates")
            _set_aside(roles, [*days, *clocks])
            return numbered or replace(times_at(days[date_column]), labelled=False)
    roles.set(chosen.column, "time", "its times make the best grid")
    roles.set(chosen.date_column, "time", "it holds the dates")
    times = replace(chosen.times, length_s=_lengths_s(chosen, candidates, roles))
    _set_aside(roles, [*days, *clocks])
    if options.verbatim or words.says(roles.table.names[chosen.column], "start"):
        return times
    return replace(past_midnight(times), labelled=times.ends or times.length_s is not None)


def _read(
    roles: Roles, options: Options, notes: Notes
) -> tuple[dict[int, Array], dict[int, tuple[Array, Array]]]:
    """Return the midnights of each column with dates, and the clocks of each with times of day."""
    table, given = roles.table, roles.given_as("time")
    columns = [*given, *(c for c in roles.open()[:SEARCHED_COLUMNS] if c < SEARCHED_COLUMNS)]
    found = {}
    for column in columns:
        name = table.names[column]
        named = column in given or words.says(name, "time") or (column == 0 and not name)
        if read := dates.moments(table, column, named):
            found[column] = read
    dated = [c for c, (_, moments) in found.items() if any(m and m.day for m in moments)]
    wanted = [c for c in dated if c in given] or [
        c for c in dated if not words.says(table.names[c], "bookkeeping")
    ]
    if wanted:
        _set_aside(roles, [c for c in dated if c not in wanted], "not when the energy was used")
        found = {c: read for c, read in found.items() if c in wanted or c not in dated}
    days = {c: dates.midnights(*found[c], options, notes) for c in wanted or dated}
    clocks = {}
    for column, (codes, moments) in found.items():
        clock_s, offset_s = (np.array([m and m[k] for m in moments], float)[codes] for k in (1, 2))
        if np.nan_to_num(clock_s).any() or (column in days and not np.isnan(offset_s).all()):
            utc = words.says(table.names[column], "utc")
            clocks[column] = clock_s, np.nan_to_num(offset_s) if utc else offset_s
    if any(column in given for column in clocks):
        _set_aside(roles, [column for column in clocks if column not in given])
        clocks = {column: clock for column, clock in clocks.items() if column in given}
    days = days or _year_month_day(roles)
    _set_aside(roles, [column for column in found if column not in days and column not in clocks])
    return days, clocks


def _year_month_day(roles: Roles) -> dict[int, Array]:
    names = [words.plain(name) for name in roles.table.names[:SEARCHED_COLUMNS]]
    if not {"year", "month", "day"} <= set(names):
        raise no_times("no column holds dates.")
    parts = {name: names.index(name) for name in ("year", "month", "day")}
    frame = pd.DataFrame(roles.table.numbers(list(parts.values())), columns=list(parts))
    since = pd.to_datetime(frame, errors="coerce") - pd.Timestamp(0)
    for column in parts.values():
        roles.set(column, "time", "it is part of the date")
    return {parts["day"]: since.dt.total_seconds().to_numpy().astype(np.float64)}


def _set_aside(roles: Roles, columns: list[int], reason: str = "another time") -> None:
    for column in columns:
        roles.set(column, "ignore", reason)


def _date_for(
    column: int,
    days: dict[int, Array],
    clocks: dict[int, tuple[Array, Array]],
    roles: Roles,
    first: bool = False,
) -> int:
    """The column with the dates that belong to a column of times of day."""
    names = roles.table.names
    is_end = column < len(names) and not first and words.says(names[column], "end")
    options = [c for c in days if c not in clocks] or list(days)
    if len(options) > 1:
        spans = {c: len(pd.unique(days[c])) for c in options}
        options = [c for c in options if spans[c] >= max(spans.values()) / 2]
    options = [c for c in options if words.says(names[c], "end") == is_end] or options
    before = [c for c in options if c < column]
    chosen = options[0] if first or not before else before[-1]
    paired = len([c for c in clocks if c not in days]) >= len(options)
    for other in options if not paired else ():
        if np.nanmedian(np.abs(days[other] - days[chosen])) > DAY_S * (not names[other]):
            raise _which_time(roles, [chosen, other])
    return chosen


def _which_time(roles: Roles, columns: list[int]) -> InputError:
    return OpenQuestionError(
        f"the time could be either of {roles.listed(sorted(columns))}. Say which, with ",
        Option("roles", [{"COLUMN": "time"}]),
        ".",
    )


def _likeliest(candidates: list[Candidate], roles: Roles) -> Candidate:
    """Of the columns that vary row by row: a regular one, a start, and one with offsets."""
    if len(candidates) == 1:
        return candidates[0]
    most = max(candidate.count for candidate in candidates)
    ranks = {
        each: (not each.is_regular, each.times.ends, bool(np.isnan(each.times.offset_s).all()))
        for each in candidates
        if each.count > 0.7 * most
    }
    best, *tied = [each for each, rank in ranks.items() if rank == min(ranks.values())]
    for other in tied:
        later_s = np.nanmedian(other.times.instants_s - best.times.instants_s)
        if abs(later_s) > max(best.times.step_s, 14 * 3600):
            raise _which_time(roles, [best.column, other.column])
        if abs(later_s + best.times.step_s) <= 60 and later_s < 0:
            best = other
    return best


def _lengths_s(chosen: Candidate, candidates: list[Candidate], roles: Roles) -> Array | None:
    """Each reading's duration, from a range or from a column of ends that fits the step."""
    found = {chosen.column: dates.range_lengths_s(roles.table, chosen.column)}
    for other in candidates:
        if other is not chosen and (other.times.ends or not roles.table.names[other.column]):
            length_s = other.times.instants_s - chosen.times.instants_s
            one_date = other.date_column == chosen.date_column
            found[other.column] = length_s + DAY_S * (one_date & (length_s <= 0))
    for column, stated_s in found.items():
        if stated_s is not None:
            whole_s = np.round(stated_s / 60) * 60
            whole_s += 60 * ((whole_s + 60) % 300 == 0)  # 00:00 to 00:14 is a quarter of an hour
            if (whole_s == chosen.times.step_s).any():
                for each in (column, *(c.date_column for c in candidates if c.column == column)):
                    roles.set(each, "duration", "it holds the end of each reading")
                return np.asarray(whole_s)
    return None
