"""Runs the central solver, for its own result or to set beside a negotiated one."""

import time
from dataclasses import replace
from typing import Any

from customer_node.costs import PowerCost
from launch.cases.case import Case
from launch.results.result import FORMAT, Result
from launch.results.summary import interrupted
from protocol.errors import RunError
from protocol.terms import TERM_NAMES

MOST_CELLS = 4_000_000
"""Customers times planning slots above which a comparison would take minutes."""
CONE_CELLS = 40
"""A slot of a cost that is not quadratic weighs on the solver like this many plain ones."""


def solve_centrally(case: Case) -> Result:
    from launch.central.model import solve  # cvxpy is slow to load

    began, optimum = time.perf_counter(), solve(case)
    rows = zip(case.history.ids, optimum.terms.tolist(), strict=True)
    return Result(
        {
            "format": FORMAT,
            "status": "converged",
            "method": "central",
            "capacity_kw": optimum.capacity_kw,
            "social_cost": optimum.social_cost,
            "warnings": list(case.history.warnings),
            "inputs": {"case": case.name, "customers": len(case.costs), "seed": case.seed},
            "seconds": {"central": time.perf_counter() - began},
            "contracts": [
                {"id": i, **dict(zip(TERM_NAMES, terms, strict=True))} for i, terms in rows
            ],
        }
    )


def compare(case: Case, result: Result) -> None:
    """Add the optimum for those present to a result, which is never lost for want of it."""
    data = result.data
    if interrupted(data):
        return
    case = replace(
        case, costs={**case.costs, **dict.fromkeys(data["absent"], PowerCost(1, limit_kw=0))}
    )
    obstacle = _obstacle(case)
    if not obstacle:
        try:
            _set_beside(data, solve_centrally(case).data)
        except RunError as error:
            obstacle = str(error)
    if obstacle:
        data["warnings"].append(
            f"The comparison was skipped. {obstacle} The certified gap bounds the distance to the "
            "optimum."
        )


def _obstacle(case: Case) -> str:
    costs = case.ordered_costs
    if not all(isinstance(cost, PowerCost) for cost in costs):
        return "The central solver cannot take a cost function of your own."
    weight = sum(1 if cost.quadratic or not cost.limit_kw else CONE_CELLS for cost in costs)
    too_large = weight * len(case.history.planning.times) > MOST_CELLS
    return "The case is too large for the central solver." if too_large else ""


def _set_beside(data: dict[str, Any], central: dict[str, Any]) -> None:
    optimum = central["social_cost"]
    data["seconds"] |= central["seconds"]
    data["central"] = {
        "social_cost": optimum,
        "capacity_kw": central["capacity_kw"],
        "relative_difference": abs(data["social_cost"] - optimum) / (optimum or 1),
    }
