"""Which model gives the optimum of each family of contracts, and how much work that is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from customer_node.costs import PowerCost
from launch.cases.case import Case
from launch.central.pools import pools_of
from lse_node.problem.program import Program
from protocol.terms import TERM_NAMES

CONE_CELLS = 40
"""A slot of a cost that is not quadratic weighs on the solver like this many plain ones."""


@dataclass(frozen=True)
class Solution:
    capacity_kw: float
    social_cost_per_hour: float
    contracts: list[dict[str, float]]


class Model(Protocol):
    most_cells: float
    """Beyond this it would need gigabytes, and is not tried."""

    def cells_per_slot(self, costs: Sequence[PowerCost]) -> int: ...

    def solve(self, case: Case, costs: Sequence[PowerCost]) -> Solution: ...


class _Linear:
    most_cells = math.inf

    def cells_per_slot(self, costs: Sequence[PowerCost]) -> int:
        return sum(1 if cost.quadratic or not cost.limit_kw else CONE_CELLS for cost in costs)

    def solve(self, case: Case, costs: Sequence[PowerCost]) -> Solution:
        from launch.central.model import solve  # cvxpy is slow to load

        best = solve(case)
        contracts = _named(TERM_NAMES, best.terms)
        return Solution(best.capacity_kw, best.social_cost_per_hour, contracts)


class _Curve:
    most_cells = 4e7

    def cells_per_slot(self, costs: Sequence[PowerCost]) -> int:
        return sum(CONE_CELLS * (1 if pool.cost.power == 2 else 10) for pool in pools_of(costs))

    def solve(self, case: Case, costs: Sequence[PowerCost]) -> Solution:
        from launch.central.free_model import solve  # cvxpy is slow to load

        best = solve(costs, case.program, case.history.planning.mismatch_kw)
        contracts = _named(("lowest_kw", "highest_kw"), best.ranges_kw)
        return Solution(best.capacity_kw, best.social_cost_per_hour, contracts)


def model_of(program: Program) -> Model:
    return _Curve() if program.terms == "curve" else _Linear()


def _named(names: Sequence[str], table: Any) -> list[dict[str, float]]:
    return [dict(zip(names, row, strict=True)) for row in table.tolist()]
