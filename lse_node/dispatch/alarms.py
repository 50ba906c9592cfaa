"""Judges a slot once its deliveries and its mismatch are both known."""

from dataclasses import replace

import numpy as np

from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row, Slot
from protocol.terms import Array
from protocol.text import kilowatts

MOST_NAMED = 10


def judged(
    slot: Slot, row: Row, delivered_kw: Array, portfolio: Portfolio
) -> tuple[Slot, list[str]]:
    """Return the slot with this row's measurements, and the alarms that they raise."""
    leftover_kw = row.mismatch_kw - slot.delivered_kw
    overloads = _overloads(row, delivered_kw, portfolio)
    beyond = portfolio.period.is_beyond_capacity(leftover_kw)
    alarms = ["over capacity"] * (beyond and portfolio.balancing(row).keeps_to_capacity)
    alarms += [overloads] * bool(overloads)
    return replace(
        slot,
        mismatch_kw=row.mismatch_kw,
        leftover_kw=leftover_kw,
        alarm=slot.alarm or bool(alarms),
        measured=True,
        overloads=overloads,
    ), alarms


def _overloads(row: Row, delivered_kw: Array, portfolio: Portfolio) -> str:
    if (network := portfolio.network) is None or row.flows_kw is None:
        return ""
    (excess_kw,) = network.excess_kw(
        row.flows_kw - network.flows_of(np.nan_to_num(delivered_kw)[None])
    )
    worst = np.argsort(-excess_kw, kind="stable")[: np.count_nonzero(excess_kw)]
    named = [
        f"{network.ids[e]} is {kilowatts(excess_kw[e])} over its limit" for e in worst[:MOST_NAMED]
    ]
    return ", ".join(named + [f"and {len(worst) - MOST_NAMED:,} more"] * (len(worst) > MOST_NAMED))
