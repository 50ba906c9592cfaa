"""A statement for each customer, from the ledger alone."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from lse_node.dispatch.account import (
    Account,
    contract_pay,
    net_due,
    payable,
    performance,
    trade_pay,
)
from lse_node.dispatch.audit import Audit
from lse_node.records.slots import Period, Slot
from lse_node.state.ledger import Ledger
from protocol.terms import Array, Indices, Mask, ratio

COUNTS = ("skipped", "silent", "allowance")
CONTRACT = ("hours", "rate", "payment_due", "asked_kwh", "delivered_kwh", *COUNTS)
DELIVERY = ("ordered_kwh", "met_kwh", "performance", "traded", "deduction", "net_due")
LATER = ("waived", "payable", "beyond_order", "paused")
"""These come last, so that earlier releases' columns keep their places."""


def statements(
    ledger: Ledger, periods: dict[int, Period], slots: list[Slot]
) -> list[dict[str, Any]]:
    """One for each customer of these periods, over these slots."""
    ids, rows = _customers(periods)
    accounts = {number: Account(period) for number, period in periods.items()}
    audit = Audit(np.abs([slot.mismatch_kw for slot in slots]), len(ids))
    for index, slot in enumerate(slots):
        responses = ledger.responses(slot, periods[slot.period])
        accounts[slot.period].add(slot, responses)
        events = np.zeros((2, len(ids)), dtype=bool)
        events[:, rows[slot.period]] = responses.skipped, responses.silent | responses.paused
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
    numbers["performance"] = performance(totals)
    numbers["net_due"] = net_due(totals)
    numbers["payable"] = np.array([*map(payable, numbers["net_due"].tolist())])
    listed = {
        k: (v.astype(int) if k in (*COUNTS, *LATER[2:]) else v).tolist() for k, v in numbers.items()
    }
    columns = {
        "id": ids,
        **{name: listed[name] for name in CONTRACT},
        "over_allowance": (totals["skipped"] + totals["silent"] > totals["allowance"]).tolist(),
        **audit.columns(),
        **{name: listed[name] for name in (*DELIVERY, *LATER)},
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def net_pay(
    ledger: Ledger, periods: dict[int, Period], slots: list[Slot], wanted: Mask
) -> tuple[Array, Array]:
    """What the statements for `slots` pay for the `wanted` ones: by slot, and by customer.

    A deduction belongs to no one slot, so it is spread evenly over its period's hours.
    """
    ids, rows = _customers(periods)
    by_slot, by_customer = np.zeros(len(slots)), np.zeros(len(ids))
    numbers, minutes = np.array([(slot.period, slot.minutes) for slot in slots]).T
    for number, period in periods.items():
        account, own = Account(period), np.flatnonzero(numbers == number)
        for index in own.tolist():
            slot = slots[index]
            account.add(slot, responses := ledger.responses(slot, period))
            pay = contract_pay(period, slot, responses) + trade_pay(period, slot, responses)
            by_slot[index] = pay.sum()
            by_customer[rows[number]] += wanted[index] * pay
        columns, shares = account.columns(), minutes[own] / minutes[own].sum()
        adjustment = net_due(columns) - columns["payment_due"] - columns["traded"]
        by_slot[own] += shares * adjustment.sum()
        by_customer[rows[number]] += shares[wanted[own]].sum() * adjustment
    return by_slot[wanted], by_customer


def _customers(periods: dict[int, Period]) -> tuple[list[str], dict[int, Indices]]:
    """Every id, and where each period's own are among them."""
    ids = list(dict.fromkeys(i for period in periods.values() for i in period.ids))
    row_of = {i: row for row, i in enumerate(ids)}
    return ids, {n: np.array([row_of[i] for i in period.ids]) for n, period in periods.items()}


def total_hours(slots: list[Slot]) -> float:
    return math.fsum(slot.minutes for slot in slots) / 60
