"""Clears (6) over customers' curves, and says what that asks of each and pays it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lse_node.history.network import ROOT
from lse_node.problem import burdens
from lse_node.problem.balancing import Balancing
from lse_node.problem.feeders import Feeders
from lse_node.problem.spot import Curve, Spot
from protocol import curves
from protocol.terms import Array, Indices

CUSTOMERS_AT_ONCE = 1000
NEAR_CAP = 0.99


@dataclass(frozen=True, eq=False)
class Offers:
    """What each customer does at any price: its curve, on top of a response that is fixed."""

    table: Array
    fixed_kw: Array | None = None

    def total(self, rows: Indices | slice = slice(None)) -> Curve:
        rungs, kw = curves.total_curve(self.table[rows])
        return Curve(rungs, kw if self.fixed_kw is None else kw + self.fixed_kw[rows].sum())

    @cached_property
    def whole(self) -> Curve:
        return self.total()

    @property
    def forced_kw(self) -> Array | float:
        """What stores must recharge. Customers with no memory are never forced."""
        return 0.0

    def reach_kw(self, price_cap: float) -> Array:
        """The least that each customer does, and then the most."""
        return np.array([self.kw_at(np.full(len(self.table), p)) for p in (-price_cap, price_cap)])

    def kw_at(self, price: Array) -> Array:
        kw = curves.kw_at(self.table, price)
        return kw if self.fixed_kw is None else kw + self.fixed_kw


@dataclass(frozen=True, eq=False)
class Zone:
    """Customers who face one price."""

    rows: Indices
    supply: Curve
    prices: Array
    """In each slot."""
    element: int = ROOT
    """The nearest element in front of them that may bind."""
    premium: Array | None = None
    """What that element adds to the price in front of it."""

    @cached_property
    def sorted_prices(self) -> Array:
        return np.sort(self.prices)


@dataclass(frozen=True, eq=False)
class Cleared:
    """A solution of (6): the capacity, and each slot's leftover and prices."""

    capacity_kw: float
    leftover_kw: Array
    zones: list[Zone]
    """The first has the system's price."""

    def prices_in(self, slot: int) -> Array:
        """Each customer's price."""
        prices = np.empty(sum(len(zone.rows) for zone in self.zones))
        for zone in self.zones:
            prices[zone.rows] = zone.prices[slot]
        return prices

    @property
    def highest_prices(self) -> Array:
        """The largest size of any zone's price, in each slot."""
        return np.asarray(np.max([np.abs(zone.prices) for zone in self.zones], axis=0))

    def gap_per_hour(self, ladder: Array) -> float:
        """The certificate: between two rungs a curve loses at most θ(1 − θ)·Δp·ΔS."""
        gap = 0.0
        for zone in self.zones:
            low = np.clip(np.searchsorted(ladder, zone.prices) - 1, 0, len(ladder) - 2)
            step, rise_kw = np.diff(ladder)[low], np.diff(zone.supply.kw_at(ladder))[low]
            share = np.clip((zone.prices - ladder[low]) / step, 0, 1)
            gap += float(np.mean(share * (1 - share) * step * rise_kw))
        return gap

    def means_per_hour(self, table: Array, slots: slice = slice(None)) -> Array:
        """For each customer, its mean pay p·x, and the mean cost ∫p·dx that its curve implies."""
        means = np.zeros((len(table), 2))
        for zone in self.zones:
            rungs = zone.supply.rungs
            pay, cost = burdens.means_of_unit_slopes(rungs, zone.prices[slots])
            for rows in curves.in_blocks(zone.rows, table):
                prices, kw = curves.unpacked(table[rows])
                places, slopes = np.searchsorted(rungs, prices.T), curves.slopes(prices, kw)
                for column, sums in enumerate((pay, cost)):
                    means[rows, column] = (slopes * np.diff(sums[places].T)).sum(axis=1)
        return means


def clear(offers: Offers, balancing: Balancing, capacity_kw: float | None = None) -> Cleared:
    """With no capacity given, the best one is bought. Feeder limits come before the capacity.

    Few elements ever bind, so it starts with those that are overloaded with no response, and adds
    any that a solution overloads.
    """
    if (loading := balancing.loading) is None:
        return _clear_within(offers, balancing, capacity_kw, None)
    network = loading.network
    watched = network.overloaded(loading.flows_kw)
    while True:  # every pass adds an element
        elements, cap = np.flatnonzero(watched), balancing.price_cap
        feeders = Feeders(loading, elements, offers.total, cap) if len(elements) else None
        cleared = _clear_within(offers, balancing, capacity_kw, feeders)
        relief_kw = network.flows_kw(_responses_kw(offers, cleared), len(loading.flows_kw))
        overloaded = network.overloaded(loading.flows_kw - relief_kw)
        if not (overloaded & ~watched).any():
            return cleared
        watched |= overloaded


def _clear_within(
    offers: Offers, balancing: Balancing, capacity_kw: float | None, feeders: Feeders | None
) -> Cleared:
    mismatch_kw = balancing.mismatch_kw
    supply, slots = feeders or offers.whole, np.arange(len(mismatch_kw))
    spot = Spot(supply, balancing, offers.forced_kw)
    capacity_kw = spot.best_capacity_kw() if capacity_kw is None else capacity_kw
    system = spot.prices(capacity_kw)
    if feeders:
        zones = zones_of(feeders, feeders.local_prices(system))
    else:
        zones = [Zone(np.arange(len(offers.table)), offers.whole, system)]
    return Cleared(capacity_kw, mismatch_kw - supply.kw_at(system, slots), zones)


def zones_of(feeders: Feeders, prices: list[Array]) -> list[Zone]:
    elements = [ROOT, *feeders.elements.tolist()]
    return [
        Zone(
            feeders.rows[z],
            feeders.supplies[z],
            prices[z],
            elements[z],
            prices[z] - prices[max(0, parent)],
        )
        for z, parent in enumerate(feeders.parents)
    ]


def _responses_kw(offers: Offers, cleared: Cleared) -> Iterator[tuple[slice | Indices, Array]]:
    """Slots by customers, in parts that are small enough to hold."""
    if len(cleared.leftover_kw) == 1:
        yield slice(None), offers.kw_at(cleared.prices_in(0))[None]
        return
    for zone in cleared.zones:
        for rows in np.array_split(zone.rows, 1 + len(zone.rows) // CUSTOMERS_AT_ONCE):
            own = zip(*curves.unpacked(offers.table[rows]), strict=True)
            kw = (
                np.array([np.interp(zone.prices, *curve) for curve in own])
                .reshape(-1, len(zone.prices))
                .T
            )
            yield rows, kw if offers.fixed_kw is None else kw + offers.fixed_kw[rows]


def prices_beyond_cap(offers: Offers, balancing: Balancing, capped: Cleared) -> Array:
    """In each slot, the largest price of a plan with no cap, or 0 where that is within the cap."""
    cap = balancing.price_cap
    useless = balancing.loading is None and cap > balancing.dearest_useful_price
    if useless or (capped.highest_prices.max() < NEAR_CAP * cap and not _jumps_cap(offers, cap)):
        return np.zeros(len(balancing.mismatch_kw))
    free = replace(balancing, program=replace(balancing.program, price_cap=None))
    highest = clear(offers, free).highest_prices
    return np.asarray(highest * (highest > cap))


def _jumps_cap(offers: Offers, cap: float) -> bool:
    """Whether an offer is flat at the cap and rises beyond, so that no price shows it to bind."""
    ends = offers.whole.rungs[[0, -1]].tolist()
    for at, end in zip((-cap, cap), ends, strict=True):
        near_kw, at_kw, end_kw = (
            offers.kw_at(np.full(len(offers.table), price)) for price in (NEAR_CAP * at, at, end)
        )
        if ((near_kw == at_kw) & (at_kw != end_kw)).any():
            return True
    return False
