"""What the LSE must remember in order to resume. This base class remembers nothing."""

from collections.abc import Iterator
from dataclasses import dataclass

from lse_node.records.outcome import Outcome
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Entry:
    """One complete exchange."""

    prices: Array
    terms: Array
    proximal: Array | None
    absent: dict[str, str]
    stores: Array | None = None


class Journal:
    """Where a negotiation keeps its rounds and its contracts."""

    def entries(self) -> Iterator[Entry]:
        return iter(())

    def record(self, exchange: int, entry: Entry) -> None:
        """Keep an exchange, counted from 0, in place of it and any later ones."""

    def outcome(self) -> Outcome | None:
        return None

    def conclude(self, outcome: Outcome) -> None:
        """Keep the final contracts. They are sent only after this returns."""

    def replaces_contracts(self) -> bool:
        """Whether earlier contracts are in force, which this negotiation's would end."""
        return False

    def abandon(self) -> None:
        """Forget this negotiation, and keep the earlier contracts."""

    def accepted(self) -> set[str]:
        return set()

    def accept(self, ids: tuple[str, ...]) -> None:
        """Note that these customers hold their contracts."""
