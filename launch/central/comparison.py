"""Runs the central solver, for its own result or to set beside a negotiated one."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from customer_node.costs import PowerCost
from launch.cases.case import Case
from lse_node.records.digest import basis
from lse_node.records.result import FORMAT, Baseline, ResultRecord
from protocol.errors import RunError
from protocol.terms import TERM_NAMES

if TYPE_CHECKING:
    from launch.central.model import Optimum

MOST_CELLS = 4_000_000
"""Customers times planning slots above which a comparison would take minutes."""
CONE_CELLS = 40
"""A slot of a cost that is not quadratic weighs on the solver like this many plain ones."""


def solve_centrally(case: Case) -> dict[str, Any]:
    """Return the JSON object of `flexpact central`."""
    optimum, seconds = _timed_optimum(case)
    rows = zip(case.history.ids, optimum.terms.tolist(), strict=True)
    times, program = case.history.planning.times, case.program
    return {
        "format": FORMAT,
        "status": "converged",
        "method": "central",
        "capacity_kw": optimum.capacity_kw,
        "social_cost": optimum.social_cost_per_hour,
        "warnings": list(case.history.warnings),
        "assumed": list(case.assumed),
        "basis": basis(times, len(times), case.history.slot_minutes),
        "inputs": {"case": case.name, "customers": len(case.costs), "seed": case.seed}
        | {"source": case.source, "currency": program.currency}
        | {name: float(getattr(program, name)) for name in ("capacity_price", "mismatch_cost")},
        "seconds": {"central": seconds},
        "contracts": [{"id": i, **dict(zip(TERM_NAMES, terms, strict=True))} for i, terms in rows],
    }


def compared(case: Case, result: ResultRecord) -> ResultRecord:
    """Add the optimum for those present to a result, which is never lost for want of it."""
    if result.interrupted:
        return result
    absent = dict.fromkeys(result.outcome.absent, PowerCost(1, limit_kw=0))
    case = replace(case, costs={**case.costs, **absent})
    if not (obstacle := _obstacle(case)):
        try:
            optimum, seconds = _timed_optimum(case)
        except RunError as error:
            obstacle = str(error)
        else:
            run = replace(result.run, seconds={**result.run.seconds, "central": seconds})
            central = Baseline(optimum.capacity_kw, optimum.social_cost_per_hour)
            return replace(result, run=run, central=central)
    warning = (
        f"The comparison was skipped. {obstacle} The certified gap bounds the distance to the "
        "optimum."
    )
    return replace(result, warnings=[*result.warnings, warning])


def _timed_optimum(case: Case) -> tuple["Optimum", float]:
    from launch.central.model import solve  # cvxpy is slow to load

    began = time.perf_counter()
    return solve(case), time.perf_counter() - began


def _obstacle(case: Case) -> str:
    costs = case.ordered_costs
    if not all(isinstance(cost, PowerCost) for cost in costs):
        return "The central solver cannot take a cost function of your own."
    weight = sum(1 if cost.quadratic or not cost.limit_kw else CONE_CELLS for cost in costs)
    too_large = weight * len(case.history.planning.times) > MOST_CELLS
    return "The case is too large for the central solver." if too_large else ""
