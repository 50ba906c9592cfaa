"""What a programme earned the utility over some slots, in cash and at settled prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from protocol.terms import Array

WEEK_S = 7 * 24 * 3600
NEGLIGIBLE = 1e-9
"""A customer takes part if its pay is more than this share of the largest."""


def takes_part(pay_per_hour: Array) -> np.ndarray:
    size = np.abs(pay_per_hour)
    return np.asarray(size > NEGLIGIBLE * size.max())


def range_and_median(by_customer: Array) -> dict[str, float]:
    """All are zero if there is no customer."""
    found = np.quantile(by_customer if len(by_customer) else [0.0], [0, 0.5, 1]).tolist()
    return dict(zip(("lowest", "typical", "highest"), found, strict=True))


class CashFlows(NamedTuple):
    """Per hour, in each slot."""

    idle_leftover: Array
    idle_capacity: Array
    """These two are with no response."""
    leftover: Array
    capacity: Array
    payments: Array


@dataclass(frozen=True, eq=False)
class Backtest:
    """The account of the held-out slots, or of a real period. The slots are in order of time."""

    times: Sequence[str]
    starts_s: Array
    hours: Array
    flows: CashFlows
    pay_per_hour: Array
    """Each customer's, as a mean over all of the slots."""

    def as_json(self) -> dict[str, Any]:
        week = (self.starts_s - self.starts_s[0]) // WEEK_S
        weeks = [self._account(np.flatnonzero(week == each)) for each in np.unique(week)]
        pay = self.pay_per_hour[takes_part(self.pay_per_hour)]
        return self._account(np.arange(len(week))) | {
            "weeks": weeks,
            "taking_part": len(pay),
            "payment": range_and_median(pay),
        }

    def _account(self, slots: np.ndarray) -> dict[str, Any]:
        hours = self.hours[slots]
        idle_leftover, idle_capacity, leftover, capacity, payments = (
            float(np.average(flow[slots], weights=hours)) for flow in self.flows
        )
        no_response = idle_leftover + idle_capacity
        return {
            "first": self.times[slots[0]],
            "last": self.times[slots[-1]],
            "hours": float(hours.sum()),
            "no_response": no_response,
            "leftover": leftover,
            "capacity": capacity,
            "payments": payments,
            "saving": no_response - leftover - capacity - payments,
            "capacity_saving": idle_capacity - capacity,
        }
