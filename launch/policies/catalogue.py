"""The policies. Each plans on a case that has no held-out slots, and later meets those slots."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from customer_node.operation.commitment import Skipper
from launch.cases.case import Case
from launch.cases.cost_table import CostTable
from launch.simulation import link
from lse_node.history import History
from lse_node.problem.clearing import LseProblem
from lse_node.problem.spot import Spot
from lse_node.records.events import unwatched
from lse_node.service.job import Job
from protocol.errors import RunError
from protocol.terms import Array, responses_kw, within_limit


@dataclass(frozen=True, eq=False)
class Slots:
    """What really happens: the errors, and each customer's cost in each slot."""

    history: History
    fleet: CostTable


@dataclass(frozen=True, eq=False)
class Action:
    capacity_kw: float
    response_kw: Array


Plan = Callable[[Slots], Action]
Policy = Callable[[Case], Plan]


def opt(case: Case) -> Plan:
    """OPT, (5) and (6): it knows the very slots and costs that it will meet, so it is a bound."""

    def act(slots: Slots) -> Action:
        spot = Spot(slots.fleet, case.program, slots.history.mismatch_kw)
        capacity_kw = spot.best_capacity_kw()
        return Action(capacity_kw, slots.fleet.response_kw(spot.prices(capacity_kw)))

    return act


def pred(case: Case) -> Plan:
    """PRED, (7) and (8): capacity and prices are chosen together, from mean costs."""
    return _priced(case, _expected(case, case.history).best_capacity_kw())


def seq(case: Case) -> Plan:
    """SEQ, (4): capacity for the worst case first, and then prices as in PRED."""
    return _priced(case, LseProblem.unaided(case.history, case.program)[0])


def lin(case: Case) -> Plan:
    """LIN: the contracts that the negotiation reaches."""
    outcome = link.negotiate(Job(case.history, case.program), [case.costs], unwatched)
    if outcome.status != "converged":
        raise RunError(
            f"LIN's negotiation ended as {outcome.status}. `flexpact simulate` shows why."
        )

    def act(slots: Slots) -> Action:
        x_kw = responses_kw(outcome.terms, slots.history.signal_kw, slots.history.errors_kw)
        return Action(outcome.final.capacity_kw, within_limit(x_kw, slots.fleet.limit_kw))

    return act


def lin_global(case: Case) -> Plan:
    return lin(replace(case, program=replace(case.program, terms="global")))


def flexible(plan: Plan, commitment: float) -> Plan:
    """LIN+(ρ): the same contracts, but each customer may skip its dearest slots."""

    def act(slots: Slots) -> Action:
        action, skipper = plan(slots), Skipper(commitment, len(slots.history.ids))
        skips = np.array([skipper.skips(costs) for costs in slots.fleet.cost])
        return replace(action, response_kw=action.response_kw * ~skips)

    return act


def none(case: Case) -> Plan:
    """No demand response: capacity for the worst case."""
    capacity_kw = LseProblem.unaided(case.history, case.program)[0]
    return lambda slots: Action(capacity_kw, np.zeros_like(slots.history.errors_kw))


def _expected(case: Case, history: History) -> Spot:
    fleet = CostTable.of(case.ordered_costs, np.ones((len(history.times), 1)))
    return Spot(fleet, case.program, history.mismatch_kw)


def _priced(case: Case, capacity_kw: float) -> Plan:
    def act(slots: Slots) -> Action:
        prices = _expected(case, slots.history).prices(capacity_kw)  # a function of D alone
        return Action(capacity_kw, slots.fleet.response_kw(prices))

    return act


POLICIES: dict[str, Policy] = {
    "OPT": opt,
    "SEQ": seq,
    "PRED": pred,
    "LIN": lin,
    "LIN-global": lin_global,
    "NONE": none,
}
