"""Runs the central solver, for its own result or to set beside a negotiated one."""

import time
from dataclasses import replace
from typing import Any

from customer_node.costs import PowerCost
from launch.cases.case import Case
from launch.central.families import Solution, model_of
from launch.central.limits import OutOfScopeError
from launch.central.stores import any_store, without_energy_limits
from lse_node.records.digest import basis, price_facts
from lse_node.records.result import FORMAT, Baseline, ResultRecord
from lse_node.service.job import Job
from protocol.errors import FlexpactError, InputError, RunError

MOST_CELLS = 4_000_000
"""Customers times planning slots above which a comparison would take some ten seconds or more."""
MOST_CUSTOMERS = 200_000
"""Beyond this, merely sorting the costs into pools would take as long."""
TOO_LARGE = "The case is too large for the central solver."
ONLY_A_BOUND = (
    "With stores on curves this is the bound from perfect foresight, and no optimum that contracts "
    "can reach: it knows every slot to come. `flexpact simulate` gives what they do reach."
)
NO_CAP = "The central solver knows no price cap, so curves under one may cost more."
_NUMBERS = ("capacity_price", "capacity_price_quadratic", "mismatch_cost", "margin")


def solve_centrally(case: Case) -> dict[str, Any]:
    """Return the JSON object of `flexpact central`."""
    Job(case.history, case.program)  # refuses what a negotiation would
    if obstacle := _obstacle(case, model_of(case.program).most_cells):
        certified = "" if _is_bound(case) else ": its certified gap bounds the optimum"
        raise InputError(f"{obstacle} Use simulate instead{certified}.")
    try:
        optimum, seconds = _timed_optimum(case, model_of(case.program).most_cells)
    except OutOfScopeError as error:
        raise InputError(f"{error} Use simulate instead.") from None
    rows = zip(case.history.ids, optimum.contracts, strict=True)
    times, program, prices = case.history.planning.times, case.program, case.history.prices
    warnings = [*case.history.warnings, *[NO_CAP] * bool(program.price_cap)]
    data = {
        "format": FORMAT,
        "status": "converged",
        "method": "central",
        "capacity_kw": optimum.capacity_kw,
        "social_cost": optimum.social_cost_per_hour,
        "warnings": warnings,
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
    if _is_bound(case):
        return data | {"stores": _foresight(optimum), "warnings": [*warnings, ONLY_A_BOUND]}
    return data


def compared(case: Case, result: ResultRecord) -> ResultRecord:
    """Add the optimum for those present to a result, which is never lost for want of it.

    With stores on curves there is no optimum to agree with, so it adds their bound instead.
    """
    if result.interrupted:
        return result
    if len(case.costs) > MOST_CUSTOMERS:
        warning = f"The comparison was skipped. {TOO_LARGE}"
        return replace(result, warnings=[*result.warnings, warning])
    if absent := dict.fromkeys(result.outcome.absent, PowerCost(1, limit_kw=0)):
        case = replace(case, costs={**case.costs, **absent})
    bound = _is_bound(case)
    if not bound and result.details.get("capped_slots", {}).get("planning"):
        return replace(result, warnings=[*result.warnings, f"The comparison was skipped. {NO_CAP}"])
    if not (obstacle := _obstacle(case, MOST_CELLS)):
        try:
            return _with_bound(case, result) if bound else _with_optimum(case, result)
        except FlexpactError as error:
            obstacle = str(error)
    warning = (
        f"The bound from perfect foresight was skipped. {obstacle}"
        if bound
        else f"The comparison was skipped. {obstacle} The certified gap bounds the distance to the "
        "optimum."
    )
    return replace(result, warnings=[*result.warnings, warning])


def _is_bound(case: Case) -> bool:
    return model_of(case.program).foresees and case.fleet_costs.stores() is not None


def _foresight(bound: Solution) -> dict[str, Any]:
    figures = {"social_cost": bound.social_cost_per_hour, "capacity_kw": bound.capacity_kw}
    return {"foresight": figures}


def _with_bound(case: Case, result: ResultRecord) -> ResultRecord:
    if result.details.get("network", {}).get("overloaded_slots"):
        raise OutOfScopeError("It keeps every feeder's limit, so it bounds no plan that does not.")
    bound, seconds = _timed_optimum(case, MOST_CELLS)
    return _extended(result, seconds, _foresight(bound))


def _with_optimum(case: Case, result: ResultRecord) -> ResultRecord:
    """The LSE cannot tell what private energy limits cost. A second optimum, with none, does."""
    optimum, seconds = _timed_optimum(case, MOST_CELLS)
    result = replace(result, central=Baseline(optimum.capacity_kw, optimum.social_cost_per_hour))
    if not any_store(case.ordered_costs):
        return _extended(result, seconds, {})
    costs = zip(case.history.ids, map(without_energy_limits, _built_in(case)), strict=True)
    try:
        free, more_s = _timed_optimum(replace(case, costs=dict(costs)), MOST_CELLS)
    except FlexpactError as error:
        warning = f"The cost of the energy limits was skipped. {error}"
        return _extended(replace(result, warnings=[*result.warnings, warning]), seconds, {})
    limits_cost = optimum.social_cost_per_hour - free.social_cost_per_hour
    return _extended(result, seconds + more_s, {"limits_cost": limits_cost})


def _extended(result: ResultRecord, seconds: float, stores: dict[str, Any]) -> ResultRecord:
    run = replace(result.run, seconds={**result.run.seconds, "central": seconds})
    details = {"stores": result.details["stores"] | stores} if stores else {}
    return replace(result, run=run, details={**result.details, **details})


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
    model, slots = model_of(case.program), len(case.history.planning.times)
    if not model.pools and len(case.costs) * slots > most_cells:
        return TOO_LARGE
    if len(costs := _built_in(case)) < len(case.costs):
        return "The central solver cannot take a cost function of your own."
    cells = model.cells_per_slot(costs) * slots
    return TOO_LARGE if cells > most_cells else ""
