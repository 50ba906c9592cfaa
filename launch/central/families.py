"""Which model gives the optimum of each family of contracts, and how much work that is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

from customer_node.costs import PowerCost
from launch.cases.case import Case
from launch.central.limits import OutOfScopeError, response_range
from launch.central.pools import CONE_CELLS, cells_of, pools_of
from launch.central.stores import any_store
from lse_node.negotiation.curve_rounds import REACH_PEAKS
from lse_node.problem.balancing import Balancing
from lse_node.problem.program import Program
from protocol.errors import some
from protocol.terms import TERM_NAMES


@dataclass(frozen=True)
class Solution:
    """The central optimum of any family, with a row of figures for each customer."""

    capacity_kw: float
    social_cost_per_hour: float
    contracts: list[dict[str, float]]


class Model(Protocol):
    """What finds the central optimum of one family of contracts."""

    most_cells: float
    """Beyond this it would need gigabytes, and is not tried."""

    foresees: bool
    """Whether it knows the slots to come, so that with stores it gives a bound and no optimum."""

    pools: bool
    """Whether customers may share cells. If not, each takes at least one in each slot."""

    def cells_per_slot(self, costs: Sequence[PowerCost]) -> int: ...

    def solve(self, case: Case, costs: Sequence[PowerCost], most_cells: float) -> Solution: ...


class _Linear:
    most_cells, foresees, pools = 4e8, False, False

    def cells_per_slot(self, costs: Sequence[PowerCost]) -> int:
        return sum(1 if cost.quadratic or not cost.limit_kw else _cells(cost) for cost in costs)

    def solve(self, case: Case, costs: Sequence[PowerCost], most_cells: float) -> Solution:
        from launch.central.model import solve  # cvxpy is slow to load

        best = solve(case)
        contracts = _named(TERM_NAMES, best.terms)
        return Solution(best.capacity_kw, best.social_cost_per_hour, contracts)


class _Curve:
    most_cells, foresees, pools = 4e7, True, True

    def cells_per_slot(self, costs: Sequence[PowerCost]) -> int:
        return cells_of(pools_of(costs))

    def solve(self, case: Case, costs: Sequence[PowerCost], most_cells: float) -> Solution:
        from launch.central.free_model import solve  # cvxpy is slow to load

        past = case.history.planning
        if (
            case.program.passive_balancing
        ):  # only then could anyone be wanted beyond a curve's reach
            reach_kw = REACH_PEAKS * past.span_kw
            costs = [replace(cost, limit_kw=min(cost.limit_kw, reach_kw)) for cost in costs]
        if past.loading and (unmet := response_range(past.loading, [c.limit_kw for c in costs])[2]):
            raise OutOfScopeError(
                f"The central solver has no answer, since no response keeps {some(unmet)} within "
                "the limit in every planning slot."
            )
        balancing = Balancing.of(past, case.program)
        if any_store(costs):  # foresight is of the settled prices too, and keeps no margin
            balancing = Balancing.of(past, replace(case.program, margin=0), hindsight=True)
        best = solve(costs, balancing, past, most_cells)
        contracts = _named(("lowest_kw", "highest_kw"), best.ranges_kw)
        return Solution(best.capacity_kw, best.social_cost_per_hour, contracts)


def _cells(cost: PowerCost) -> int:
    """A square needs no variable in each slot, and few rows of its limits reach the solver."""
    square = cost.power == 2 and cost.increase_factor == 1 and not cost.cost_per_kwh
    return CONE_CELLS // 4 if square else CONE_CELLS


def model_of(program: Program) -> Model:
    return _Curve() if program.terms == "curve" else _Linear()


def _named(names: Sequence[str], table: Any) -> list[dict[str, float]]:
    return [dict(zip(names, row, strict=True)) for row in table.tolist()]
