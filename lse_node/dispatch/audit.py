"""Finds customers that skip when the mismatch is large."""

from statistics import NormalDist
from typing import Any

import numpy as np

from protocol.terms import Array, Mask, ratio

FALSE_ALARM = 0.01
"""The chance that the audit flags anyone in a fleet whose skips have nothing to do with D."""


class Audit:
    """The paper's audit (section 6.3.1), as a one-sided rank-sum test on |D|.

    Falling silent or pausing counts as a skip too, but only in the slot in which it begins: one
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
