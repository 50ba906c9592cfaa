"""Follows contracts slot by slot: x = α·D + β·δ + γ, clipped to the limit, unless it is skipped."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from customer_node.negotiation.customer import Agreement
from customer_node.operation.commitment import Skipper
from protocol.errors import InputError, MessageError
from protocol.messages import Delivery, Signal
from protocol.terms import response_kw, within_limit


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


class Responder:
    """It works on plain numbers: for one home, numpy would take longer than the sum itself."""

    def __init__(
        self, agreement: Agreement, deliver: Deliver | None, costs: SlotCosts | None
    ) -> None:
        """With no `deliver`, as in a simulation, each set-point counts as delivered."""
        self.agreement, self._deliver = agreement, deliver
        self._costs = costs if agreement.commitment < 1 else None
        self._rows = list(
            zip(agreement.ids, agreement.terms.tolist(), agreement.limits_kw, strict=True)
        )
        self._skipper = Skipper(agreement.commitment, len(agreement.ids)) if self._costs else None
        self._slot: object = None
        self._answer: tuple[tuple[float, ...], tuple[str, ...]] = (), ()

    def answer(self, signal: Signal) -> Delivery:
        """A slot that is signalled again, as after the LSE's restart, is not acted on twice."""
        if (slot := (signal.time, signal.mismatch_kw, signal.errors_kw)) != self._slot:
            self._slot, self._answer = slot, self._act(signal)
        return Delivery(signal.run, signal.slot, *self._answer)

    def _act(self, signal: Signal) -> tuple[tuple[float, ...], tuple[str, ...]]:
        if len(signal.errors_kw) != len(self._rows):
            raise MessageError("the signal does not have one error for each id")
        skipped = self._skips(signal.time) if self._skipper else {}
        mismatch_kw, delivered_kw = signal.mismatch_kw, []
        for (i, terms, limit_kw), error_kw in zip(self._rows, signal.errors_kw, strict=True):
            asked_kw = 0.0 if i in skipped else response_kw(terms, mismatch_kw, error_kw)
            x_kw = within_limit(asked_kw, float(limit_kw))
            if self._deliver:
                point = SetPoint(i, signal.slot, signal.time, mismatch_kw, x_kw, i in skipped)
                x_kw = finite(self._deliver(point), f"the kW delivered by {i!r} at {signal.time}")
            delivered_kw.append(x_kw)
        return tuple(delivered_kw), tuple(skipped)

    def _skips(self, time: str) -> dict[str, None]:
        """Decided from the time alone, never from D."""
        ids = self.agreement.ids
        costs = self._costs(time, ids) if self._costs else None
        if self._skipper is None or costs is None:
            return {}
        return dict.fromkeys(compress(ids, self._skipper.skips(np.array(costs, dtype=float))))


def finite(value: float, what: str) -> float:
    """Check what a user's callback has returned."""
    try:
        if math.isfinite(value):
            return float(value)
    except TypeError:
        pass
    raise InputError(f"The callback gave {value!r} as {what}. Return a finite number.")
