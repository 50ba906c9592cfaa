"""The stores' offers, laid out for working out slot after slot.

They are those of `Stores.offers`. A level only shifts an offer and cuts it off, so the rest is
worked out once. Here a curve's points are on the first axis, along which numpy adds much faster.
"""

from dataclasses import dataclass

import numpy as np

from protocol.stores import SidedCurves, Stores, StoreStates, between
from protocol.terms import Array, Indices

FLAT = 1e-11
"""A sum of slopes below this share of the largest is what rounding left of slopes that ended."""
_TINY = 1e-200


class _Lines:
    """Rising functions that are straight between their points, and level beyond them."""

    def __init__(self, xs: Array, ys: Array) -> None:
        self._starts, self._first = xs[:-1], ys[0]
        self._per_x, self._rises = 1 / np.maximum(np.diff(xs, axis=0), _TINY), np.diff(ys, axis=0)

    def __call__(self, at: Array) -> Array:
        shares = at - self._starts
        shares *= self._per_x
        np.minimum(np.maximum(shares, 0.0, out=shares), 1.0, out=shares)
        shares *= self._rises
        return np.asarray(self._first + shares.sum(axis=0))


class RestingOffers:
    """What the stores would offer at their resting levels, if nothing cut them off."""

    def __init__(self, stores: Stores, curves: SidedCurves) -> None:
        curves = _without_idle_points(curves)
        at_rest = StoreStates(np.zeros(len(stores.rows)), curves.kw[:, 0], curves.kw[:, -1])
        points = np.broadcast_arrays(*stores.offers(curves, at_rest))
        self.prices, self.kw = prices, kw = [np.moveaxis(part, -1, 0).copy() for part in points]
        self.kw_at, self.price_for, self._stores = _Lines(prices, kw), _Lines(kw, prices), stores
        steps, slopes = np.diff(prices, axis=0), np.zeros((len(kw) + 1, *kw.shape[1:]))
        np.divide(np.diff(kw, axis=0), steps, out=slopes[1:-1], where=steps > 0)
        self._bends, self._all_bends = np.diff(slopes, axis=0), dict[tuple[int, ...], Array]()

    def bends_by_run(self, shape: tuple[int, ...], among: Indices | slice) -> Array:
        """How much the slope grows at each point of these stores. It is the same in every slot."""
        if not isinstance(among, slice):
            return _by_run(np.broadcast_to(self._bends, shape)[..., among])
        if shape not in self._all_bends:
            self._all_bends[shape] = _by_run(np.broadcast_to(self._bends, shape))
        return self._all_bends[shape]

    def at(self, states: StoreStates) -> "StoreOffers":
        shift = self._stores.shifts(states.levels_kwh)
        return StoreOffers(self, shift, states.low_kw, states.high_kw)


@dataclass(frozen=True, eq=False)
class StoreOffers:
    """Their offers in one slot. The stores are the last axis, and any others are separate runs."""

    resting: RestingOffers
    shift: Array
    low_kw: Array
    high_kw: Array

    @property
    def forced_kw(self) -> Array:
        """What they must recharge together, at any price, in each run."""
        return -np.ravel(np.minimum(self.high_kw, 0).sum(axis=-1))

    def kw_at(self, price: Array) -> Array:
        return between(self.resting.kw_at(price - self.shift), self.low_kw, self.high_kw)

    def total(self, among: Indices | slice = slice(None)) -> tuple[Array, Array]:
        """The prices and kW of the sum of these stores' offers, with a row for each run."""
        resting = self.resting
        ends = resting.price_for(self.low_kw), resting.price_for(self.high_kw)
        knots = between(resting.prices, *ends) + self.shift
        knots, bends = _by_run(knots[..., among]), resting.bends_by_run(knots.shape, among)
        order = knots.argsort(axis=1) + np.arange(0, knots.size, knots.shape[1])[:, None]
        knots, slopes = knots.take(order), bends.take(order).cumsum(axis=1)
        slopes *= slopes > FLAT * slopes.max(axis=1, keepdims=True)
        rises_kw = np.empty(knots.shape)
        least_kw = between(resting.kw[0], self.low_kw, self.high_kw)
        rises_kw[:, 0] = least_kw[..., among].sum(axis=-1).ravel()
        np.multiply(slopes[:, :-1], knots[:, 1:] - knots[:, :-1], out=rises_kw[:, 1:])
        return knots, rises_kw.cumsum(axis=1)


def _by_run(points: Array) -> Array:
    """From points by runs by stores, to a row of all the points in each run."""
    count, stores = len(points), points.shape[-1]
    return points.reshape(count, -1, stores).swapaxes(0, 1).reshape(-1, count * stores)


def _without_idle_points(curves: SidedCurves) -> SidedCurves:
    """Keep the points at which a rise starts or ends. Shorter curves repeat their last."""
    rising = np.pad(np.diff(curves.kw, axis=1) > 0, ((0, 0), (1, 1)))
    needed = rising[:, 1:] | rising[:, :-1]
    counts, order = needed.sum(axis=1), np.argsort(~needed, axis=1, kind="stable")
    places = np.minimum(np.arange(max(2, counts.max())), np.maximum(counts - 1, 0)[:, None])
    picks = np.take_along_axis(order, places, axis=1)
    return SidedCurves(*(np.take_along_axis(part, picks, axis=1) for part in curves))
