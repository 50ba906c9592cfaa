"""Contracts as they are followed by customers who stop at their limits."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lse_node.families.base import Trajectory
from lse_node.history import History
from lse_node.problem import burdens
from lse_node.problem.store_paths import StorePaths
from protocol.stores import Stores
from protocol.terms import Array, within_limit

ROUNDING = 1e-12


class DeviceLimits(NamedTuple):
    """What each customer can do. The LSE knows only of stores on curves, and a simulation all."""

    limits_kw: Array | None = None
    stores: Array | None = None


class Limited:
    """A trajectory in which each response is held to what its customer can do."""

    def __init__(self, trajectory: Trajectory, history: History, limits: DeviceLimits) -> None:
        self._trajectory, self.paths = trajectory, None
        self._limits_kw = np.full(len(history.ids), np.inf)
        if limits.limits_kw is not None:
            self._limits_kw[:] = limits.limits_kw
        self._store_of = np.full(len(history.ids), -1)
        if limits.stores is not None:
            stores = Stores.of(limits.stores, history.slot_minutes)
            asked_kw = [trajectory.responses_kw(slice(row, row + 1)) for row in stores.rows]
            self.paths = StorePaths(stores, history, np.hstack(asked_kw))
            self._limits_kw[stores.rows] = stores.columns["limit_kw"]
            self._store_of[stores.rows] = range(len(stores.rows))

    def responses_kw(self, rows: slice, slots: slice = slice(None)) -> Array:
        x_kw = self._trajectory.responses_kw(rows, slots)
        if np.isinf(self._limits_kw[rows]).all():
            return x_kw
        x_kw, places = within_limit(x_kw, self._limits_kw[rows]), self._store_of[rows]
        if self.paths:
            x_kw[:, places >= 0] = self.paths.x_kw[slots, places[places >= 0]]
        return x_kw

    def burdens(self, slots: slice, least_kw: float) -> Array:
        found = self._trajectory.burdens(slots, least_kw)
        for row in self.limited_rows:
            own = slice(row, row + 1)
            found[:, own] = burdens.of_responses(self.responses_kw(own, slots), least_kw)
        return found

    @cached_property
    def limited_rows(self) -> list[int]:
        """The stores, and the customers who are ever asked for more than their limit."""
        short = self._store_of >= 0
        if np.isfinite(self._limits_kw[~short]).any():
            peaks_kw = self._trajectory.burdens(slice(None), 0)[burdens.PEAKS].max(axis=0)
            short |= peaks_kw > (1 + ROUNDING) * self._limits_kw
        return [int(row) for row in np.flatnonzero(short)]

    @cached_property
    def leftover_kw(self) -> Array:
        leftover_kw = self._trajectory.leftover_kw.copy()
        for row in self.limited_rows:
            x_kw = self._trajectory.responses_kw(slice(row, row + 1))[:, 0]
            leftover_kw += x_kw - self.responses_kw(slice(row, row + 1))[:, 0]
        return leftover_kw
