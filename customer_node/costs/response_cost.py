"""What following linear terms costs each customer, over the planning slots."""

from collections.abc import Callable

import numpy as np

from customer_node.costs.families import Cost
from customer_node.costs.fleet import FleetCosts
from protocol.terms import Array, row_dots, within_limit


def mean_cost_per_hour(cost: Cost, x_kw: Array) -> float:
    """The mean cost of a response in each slot, once it is held to the customer's limit."""
    return float(cost(within_limit(x_kw, cost.limit_kw)).mean())


class ResponseCosts:
    """Works out each customer's mean cost of following its terms.

    A plain quadratic needs only the response's coordinates. Any other cost needs every slot.
    """

    def __init__(self, costs: FleetCosts, quadratic: Array, series: Callable[[int], Array]) -> None:
        """`quadratic` has a for each a·x², or zero. `series` is `Basis.series` by row."""
        self._costs, self._quadratic, self._series = costs, quadratic, series

    def per_hour(self, coordinates: Array) -> Array:
        costs: Array = self._quadratic * row_dots(coordinates, coordinates)
        for row in np.flatnonzero(self._quadratic == 0).tolist():
            costs[row] = mean_cost_per_hour(
                self._costs.at(row), self._series(row) @ coordinates[row]
            )
        return costs
