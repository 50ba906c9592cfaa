"""Scores every policy at one point of a sweep."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from customer_node.operation.commitment import NORMAL, cost_factors
from launch.cases.case import Case
from launch.cases.cost_table import CostTable
from launch.policies.catalogue import POLICIES, Action, Slots, flexible, traded
from lse_node.problem.holdout import judge
from lse_node.problem.program import Program
from protocol.errors import InputError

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


@dataclass(frozen=True)
class Point:
    sweep: str
    capacity_price: float
    wind_scale: float
    cost_rsd: float
    commitment: float
    swing: str = NORMAL

    def __post_init__(self) -> None:
        if not (0 <= self.commitment <= 1 and 0 <= self.wind_scale < np.inf):
            raise InputError(
                "A commitment is from 0 to 1, and a wind scale 0 or more. Correct the values."
            )


def score_point(case: Case, seeds: range, point: Point) -> list[dict[str, Any]]:
    """Return a row per policy, with each score's mean and standard deviation over the seeds."""
    history = replace(case.history, renewable_kw=case.history.renewable_kw * point.wind_scale)
    program = replace(case.program, capacity_price=point.capacity_price)
    known = replace(case, history=history.planning, program=program)
    plans = {name: policy(known) for name, policy in POLICIES.items()}
    plans["LIN+"] = flexible(plans["LIN"], point.commitment)
    plans |= {f"{name}-trade": traded(plans[name], program) for name in ("LIN", "CURVE")}
    scores: dict[str, list[dict[str, float]]] = {name: [] for name in ORDER}
    for seed in seeds:
        factors = cost_factors(seed, history.held_out.errors_kw.shape, point.cost_rsd, point.swing)
        slots = Slots(history.held_out, CostTable.of(case.ordered_costs, factors))
        for name in ORDER:
            scores[name].append(score(plans[name](slots), slots, program))
    rows: list[dict[str, Any]] = []
    for name, runs in scores.items():
        columns = {key: [run[key] for run in runs] for key in runs[0]}
        means = {key: float(np.mean(column)) for key, column in columns.items()}
        spreads = {f"{key}_sd": float(np.std(column)) for key, column in columns.items()}
        bound = (rows[0] if rows else means)["social_cost"]
        rows.append(
            {
                "policy": name,
                **vars(point),
                **means,
                "times_opt": means["social_cost"] / (bound or 1),
                **spreads,
            }
        )
    return rows


def score(action: Action, slots: Slots, program: Program) -> dict[str, float]:
    """Cost in $ per hour, and what was left unbalanced. Shares are of the energy in |D|."""
    mismatch_kw, total_kw = slots.history.mismatch_kw, action.response_kw.sum(axis=1)
    leftover_kw, typical_kw = mismatch_kw - total_kw, float(np.abs(mismatch_kw).mean()) or 1
    held = judge(mismatch_kw, leftover_kw, action.capacity_kw, slots.history.slot_minutes)
    customers = float(slots.fleet.costs(action.response_kw).sum(axis=1).mean())
    return {
        "social_cost": program.capacity_cost(action.capacity_kw)
        + program.leftover_cost(leftover_kw)
        + customers,
        "capacity_kw": action.capacity_kw,
        "exceeded_share": held.exceeded_share,
        "unbalanced_kwh": held.unbalanced_kwh,
        "unbalanced_share": held.unbalanced_share,
        "response_share": float(np.abs(total_kw).mean()) / typical_kw,
    }
