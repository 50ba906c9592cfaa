"""Stores of energy as constraints, stated apart from the code that plans and runs them."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from customer_node.costs import PowerCost
from customer_node.costs.store import device_table, store_row
from lse_node.history import History
from protocol.stores import Stores, clock_minutes
from protocol.terms import Array


def any_store(costs: Iterable[object]) -> bool:
    return any(map(store_row, costs))


def without_energy_limits(cost: PowerCost) -> PowerCost:
    """The same customer, if it never ran out and was never away."""
    return replace(cost, energy_kwh=math.inf, efficiency=1, recovery_hours=math.inf, available=None)


def store_shape(cost: PowerCost) -> tuple[float, ...]:
    """The same for stores that differ only in size, and empty for what is no store."""
    if not (row := store_row(cost)):
        return ()
    limit_kw, energy_kwh, *rest = row
    return energy_kwh / limit_kw, *rest


def level_rows(cost: PowerCost, series: Array, slot_hours: float) -> Array:
    """Times a store's linear terms, its lossless level after each slot. Full is `limit_kw`."""
    from scipy.signal import lfilter  # slow to load

    kept = math.exp(-slot_hours / cost.recovery_hours)
    levels = lfilter([-slot_hours], [1, -kept], series, axis=0)
    return np.asarray(levels * cost.limit_kw / (cost.energy_kwh / 2))


def outermost(rows: Array) -> Array:
    """The few rows that can have the largest product, in size, with any vector."""
    from scipy.spatial import ConvexHull  # slow to load

    points, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    points = points[:, sizes > 1e-12 * sizes[0]]
    if points.shape[1] == 1:
        return rows[[np.abs(points).argmax()]]
    corners = ConvexHull(np.vstack([points, -points]), qhull_options="QJ").vertices
    return np.asarray(rows[np.unique(corners % len(rows))])


class Physics:
    """What one store can do in the slots of a history, if it starts at rest."""

    def __init__(self, cost: PowerCost, past: History) -> None:
        table = device_table([cost])
        assert table is not None
        self._cost, self._hours = cost, past.slot_minutes / 60
        minutes = clock_minutes(past.times)[:, None]
        self._slots_left = Stores.of(table, past.slot_minutes).slots_left(minutes)[:, 0]

    def constraints(self, cut: Any, raised: Any, unit_kw: float) -> list[Any]:
        """On what it cuts and raises in each slot, which are 0 or more and counted in `unit_kw`.

        To be convex, they let it share one slot between the two, which no contract orders.
        """
        import cvxpy as cp  # slow to load

        cost, slots_left = self._cost, self._slots_left
        one_way, kept = math.sqrt(cost.efficiency), math.exp(-self._hours / cost.recovery_hours)
        level, room = cp.Variable(len(slots_left)), cost.energy_kwh / 2 / (unit_kw * self._hours)
        before = cp.hstack([np.zeros(1), level])[:-1]
        return [
            level == kept * before - cut / one_way + raised * one_way,
            level <= room,
            level >= -room * (slots_left != 0),
            cut + raised <= cost.limit_kw / unit_kw * (slots_left >= 0),
        ]

    @property
    def forced_kw(self) -> Array:
        """The most that it may have to recharge in each slot, at any price, as its hours end."""
        cost, slots_left = self._cost, self._slots_left
        slot_kwh = self._hours * cost.limit_kw * math.sqrt(cost.efficiency)
        closing = (slots_left >= 0) & (slots_left * slot_kwh < cost.energy_kwh / 2)
        return np.where(closing, cost.limit_kw, 0.0)
