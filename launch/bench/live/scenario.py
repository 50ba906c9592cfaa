"""What a schedule of faults is played on: a small case, its invites, and its customers."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from customer_node.client import Node
from customer_node.negotiation.customer import Agreement
from customer_node.operation.offers import SlotOffer
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from launch.bench.live.invariants import Observations
from launch.cases.case import Case
from launch.cases.synthetic import example
from lse_node.service.job import Job
from lse_node.wire.timeouts import Timeouts

SLOT_S = 10
VARIANTS = 8
MODES = (
    "curves",
    "linear terms and trading",
    "linear terms",
    "curves and trading",
    "linear terms",
)


class Scenario:
    """The case and the invites that one seed is played on, and what is observed meanwhile."""

    def __init__(self, seed: int) -> None:
        self.mode = MODES[seed % len(MODES)]
        self.case = _variant(seed % VARIANTS, curves="curves" in self.mode)
        self.trade = "trading" in self.mode
        first, second, *rest = self.case.history.ids
        self.roster = {first: (first,), second: (second,), "aggregator": tuple(rest)}
        self.observed = Observations(SLOT_S, slack_s=0.001)

    def job(self, period: int) -> Job:
        """Capacity gets dearer, so that each period has other contracts."""
        program = replace(self.case.program, capacity_price=10.0 * (1 + period))
        return Job(self.case.history, program, timeouts=Timeouts(join_s=10, round_s=6))

    def participant(
        self,
        ids: tuple[str, ...],
        devices: Devices,
        keep: Callable[[Agreement], None],
        saved: Agreement | None,
    ) -> Node:
        """Where there is trading, the first home keeps out of it."""
        trade = self.trade and self.case.history.ids[0] not in ids
        costs = {i: self.case.costs[i] for i in ids}
        started_ns = round(1e9 * devices.wall_clock())
        callbacks = Callbacks(devices, _offers if trade else None, keep)
        return Participant(costs, callbacks, saved, started_ns, trade)


@cache
def _variant(number: int, curves: bool) -> Case:
    made = example(4, 24, number)
    program = replace(made.program, terms="curve" if curves else ("full", "global")[number % 2])
    return Case(made.name, made.history, program, made.costs)


def _offers(time: str, ids: tuple[str, ...]) -> list[SlotOffer]:
    """They depend on the slot alone, as a file's would, so a restart makes the same ones."""
    sizes_kw = (0.0, 0.5, math.inf, math.inf)
    chances = (random.Random(f"{i} {time}") for i in ids)
    return [SlotOffer(10 ** c.uniform(-2, 1), *c.choices(sizes_kw, k=2)) for c in chances]
