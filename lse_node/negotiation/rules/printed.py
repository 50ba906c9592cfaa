"""The paper's rule, with no repair."""

import numpy as np

from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal
from lse_node.problem.clearing import LseProblem

ZETA = 0.3
"""The paper asks only for a small ζ. This is a share of π with no response: 2A·E[D²]."""


class Printed(PriceRule):
    """Equations (15) and (16) to the letter: from zero, in (α, β, γ) and (π, λ, μ)."""

    tolerance = 1e-3
    patience = PriceRule.max_rounds
    zeta: float | None = None

    def open(self, market: LseProblem) -> Proposal:
        return Proposal(prices=np.zeros((market.planning.customers, 3)))

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        basis = market.basis
        zeta = self.zeta or ZETA * market.stiffness * market.planning.typical_kw**2
        excess = basis.terms(last.choice - last.bids)
        eta = zeta / last.number / (np.linalg.norm(excess) or 1.0)  # (15)
        prices = basis.prices(last.prices) + eta * excess  # (16)
        return Proposal(prices=basis.coordinate_prices(prices))
