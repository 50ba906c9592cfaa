"""What stores deliver of the responses that they are asked for, and how full that leaves them."""

import numpy as np

from lse_node.history import History
from protocol.stores import Stores, clock_minutes
from protocol.terms import Array

NEARLY = 0.1
"""The fleet counts as empty, or as full, within this share of its energy."""


class StorePaths:
    """Each store through a history, slots by stores. It starts both parts of it at rest."""

    def __init__(self, stores: Stores, history: History, asked_kw: Array) -> None:
        self.stores, self._minutes = stores, clock_minutes(history.times)
        planned = len(history.planning.times)
        parts = [
            stores.follow(asked_kw[s], self._minutes[s])
            for s in (slice(planned), slice(planned, None))
        ]
        self.x_kw, self.levels_kwh = (np.vstack(each) for each in zip(*parts, strict=True))
        self.planned_kw: Array = np.abs(self.x_kw[:planned]).mean(axis=0)
        """The mean size of each one's response in planning."""

    def shortfall_kw(self, asked_kw: Array) -> Array:
        """What they would together fail to do, if the last slots asked this of them."""
        x_kw, _ = self.stores.follow(asked_kw, self._minutes[-len(asked_kw) :])
        return np.asarray((asked_kw - x_kw).sum(axis=1))

    @property
    def stored_kwh(self) -> Array:
        """In the whole fleet, after each slot."""
        return np.asarray((self.levels_kwh + self.stores.room_kwh).sum(axis=1))

    def use(self, slots: slice) -> dict[str, float]:
        energy_kwh = 2 * float(self.stores.room_kwh.sum())
        share, cut_kw = self.stored_kwh[slots] / energy_kwh, np.maximum(self.x_kw[slots], 0)
        return {
            "count": len(self.stores.rows),
            "energy_kwh": energy_kwh,
            "empty_share": float((share <= NEARLY).mean()),
            "full_share": float((share >= 1 - NEARLY).mean()),
            "cycles_per_day": 24 * float(cut_kw.sum(axis=1).mean()) / energy_kwh,
        }
