"""Set-points, and the rule that each live one ends: at its time, or when the customer stops."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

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
        unused = [] if self.until else ["until", "released"]
        unused += ["price"] * (self.price is None)
        return {name: value for name, value in vars(self).items() if name not in unused}


Deliver = Callable[[SetPoint], float]
"""Acts on a set-point, and returns the kW that were really delivered."""
Remember = Callable[[Sequence[SetPoint]], None]
"""Keeps the set-points that are in force, so that a restart can release them."""


TRAVEL_S, TRAVEL_SHARE = 1.0, 0.2
"""A delivery needs time to reach the LSE: this long, or this share of the time if that is less."""


class Gateway(ABC):
    """The way to a customer's devices."""

    @abstractmethod
    def order(self, points: Sequence[SetPoint], end_s: float, wait_s: float) -> list[float | None]:
        """Return what each delivered, or None for one that has not said within `wait_s`.

        Nothing is acted on after `end_s`, by the wall clock.
        """

    @abstractmethod
    def release(self, point: SetPoint) -> None: ...


class _Callback(Gateway):
    """One call for each set-point in turn, which takes as long as it takes."""

    def __init__(self, deliver: Deliver, wall_clock: Callable[[], float]) -> None:
        self._deliver, self._wall_clock = deliver, wall_clock

    def order(self, points: Sequence[SetPoint], end_s: float, wait_s: float) -> list[float | None]:
        return [self._act(point) if self._wall_clock() < end_s else 0.0 for point in points]

    def _act(self, point: SetPoint) -> float:
        return finite(self._deliver(point), f"the kW delivered by {point.id!r} at {point.time}")

    def release(self, point: SetPoint) -> None:
        self._deliver(point)


class Devices:
    """Hands set-points on, and releases the live ones by the customer's own clock."""

    def __init__(
        self,
        deliver: Deliver | Gateway | None,
        remember: Remember = lambda points: None,
        left_open: Sequence[SetPoint] = (),
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        """With no `deliver`, as in a simulation, each set-point counts as delivered."""
        self.simulated, self._remember, self.wall_clock = deliver is None, remember, wall_clock
        if not isinstance(deliver, Gateway):
            deliver = _Callback(deliver or (lambda point: point.set_point_kw), wall_clock)
        self._gateway, self._due_s = deliver, math.inf
        self._open = list(left_open)
        self._began_s = self._end_s = -math.inf

    def signalled(self, deadline_s: float) -> None:
        """Note that a slot has opened, whose deliveries the LSE awaits for this long."""
        self._due_s = time.monotonic() + _less_travel(deadline_s)

    def follow(self, points: list[SetPoint], end_s: float) -> list[float | None]:
        """Return what each delivered, or None for silence. Nothing is acted on after `end_s`."""
        ordered = {point.id for point in points if point.until}
        self._release([point for point in self._open if point.id not in ordered])
        if ordered:
            self._remember(points)
            self._open, self._began_s, self._end_s = list(points), self.wall_clock(), end_s
        wait_s = min(self._due_s - time.monotonic(), _less_travel(end_s - self.wall_clock()))
        return self._gateway.order(points, end_s, max(0.0, wait_s))

    def tick(self) -> float:
        """Release what has ended, and return the seconds until the rest does."""
        if not self._open:
            return math.inf
        if self._began_s <= (now_s := self.wall_clock()) < self._end_s:  # or the clock was set back
            return self._end_s - now_s
        self.release_all()
        return math.inf

    def release_all(self) -> None:
        self._release(self._open)

    def _release(self, points: list[SetPoint]) -> None:
        """One device's failure does not keep the others under their orders."""
        if not points:
            return
        now, failures = datetime.fromtimestamp(self.wall_clock(), UTC), []
        for point in points:
            until = min(now, end := datetime.fromisoformat(point.until or "")).astimezone(
                end.tzinfo
            )
            try:
                self._gateway.release(
                    replace(point, set_point_kw=0.0, until=until.isoformat(), released=True)
                )
            except Exception as error:  # the user's callback may raise anything
                failures.append(error)
        gone = {point.id for point in points}
        self._open = [point for point in self._open if point.id not in gone]
        if failures:
            raise failures[0]
        self._remember(self._open)


def _less_travel(span_s: float) -> float:
    return span_s - min(TRAVEL_S, TRAVEL_SHARE * span_s)


def finite(value: float, what: str) -> float:
    """Check what a user's callback has returned."""
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"The callback gave {value!r} as {what}. Return a finite number.")
