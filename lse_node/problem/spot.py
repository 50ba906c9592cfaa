"""Problem (6): response bought slot by slot at one price, and the capacity to go with it.

    S(p) + clip(C_g′⁻¹(p), −κ, κ) = D

The LSE is one more offer: it takes any leftover at its own marginal cost, within its bounds. At a
market price that offer is flat, so the equation is solved for p, and C_g′ is never inverted.
Planning with curves, dispatch and the study all clear it here.
"""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from lse_node.problem.balancing import Balancing
from lse_node.problem.leftover_cost import LeftoverCost
from lse_node.problem.roots import find_roots
from protocol.stores import between
from protocol.terms import Array, Indices, ratio


class Supply(Protocol):
    """The fleet's response in some slots, which never falls as the price rises."""

    def kw_at(self, price: Array, slots: Indices) -> Array: ...

    def price_for(self, kw: Array, slots: Indices) -> Array:
        """The price nearest zero that buys this much, or else all there is."""


class PiecewiseLinear:
    """A supply that meets a straight line exactly, with no search."""

    def meeting(self, intercept: Array, slope: float) -> Array:
        """In each slot, the price p that equals intercept − slope·S(p)."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Curve(PiecewiseLinear):
    """A supply that is the same in every slot, and linear between rungs. Zero is a rung."""

    rungs: Array
    kw: Array

    def __add__(self, other: "Curve") -> "Curve":
        rungs = np.union1d(self.rungs, other.rungs)
        return Curve(rungs, self.kw_at(rungs) + other.kw_at(rungs))

    def kw_at(self, price: Array, slots: Indices | None = None) -> Array:
        return np.interp(price, self.rungs, self.kw)

    def price_for(self, kw: Array, slots: Indices | None = None) -> Array:
        kw, unpaid_kw = np.clip(kw, self.kw[0], self.kw[-1]), self.kw_at(np.zeros(1))
        cutting = np.searchsorted(self.kw, kw) - 1
        raising = np.searchsorted(self.kw, kw, "right") - 1
        low = np.where(kw > unpaid_kw, cutting, raising)
        high = np.minimum(low + 1, len(self.kw) - 1)
        share = ratio(kw - self.kw[low], self.kw[high] - self.kw[low])
        price = (1 - share) * self.rungs[low] + share * self.rungs[high]
        return np.where(kw == unpaid_kw, 0.0, price)

    def reach_kw(self, price_cap: float) -> Array:
        """The least and the most that a price within the cap buys."""
        return self.kw_at(np.array([-price_cap, price_cap]))

    def meeting(self, intercept: Array, slope: float) -> Array:
        knots = self.rungs + slope * self.kw
        beyond = intercept - between(intercept, knots[0], knots[-1])
        return np.asarray(np.interp(intercept, knots, self.rungs) + beyond)


class Spot:
    """The best price in each slot, for any capacity. It sees no supply beyond the price cap."""

    def __init__(self, supply: Supply, balancing: Balancing, forced_kw: Array | float = 0) -> None:
        """What stores are forced to recharge may be left over, as D may."""
        self._supply, self._balancing = supply, balancing
        self._mismatch_kw = mismatch_kw = balancing.mismatch_kw
        self._slots = np.arange(len(mismatch_kw))
        self._cap = cap = balancing.price_cap
        self._free_price = between(self._at_marginal_cost(balancing.leftover_cost), -cap, cap)
        self._free_kw = self._leftover_kw(self._free_price)
        if balancing.keeps_toward_balance:
            most_kw = np.maximum(mismatch_kw + forced_kw, 0)
            held_kw = self._free_kw.clip(np.minimum(mismatch_kw, 0), most_kw)
            if len(slots := np.flatnonzero(held_kw != self._free_kw)):
                self._free_price[slots] = self._price_for((mismatch_kw - held_kw)[slots], slots)
                self._free_kw = self._leftover_kw(self._free_price)

    def _leftover_kw(self, price: Array) -> Array:
        return self._mismatch_kw - self._supply.kw_at(price, self._slots)

    def _price_for(self, kw: Array, slots: Indices) -> Array:
        """The price nearest zero that buys this much, or else all that the cap does."""
        prices = self._supply.price_for(kw, slots)
        if (dear := np.abs(prices) > self._cap).any():
            most_kw = self._supply.kw_at(np.copysign(self._cap, prices[dear]), slots[dear])
            prices[dear] = self._supply.price_for(most_kw, slots[dear]).clip(-self._cap, self._cap)
        return prices

    def _at_marginal_cost(self, cost: LeftoverCost) -> Array:
        """The price that equals the marginal cost of the leftover that it leaves."""
        if cost.kink.any():  # the LSE ends short, or long, or else exactly in balance
            short, long = (
                self._at_marginal_cost(cost.at_spread(s)) for s in (cost.short, cost.long)
            )
            balanced = self._supply.price_for(self._mismatch_kw, self._slots).clip(long, short)
            ends = [self._leftover_kw(short) > 0, self._leftover_kw(long) < 0]
            return np.select(ends, [short, long], balanced)

        if cost.is_flat:
            return cost.short.copy()
        if cost.is_quadratic and isinstance(self._supply, PiecewiseLinear):
            return self._supply.meeting(cost.slope(self._mismatch_kw), 2 * cost.weight)

        def excess(price: Array, slots: Indices) -> Array:
            leftover_kw = self._mismatch_kw[slots] - self._supply.kw_at(price, slots)
            return price - cost.during(slots).slope(leftover_kw)

        with_no_price = -excess(np.zeros(len(self._slots)), self._slots)
        return find_roots(excess, with_no_price, self._slots)

    def _binding(self, capacity_kw: float | Array) -> tuple[Indices, Array]:
        """The slots whose leftover would pass the capacity, and the prices that hold it there."""
        bound_kw = capacity_kw if self._balancing.keeps_to_capacity else np.inf
        slots = np.flatnonzero(np.abs(self._free_kw) > bound_kw)
        wanted_kw = (self._mismatch_kw - np.copysign(capacity_kw, self._free_kw))[slots]
        return slots, self._price_for(wanted_kw, slots) if len(slots) else wanted_kw

    def prices(self, capacity_kw: float | Array) -> Array:
        """p(D; κ)."""
        prices, (slots, binding) = self._free_price.copy(), self._binding(capacity_kw)
        prices[slots] = binding
        return prices

    def net_gain(self, capacity_kw: float) -> float:
        """What one more kW of capacity saves, the mean multiplier of |Δ| ≤ κ, less its cost."""
        program, (slots, prices) = self._balancing.program, self._binding(capacity_kw)
        signs = np.sign(self._free_kw[slots])
        edge_kw = signs * max(capacity_kw, np.finfo(float).tiny)  # beside a kink, and not on it
        own = self._balancing.leftover_cost.during(slots).slope(edge_kw)
        multipliers = np.maximum(signs * (prices - own), 0)
        return float(multipliers.sum() / len(self._slots) - program.capacity_slope(capacity_kw))

    def best_capacity_kw(self) -> float:
        """Solve condition (20): a net gain of zero, or else the least that the supply allows."""
        low_kw, high_kw = (
            self._supply.kw_at(np.full(len(self._slots), price), self._slots)
            for price in (-self._cap, self._cap)
        )
        beyond_kw = np.maximum(self._mismatch_kw - high_kw, low_kw - self._mismatch_kw)
        least_kw, most_kw = max(0.0, float(beyond_kw.max())), float(np.abs(self._free_kw).max())
        if not self._balancing.keeps_to_capacity:
            return most_kw
        net_gain = cache(self.net_gain)  # the search asks again about the least, which is dearest
        if least_kw >= most_kw or net_gain(least_kw) <= 0:
            return least_kw

        def gain(extra_kw: Array, _: object) -> Array:
            return np.array([net_gain(least_kw + float(extra_kw[0]))])

        span_kw = np.array([most_kw - least_kw])
        return least_kw + float(find_roots(gain, span_kw, self._slots[:1], 1e-13 * most_kw)[0])
