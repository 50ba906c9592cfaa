"""One id's topics, and the rules that keep an order from outliving its slot.

- A set-point goes at QoS 0, which a broker neither queues for an absent device nor sends twice.
- A live one is retained, and expires at the broker before it ends. A replay's is not retained.
- A release goes at QoS 1, is retained for good, and is repeated on each new connection.
- While a set-point awaits a report, each replaces the one before. A later one that names either of
  the last two live slots that were reported on is a correction.
- An offer's `stored_kwh` holds only until the next set-point, and a retained one is undated.
- QoS 0 has no receipt, so a set-point has reached the broker only once it comes back from there.
"""

import json
import math
import time
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime

from customer_node.mqtt.endpoint import OFFLINE, ONLINE, MqttEndpoint, Publication, topic
from customer_node.mqtt.home_assistant import discovery
from customer_node.mqtt.pause_topics import PauseTopics
from customer_node.mqtt.payloads import DeviceReport, read_offer, read_report, read_set_point
from customer_node.operation.gateway import SetPoint
from customer_node.operation.offers import SlotOffer
from protocol.errors import MessageError

ROUNDING_S = 1
"""A broker counts whole seconds, so it may keep a message for this long after its expiry."""
ECHO_S = 1.0
"""A plain 0 that comes this soon after a release may answer the release."""
WATTS_FACTOR, WATTS_KW = 300, 50.0
"""A report above both this many times its set-point and this many kW is probably in watts."""


class CustomerEndpoint(MqttEndpoint):
    """Publishes one id's set-points and status, and takes in its device's reports and offers."""

    def __init__(
        self, customer: str, wall_clock: Callable[[], float] = time.time, discoverable: bool = True
    ) -> None:
        leaves = "status", "set_point", "delivered", "offer"
        status, self._orders, self._reports, self._offers = (topic(customer, n) for n in leaves)
        self.pauses = PauseTopics(customer, lambda message: self._publish(message))
        subscriptions = self._reports, self._offers, self._orders, *self.pauses.subscriptions
        super().__init__(Publication(status, OFFLINE), subscriptions)
        self._sensor, self._discoverable = topic(customer, "sensor"), discoverable
        self.offer = SlotOffer()
        self._sent = self._arrived = False
        self._customer, self._wall_clock = customer, wall_clock
        self._point: SetPoint | None = None
        self._report: DeviceReport | None = None
        self._reported: dict[int | None, tuple[SetPoint, float]] = {}
        self._corrected: dict[int, tuple[SetPoint, float]] = {}
        self._awaited, self._end_s, self._released_s = False, -math.inf, -math.inf

    def order(self, point: SetPoint, end_s: float) -> None:
        with self.lock:
            self._point, self._end_s, self._report = point, end_s, None
            self._awaited, self._sent, self._arrived = True, False, False
            self.offer = replace(self.offer, stored_kwh=None, undated=False)
            self._send()

    def release(self, point: SetPoint) -> None:
        with self.lock:
            self._point, self._awaited, self._released_s = point, False, time.monotonic()
            self._send()

    def await_report(self, by_s: float) -> None:
        """Wait for a report, at most until this time on the monotonic clock."""
        with self.lock:
            self.lock.wait_for(lambda: self._report, by_s - time.monotonic())
            echo_s = min(by_s, self._released_s + ECHO_S) - time.monotonic()
            self.lock.wait_for(lambda: self._report != DeviceReport(0.0), echo_s)

    def delivered_kw(self, by_s: float) -> float | None:
        """Await a report, and take the latest. From then on only a correction counts."""
        with self.lock:
            self.await_report(by_s)
            self._awaited = False
            if self._report and (point := self._point) and point.until:
                self._reported = dict(list(self._reported.items())[-1:])
                self._reported[point.slot] = point, self._report.delivered_kw
            return self._report.delivered_kw if self._report else None

    def corrections(self) -> list[tuple[SetPoint, float]]:
        with self.lock:
            corrected, self._corrected = self._corrected, {}
        return list(corrected.values())

    def reached_broker(self, by_s: float) -> bool:
        with self.lock:
            self.lock.wait_for(lambda: self._arrived or not self._sent, by_s - time.monotonic())
            return self._arrived

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic in self.pauses.subscriptions:
            self.pauses.receive(topic, payload, retained)
        elif topic == self._offers:
            offer = read_offer(payload)
            self.offer = replace(offer, undated=retained and offer.stored_kwh is not None)
        elif topic == self._reports and payload:
            self._take(read_report(payload), retained)
        elif topic == self._orders and retained and self._point is None:
            self._release_orphan(read_set_point(payload))
        elif topic == self._orders and payload and read_set_point(payload) == self._point:
            self._arrived = True
            self.lock.notify_all()

    def _take(self, report: DeviceReport, retained: bool) -> None:
        if retained:
            raise MessageError("it was retained from earlier. Publish reports without retain")
        if self._point and self._awaited and self._sent and report.slot in (None, self._point.slot):
            self._report = _in_kw(report, self._point)
            self.lock.notify_all()
        elif report.slot in self._reported:
            point, kw = self._reported[report.slot]
            if _in_kw(report, point).delivered_kw != kw:
                self._corrected[point.slot] = point, report.delivered_kw
                self._reported[point.slot] = self._corrected[point.slot]
        elif report.slot is not None and report != self._report:
            raise MessageError(f"no report for slot {report.slot} is awaited now")

    def _release_orphan(self, point: SetPoint) -> None:
        """An earlier process left it at the broker, and no file told of it."""
        if not point.released:
            now = datetime.fromtimestamp(self._wall_clock(), UTC).isoformat()
            self.release(replace(point, set_point_kw=0.0, until=now, released=True))

    def _greet(self) -> None:
        self._send()
        self.pauses.connected()
        for where, config in discovery(self._customer).items():
            self._publish(Publication(where, config if self._discoverable else ""))
        self._publish(replace(self.will, payload=ONLINE))

    def _send(self) -> None:
        if message := self._point and self._publication(self._point):
            self._sent |= self._publish(message)
        if self._discoverable:
            idle = Publication(self._sensor, json.dumps({"set_point_kw": 0.0}))
            self._publish(replace(message or idle, topic=self._sensor))

    def _publication(self, point: SetPoint) -> Publication | None:
        message = Publication(self._orders, json.dumps(point.as_json()))
        if point.released:
            return message
        fleeting = replace(message, qos=0, retain=False, expiry_s=1)
        if not point.until:
            return fleeting if self._awaited else None
        if (left_s := self._end_s - self._wall_clock()) <= 0:
            return None
        expiry_s = math.floor(left_s) - ROUNDING_S
        return replace(fleeting, retain=True, expiry_s=expiry_s) if expiry_s > 0 else fleeting


def _in_kw(report: DeviceReport, point: SetPoint) -> DeviceReport:
    if abs(report.delivered_kw) > max(WATTS_FACTOR * abs(point.set_point_kw), WATTS_KW):
        raise MessageError(
            f"{report.delivered_kw:g} is far beyond the set-point. Report kW, not watts"
        )
    return report
