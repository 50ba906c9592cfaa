"""Tells which end of its slot a time marks, where no header says."""

from dataclasses import replace

import numpy as np

from lse_node.meters.series import registers
from lse_node.meters.series.channel import Times
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes
from lse_node.meters.tables.keys import FEW
from lse_node.meters.tables.table import Table
from protocol.advice import overridden_by
from protocol.terms import Array


def past_midnight(times: Times) -> Times:
    """Move a 00:00 that closes its date's rows, after 23:45, to the next day."""
    step_s = times.step_s
    if not 0 < step_s <= DAY_S / 4:
        return times
    newest_first = np.nansum(np.sign(np.diff(times.clock_s[:1000]))) < 0
    order = slice(None, None, -1 if newest_first else 1)
    clock_s = times.clock_s[order]
    starts = np.flatnonzero(np.diff(clock_s, prepend=np.nan) != 0)
    runs_s = clock_s[starts]
    after_last_slot = np.diff(runs_s, prepend=np.nan) == step_s - DAY_S
    if not after_last_slot.any():
        return times
    midnight = runs_s % DAY_S == 0
    closes = midnight & after_last_slot
    # One customer's day after another's also has 00:00 after 23:45, but the first one's has not.
    opens = midnight & ~closes & (np.diff(runs_s, append=np.nan) == step_s)
    if opens.any() or closes.sum() <= midnight.sum() / 2:
        return times
    moved = np.repeat(closes, np.diff([*starts, len(clock_s)]))
    return replace(times, clock_s=(clock_s + DAY_S * moved)[order])


def inferred(times: Times, table: Table, loads: list[int], rows: np.ndarray, notes: Notes) -> Times:
    """`rows` are one meter's in order of time, and `loads` are the columns of its readings."""
    step_s = times.step_s
    first_s, last_s = np.nanmin(times.clock_s), np.nanmax(times.clock_s)
    within_days = 0 < step_s < DAY_S / 2
    if within_days and first_s % DAY_S == step_s and last_s % DAY_S == 0:
        return _as_ends(times, "its days run from one slot past midnight to midnight", notes)
    whole_days = within_days and (last_s - first_s + step_s) % DAY_S == 0
    if whole_days and first_s % DAY_S == 0:
        return times
    ends = _ends_by_register(table, loads, rows)
    if ends:
        return _as_ends(times, "each reading is a register's rise up to its row's time", notes)
    past_the_hour = whole_days and step_s < 1800 and first_s % 3600 == step_s
    to_midnight = within_days and first_s % DAY_S and not last_s % DAY_S
    if ends is None and (past_the_hour or to_midnight):
        notes.add(
            "its first and last times suggest that they mark the ends of slots. They were read as "
            "starts. ",
            overridden_by("label"),
        )
    return times


def _as_ends(times: Times, evidence: str, notes: Notes) -> Times:
    notes.add(f"{evidence}, so times were read as the ends of slots. ", overridden_by("label"))
    return replace(times, ends=True)


def _ends_by_register(table: Table, loads: list[int], rows: np.ndarray) -> bool | None:
    """Whether readings are a register's rise up to their rows or from them. None if neither."""
    if len(table.names) > 3 * FEW:
        return None
    others = [c for c, parsed in enumerate(table.parsed) if parsed and c not in loads]
    for totals in table.numbers(others)[rows].T if others else ():
        if registers.only_rises(totals, named=True):
            for used in table.numbers(loads)[rows].T:
                up_to, onward = (_agree(np.diff(totals), part) for part in (used[1:], used[:-1]))
                if up_to != onward:
                    return up_to
    return None


def _agree(rises: Array, used: Array) -> bool:
    moved = (rises > 0) & ~np.isnan(used)
    same = np.isclose(rises[moved], used[moved], rtol=0.01, atol=1.1e-3)
    return bool(len(same) >= 6 and same.mean() > 0.9)
