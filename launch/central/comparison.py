"""Runs the central solver, for its own result or to set beside a negotiated one."""

import time
from dataclasses import replace
from typing import Any

from customer_node.costs import PowerCost
from launch.cases.case import Case
from launch.central.families import Solution, model_of
from launch.central.limits import OutOfScopeError
from lse_node.records.digest import basis, price_facts
from lse_node.records.result import FORMAT, Baseline, ResultRecord
from lse_node.service.job import Job
from protocol.errors import FlexpactError, InputError, RunError

MOST_CELLS = 4_000_000
"""Customers times planning slots above which a comparison would take some ten seconds or more."""
_NUMBERS = ("capacity_price", "capacity_price_quadratic", "mismatch_cost", "margin")


def solve_centrally(case: Case) -> dict[str, Any]:
    """Return the JSON object of `flexpact central`."""
    Job(case.history, case.program)  # refuses what a negotiation would
    if obstacle := _obstacle(case, model_of(case.program).most_cells):
        raise InputError(f"{obstacle} Use simulate instead: its certified gap bounds the optimum.")
    try:
        optimum, seconds = _timed_optimum(case, model_of(case.program).most_cells)
    except OutOfScopeError as error:
        raise InputError(f"{error} Use simulate instead.") from None
    rows = zip(case.history.ids, optimum.contracts, strict=True)
    times, program, prices = case.history.planning.times, case.program, case.history.prices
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
        | {"source": case.source, "currency": program.currency, "terms": program.terms}
        | {name: float(getattr(program, name)) for name in _NUMBERS}
        | {"passive_balancing": program.passive_balancing}
        | {"built_in_forecast": case.history.built_in_forecast},
        "seconds": {"central": seconds},
        "contracts": [{"id": i, **contract} for i, contract in rows],
    } | ({"prices": price_facts(prices)} if prices else {})


def compared(case: Case, result: ResultRecord) -> ResultRecord:
    """Add the optimum for those present to a result, which is never lost for want of it."""
    if result.interrupted:
        return result
    absent = dict.fromkeys(result.outcome.absent, PowerCost(1, limit_kw=0))
    case = replace(case, costs={**case.costs, **absent})
    if not (obstacle := _obstacle(case, MOST_CELLS)):
        try:
            optimum, seconds = _timed_optimum(case, MOST_CELLS)
        except FlexpactError as error:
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


def _timed_optimum(case: Case, most_cells: float) -> tuple[Solution, float]:
    import cvxpy  # noqa: F401 (slow to load, which is no part of solving)

    began = time.perf_counter()
    try:
        optimum = model_of(case.program).solve(case, _built_in(case), most_cells)
    except FlexpactError:
        raise
    except Exception as error:  # cvxpy has no one kind of error for a model that it cannot state
        raise RunError(f"The central solver cannot state these costs ({error!r:.120}).") from error
    return optimum, time.perf_counter() - began


def _built_in(case: Case) -> list[PowerCost]:
    return [cost for cost in case.ordered_costs if isinstance(cost, PowerCost)]


def _obstacle(case: Case, most_cells: float) -> str:
    if len(costs := _built_in(case)) < len(case.costs):
        return "The central solver cannot take a cost function of your own."
    cells = model_of(case.program).cells_per_slot(costs) * len(case.history.planning.times)
    return "The case is too large for the central solver." if cells > most_cells else ""
