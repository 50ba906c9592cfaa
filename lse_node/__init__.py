"""The LSE: meter history, problem (14), price rules and its side of the protocol."""

from lse_node.clearing import Market
from lse_node.program import Program
from lse_node.rules.base import Exchange, PriceRule, Proposal
from lse_node.supply import Supply

__all__ = ["Exchange", "Market", "PriceRule", "Program", "Proposal", "Supply"]
