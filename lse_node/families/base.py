"""What the LSE needs of a family of contracts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from lse_node.history import History
from lse_node.negotiation.bargaining import Bargaining
from lse_node.negotiation.rules.loading import Method as Method
from lse_node.problem.holdout import Responses
from lse_node.problem.market import Offers
from lse_node.problem.program import Program
from lse_node.records.outcome import Outcome, Settings
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import Row
from protocol.terms import Array, Mask

States = Mapping[int, list[float]]
"""By row, what each store said of itself in one slot. One that said nothing offers nothing."""


class LocalPrice(NamedTuple):
    """The price behind an element, in each slot."""

    price: Array
    premium: Array
    """How much of it is the element's doing."""
    forced_capacity: float
    """What else a kW of its rating is worth per hour, in capacity that its limit forces."""


class Trajectory(Responses, Protocol):
    """What happens in each slot of a history, if everyone follows its contract."""

    def quadratic_costs_per_hour(self, weights: Array) -> Array:
        """Each customer's mean cost over the planning slots, if its cost is weight·x²."""

    def moments(self) -> Array | None:
        """As `burdens.moments_of_curves` over the planning slots, for customers that are no stores.

        None if a response may pass its customer's limit, so that only its slots tell its cost.
        """

    def pay_per_hour(self, rates_per_hour: Array, slots: slice) -> tuple[Array, Array]:
        """Each customer's mean pay over these slots, and everyone's pay in each of them."""

    def local_prices(self) -> dict[int, LocalPrice]:
        """For the elements that may bind."""

    def details(self) -> dict[str, Any]:
        """The fields of a result that only this family has."""


@dataclass(frozen=True, eq=False)
class Position:
    """What the contracts ask in one slot, a row per customer."""

    kw: Array
    prices: Array | None = None
    """The price at which each is paid for that. With none, each is paid its rate."""


class Positions(Protocol):
    """A portfolio, slot by slot."""

    needs_errors: bool
    """Whether any contract follows its customer's own error."""
    standing: Array | None
    """Curves along which customers have agreed to move, to cover for others."""

    def at(self, row: Row, enrolled: Mask, states: States) -> Position: ...

    def offers(self, curves: Offers, states: States, row: Row) -> Offers:
        """What these curves come to, once each store's is cut off and shifted by its state."""


class Family(Protocol):
    """One kind of contract, from its negotiation to each slot of its dispatch."""

    bytes_per_id: int
    """The most that one customer's terms take in a message."""
    overload_remedy: str
    unsettled_remedy: str
    """What else to try when a negotiation does not converge."""

    def check(self, program: Program, method: Method, settings: Settings) -> None:
        """Refuse what has no meaning for this family."""

    def method_name(self, method: Method) -> str: ...

    def bargaining(
        self, history: History, program: Program, method: Method, settings: Settings
    ) -> Bargaining: ...

    def follow(
        self,
        history: History,
        program: Program,
        terms: Array,
        capacity_kw: float,
        plan: Outcome | None = None,
    ) -> Trajectory:
        """Only final contracts have a `plan`. A round's know no energy limits."""

    def positions(self, portfolio: Portfolio) -> Positions: ...

    def remedy(self, program: Program) -> str:
        """What to try when held-out slots pass the capacity."""
