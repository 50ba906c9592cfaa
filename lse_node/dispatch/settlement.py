"""A statement for each customer, from the ledger alone."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from lse_node.records.slots import Portfolio, Slot
from lse_node.state.ledger import Ledger
from protocol.errors import InputError
from protocol.terms import Array, Mask, allowance, ratio

FALSE_ALARM = 0.01
"""The chance that the audit flags anyone in a fleet whose skips have nothing to do with D."""


class Audit:
    """The paper's audit (section 6.3.1), as a one-sided rank-sum test on |D|.

    Falling silent counts as a skip too, but only in the slot in which the silence begins: one
    outage is one event, however long it lasts.
    """

    def __init__(self, sizes_kw: Array, customers: int) -> None:
        ordered = np.sort(sizes_kw)
        ranks = np.searchsorted(ordered, sizes_kw) + np.searchsorted(ordered, sizes_kw, "right")
        self._sizes_kw, self._ranks = sizes_kw, ranks - float(len(ranks))  # their mean is zero
        self._events, self._rank_sums, self._size_sums_kw = np.zeros((3, customers))
        self._silent = np.zeros(customers, dtype=bool)

    def see(self, index: int, skipped: Mask, silent: Mask) -> None:
        events, self._silent = skipped | (silent & ~self._silent), silent
        self._events += events
        self._rank_sums += events * self._ranks[index]
        self._size_sums_kw += events * self._sizes_kw[index]

    def columns(self) -> dict[str, list[Any]]:
        slots, events = max(1, len(self._ranks)), self._events
        variance = (self._ranks**2).sum() / slots * events * ratio(slots - events, slots - 1)
        scores = ratio(self._rank_sums, np.sqrt(variance))
        sizes_kw = zip(self._size_sums_kw.tolist(), events.tolist(), strict=True)
        return {
            "skip_mismatch_kw": [kw / count if count else None for kw, count in sizes_kw],
            "audit_z": scores.tolist(),
            "flagged": (scores > threshold(len(events))).tolist(),
        }


def threshold(customers: int) -> float:
    return -NormalDist().inv_cdf(FALSE_ALARM / customers)


def statements(ledger: Ledger, portfolio: Portfolio, slots: list[Slot]) -> list[dict[str, Any]]:
    """Energy counts both ways: raising load by 1 kW for an hour is 1 kWh, as is cutting it."""
    signed, count = portfolio.signed, len(portfolio.ids)
    audit = Audit(np.abs([slot.mismatch_kw for slot in slots]), count)
    asked_kwh, delivered_kwh = np.zeros((2, count))
    skipped, silent = np.zeros((2, count), dtype=int)
    for index, slot in enumerate(slots):
        responses = ledger.responses(slot)
        if len(responses.asked_kw) != count:
            raise InputError(
                f"The ledger lacks rows of slot {slot.slot}. Restore it from a backup."
            )
        unanswered = np.isnan(responses.delivered_kw) & signed
        direction = np.sign(responses.asked_kw)
        asked_kwh += slot.minutes / 60 * direction * responses.asked_kw
        delivered_kwh += slot.minutes / 60 * direction * np.nan_to_num(responses.delivered_kw)
        skipped += responses.skipped
        silent += unanswered
        audit.see(index, responses.skipped, unanswered)
    hours, allowed = (
        signed * total_hours(slots),
        signed * allowance(portfolio.commitment, len(slots)),
    )
    numbers = {
        "hours": hours,
        "rate": portfolio.rates_per_hour + 0.0,
        "payment_due": portfolio.rates_per_hour * hours + 0.0,
        "asked_kwh": asked_kwh,
        "delivered_kwh": delivered_kwh,
        "skipped": skipped,
        "silent": silent,
        "allowance": allowed,
        "over_allowance": skipped + silent > allowed,
    }
    columns = {
        "id": portfolio.ids,
        **{k: v.tolist() for k, v in numbers.items()},
        **audit.columns(),
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def total_hours(slots: list[Slot]) -> float:
    return math.fsum(slot.minutes for slot in slots) / 60
