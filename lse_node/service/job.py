"""What the LSE is given. It has no place for a customer's cost."""

import time
from dataclasses import dataclass, field
from pathlib import Path

from lse_node.families import family_of
from lse_node.families.base import Family, Method
from lse_node.history import History
from lse_node.negotiation.coordinator import Coordinator
from lse_node.problem.burdens import outlook_table
from lse_node.problem.program import Program, refuse_with_delay
from lse_node.records.events import Watcher
from lse_node.records.journal import Journal
from lse_node.records.outcome import Outcome, Settings
from lse_node.wire.sessions import Roster
from lse_node.wire.timeouts import Timeouts
from protocol.clocks import Clock
from protocol.errors import InputError
from protocol.outlook import LEAST_KW
from protocol.terms import Array


@dataclass(frozen=True, eq=False)
class Job:
    """One negotiation as the LSE is given it, and perhaps a replay to follow."""

    history: History
    program: Program
    method: Method = "auto"
    settings: Settings = field(default_factory=Settings)
    timeouts: Timeouts = field(default_factory=Timeouts)
    ledger: Path | None = None
    """Where to record a replay of the held-out slots, if one is to follow the negotiation."""
    trade: bool = False
    """Whether customers may trade in that replay."""
    accept_unconverged: bool = False
    """Whether contracts that have not converged may replace those in force."""
    trace: Path | None = None
    """Where to write a line for each message."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "history", self.history.delayed(self.program.delay_slots))
        object.__setattr__(self, "program", self.program.suited_to(self.history))
        self.program.check_meters(self.history)
        if self.trade:
            refuse_with_delay(self.program, "--trade")
        self.family.check(self.program, self.method, self.settings)
        if self.ledger and not self.history.held_out.times:
            raise InputError(
                "The case holds no slots out, so there are none to replay. Raise holdout."
            )

    @property
    def family(self) -> Family:
        return family_of(self.program)

    def coordinator(
        self,
        roster: Roster,
        watcher: Watcher,
        journal: Journal | None = None,
        clock: Clock = time.monotonic,
    ) -> Coordinator:
        negotiation = self.family.bargaining(self.history, self.program, self.method, self.settings)
        return Coordinator(
            negotiation,
            roster,
            self.timeouts,
            journal,
            watcher,
            clock,
            self.accept_unconverged,
            self._outlook,
        )

    def _outlook(self, final: Outcome) -> Array:
        past, capacity_kw = self.history.planning, final.final.capacity_kw
        asked = self.family.follow(past, self.program, final.terms, capacity_kw, final)
        return outlook_table(asked.burdens(slice(None), LEAST_KW))
