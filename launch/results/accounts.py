"""What contracts cost the customers, and what they deliver: the parts that the LSE cannot know."""

import math

import numpy as np

from launch.cases.case import Case
from lse_node.planning import Planning
from protocol.terms import Array, response_kw, row_dots


class Accounts:
    def __init__(self, case: Case) -> None:
        self._history, self._costs = case.history, case.ordered_costs
        past = case.history.planning
        self._basis = Planning(past.mismatch_kw, past.errors_kw, case.program.terms == "full").basis
        self._quadratic = np.array([cost.quadratic or 0.0 for cost in self._costs])

    def _response_kw(self, terms: Array, row: int) -> Array:
        history = self._history
        return response_kw(terms[[row]], history.mismatch_kw, history.errors_kw[:, [row]])[:, 0]

    def customers_cost(self, terms: Array) -> float:
        """Σ mean Cᵢ over the planning slots, in $ per hour."""
        coordinates, planned = self._basis.coordinates(terms), len(self._history.planning.times)
        total = float(self._quadratic @ row_dots(coordinates, coordinates))
        for row in np.flatnonzero(self._quadratic == 0).tolist():
            cost = self._costs[row]
            x_kw = np.clip(self._response_kw(terms, row)[:planned], -cost.limit_kw, cost.limit_kw)
            total += float(cost(x_kw).mean())
        return total

    def leftover_kw(self, terms: Array) -> Array:
        """Δ in every slot, with each response clipped to its customer's limit."""
        leftover_kw = self._history.leftover_kw(terms)
        for row, cost in enumerate(self._costs):
            if cost.limit_kw < math.inf:
                x_kw = self._response_kw(terms, row)
                leftover_kw += x_kw - np.clip(x_kw, -cost.limit_kw, cost.limit_kw)
        return leftover_kw
