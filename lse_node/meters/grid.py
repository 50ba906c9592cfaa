"""Puts a channel on a regular grid of slots, as mean power in kW."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lse_node.meters import zones
from lse_node.meters.channel import Channel
from lse_node.meters.clock import Times
from lse_node.meters.readings import DAY_S, Readings, Seconds, check_size, check_span
from lse_node.meters.source import Notes, Options, kw_per
from protocol.errors import InputError
from protocol.terms import Array

STRETCH = 12
"""This many equal steps in a row are a change of slot length, and fewer are gaps."""
JITTER = 0.1
"""A time within this share of a slot from the grid is moved onto it."""


def on_grid(channel: Channel, options: Options, notes: Notes) -> Iterator[Readings]:
    """Yield a part for each slot length in the channel."""
    if np.isnan(channel.values).all():
        notes.add("# channels have no readings at all and were left out.", len(channel.ids))
        return
    if len(channel.ids) > 1:
        coarse = [
            c
            for c in np.flatnonzero(np.isnan(channel.values).mean(axis=0) > 0.45)
            if _is_coarser(channel, c)
        ]
        if coarse:
            yield from _apart(channel, coarse, options, notes)
            return
    unit = _unit(channel, options, notes)
    cumulative = channel.cumulative if options.cumulative is None else options.cumulative
    ends = not cumulative and (options.label == "end" if options.label else channel.times.ends)
    at_s, offset_s, values = _in_order(channel, options.timezone, ends, notes)
    if (
        cumulative is None
        and not options.verbatim
        and (unit.endswith("h") or not (options.unit or channel.unit))
    ):
        _refuse_registers(values)
    stretches = _stretches(at_s, channel.slot_s, ends)
    notes.add("# series have only one time, so no slot length, and were left out.", not stretches)
    for rows, slot_s in stretches:
        if cumulative:
            rows = slice(rows.start, rows.stop + 1)
        first_s, table = _fill(at_s[rows] - slot_s * ends, values[rows], slot_s, notes)
        table = _differences(table, notes) if cumulative else table
        table *= kw_per(unit, slot_s)
        part = Readings(channel.ids, first_s, slot_s, table)
        if options.timezone:
            part = replace(part, offsets_s=zones.offsets_in(options.timezone, part.starts_s))
        elif offset_s is not None:
            part = replace(
                part, offsets_s=offset_s[np.searchsorted(at_s, part.starts_s, "right").clip(1) - 1]
            )
        if len(table):
            yield part


def _unit(channel: Channel, options: Options, notes: Notes) -> str:
    unit = options.unit or channel.unit
    if not unit:
        unit = "kWh" if options.cumulative else "kW"
        notes.add(f"no unit is stated, so {unit} was assumed. --unit overrides that.")
    if options.cumulative and not unit.lower().endswith("h"):
        raise InputError("a cumulative register counts energy. Give its unit, such as --unit kWh.")
    return unit.lower()


def _is_coarser(channel: Channel, column: np.intp) -> bool:
    steps = np.diff(np.flatnonzero(~np.isnan(channel.values[:, column])))
    return bool(len(steps) > 2 and steps.min() > 1 and np.median(steps) == steps.min())


def _apart(
    channel: Channel, coarse: list[np.intp], options: Options, notes: Notes
) -> Iterator[Readings]:
    """Read series that fill only every second, third, ... row at their own slot length."""
    for column, name in enumerate(channel.ids):
        values = channel.values[:, [column]]
        rows = ~np.isnan(values[:, 0]) if column in coarse else slice(None)
        yield from on_grid(
            replace(channel, ids=(name,), times=channel.times[rows], values=values[rows]),
            options,
            notes,
        )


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
        raise InputError(
            "only some times have a UTC offset. Say where the others are, with --timezone."
        )
    at_s = times.clock_s + times.elapsed_s - np.nan_to_num(times.offset_s)
    if zone and not written.all():
        at_s = np.where(written, at_s, _localised(zone, times, values, ends))
        lost = np.isnan(at_s) & ~np.isnan(values).all(axis=1)
        notes.add(
            "# rows are in an hour that the clocks skipped and were left out. Check --timezone.",
            lost.sum(),
        )
    order = np.argsort(at_s, kind="stable")[: (~np.isnan(at_s)).sum()]
    if not len(order):
        raise InputError("none of its times exists in that time zone. Check --timezone.")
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


def _refuse_registers(values: Array) -> None:
    if len(values) >= 2 * STRETCH and not (np.diff(values, axis=0) < 0).any():
        column = values[:, 0][~np.isnan(values[:, 0])]
        if (
            len(column) > STRETCH
            and column[0] > 20 * np.diff(column).mean()
            and (np.diff(column) > 0).mean() > 0.3
        ):
            raise InputError(
                "its values only ever rise, like a register's. Add --cumulative, or "
                "--no-cumulative if they are loads."
            )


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


def _fill(at_s: Seconds, values: Array, slot_s: int, notes: Notes) -> tuple[int, Array]:
    phase_s = _commonest((at_s + 30) // 60 * 60 % slot_s if slot_s > 110 else at_s % slot_s)
    slots = np.round((at_s - phase_s) / slot_s).astype(np.int64)
    astray = np.abs(at_s - phase_s - slots * slot_s) > JITTER * slot_s
    if astray.mean() > 0.25:
        advice = (
            "Readings must be daily or finer" if slot_s > DAY_S else "Check --dates and --timezone"
        )
        raise InputError(
            f"its times do not follow a regular step of {slot_s / 60:g} minutes. {advice}."
        )
    if astray.any():
        notes.add(
            "# rows fall between slots and were left out.",
            (~np.isnan(values[astray]).all(axis=1)).sum(),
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
    notes.add("# duplicate readings were counted once.", extra - conflicts)
    report_conflicts(conflicts, low.size, notes)
    return np.asarray((low + high) / 2)


def report_conflicts(conflicts: int, readings: int, notes: Notes) -> None:
    if conflicts > max(STRETCH, readings / 5):
        raise InputError(
            f"{conflicts:,} slots have conflicting readings. If they are of different meters or "
            "channels, add a column named id, or give each its own file and name."
        )
    notes.add(
        "# slots have conflicting duplicate readings, and got the middle value. If the clocks "
        "went back, add --timezone.",
        conflicts,
    )


def _differences(register: Array, notes: Notes) -> Array:
    used = np.diff(register, axis=0)
    notes.add(
        "# slots in which a register fell, as on a reset, count as missing.", (used < 0).sum()
    )
    used[used < 0] = np.nan
    return used
