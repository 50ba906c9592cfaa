"""The default rule: quasi-Newton steps for as long as they work, and then ADMM."""

from lse_node.negotiation.rules.admm import Admm
from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal
from lse_node.negotiation.rules.secant import learn
from lse_node.problem.bid_model import BidModel
from lse_node.problem.clearing import LseProblem

WINDOW, FALL = 5, 4
"""ADMM takes over when the best gap has not fallen fourfold in five rounds. A shorter window
mistakes the search for the price level, on smooth costs, for a stall."""


class Auto(PriceRule):
    def __init__(self) -> None:
        self._model: BidModel | None = None
        self._gaps: list[float] = []
        self._present = 0
        self._admm: Admm | None = None

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        if (present := int(last.present.sum())) != self._present:
            self._present, self._gaps = present, []  # somebody left, and the gap jumped
        self._gaps.append(last.gap)
        earlier = self._gaps[:-WINDOW]
        if not self._admm and len(earlier) > 1 and min(self._gaps) >= min(earlier) / FALL:
            self._admm = Admm()
        if self._admm:
            return self._admm.propose(market, last)
        self._model = learn(self._model, last.prices, last.bids)
        return Proposal(self._model)
