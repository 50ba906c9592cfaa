"""Registers: running totals, from whose rises the load follows."""

import numpy as np

from lse_node.meters.series.readings import Seconds, check_size
from lse_node.meters.series.source import Notes
from protocol.terms import Array

FEWEST_RISES = 12
SLOT_CHOICES_S = (300, 900, 1800, 3600, 86_400)


def only_rises(values: Array, named: bool = False) -> bool:
    """Whether a series in order of time is a running total, perhaps with resets.

    Less evidence is needed if it is `named` as a register.
    """
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rises, falls = steps[steps > 0], int((steps < 0).sum())
    if named:
        return len(rises) >= max(1, 4 * falls)
    if len(rises) < max(FEWEST_RISES, 8 * falls):
        return False
    return bool(known[0] > 20 * rises.mean() or rises.std() > 0.1 * rises.mean())


def beyond_doubt(values: Array) -> bool:
    """Whether a series never falls, and stands far above anything that it rises by."""
    known = values[~np.isnan(values)]
    steps = np.diff(known)
    rising = (steps > 0).sum() >= 2 * FEWEST_RISES and steps.min() >= 0
    return bool(rising and known[0] > 100 * steps.mean())


def sampled(at_s: Seconds, totals: Array, notes: Notes) -> tuple[int, int, Array]:
    """Read a register that reports at no fixed times: the first time, the step and the totals."""
    usual_s = np.quantile(np.diff(at_s), 0.75)
    slot_s = next((s for s in SLOT_CHOICES_S if s >= usual_s), SLOT_CHOICES_S[-1])
    first_s = int(-(-at_s[0] // slot_s) * slot_s)
    check_size(int(at_s[-1] - first_s) // slot_s, totals.shape[1])
    edges_s = np.arange(first_s, at_s[-1] + 1, slot_s)
    table = np.full((len(edges_s), totals.shape[1]), np.nan)
    for column, series in enumerate(totals.T):
        if (known := ~np.isnan(series)).any():
            table[:, column] = np.interp(edges_s, at_s[known], series[known], np.nan, np.nan)
    notes.add(
        f"the register reports at no fixed times, so its rises were spread over slots of "
        f"{slot_s // 60} minutes."
    )
    return first_s, slot_s, table


def differences(totals: Array, notes: Notes) -> Array:
    """The energy of each slot, from the totals at the slots' edges."""
    for series in totals.T:
        if _reports_on_change(series):
            known = ~np.isnan(series)
            inside = np.arange(known.argmax(), len(known) - known[::-1].argmax())
            notes.count(
                "slots that count as zero, having no row because the register did not move",
                (~known[inside]).sum(),
            )
            series[inside] = series[np.maximum.accumulate(inside * known[inside])]
    used = np.diff(totals, axis=0)
    notes.count(
        "slots that count as missing because a register fell, as on a reset", (used < 0).sum()
    )
    used[used < 0] = np.nan
    return used


def _reports_on_change(series: Array) -> bool:
    """It seldom repeats a total, and after a gap it has risen by a slot's worth, not the gap's."""
    rows = np.flatnonzero(~np.isnan(series))
    slots, rises = np.diff(rows), np.diff(series[rows])
    gaps = slots > 1
    if (slots - 1).sum() < 4 or gaps.all() or (rises == 0).sum() > gaps.sum():
        return False
    usual = np.abs(rises[~gaps]).mean()
    return bool(np.abs(rises[gaps]).mean() < usual * np.sqrt(slots[gaps].mean()))
