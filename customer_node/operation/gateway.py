"""The interface to a customer's devices. A new kind of device is one subclass of `Gateway`."""

import json
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from customer_node.operation.offers import SlotOffer
from protocol.clocks import Clock
from protocol.errors import InputError


@dataclass(frozen=True)
class SetPoint:
    """What one customer should do in one slot."""

    id: str
    slot: int
    time: str
    """The slot's start, in ISO 8601."""
    mismatch_kw: float
    set_point_kw: float
    """By how much to cut the load. Below zero, raise it."""
    skipped: bool
    until: str | None = None
    """When a live set-point ends. A replay's has no end."""
    released: bool = False
    """It ends the one before it, and asks for nothing."""
    price: float | None = None
    """What cleared, in $ per kWh, if it follows an order."""

    def as_json(self) -> dict[str, Any]:
        data = vars(self).copy()
        if not self.until:
            del data["until"], data["released"]
        if self.price is None:
            del data["price"]
        return data


Deliver = Callable[[SetPoint], float]
"""Acts on a set-point, and returns the kW that were really delivered."""


class Gateway(ABC):
    """The way to a customer's devices: offers come in, set-points go out, and reports come back.

    A subclass needs `order` and `release`. The customer keeps the time, and calls every method
    from the thread that runs it. An exception from any of them ends the run, after the releases.
    """

    def start(self, ids: tuple[str, ...]) -> None:  # noqa: B027 (optional)
        """Connect to the devices of these ids. No other method is called before it has returned."""

    def offers(self, time: str) -> Mapping[str, SlotOffer]:
        """What the devices have to offer in the slot that starts at `time`, by id.

        An id that is left out offers its usual cost and limit.
        """
        return {}

    @abstractmethod
    def order(self, points: Sequence[SetPoint], end_s: float, wait_s: float) -> Mapping[str, float]:
        """Pass on one slot's set-points, and return the kW delivered, by id, within `wait_s`.

        An id that is left out is silent in this slot. No device may act after `end_s`, in seconds
        since 1970, which is infinite in a replay. A later order replaces this one.
        """

    def corrections(self) -> Sequence[tuple[SetPoint, float]]:
        """Reports that replace earlier ones, since this was last asked: set-points, and their kW.

        Each is the mean power while a live order ran, and counts until 10 s after its slot.
        """
        return ()

    def pause_requests(self) -> Sequence[tuple[str, float]]:
        """What homes have asked since this was last called: each an id, and its hours of pause.

        At 0 hours it resumes, and at `math.inf` it leaves the programme.
        """
        return ()

    def show_pauses(self, until_s: Mapping[str, float]) -> None:  # noqa: B027 (optional)
        """Learn who is away, and until when in seconds since 1970, at first and on each change."""

    @abstractmethod
    def release(self, point: SetPoint) -> None:
        """End a live set-point. It may be one that a killed process left in force."""

    def stop(self) -> None:  # noqa: B027 (optional)
        """Disconnect. It follows the last release, however the run ends."""


class CallbackGateway(Gateway):
    """Calls a function for each set-point in turn, which takes as long as it takes."""

    def __init__(self, deliver: Deliver, wall_clock: Callable[[], float]) -> None:
        self._deliver, self._wall_clock = deliver, wall_clock

    def order(self, points: Sequence[SetPoint], end_s: float, wait_s: float) -> dict[str, float]:
        return {p.id: self._act(p) if self._wall_clock() < end_s else 0.0 for p in points}

    def _act(self, point: SetPoint) -> float:
        """A fault is raised before the next device is ordered."""
        return checked_kw(self._deliver(point), point)

    def release(self, point: SetPoint) -> None:
        self._deliver(point)


class PrintingGateway(Gateway):
    """Gives set-points as lines of JSON, a batch at a time, and takes each as delivered."""

    BATCH = 500

    def __init__(self, show: Callable[[str], object], wall_clock: Clock = time.time) -> None:
        self._show, self._wall_clock = show, wall_clock

    def order(self, points: Sequence[SetPoint], end_s: float, wait_s: float) -> dict[str, float]:
        told = 0
        while told < len(points) and self._wall_clock() < end_s:
            self.print(*points[told : told + self.BATCH])
            told += self.BATCH
        return {p.id: p.set_point_kw if n < told else 0.0 for n, p in enumerate(points)}

    def release(self, point: SetPoint) -> None:
        self.print(point)

    def print(self, *points: SetPoint) -> None:
        self._show("\n".join([json.dumps(point.as_json()) for point in points]))


def finite(value: float, what: str) -> float:
    """Check what a user's code has returned."""
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"The callback gave {value!r} as {what}. Return a finite number.")


def checked_kw(kw: float, point: SetPoint) -> float:
    if type(kw) is float and math.isfinite(kw):  # the message takes longer to make than this
        return kw
    return finite(kw, f"the kW delivered by {point.id!r} at {point.time}")


def checked_offer(offer: object) -> SlotOffer:
    if not isinstance(offer, SlotOffer):
        raise InputError(f"The callback gave {offer!r} as an offer. Return a SlotOffer.")
    return offer
