"""The figures that a decision turns on. They follow from a result's other fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lse_node.problem.holdout import BURDENS

Data = dict[str, Any]


def basis(times: Sequence[str], slots: int, slot_minutes: float) -> Data:
    """The planning slots, of which every amount is a mean."""
    return {"days": slots * slot_minutes / 1440, "months": sorted({time[:7] for time in times})}


def digest(data: Data) -> Data:
    return {"utility": _utility(data), "per_home": _per_home(data)}


def _utility(data: Data) -> dict[str, float]:
    outlay = float(sum(data["costs"][part] for part in ("capacity", "leftover", "payments")))
    idle = data["no_response"]["cost"]
    share = (idle - outlay) / abs(idle) if idle else 0.0
    return {"outlay": outlay, "saving": idle - outlay, "saving_share": share}


def _per_home(data: Data) -> dict[str, dict[str, float]]:
    """Over those with a contract: the zeros of the absent would make the burden look light."""
    absent, homes = set(data["absent"]), data.get("homes", {})
    present = np.array([contract["id"] not in absent for contract in data["contracts"]])
    columns = {"payment": [contract["payment"] for contract in data["contracts"]]}
    columns |= {name: homes[name] for name in BURDENS if name in homes}
    spreads = {}
    for name, column in columns.items():
        values = np.array(column)[present] if present.any() else np.zeros(1)
        low, typical, high = np.quantile(values, [0, 0.5, 1]).tolist()
        spreads[name] = {"lowest": low, "typical": typical, "highest": high}
    return spreads
