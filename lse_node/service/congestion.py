"""How a network fares with and without the response, and what more rating would be worth."""

import math
from typing import Any

import numpy as np

from lse_node.families.base import LocalPrice
from lse_node.families.limited import Limited
from lse_node.history import History
from lse_node.history.network import ROOT, Loading
from lse_node.problem.planning import column_blocks
from protocol.terms import HOURS_PER_YEAR
from protocol.text import counted, kilowatts

MOST_NAMED = 5


def network_report(
    history: History, loading: Loading, limited: Limited, prices: dict[int, LocalPrice]
) -> dict[str, Any]:
    """The `network` field of a result, over all slots. `prices` are a family's local prices."""
    network, before_kw = loading.network, loading.flows_kw
    parts = ((block, limited.responses_kw(block)) for block in column_blocks(history.errors_kw))
    after_kw = before_kw - network.flows_kw(parts, len(before_kw))
    was_kw, excess_kw = network.excess_kw(before_kw), network.excess_kw(after_kw)
    columns = {
        "id": network.ids,
        "parent": [None if parent == ROOT else network.ids[parent] for parent in network.parents],
        "limit_kw": [kw if kw < math.inf else None for kw in network.limits_kw.tolist()],
        "customers": network.flows_of(np.ones((1, len(history.ids))))[0].astype(int).tolist(),
        "peak_kw_without": np.abs(before_kw).max(axis=0).tolist(),
        "peak_kw": np.abs(after_kw).max(axis=0).tolist(),
        "overloaded_slots_without": np.count_nonzero(was_kw, axis=0).tolist(),
        "overloaded_slots": np.count_nonzero(excess_kw, axis=0).tolist(),
        "excess_kw": excess_kw.max(axis=0).tolist(),
    }
    elements = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    for element, local in prices.items():
        if local.premium.any() or local.forced_capacity:
            elements[element] |= _binding(local, history.slot_minutes)
    return {
        "slots": len(before_kw),
        "overloaded_slots_without": int(was_kw.any(axis=1).sum()),
        "overloaded_slots": int(excess_kw.any(axis=1).sum()),
        "elements": elements,
    }


def _binding(local: LocalPrice, slot_minutes: float) -> dict[str, float]:
    """One more kW of rating saves the premium, in each slot in which the limit binds."""
    binding, size = local.premium != 0, np.abs(local.premium)
    price = local.price[binding] if binding.any() else local.price
    return {
        "binding_hours": int(binding.sum()) * slot_minutes / 60,
        "local_price": float(price.mean()),
        "extreme_local_price": float(price[np.abs(price).argmax()]),
        "premium": float(size.sum() / max(1, binding.sum())),
        "value_per_kw_year": (float(size.mean()) + local.forced_capacity) * HOURS_PER_YEAR,
    }


def overload_warning(report: dict[str, Any], remedy: str) -> list[str]:
    over = sorted((e for e in report["elements"] if e["excess_kw"]), key=lambda e: -e["excess_kw"])
    named = [f"{e['id']} by up to {kilowatts(e['excess_kw'])}" for e in over[:MOST_NAMED]]
    more = f", and {len(over) - MOST_NAMED:,} more" if len(over) > MOST_NAMED else ""
    text = (
        f"The network is overloaded in {counted(report['overloaded_slots'], 'slot')} "
        f"({report['overloaded_slots_without']:,} with no response): {', '.join(named)}{more}. "
        f"{remedy}"
    )
    return [text] if over else []
