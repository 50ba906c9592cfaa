"""The backtest of a result: what a replay of its held-out slots, and their bills, would give."""

from datetime import datetime

import numpy as np

from lse_node.dispatch.account import met_kw, paid_share
from lse_node.families.base import Trajectory
from lse_node.families.limited import Limited
from lse_node.history import History
from lse_node.problem.balancing import Balancing
from lse_node.problem.program import Program
from lse_node.records.backtest import Backtest, CashFlows
from lse_node.records.slots import seconds
from protocol.terms import Array


def backtest(
    history: History,
    program: Program,
    asked: Trajectory,
    delivered: Limited,
    rates_per_hour: Array,
    capacities_kw: tuple[float, float],
) -> tuple[Backtest, Array]:
    """The account, and what it waives of each customer's pay per hour, to keep that from below 0.

    `capacities_kw` are those planned with no response, and with the contracts.
    """
    held, slots = history.held_out, slice(len(history.planning.times), None)
    by_customer, by_slot = asked.pay_per_hour(rates_per_hour, slots)
    shares = np.ones(len(by_customer))
    for row in delivered.limited_rows:
        asked_kw, delivered_kw = (
            each.responses_kw(slice(row, row + 1), slots) for each in (asked, delivered)
        )
        if (asked_kw != delivered_kw).any():
            performance = met_kw(asked_kw, delivered_kw).sum(axis=0) / np.abs(asked_kw).sum()
            (shares[row],) = paid_share(performance, program.grace, program.multiplier)
    deductions = (1 - shares) * np.maximum(by_customer, 0)
    waived = np.maximum(deductions - by_customer, 0)
    cost, ones = Balancing.of(held, program).settled_cost, np.ones(len(held.times))
    idle_capacity, capacity = (program.capacity_cost(kw) * ones for kw in capacities_kw)
    flows = CashFlows(
        cost(held.mismatch_kw),
        idle_capacity,
        cost(delivered.leftover_kw[slots]),
        capacity,
        by_slot - deductions.sum() + waived.sum(),
    )
    starts_s = np.array([seconds(datetime.fromisoformat(time)) for time in held.times], float)
    hours, pay = ones * held.slot_minutes / 60, by_customer - deductions + waived
    return Backtest(held.times, starts_s, hours, flows, pay), waived
