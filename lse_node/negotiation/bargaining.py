"""What the coordinator needs of the rounds of any family of contracts."""

from dataclasses import dataclass
from typing import Protocol

from lse_node.problem.program import Program
from lse_node.records.outcome import Outcome, Round
from protocol import messages as m
from protocol.terms import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Quote:
    """What goes out in one round, in the units of the contract."""

    prices: Array
    anchor: Array | None = None
    penalty: Array | None = None


class Bargaining(Protocol):
    """Call `open`, then answer each `quote` with `take_bids` until there is an `outcome`."""

    family: str
    ids: tuple[str, ...]
    program: Program
    quote: Quote
    rounds: list[Round]
    outcome: Outcome | None
    prices: Array
    """The contracts' table of prices that goes with the last bids."""
    choice: Array | None
    """The LSE's (α, β, γ) that goes with the last bids, in the contract's units, if linear."""

    sampled_slots: int
    """How many samples a briefing holds for each id that asks for them."""

    def open(self) -> None: ...

    def briefing(self, run: str, ping_s: float, rows: Indices, wanted: set[str]) -> m.Briefing:
        """`wanted` are the ids that asked for samples."""

    def offer(self, run: str, exchange: int, rows: Indices, final: Outcome | None) -> m.Offer:
        """The current quote for these rows, or the one that the `final` contracts answered."""

    def objection(self, bids: m.Bids) -> str | None:
        """Say what is wrong with these answers to the current quote, if anything is."""

    def take_bids(
        self, terms: Array, proximal: Array | None, present: Mask, stores: Array | None = None
    ) -> None:
        """Take every bid for the current quote. The rows of the absent are zeros."""
