"""Judges a negotiation's outcome, and builds its result."""

import platform
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np

from lse_node.families import family_of
from lse_node.families.base import Trajectory
from lse_node.families.limited import DeviceLimits, Limited
from lse_node.problem.clearing import LseProblem
from lse_node.problem.holdout import TOLERATED_SHARE, Holdout, judge, review
from lse_node.problem.price_cap import with_price_cap
from lse_node.problem.program import Program
from lse_node.problem.store_paths import StorePaths
from lse_node.records.digest import basis, price_facts
from lse_node.records.exchanges import ExchangeLog
from lse_node.records.outcome import Outcome
from lse_node.records.result import (
    ZOOM_SLOTS,
    Baseline,
    CustomersCosts,
    Inputs,
    ResultRecord,
    ResultSeries,
    Run,
)
from lse_node.service import money_warnings
from lse_node.service.backtest import backtest
from lse_node.service.congestion import network_report, overload_warning
from lse_node.service.job import Job
from lse_node.service.store_warnings import UNPLANNED, hours_warnings
from protocol.errors import some
from protocol.stores import Stores
from protocol.terms import Array
from protocol.text import kilowatts, labelled

MOST_POINTS = 4000
GLOBAL_TERMS = (
    "No terms were given, and full ones need single meters, so these are global. "
    'terms = "curve" also needs only the total.'
)
LIBRARIES = ("flexpact", "numpy", "scipy", "pyzmq")


def build_result(
    job: Job,
    outcome: Outcome,
    run: Run,
    limits: DeviceLimits | None = None,
    customers: CustomersCosts | None = None,
    trajectory: Trajectory | None = None,
    exchanges: ExchangeLog | None = None,
    bid_by_stores: bool = False,
) -> ResultRecord:
    """A simulation adds what the LSE cannot know: the customers' limits and costs.

    `bid_by_stores` tells of stores that an interrupted negotiation has not yet planned for.
    """
    history, program, capacity_kw = job.history, job.program, outcome.final.capacity_kw
    trajectory = trajectory or job.family.follow(
        history, program, outcome.terms, capacity_kw, outcome
    )
    limited = Limited(trajectory, history, limits or DeviceLimits(stores=outcome.stores))
    leftover_kw = limited.leftover_kw
    planned, times = len(history.planning.times), history.times
    holdout = judge(
        history.held_out.mismatch_kw, leftover_kw[planned:], capacity_kw, history.slot_minutes
    )
    details, overloads = trajectory.details(), []
    if loading := history.loading:
        details["network"] = network_report(history, loading, limited, trajectory.local_prices())
        overloads = overload_warning(details["network"], job.family.overload_remedy)
    idle = Baseline(*LseProblem.unaided(history, program))
    if exchanges:
        details["exchanges"] = exchanges.as_json(history.ids, outcome)
    if history.prices:
        details["prices"] = price_facts(history.prices)
    if limited.paths:
        details["stores"] = _stores(
            limited.paths, outcome, slice(planned * bool(holdout.slots), None)
        )
    unplanned = outcome.status == "interrupted" and program.terms == "curve"
    unplanned &= bid_by_stores or limited.paths is not None
    if unplanned:  # the round's gap is that of stores that never run out
        details["gap"] = None
    rates = outcome.payments_per_hour
    of_pay = money_warnings.overpaid_warning(history, program, trajectory, rates)
    if holdout.slots:
        capacities_kw = idle.capacity_kw, capacity_kw
        tested, waived = backtest(history, program, trajectory, limited, rates, capacities_kw)
        details["backtest"] = tested.as_json()
        of_pay += money_warnings.waiver_warning(history.ids, waived, tested.pay_per_hour)
    result = ResultRecord(
        run=run,
        inputs=Inputs(
            len(history.ids),
            planned,
            history.slot_minutes,
            times[0],
            times[-1],
            history.built_in_forecast,
        ),
        basis=basis(times[:planned], planned, history.slot_minutes),
        program=with_price_cap(program, history),
        method=job.family.method_name(job.method),
        ids=history.ids,
        outcome=outcome,
        holdout=holdout,
        review=review(history, limited, capacity_kw, limited.paths),
        no_response=idle,
        series=_series(times, history.mismatch_kw, leftover_kw, planned, limited.paths),
        warnings=[
            *history.warnings,
            *([GLOBAL_TERMS] if program.terms_are_assumed and not history.metered else ()),
            *_ending_warning(outcome, program),
            *([UNPLANNED] if unplanned else ()),
            *_warnings(outcome, holdout, program, run),
            *overloads,
            *(hours_warnings(limited.paths.stores, history, program) if limited.paths else ()),
            *run.notes,
        ],
        versions={"python": platform.python_version()} | {p: version(p) for p in LIBRARIES},
        customers=customers,
        details=details,
    )
    of_plan = [
        *money_warnings.cap_warning(result),
        *money_warnings.leaning_warning(history.ids, result.review),
        *money_warnings.loss_warning(result),
    ]
    return replace(result, warnings=[*result.warnings, *of_plan, *of_pay])


def _stores(paths: StorePaths, outcome: Outcome, slots: slice) -> dict[str, Any]:
    """Their use in these slots, and on curves their plan."""
    if outcome.stores is None:
        return paths.use(slots)
    plan = Stores.of(outcome.stores, 0).columns
    return paths.use(slots) | {
        "limits_cost": outcome.energy_limits_per_hour,
        "recovery_price": float(plan["recovery_price"][0]),
        "reserve_price": float(plan["reserve_price"][0]),
        "fixed_rates": float(plan["fixed_rate"] @ paths.planned_kw),
    }


def _series(
    times: tuple[str, ...],
    mismatch_kw: Array,
    leftover_kw: Array,
    planned: int,
    paths: StorePaths | None,
) -> ResultSeries:
    """The slots to draw. A long history keeps, from each stretch, its extremes of D and of Δ."""
    slots = np.arange(len(times))
    if len(slots) > MOST_POINTS:
        zoom = slots[np.abs(slots - np.abs(mismatch_kw).argmax()) <= ZOOM_SLOTS]
        stretches = np.array_split(slots, (MOST_POINTS - len(zoom)) // 4)
        picks = [(kw, pick) for kw in (mismatch_kw, leftover_kw) for pick in (np.argmin, np.argmax)]
        slots = np.union1d(
            zoom, [stretch[pick(kw[stretch])] for stretch in stretches for kw, pick in picks]
        )
    return ResultSeries(
        time=[times[slot] for slot in slots],
        planned=int((slots < planned).sum()),
        mismatch_kw=[float(f"{kw:.6g}") for kw in mismatch_kw[slots]],
        leftover_kw=[float(f"{kw:.6g}") for kw in leftover_kw[slots]],
        stored_kwh=[float(f"{kwh:.6g}") for kwh in paths.stored_kwh[slots]] if paths else None,
    )


def _ending_warning(outcome: Outcome, program: Program) -> list[str]:
    if outcome.status == "interrupted":
        return [
            "The negotiation was interrupted, so there are no contracts. These figures are for "
            f"the best bids so far, from round {outcome.final.round}."
        ]
    if outcome.status not in _REMEDIES:
        return []
    gap = labelled(f"{outcome.final.gap_per_hour:.3g}", program.currency)
    bound = f", and at most {gap} per hour above the optimum" * (outcome.stores is None)
    return [
        f"The negotiation did not converge. These are the best contracts seen, from round "
        f"{outcome.final.round}: feasible{bound}. {_REMEDIES[outcome.status]}"
        + family_of(program).unsettled_remedy
    ]


def _warnings(outcome: Outcome, holdout: Holdout, program: Program, run: Run) -> list[str]:
    warnings = []
    for reason in dict.fromkeys(outcome.absent.values()):
        ids = [i for i, why in outcome.absent.items() if why == reason]
        warnings.append(f"Absent, with no contract ({reason}): {some(ids)}.")
    if program.commitment < 1:
        warnings.append(
            f"With a commitment of {program.commitment:g} customers may skip slots, but the "
            "capacity, costs and held-out figures are for no skips. `flexpact study` shows what "
            "skips cost."
        )
    if holdout.exceeded_share > TOLERATED_SHARE and not program.capacity_is_free:
        remedy = family_of(program).remedy(program)
        warnings.append(
            f"The leftover exceeded the capacity in {holdout.exceeded_share:.1%} of the held-out "
            f"slots. {remedy} A longer history helps, as does buying "
            f"{kilowatts(holdout.sufficient_capacity_kw)}, which would have sufficed."
        )
    if run.unaccepted:
        warnings.append(
            f"No acceptance yet from {some(run.unaccepted)}. Run the same command again when they "
            "are back, and they get their contracts."
        )
    return warnings


_REMEDIES = {
    "max_rounds": "Try a higher --max-rounds, or for linear terms another --method.",
    "stalled": "Try a looser --gap, check that every cost is convex, "
    "or for linear terms try another --method.",
}
