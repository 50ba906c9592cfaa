"""Scores every policy at one point of a sweep."""

from dataclasses import replace
from typing import Any

import numpy as np

from customer_node.operation.commitment import cost_factors
from launch.cases.case import Case
from launch.cases.cost_table import CostTable
from launch.policies.catalogue import POLICIES, PROMPT, Action, Plan, Slots, flexible, traded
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
LEADING = ("sweep", "capacity_price", "wind_scale", "cost_rsd", "commitment", "swing")
"""These come before a row's scores and the rest after, so that released columns stay in place."""


def score_point(case: Case, seeds: range, point: Point) -> list[dict[str, Any]]:
    """Return a row per policy, with each score's mean and standard deviation over the seeds."""
    case = case_at(case, point, seeds.start)
    history, program = case.history, case.program
    plans = _plans(replace(case, history=history.planning), point.commitment)
    scores: dict[str, list[dict[str, float]]] = {name: [] for name in ORDER if name in plans}
    for seed in seeds:
        factors = cost_factors(seed, history.held_out.errors_kw.shape, point.cost_rsd, point.swing)
        slots = Slots(history.held_out, CostTable.of(case.ordered_costs, factors))
        for name, runs in scores.items():
            runs.append(score(plans[name](slots), slots, program))
    summaries = {name: _summary(runs) for name, runs in scores.items()}
    bound, idle = (summaries[name][0]["social_cost"] for name in ("OPT", "NONE"))
    return [
        {
            "policy": name,
            **{key: getattr(point, key) for key in LEADING},
            **means,
            "times_opt": means["social_cost"] / (bound or 1),
            **spreads,
            **vars(point),
            "enrolled_customers": point.enrolled_of(len(history.ids)),
            **_saving(idle, means["social_cost"], spreads["social_cost_sd"]),
            "currency": program.currency.strip(),
        }
        for name, (means, spreads) in summaries.items()
    ]


def _plans(known: Case, commitment: float) -> dict[str, Plan]:
    late = bool(known.program.delay_slots)
    plans = {name: plan(known) for name, plan in POLICIES.items() if not (late and name in PROMPT)}
    plans["LIN+"] = flexible(plans["LIN"], commitment)
    if not late:
        plans |= {f"{name}-trade": traded(plans[name], known.program) for name in ("LIN", "CURVE")}
    return plans


def _summary(runs: list[dict[str, float]]) -> tuple[dict[str, float], dict[str, float]]:
    columns = {key: [run[key] for run in runs] for key in runs[0]}
    return (
        {key: float(np.mean(column)) for key, column in columns.items()},
        {f"{key}_sd": float(np.std(column)) for key, column in columns.items()},
    )


def _saving(idle: float, cost: float, cost_sd: float) -> dict[str, float]:
    """No draw of costs moves `idle`, so a saving spreads just as its cost does."""
    scales = {"per_hour": 1, "per_year": HOURS_PER_YEAR, "share": 1 / idle if idle else 0}
    return {
        f"saving_{unit}{suffix}": scale * amount
        for suffix, amount in (("", idle - cost), ("_sd", cost_sd))
        for unit, scale in scales.items()
    }


def score(action: Action, slots: Slots, program: Program) -> dict[str, float]:
    """Cost per hour, and what was left unbalanced. Shares are of the energy in |D|."""
    mismatch_kw, total_kw = slots.history.mismatch_kw, action.response_kw.sum(axis=1)
    leftover_kw, typical_kw = mismatch_kw - total_kw, float(np.abs(mismatch_kw).mean()) or 1
    held = judge(mismatch_kw, leftover_kw, action.capacity_kw, slots.history.slot_minutes)
    customers = float(slots.fleet.costs(action.response_kw).sum(axis=1).mean())
    return {
        "social_cost": Balancing.of(slots.history, program).cost_per_hour(
            action.capacity_kw, leftover_kw
        )
        + customers,
        "capacity_kw": action.capacity_kw,
        "exceeded_share": held.exceeded_share,
        "unbalanced_kwh": held.unbalanced_kwh,
        "unbalanced_share": held.unbalanced_share,
        "response_share": float(np.abs(total_kw).mean()) / typical_kw,
    }
