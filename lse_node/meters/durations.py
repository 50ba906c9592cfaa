"""Each reading's own duration: where a file states it, and what to do when durations are mixed."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lse_node.meters import words
from lse_node.meters.channel import Channel
from lse_node.meters.clock import Times
from lse_node.meters.readings import DAY_S
from lse_node.meters.roles import MOST_LABELS, Roles
from lse_node.meters.source import Notes
from protocol.terms import Array

HOUR_S = 3600
STRETCH = 12
"""This many equal steps in a row are a change of slot length, and fewer are gaps."""
_SPELLED = re.compile(r"(?:pt?)?(\d+) ?(s|m|h|d)(?:ec\w*|in\w*|ours?|rs?|ays?)?")
_SECONDS = {"s": 1, "m": 60, "h": HOUR_S, "d": DAY_S}


def with_durations(times: Times, roles: Roles) -> Times:
    """Take the durations from a column of them, if there is one that agrees with the times."""
    table, step_s = roles.table, times.step_s
    for column in roles.given_as("duration") or roles.open()[:MOST_LABELS]:
        named = column in roles.given or words.says(table.names[column], "duration")
        named &= not words.terms(table.names[column]).unit
        if table.parsed[column] and not named:
            continue
        codes, cells = table.texts(column)
        if len(cells) > MOST_LABELS:
            continue
        length_s = np.array([_seconds(cell) for cell in cells])[codes]
        if np.isnan(length_s).all() and named and table.is_numeric(column):
            numbers = table.numbers([column])[:, 0]
            scale = next((s for s in (1, 60, HOUR_S) if (numbers * s == step_s).any()), np.nan)
            length_s = numbers * scale
        if (length_s == step_s).any():
            roles.set(column, "duration", "it matches the step between the times")
            return replace(times, length_s=length_s)
    return times


def _seconds(cell: str) -> float:
    found = _SPELLED.fullmatch(cell.lower())
    return int(found[1]) * _SECONDS[found[2]] if found else np.nan


def by_duration(channel: Channel, notes: Notes) -> Iterator[Channel]:
    """Yield a channel for each duration, without the totals that span shorter readings."""
    times = channel.times
    if times.length_s is None or channel.slot_s or channel.cumulative:
        yield channel
        return
    read = ~np.isnan(channel.values).all(axis=1)
    length_s = np.where(read, _across_clock_changes(times.length_s, times.clock_s), np.nan)
    if len(lengths_s := np.unique(length_s[length_s > 0])) < 2:
        alone = len(np.unique(times.clock_s)) == 1 and len(lengths_s) == 1
        yield replace(channel, slot_s=int(lengths_s[0])) if alone else channel
        return
    start_s = times.instants_s - length_s * times.ends
    taken_s, finest_s = np.empty(0), int(lengths_s[0])
    for each_s in lengths_s.astype(int).tolist():
        rows = np.flatnonzero(length_s == each_s)
        spans = np.searchsorted(taken_s, start_s[rows] + each_s) > np.searchsorted(
            taken_s, start_s[rows]
        )
        notes.add("# totals for longer periods span other readings and were left out.", spans.sum())
        rows = rows[~spans]
        taken_s = np.union1d(taken_s, start_s[rows])
        part = replace(channel, times=times[rows], values=channel.values[rows], slot_s=each_s)
        if len(rows) >= STRETCH or each_s == finest_s:
            yield part
        else:
            notes.add("# stray readings are longer than a slot and count as missing.", len(rows))


def _across_clock_changes(length_s: Array, clock_s: Array) -> Array:
    """A day of 23 or 25 hours is a day, and a slot in which the clocks change is a slot."""
    length_s = np.where(np.abs(length_s - DAY_S) == HOUR_S, DAY_S, length_s)
    if not (stated := length_s[length_s > 0]).size:
        return length_s
    usual_s = np.median(stated)
    changed = (np.abs(length_s - usual_s) == HOUR_S) & (clock_s % DAY_S < 5 * HOUR_S)
    return np.where(changed | ~(length_s > 0), usual_s, length_s)
