"""What a customer needs of a family of contracts."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from customer_node.costs import Cost
from customer_node.costs.fleet import FleetCosts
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
    """Makes the bids of one negotiation, each from its offer alone, so a restart repeats it."""

    def answer(self, offer: Offer) -> Bids: ...

    def at_offered_prices(self, contracts: Contracts, offer: Offer) -> bool: ...

    def own_costs_per_hour(self, contracts: Contracts) -> Array: ...


class CustomerFamily(Protocol):
    """One family of contracts on a customer's side: its bids, its response and its summary."""

    format: int
    """Of a saved contract: the first that could hold this family."""

    has_curves: bool
    """Whether its terms are curves, which are followed at each slot's price."""

    pay: str
    """How it pays, in a householder's words."""
    reveals: str
    """What its bids tell the LSE, in the same."""

    def obstacle(self, cost: Cost) -> str | None:
        """Why a store with this cost cannot keep such a contract, if it cannot."""

    def bidding(self, costs: FleetCosts, briefing: Briefing) -> Bidding:
        """The costs are those of the briefing's ids, in their order."""

    def response(self, terms: list[float]) -> Response: ...

    def summary(self, contracts: list[dict[str, Any]]) -> Summary: ...
