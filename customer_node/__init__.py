"""A customer, or an aggregator of many: its costs, problem (13), and its side of the protocol."""

from customer_node.costs import FunctionCost, PowerCost

__all__ = ["FunctionCost", "PowerCost"]
