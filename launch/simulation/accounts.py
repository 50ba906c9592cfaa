"""What contracts and replays cost the customers, which the LSE cannot know."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from customer_node.costs import PowerCost
from customer_node.costs.response_cost import mean_cost_per_hour
from customer_node.costs.store import store_row
from launch.cases.case import Case
from launch.cases.cost_table import CostTable
from launch.simulation.replay import Replay, usual_costs
from lse_node.families import family_of
from lse_node.families.base import Trajectory
from lse_node.families.limited import ROUNDING, DeviceLimits
from lse_node.problem.balancing import Balancing
from lse_node.problem.burdens import PEAKS
from lse_node.records.outcome import Outcome
from lse_node.records.slots import DispatchSummary
from lse_node.state.ledger import Ledger
from protocol.terms import Array, ratio


class Accounts:
    """Prices any contracts at the customers' real costs."""

    def __init__(self, case: Case) -> None:
        self._case, self._costs = case, case.fleet_costs
        self._quadratic = self._costs.quadratic
        self._last: tuple[Array, float, Trajectory] | None = None

    def limits(self, absent: Iterable[str] = ()) -> DeviceLimits:
        """A store that took no part is not counted among the fleet's."""
        return DeviceLimits(self._costs.columns.limit_kw, self._costs.stores(without=absent))

    def follow(self, terms: Array, capacity_kw: float, plan: Outcome | None = None) -> Trajectory:
        """The final contracts are usually the last round's, which need not be cleared again."""
        case, last = self._case, self._last
        if (
            last is None
            or last[1] != capacity_kw
            or not np.array_equal(last[0], terms)
            or (plan and plan.stores is not None)
        ):
            family = family_of(case.program)
            trajectory = family.follow(case.history, case.program, terms, capacity_kw, plan)
            last = self._last = terms.copy(), capacity_kw, trajectory
        return last[2]

    def customers_cost_per_hour(self, trajectory: Trajectory) -> float:
        """Σ mean Cᵢ over the planning slots."""
        planned = slice(len(self._case.history.planning.times))
        columns, squares = self._costs.columns, self._costs.second_power & (self._quadratic == 0)
        weights, moments = self._quadratic, trajectory.moments() if squares.any() else None
        if moments is None and squares.any():  # a limit that is kept leaves a quadratic as it is
            peaks_kw = trajectory.burdens(planned, 0)[PEAKS].max(axis=0)
            kept = self._costs.only_limited & (peaks_kw <= (1 + ROUNDING) * columns.limit_kw)
            weights = np.where(kept, columns.cost, weights)
        costs, unknown = trajectory.quadratic_costs_per_hour(weights), weights == 0
        if moments is not None:
            cut, raised = columns.cost_per_kwh * moments[:, 0] + columns.cost * moments[:, 1]
            costs = np.where(squares, cut + columns.increase_factor * raised, costs)
            unknown &= ~squares
        for row in np.flatnonzero(unknown).tolist():
            x_kw = trajectory.responses_kw(slice(row, row + 1), planned)[:, 0]
            costs[row] = mean_cost_per_hour(self._costs.at(row), x_kw)
        return float(costs.sum())


def realised(case: Case, replay: Replay, ledger: Path) -> DispatchSummary:
    summary = replay.tally.summary()
    if not summary.finished:
        return summary
    with closing(Ledger(ledger, reading=True)) as book:
        (period,) = book.periods().values()
        slots = sorted(book.slots(), key=lambda slot: slot.slot)
        x_kw = np.nan_to_num([book.responses(slot, period).delivered_kw for slot in slots])
    factors = ratio(replay.costs, usual_costs(case))
    factors[factors <= 0] = 1
    cost = _social_cost_per_hour(case, factors, x_kw, period.capacity_kw)
    return replace(summary, social_cost=cost, opt_social_cost=_opt(case, factors, replay.cut_kw))


def _opt(case: Case, factors: Array, cut_kw: Array | None) -> float | None:
    """It is worked out one slot at a time, so only for built-in costs that are no stores."""
    if not all(isinstance(cost, PowerCost) and not store_row(cost) for cost in case.ordered_costs):
        return None
    fleet = replace(CostTable.of(case.ordered_costs, factors), cut_kw=cut_kw)
    spot = fleet.with_foresight(case.history.held_out, case.program)
    capacity_kw = spot.best_capacity_kw()
    return _social_cost_per_hour(
        case, factors, fleet.response_kw(spot.prices(capacity_kw)), capacity_kw
    )


def _social_cost_per_hour(case: Case, factors: Array, x_kw: Array, capacity_kw: float) -> float:
    balancing = Balancing.of(case.history.held_out, case.program)
    leftover_kw = balancing.mismatch_kw - x_kw.sum(axis=1)
    customers = 0.0
    for cost, factor, kw in zip(case.ordered_costs, factors.T, x_kw.T, strict=True):
        steady = cost.flat_part(kw) if isinstance(cost, PowerCost) else 0
        customers += float(np.mean(factor * (cost(kw) - steady) + steady))
    return balancing.cost_per_hour(capacity_kw, leftover_kw) + customers
