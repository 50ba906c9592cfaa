"""The figures that a decision turns on. They follow from a result's other fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lse_node.history.prices import Prices
from lse_node.problem.burdens import BURDENS
from lse_node.records.backtest import range_and_median, takes_part

Data = dict[str, Any]


def basis(times: Sequence[str], slots: int, slot_minutes: float) -> Data:
    """The planning slots, of which every amount is a mean."""
    return {"days": slots * slot_minutes / 1440, "months": sorted({time[:7] for time in times})}


def price_facts(prices: Prices) -> Data:
    return {
        "dual": prices.is_dual,
        "stated_share": prices.stated_share,
        "slopes": list(prices.forecast.slopes),
        "mean_spread": float(np.abs(prices.settled).mean()),
    }


def digest(data: Data) -> Data:
    return {"utility": _utility(data), "per_home": _per_home(data)}


def _utility(data: Data) -> dict[str, float | None]:
    """At market prices a cost is what remains of gains and losses, so it is no base for a share."""
    outlay = float(sum(data["costs"][part] for part in ("capacity", "leftover", "payments")))
    idle = data["no_response"]["cost"]
    share = None if "prices" in data else (idle - outlay) / idle if idle else 0.0
    return {"outlay": outlay, "saving": idle - outlay, "saving_share": share}


def _per_home(data: Data) -> dict[str, dict[str, float]]:
    """Over those who take part: the zeros of the rest would make pay and burden look light."""
    pay = np.array([contract["payment"] for contract in data["contracts"]])
    found = {"payment": range_and_median(pay[takes_part(pay)])}
    if "homes" in data:
        burdens = np.array([data["homes"][name] for name in BURDENS])
        moving = burdens[:, burdens.any(axis=0)]
        found |= dict(zip(BURDENS, map(range_and_median, moving), strict=True))
    return found
