"""An example device: a simulated battery. It discharges to cut the load."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from customer_node.mqtt.endpoint import ONLINE, MqttEndpoint, Publication, topic
from customer_node.mqtt.payloads import read_set_point
from customer_node.operation.gateway import SetPoint


@dataclass(frozen=True)
class BatteryRating:
    """The size of the example battery."""

    capacity_kwh: float = 10.0
    power_kw: float = 5.0
    slot_minutes: float = 15.0
    """It offers what it can keep up for this long, and a replay's set-point lasts as long."""
    efficiency: float = 1.0
    """Of a round trip."""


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
        self._status = topic(customer, "status")
        super().__init__(nothing, (topic(customer, "set_point"), self._status))
        self.power_kw, self.stored_kwh = 0.0, rating.capacity_kwh / 2
        self._reports, self._rating = topic(customer, "delivered"), rating
        self._show, self._wall_clock = show, wall_clock
        self._order: SetPoint | None = None
        self._replayed: tuple[tuple[int, str], float] | None = None
        """The last slot of a replay, and the charge before it."""
        self._since_s = self._end_s = wall_clock()

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        self.tick()
        if topic == self._status:
            if payload == ONLINE.encode():  # a customer that is back trusts no retained charge
                self._greet()
            return
        point = read_set_point(payload)
        if point.released:
            if self._order and point.slot >= self._order.slot:
                self._rest()
        elif point.until is None:
            self._replay(point)
        elif (end_s := datetime.fromisoformat(point.until).timestamp()) > self._since_s:
            if point != self._order:  # it comes again after each new connection
                self._follow(point, end_s)
            self._report(point, self.power_kw)

    def tick(self) -> None:
        """End the order at its `until`, even if no release comes."""
        with self.lock:
            now_s = self._wall_clock()
            hours = max(0.0, min(now_s, self._end_s) - self._since_s) / 3600
            self.stored_kwh, self._since_s = self._stored_after(self.power_kw, hours), now_s
            if self._order and now_s >= self._end_s:
                self._rest()

    def _follow(self, point: SetPoint, end_s: float) -> None:
        self._order, self._end_s = point, end_s
        self.power_kw = self._within_reach(point.set_point_kw, (end_s - self._since_s) / 3600)
        self._changed(point)

    def _replay(self, point: SetPoint) -> None:
        """The whole slot passes at once. A real device must not act on a replay at all."""
        slot, hours = (point.slot, point.time), self._rating.slot_minutes / 60
        if self._replayed and self._replayed[0] == slot:
            self.stored_kwh = self._replayed[1]
        self._replayed = slot, self.stored_kwh
        kw = self._within_reach(point.set_point_kw, hours)
        self.stored_kwh = self._stored_after(kw, hours)
        self._greet()
        self._report(point, kw)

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
        left_kwh = self._stored_after(self.power_kw, max(0.0, self._end_s - self._since_s) / 3600)
        cut_kw, raise_kw = self._reach_kw(left_kwh, self._rating.slot_minutes / 60)
        offer = json.dumps({"cut_kw": cut_kw, "raise_kw": raise_kw, "stored_kwh": left_kwh})
        self._publish(Publication(self.will.topic, offer))

    def _stored_after(self, kw: float, hours: float) -> float:
        one_way = math.sqrt(self._rating.efficiency)
        drawn_kwh = hours * (kw / one_way if kw > 0 else kw * one_way)
        return min(max(self.stored_kwh - drawn_kwh, 0.0), self._rating.capacity_kwh)

    def _reach_kw(self, stored_kwh: float, hours: float) -> tuple[float, float]:
        rating, one_way = self._rating, math.sqrt(self._rating.efficiency)
        out_kwh, in_kwh = stored_kwh * one_way, (rating.capacity_kwh - stored_kwh) / one_way
        return min(rating.power_kw, out_kwh / hours), min(rating.power_kw, in_kwh / hours)

    def _within_reach(self, kw: float, hours: float) -> float:
        cut_kw, raise_kw = self._reach_kw(self.stored_kwh, hours)
        return max(-raise_kw, min(kw, cut_kw)) + 0.0
