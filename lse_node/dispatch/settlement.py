"""A statement for each customer, from the ledger alone."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from lse_node.dispatch.audit import Audit
from lse_node.records.slots import Period, Responses, Slot
from lse_node.state.ledger import Ledger
from protocol.terms import Array, allowance, ratio

COUNTS = ("skipped", "silent", "allowance")


class Account:
    """The sums of one period, a row per customer.

    Energy counts both ways: raising load by 1 kW for an hour is 1 kWh, as is cutting it.
    """

    def __init__(self, period: Period) -> None:
        self._period = period
        self._sums: dict[str, Array] = defaultdict(lambda: np.zeros(len(period.ids)))

    def add(self, slot: Slot, responses: Responses) -> None:
        sums, hours, direction = self._sums, slot.minutes / 60, np.sign(responses.asked_kw)
        sums["slots"] += responses.enrolled
        sums["minutes"] += slot.minutes * responses.enrolled
        by_rate = np.isnan(responses.contract_price)
        sums["rated_minutes"] += slot.minutes * (responses.enrolled & by_rate)
        sums["pay"] += hours * np.nan_to_num(responses.contract_price) * responses.asked_kw
        sums["asked_kwh"] += hours * direction * responses.asked_kw
        sums["delivered_kwh"] += hours * direction * np.nan_to_num(responses.delivered_kw)
        sums["skipped"] += responses.skipped
        sums["silent"] += responses.silent

    def columns(self) -> dict[str, Array]:
        period, sums = self._period, self._sums
        hours = sums["minutes"] / 60
        return {
            "hours": hours,
            "payment_due": period.rates_per_hour * (sums["rated_minutes"] / 60) + sums["pay"],
            **{name: sums[name] for name in ("asked_kwh", "delivered_kwh", "skipped", "silent")},
            "allowance": np.array([allowance(period.commitment, n) for n in sums["slots"]]),
        }


def statements(
    ledger: Ledger, periods: dict[int, Period], slots: list[Slot]
) -> list[dict[str, Any]]:
    """One for each customer of these periods, over these slots."""
    ids = list(dict.fromkeys(i for period in periods.values() for i in period.ids))
    row_of = {i: row for row, i in enumerate(ids)}
    rows = {n: np.array([row_of[i] for i in period.ids]) for n, period in periods.items()}
    accounts = {number: Account(period) for number, period in periods.items()}
    audit = Audit(np.abs([slot.mismatch_kw for slot in slots]), len(ids))
    for index, slot in enumerate(slots):
        responses = ledger.responses(slot, periods[slot.period])
        accounts[slot.period].add(slot, responses)
        events = np.zeros((2, len(ids)), dtype=bool)
        events[:, rows[slot.period]] = responses.skipped, responses.silent
        audit.see(index, *events)
    totals: dict[str, Array] = defaultdict(lambda: np.zeros(len(ids)))
    rates = np.zeros(len(ids))
    for number, account in accounts.items():
        rates[rows[number]] = periods[number].rates_per_hour
        for name, column in account.columns().items():
            totals[name][rows[number]] += column
    if len(periods) > 1:
        rates = ratio(totals["payment_due"], totals["hours"])
    numbers = {"hours": totals["hours"], "rate": rates + 0.0} | totals
    columns = {
        "id": ids,
        **{k: (v.astype(int) if k in COUNTS else v).tolist() for k, v in numbers.items()},
        "over_allowance": (totals["skipped"] + totals["silent"] > totals["allowance"]).tolist(),
        **audit.columns(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def total_hours(slots: list[Slot]) -> float:
    return math.fsum(slot.minutes for slot in slots) / 60
