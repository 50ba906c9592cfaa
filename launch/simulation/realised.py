"""What a replay really cost, beside OPT, which knew every slot and cost beforehand."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from customer_node.costs import PowerCost
from launch.cases.case import Case
from launch.cases.cost_table import CostTable
from launch.simulation.replay import Replay, usual_costs
from lse_node.problem.spot import Spot
from lse_node.records.slots import DispatchSummary
from lse_node.state.ledger import Ledger
from protocol.terms import Array


def realised(case: Case, replay: Replay, ledger: Path) -> DispatchSummary:
    summary = replay.tally.summary()
    if not summary.finished:
        return summary
    with closing(Ledger(ledger, reading=True)) as book:
        (period,) = book.periods().values()
        slots = sorted(book.slots(), key=lambda slot: slot.slot)
        x_kw = np.nan_to_num([book.responses(slot, period).delivered_kw for slot in slots])
    factors = np.where(replay.costs > 0, replay.costs / usual_costs(case), 1.0)
    cost = _social_cost_per_hour(case, factors, x_kw, period.capacity_kw)
    return replace(summary, social_cost=cost, opt_social_cost=_opt(case, factors, replay.cut_kw))


def _opt(case: Case, factors: Array, cut_kw: Array | None) -> float | None:
    """It is worked out for the built-in costs only."""
    if not all(isinstance(cost, PowerCost) for cost in case.ordered_costs):
        return None
    fleet = replace(CostTable.of(case.ordered_costs, factors), cut_kw=cut_kw)
    spot = Spot(fleet, case.program, case.history.held_out.mismatch_kw)
    capacity_kw = spot.best_capacity_kw()
    return _social_cost_per_hour(
        case, factors, fleet.response_kw(spot.prices(capacity_kw)), capacity_kw
    )


def _social_cost_per_hour(case: Case, factors: Array, x_kw: Array, capacity_kw: float) -> float:
    program, leftover_kw = case.program, case.history.held_out.mismatch_kw - x_kw.sum(axis=1)
    own = zip(case.ordered_costs, factors.T, x_kw.T, strict=True)
    customers = sum(float((factor * cost(kw)).mean()) for cost, factor, kw in own)
    return program.capacity_cost(capacity_kw) + program.leftover_cost(leftover_kw) + customers
