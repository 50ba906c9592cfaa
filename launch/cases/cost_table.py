"""A fleet whose costs are taken to be known, as the supply of problems (6) and (7)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from customer_node.costs import Cost, PowerCost
from lse_node.history import History
from lse_node.problem.balancing import Balancing
from lse_node.problem.program import Program
from lse_node.problem.roots import find_roots
from lse_node.problem.spot import Spot
from protocol.errors import InputError
from protocol.terms import Array, Indices


@dataclass(frozen=True, eq=False)
class CostTable:
    """The built-in costs as arrays. `cost` has a row per slot, and all a value per customer."""

    cost: Array
    increase_factor: Array
    power: Array
    limit_kw: Array
    cost_per_kwh: Array
    cut_kw: Array | None = None
    """The most that each can cut in each slot, if that is less than its limit."""

    @classmethod
    def of(cls, costs: list[Cost], factors: Array) -> Self:
        """`factors` multiplies each customer's cost in each slot."""
        rows = [
            (c.cost or _nearly_flat(c), c.increase_factor, c.power, c.limit_kw, c.cost_per_kwh)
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
        return (
            self.cut_kw is None
            and not self.cost_per_kwh.any()
            and bool(
                ((self.power == 2) & (self.increase_factor == 1) & np.isinf(self.limit_kw)).all()
            )
        )

    @cached_property
    def slope(self) -> Array:
        """For quadratic costs, the kW that a price of 1 buys in each slot."""
        return np.asarray((0.5 / self.cost).sum(axis=1))

    def with_foresight(self, history: History, program: Program) -> Spot:
        """The market of OPT, which knows the settled prices and keeps no margin."""
        return Spot(self, Balancing.of(history, replace(program, margin=0), hindsight=True))

    def during(self, slots: np.ndarray) -> Self:
        cut_kw = None if self.cut_kw is None else self.cut_kw[slots]
        return replace(self, cost=self.cost[slots], cut_kw=cut_kw)

    def _most_kw(self, signs: Array) -> Array:
        if self.cut_kw is None:
            return np.broadcast_to(self.limit_kw, (len(signs), len(self.limit_kw)))
        return np.where(signs > 0, np.minimum(self.cut_kw, self.limit_kw), self.limit_kw)

    def _factor(self, signs: Array) -> Array:
        return np.where(signs < 0, self.increase_factor, 1)

    def costs(self, x_kw: Array) -> Array:
        size_kw = np.abs(x_kw)
        rising = self.cost * size_kw**self.power
        return np.asarray(self._factor(x_kw) * (rising + self.cost_per_kwh * size_kw))

    def response_kw(self, price: Array) -> Array:
        """Each customer's best answer to each slot's price."""
        price = price[:, None]
        gain = np.maximum(np.abs(price) / self._factor(price) - self.cost_per_kwh, 0)
        with np.errstate(over="ignore"):
            size_kw = (gain / (self.power * self.cost)) ** (1 / (self.power - 1))
        return np.asarray(np.copysign(np.minimum(size_kw, self._most_kw(price)), price))

    def kw_at(self, price: Array, slots: Indices) -> Array:
        if self.quadratic:
            return np.asarray(price * self.slope[slots])
        return np.asarray(self.during(slots).response_kw(price).sum(axis=1))

    def price_for(self, kw: Array, slots: Indices) -> Array:
        if self.quadratic:
            return np.asarray(kw / self.slope[slots])
        fleet, signs = self.during(slots), np.sign(kw)
        each_kw = np.minimum(np.abs(kw)[:, None], fleet._most_kw(signs[:, None]))
        slopes = self.power * fleet.cost * each_kw ** (self.power - 1) + self.cost_per_kwh
        slopes *= fleet._factor(signs[:, None]) * (each_kw > 0)
        prices = signs * slopes.max(axis=1, initial=0)

        def surplus_kw(price: Array, rows: Indices) -> Array:
            return np.asarray(signs[rows] * (self.kw_at(price, slots[rows]) - kw[rows]))

        rows = np.flatnonzero(surplus_kw(prices, np.arange(len(slots))) > 0)
        prices[rows] = find_roots(surplus_kw, prices[rows], rows)
        return np.asarray(prices)


def _nearly_flat(cost: PowerCost) -> float:
    """A flat price would leave the response open, so it rises by a millionth up to the limit."""
    return float(1e-6 * cost.cost_per_kwh / (cost.limit_kw or 1) ** (cost.power - 1))
