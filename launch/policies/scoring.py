"""Scores every policy at one point of a sweep."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from customer_node.costs.store import device_table
from customer_node.operation.commitment import cost_factors
from launch.cases.case import Case
from launch.cases.cost_table import CostTable
from launch.policies.catalogue import (
    LINEAR,
    POLICIES,
    PROMPT,
    TRADING,
    Action,
    Plan,
    Slots,
    UnsettledError,
    delivered,
    flexible,
    traded,
)
from launch.policies.sweeps import Point, case_at
from lse_node.problem.balancing import Balancing
from lse_node.problem.holdout import judge
from lse_node.problem.program import Program
from protocol.terms import HOURS_PER_YEAR

ORDER = (
    "OPT",
    "PRED",
    "LIN",
    "LIN-global",
    "LIN+",
    "LIN-trade",
    "CURVE",
    "CURVE-trade",
    "SEQ",
    "NONE",
)
NEED_METERS = ("LIN", "LIN+", "LIN-trade")
LEADING = ("sweep", "capacity_price", "wind_scale", "cost_rsd", "commitment", "swing")
"""These come before a row's scores and the rest after, so that released columns stay in place."""
PARTIES = ("utility_cost", "customer_surplus")
"""The scores that share the social cost out: it is the first less the second."""
RATIOS = ("times_opt", "saving_share", "saving_share_sd")
"""At market prices a cost may be near zero or below it, so nothing is given as a ratio to one."""

Row = dict[str, Any]
Scores = dict[str, float]


def score_point(case: Case, seeds: range, point: Point) -> list[Row]:
    """Return a row per policy, with each score's mean and standard deviation over the seeds."""
    wanted = policies_at(case, point)
    case = case_at(case, point, seeds.start)
    history, program = case.history, case.program
    plans = _plans(replace(case, history=history.planning), point, wanted)
    stores = device_table(case.ordered_costs)
    scores: dict[str, list[Scores]] = {name: [] for name in ORDER if name in plans}
    for seed in seeds:
        factors = cost_factors(seed, history.held_out.errors_kw.shape, point.cost_rsd, point.swing)
        slots = Slots(history.held_out, CostTable.of(case.ordered_costs, factors), stores)
        for name, runs in scores.items():
            runs.append(score(plans[name](slots), slots, program))
    summaries = {name: _summary(runs) for name, runs in scores.items()}
    bound, idle = (summaries[name][0]["social_cost"] for name in ("OPT", "NONE"))
    inputs = {key: value for key, value in vars(point).items() if key != "margin"}
    rows = []
    for name, (means, spreads) in summaries.items():
        parties = _parties(idle, *((means.pop(k), spreads.pop(f"{k}_sd")) for k in PARTIES))
        cost, cost_sd = means["social_cost"], spreads["social_cost_sd"]
        row = {
            "policy": name,
            **{key: inputs[key] for key in LEADING},
            **means,
            "times_opt": cost / (bound or 1),
            **spreads,
            **inputs,
            "enrolled_customers": point.enrolled_of(len(history.ids)),
            **_saving(idle, cost, cost_sd),
            "currency": program.currency.strip(),
            "margin": point.margin,
            **parties,
            "share_of_opt_saving": (idle - cost) / (idle - bound) if idle > bound else None,
        }
        rows.append(row | dict.fromkeys(RATIOS if history.prices else ()))
    return rows


def has_stores(case: Case) -> bool:
    return device_table(case.ordered_costs) is not None


def policies_at(case: Case, point: Point) -> list[str]:
    """Those that have a row, unless their contracts do not settle."""
    left_out = (*PROMPT, *TRADING) if point.delay_slots else TRADING if has_stores(case) else ()
    lacking = () if case.history.metered else NEED_METERS
    return [name for name in ORDER if name not in (*left_out, *lacking)]


def _plans(known: Case, point: Point, wanted: list[str]) -> dict[str, Plan]:
    plans = {}
    for name in filter(wanted.__contains__, POLICIES):
        with suppress(UnsettledError) if name in LINEAR else nullcontext():
            plans[name] = POLICIES[name](known)
    if "LIN" in plans:
        plans["LIN+"] = flexible(plans["LIN"], point.commitment)
    for name in ("LIN", "CURVE"):
        if name in plans and f"{name}-trade" in wanted:
            plans[f"{name}-trade"] = traded(plans[name], known)
    return plans | {name: delivered(plans[name]) for name in (*LINEAR, "LIN+") if name in plans}


def _summary(runs: list[Scores]) -> tuple[Scores, Scores]:
    columns = {key: [run[key] for run in runs] for key in runs[0]}
    return (
        {key: float(np.mean(column)) for key, column in columns.items()},
        {f"{key}_sd": float(np.std(column)) for key, column in columns.items()},
    )


def _saving(idle: float, cost: float, cost_sd: float) -> Scores:
    """No draw of costs moves `idle`, so a saving spreads just as its cost does."""
    scales = {"per_hour": 1, "per_year": HOURS_PER_YEAR, "share": 1 / idle if idle else 0}
    return {
        f"saving_{unit}{suffix}": scale * amount
        for suffix, amount in (("", idle - cost), ("_sd", cost_sd))
        for unit, scale in scales.items()
    }


def _parties(idle: float, utility: tuple[float, float], surplus: tuple[float, float]) -> Scores:
    """From each one's mean and standard deviation."""
    per_hour = {"utility_saving": (idle - utility[0], utility[1]), "customer_surplus": surplus}
    return {
        f"{name}_per_year{suffix}": HOURS_PER_YEAR * amount
        for name, amounts in per_hour.items()
        for suffix, amount in zip(("", "_sd"), amounts, strict=True)
    }


def score(action: Action, slots: Slots, program: Program) -> Scores:
    """Cost per hour, and what was left unbalanced. Shares are of the energy in |D|."""
    mismatch_kw, total_kw = slots.history.mismatch_kw, action.response_kw.sum(axis=1)
    leftover_kw, typical_kw = mismatch_kw - total_kw, float(np.abs(mismatch_kw).mean()) or 1
    held = judge(mismatch_kw, leftover_kw, action.capacity_kw, slots.history.slot_minutes)
    customers = float(slots.fleet.costs(action.response_kw).sum(axis=1).mean())
    lse = Balancing.of(slots.history, program).cost_per_hour(action.capacity_kw, leftover_kw)
    return {
        "social_cost": lse + customers,
        "capacity_kw": action.capacity_kw,
        "exceeded_share": held.exceeded_share,
        "unbalanced_kwh": held.unbalanced_kwh,
        "unbalanced_share": held.unbalanced_share,
        "response_share": float(np.abs(total_kw).mean()) / typical_kw,
        "utility_cost": lse + action.payments_per_hour,
        "customer_surplus": action.payments_per_hour - customers,
    }
