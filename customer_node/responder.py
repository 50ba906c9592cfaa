"""Follows contracts slot by slot: x = α·D + β·δ + γ, clipped to the limit, unless it is skipped."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from customer_node.commitment import Skipper
from customer_node.node import Agreement
from protocol.errors import InputError, MessageError
from protocol.messages import Delivery, Signal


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


Deliver = Callable[[SetPoint], float]
"""Acts on a set-point, and returns the kW that were really delivered."""
SlotCosts = Callable[[str, tuple[str, ...]], Sequence[float] | None]
"""From a slot's time and some ids to their costs in it, or None if those are not known."""


def obey(set_point: SetPoint) -> float:
    return set_point.set_point_kw


class Responder:
    """It works on plain numbers: for one home, numpy would take longer than the sum itself."""

    def __init__(self, agreement: Agreement, deliver: Deliver, costs: SlotCosts | None) -> None:
        self.agreement, self._deliver = agreement, deliver
        self._costs = costs if agreement.commitment < 1 else None
        self._terms: list[list[float]] = agreement.terms.tolist()
        self._skipper = Skipper(agreement.commitment, len(agreement.ids)) if self._costs else None
        self._last: tuple[Signal, tuple[float, ...], tuple[str, ...]] | None = None

    def answer(self, signal: Signal) -> Delivery:
        """A slot that is signalled again, as after the LSE's restart, is not acted on twice."""
        if len(signal.errors_kw) != len(self._terms):
            raise MessageError("the signal does not have one error for each id")
        if self._last is None or not _same_slot(self._last[0], signal):
            points = self._set_points(signal)
            skipped = tuple(point.id for point in points if point.skipped)
            self._last = signal, tuple(map(self._delivered_kw, points)), skipped
        return Delivery(signal.run, signal.slot, *self._last[1:])

    def _set_points(self, signal: Signal) -> list[SetPoint]:
        ids, mismatch_kw, points = self.agreement.ids, signal.mismatch_kw, []
        rows = (
            ids,
            self._terms,
            self.agreement.limits_kw,
            signal.errors_kw,
            self._skips(signal.time),
        )
        for i, (alpha, beta, gamma), limit_kw, error_kw, skip in zip(*rows, strict=True):
            x_kw = alpha * mismatch_kw + beta * error_kw + gamma
            x_kw = 0.0 if skip else max(-limit_kw, min(limit_kw, x_kw)) + 0.0
            points.append(SetPoint(i, signal.slot, signal.time, mismatch_kw, x_kw, skip))
        return points

    def _skips(self, time: str) -> list[bool]:
        """Decided from the time alone, never from D."""
        costs = self._costs(time, self.agreement.ids) if self._costs else None
        if self._skipper is None or costs is None:
            return [False] * len(self._terms)
        return list(self._skipper.skips(np.array(costs, dtype=float)).tolist())

    def _delivered_kw(self, point: SetPoint) -> float:
        return finite(self._deliver(point), f"the kW delivered by {point.id!r} at {point.time}")


def finite(value: float, what: str) -> float:
    """Check what a user's callback has returned."""
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"The callback gave {value!r} as {what}. Return a finite number.")


def _same_slot(one: Signal, other: Signal) -> bool:
    return all(
        getattr(one, name) == getattr(other, name) for name in ("time", "mismatch_kw", "errors_kw")
    )
