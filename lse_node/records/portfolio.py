"""The contracts that are in force."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from lse_node.history import History
from lse_node.records.outcome import Outcome
from lse_node.records.slots import Period
from protocol.terms import Array, contract_records, row_dots


@dataclass(frozen=True, eq=False)
class Portfolio:
    period: Period
    terms: Array
    contracts: list[dict[str, Any]]
    """As they are shown and stored."""
    unaccepted: frozenset[str] = frozenset()

    @classmethod
    def of(cls, about: dict[str, Any], outcome: Outcome, accepted: set[str] | None = None) -> Self:
        """`about` is the case as a checkpoint describes it."""
        ids = tuple(about["ids"])
        period = Period(
            about["negotiation"],
            ids,
            row_dots(outcome.prices, outcome.terms),
            np.array([i not in outcome.absent for i in ids]),
            outcome.final.capacity_kw,
            about["commitment"],
            about["peak_kw"],
        )
        waiting = () if accepted is None else {*ids} - accepted - outcome.absent.keys()
        contracts = contract_records(ids, outcome.terms, outcome.prices)
        return cls(period, outcome.terms, contracts, frozenset(waiting))


def peaks_kw(history: History) -> dict[str, float]:
    """The largest |D|, customer's error and plant's error that planning saw."""
    past = history.planning
    return {
        "peak_kw": past.peak_kw,
        "error_peak_kw": float(max(past.errors_kw.max(), -past.errors_kw.min())),
        "plant_peak_kw": float(np.abs(past.renewable_kw).max()),
    }
