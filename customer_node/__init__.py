"""A customer, or an aggregator of many: its costs, problem (13), and its side of the protocol."""

from customer_node.api import operate
from customer_node.costs import FunctionCost, PowerCost
from customer_node.operation.gateway import Gateway, SetPoint
from customer_node.operation.offers import SlotOffer
from customer_node.saved_contract import SavedContract

__all__ = [
    "FunctionCost",
    "Gateway",
    "PowerCost",
    "SavedContract",
    "SetPoint",
    "SlotOffer",
    "operate",
]
