"""The paper's rule, with the smallest repair that converges."""

import numpy as np

from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal, secant_slopes
from lse_node.problem.bid_model import BidModel, uniform_slopes
from lse_node.problem.clearing import LseProblem
from lse_node.problem.planning import pool, share_out
from protocol.terms import Array

ZETA = 0.7
"""ζ, as a multiple of the price at which the fleet would settle a typical mismatch."""
LOOSENESS = 1e4
"""Plain (14) fixes only Σα and Σγ. A pull this faint picks the split nearest to the bids."""


class Subgradient(PriceRule):
    """Moves the prices by (16), in the shrinking steps of (15)."""

    tolerance = 1e-3
    max_rounds = 5000
    patience = 1000
    zeta: float | None = None
    """In $ per kWh."""

    def __init__(self) -> None:
        self._suited_zeta = 0.0

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        """Equation (16), with θ − b measured slot by slot so that π and μ stay uniform."""
        planning = market.planning
        if last.number == 1:  # the opening round only sets the scale; the walk starts from zero
            fleet_slope = float(secant_slopes(last.prices, last.bids).sum())
            self._suited_zeta = ZETA * planning.typical_kw / (1 / market.stiffness + fleet_slope)
            return _plain(market, np.zeros_like(last.prices), np.zeros_like(last.bids))
        excess_kw = planning.series(pool(last.choice - last.bids))
        step = step_size(self.zeta or self._suited_zeta, last.number - 1, excess_kw)
        return _plain(market, last.prices + step * share_out(planning.prices(excess_kw)), last.bids)


def step_size(zeta: float, round_number: int, excess_kw: Array) -> float:
    """Equation (15): η = (ζ/k) / ‖θ − b‖."""
    size_kw = float(np.sqrt(np.mean(excess_kw**2)))
    return zeta / round_number / size_kw if size_kw else 0.0


def _plain(market: LseProblem, prices: Array, bids: Array) -> Proposal:
    slopes = uniform_slopes(np.full(len(bids), LOOSENESS / market.stiffness))
    return Proposal(BidModel(prices, bids, slopes))
