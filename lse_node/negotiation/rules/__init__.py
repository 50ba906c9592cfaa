"""Price rules: how the LSE moves its prices from one round to the next."""

from collections.abc import Callable

from lse_node.negotiation.rules.admm import Admm
from lse_node.negotiation.rules.auto import Auto
from lse_node.negotiation.rules.base import PriceRule
from lse_node.negotiation.rules.printed import Printed
from lse_node.negotiation.rules.subgradient import Subgradient

RULES: dict[str, Callable[[], PriceRule]] = {
    "auto": Auto,
    "subgradient": Subgradient,
    "admm": Admm,
    "printed": Printed,
}
