"""An example device: a simulated battery with no losses. It discharges to cut the load."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from customer_node.mqtt.endpoint import MqttEndpoint, Publication, topic
from customer_node.mqtt.payloads import read_set_point
from customer_node.operation.gateway import SetPoint


@dataclass(frozen=True)
class BatteryRating:
    """The size of the example battery."""

    capacity_kwh: float = 10.0
    power_kw: float = 5.0
    slot_minutes: float = 15.0
    """It offers what it can keep up for this long."""


class Battery(MqttEndpoint):
    """Follows one id's set-points as far as its charge allows, and offers what is left.

    It starts half full. Its last will offers nothing, so a dead battery is asked for nothing.
    """

    def __init__(
        self,
        customer: str,
        rating: BatteryRating,
        show: Callable[[dict[str, Any]], None],
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        nothing = Publication(topic(customer, "offer"), json.dumps({"cut_kw": 0, "raise_kw": 0}))
        super().__init__(nothing, (topic(customer, "set_point"),))
        self.power_kw, self.stored_kwh = 0.0, rating.capacity_kwh / 2
        self._reports, self._rating = topic(customer, "delivered"), rating
        self._show, self._wall_clock = show, wall_clock
        self._order: SetPoint | None = None
        self._since_s = self._end_s = wall_clock()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        point = read_set_point(payload)
        self.tick()
        if point.released:
            if self._order and point.slot >= self._order.slot:
                self._rest()
        elif point.until is None:  # a replay has no end, so it is answered and not acted on
            self._report(point, self._within_reach(point.set_point_kw))
        elif (end_s := datetime.fromisoformat(point.until).timestamp()) > self._wall_clock():
            if point != self._order:  # it comes again after each new connection
                self._follow(point, end_s)
            self._report(point, self.power_kw)

    def tick(self) -> None:
        """End the order at its `until`, even if no release comes."""
        with self.lock:
            now_s = self._wall_clock()
            hours = max(0.0, min(now_s, self._end_s) - self._since_s) / 3600
            self.stored_kwh, self._since_s = self._stored_after(hours), now_s
            if self._order and now_s >= self._end_s:
                self._rest()

    def _follow(self, point: SetPoint, end_s: float) -> None:
        self._order, self._end_s = point, end_s
        self.power_kw = self._within_reach(point.set_point_kw)
        self._changed(point)

    def _rest(self) -> None:
        assert self._order
        ended, self._order, self.power_kw = self._order, None, 0.0
        self._changed(ended)

    def _changed(self, point: SetPoint) -> None:
        state = {"power_kw": self.power_kw, "stored_kwh": self.stored_kwh}
        self._greet()
        self._show({"slot": point.slot, "resting": self._order is None} | state)

    def _report(self, point: SetPoint, kw: float) -> None:
        payload = json.dumps({"slot": point.slot, "delivered_kw": kw})
        self._publish(Publication(self._reports, payload, retain=False))

    def _greet(self) -> None:
        """The offer is for the next slot, so it counts on what this order will leave."""
        left_kwh = self._stored_after(max(0.0, self._end_s - self._since_s) / 3600)
        cut_kw, raise_kw = self._reach_kw(left_kwh)
        offer = json.dumps({"cut_kw": cut_kw, "raise_kw": raise_kw})
        self._publish(Publication(self.will.topic, offer))

    def _stored_after(self, hours: float) -> float:
        return min(max(self.stored_kwh - self.power_kw * hours, 0.0), self._rating.capacity_kwh)

    def _reach_kw(self, stored_kwh: float) -> tuple[float, float]:
        rating = self._rating
        hours, room_kwh = rating.slot_minutes / 60, rating.capacity_kwh - stored_kwh
        return min(rating.power_kw, stored_kwh / hours), min(rating.power_kw, room_kwh / hours)

    def _within_reach(self, kw: float) -> float:
        cut_kw, raise_kw = self._reach_kw(self.stored_kwh)
        return max(-raise_kw, min(kw, cut_kw)) + 0.0
