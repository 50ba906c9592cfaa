"""The LSE's own side of every problem: a mismatch in each slot, and what leaving it costs."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lse_node.history import History
from lse_node.history.network import Loading
from lse_node.problem.leftover_cost import LeftoverCost
from lse_node.problem.program import Program
from protocol.terms import Array, Indices


@dataclass(frozen=True, eq=False)
class Balancing:
    """A run of slots that the LSE must balance, by response, by capacity or by leaving some."""

    program: Program
    mismatch_kw: Array
    leftover_cost: LeftoverCost
    """What the LSE decides on: the spreads that it expects, less its margin."""
    settled_cost: LeftoverCost
    """What the money is counted at."""
    loading: Loading | None = None
    priced: bool = False
    """Whether there are market prices, and so the market's rules."""

    @classmethod
    def of(cls, history: History, program: Program, hindsight: bool = False) -> Self:
        """With `hindsight` it decides on the settled prices, and knows no cap.

        That is for fixed terms and for bounds, which pay no cleared price.
        """
        program = replace(program, price_cap=None) if hindsight else program
        if (prices := history.prices) is None:
            return cls.at(history.mismatch_kw, program, history.loading)
        expected = prices.settled if hindsight else prices.estimated
        return cls.at(history.mismatch_kw, program, history.loading, expected, prices.settled)

    @classmethod
    def at(
        cls,
        mismatch_kw: Array,
        program: Program,
        loading: Loading | None = None,
        expected: Array | None = None,
        settled: Array | None = None,
    ) -> Self:
        """For slots that are in no history. Until they are settled, they count as expected."""
        spreads = np.zeros((2, len(mismatch_kw))) if expected is None else expected
        decided, counted = (
            LeftoverCost(program.mismatch_cost, program.mismatch_power, *table)
            for table in ((1 - program.margin) * spreads, spreads if settled is None else settled)
        )
        return cls(program, mismatch_kw, decided, counted, loading, expected is not None)

    def during(self, slots: Indices | slice) -> Self:
        loading = self.loading and Loading(self.loading.network, self.loading.flows_kw[slots])
        costs = self.leftover_cost.during(slots), self.settled_cost.during(slots)
        return type(self)(self.program, self.mismatch_kw[slots], *costs, loading, self.priced)

    @property
    def price_cap(self) -> float:
        """A program has its default cap only once it has been through `with_price_cap`."""
        return self.program.price_cap or math.inf

    @property
    def keeps_to_capacity(self) -> bool:
        """A market takes any leftover, so there a capacity that costs nothing is no bound."""
        return not (self.priced and self.program.capacity_is_free)

    @property
    def keeps_toward_balance(self) -> bool:
        """Whether a clearing must leave the leftover between zero and D."""
        return self.priced and not self.program.passive_balancing

    def cost_per_hour(self, capacity_kw: float, leftover_kw: Array) -> float:
        """This capacity and the mean cost of this leftover, as they are settled."""
        return self._with_capacity(capacity_kw, self.settled_cost(leftover_kw))

    def objective_per_hour(self, capacity_kw: float, leftover_kw: Array) -> float:
        """g: the same, as the LSE decides on it. Certificates are about this."""
        return self._with_capacity(capacity_kw, self.leftover_cost(leftover_kw))

    def turnover_per_hour(self, capacity_kw: float, leftover_kw: Array) -> float:
        """g with its gains counted as costs, since the two may cancel. Gaps are shares of this."""
        return self._with_capacity(capacity_kw, np.abs(self.leftover_cost(leftover_kw)))

    def _with_capacity(self, capacity_kw: float, costs_per_hour: Array) -> float:
        return self.program.capacity_cost(capacity_kw) + float(np.mean(costs_per_hour))

    def marginal_cost(self, size_kw: float) -> float:
        """About what one more kW of such a leftover costs, if it recurs in every slot."""
        leftover = float(np.mean(self.leftover_cost.steepness(size_kw)))
        return leftover + self.program.capacity_slope(size_kw)

    @property
    def dearest_useful_price(self) -> float:
        """Above this, more capacity is cheaper than response, even if it serves one slot alone."""
        peak_kw = float(np.abs(self.mismatch_kw).max())
        capacity = len(self.mismatch_kw) * self.program.capacity_slope(peak_kw)
        return capacity + float(self.leftover_cost.steepness(peak_kw).max()) or 1.0
