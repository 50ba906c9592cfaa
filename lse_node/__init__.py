"""The LSE: meter history, problem (14), price rules, dispatch and its side of the protocol."""

from lse_node.negotiation.rules.base import Exchange, PriceRule, Proposal
from lse_node.problem.bid_model import BidModel
from lse_node.problem.clearing import LseProblem
from lse_node.problem.program import Program

Market, Supply = LseProblem, BidModel
"""Other names for the same two classes, which programs may rely on."""

__all__ = [
    "BidModel",
    "Exchange",
    "LseProblem",
    "Market",
    "PriceRule",
    "Program",
    "Proposal",
    "Supply",
]
