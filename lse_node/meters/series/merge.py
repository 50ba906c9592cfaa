"""Joins parts into one table: over time, side by side, and imports less exports."""

from dataclasses import replace

import numpy as np

from lse_node.meters.series.grid import report_conflicts
from lse_node.meters.series.readings import Readings, align, check_size, check_span
from lse_node.meters.series.source import Notes
from protocol.terms import Array

FEW_REVISIONS = 12
"""A file that changes more readings than this, and over half of its own, is another meter's."""


def merge(parts: list[Readings], notes: Notes, downloads: bool = False) -> Readings:
    """Readings of one id for one slot are duplicates.

    Among `downloads`, one that reaches further was made later, so its values are revisions.
    """
    if len(parts) == 1:
        return parts[0]
    parts, remarks = align(parts)
    for remark in remarks:
        notes.add(remark)
    columns = {
        name: place for place, name in enumerate(dict.fromkeys(i for p in parts for i in p.ids))
    }
    slot_s, first_s = parts[0].slot_s, min(part.first_s for part in parts)
    slots = (max(part.end_s for part in parts) - first_s) // slot_s
    _check_overall_span(parts)
    check_size(slots, len(columns))
    kw = np.full((slots, len(columns)), np.nan)
    offsets_s = None if parts[0].offsets_s is None else np.full(slots, parts[0].offsets_s[0])
    reached_s = np.zeros(len(columns), dtype=np.int64)
    for part in sorted(parts, key=lambda part: part.end_s) if downloads else parts:
        start = (part.first_s - first_s) // slot_s
        rows, places = slice(start, start + len(part.kw)), [columns[i] for i in part.ids]
        before = kw[rows, places]
        later = downloads and bool((reached_s[places] < part.end_s).all())
        kw[rows, places] = _reconciled(before, part.kw, later, notes)
        reached_s[places] = part.end_s
        if offsets_s is not None:
            offsets_s[rows] = part.offsets_s
    return Readings(tuple(columns), first_s, slot_s, kw, offsets_s)


def _reconciled(before: Array, kw: Array, later: bool, notes: Notes) -> Array:
    both = ~np.isnan(before) & ~np.isnan(kw)
    if not both.any():
        return np.fmax(before, kw)
    conflicts = int((both & (before != kw)).sum())
    notes.count("duplicate readings counted once", both.sum() - conflicts)
    if later and conflicts <= max(FEW_REVISIONS, kw.size / 2):
        notes.count("readings replaced by those of a file that reaches further", conflicts)
        return np.where(np.isnan(kw), before, kw)
    report_conflicts(conflicts, kw.size, notes)
    return np.where(both, (before + kw) / 2, np.fmax(before, kw))


def _check_overall_span(parts: list[Readings]) -> None:
    starts_s, ends_s = np.array(sorted((part.first_s, part.end_s) for part in parts)).T
    for reached_s, next_s in zip(np.maximum.accumulate(ends_s), starts_s[1:], strict=False):
        check_span(np.array([reached_s, next_s], float))


def side_by_side(series: list[Readings], notes: Notes) -> Readings:
    """A column for each single series, whatever its id."""
    return merge([replace(one, ids=(str(n),)) for n, one in enumerate(series)], notes)


def added(channels: list[Readings], notes: Notes) -> Readings:
    """The sum of one meter's channels. One that is missing beside another counts as zero."""
    if len(channels) == 1:
        return channels[0]
    table = side_by_side(channels, notes)
    kw = np.where(np.isnan(table.kw).all(axis=1), np.nan, np.nansum(table.kw, axis=1))
    return replace(table, ids=channels[0].ids, kw=kw[:, None])


def net(channels: list[tuple[int, Readings]], plant: bool, notes: Notes) -> Readings:
    """One meter's imports less its exports, or a plant's exports less its imports."""
    taken = [part for sign, part in channels if sign > 0]
    given = [_as_size(part, notes) for sign, part in channels if sign < 0]
    if not given:
        return added(taken, notes)
    if taken:
        both = side_by_side([added(taken, notes), added(given, notes)], notes)
        known = ~np.isnan(both.kw)
        notes.add(
            "imports were subtracted from exports."
            if plant
            else "exports were subtracted from imports."
        )
        notes.count(
            "slots with only an import or only an export, the other taken as zero",
            (known[:, 0] != known[:, 1]).sum(),
        )
        taken_kw, given_kw = np.nan_to_num(both.kw).T
        kw = np.where(known.any(axis=1), taken_kw - given_kw, np.nan)[:, None]
    else:
        both = added(given, notes)
        notes.count("meters that only export, so that their load is negative", not plant)
        kw = 0 - both.kw
    return replace(both, ids=channels[0][1].ids, kw=0 - kw if plant else kw)


def _as_size(export: Readings, notes: Notes) -> Readings:
    if (export.kw > 0).any() or not (export.kw < 0).any():
        return export
    notes.add("exports are written as negative numbers, and were taken by their size.")
    return replace(export, kw=-export.kw)
