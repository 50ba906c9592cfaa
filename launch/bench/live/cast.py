"""What the schedules are played with: the case, a customer and the rules of dispatch."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from customer_node.client import Node
from customer_node.negotiation.customer import Agreement
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from launch.cases.case import Case
from launch.cases.synthetic import example
from lse_node.dispatch.attendance import Invited
from lse_node.dispatch.dispatcher import Rules
from lse_node.service.job import Job
from lse_node.wire.sessions import Clock
from lse_node.wire.timeouts import Timeouts

SLOT_S = 10
VARIANTS = 8


def case(seed: int) -> Case:
    return _variant(seed % VARIANTS)


@cache
def _variant(number: int) -> Case:
    made = example(4, 24, number)
    program = replace(made.program, terms=("full", "global")[number % 2])
    return Case(made.name, made.history, program, made.costs)


def invites(case: Case) -> dict[str, tuple[str, ...]]:
    first, second, *rest = case.history.ids
    return {first: (first,), second: (second,), "aggregator": tuple(rest)}


def job(case: Case, period: int) -> Job:
    """Capacity gets dearer, so that each period has other contracts."""
    program = replace(case.program, capacity_price=10.0 * (1 + period))
    return Job(case.history, program, timeouts=Timeouts(join_s=10, round_s=6))


def participant(
    case: Case,
    ids: tuple[str, ...],
    devices: Devices,
    keep: Callable[[Agreement], None],
    saved: Agreement | None,
) -> Node:
    costs = {i: case.costs[i] for i in ids}
    started_ns = round(1e9 * devices.wall_clock())
    return Participant(costs, Callbacks(devices, keep=keep), saved, started_ns)


def rules(case: Case, wall_clock: Clock, invited: Invited) -> Rules:
    return Rules(wall_clock=wall_clock, invited=invited)
