"""All of a customer's ids as one `Gateway`."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress

from customer_node.mqtt.broker import Broker
from customer_node.mqtt.connection import ThrottledLog, connected
from customer_node.mqtt.customer_endpoint import CustomerEndpoint
from customer_node.mqtt.endpoint import topic
from customer_node.operation.gateway import Gateway, SetPoint
from customer_node.operation.offers import SlotOffer
from customer_node.operation.pauses import Pauses
from protocol.errors import InputError, some


class MqttGateway(Gateway):
    """Reaches the devices through an MQTT broker, with a connection for each id."""

    def __init__(
        self,
        broker: Broker,
        echo: Callable[[SetPoint], object],
        report_wait_s: float = math.inf,
        assume_delivered: bool = False,
        discoverable: bool = True,
        saved: Pauses | None = None,
    ) -> None:
        """`echo` is shown each set-point and release, after the broker.

        The LSE's deadline and the slot's end limit the wait for reports, as `report_wait_s` does.
        With `assume_delivered`, a set-point that has reached the broker needs no report. The
        `saved` pauses are only read, to learn when `flexpact contract` has changed them.
        """
        self.endpoints: dict[str, CustomerEndpoint] = {}
        self._broker, self._echo = broker, echo
        self._report_wait_s, self._assume_delivered = report_wait_s, assume_delivered
        self._connections, self._warnings = ExitStack(), ThrottledLog()
        self._discoverable, self._saved = discoverable, saved or Pauses()
        self._until_s: Mapping[str, float] | None = None
        self._requested = False

    def start(self, ids: tuple[str, ...]) -> None:
        self.endpoints = {i: CustomerEndpoint(i, discoverable=self._discoverable) for i in ids}
        self._note_command()
        self._connections.enter_context(connected(self._broker, self.endpoints.values()))

    def stop(self) -> None:
        with self._connections, suppress(InputError):  # the run has told of a damaged file
            self._publish_pauses()

    def pause_requests(self) -> list[tuple[str, float]]:
        self._publish_pauses()
        requests: list[tuple[str, float]] = []
        for i, endpoint in self.endpoints.items():
            with endpoint.lock:
                requests += [(i, hours) for hours in endpoint.pauses.take()]
        self._requested = bool(requests)
        return requests

    def show_pauses(self, until_s: Mapping[str, float]) -> None:
        self._until_s = until_s
        self._publish_pauses()

    def _publish_pauses(self) -> None:
        """By now the customer has saved the requests that it last took."""
        revision = self._saved.revision
        self._saved.refresh()
        if self._saved.revision != revision and not self._requested:
            self._note_command()
        self._requested = False
        if self._until_s is not None:
            for i, endpoint in self.endpoints.items():
                with endpoint.lock:
                    endpoint.pauses.show(self._until_s.get(i), self._saved.revision)

    def _note_command(self) -> None:
        for endpoint in self.endpoints.values():
            endpoint.pauses.commanded = self._saved.revision

    def offers(self, time: str) -> dict[str, SlotOffer]:
        return {i: endpoint.offer for i, endpoint in self.endpoints.items()}

    def order(self, points: Sequence[SetPoint], end_s: float, wait_s: float) -> dict[str, float]:
        due_s = time.monotonic() + wait_s
        by_s = min(due_s, time.monotonic() + self._report_wait_s)
        if end_s == math.inf:
            self._warnings.warn(
                "replay",
                "The LSE is replaying a feed, so these set-points have no end and no release. "
                "Real devices need `flexpact operate --live`.",
            )
        for point in points:
            self.endpoints[point.id].order(point, end_s)
        for point in points:
            self._echo(point)
        for point in points:  # until all have reported, any may replace its report
            self.endpoints[point.id].await_report(by_s)
        reports = {point.id: self._delivered_kw(point, by_s, due_s) for point in points}
        if silent := [i for i, kw in reports.items() if kw is None]:
            self._warnings.warn(
                "silent",
                f"No report in time from {some(silent)}: silent in the slot of {points[0].time}. "
                f"Check the broker, and that a device answers on {topic(silent[0], 'delivered')}.",
            )
        return {i: kw for i, kw in reports.items() if kw is not None}

    def _delivered_kw(self, point: SetPoint, by_s: float, due_s: float) -> float | None:
        endpoint = self.endpoints[point.id]
        kw = endpoint.delivered_kw(by_s)
        assumed = kw is None and self._assume_delivered and endpoint.reached_broker(due_s)
        return point.set_point_kw if assumed else kw

    def corrections(self) -> list[tuple[SetPoint, float]]:
        return [each for endpoint in self.endpoints.values() for each in endpoint.corrections()]

    def release(self, point: SetPoint) -> None:
        if point.id in self.endpoints:  # one that was left open may be of an earlier invite
            self.endpoints[point.id].release(point)
        self._echo(point)
