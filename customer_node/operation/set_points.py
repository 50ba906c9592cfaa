"""The set-points in force. Each live one ends: at its time, or when the customer stops."""

import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TypeVar

from customer_node.operation.gateway import (
    CallbackGateway,
    Deliver,
    Gateway,
    SetPoint,
    checked_kw,
    checked_offer,
)
from customer_node.operation.offers import SlotOffer
from protocol.errors import InputError
from protocol.files import later_format, read_text, write_atomically

Remember = Callable[[Sequence[SetPoint]], None]
"""Keeps the set-points that are in force, so that a restart can release them."""
Value = TypeVar("Value")

FORMAT = 1
FILE = "set-points.open"
TRAVEL_S, TRAVEL_SHARE = 1.0, 0.2
"""A delivery needs time to reach the LSE: this long, or this share of the time if that is less."""


class Devices:
    """Keeps the rules around any gateway: it checks its answers, and releases each live set-point.

    A release goes by the customer's own clock, so it does not depend on the LSE.
    """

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
            deliver = CallbackGateway(deliver or (lambda point: point.set_point_kw), wall_clock)
        self.gateway, self._due_s = deliver, math.inf
        self._open = list(left_open)
        self._began_s = self._end_s = -math.inf

    def signalled(self, deadline_s: float) -> None:
        """Note that a slot has opened, whose deliveries the LSE awaits for this long."""
        self._due_s = time.monotonic() + _less_travel(deadline_s)

    def offers(self, start: str, ids: tuple[str, ...]) -> Mapping[str, SlotOffer]:
        """What the devices have to offer in the slot that starts then."""
        offers = _by_id(self.gateway.offers(start), "offers")
        return {i: checked_offer(offers[i]) for i in ids if i in offers}

    def follow(self, points: list[SetPoint], end_s: float) -> list[float | None]:
        """Return what each delivered, or None for silence. Nothing is acted on after `end_s`."""
        ordered = {point.id for point in points if point.until}
        self._release([point for point in self._open if point.id not in ordered])
        if ordered:
            self._remember(points)
            self._open, self._began_s, self._end_s = list(points), self.wall_clock(), end_s
        wait_s = min(self._due_s - time.monotonic(), _less_travel(end_s - self.wall_clock()))
        reports = self.gateway.order(points, end_s, max(0.0, wait_s))
        kw = _by_id(reports, "order")
        return [checked_kw(kw[p.id], p) if p.id in kw else None for p in points]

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
                self.gateway.release(
                    replace(point, set_point_kw=0.0, until=until.isoformat(), released=True)
                )
            except Exception as error:  # the user's callback may raise anything
                failures.append(error)
        gone = {point.id for point in points}
        self._open = [point for point in self._open if point.id not in gone]
        if failures:
            raise failures[0]
        self._remember(self._open)


def _by_id(answer: Mapping[str, Value], method: str) -> Mapping[str, Value]:
    if not isinstance(answer, Mapping):
        raise InputError(f"The gateway's {method}() gave {answer!r}. Return a dict by id.")
    return answer


def _less_travel(span_s: float) -> float:
    return span_s - min(TRAVEL_S, TRAVEL_SHARE * span_s)


class SetPointFile:
    """Keeps the set-points in force on disk, so that a customer that was killed releases them."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE

    def write(self, points: Sequence[SetPoint]) -> None:
        if points:
            data = {"format": FORMAT, "set_points": [point.as_json() for point in points]}
            write_atomically(self._path, json.dumps(data))
        else:
            self._path.unlink(missing_ok=True)

    def read(self) -> list[SetPoint]:
        if not self._path.exists():
            return []
        text = read_text(self._path)
        try:
            data = json.loads(text)
            if data["format"] <= FORMAT:
                points = [SetPoint(**point) for point in data["set_points"]]
                return [p for p in points if datetime.fromisoformat(p.until or "").tzinfo]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._path}: damaged. Check that no device is under an order, and delete it."
            ) from None
        raise later_format(self._path, data["format"])
