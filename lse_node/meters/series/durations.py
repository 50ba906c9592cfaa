"""Sorts readings by their own durations, where a file mixes them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lse_node.meters.series.channel import Channel
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes
from protocol.terms import Array

HOUR_S = 3600
STRETCH = 12
"""This many equal steps in a row are a change of slot length, and fewer are gaps."""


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
        notes.count(
            "totals for longer periods, left out because they span other readings", spans.sum()
        )
        rows = rows[~spans]
        taken_s = np.union1d(taken_s, start_s[rows])
        part = replace(channel, times=times[rows], values=channel.values[rows], slot_s=each_s)
        if len(rows) >= STRETCH or each_s == finest_s:
            yield part
        else:
            notes.count(
                "stray readings that are longer than a slot and count as missing", len(rows)
            )


def _across_clock_changes(length_s: Array, clock_s: Array) -> Array:
    """A day of 23 or 25 hours is a day, and a slot in which the clocks change is a slot."""
    length_s = np.where(np.abs(length_s - DAY_S) == HOUR_S, DAY_S, length_s)
    if not (stated := length_s[length_s > 0]).size:
        return length_s
    usual_s = np.median(stated)
    changed = (np.abs(length_s - usual_s) == HOUR_S) & (clock_s % DAY_S < 5 * HOUR_S)
    return np.where(changed | ~(length_s > 0), usual_s, length_s)
