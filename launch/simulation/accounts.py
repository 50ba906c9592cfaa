"""What contracts cost the customers, and what they deliver: the parts that the LSE cannot know."""

import math

from customer_node.costs.response_cost import ResponseCosts
from launch.cases.case import Case
from lse_node.problem.planning import Planning
from protocol.terms import Array, response_kw, within_limit


class Accounts:
    def __init__(self, case: Case) -> None:
        self._history, self._costs = case.history, case.ordered_costs
        past = case.history.planning
        self._basis = basis = Planning(
            past.mismatch_kw, past.errors_kw, case.program.terms == "full"
        ).basis
        self._response_costs = ResponseCosts(
            self._costs, lambda row: basis.series(row, past.mismatch_kw, past.errors_kw[:, row])
        )

    def customers_cost_per_hour(self, terms: Array) -> float:
        """Σ mean Cᵢ over the planning slots."""
        return float(self._response_costs.per_hour(self._basis.coordinates(terms)).sum())

    def leftover_kw(self, terms: Array) -> Array:
        """Δ in every slot, with each response clipped to its customer's limit."""
        history = self._history
        leftover_kw = history.leftover_kw(terms)
        for row, cost in enumerate(self._costs):
            if cost.limit_kw < math.inf:
                x_kw = response_kw(list(terms[row]), history.mismatch_kw, history.errors_kw[:, row])
                leftover_kw += x_kw - within_limit(x_kw, cost.limit_kw)
        return leftover_kw
