"""Joins parts into one table: over time, side by side, and imports less exports."""

from dataclasses import replace

import numpy as np

from lse_node.meters.grid import report_conflicts
from lse_node.meters.readings import Readings, align, check_size, check_span
from lse_node.meters.source import Notes


def merge(parts: list[Readings], notes: Notes, add: bool = False) -> Readings:
    """Readings of one id for one slot are duplicates, unless they are to be added."""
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
    for part in parts:
        start = (part.first_s - first_s) // slot_s
        rows, places = slice(start, start + len(part.kw)), [columns[i] for i in part.ids]
        before = kw[rows, places]
        both = ~np.isnan(before) & ~np.isnan(part.kw)
        if not add:
            conflicts = int((both & (before != part.kw)).sum())
            notes.add("# duplicate readings were counted once.", both.sum() - conflicts)
            report_conflicts(conflicts, part.kw.size, notes)
        kw[rows, places] = np.where(
            both, (before + part.kw) / (1 if add else 2), np.fmax(before, part.kw)
        )
        if offsets_s is not None:
            offsets_s[rows] = part.offsets_s
    return Readings(tuple(columns), first_s, slot_s, kw, offsets_s)


def _check_overall_span(parts: list[Readings]) -> None:
    starts_s, ends_s = np.array(sorted((part.first_s, part.end_s) for part in parts)).T
    for reached_s, next_s in zip(np.maximum.accumulate(ends_s), starts_s[1:], strict=False):
        check_span(np.array([reached_s, next_s], float))


def net(channels: list[tuple[int, Readings]], notes: Notes) -> Readings:
    """One meter's imports less its exports. One that only exports is a plant, and is positive."""
    sides = {sign: [part for s, part in channels if s == sign] for sign in (1, -1)}
    totals = [merge(parts, notes, add=True) for parts in sides.values() if parts]
    if len(totals) == 1:
        return totals[0]
    both = merge(
        [replace(total, ids=(side,)) for total, side in zip(totals, "+-", strict=True)], notes
    )
    taken_kw, given_kw = both.kw.T
    notes.add("exports were subtracted from imports.")
    notes.add(
        "# slots have only an import or only an export; the other was taken as zero.",
        (np.isnan(taken_kw) != np.isnan(given_kw)).sum(),
    )
    kw = np.where(
        np.isnan(both.kw).all(axis=1), np.nan, np.nan_to_num(taken_kw) - np.nan_to_num(given_kw)
    )
    return replace(both, ids=totals[0].ids, kw=kw[:, None])
