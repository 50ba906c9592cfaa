"""The LSE's own side of every problem: a mismatch in each slot, and what leaving it costs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from lse_node.history import History
from lse_node.history.network import Loading
from lse_node.problem.leftover_cost import LeftoverCost
from lse_node.problem.program import Program
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Balancing:
    """A run of slots that the LSE must balance, by response, by capacity or by leaving some."""

    program: Program
    mismatch_kw: Array
    leftover_cost: LeftoverCost
    loading: Loading | None = None

    @classmethod
    def of(cls, history: History, program: Program) -> Self:
        return cls.at(history.mismatch_kw, program, history.loading)

    @classmethod
    def at(cls, mismatch_kw: Array, program: Program, loading: Loading | None = None) -> Self:
        """For slots that are in no history."""
        cost = LeftoverCost(program.mismatch_cost, program.mismatch_power)
        return cls(program, mismatch_kw, cost, loading)

    def cost_per_hour(self, capacity_kw: float, leftover_kw: Array) -> float:
        """g: this capacity, and the mean cost of this leftover."""
        leftover = float(np.mean(self.leftover_cost(leftover_kw)))
        return self.program.capacity_cost(capacity_kw) + leftover

    def marginal_cost(self, size_kw: float) -> float:
        """The most that one more kW of such a leftover costs, if it recurs in every slot."""
        return self.leftover_cost.steepest(size_kw) + self.program.capacity_slope(size_kw)

    @property
    def dearest_useful_price(self) -> float:
        """Above this, more capacity is cheaper than response, even if it serves one slot alone."""
        peak_kw = float(np.abs(self.mismatch_kw).max())
        capacity = len(self.mismatch_kw) * self.program.capacity_slope(peak_kw)
        return capacity + self.leftover_cost.steepest(peak_kw) or 1.0
