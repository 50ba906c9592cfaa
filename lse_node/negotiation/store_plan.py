"""Plans for stores, once their curves are known: their prices, their pay and the capacity."""

from dataclasses import replace

import numpy as np

from lse_node.history import History
from lse_node.problem.balancing import Balancing
from lse_node.problem.holdout import ROUNDING
from lse_node.problem.market import Offers
from lse_node.problem.store_market import StoreFleet, StoreRun, implied_cost
from lse_node.problem.store_tuning import tune
from lse_node.records.outcome import Outcome
from protocol.stores import COLUMNS, DEVICE, SidedCurves, Stores, capped_pay, clock_minutes
from protocol.terms import Array, ratio

FIRST_SPARE = 1e-3
"""A capacity that a run passed is raised to what it needed and this share more, which doubles."""


def planned(
    outcome: Outcome, devices: Array, past: History, balancing: Balancing, reach_kw: float
) -> Outcome:
    """From the curves' outcome with no energy limits, to the one that the stores can keep."""
    table, minutes = (
        np.pad(devices, ((0, 0), (0, len(COLUMNS) - len(DEVICE)))),
        clock_minutes(past.times),
    )
    fleet = StoreFleet.of(Offers(outcome.terms), Stores.of(table, past.slot_minutes), reach_kw)
    rows, tuning = fleet.stores.rows, tune(fleet, balancing, minutes, outcome.final.capacity_kw)
    for name in ("recovery_price", "reserve_price"):
        table[rows, COLUMNS.index(name)] = getattr(tuning, name)
    fleet = replace(fleet, stores=Stores.of(table, past.slot_minutes))
    run, capacity_kw = _run_within_capacity(fleet, balancing, minutes, tuning.capacity_kw)
    means = run.cleared.means_per_hour(fleet.plain.table)
    pay, cost = (
        (run.prices * run.x_kw).mean(axis=0),
        implied_cost(fleet.curves, run.x_kw).mean(axis=0),
    )
    most_cost = implied_cost(_dearest_reading(fleet.curves, np.array(outcome.ladder)), run.x_kw)
    fixed = np.maximum(most_cost.mean(axis=0) - pay, 0)
    rates = np.minimum(ratio(fixed, np.abs(run.x_kw).mean(axis=0)), balancing.price_cap)
    table[rows, COLUMNS.index("fixed_rate")] = rates
    pay = capped_pay(run.prices, run.x_kw, rates, balancing.price_cap).mean(axis=0)
    means[rows] = np.column_stack([pay, cost])
    final = replace(
        outcome.final,
        capacity_kw=capacity_kw,
        lse_cost_per_hour=balancing.cost_per_hour(capacity_kw, run.leftover_kw),
        payments_per_hour=float(means[:, 0].sum()),
    )
    unlimited = outcome.final.lse_cost_per_hour + float(outcome.prices[:, 1].sum())
    limits_cost = final.lse_cost_per_hour + float(means[:, 1].sum()) - unlimited
    stopped_by = "planned" if outcome.status == "converged" else outcome.stopped_by
    return replace(
        outcome,
        stopped_by=stopped_by,
        prices=means,
        final=final,
        stores=table,
        store_run=run,
        energy_limits_per_hour=limits_cost,
    )


def _run_within_capacity(
    fleet: StoreFleet, balancing: Balancing, minutes: Array, capacity_kw: float
) -> tuple[StoreRun, float]:
    """Holding a leftover down drains the stores, so the capacity needed depends on that held to."""
    spare, rounding_kw = FIRST_SPARE, ROUNDING * float(np.abs(balancing.mismatch_kw).max()) / 2
    while True:  # the capacity grows faster and faster, and no leftover is without bound
        most_kw = capacity_kw + rounding_kw if balancing.keeps_to_capacity else np.inf
        run = StoreRun(fleet, balancing, minutes, capacity_kw, most_kw=most_kw)
        needed_kw = float(np.abs(run.leftover_kw).max())
        if needed_kw <= most_kw:
            return run, min(
                needed_kw + rounding_kw, capacity_kw
            ) if balancing.keeps_to_capacity else needed_kw
        capacity_kw, spare = needed_kw * (1 + spare), 2 * spare


def _dearest_reading(curves: SidedCurves, ladder: Array) -> SidedCurves:
    """Between two neighbouring rungs, the real cost of each kW may be that of the outer one."""
    places = np.searchsorted(ladder, curves.prices)
    close = (np.diff(places, axis=1) == 1) & (np.diff(curves.kw, axis=1) > 0)
    starts, ends, cutting = curves.prices[:, :-1], curves.prices[:, 1:], curves.sides[:, 1:] > 0
    pieces = np.where(close & cutting, ends, starts), np.where(close & ~cutting, starts, ends)
    prices = np.stack(pieces, axis=-1).reshape(len(places), -1)
    return SidedCurves(prices, *(part.repeat(2, axis=1)[:, 1:-1] for part in curves[1:]))
