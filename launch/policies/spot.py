"""Response bought slot by slot at one price: problems (6) and (7), and the capacity for them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import brentq

from customer_node.costs import Cost, PowerCost
from launch.policies.roots import find_roots
from lse_node.problem.program import Program
from protocol.errors import InputError
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class CostTable:
    """The built-in costs as arrays. `cost` has a row per slot, and all a value per customer."""

    cost: Array
    increase_factor: Array
    power: Array
    limit_kw: Array

    @classmethod
    def of(cls, costs: list[Cost], factors: Array) -> Self:
        """`factors` multiplies each customer's cost in each slot."""
        rows = [
            (c.cost, c.increase_factor, c.power, c.limit_kw)
            for c in costs
            if isinstance(c, PowerCost)
        ]
        if len(rows) < len(costs):
            raise InputError(
                "A study takes only the built-in costs. Describe yours with power and limit_kw."
            )
        cost, *shape = np.array(rows, float).T
        return cls(cost * factors, *shape)

    @cached_property
    def quadratic(self) -> bool:
        return bool(
            ((self.power == 2) & (self.increase_factor == 1) & np.isinf(self.limit_kw)).all()
        )

    @cached_property
    def slope(self) -> Array:
        """For quadratic costs, the kW that a price of 1 buys in each slot."""
        return np.asarray((0.5 / self.cost).sum(axis=1))

    def during(self, slots: np.ndarray) -> Self:
        return replace(self, cost=self.cost[slots])

    def _weight(self, signs: Array) -> Array:
        return np.asarray(self.cost * np.where(signs < 0, self.increase_factor, 1))

    def costs(self, x_kw: Array) -> Array:
        return np.asarray(self._weight(x_kw) * np.abs(x_kw) ** self.power)

    def response_kw(self, price: Array) -> Array:
        """Each customer's best answer to each slot's price."""
        price = price[:, None]
        with np.errstate(over="ignore"):
            size_kw = (np.abs(price) / (self.power * self._weight(price))) ** (1 / (self.power - 1))
        return np.asarray(np.copysign(np.minimum(size_kw, self.limit_kw), price))

    def price_for(self, total_kw: Array, program: Program | None = None) -> Array:
        """The price that buys this total, or all there is. With `program`, the LSE bears part."""
        if self.quadratic and (program is None or program.mismatch_power == 2):
            return np.asarray(
                total_kw / (self.slope + (0.5 / program.mismatch_cost if program else 0))
            )
        signs, wanted_kw = np.sign(total_kw), np.abs(total_kw)

        def surplus_kw(size: Array, slots: np.ndarray) -> Array:
            bought_kw = np.abs(self.during(slots).response_kw(signs[slots] * size).sum(axis=1))
            return np.asarray(
                bought_kw + (program.leftover_at(size) if program else 0) - wanted_kw[slots]
            )

        each_kw = np.minimum(wanted_kw[:, None], self.limit_kw)
        enough = (self.power * self._weight(signs[:, None]) * each_kw ** (self.power - 1)).max(
            axis=1
        )
        if program:
            enough = program.leftover_slope(wanted_kw)
        slots = np.flatnonzero(surplus_kw(enough, np.arange(len(enough))) > 0)
        enough[slots] = find_roots(surplus_kw, enough[slots], slots)
        return np.asarray(signs * enough)


class Spot:
    """The best price in each slot, for a fleet whose costs are taken to be known."""

    def __init__(self, fleet: CostTable, program: Program, mismatch_kw: Array) -> None:
        self._fleet, self._program, self._mismatch_kw = fleet, program, mismatch_kw
        self._free_price = (
            fleet.price_for(mismatch_kw, program) if program.mismatch_cost else 0 * mismatch_kw
        )
        self._free_kw = np.abs(mismatch_kw - fleet.response_kw(self._free_price).sum(axis=1))

    def _binding(self, capacity_kw: float) -> tuple[np.ndarray, Array]:
        """The slots whose leftover would pass the capacity, and the prices that hold it there."""
        slots = np.flatnonzero(self._free_kw > capacity_kw)
        mismatch_kw = self._mismatch_kw[slots]
        return slots, self._fleet.during(slots).price_for(
            mismatch_kw - np.copysign(capacity_kw, mismatch_kw)
        )

    def prices(self, capacity_kw: float) -> Array:
        """p(D; κ)."""
        prices, (slots, binding) = self._free_price.copy(), self._binding(capacity_kw)
        prices[slots] = binding
        return prices

    def best_capacity_kw(self) -> float:
        """Solve condition (20): capacity's marginal cost equals the mean multiplier of |Δ| ≤ κ."""

        def net_gain(capacity_kw: float) -> float:
            multipliers = np.abs(self._binding(capacity_kw)[1]) - self._program.leftover_slope(
                np.array(capacity_kw)
            )
            return float(np.maximum(multipliers, 0).sum()) / len(
                self._free_kw
            ) - self._program.capacity_slope(capacity_kw)

        least_kw = max(0.0, float(np.abs(self._mismatch_kw).max() - self._fleet.limit_kw.sum()))
        most_kw = float(self._free_kw.max())
        if least_kw >= most_kw or net_gain(least_kw) <= 0:
            return least_kw
        return float(brentq(net_gain, least_kw, most_kw, xtol=1e-12 * most_kw))
