"""What contracts cost the customers, which the LSE cannot know."""

import numpy as np

from customer_node.costs.response_cost import mean_cost_per_hour
from launch.cases.case import Case
from lse_node.families import family_of
from lse_node.families.base import Trajectory
from protocol.terms import Array


class Accounts:
    def __init__(self, case: Case) -> None:
        self._case, self._costs = case, case.ordered_costs
        self.limits_kw: Array = np.array([cost.limit_kw for cost in self._costs], dtype=float)
        self._quadratic = np.array([cost.quadratic or 0.0 for cost in self._costs])
        self._last: tuple[Array, float, Trajectory] | None = None

    def follow(self, terms: Array, capacity_kw: float) -> Trajectory:
        """The final contracts are usually the last round's, which need not be cleared again."""
        case, last = self._case, self._last
        if last is None or last[1] != capacity_kw or not np.array_equal(last[0], terms):
            family = family_of(case.program)
            trajectory = family.follow(case.history, case.program, terms, capacity_kw)
            last = self._last = terms.copy(), capacity_kw, trajectory
        return last[2]

    def customers_cost_per_hour(self, terms: Array, capacity_kw: float) -> float:
        """Σ mean Cᵢ over the planning slots."""
        trajectory, planned = (
            self.follow(terms, capacity_kw),
            len(self._case.history.planning.times),
        )
        costs = trajectory.quadratic_costs_per_hour(self._quadratic)
        for row in np.flatnonzero(self._quadratic == 0).tolist():
            x_kw = trajectory.responses_kw(slice(row, row + 1))[:planned, 0]
            costs[row] = mean_cost_per_hour(self._costs[row], x_kw)
        return float(costs.sum())
