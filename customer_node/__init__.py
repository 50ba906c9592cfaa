"""A customer, or an aggregator of many: its costs, problem (13), and its side of the protocol."""

from customer_node.api import operate
from customer_node.costs import FunctionCost, PowerCost
from customer_node.operation.gateway import Gateway, SetPoint
from customer_node.operation.offers import SlotOffer

__all__ = ["FunctionCost", "Gateway", "PowerCost", "SetPoint", "SlotOffer", "operate"]
