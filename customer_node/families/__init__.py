"""The families of contract, from the customer's side. Each is one file."""

from customer_node.families.base import Family
from customer_node.families.curve import CurveFamily
from customer_node.families.linear import LinearFamily
from protocol.families import CURVE, LINEAR

FAMILIES: dict[str, Family] = {LINEAR: LinearFamily(), CURVE: CurveFamily()}
