"""What the LSE tells whoever is watching, while it works."""

from collections.abc import Callable
from dataclasses import dataclass, field

from lse_node.records.outcome import Outcome, Round
from lse_node.records.slots import Slot
from protocol.terms import Array


@dataclass(frozen=True)
class Joined:
    """A customer has joined."""

    customers: int
    of: int
    back: tuple[str, ...] = ()
    """The ids that were absent until now."""


@dataclass(frozen=True)
class Left:
    """Some customers are absent, unless they come back."""

    ids: tuple[str, ...]
    reason: str


@dataclass(frozen=True, eq=False)
class RoundEnded:
    """A round is over."""

    round: Round
    terms: Array
    prices: Array
    waiting_s: float
    """From sending the offer to having every bid."""
    solving_s: float
    """Judging the bids, and finding the next prices."""
    family: str
    choice: Array | None = None
    """The LSE's own (α, β, γ) at those prices, if the terms are linear."""
    ladder: Array | None = None
    """The prices that all were offered, if the terms are curves."""


@dataclass(frozen=True)
class Dispatched:
    """A slot is in the ledger."""

    slot: Slot
    round_trip_s: float
    """From making the first signal to having the last answer."""
    recording_s: float
    alarm: str = ""
    """What raised the slot's alarm."""
    flows_kw: Array | None = field(default=None, compare=False)
    """What the slot left flowing through each element of the network."""
    levels_kwh: dict[int, float] = field(default_factory=dict)
    """Where each store stood as the slot began, by its row."""


@dataclass(frozen=True)
class Missed:
    """A live slot was over before it could be signalled."""

    time: str


@dataclass(frozen=True)
class Measured:
    """A delayed feed has told a recorded slot's D."""

    slot: Slot
    alarm: str
    """What raised the alarm only now."""
    flows_kw: Array | None = field(default=None, compare=False)


DispatchEvent = Joined | Dispatched | Missed | Measured
DispatchWatcher = Callable[[DispatchEvent], None]
Event = Joined | Left | RoundEnded
Watcher = Callable[[Event], None]


def unwatched(event: Event) -> None:
    """The watcher to use when nobody is looking."""


class BestSoFar:
    """Watches a negotiation in order to have something to show after Ctrl-C."""

    def __init__(self, watcher: Watcher = unwatched) -> None:
        self._watcher = watcher
        self._rounds: list[Round] = []
        self._absent: dict[str, str] = {}
        self._best: RoundEnded | None = None

    def __call__(self, event: Event) -> None:
        if isinstance(event, Left):
            self._absent |= dict.fromkeys(event.ids, event.reason)
            self._best = None
        elif isinstance(event, Joined) and event.back:
            self._absent = {i: why for i, why in self._absent.items() if i not in event.back}
            self._best = None
        elif isinstance(event, RoundEnded):
            self._rounds.append(event.round)
            if self._best is None or event.round.gap_per_hour <= self._best.round.gap_per_hour:
                self._best = event
        self._watcher(event)

    def interrupted(self) -> Outcome:
        """Return the best bids, which nobody has signed. With none, pass the interrupt on."""
        if (best := self._best) is None:
            raise KeyboardInterrupt
        status = "interrupted"
        return Outcome(
            status,
            status,
            best.terms,
            best.prices,
            best.round,
            tuple(self._rounds),
            self._absent,
            best.family,
        )
