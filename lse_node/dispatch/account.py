"""What one period's slots come to for each customer: its pay, its trades and its shortfall."""

import math
from collections import defaultdict

import numpy as np

from lse_node.records.slots import Period, Responses, Slot
from protocol.stores import capped_pay
from protocol.terms import Array, allowance, ratio

SAME = 1e-9
"""An order within this share of what was asked differs from it only by rounding."""


def billed(period: Period, slot: Slot, responses: Responses) -> tuple[Array, Array]:
    """Each customer's hours in one slot, and the share of those in which its order ran."""
    hours = responses.enrolled * slot.minutes / 60
    if not period.bounded:
        return hours, np.ones(len(hours))
    return hours * responses.due_share, ratio(responses.ran_share, responses.due_share)


def contract_pay(period: Period, slot: Slot, responses: Responses) -> Array:
    """The contract's own pay for one slot: its rate, or its price times what it asked."""
    cap = (period.bounded and period.program and period.program.price_cap) or math.inf
    priced = capped_pay(responses.contract_price, responses.asked_kw, period.fixed_rates, cap)
    priced *= 1 - responses.skipped * period.bounded
    per_hour = np.where(np.isnan(priced), period.rates_per_hour, priced)
    return np.asarray(per_hour * billed(period, slot, responses)[0] + 0.0)


def trade_pay(period: Period, slot: Slot, responses: Responses) -> Array:
    """p·(x¹ − x⁰), less p for each kW that one who was moved falls short of its order.

    Were that not charged, offering and failing would be cheaper than buying a position back.
    """
    hours, ran = billed(period, slot, responses)
    price, move_kw = np.nan_to_num(responses.price), responses.ordered_kw - responses.asked_kw
    delivered_kw = np.nan_to_num(responses.delivered_kw)
    if period.bounded:  # a wild report costs its sender no more than doing nothing, or not moving
        ends_kw = np.array([0 * move_kw, responses.asked_kw, responses.ordered_kw])
        delivered_kw = delivered_kw.clip(ends_kw.min(axis=0), ends_kw.max(axis=0))
    made_kw = ran * delivered_kw - responses.asked_kw
    per_hour = np.minimum(price * move_kw, price * made_kw)
    per_hour = np.where(responses.silent, np.minimum(per_hour, 0), per_hour)
    moved = np.abs(move_kw) > SAME * np.abs(responses.asked_kw)
    return np.asarray(per_hour * moved * hours + 0.0)


def unearned_pay(period: Period, slot: Slot, responses: Responses) -> Array:
    """The contract's pay for the time in which an order did not run. No grace covers it.

    A curve that is silent has run none. A rate is for standing by, so its silence is a shortfall.
    """
    ran = billed(period, slot, responses)[1]
    ran = np.where(responses.silent, np.isnan(responses.contract_price), ran)
    unrun = (1 - ran) * (responses.ordered_kw != 0) * ~responses.skipped * period.bounded
    return np.asarray(np.maximum(contract_pay(period, slot, responses), 0) * unrun)


def net_due(columns: dict[str, Array]) -> Array:
    return columns["payment_due"] + columns["traded"] - columns["deduction"] + columns["waived"]


def payable(net_due: float) -> float:
    """To the cent."""
    return round(net_due, 2) + 0.0


def met_kw(ordered_kw: Array, delivered_kw: Array) -> Array:
    """How much of an order was delivered. Going past it, or the wrong way, counts for nothing."""
    return np.clip(np.sign(ordered_kw) * delivered_kw, 0, np.abs(ordered_kw))


def paid_share(performance: Array, grace: float, multiplier: float) -> Array:
    """In full within the grace. Beyond it the grace is lost, and `multiplier` points per point."""
    beyond = 1 - grace - performance
    share = np.where(beyond <= 1e-9, 1, np.maximum(1 - grace - multiplier * beyond, 0))
    return np.asarray(share * (performance > 0))


class Account:
    """Adds up one period's slots, with a row for each customer.

    Energy counts both ways: 1 kWh raised is as much as 1 kWh cut.
    """

    def __init__(self, period: Period) -> None:
        self.period = period
        self.sums: dict[str, Array] = defaultdict(lambda: np.zeros(len(period.ids)))

    def add(self, slot: Slot, responses: Responses) -> None:
        sums, (hours, ran) = self.sums, billed(self.period, slot, responses)
        asked_kw, ordered_kw = responses.asked_kw, responses.ordered_kw
        delivered_kw = np.nan_to_num(responses.delivered_kw)
        done_kw, delivered_kw = ran * met_kw(ordered_kw, delivered_kw), ran * delivered_kw
        sums["slots"] += responses.enrolled
        sums["minutes"] += 60 * hours
        sums["payment_due"] += contract_pay(self.period, slot, responses)
        sums["traded"] += trade_pay(self.period, slot, responses)
        sums["unearned"] += unearned_pay(self.period, slot, responses)
        sums["asked_kwh"] += hours * np.abs(asked_kw)
        sums["delivered_kwh"] += (
            hours * np.sign(np.where(ordered_kw, ordered_kw, asked_kw)) * delivered_kw
        )
        sums["ordered_kwh"] += hours * np.abs(ordered_kw)
        sums["skipped_kwh"] += hours * (np.abs(ordered_kw) - done_kw) * responses.skipped
        sums["met_kwh"] += hours * done_kw
        sums["skipped"] += responses.skipped
        sums["silent"] += responses.silent
        sums["paused"] += responses.paused
        sums["beyond_order"] += responses.beyond_order

    def columns(self) -> dict[str, Array]:
        """Sums that can be added over periods."""
        period, sums = self.period, self.sums
        allowed = np.array([allowance(period.commitment, n) for n in sums["slots"].tolist()], float)
        excused_kwh = sums["skipped_kwh"] * np.minimum(ratio(allowed, sums["skipped"]), 1)
        kept = (
            "payment_due",
            "asked_kwh",
            "delivered_kwh",
            "skipped",
            "silent",
            "beyond_order",
            "paused",
            "met_kwh",
            "traded",
        )
        columns = {"hours": sums["minutes"] / 60, **{name: sums[name] for name in kept}}
        columns |= {"allowance": allowed, "ordered_kwh": sums["ordered_kwh"] - excused_kwh}
        share = paid_share(performance(columns), period.grace, period.multiplier)
        earned = np.maximum(columns["payment_due"] + columns["traded"], 0)
        deduction = np.clip(sums["unearned"], (1 - share) * earned, earned)
        owed = np.maximum(-(columns["payment_due"] + columns["traded"]), 0)
        return columns | {"deduction": deduction, "waived": owed * period.bounded + 0.0}


def performance(columns: dict[str, Array]) -> Array:
    """The share of the ordered energy that was delivered. Delivering nothing at all is 0."""
    met_kwh, ordered_kwh = columns["met_kwh"], columns["ordered_kwh"]
    nothing_wanted = (ordered_kwh == 0) & (columns["asked_kwh"] == 0)
    return np.where(nothing_wanted, 1.0, np.minimum(ratio(met_kwh, ordered_kwh), 1))
