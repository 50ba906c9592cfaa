"""Judges a slot once its deliveries and its mismatch are both known."""

from dataclasses import replace

import numpy as np

from lse_node.history.network import Network
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row, Slot
from protocol.terms import Array
from protocol.text import kilowatts

MOST_NAMED = 10


def judged(
    slot: Slot, row: Row, delivered_kw: Array, portfolio: Portfolio
) -> tuple[Slot, list[str], Array | None]:
    """Return the slot with this row's measurements, their alarms, and the flows that are left."""
    leftover_kw = row.mismatch_kw - slot.delivered_kw
    flows_kw, overloads = None, ""
    if (network := portfolio.network) is not None and row.flows_kw is not None:
        flows_kw = row.flows_kw - network.flows_of(np.nan_to_num(delivered_kw)[None])[0]
        overloads = _overloads(network, flows_kw)
    beyond = portfolio.period.is_beyond_capacity(leftover_kw)
    alarms = ["over capacity"] * (beyond and portfolio.balancing(row).keeps_to_capacity)
    alarms += [overloads] * bool(overloads)
    return (
        replace(
            slot,
            mismatch_kw=row.mismatch_kw,
            leftover_kw=leftover_kw,
            alarm=slot.alarm or bool(alarms),
            measured=True,
            overloads=overloads,
        ),
        alarms,
        flows_kw,
    )


def _overloads(network: Network, flows_kw: Array) -> str:
    excess_kw = network.excess_kw(flows_kw)
    worst = np.argsort(-excess_kw, kind="stable")[: np.count_nonzero(excess_kw)]
    named = [
        f"{network.ids[e]} is {kilowatts(excess_kw[e])} over its limit" for e in worst[:MOST_NAMED]
    ]
    return ", ".join(named + [f"and {len(worst) - MOST_NAMED:,} more"] * (len(worst) > MOST_NAMED))
