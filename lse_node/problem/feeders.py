"""Feeder limits in (6). On a radial network they clear from the leaves up, exactly.

An element's supply is the sum of those behind it, clipped to what keeps its flow within its limit.
Prices then pass down, each moved only as far as its element needs. Where a limit cannot be met,
everyone behind it does all that it will at the price cap.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lse_node.history.network import ROOT, Loading, Network
from lse_node.problem.roots import piecewise_roots
from lse_node.problem.spot import Curve, PiecewiseLinear
from lse_node.problem.subtrees import Subtrees, Tree, depth_first
from protocol.terms import Array, Indices

NEARLY = 1e-13
"""A price is sought for this share less than is wanted, so that a flat stretch gives its start."""
CELLS_AT_ONCE = 2**20
"""Of zones by slots."""


class _Overloads(NamedTuple):
    """Zones whose elements would pass their limits, each in one slot and at one price."""

    zones: Indices
    slots: Indices
    prices: Array
    now_kw: Array
    wanted_kw: Array


class Feeders(PiecewiseLinear):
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
        network = loading.network
        self.elements, self.parents, self.rows = _zones(network, elements)
        self.supplies = [supply_of(rows) for rows in self.rows]
        self._tree = Tree.of(self.parents)
        self._whole = Subtrees(self._tree, np.zeros(1, np.intp))
        rungs = np.unique(np.concatenate([supply.rungs for supply in self.supplies]))
        self._cap, self._ends = price_cap, (max(rungs[0], -price_cap), min(rungs[-1], price_cap))
        self._rungs = rungs if len(rungs) > 1 else np.array([0.0, 1.0])
        self._kw = np.array([supply.kw_at(self._rungs) for supply in self.supplies])
        self._slopes = np.diff(self._kw) / np.diff(self._rungs)
        self._free_kw = self._kw.copy()
        """At each rung, what all behind a zone's element would do if no limit held them."""
        self._bounds_kw = bounds_kw = np.empty((2, len(self.rows), len(loading.flows_kw)))
        """The least and the most that each zone's element passes on, in each slot."""
        bounds_kw[:] = np.transpose([s.reach_kw(price_cap) for s in self.supplies])[:, :, None]
        for zone, element in reversed(list(enumerate(self.elements.tolist(), start=1))):
            flow_kw, limit_kw = loading.flows_kw[:, element], network.limits_kw[element]
            low_kw, high_kw = own_kw = bounds_kw[:, zone]
            own_kw[:] = (  # fmax and fmin ignore a flow that is unknown
                np.minimum(np.fmax(flow_kw - limit_kw, low_kw), high_kw),
                np.maximum(np.fmin(flow_kw + limit_kw, high_kw), low_kw),
            )
            bounds_kw[:, self.parents[zone]] += own_kw
            self._free_kw[self.parents[zone]] += self._free_kw[zone]

    def _behind_kw(
        self, part: Subtrees, price: Array, slots: Indices
    ) -> tuple[Array, Array, Array]:
        """What those behind each element do, within all limits but its own, and then its bounds.

        `price` and `slots` have a row for each subtree, and the answers one for each node.
        """
        price = np.clip(price, *self._ends)
        piece = np.minimum(np.searchsorted(self._rungs, price, "right"), len(self._rungs) - 1) - 1
        inner = piece + (price < 0)  # the rung nearer zero, since the other may be vastly larger
        step = price - self._rungs[inner]

        own = part.cells
        kw = own(self._kw, inner) + own(self._slopes, piece) * part.spread(step)
        low_kw, high_kw = (own(table, slots) for table in self._bounds_kw)
        return part.sums(kw, low_kw, high_kw), low_kw, high_kw

    def _blocks(self, count: int) -> list[slice]:
        size = max(1, CELLS_AT_ONCE // len(self.rows))
        return [slice(start, start + size) for start in range(0, max(1, count), size)]

    def kw_at(self, price: Array, slots: Indices) -> Array:
        return np.concatenate(
            [
                self._behind_kw(self._whole, price[None, block], slots[None, block])[0][0]
                for block in self._blocks(len(slots))
            ]
        )

    def price_for(self, kw: Array, slots: Indices) -> Array:
        start, wanted_kw = np.zeros(len(slots)), np.clip(kw, *self._bounds_kw[:, 0, slots])
        return self._moved(
            lambda price, rows: self.kw_at(price, slots[rows]),
            np.zeros(len(slots), np.intp),
            start,
            self.kw_at(start, slots),
            wanted_kw,
        )

    def meeting(self, intercept: Array, slope: float) -> Array:
        slots = np.arange(len(intercept))
        unaided = intercept - slope * self.kw_at(np.zeros(len(slots)), slots)

        def excess(price: Array, rows: Indices) -> Array:
            rise = price + slope * self.kw_at(price, rows) - intercept[rows]
            return np.asarray(np.sign(unaided[rows]) * rise)

        guess = Curve(self._rungs, self._free_kw[0]).meeting(intercept, slope)
        near = 4 * np.finfo(float).eps * (np.abs(unaided) + np.abs(intercept))
        beyond = 2 * unaided  # where nobody responds, the root is `unaided` itself
        return piecewise_roots(excess, -np.abs(unaided), guess, beyond, slots, near)

    def local_prices(self, system: Array) -> list[Array]:
        """Each zone's price. The uppermost overloads are mended first, in all slots at once."""
        prices, slots = np.tile(system, (len(self.rows), 1)), np.arange(len(system))
        for block in self._blocks(len(slots)):
            part, price, part_slots = self._whole, system[None, block], slots[None, block]
            while len((over := self._uppermost_overloads(part, price, part_slots)).zones):
                part, price = Subtrees(self._tree, over.zones), self._relieving(over)[:, None]
                part_slots = over.slots[:, None]
                prices[part.nodes[:, None], part.spread(part_slots)] = part.spread(price)
        return list(prices)

    def _uppermost_overloads(self, part: Subtrees, price: Array, slots: Indices) -> _Overloads:
        """Among the elements that are behind those at the head of `part`."""
        now_kw, low_kw, high_kw = self._behind_kw(part, price, slots)
        rows, columns = np.nonzero((now_kw < low_kw) | (now_kw > high_kw))
        now_kw = now_kw[rows, columns]
        wanted_kw = np.clip(now_kw, low_kw[rows, columns], high_kw[rows, columns])
        real = (rows >= len(price)) & (np.abs(wanted_kw - now_kw) > _slack_kw(now_kw, wanted_kw))
        places = part.copies[rows], columns
        over = _Overloads(part.nodes[rows], slots[places], price[places], now_kw, wanted_kw)
        kept = np.flatnonzero(real)[self._tree.uppermost(over.zones[real], over.slots[real])]
        return _Overloads._make(each[kept] for each in over)

    def _relieving(self, over: _Overloads) -> Array:
        def kw_at(price: Array, rows: Indices) -> Array:
            part = Subtrees(self._tree, over.zones[rows])
            return self._behind_kw(part, price[:, None], over.slots[rows, None])[0][: len(rows), 0]

        return self._moved(kw_at, over.zones, over.prices, over.now_kw, over.wanted_kw)

    def _moved(
        self,
        kw_at: Callable[[Array, Indices], Array],
        zones: Indices,
        start: Array,
        now_kw: Array,
        wanted_kw: Array,
    ) -> Array:
        """For each row, the price nearest `start` at which its zone does what is wanted."""
        short_kw, slack_kw, price = wanted_kw - now_kw, _slack_kw(now_kw, wanted_kw), start.copy()
        signs, guess = np.sign(short_kw), np.empty(len(start))

        def surplus_kw(move: Array, rows: Indices) -> Array:
            kw = kw_at(start[rows] + move, rows)
            return np.asarray(signs[rows] * (kw - wanted_kw[rows]) + slack_kw[rows])

        for zone in np.unique(zones):
            free_kw, own = self._free_kw[zone], zones == zone
            at_start_kw = np.interp(start[own], self._rungs, free_kw)
            guess[own] = np.interp(at_start_kw + short_kw[own], free_kw, self._rungs) - start[own]
        if len(rows := np.flatnonzero(np.abs(short_kw) > slack_kw)):
            furthest = np.where(signs > 0, self._ends[1], self._ends[0]) - start
            at_start = slack_kw - np.abs(short_kw)
            price[rows] += piecewise_roots(
                surplus_kw, at_start[rows], guess[rows], furthest[rows], rows, slack_kw[rows] / 2
            )
        return price.clip(-self._cap, self._cap)


def _slack_kw(now_kw: Array, wanted_kw: Array) -> Array:
    return np.asarray(NEARLY * (np.abs(wanted_kw) + np.abs(now_kw)))


def _zones(network: Network, elements: Indices) -> tuple[Indices, list[int], list[Indices]]:
    """The elements depth first, and for each zone its parent and its customers."""
    watched, nearest = set(elements.tolist()), [ROOT] * (len(network.ids) + 1)  # the last is ROOT's
    parents = network.parents.tolist()
    for element, parent in enumerate(parents):
        nearest[element] = element if element in watched else nearest[parent]
    order = depth_first({element: nearest[parents[element]] for element in sorted(watched)})
    number = {element: zone for zone, element in enumerate([ROOT, *order])}
    zone_of = np.array([number[element] for element in nearest])
    homes = zone_of[network.element_of]
    ends = np.bincount(homes, minlength=len(number)).cumsum()
    return (
        np.array(order, np.intp),
        [ROOT, *zone_of[network.parents[order]].tolist()],
        np.split(np.argsort(homes, kind="stable"), ends[:-1]),
    )
