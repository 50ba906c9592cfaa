"""Set-points, and the rule that each live one ends: at its time, or when the customer stops."""

import math
import time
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


class Devices:
    """Hands set-points on, and releases the live ones by the customer's own clock."""

    def __init__(
        self,
        deliver: Deliver | None,
        remember: Remember = lambda points: None,
        left_open: Sequence[SetPoint] = (),
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        """With no `deliver`, as in a simulation, each set-point counts as delivered."""
        self._deliver, self._remember, self.wall_clock = deliver, remember, wall_clock
        self._open = list(left_open)
        self._began_s = self._end_s = -math.inf

    @property
    def simulated(self) -> bool:
        return self._deliver is None

    def follow(self, points: list[SetPoint], end_s: float) -> list[float]:
        """Return what each delivered. One that is reached only after `end_s` is not acted on."""
        ordered = {point.id for point in points if point.until}
        self._release([point for point in self._open if point.id not in ordered])
        if ordered:
            self._remember(points)
            self._open, self._began_s, self._end_s = list(points), self.wall_clock(), end_s
        return [self._act(point) if self.wall_clock() < end_s else 0.0 for point in points]

    def _act(self, point: SetPoint) -> float:
        if self._deliver is None:
            return point.set_point_kw
        return finite(self._deliver(point), f"the kW delivered by {point.id!r} at {point.time}")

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
                if self._deliver:
                    self._deliver(
                        replace(point, set_point_kw=0.0, until=until.isoformat(), released=True)
                    )
            except Exception as error:  # the user's callback may raise anything
                failures.append(error)
        gone = {point.id for point in points}
        self._open = [point for point in self._open if point.id not in gone]
        if failures:
            raise failures[0]
        self._remember(self._open)


def finite(value: float, what: str) -> float:
    """Check what a user's callback has returned."""
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"The callback gave {value!r} as {what}. Return a finite number.")
