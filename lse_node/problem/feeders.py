"""Feeder limits in (6). On a radial network they clear from the leaves up, exactly.

An element's supply is the sum of those behind it, clipped to what keeps its flow within its limit.
Prices then pass down, each moved only as far as its element needs. Where a limit cannot be met,
everyone behind it does all that it will at the price cap.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lse_node.history.network import ROOT, Loading
from lse_node.problem.roots import piecewise_roots
from lse_node.problem.spot import Curve
from protocol.terms import Array, Indices

NEARLY = 1e-13
"""A price is sought for this share less than is wanted, so that a flat stretch gives its start."""


class _Level(NamedTuple):
    zones: Indices
    parents: Indices
    """The places, in `zones`, of those that have children."""
    first_children: Indices
    """Where the children of each of those begin in the next level."""


class Feeders:
    """The fleet's supply, seen through the limits of some elements.

    Zone 0 is everyone behind none of them, and zone n those whose nearest is `elements[n - 1]`.
    """

    def __init__(
        self,
        loading: Loading,
        elements: Indices,
        supply_of: Callable[[Indices], Curve],
        price_cap: float,
    ) -> None:
        network, self.elements = loading.network, elements
        number = {element: zone for zone, element in enumerate(elements.tolist(), start=1)}
        zone_of = np.zeros(len(network.ids) + 1, dtype=np.intp)  # the last is ROOT's
        for element, parent in enumerate(network.parents.tolist()):
            zone_of[element] = number.get(element) or zone_of[parent]
        self.parents: list[int] = [ROOT, *zone_of[network.parents[elements]].tolist()]
        zones = range(len(self.parents))
        self.rows = [np.flatnonzero(zone_of[network.element_of] == zone) for zone in zones]
        self.supplies = [supply_of(rows) for rows in self.rows]
        self._children: list[list[int]] = [[] for _ in zones]
        for zone in zones[1:]:
            self._children[self.parents[zone]].append(zone)
        self._known_levels: dict[int, list[_Level]] = {}
        rungs = np.unique(np.concatenate([supply.rungs for supply in self.supplies]))
        self._cap, self._ends = price_cap, (max(rungs[0], -price_cap), min(rungs[-1], price_cap))
        self._rungs = rungs if len(rungs) > 1 else np.array([0.0, 1.0])
        self._kw = np.array([supply.kw_at(self._rungs) for supply in self.supplies])
        self._slopes = np.diff(self._kw) / np.diff(self._rungs)
        self._free_kw = self._kw.copy()
        """At each rung, what all behind a zone's element would do if no limit held them."""
        self._low_kw, self._high_kw = np.zeros((2, len(zones), len(loading.flows_kw)))
        reaches_kw = np.zeros((len(zones), 2, len(loading.flows_kw)))
        for zone in reversed(zones):
            reaches_kw[zone] += self.supplies[zone].reach_kw(price_cap)[:, None]
            self._low_kw[zone], self._high_kw[zone] = reaches_kw[zone]
            if zone:
                flow_kw, limit_kw = (
                    loading.flows_kw[:, elements[zone - 1]],
                    network.limits_kw[elements[zone - 1]],
                )
                bounds_kw = np.clip([flow_kw - limit_kw, flow_kw + limit_kw], *reaches_kw[zone])
                bounds_kw = np.where(np.isnan(bounds_kw), reaches_kw[zone], bounds_kw)
                self._low_kw[zone], self._high_kw[zone] = bounds_kw
                reaches_kw[self.parents[zone]] += bounds_kw
                self._free_kw[self.parents[zone]] += self._free_kw[zone]

    def _behind_kw(self, zone: int, price: Array, slots: Indices) -> Array:
        """What those behind a zone's element do at this price, within all limits but its own."""
        if not self._children[zone]:
            return self.supplies[zone].kw_at(price)
        price = np.clip(price, *self._ends)
        piece = np.minimum(np.searchsorted(self._rungs, price, "right"), len(self._rungs) - 1) - 1
        inner = piece + (price < 0)  # the rung nearer zero, since the other may be vastly larger
        step = price - self._rungs[inner]

        def own_kw(zones: Indices) -> Array:
            rise_kw = self._slopes[zones].take(piece, 1) * step
            return np.asarray(self._kw[zones].take(inner, 1) + rise_kw)

        levels = self._levels(zone)
        kw = own_kw(levels[-1].zones)
        for below, level in pairwise(reversed(levels)):
            places = below.zones[:, None], slots
            kept_kw = np.minimum(np.maximum(kw, self._low_kw[places]), self._high_kw[places])
            kw = own_kw(level.zones)
            kw[level.parents] += np.add.reduceat(kept_kw, level.first_children)
        return np.asarray(kw[0])

    def _levels(self, zone: int) -> list[_Level]:
        """Those behind a zone, by their distance from it. A level is worked out all at once."""
        if zone not in self._known_levels:
            self._known_levels[zone], zones = [], [zone]
            while zones:
                counts = np.array([len(self._children[each]) for each in zones])
                parents = np.flatnonzero(counts)
                firsts = (counts.cumsum() - counts)[parents]
                self._known_levels[zone].append(_Level(np.array(zones), parents, firsts))
                zones = [child for each in zones for child in self._children[each]]
        return self._known_levels[zone]

    def _moved(self, zone: int, start: Array, wanted_kw: Array | None, slots: Indices) -> Array:
        """The price nearest `start` that buys what is wanted, or else what keeps to the limit."""
        now_kw, price = self._behind_kw(zone, start, slots), start.copy()
        wanted_kw = np.clip(
            now_kw if wanted_kw is None else wanted_kw,
            self._low_kw[zone, slots],
            self._high_kw[zone, slots],
        )
        signs, slack_kw = np.sign(wanted_kw - now_kw), NEARLY * (np.abs(wanted_kw) + np.abs(now_kw))

        def surplus_kw(move: Array, rows: Indices) -> Array:
            kw = self._behind_kw(zone, start[rows] + move, slots[rows])
            return np.asarray(signs[rows] * (kw - wanted_kw[rows]) + slack_kw[rows])

        rows = np.flatnonzero(np.abs(wanted_kw - now_kw) > slack_kw)
        if len(rows):
            furthest = np.where(signs[rows] > 0, self._ends[1], self._ends[0]) - start[rows]
            short_kw = (wanted_kw - now_kw)[rows]
            free_kw = np.interp(start[rows], self._rungs, self._free_kw[zone]) + short_kw
            guess = np.interp(free_kw, self._free_kw[zone], self._rungs) - start[rows]
            at_start = slack_kw[rows] - np.abs(short_kw)
            price[rows] += piecewise_roots(
                surplus_kw, at_start, guess, furthest, rows, slack_kw[rows] / 2
            )
        return price.clip(-self._cap, self._cap)

    def kw_at(self, price: Array, slots: Indices) -> Array:
        return self._behind_kw(0, price, slots)

    def price_for(self, kw: Array, slots: Indices) -> Array:
        return self._moved(0, np.zeros(len(slots)), kw, slots)

    def local_prices(self, system: Array) -> list[Array]:
        prices, slots = [system], np.arange(len(system))
        for zone, parent in enumerate(self.parents[1:], start=1):
            prices.append(self._moved(zone, prices[parent], None, slots))
        return prices
