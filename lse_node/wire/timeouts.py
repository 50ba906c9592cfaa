"""How long the LSE waits, in seconds."""

import math
from dataclasses import dataclass

from protocol.errors import InputError


@dataclass(frozen=True)
class Timeouts:
    """How long a negotiation waits for its customers."""

    join_s: float = 300.0
    """For everyone to say hello."""
    round_s: float = 30.0
    """For any sign of life from a customer that owes an answer."""

    def __post_init__(self) -> None:
        if not (0 < self.join_s < math.inf and 0 < self.round_s < math.inf):
            raise InputError("A timeout must be a finite number of seconds above 0.")

    @property
    def slow_s(self) -> float:
        """For the bid of a customer that keeps pinging."""
        return 10 * self.round_s

    @property
    def ping_s(self) -> float:
        """The silence after which a customer is asked to ping."""
        return min(2.0, self.round_s / 5)

    @property
    def return_s(self) -> float:
        """For customers to come back, when the LSE starts on a finished negotiation."""
        return min(self.join_s, 5.0)


@dataclass(frozen=True)
class DispatchTimeouts:
    """How long a dispatch waits for its customers."""

    deadline_s: float = 5.0
    """For the answers to one signal."""
    join_s: float | None = None
    """For everyone, before the first slot. None waits only while customers keep arriving."""

    def __post_init__(self) -> None:
        if not (0 < self.deadline_s < math.inf and 0 < (self.join_s or 1) < math.inf):
            raise InputError("A deadline or timeout must be a finite number of seconds above 0.")
