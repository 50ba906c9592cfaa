"""Clears (6) over customers' curves, and says what that asks of each and pays it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lse_node.problem.program import Program
from lse_node.problem.spot import Curve, Spot
from protocol import curves
from protocol.terms import Array, Indices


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


@dataclass(frozen=True, eq=False)
class Cleared:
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
            rungs, price = zone.supply.rungs, zone.prices[slots]
            pay, cost = np.empty((2, len(rungs)))
            for place, rung in enumerate(rungs.tolist()):  # of a unit slope from zero to this rung
                reached = np.clip(price, min(rung, 0), max(rung, 0))
                pay[place], cost[place] = np.sign(rung) * np.array(
                    [price @ reached, reached @ reached / 2]
                )
            prices, kw = curves.unpacked(table[zone.rows])
            places, slopes = np.searchsorted(rungs, prices), curves.slopes(prices, kw)
            for column, sums in enumerate((pay, cost)):
                means[zone.rows, column] = (slopes * np.diff(sums[places], axis=1)).sum(
                    axis=1
                ) / len(price)
        return means


def clear(
    offers: Offers, program: Program, mismatch_kw: Array, capacity_kw: float | None = None
) -> Cleared:
    """With no capacity given, the best one is bought."""
    supply = offers.whole
    spot = Spot(supply, program, mismatch_kw)
    capacity_kw = spot.best_capacity_kw() if capacity_kw is None else capacity_kw
    prices = spot.prices(capacity_kw)
    everyone = Zone(np.arange(len(offers.table)), supply, prices)
    return Cleared(capacity_kw, mismatch_kw - supply.kw_at(prices), [everyone])
