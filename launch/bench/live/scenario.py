"""What a schedule of faults is played on: a small case, its invites, and its customers."""

import math
import random
from dataclasses import replace
from functools import cache

from customer_node.client import Node
from customer_node.costs import PowerCost
from customer_node.costs.store import store_row
from customer_node.negotiation.customer import Agreement
from customer_node.operation.offers import SlotOffer
from customer_node.operation.participant import Callbacks, Participant
from launch.bench.live.invariants import Battery, Observations, instant_s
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
PRICE_CAP = 5.0
EXTREME_COSTS = {3: 1e6, 7: 1e6, 10: 1e-6}
"""By a seed's remainder, what the last home bids in the negotiation."""
STORE_KWH, STORE_KW, EFFICIENCY = 0.01, 1.5, 0.81
"""Such a store goes from rest to empty in about one slot."""


class Scenario:
    """The case and the invites that one seed is played on, and what is observed meanwhile."""

    def __init__(self, seed: int) -> None:
        self.mode = MODES[seed % len(MODES)]
        self.case = _variant(seed % VARIANTS, "curves" in self.mode, stores=seed % 7 in (0, 5))
        self.extreme = EXTREME_COSTS.get(seed % 11)
        if self.extreme:
            costs = {**self.case.costs, self.case.history.ids[-1]: PowerCost(self.extreme)}
            self.case = replace(self.case, costs=costs)
        self.trade = "trading" in self.mode
        first, second, *rest = self.case.history.ids
        self.roster = {first: (first,), second: (second,), "aggregator": tuple(rest)}
        self.observed = Observations(SLOT_S, slack_s=0.001)
        self.observed.liars = {first} if seed % 3 == 1 else set()
        stores = [i for i, cost in self.case.costs.items() if store_row(cost)]
        self.observed.batteries = {i: Battery(STORE_KWH, EFFICIENCY) for i in stores}
        self.counted = set(stores[:1])
        """These stores rely on the customer's count. The others say what they hold."""

    def job(self, period: int) -> Job:
        """Capacity gets dearer, so that each period has other contracts."""
        program = replace(
            self.case.program, capacity_price=10.0 * (1 + period), price_cap=PRICE_CAP
        )
        return Job(self.case.history, program, timeouts=Timeouts(join_s=10, round_s=6))

    def participant(
        self, ids: tuple[str, ...], callbacks: Callbacks, saved: Agreement | None
    ) -> Node:
        """Where there is trading, the first home keeps out of it."""
        trade = self.trade and self.case.history.ids[0] not in ids
        costs = {i: self.case.costs[i] for i in ids}
        started_ns = round(1e9 * callbacks.devices.steady_clock())

        def offers(time: str, ids: tuple[str, ...]) -> list[SlotOffer]:
            own = (_trader_offer(i, time) if trade else SlotOffer() for i in ids)
            return [
                replace(offer, stored_kwh=self._reading_kwh(i, time))
                for i, offer in zip(ids, own, strict=True)
            ]

        return Participant(costs, replace(callbacks, offers=offers), saved, started_ns, trade)

    def _reading_kwh(self, i: str, time: str) -> float | None:
        if i in self.counted or i not in self.observed.batteries:
            return None
        return min(max(self.observed.stored_kwh(i, instant_s(time)), 0), STORE_KWH)


@cache
def _variant(number: int, curves: bool, stores: bool) -> Case:
    made = example(4, 24, number)
    program = replace(made.program, terms="curve" if curves else ("full", "global")[number % 2])
    if not stores:
        return Case(made.name, made.history, program, made.costs)
    battery = PowerCost(0.05, limit_kw=STORE_KW, energy_kwh=STORE_KWH, efficiency=EFFICIENCY)
    history = replace(made.history, slot_minutes=SLOT_S / 60)
    costs = {**made.costs, **dict.fromkeys(history.ids[1:3], battery)}
    return Case(made.name, history, program, costs)


def _trader_offer(i: str, time: str) -> SlotOffer:
    """It depends on the slot alone, as a file's would, so a restart makes the same one."""
    chance = random.Random(f"{i} {time}")
    cost = chance.choices((10 ** chance.uniform(-2, 1), 1e6, 1e-6), (8, 1, 1))[0]
    return SlotOffer(cost, *chance.choices((0.0, 0.5, math.inf, math.inf), k=2))
