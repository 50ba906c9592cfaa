"""ADMM with a penalty for each customer. It needs no smoothness, so it copes with limits."""

import numpy as np
from numpy.linalg import norm

from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal, secant_slopes
from lse_node.problem.bid_model import BidModel, uniform_slopes
from lse_node.problem.clearing import LseProblem

IMBALANCE = 3
"""A customer's penalty doubles or halves when one of its residuals is this many times the other."""
CREEP = 300
"""It also halves when it holds the proximal bid this many times nearer than the plain one. Both
residuals are then small and alike, and the bid only creeps toward where it belongs."""
BALANCING_ROUNDS = 100
"""After these the penalties stay fixed, which is what the proof of convergence needs."""


class Admm(PriceRule):
    """Steers by proximal bids, and balances each penalty against its residuals."""

    def __init__(self) -> None:
        self._slopes = np.empty(0)  # the reciprocals of the penalties
        self._choice = np.empty((0, 3))
        self._rounds, self._absent = 0, set[int]()

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        absent = set(np.flatnonzero(~last.present).tolist())
        returned, self._absent = self._absent - absent, absent  # their penalties mean nothing
        self._rounds = 1 if returned else self._rounds + 1
        if last.proximal_bids is None or returned:
            bids, slopes = last.bids, secant_slopes(last.prices, last.bids)
        else:
            bids, slopes = last.proximal_bids, self._slopes
            if self._rounds <= BALANCING_ROUNDS:
                primal, dual = (
                    norm(last.choice - bids, axis=1),
                    norm(last.choice - self._choice, axis=1),
                )
                creeping = norm(last.choice - last.bids, axis=1) > CREEP * primal
                slopes = slopes * np.select(
                    [primal > IMBALANCE * dual, (dual > IMBALANCE * primal) | creeping], [0.5, 2], 1
                )
        self._slopes = np.maximum(slopes, 1e-6 * slopes.max() or 1 / market.stiffness)
        self._choice = last.choice
        model = BidModel(last.prices, bids, uniform_slopes(self._slopes))
        return Proposal(model, penalty=uniform_slopes(1 / self._slopes))
