"""What responding costs a customer: the families of cost, and the files that give them."""

from customer_node.costs.families import Cost as Cost
from customer_node.costs.families import FunctionCost as FunctionCost
from customer_node.costs.families import PowerCost as PowerCost
