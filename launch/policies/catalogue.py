"""The policies. Each plans on a case that has no held-out slots, and later meets those slots."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from customer_node.costs.kinks import is_flat
from customer_node.operation.commitment import SkipRule
from launch.cases.case import Case, with_curves, with_linear_terms
from launch.cases.cost_table import CostTable
from launch.simulation import in_process
from lse_node.history import History
from lse_node.negotiation.curve_rounds import curve_reach_kw
from lse_node.problem.balancing import Balancing
from lse_node.problem.clearing import LseProblem
from lse_node.problem.market import Offers, clear
from lse_node.problem.price_cap import with_price_cap
from lse_node.problem.spot import Spot
from lse_node.problem.store_market import StoreFleet, StoreRun
from lse_node.records.events import unwatched
from lse_node.records.outcome import Outcome
from lse_node.service.job import Job
from protocol import curves
from protocol.errors import RunError
from protocol.stores import Stores, clock_minutes
from protocol.terms import Array, responses_kw, within_limit


@dataclass(frozen=True, eq=False)
class Slots:
    """What really happens: the errors, and each customer's cost in each slot."""

    history: History
    fleet: CostTable
    stores: Array | None = None
    """The table of stores, if there are any."""

    def delivered_kw(self, asked_kw: Array) -> Array:
        """What the levels and hours of the stores leave of these responses, starting at rest."""
        if self.stores is None:
            return asked_kw
        stores, x_kw = Stores.of(self.stores, self.history.slot_minutes), asked_kw.copy()
        minutes = clock_minutes(self.history.times)
        x_kw[:, stores.rows], _ = stores.follow(asked_kw[:, stores.rows], minutes)
        return x_kw


@dataclass(frozen=True, eq=False)
class Action:
    """What a policy buys, what each customer does under it in each slot, and what all are paid."""

    capacity_kw: float
    response_kw: Array
    payments_per_hour: float = 0.0

    @classmethod
    def at_prices(cls, capacity_kw: float, response_kw: Array, prices: Array) -> Self:
        return cls(capacity_kw, response_kw, float(np.mean(prices * response_kw.sum(axis=1))))


class UnsettledError(RunError):
    """A policy's negotiation cannot reach contracts with these costs."""


Plan = Callable[[Slots], Action]
Policy = Callable[[Case], Plan]


def opt(case: Case) -> Plan:
    """OPT, (5) and (6): it knows the very slots, costs and prices that it meets, so it is a bound.

    It keeps no margin, and answers each slot's own D, however late the signal is for others. It
    ignores the energy limits and hours of stores, so with those it is a looser bound.
    """

    def act(slots: Slots) -> Action:
        spot = slots.fleet.with_foresight(slots.history, case.program)
        prices = spot.prices(capacity_kw := spot.best_capacity_kw())
        return Action.at_prices(capacity_kw, slots.fleet.response_kw(prices), prices)

    return act


def pred(case: Case) -> Plan:
    """PRED, (7) and (8): capacity and prices are chosen together, from mean costs."""
    return _priced(case, _expected(case, case.history).best_capacity_kw())


def seq(case: Case) -> Plan:
    """SEQ, (4): capacity for the worst case first, and then prices as in PRED."""
    return _priced(case, LseProblem.unaided(case.history, case.program)[0])


def lin(case: Case) -> Plan:
    """LIN: the linear contracts that the negotiation reaches."""
    if any(map(is_flat, case.ordered_costs)):
        raise UnsettledError("Linear terms cannot settle a cost that is a flat price per kWh.")
    outcome = _negotiated("LIN", with_linear_terms(case))
    final = outcome.final

    def act(slots: Slots) -> Action:
        x_kw = responses_kw(outcome.terms, slots.history.signal_kw, slots.history.errors_kw)
        x_kw = within_limit(x_kw, slots.fleet.limit_kw)
        return Action(final.capacity_kw, x_kw, final.payments_per_hour)

    return act


def lin_global(case: Case) -> Plan:
    return lin(replace(case, program=replace(case.program, terms="global")))


def curve(case: Case) -> Plan:
    """CURVE, (9): each follows the curve that it negotiated, whatever the slot costs it."""
    outcome = _negotiated("CURVE", with_curves(case))
    capacity_kw, points = outcome.final.capacity_kw, curves.unpacked(outcome.terms)

    def at(prices: Array) -> Array:
        return np.transpose([np.interp(prices, *own) for own in zip(*points, strict=True)])

    @cache
    def act(history: History) -> Action:
        offers, balancing = Offers(outcome.terms), _balancing(case, history)
        if outcome.stores is None:
            (zone,) = clear(offers, balancing, capacity_kw).zones
            return Action.at_prices(capacity_kw, at(zone.prices), zone.prices)
        stores = Stores.of(outcome.stores, history.slot_minutes)
        fleet = StoreFleet.of(offers, stores, curve_reach_kw(case.history))
        run = StoreRun(fleet, balancing, clock_minutes(history.times), capacity_kw)
        x_kw = at(prices := run.cleared.zones[0].prices)
        x_kw[:, stores.rows] = run.x_kw
        plain_kw = np.delete(x_kw, stores.rows, axis=1)
        paid = Action.at_prices(capacity_kw, plain_kw, prices).payments_per_hour
        return Action(capacity_kw, x_kw, paid + float(run.pay_per_hour.mean(axis=0).sum()))

    return lambda slots: act(slots.history)


def traded(plan: Plan, case: Case) -> Plan:
    """Everyone trades away from its contract, so (6) clears at each slot's real costs.

    The contracts then decide only the capacity, and who is paid what.
    """

    def act(slots: Slots) -> Action:
        agreed = plan(slots)
        prices = Spot(slots.fleet, _balancing(case, slots.history)).prices(agreed.capacity_kw)
        x_kw = slots.fleet.response_kw(prices)
        trades = float(np.mean(prices * (x_kw - agreed.response_kw).sum(axis=1)))
        return Action(agreed.capacity_kw, x_kw, agreed.payments_per_hour + trades)

    return act


def flexible(plan: Plan, commitment: float) -> Plan:
    """LIN+(ρ): the same contracts, but each customer may skip its dearest slots."""

    def act(slots: Slots) -> Action:
        action, skipper = plan(slots), SkipRule(commitment, len(slots.history.ids))
        skips = np.array([skipper.skips(costs) for costs in slots.fleet.cost])
        return replace(action, response_kw=action.response_kw * ~skips)

    return act


def delivered(plan: Plan) -> Plan:
    """The same contracts at a fixed rate, followed as far as the stores can."""

    def act(slots: Slots) -> Action:
        action = plan(slots)
        return replace(action, response_kw=slots.delivered_kw(action.response_kw))

    return act


def none(case: Case) -> Plan:
    """No demand response: capacity for the worst case."""
    capacity_kw = LseProblem.unaided(case.history, case.program)[0]
    return lambda slots: Action(capacity_kw, np.zeros_like(slots.history.errors_kw))


def _negotiated(name: str, case: Case) -> Outcome:
    outcome = in_process.negotiate(Job(case.history, case.program), [case.costs], unwatched)
    if outcome.status != "converged":
        raise UnsettledError(
            f"{name}'s negotiation ended as {outcome.status}. `flexpact simulate --terms "
            f"{case.program.terms}` shows why."
        )
    return outcome


def _expected(case: Case, history: History) -> Spot:
    fleet = CostTable.of(case.ordered_costs, np.ones((len(history.times), 1)))
    return Spot(fleet, _balancing(case, history))


def _balancing(case: Case, history: History) -> Balancing:
    """Any slots, under the price cap of the case that was planned on."""
    return Balancing.of(history, with_price_cap(case.program, case.history))


def _priced(case: Case, capacity_kw: float) -> Plan:
    def act(slots: Slots) -> Action:
        prices = _expected(case, slots.history).prices(capacity_kw)  # it knows no slot's costs
        x_kw = slots.delivered_kw(slots.fleet.response_kw(prices))
        return Action.at_prices(capacity_kw, x_kw, prices)

    return act


POLICIES: dict[str, Policy] = {
    "OPT": opt,
    "SEQ": seq,
    "PRED": pred,
    "LIN": lin,
    "LIN-global": lin_global,
    "CURVE": curve,
    "NONE": none,
}
LINEAR = ("LIN", "LIN-global")
TRADING = ("LIN-trade", "CURVE-trade")
PROMPT = ("SEQ", "PRED", "CURVE")
"""Like trading, these set a price on the slot's own D, which a late signal does not give."""
