"""Follows contracts slot by slot: x = α·D + β·δ + γ, clipped to the limit, unless it is skipped."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import compress

import numpy as np

from customer_node.negotiation.customer import Agreement
from customer_node.operation.commitment import Skipper
from customer_node.operation.set_points import Devices, SetPoint
from protocol.errors import MessageError
from protocol.log import log
from protocol.messages import Delivery, Signal
from protocol.terms import response_kw, within_limit

SlotCosts = Callable[[str, tuple[str, ...]], Sequence[float] | None]
"""From a slot's time and some ids to their costs in it, or None if those are not known."""


class Responder:
    """It works on plain numbers: for one home, numpy would take longer than the sum itself."""

    def __init__(self, agreement: Agreement, devices: Devices, costs: SlotCosts | None) -> None:
        self.agreement, self._devices = agreement, devices
        self._costs = costs if agreement.commitment < 1 else None
        self._rows = list(
            zip(agreement.ids, agreement.terms.tolist(), agreement.limits_kw, strict=True)
        )
        self._skipper = Skipper(agreement.commitment, len(agreement.ids)) if self._costs else None
        self._slot: object = None
        self._answer: tuple[tuple[float, ...], tuple[str, ...]] | None = None

    def answer(self, signal: Signal) -> Delivery | None:
        """A slot that is signalled again, as after the LSE's restart, is not acted on twice."""
        if (slot := (signal.time, signal.mismatch_kw, signal.errors_kw)) != self._slot:
            self._slot, self._answer = slot, self._act(signal)
        return self._answer and Delivery(signal.run, signal.slot, *self._answer)

    def _act(self, signal: Signal) -> tuple[tuple[float, ...], tuple[str, ...]] | None:
        if len(signal.errors_kw) != len(self._rows):
            raise MessageError("the signal does not have one error for each id")
        if (end_s := self._end_s(signal)) is None:
            return None
        skipped = self._skips(signal.time) if self._skipper else {}
        wanted_kw = [
            0.0
            if i in skipped
            else within_limit(response_kw(terms, signal.mismatch_kw, error_kw), float(limit_kw))
            for (i, terms, limit_kw), error_kw in zip(self._rows, signal.errors_kw, strict=True)
        ]
        if self._devices.simulated and not signal.until:
            return tuple(wanted_kw), tuple(skipped)
        ids, left = self.agreement.ids, set(signal.left)
        points = [
            SetPoint(
                i,
                signal.slot,
                signal.time,
                signal.mismatch_kw,
                kw,
                i in skipped,
                signal.until or None,
            )
            for i, kw in zip(ids, wanted_kw, strict=True)
            if i not in left
        ]
        delivered_kw = iter(self._devices.follow(points, end_s))
        return tuple(0.0 if i in left else next(delivered_kw) for i in ids), tuple(skipped)

    def _end_s(self, signal: Signal) -> float | None:
        """When the slot ends here, or None if it has. A slow clock cannot make it last longer."""
        if not signal.until:
            return math.inf
        try:
            until = datetime.fromisoformat(signal.until)
            length_s = (until - datetime.fromisoformat(signal.time)).total_seconds()
        except (ValueError, TypeError):
            raise MessageError("the signal's times are not ISO 8601 with offsets") from None
        if (now_s := self._devices.wall_clock()) >= until.timestamp():
            log.warning(
                f"The slot of {signal.time} is over, and is not acted on. If that goes on, check "
                "this machine's clock."
            )
            return None
        return min(until.timestamp(), now_s + length_s)

    def _skips(self, time: str) -> dict[str, None]:
        """Decided from the time alone, never from D."""
        ids = self.agreement.ids
        costs = self._costs(time, ids) if self._costs else None
        if self._skipper is None or costs is None:
            return {}
        return dict.fromkeys(compress(ids, self._skipper.skips(np.array(costs, dtype=float))))
