"""What contracts cost the customers, and what they deliver: the parts that the LSE cannot know."""

import math

import numpy as np

from customer_node.costs.response_cost import mean_cost_per_hour
from launch.cases.case import Case
from lse_node.families import family_of
from lse_node.families.base import Following
from protocol.terms import Array, within_limit


class Accounts:
    def __init__(self, case: Case) -> None:
        self._case, self._costs = case, case.ordered_costs
        self._quadratic = np.array([cost.quadratic or 0.0 for cost in self._costs])

    def _follow(self, terms: Array, capacity_kw: float) -> Following:
        case = self._case
        return family_of(case.program).follow(case.history, case.program, terms, capacity_kw)

    def customers_cost_per_hour(self, terms: Array, capacity_kw: float) -> float:
        """Σ mean Cᵢ over the planning slots."""
        following, planned = (
            self._follow(terms, capacity_kw),
            len(self._case.history.planning.times),
        )
        costs = following.quadratic_costs_per_hour(self._quadratic)
        for row in np.flatnonzero(self._quadratic == 0).tolist():
            x_kw = following.responses_kw(slice(row, row + 1))[:planned, 0]
            costs[row] = mean_cost_per_hour(self._costs[row], x_kw)
        return float(costs.sum())

    def leftover_kw(self, terms: Array, capacity_kw: float) -> Array:
        """Δ in every slot, with each response clipped to its customer's limit."""
        following = self._follow(terms, capacity_kw)
        leftover_kw = following.leftover_kw.copy()
        for row, cost in enumerate(self._costs):
            if cost.limit_kw < math.inf:
                x_kw = following.responses_kw(slice(row, row + 1))[:, 0]
                leftover_kw += x_kw - within_limit(x_kw, cost.limit_kw)
        return leftover_kw
