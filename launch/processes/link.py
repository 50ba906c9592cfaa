"""A bad link between the LSE and each of its customers, for a run on a simulated clock."""

import math
from dataclasses import dataclass

from protocol.errors import InputError


@dataclass(frozen=True)
class Link:
    """How a simulated network treats messages. The default is a perfect one."""

    loss: float = 0.0
    """The share of messages that are lost, each way."""
    latency_ms: float = 0.0
    """One way."""
    stragglers: float = 0.0
    """The share of customers that are slow to answer."""
    straggler_ms: float = 1000.0
    """How much later their answers come."""
    seed: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.loss < 1:
            raise InputError(f"loss is {self.loss:g}; give a share from 0 to just under 1.")
        if not 0 <= self.stragglers <= 1:
            raise InputError(f"stragglers is {self.stragglers:g}; give a share from 0 to 1.")
        for name in ("latency_ms", "straggler_ms"):
            if not 0 <= (value := getattr(self, name)) < math.inf:
                raise InputError(f"{name} is {value:g}; give a finite number, 0 or more.")
