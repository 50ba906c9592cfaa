"""What a customer needs of a family of contracts."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from customer_node.costs import Cost
from protocol.messages import Bids, Briefing, Contracts, Offer
from protocol.terms import Array

Response = Callable[[float, float, float], float]
"""From D, the customer's own error and the price that cleared, to its kW."""


class Summary(NamedTuple):
    """Contracts in a few words and a short table."""

    rule: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


class Bidding(Protocol):
    """One negotiation. A bid depends on the offer alone, so a restart makes the same bid again."""

    def answer(self, offer: Offer) -> Bids: ...

    def at_offered_prices(self, contracts: Contracts, offer: Offer) -> bool: ...

    def own_costs_per_hour(self, contracts: Contracts) -> Array: ...


class CustomerFamily(Protocol):
    format: int
    """Of a saved contract: the first that could hold this family."""

    def bidding(self, costs: Mapping[str, Cost], briefing: Briefing) -> Bidding: ...

    def response(self, terms: list[float]) -> Response: ...

    def summary(self, contracts: list[dict[str, Any]]) -> Summary: ...
