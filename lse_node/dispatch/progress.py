"""How far each customer has come in an open slot. `TRANSITIONS` holds every step that it may take.

    UNSIGNALLED ─▶ SIGNALLED ─▶ DELIVERED                         linear terms, with no trading
    UNSIGNALLED ─▶ ASKED ─▶ AVAILABLE ─▶ ORDERED ─▶ DELIVERED     curves, and traders

- A step that is not in the table is not taken: the message is not sent, or not accepted.
- A step that keeps the state sends a message again, as the first may have been lost.
- A customer may restart with or without trading, and so cross from one line to the other.
"""

from enum import StrEnum, auto


class SlotState(StrEnum):
    """Where one customer stands in a slot."""

    UNSIGNALLED = auto()
    SIGNALLED = auto()
    """It was told to act on the signal, and owes a delivery."""
    ASKED = auto()
    """It was told that an order follows, and owes its availability."""
    AVAILABLE = auto()
    WITHDRAWING = auto()
    """It was available, and restarted without trading. Its offer stands until it delivers."""
    ORDERED = auto()
    TOO_LATE = auto()
    """It was asked, and had said nothing by the clearing."""
    DELIVERED = auto()


class SlotEvent(StrEnum):
    """What moves a customer on: a message to it or from it, or the clearing."""

    SIGNAL = auto()
    """A signal to act on."""
    ASK = auto()
    """A signal that an order will follow."""
    AVAILABILITY = auto()
    CLEARING = auto()
    ORDER = auto()
    DELIVERY = auto()


TRANSITIONS: dict[SlotState, dict[SlotEvent, SlotState]] = {
    SlotState.UNSIGNALLED: {
        SlotEvent.SIGNAL: SlotState.SIGNALLED,
        SlotEvent.ASK: SlotState.ASKED,
    },
    SlotState.SIGNALLED: {
        SlotEvent.DELIVERY: SlotState.DELIVERED,
        SlotEvent.SIGNAL: SlotState.SIGNALLED,
        SlotEvent.ASK: SlotState.ASKED,
    },
    SlotState.ASKED: {
        SlotEvent.AVAILABILITY: SlotState.AVAILABLE,
        SlotEvent.CLEARING: SlotState.TOO_LATE,
        SlotEvent.ASK: SlotState.ASKED,
        SlotEvent.SIGNAL: SlotState.SIGNALLED,
    },
    SlotState.AVAILABLE: {
        SlotEvent.ORDER: SlotState.ORDERED,
        SlotEvent.SIGNAL: SlotState.WITHDRAWING,
    },
    SlotState.WITHDRAWING: {
        SlotEvent.DELIVERY: SlotState.DELIVERED,
        SlotEvent.ORDER: SlotState.ORDERED,
        SlotEvent.SIGNAL: SlotState.WITHDRAWING,
    },
    SlotState.ORDERED: {
        SlotEvent.DELIVERY: SlotState.DELIVERED,
        SlotEvent.ORDER: SlotState.ORDERED,
        SlotEvent.SIGNAL: SlotState.ORDERED,
    },
    SlotState.TOO_LATE: {
        SlotEvent.SIGNAL: SlotState.SIGNALLED,
    },
    SlotState.DELIVERED: {},
}
AWAITED = SlotState.SIGNALLED, SlotState.ASKED, SlotState.WITHDRAWING, SlotState.ORDERED
"""The states in which a customer owes an answer."""


class SlotProgress:
    """The state of each customer's key in one slot, with counts so that no tick scans them."""

    def __init__(self) -> None:
        self._states: dict[str, SlotState] = {}
        self._counts = dict.fromkeys(SlotState, 0)

    def allows(self, key: str, event: SlotEvent) -> bool:
        return event in TRANSITIONS[self._states.get(key, SlotState.UNSIGNALLED)]

    def advance(self, key: str, event: SlotEvent) -> SlotState | None:
        """Return the new state, or None if the table has no such step."""
        old = self._states.get(key)
        if new := TRANSITIONS[old or SlotState.UNSIGNALLED].get(event):
            self._states[key] = new
            self._counts[new] += 1
            if old:
                self._counts[old] -= 1
        return new

    def has_delivered(self, key: str) -> bool:
        return self._states.get(key) is SlotState.DELIVERED

    def anyone(self, *states: SlotState) -> bool:
        """Whether any customer that has been signalled is in one of these states."""
        return any(map(self._counts.get, states))

    def keys_in(self, *states: SlotState) -> list[str]:
        if not self.anyone(*states):
            return []
        return [key for key, state in self._states.items() if state in states]
