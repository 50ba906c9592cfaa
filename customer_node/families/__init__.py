"""The families of contract, from the customer's side. Each is one file."""

from customer_node.families.base import CustomerFamily
from customer_node.families.curve import CustomerCurves
from customer_node.families.linear import CustomerLinearTerms
from protocol.families import CURVE, LINEAR

FAMILIES: dict[str, CustomerFamily] = {LINEAR: CustomerLinearTerms(), CURVE: CustomerCurves()}
