"""The set-points in force. Each live one ends: at its time, or when the customer stops."""

import json
import math
import time
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, TypeVar

from customer_node.operation.corrections import Corrections
from customer_node.operation.gateway import (
    CallbackGateway,
    Deliver,
    Gateway,
    SetPoint,
    checked_kw,
    checked_offer,
)
from customer_node.operation.offers import SlotOffer
from protocol import clocks
from protocol.clocks import Clock
from protocol.errors import InputError, MessageError
from protocol.files import later_format, read_text, write_atomically


class OpenOrder(NamedTuple):
    """The live set-points in force, and when they were given, in seconds since 1970."""

    points: Sequence[SetPoint] = ()
    began_s: float = 0.0
    steady_began_s: float = 0.0
    """The same by the steady clock, which means nothing once the machine has restarted."""
    ran_s: Mapping[str, float] = MappingProxyType({})
    """By id. Set just before an early release, in case the process dies before it tells the LSE."""


Remember = Callable[[OpenOrder], None]
"""Keeps the order that is in force, so that a restart can release it."""
Value = TypeVar("Value")

FORMAT = 1
FILE = "set-points.open"
TRAVEL_S, TRAVEL_SHARE = 1.0, 0.2
"""A delivery needs time to reach the LSE: this long, or this share of the time if that is less."""
HANDOVER_S, HANDOVER_SHARE = 1.0, 0.2
"""Likewise, how long a release waits for the next set-point, if the LSE has announced one."""
DRIFT_S = 0.1
"""The two clocks of one machine may part by this much in a slot."""


class Devices:
    """Keeps the rules around any gateway: it checks its answers, and releases each live set-point.

    A release goes by the customer's own clock, so it does not depend on the LSE.
    """

    def __init__(
        self,
        deliver: Deliver | Gateway | None,
        remember: Remember = lambda order: None,
        left_open: OpenOrder = OpenOrder(),  # noqa: B008 (a tuple)
        wall_clock: Clock | None = None,
        steady_clock: Clock | None = None,
    ) -> None:
        """With no `deliver`, as in a simulation, each set-point counts as delivered.

        A `wall_clock` that is given alone is taken never to jump.
        """
        self.simulated, self._remember = deliver is None, remember
        self.wall_clock = wall_clock or time.time
        self.steady_clock = steady_clock or wall_clock or clocks.steady_s
        if not isinstance(deliver, Gateway):
            deliver = CallbackGateway(deliver or (lambda p: p.set_point_kw), self.wall_clock)
        self.gateway, self._due_s, self.corrections = deliver, math.inf, Corrections()
        self._open, self._began_s = list(left_open.points), left_open.began_s
        self._steady_began_s = self.steady_clock() - (self.wall_clock() - self._began_s)
        if self._steady_began_s < left_open.steady_began_s <= self.steady_clock():
            self._steady_began_s = left_open.steady_began_s  # the wall clock has been set forward
        self._cut_short_s = dict(left_open.ran_s)
        self._end_s, self._handover_s = -math.inf, 0.0
        self.planned_s = _seconds(self._open[0].until) - self._began_s if self._open else 0.0
        """For how long the latest live order is to run, or did if it was cut short."""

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
            self._note_ends(self._open)
            self.corrections.forget(points[0].time)
            self._remember(order := OpenOrder(points, self.wall_clock(), self.steady_clock()))
            self._open, self._began_s, self._steady_began_s = list(points), *order[1:3]
            self._cut_short_s = {}
            self._end_s, self._handover_s, self.planned_s = end_s, 0.0, end_s - self._began_s
        wait_s = min(self._due_s - time.monotonic(), _less_travel(end_s - self.wall_clock()))
        reports = self.gateway.order(points, end_s, max(0.0, wait_s))
        kw = _by_id(reports, "order")
        return [checked_kw(kw[p.id], p) if p.id in kw else None for p in points]

    def expect(self, start: str, clearing_s: float = 0.0) -> None:
        """Another slot begins then. If this order ends then, no release need come between.

        Once that slot is signalled, its order may take `clearing_s` more.
        """
        if self._open and _seconds(self._open[0].until) == _seconds(start):
            length_s = _seconds(start) - _seconds(self._open[0].time)
            self._handover_s = min(HANDOVER_S + clearing_s, HANDOVER_SHARE * length_s)

    def revised_reports(self) -> list[tuple[SetPoint, float]]:
        """Take the devices' corrections, for the LSE, and return them."""
        reports = [(p, checked_kw(kw, p)) for p, kw in self.gateway.corrections() if p.until]
        for point, kw in reports:
            self.corrections.reported(point, kw)
        return reports

    def tick(self) -> float:
        """Release what has ended by either clock, and return the seconds until the rest does."""
        if not self._open:
            return math.inf
        now_s, steady_left_s = self.wall_clock(), self.planned_s + DRIFT_S - self._ran_s()
        left_s = min(self._end_s - now_s, steady_left_s) + self._handover_s
        if left_s > 0 and now_s >= self._began_s:  # or the clock was set back
            return left_s
        self.release_all()
        return math.inf

    def release_ids(self, ids: Container[str]) -> None:
        self._release([point for point in self._open if point.id in ids])

    def release_all(self) -> None:
        self._release(self._open)

    def _ran_s(self) -> float:
        return max(0.0, self.steady_clock() - self._steady_began_s)

    def _note_ends(self, points: list[SetPoint]) -> None:
        if points and (ran_s := self._ran_s()) < self.planned_s - DRIFT_S:
            self._cut_short_s = {point.id: ran_s for point in points} | self._cut_short_s
            self._remember(self._order())
            if len(points) == len(self._open):
                self.planned_s = max(ran_s, DRIFT_S)
        for point in points:
            if point.id in self._cut_short_s:
                self.corrections.stopped(point, self._cut_short_s[point.id])

    def _order(self) -> OpenOrder:
        return OpenOrder(self._open, self._began_s, self._steady_began_s, self._cut_short_s)

    def _release(self, points: list[SetPoint]) -> None:
        """One device's failure does not keep the others under their orders."""
        if not points:
            return
        self._note_ends(points)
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
        self._remember(self._order())


def _by_id(answer: Mapping[str, Value], method: str) -> Mapping[str, Value]:
    if not isinstance(answer, Mapping):
        raise InputError(f"The gateway's {method}() gave {answer!r}. Return a dict by id.")
    return answer


def _seconds(time: str | None) -> float:
    try:
        return datetime.fromisoformat(time or "").timestamp()
    except ValueError:
        raise MessageError("a slot's time is not ISO 8601") from None


def _less_travel(span_s: float) -> float:
    return span_s - min(TRAVEL_S, TRAVEL_SHARE * span_s)


class SetPointFile:
    """Keeps the set-points in force on disk, so that a customer that was killed releases them."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE

    def write(self, order: OpenOrder) -> None:
        if points := [point.as_json() for point in order.points]:
            data = {"format": FORMAT, "set_points": points, "began_s": order[1:3]}
            data["ran_s"] = dict(order.ran_s)
            write_atomically(self._path, json.dumps(data))
        else:
            self._path.unlink(missing_ok=True)

    def read(self) -> OpenOrder:
        if not self._path.exists():
            return OpenOrder()
        text = read_text(self._path)
        try:
            data = json.loads(text)
            if data["format"] <= FORMAT:
                points = [SetPoint(**point) for point in data["set_points"]]
                points = [p for p in points if datetime.fromisoformat(p.until or "").tzinfo]
                starts_s = [datetime.fromisoformat(p.time).timestamp() for p in points]
                began_s, steady_began_s = map(
                    float, data.get("began_s", (min(starts_s, default=0), 0))
                )
                ran_s = {i: float(seconds) for i, seconds in dict(data.get("ran_s", {})).items()}
                return OpenOrder(points, began_s, steady_began_s, ran_s)
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._path}: damaged. Check that no device is under an order, and delete it."
            ) from None
        raise later_format(self._path, data["format"])
