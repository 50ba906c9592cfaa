"""The baseline: ADMM with one fixed penalty ρ on ‖(α, β, γ) − (u, v, w)‖²."""

import numpy as np

from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal
from lse_node.problem.bid_model import BidModel
from lse_node.problem.clearing import LseProblem
from protocol.terms import Array

GRID = (1.0, 1 / 4, 4.0, 1 / 16, 16.0)
"""ρ as a multiple of the LSE's curvature in α, likeliest first."""


class TextbookAdmm(PriceRule):
    patience = 10**6

    def __init__(self, multiple: float) -> None:
        self._multiple = multiple

    def open(self, market: LseProblem) -> Proposal:
        nothing = np.zeros((market.planning.customers, 3))
        return self._step(market, nothing, nothing)

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        assert last.proximal_bids is not None
        return self._step(market, last.prices, last.proximal_bids)

    def _step(self, market: LseProblem, prices: Array, bids: Array) -> Proposal:
        to_terms = market.planning.basis.inverse
        dropped = np.abs(to_terms).sum(axis=1) == 0
        rho = self._multiple * market.stiffness * market.planning.typical_kw**2
        penalty = rho * (to_terms.mT @ to_terms + dropped[:, None] * np.eye(3))
        return Proposal(BidModel(prices, bids, np.linalg.inv(penalty)), penalty)
