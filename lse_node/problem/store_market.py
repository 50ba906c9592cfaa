"""Problem (6) with stores of energy, whose offers follow their levels, so slots clear in order."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lse_node.history.network import ROOT
from lse_node.problem.balancing import Balancing
from lse_node.problem.feeders import Feeders
from lse_node.problem.market import Cleared, Offers, Zone, clear, zones_of
from lse_node.problem.spot import Curve
from protocol.stores import SidedCurves, Stores, StoreStates, along
from protocol.terms import Array, Indices

FLAT = 1e-11
"""A sum of slopes below this share of the largest is what rounding left of slopes that ended."""


def summed(prices: Array, kw: Array) -> tuple[Array, Array]:
    """Add curves whose points lie anywhere. The last two axes, curves by points, become points."""
    steps, slopes = prices[..., 1:] - prices[..., :-1], np.zeros((*kw.shape[:-1], kw.shape[-1] + 1))
    np.divide(kw[..., 1:] - kw[..., :-1], steps, out=slopes[..., 1:-1], where=steps > 0)
    knots = prices.reshape(*prices.shape[:-2], -1)
    order = np.argsort(knots, axis=-1)
    bends = (slopes[..., 1:] - slopes[..., :-1]).reshape(knots.shape)
    knots, running = np.sort(knots, axis=-1), np.take_along_axis(bends, order, -1).cumsum(-1)
    running *= running > FLAT * running.max(axis=-1, keepdims=True)
    rises_kw = np.empty(knots.shape)
    rises_kw[..., 0] = kw[..., 0].sum(axis=-1)
    rises_kw[..., 1:] = running[..., :-1] * (knots[..., 1:] - knots[..., :-1])
    return knots, rises_kw.cumsum(axis=-1)


@dataclass(frozen=True, eq=False, kw_only=True)
class OffersWithStores(Offers):
    """The offers of one slot: the plain customers' curves, and each store's points."""

    plain: Offers
    store_rows: Indices
    store_prices: Array
    store_kw: Array

    def total(self, rows: Indices | slice = slice(None)) -> Curve:
        if isinstance(rows, slice):
            return self.plain.whole + Curve(*summed(self.store_prices, self.store_kw))
        plain, among = self.plain.total(rows), np.isin(self.store_rows, rows)
        if not among.any():
            return plain
        return plain + Curve(*summed(self.store_prices[among], self.store_kw[among]))

    def kw_at(self, price: Array) -> Array:
        kw = self.plain.kw_at(price)
        kw[self.store_rows] += self.stores_kw_at(price)
        return kw

    def stores_kw_at(self, price: Array) -> Array:
        return along(price[self.store_rows], self.store_prices, self.store_kw)


@dataclass(frozen=True, eq=False)
class StoreFleet:
    """A fleet's curves, parted into those of stores and those of customers with no memory."""

    stores: Stores
    curves: SidedCurves
    plain: Offers
    """In which each store offers nothing."""

    @classmethod
    def of(cls, offers: Offers, stores: Stores) -> Self:
        table, own = offers.table.copy(), offers.table[stores.rows]
        table[stores.rows] = 0
        width = 2 * (1 + int(np.flatnonzero(own.any(axis=0)).max(initial=0)) // 2)
        return cls(stores, SidedCurves.of(own[:, :width]), replace(offers, table=table))

    def offers(self, states: StoreStates) -> OffersWithStores:
        prices, kw = self.stores.offers(self.curves, states)
        return OffersWithStores(
            self.plain.table,
            plain=self.plain,
            store_rows=self.stores.rows,
            store_prices=prices,
            store_kw=kw,
        )


class StoreRun:
    """A run of slots, each cleared as dispatch would clear it."""

    def __init__(
        self,
        fleet: StoreFleet,
        balancing: Balancing,
        minutes: Array,
        capacity_kw: float,
        at_rest_in: int = 0,
    ) -> None:
        """`minutes` are the slots' starts in the day. The stores also begin one slot at rest."""
        stores, count = fleet.stores, len(minutes)
        self.fleet, self._balancing, self.capacity_kw = fleet, balancing, capacity_kw
        self.leftover_kw, self._system = np.empty((2, count))
        self.x_kw, self.prices = np.empty((2, count, len(stores.rows)))
        """The stores' own, slots by stores."""
        self._premiums: dict[int, Array] = {}
        levels_kwh = np.zeros(len(stores.rows))
        for slot, slots_left in enumerate(stores.slots_left(minutes[:, None])):
            levels_kwh *= slot != at_rest_in
            offers = fleet.offers(stores.states(levels_kwh, slots_left))
            cleared = clear(offers, balancing.during(slice(slot, slot + 1)), capacity_kw)
            prices = cleared.prices_in(0)
            self.x_kw[slot], self.prices[slot] = offers.stores_kw_at(prices), prices[stores.rows]
            self.leftover_kw[slot], self._system[slot] = (
                cleared.leftover_kw[0],
                cleared.zones[0].prices[0],
            )
            for zone in cleared.zones[1:]:
                if zone.premium is not None and zone.premium[0]:
                    self._premiums.setdefault(zone.element, np.zeros(count))[slot] = zone.premium[0]
            levels_kwh = stores.after(levels_kwh, self.x_kw[slot])

    @cached_property
    def cleared(self) -> Cleared:
        """The whole run, as the plain customers met it."""
        plain, loading = self.fleet.plain, self._balancing.loading
        zones = [Zone(np.arange(len(plain.table)), plain.whole, self._system, ROOT)]
        if loading and self._premiums:
            feeders = Feeders(loading, np.array(sorted(self._premiums)), plain.total)
            prices = [self._system]
            for element, parent in zip(feeders.elements.tolist(), feeders.parents[1:], strict=True):
                prices.append(prices[parent] + self._premiums[element])
            zones = zones_of(feeders, prices)
        return Cleared(self.capacity_kw, self.leftover_kw, zones)


def implied_cost(curves: SidedCurves, x_kw: Array) -> Array:
    """∫p·dx from zero to each store's response, which is the cost that its curve implies."""
    cost = np.zeros(x_kw.shape)
    for piece in range(curves.kw.shape[-1] - 1):
        prices, kw = curves.prices[..., piece : piece + 2], curves.kw[..., piece : piece + 2]
        start_kw, end_kw = (np.clip(each, kw[..., 0], kw[..., 1]) for each in (0, x_kw))
        cost += (end_kw - start_kw) * along((start_kw + end_kw) / 2, kw, prices)
    return cost
