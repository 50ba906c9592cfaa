"""The dispatch rig with three customers whose costs are a·x², under either family of contracts."""

from dataclasses import replace

import numpy as np

from customer_node.costs import PowerCost
from customer_node.negotiation.customer import Agreement
from customer_node.operation.offers import SlotOffer
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from launch.simulation.network import SimulatedNetwork
from lse_node.problem.program import Program
from lse_node.records.slots import Responses
from lse_node.service.settle import settle
from protocol import messages as m
from protocol.families import CURVE, LINEAR
from tests.support.dispatch import IDS, DispatchRig

COSTS = {"a": 0.5, "b": 0.25, "c": 0.125}
SLOPES, LSE_COST = np.array([1.0, 2, 4]), 0.5
"""kW per $/kWh. With the LSE's 1 they make 8, so at the usual costs the price is D / 8."""
TERMS = {
    LINEAR: np.outer(SLOPES / 8, [1, 0, 0]),
    CURVE: np.array([[-50, -50 * slope, 50, 50 * slope] for slope in SLOPES]),
}


class FirstRelease(Participant):
    """It announces no feature and names no id."""

    def _hello(self):
        return replace(super()._hello(), features=(), ids=())


class Market(DispatchRig):
    """A dispatch rig whose customers may trade, and whose messages a test may tamper with."""

    def __init__(self, folder, family, mismatch_kw, trade=True, **options):
        folder.mkdir(exist_ok=True)
        super().__init__(folder, [[0, kw, 0, 0] for kw in mismatch_kw], **options)
        self.folder, self.family, self.told, self.refusals = folder, family, [], []
        self.tamper, self.network.carry = lambda key, message: message, self._carry
        program = Program(mismatch_cost=LSE_COST, terms="curve" if family == CURVE else "full")
        self.portfolio = replace(self.portfolio, program=program, terms=TERMS[family])
        self.settings = replace(self.settings, trade=trade)
        self.restart()

    def join(self, *ids, trade=True, offer=None, share=1.0, kind=Participant, cost=None):
        """`offer` is a `SlotOffer` or gives one by time. `share` of an order is delivered."""

        def deliver(point):
            self.told.append(point)
            return share * point.set_point_kw

        def offers(time, ids):
            return [offer if isinstance(offer, SlotOffer) else offer(time)]

        for i in ids:
            own, commitment = self.portfolio.terms[[IDS.index(i)]], self.portfolio.period.commitment
            held = Agreement((i,), "converged", own, own, np.zeros(1), (np.inf,), commitment)
            node = kind(
                {i: cost or PowerCost(COSTS[i])},
                Callbacks(Devices(deliver), offers if offer else None),
                replace(held, family=self.family),
                int(self.now_s * 1000),
                trade,
            )
            self.connect(i, node)
        return self

    def _carry(self, key, message, *rest):
        """`tamper` may change a message, or lose it by giving None."""
        if isinstance(message, m.Refusal):
            self.refusals.append(message.detail)
        elif message := self.tamper(key, message):
            SimulatedNetwork.carry(self.network, key, message, *rest)

    def responses(self):
        """Each field is slots by customers."""
        slots = [self.ledger.responses(s, self.portfolio.period) for s in self.ledger.slots()]
        return Responses(*map(np.array, zip(*(vars(s).values() for s in slots), strict=True)))

    def alarms(self):
        return [slot.slot for slot in self.ledger.slots() if slot.alarm]

    def statements(self):
        return {row["id"]: row for row in settle(self.folder)[0]["statements"]}
