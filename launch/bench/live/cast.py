"""What the schedules are played with: the case, a customer and the rules of dispatch."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from customer_node.client import Node
from customer_node.negotiation.customer import Agreement
from customer_node.operation.offers import SlotOffer
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from launch.cases.case import Case
from launch.cases.synthetic import example
from lse_node.dispatch.attendance import Invited
from lse_node.dispatch.dispatcher import DispatchSettings
from lse_node.service.job import Job
from lse_node.wire.sessions import Clock
from lse_node.wire.timeouts import Timeouts

SLOT_S = 10
VARIANTS = 8


class Mode(NamedTuple):
    name: str
    curves: bool = False
    trade: bool = False


LINEAR = Mode("linear terms")
MODES = (
    Mode("curves", curves=True),
    Mode("linear terms and trading", trade=True),
    LINEAR,
    Mode("curves and trading", curves=True, trade=True),
    LINEAR,
)


def mode(seed: int) -> Mode:
    return MODES[seed % len(MODES)]


def case(seed: int) -> Case:
    return _variant(seed % VARIANTS, mode(seed).curves)


@cache
def _variant(number: int, curves: bool) -> Case:
    made = example(4, 24, number)
    program = replace(made.program, terms="curve" if curves else ("full", "global")[number % 2])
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
    trade: bool,
) -> Node:
    """Where there is trading, the first home keeps out of it."""
    trade = trade and case.history.ids[0] not in ids
    costs = {i: case.costs[i] for i in ids}
    started_ns = round(1e9 * devices.wall_clock())
    callbacks = Callbacks(devices, _offers if trade else None, keep)
    return Participant(costs, callbacks, saved, started_ns, trade)


def _offers(time: str, ids: tuple[str, ...]) -> list[SlotOffer]:
    """They depend on the slot alone, as a file's would, so a restart makes the same ones."""
    sizes_kw = (0.0, 0.5, math.inf, math.inf)
    chances = (random.Random(f"{i} {time}") for i in ids)
    return [SlotOffer(10 ** c.uniform(-2, 1), *c.choices(sizes_kw, k=2)) for c in chances]


def settings(wall_clock: Clock, invited: Invited, trade: bool) -> DispatchSettings:
    return DispatchSettings(wall_clock=wall_clock, invited=invited, trade=trade)
