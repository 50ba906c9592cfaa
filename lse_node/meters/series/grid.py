"""Puts a channel on a regular grid of slots, as mean power in kW."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lse_node.meters.series import registers, zones
from lse_node.meters.series.channel import Channel, Times
from lse_node.meters.series.durations import STRETCH, by_duration
from lse_node.meters.series.readings import (
    DAY_S,
    Readings,
    Seconds,
    check_size,
    check_span,
    in_words,
)
from lse_node.meters.series.source import Notes, Options, kw_per
from protocol.advice import Advice, Option, overridden_by
from protocol.errors import InputError, OpenQuestionError
from protocol.terms import Array

JITTER = 0.1
"""A time within this share of a slot from the grid is moved onto it."""
NO_DATA_CODES = (-999, -9_999, -99_999, -999_999, -1_000_000)


def on_grid(channel: Channel, options: Options, notes: Notes) -> Iterator[Readings]:
    """Yield a part for each slot length in the channel."""
    if np.isnan(channel.values).all():
        notes.count("channels left out for having no readings at all", len(channel.ids))
        return
    if options.cumulative is not None:
        channel = replace(channel, cumulative=options.cumulative)
    if options.label:
        channel = replace(channel, times=replace(channel.times, ends=options.label == "end"))
    if not options.verbatim:
        channel = _without_codes(channel, notes)
    for part in _apart(channel):
        for alike in by_duration(part, notes):
            yield from _gridded(alike, options, notes)


def _without_codes(channel: Channel, notes: Notes) -> Channel:
    """A logger's code for no data dwarfs a series that is otherwise hardly ever negative."""
    values, lowest = channel.values, np.fmin.reduce(channel.values)
    for column in np.flatnonzero(np.isin(lowest, NO_DATA_CODES)):
        code = lowest[column]
        coded = values[:, column] == code
        rest = np.nan_to_num(values[~coded, column])
        if rest.any() and rest.min() > code / 100 and rest.max() < -code / 2:
            values = values.copy() if values is channel.values else values
            values[coded, column] = np.nan
            notes.count(f"readings of {code:.0f}, a code for no data, left out", coded.sum())
    return replace(channel, values=values)


def _gridded(channel: Channel, options: Options, notes: Notes) -> Iterator[Readings]:
    unit = _unit(channel, options, notes)
    if channel.cumulative is None and not options.verbatim:
        channel = replace(channel, cumulative=_is_register(channel, options, notes))
    ends = channel.times.ends and not channel.cumulative
    at_s, offset_s, values = _in_order(channel, options.timezone, ends, notes)
    if offset_s is None and not options.timezone:
        for day in zones.days_with_a_repeated_hour(at_s):
            notes.add(
                f"an hour of {day} comes twice, as when the clocks go back, and was read as one "
                "hour. Add ",
                Option("timezone"),
                " to keep both.",
            )
    stretches = _stretches(at_s, channel.slot_s, ends)
    notes.count("series left out for having only one time, so no slot length", not stretches)
    if channel.cumulative and any(_astray(at_s[r], s)[2].mean() > 0.25 for r, s in stretches):
        first_s, slot_s, totals = registers.sampled(at_s, values, notes)
        tables = [(first_s, slot_s, registers.differences(totals, notes))]
    else:
        tables = []
        for rows, slot_s in stretches:
            rows = slice(rows.start, rows.stop + bool(channel.cumulative))
            first_s, table = _fill(at_s[rows] - slot_s * ends, values[rows], slot_s, notes)
            table = registers.differences(table, notes) if channel.cumulative else table
            if slot_s == DAY_S and unit.endswith("h"):
                table *= DAY_S / _day_lengths_s(at_s[rows] - slot_s * ends, ends, len(table))
            tables.append((first_s, slot_s, table))
    for first_s, slot_s, table in tables:
        table *= kw_per(unit, slot_s)
        if len(table):
            part = Readings(channel.ids, first_s, slot_s, table)
            yield replace(part, offsets_s=_offsets(part, at_s, offset_s, options.timezone))


def _offsets(
    part: Readings, at_s: Seconds, written_s: Seconds | None, zone: str | None
) -> Seconds | None:
    """Days are 24 hours apart on the grid, so they keep the first one's offset."""
    starts_s = np.full(len(part.kw), part.first_s) if part.slot_s == DAY_S else part.starts_s
    if zone:
        return zones.offsets_in(zone, starts_s)
    if written_s is None:
        return None
    return np.asarray(written_s[np.searchsorted(at_s, starts_s, "right").clip(1) - 1])


def _day_lengths_s(at_s: Seconds, ends: bool, days: int) -> Array:
    """A column of 24 hours, with 23 or 25 where the clocks changed."""
    lengths_s, steps_s = np.full((days + 1, 1), float(DAY_S)), np.diff(at_s)
    changed = np.flatnonzero(np.abs(steps_s - DAY_S) == 3600)
    lengths_s[np.round((at_s[changed] - at_s[0]) / DAY_S).astype(int) + ends, 0] = steps_s[changed]
    return lengths_s[:days]


def _unit(channel: Channel, options: Options, notes: Notes) -> str:
    unit = options.unit or channel.unit
    if not unit:
        unit = "kWh" if channel.cumulative else "kW"
        notes.assumed.add("unit")
        notes.add(f"no unit is stated, so {unit} was assumed. ", overridden_by("unit"))
    if channel.cumulative and not unit.lower().endswith("h"):
        raise InputError(
            "a cumulative register counts energy. Give its unit, such as ",
            Option("unit", ["kWh"]),
            ".",
        )
    return unit.lower()


def _is_coarser(channel: Channel, column: np.intp) -> bool:
    steps = np.diff(np.flatnonzero(~np.isnan(channel.values[:, column])))
    return bool(len(steps) > 2 and steps.min() > 1 and np.median(steps) == steps.min())


def _apart(channel: Channel) -> Iterator[Channel]:
    """Set apart the series that fill only every second, third, ... row: their slots are longer."""
    sparse = np.flatnonzero(np.isnan(channel.values).mean(axis=0) > 0.45)
    coarse = {c for c in sparse if _is_coarser(channel, c)} if len(channel.ids) > 1 else set()
    if not coarse:
        yield channel
        return
    for column, name in enumerate(channel.ids):
        values = channel.values[:, [column]]
        rows = ~np.isnan(values[:, 0]) if column in coarse else slice(None)
        yield replace(channel, ids=(name,), times=channel.times[rows], values=values[rows])


def _in_order(
    channel: Channel, zone: str | None, ends: bool, notes: Notes
) -> tuple[Seconds, Seconds | None, Array]:
    """Return instants, their offsets if they are written, and values, sorted by time."""
    times, values = channel.times, channel.values
    if np.sign(np.diff(times.clock_s + times.elapsed_s)).sum() < 0:  # newest first
        times, values = times[::-1], values[::-1]
    check_span(np.sort(times.clock_s))
    written = ~np.isnan(times.offset_s)
    if written.any() and not written.all() and not zone:
        raise OpenQuestionError(
            "only some times have a UTC offset. Say where the others are, with ",
            Option("timezone"),
            ".",
        )
    at_s = times.clock_s + times.elapsed_s - np.nan_to_num(times.offset_s)
    if zone and not written.all():
        at_s = np.where(written, at_s, _localised(zone, times, values, ends))
        lost = np.isnan(at_s) & ~np.isnan(values).all(axis=1)
        notes.count(
            "rows left out for being in an hour that the clocks skipped",
            lost.sum(),
            Advice("Check ", Option("timezone"), "."),
        )
    order = np.argsort(at_s, kind="stable")[: (~np.isnan(at_s)).sum()]
    if not len(order):
        raise InputError(
            "none of its times exists in that time zone. Check ", Option("timezone"), "."
        )
    offset_s = times.offset_s[order].astype(np.int64) if written.all() else None
    return at_s[order].astype(np.int64), offset_s, values[order]


def _localised(zone: str, times: Times, values: Array, ends: bool) -> Array:
    """A slot that ends as the clocks change may be labelled by either clock, so try both."""
    if times.elapsed_s.any():
        return zones.instants(zone, times.clock_s, np.zeros_like(values)) + times.elapsed_s
    tries = [
        zones.instants(zone, times.clock_s - back_s, values) + back_s for back_s in range(1 + ends)
    ]
    return max(tries, key=lambda at_s: len(np.unique(at_s[~np.isnan(at_s)])))


def _is_register(channel: Channel, options: Options, notes: Notes) -> bool:
    unit = (options.unit or channel.unit or "").lower()
    if unit.endswith("w"):
        return False
    sample = channel.values[:, :STRETCH][np.argsort(channel.times.instants_s, kind="stable")].T
    if not all(map(registers.only_rises, sample)):
        return False
    if not (unit and all(map(registers.beyond_doubt, sample))):
        raise OpenQuestionError(
            "its values only rise, like a register's. Add ",
            Option("cumulative", [True]),
            ", or ",
            Option("cumulative", [False]),
            " if they are loads.",
        )
    notes.add(
        "values that only rise were read as a register's. ", overridden_by("cumulative", False)
    )
    return True


def _stretches(at_s: Seconds, stated_s: int | None, ends: bool) -> list[tuple[slice, int]]:
    """Cut the rows where the slot length changes."""
    if stated_s:
        return [(slice(0, len(at_s)), stated_s)]
    distinct_s = at_s[np.diff(at_s, prepend=at_s[0] - 1) > 0]
    steps = np.diff(distinct_s)
    if not len(steps):
        return []
    if np.median(steps) > 110:
        steps = np.maximum((steps + 30) // 60 * 60, 60)
    starts = np.flatnonzero(np.diff(steps, prepend=-1))
    long = starts[np.diff(starts, append=len(steps)) >= STRETCH]
    changes = long[np.diff(steps[long], prepend=-1) != 0]
    if len(changes) < 2:
        return [(slice(0, len(at_s)), _commonest(steps))]
    cuts = [0, *np.searchsorted(at_s, distinct_s[changes[1:] + ends]).tolist(), len(at_s)]
    return [
        (slice(a, b), int(step)) for a, b, step in zip(cuts, cuts[1:], steps[changes], strict=False)
    ]


def _commonest(numbers: Seconds) -> int:
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])


def _astray(at_s: Seconds, slot_s: int) -> tuple[int, Seconds, np.ndarray]:
    """Return the grid's phase, each time's nearest slot, and which times are too far from it."""
    phases_s = (at_s + 30) // 60 * 60 % slot_s if slot_s > 110 else at_s % slot_s
    phase_s = _commonest(phases_s)
    near = min(phase_s, slot_s - phase_s) <= JITTER * slot_s
    if near and 4 * (phases_s == 0).sum() >= (phases_s == phase_s).sum():
        phase_s = 0  # a logger that is often a little late
    if slot_s == DAY_S and abs(int(phases_s[0]) - phase_s) % (DAY_S - 7200) == 3600:
        phase_s = int(phases_s[0])  # the clocks changed
    slots = np.round((at_s - phase_s) / slot_s).astype(np.int64)
    return phase_s, slots, np.abs(at_s - phase_s - slots * slot_s) > JITTER * slot_s


def _fill(at_s: Seconds, values: Array, slot_s: int, notes: Notes) -> tuple[int, Array]:
    phase_s, slots, astray = _astray(at_s, slot_s)
    if slot_s > DAY_S + 3600 and (astray.any() or slot_s > 27 * DAY_S):
        raise InputError(
            f"its readings are {slot_s / DAY_S:.0f} days apart. Export daily or finer ones, or "
            "check ",
            Option("dates"),
            ".",
        )
    if astray.mean() > 0.25:
        raise InputError(
            f"its times do not follow a regular step of {in_words(slot_s)}. Export means "
            "over fixed slots, or a register with ",
            Option("cumulative", [True]),
            ". If the wrong column was taken for the time, add ",
            Option("roles", [{"COLUMN": "time"}]),
            ".",
        )
    if astray.any():
        notes.count(
            "rows left out for falling between slots", (~np.isnan(values[astray]).all(axis=1)).sum()
        )
        slots, values = slots[~astray], values[~astray]
    check_size(int(slots[-1] - slots[0] + 1), values.shape[1])
    firsts = np.flatnonzero(np.diff(slots, prepend=slots[0] - 1))
    if len(firsts) < len(slots):
        slots, values = slots[firsts], _once_each(values, firsts, notes)
    table = np.full((slots[-1] - slots[0] + 1, values.shape[1]), np.nan)
    table[slots - slots[0]] = values
    return int(slots[0] * slot_s + phase_s), table


def _once_each(values: Array, firsts: np.ndarray, notes: Notes) -> Array:
    low, high = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
    conflicts = int((low < high).sum())
    extra = int((~np.isnan(values)).sum() - (~np.isnan(low)).sum())
    notes.count("duplicate readings counted once", extra - conflicts)
    report_conflicts(conflicts, low.size, notes)
    return np.asarray((low + high) / 2)


def report_conflicts(conflicts: int, readings: int, notes: Notes) -> None:
    if conflicts > max(STRETCH, readings / 5):
        raise OpenQuestionError(
            f"{conflicts:,} slots have conflicting readings. If they are of different meters or "
            "channels, say which column tells them apart, with ",
            Option("roles", [{"COLUMN": "id"}]),
            ", or give each its own file and name.",
        )
    notes.count(
        "slots that got the middle value of conflicting duplicate readings",
        conflicts,
        Advice("If the clocks went back, add ", Option("timezone"), "."),
    )
