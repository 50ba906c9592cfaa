"""Chooses the recovery price, the reserve price and the capacity for a fleet with stores.

No formula gives them, so they are tried out on the planning slots. To try many at once, the trial
is a sketch: a few stores stand for all, each curve has six points, there is no network, and spans
of two days run side by side, each from rest. The plan itself is then run in full.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lse_node.problem.balancing import Balancing
from lse_node.problem.market import clear
from lse_node.problem.spot import PiecewiseLinear, Spot
from lse_node.problem.store_market import StoreFleet, implied_cost
from lse_node.problem.store_offers import RestingOffers
from protocol.stores import COLUMNS, LARGEST, SidedCurves, Stores, along, between
from protocol.terms import Array, Indices

SAMPLED_STORES, SPAN_HOURS, MOST_SPANS = 8, 48, 14
SHARES_OF_REACH = np.array([-1, -0.3, -1e-6, 1e-6, 0.3, 1]) * (1 - 1e-9)
REFINEMENTS = 5
START, STEPS = np.array([-1.0, 0.15, 0.6]), np.array([2.0, 0.15, 0.4])
"""The search runs over log₂ of the recovery price in typical prices, the reserve price as a share
of it, and the capacity from what would do with no energy limits (0) to what no stores need (1)."""


class Tuning(NamedTuple):
    recovery_price: float
    reserve_price: float
    capacity_kw: float


@dataclass(frozen=True, eq=False)
class _SlotCurves(PiecewiseLinear):
    """A supply with a curve of its own in each slot."""

    knots: Array
    kw: Array

    def kw_at(self, price: Array, slots: Indices) -> Array:
        return _interpolated(price, self.knots, self.kw, slots)

    def price_for(self, kw: Array, slots: Indices) -> Array:
        return _interpolated(kw, self.kw, self.knots, slots)

    def meeting(self, intercept: Array, slope: float) -> Array:
        knots = self.knots + slope * self.kw
        beyond = intercept - between(intercept, knots[:, 0], knots[:, -1])
        return _interpolated(intercept, knots, self.knots, np.arange(len(knots))) + beyond


def _interpolated(at: Array, xs: Array, ys: Array, rows: Indices) -> Array:
    """As `along` in these rows, but faster for curves of many points."""
    beyond = xs.take(rows, axis=0)[:, 1:] >= at[:, None]
    beyond[:, -1] = True
    starts = rows * xs.shape[1] + beyond.argmax(axis=1)
    pieces = starts[:, None] + [0, 1]
    return along(at, xs.take(pieces), ys.take(pieces))


def tune(fleet: StoreFleet, balancing: Balancing, minutes: Array, least_kw: float) -> Tuning:
    """`least_kw` is the capacity that would do if no store ever ran out."""
    balancing = replace(balancing, loading=None)
    alone = clear(fleet.plain, balancing)
    size_kw = float(np.sqrt(np.mean(balancing.mismatch_kw**2)))
    typical = float(
        np.sqrt(
            np.mean(
                alone.zones[0].prices.clip(*np.quantile(alone.zones[0].prices, [0.01, 0.99])) ** 2
            )
        )
    )
    typical = max(typical, balancing.marginal_cost(size_kw))
    range_kw = max(alone.capacity_kw - least_kw, 0) * balancing.keeps_to_capacity
    trial, best, steps = _Trial(fleet, balancing, minutes), START, STEPS
    for _ in range(REFINEMENTS):
        points = best + steps * np.array(list(product((-1, 0, 1), repeat=3)))
        points = np.unique(points.clip([-np.inf, 0, 0], [np.inf, np.inf, range_kw > 0]), axis=0)
        recovery = typical * 2 ** points[:, 0]
        tried = np.array([recovery, recovery * points[:, 1], least_kw + range_kw * points[:, 2]])
        costs, needed_kw = trial.costs_per_hour(*tried)
        chosen = int(costs.argmin())
        best, steps = points[chosen], steps * np.where(points[chosen] == best, 0.5, 0.75)
    recovery_price, reserve_price, capacity_kw = tried[:, chosen].tolist()
    return Tuning(recovery_price, reserve_price, max(capacity_kw, float(needed_kw[chosen])))


class _Trial:
    """Arrays have the axes candidates, spans and stores. The last store is all plain customers."""

    def __init__(self, fleet: StoreFleet, balancing: Balancing, minutes: Array) -> None:
        self._balancing, self._minutes = balancing, minutes
        self._stores, self._curves = _sketch(fleet, 2 * float(np.abs(balancing.mismatch_kw).max()))
        count = len(minutes)
        length = min(count, max(2, round(SPAN_HOURS / fleet.stores.slot_hours)))
        starts = np.linspace(0, count - length, min(MOST_SPANS, -(-count // length))).astype(int)
        peak = min(
            max(int(np.abs(balancing.mismatch_kw).argmax()) - length // 2, 0), count - length
        )
        if count > length * MOST_SPANS:  # the spans are a sample, which must hold the worst slot
            starts[np.abs(starts - peak).argmin()] = peak
        self._slots = starts + np.arange(length)[:, None]

    def costs_per_hour(
        self, recovery: Array, reserve: Array, capacity_kw: Array
    ) -> tuple[Array, Array]:
        """The social cost of each candidate, and the capacity that it needed."""
        is_store = self._stores.room_kwh < LARGEST / 2
        plan = {"recovery_price": recovery, "reserve_price": reserve}
        columns = {name: price[:, None, None] * is_store for name, price in plan.items()}
        stores = replace(self._stores, columns=self._stores.columns | columns)
        steps, spans = self._slots.shape
        x_kw, bound_kw = (
            np.empty((steps, len(recovery), spans, len(is_store))),
            capacity_kw.repeat(spans),
        )
        levels_kwh, resting = np.zeros(x_kw.shape[1:]), RestingOffers(stores, self._curves)
        for step, slots in enumerate(self._slots):
            states = stores.states(levels_kwh, stores.slots_left(self._minutes[slots, None]))
            offers = resting.at(states)
            now = self._balancing.during(np.tile(slots, len(recovery)))
            prices = Spot(_SlotCurves(*offers.total()), now, offers.forced_kw).prices(bound_kw)
            x_kw[step] = offers.kw_at(prices.reshape(-1, spans, 1))
            levels_kwh = stores.after(levels_kwh, x_kw[step])
        every, own = self._balancing.during(self._slots.ravel()), implied_cost(self._curves, x_kw)
        left_kw = every.mismatch_kw - x_kw.sum(axis=-1).transpose(1, 0, 2).reshape(
            len(recovery), -1
        )
        needed_kw = np.abs(left_kw).max(axis=1)
        bought_kw = np.maximum(needed_kw, capacity_kw).tolist()
        lse = [every.objective_per_hour(*each) for each in zip(bought_kw, left_kw, strict=True)]
        return lse + own.sum(axis=-1).mean(axis=(0, 2)), needed_kw


def _sketch(fleet: StoreFleet, reach_kw: float) -> tuple[Stores, SidedCurves]:
    """Sample the stores evenly from a list that has like ones together, and scale each one up."""
    table = np.column_stack([fleet.stores.columns[name] for name in COLUMNS])
    limit_kw, energy_kwh, _, recovery_hours, opens, closes, *_ = table.T
    prices, kw = _thinned(fleet.curves.prices, fleet.curves.kw, reach_kw)
    order = np.lexsort(
        (prices[:, -1], (limit_kw / energy_kwh).round(1), recovery_hours > 0, opens != closes)
    )
    weights = np.sqrt(energy_kwh * np.maximum(kw[:, -1], -kw[:, 0])) + 1e-9
    marks = (np.arange(SAMPLED_STORES) + 0.5) / SAMPLED_STORES * weights.sum()
    picks, counts = np.unique(
        order[np.searchsorted(weights[order].cumsum(), marks)], return_counts=True
    )
    scales = (counts * weights.sum() / SAMPLED_STORES / weights[picks])[:, None]
    table = np.vstack([table[picks], np.zeros(len(COLUMNS))])
    table[:-1, :2] *= scales
    table[-1, :3] = reach_kw, LARGEST, 1
    plain = fleet.plain.whole
    plain_prices, plain_kw = _thinned(plain.rungs[None], plain.kw[None], reach_kw / 2)
    prices, kw = np.vstack([prices[picks], plain_prices]), np.vstack([kw[picks] * scales, plain_kw])
    curves = SidedCurves(prices, kw, np.sign(SHARES_OF_REACH) * np.ones_like(kw))
    return Stores.of(table, 60 * fleet.stores.slot_hours), curves


def _thinned(prices: Array, kw: Array, reach_kw: float) -> tuple[Array, Array]:
    ends_kw = np.where(SHARES_OF_REACH < 0, -kw[:, :1], kw[:, -1:])
    picked_kw = SHARES_OF_REACH * np.minimum(ends_kw, reach_kw)
    picked = along(picked_kw, kw[:, None], prices[:, None]) * (picked_kw != 0)
    return picked, picked_kw
