"""All of a customer's ids as one `Gateway`."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from customer_node.mqtt.channel import Channel
from customer_node.mqtt.complaints import Complaints
from customer_node.mqtt.topics import topic
from customer_node.operation.offers import SlotOffer, SlotOffers
from customer_node.operation.set_points import Gateway, SetPoint
from protocol.errors import some


@dataclass(frozen=True)
class Reporting:
    wait_s: float = math.inf
    """The longest wait for reports. The LSE's deadline and the slot's end also limit it."""
    assume_delivered: bool = False
    """With no report, a set-point that has reached the broker counts as delivered."""


class MqttGateway(Gateway):
    def __init__(
        self,
        channels: Mapping[str, Channel],
        reporting: Reporting,
        echo: Callable[[SetPoint], object],
    ) -> None:
        """`echo` is shown each set-point and release, after the broker."""
        self._channels, self._reporting, self._echo = channels, reporting, echo
        self._complaints = Complaints()

    def order(self, points: Sequence[SetPoint], end_s: float, wait_s: float) -> list[float | None]:
        due_s = time.monotonic() + wait_s
        by_s = min(due_s, time.monotonic() + self._reporting.wait_s)
        if end_s == math.inf:
            self._complaints.warn(
                "replay",
                "The LSE is replaying a feed, so these set-points have no end and no release. "
                "Real devices need `flexpact operate --live`.",
            )
        for point in points:
            self._channels[point.id].order(point, end_s)
        for point in points:
            self._echo(point)
        delivered_kw = [self._delivered_kw(point, by_s, due_s) for point in points]
        if silent := [p.id for p, kw in zip(points, delivered_kw, strict=True) if kw is None]:
            self._complaints.warn(
                "silent",
                f"No report in time from {some(silent)}: silent in the slot of {points[0].time}. "
                f"Check the broker, and that a device answers on {topic(silent[0], 'delivered')}.",
            )
        return delivered_kw

    def _delivered_kw(self, point: SetPoint, by_s: float, due_s: float) -> float | None:
        channel = self._channels[point.id]
        kw = channel.delivered_kw(by_s)
        assumed = kw is None and self._reporting.assume_delivered and channel.reached_broker(due_s)
        return point.set_point_kw if assumed else kw

    def release(self, point: SetPoint) -> None:
        if point.id in self._channels:  # one that was left open may be of an earlier invite
            self._channels[point.id].release(point)
        self._echo(point)

    def offers(self, scheduled: SlotOffers | None) -> SlotOffers:
        """The devices' offers. One that names no cost has the `scheduled` cost."""

        def combined(start: str, ids: tuple[str, ...]) -> list[SlotOffer]:
            usual = (scheduled(start, ids) if scheduled else None) or [SlotOffer()] * len(ids)
            return [
                replace(offer, cost=other.cost) if offer.cost is None else offer
                for offer, other in zip((self._channels[i].offer for i in ids), usual, strict=True)
            ]

        return combined
