"""What a customer has yet to tell the LSE of orders that turned out otherwise than it reported."""

from collections.abc import Container
from dataclasses import dataclass, field
from itertools import count

from customer_node.operation.gateway import SetPoint
from protocol.messages import Correction

KEPT_SLOTS, RESEND_S = 3, 1.0


@dataclass
class _Unconfirmed:
    ran_s: dict[str, float] = field(default_factory=dict)
    delivered_kw: dict[str, float] = field(default_factory=dict)
    revision: int = 0
    sent_s: float | None = None


class Corrections:
    """Keeps each correction, by its slot's time, until the LSE has sent it back."""

    def __init__(self) -> None:
        self._slots: dict[str, _Unconfirmed] = {}
        self._revisions = count(1)

    def stopped(self, point: SetPoint, ran_s: float) -> None:
        self._revised(point.time).ran_s[point.id] = ran_s

    def reported(self, point: SetPoint, delivered_kw: float) -> None:
        self._revised(point.time).delivered_kw[point.id] = delivered_kw

    def _revised(self, time: str) -> _Unconfirmed:
        slot = self._slots.setdefault(time, _Unconfirmed())
        slot.revision, slot.sent_s = next(self._revisions), None
        if len(self._slots) > KEPT_SLOTS:
            del self._slots[next(iter(self._slots))]
        return slot

    def forget(self, time: str) -> None:
        """A new order in that slot gets a delivery of its own."""
        self._slots.pop(time, None)

    def confirmed(self, echo: Correction) -> None:
        if (slot := self._slots.get(echo.time)) and slot.revision == echo.revision:
            self.forget(echo.time)

    def due(self, run: str, now_s: float, paused: Container[str]) -> list[Correction]:
        due = []
        for time, slot in self._slots.items():
            if slot.sent_s is None or now_s - slot.sent_s >= RESEND_S:
                slot.sent_s, ran_s, kw = now_s, slot.ran_s, slot.delivered_kw
                tables = (*ran_s,), (*ran_s.values(),), (*kw,), (*kw.values(),)
                away = tuple(i for i in ran_s if i in paused)
                due.append(Correction(run, time, slot.revision, *tables, away))
        return due
