"""Times of day that are counted or that head the columns, in tables whose rows have only dates."""

import re
from dataclasses import replace

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.series.channel import Times, times_at
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables.roles import Roles
from protocol.advice import Option
from protocol.cells.moments import moment, span
from protocol.cells.ranges import as_ranges, ranges
from protocol.errors import InputError, OpenQuestionError
from protocol.terms import Array

SLOTS_PER_DAY = (24, 48, 96, 144, 288, 1440)
_NUMBERED = re.compile(
    r"((h|he|hh|hr|hour|hora|p|period|i|int|interval|v|value|q|t|slot|kwh)[ _]?)?\d{1,4}", re.I
)


def numbered_times(roles: Roles, day_s: Array, given: list[int]) -> Times | None:
    """Add a column that counts hours or periods, if there is one, to the dates."""
    table = roles.table
    for column in given or roles.open()[:16]:
        if not table.is_numeric(column) or words.keywords(table.names[column]).unit:
            continue
        name = re.sub(r"\(.*\)|settlement|trading", "", words.plain(table.names[column]))
        hours = words.says(name, "hour") and words.is_only(name, "hour", "start", "end")
        named = words.says(name, "period") and words.is_only(name, "period", "number")
        counts = table.numbers([column])[:, 0]
        if np.isnan(counts).all() or not (
            given or hours or named or _counts_each_day(counts, day_s)
        ):
            continue
        times = _hours(roles, name, counts, day_s) if hours else None
        if times := times or _periods(counts, day_s):
            roles.set(column, "time", "it counts through each day")
            return times
    return None


def _counts_each_day(counts: Array, day_s: Array) -> bool:
    """Whether these are the numbers of a day's slots, or its times as 0015, 0030 and so on."""
    distinct = np.unique(counts[~np.isnan(counts)])
    first_day = counts[day_s == day_s[len(day_s) // 2]]
    steps = np.diff(first_day)
    return (
        _per_day(len(distinct)) is not None
        and len(first_day) >= 23
        and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.9
        and bool((np.diff(distinct) == 1).all() or _is_hhmm(distinct))
        and distinct[0] <= 100
    )


def _is_hhmm(counts: Array) -> bool:
    return bool(2300 <= np.nanmax(counts) <= 2400 and not (counts % 100 >= 60).any())


def _per_day(count: int) -> int | None:
    return next((n for n in SLOTS_PER_DAY if count in (n, n * 25 // 24)), None)


def _hours(roles: Roles, name: str, hours: Array, day_s: Array) -> Times | None:
    names = [words.plain(name) for name in roles.table.names[:16]]
    if "minute" in names:
        roles.set(names.index("minute"), "time", "it holds the minutes")
        minutes = roles.table.numbers([names.index("minute")])[:, 0]
        return times_at(day_s + 3600 * hours + 60 * minutes)
    if np.nanmax(hours) > 24:
        return None
    ends = np.nanmax(hours) == 24 or words.says(name, "end") or name == "he"
    return times_at(day_s + 3600 * (hours - ends))


def _periods(counts: Array, day_s: Array) -> Times | None:
    if _is_hhmm(counts):
        times = times_at(day_s + counts // 100 * 3600 + counts % 100 * 60)
        return replace(times, ends=bool(np.nanmax(counts) == 2400))
    periods = counts - (np.nanmin(counts) > 0)
    per_day = next((n for n in SLOTS_PER_DAY if np.nanmax(periods) < n * 25 / 24), None)
    if not per_day or np.nanmax(periods) == np.nanmin(periods):
        return None
    return replace(times_at(day_s + 0 * periods), elapsed_s=periods * DAY_S / per_day)


def day_columns(
    roles: Roles, times: Times, options: Options, notes: Notes
) -> tuple[list[int], Times] | None:
    """If each row is a day, return the columns of its slots and their times after midnight."""
    table = roles.table
    if options.slot_columns:
        parts = ranges(options.slot_columns, len(table.names))
        if max(max(part[0], part[-1]) for part in parts) >= len(table.names):
            raise InputError(
                f"it has only {len(table.names)} columns. Correct ", Option("slot_columns"), "."
            )
        columns = [column for part in parts for column in part]
    elif np.nan_to_num(times.clock_s % DAY_S + times.elapsed_s).any():
        return None
    else:
        columns = _slot_columns(roles)
    if not columns:
        return None
    notes.declare(slot_columns=as_ranges(columns))
    names = [_bare(table.names[column]) for column in columns]
    clock_s = np.array([_clock_s(name) for name in names], float)
    if not np.isnan(clock_s).any():
        ends = bool(not all(map(span, names)) and clock_s[0] > 0 and clock_s[-1] % DAY_S == 0)
        clock_s[-1] += DAY_S * (ends and not clock_s[-1])
        return columns, replace(times_at(clock_s), ends=ends)
    per_day = _per_day(len(columns))
    if not (step_s := 60 * (options.step_minutes or 0) or (per_day and DAY_S / per_day)):
        raise OpenQuestionError(
            f"{len(columns)} columns are no usual day. Give a slot's length, as in ",
            Option("step_minutes", [30]),
            ".",
        )
    elapsed_s = np.arange(len(columns), dtype=float) * round(step_s)
    return columns, replace(times_at(np.zeros(len(columns))), elapsed_s=elapsed_s)


def _bare(name: str) -> str:
    return name[1:-1] if name[:1] + name[-1:] in ("[]", "()") else words.split_unit(name)[0]


def _clock_s(name: str) -> int | None:
    return found.clock_s if (found := moment(name)) and not found.day else None


def _slot_columns(roles: Roles) -> list[int]:
    """The columns that are named as times of day or are numbered through a day, in that order."""
    table, free = roles.table, roles.open()
    clocks = {c: s for c in free if (s := _clock_s(_bare(table.names[c]))) is not None}
    if len(clocks) > 1:
        return list(clocks)[:: -1 if np.sign(np.diff(list(clocks.values()))).sum() < 0 else 1]
    numbered = [c for c in free if _NUMBERED.fullmatch(table.names[c])]
    if not any(table.names):
        numbered = [c for c in free if c > max(roles.found_as("time")) and table.is_numeric(c)]
    if not _per_day(len(numbered)):
        return []
    counts = [int(re.sub(r"\D", "", table.names[c]) or 0) for c in numbered]
    return numbered[::-1] if counts[0] > counts[1] > counts[2] else numbered


def unrolled(days: Times, slots: Times) -> Times:
    """The times of every slot of these days."""
    days = days[np.repeat(np.arange(len(days.clock_s)), len(slots.clock_s))]
    clock_s, elapsed_s = (
        np.resize(part, len(days.clock_s)) for part in (slots.clock_s, slots.elapsed_s)
    )
    return Times(days.clock_s + clock_s, days.offset_s, elapsed_s, slots.ends)
