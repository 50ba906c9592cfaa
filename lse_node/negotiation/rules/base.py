"""What a price rule sees, and what it decides.

A rule sets the prices, or guesses how bids follow them, and then the negotiation clears (14)
against that guess. The negotiation certifies the bids, so no rule can make a result infeasible.
"""

from dataclasses import dataclass

import numpy as np

from lse_node.problem.bid_model import BidModel
from lse_node.problem.clearing import LseProblem
from protocol.terms import Array, Mask, ratio, row_dots


@dataclass(frozen=True, eq=False)
class Exchange:
    """One round. Tables have a row per customer, in the coordinates of `Basis`."""

    number: int
    prices: Array
    choice: Array
    """The LSE's solution of (14) at those prices."""
    bids: Array
    """The customers' solutions of (13) at the same prices."""
    proximal_bids: Array | None
    """Their solutions with the proximal term, if the rule asked for them."""
    present: Mask
    gap: float


@dataclass(frozen=True, eq=False)
class Proposal:
    """The next prices, or a guess at the bids against which to clear them."""

    supply: BidModel | None = None
    penalty: Array | None = None
    """A 3×3 matrix per customer asks for proximal bids, and lets the run stop on the gap alone."""
    prices: Array | None = None
    """In place of `supply`: exactly these go out. The run may then stop on the gap alone."""


class PriceRule:
    """Chooses the next prices. Subclass it and write `propose`.

    Each run has its own copy. If a rule has an attribute `zeta`, `--step` sets it.
    """

    tolerance = 1e-6
    """The default for the consensus residual."""
    max_rounds = 500
    """The default limit on rounds."""
    patience = 60
    """The run has stalled after this many rounds without a better gap."""

    def open(self, market: LseProblem) -> Proposal:
        """The first guess: equal customers who, together, would cover half of the mismatch."""
        nothing = np.zeros((market.planning.customers, 3))
        slope = np.diag([1.0, 1.0, 0.0]) / (market.stiffness * len(nothing))
        return Proposal(BidModel(nothing, nothing, np.tile(slope, (len(nothing), 1, 1))))

    def propose(self, market: LseProblem, last: Exchange) -> Proposal:
        raise NotImplementedError("write propose(self, market, last)")


def secant_slopes(price_changes: Array, bid_changes: Array) -> Array:
    """One slope per customer that explains a change of bid. It is exact for a quadratic cost."""
    return np.maximum(
        ratio(row_dots(price_changes, bid_changes), row_dots(price_changes, price_changes)), 0
    )
