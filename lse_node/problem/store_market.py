"""Problem (6) with stores of energy, whose offers follow their levels, so slots clear in order."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from lse_node.history.network import ROOT
from lse_node.problem.balancing import Balancing
from lse_node.problem.feeders import Feeders
from lse_node.problem.market import Cleared, Offers, Zone, clear, zones_of
from lse_node.problem.spot import Curve
from lse_node.problem.store_offers import RestingOffers, StoreOffers
from protocol.curves import BLOCK_CELLS
from protocol.stores import SidedCurves, Stores, StoreStates, between, capped_pay
from protocol.terms import Array, Indices, ratio


@dataclass(frozen=True, eq=False, kw_only=True)
class OffersWithStores(Offers):
    """The offers of one slot: the plain customers' curves, and the stores' own."""

    plain: Offers
    store_rows: Indices
    stores: StoreOffers

    def total(self, rows: Indices | slice = slice(None)) -> Curve:
        if isinstance(rows, slice):
            return _joined(self.plain.whole, *self.stores.total())
        plain, among = self.plain.total(rows), np.flatnonzero(np.isin(self.store_rows, rows))
        return _joined(plain, *self.stores.total(among)) if len(among) else plain

    @property
    def forced_kw(self) -> Array:
        return self.stores.forced_kw

    def kw_at(self, price: Array) -> Array:
        kw = self.plain.kw_at(price)
        kw[self.store_rows] += self.stores_kw_at(price)
        return kw

    def stores_kw_at(self, price: Array) -> Array:
        return self.stores.kw_at(price[self.store_rows])


def _joined(plain: Curve, prices: Array, kw: Array) -> Curve:
    """As adding two curves, but a rung may repeat, and a stable sort only has to merge them."""
    if not plain.kw.any():
        return Curve(prices[0], kw[0])
    rungs = np.sort(np.concatenate([plain.rungs, prices[0]]), kind="stable")
    return Curve(rungs, plain.kw_at(rungs) + np.interp(rungs, prices[0], kw[0]))


@dataclass(frozen=True, eq=False)
class StoreFleet:
    """A fleet's curves, parted into those of stores and those of customers with no memory."""

    stores: Stores
    curves: SidedCurves
    plain: Offers
    """In which each store offers nothing."""
    reach_kw: float
    """As far as a curve may reach. No store's need to recharge counts for more."""

    @classmethod
    def of(cls, offers: Offers, stores: Stores, reach_kw: float) -> Self:
        table, own = offers.table.copy(), offers.table[stores.rows]
        table[stores.rows] = 0
        width = 2 * (1 + int(np.flatnonzero(own.any(axis=0)).max(initial=0)) // 2)
        return cls(stores, SidedCurves.of(own[:, :width]), replace(offers, table=table), reach_kw)

    @cached_property
    def _resting(self) -> RestingOffers:
        return RestingOffers(self.stores, self.curves)

    def offers(self, states: StoreStates) -> OffersWithStores:
        states = states._replace(high_kw=np.maximum(states.high_kw, -self.reach_kw))
        return OffersWithStores(
            self.plain.table,
            plain=self.plain,
            store_rows=self.stores.rows,
            stores=self._resting.at(states),
        )


class StoreRun:
    """A run of slots, each cleared as dispatch would clear it."""

    def __init__(
        self,
        fleet: StoreFleet,
        balancing: Balancing,
        minutes: Array,
        capacity_kw: float,
        earlier: "StoreRun | None" = None,
        most_kw: float = math.inf,
    ) -> None:
        """`minutes` are the slots' starts in the day.

        The first slots may be those of an `earlier` run. The stores begin the others at rest.
        A day after a leftover passes `most_kw` the run is given up, and has only its leftovers.
        """
        stores, count = fleet.stores, len(minutes)
        self.fleet, self._balancing, self.capacity_kw = fleet, balancing, capacity_kw
        self.leftover_kw, self._system = np.zeros((2, count))
        self.x_kw, self.prices = np.empty((2, count, len(stores.rows)))
        """The stores' own, slots by stores."""
        self._premiums: dict[int, Array] = {}
        levels_kwh, first = np.zeros(len(stores.rows)), self._take_over(earlier) if earlier else 0
        last = math.inf
        for slot, slots_left in enumerate(stores.slots_left(minutes[first:, None]), first):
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
            if abs(self.leftover_kw[slot]) > most_kw:
                last = min(last, slot + 24 / stores.slot_hours)
            if slot >= last:
                break

    def _take_over(self, earlier: "StoreRun") -> int:
        first, rest = len(earlier.x_kw), len(self.x_kw) - len(earlier.x_kw)
        self.leftover_kw[:first], self._system[:first] = earlier.leftover_kw, earlier._system
        self.x_kw[:first], self.prices[:first] = earlier.x_kw, earlier.prices
        self._premiums = {e: np.pad(each, (0, rest)) for e, each in earlier._premiums.items()}
        return first

    @property
    def pay_per_hour(self) -> Array:
        """The stores' own, slots by stores."""
        fixed_rates = self.fleet.stores.columns["fixed_rate"]
        return capped_pay(self.prices, self.x_kw, fixed_rates, self._balancing.price_cap)

    @cached_property
    def cleared(self) -> Cleared:
        """The whole run, as the plain customers met it."""
        plain, loading = self.fleet.plain, self._balancing.loading
        zones = [Zone(np.arange(len(plain.table)), plain.whole, self._system, ROOT)]
        if loading and self._premiums:
            elements = np.array(sorted(self._premiums))
            feeders = Feeders(loading, elements, plain.total, self._balancing.price_cap)
            prices = [self._system]
            for element, parent in zip(feeders.elements.tolist(), feeders.parents[1:], strict=True):
                prices.append(prices[parent] + self._premiums[element])
            zones = zones_of(feeders, prices)
        return Cleared(self.capacity_kw, self.leftover_kw, zones)


def implied_cost(curves: SidedCurves, x_kw: Array) -> Array:
    """∫p·dx from zero to each store's response, which is the cost that its curve implies."""
    if x_kw.size > BLOCK_CELLS and len(x_kw) > 1:
        return np.concatenate([implied_cost(curves, half) for half in np.array_split(x_kw, 2)])
    cost = np.zeros(x_kw.shape)
    rises, widths_kw = np.diff(curves.prices, axis=1), np.diff(curves.kw, axis=1)
    for piece in np.flatnonzero(widths_kw.any(axis=0)).tolist():
        low_kw, high_kw = curves.kw[:, piece : piece + 2].T.copy()
        start_kw, slope = np.clip(0, low_kw, high_kw), ratio(rises[:, piece], widths_kw[:, piece])
        moved_kw = between(x_kw, low_kw, high_kw) - start_kw
        start_price = curves.prices[:, piece] + slope * (start_kw - low_kw)
        cost += moved_kw * (start_price + slope / 2 * moved_kw)
    return cost
