"""What the LSE is given. It has no place for a customer's cost."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from lse_node.history import History
from lse_node.negotiation.coordinator import Coordinator
from lse_node.negotiation.rounds import Negotiation
from lse_node.negotiation.rules import RULES
from lse_node.negotiation.rules.base import PriceRule
from lse_node.problem.clearing import LseProblem
from lse_node.problem.program import Program
from lse_node.records.events import Watcher
from lse_node.records.journal import Journal
from lse_node.records.outcome import Settings
from lse_node.wire.sessions import Clock, Roster
from lse_node.wire.timeouts import Timeouts
from protocol.errors import InputError, suggestion

Method = str | Callable[[], PriceRule]
"""The name of a built-in price rule, or what makes one of your own, such as its class."""


@dataclass(frozen=True, eq=False)
class Job:
    history: History
    program: Program
    method: Method = "auto"
    settings: Settings = field(default_factory=Settings)
    timeouts: Timeouts = field(default_factory=Timeouts)
    ledger: Path | None = None
    """Where to record a replay of the held-out slots, if one is to follow the negotiation."""

    def __post_init__(self) -> None:
        if isinstance(self.method, str) and self.method not in RULES:
            raise InputError(
                f"There is no method {self.method!r}. {suggestion(self.method, RULES)}"
            )
        if self.ledger and not self.history.held_out.times:
            raise InputError(
                "The case holds no slots out, so there are none to replay. Raise holdout."
            )

    @property
    def method_name(self) -> str:
        return (
            self.method
            if isinstance(self.method, str)
            else getattr(self.method, "__name__", "custom")
        )

    def coordinator(
        self,
        roster: Roster,
        watcher: Watcher,
        journal: Journal | None = None,
        clock: Clock = time.monotonic,
    ) -> Coordinator:
        rule = RULES[self.method]() if isinstance(self.method, str) else self.method()
        negotiation = Negotiation(LseProblem(self.history, self.program), rule, self.settings)
        return Coordinator(negotiation, roster, self.timeouts, journal, watcher, clock)
