"""One id's `pause` and `paused` topics, and the rules that make a request count once.

- A request may be retained, so that it waits for a customer that is not running. It is cleared at
  the broker once it has been saved.
- A retained request yields to a later `flexpact contract`. One with no `time` is known only to
  have come after the `revision` that the customer left on `paused`.
"""

import json
import math
from datetime import UTC, datetime

from customer_node.mqtt.endpoint import Publication, Publish, topic
from customer_node.mqtt.payloads import read_pause_request, read_revision
from protocol.errors import MessageError


class PauseTopics:
    """Takes in a home's requests to pause, and shows whether it is paused. Its owner locks it."""

    def __init__(self, customer: str, publish: Publish) -> None:
        self._requests, self._state = topic(customer, "pause"), topic(customer, "paused")
        self.subscriptions = self._state, self._requests
        """In this order, since a retained request is judged by the retained state."""
        self.commanded = 0
        """The revision of the last change that may not have come over MQTT, in ms since 1970."""
        self._publish, self._left_at_broker = publish, 0
        self._hours: list[float] = []
        self._uncleared = b""
        self._shown: tuple[float | None, int] | None = None

    def receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._state:
            if payload and retained:
                self._left_at_broker = read_revision(payload)
        elif payload and not (retained and payload == self._uncleared):
            self._uncleared = payload
            request = read_pause_request(payload)
            sent = self._left_at_broker if request.sent_s is None else 1000 * request.sent_s
            if retained and sent < self.commanded:
                raise MessageError(
                    "the pauses were changed by a request that may be newer. If this one still "
                    "holds, send it again"
                )
            self._hours.append(request.hours)

    def take(self) -> list[float]:
        """The hours of each new request. The caller saves them before it calls `show`."""
        hours, self._hours = self._hours, []
        return hours

    def show(self, until_s: float | None, revision: int) -> None:
        """Clear the request that has been dealt with, and publish the state if it has changed."""
        if self._uncleared and not self._hours and self._publish(Publication(self._requests, "")):
            self._uncleared = b""
        if self._shown == (until_s, revision):
            return
        left = until_s == math.inf
        until = datetime.fromtimestamp(until_s, UTC).isoformat() if until_s and not left else None
        state = {"paused": until_s is not None, "until": until, "left": left, "revision": revision}
        if self._publish(Publication(self._state, json.dumps(state))):
            self._shown = until_s, revision

    def connected(self) -> None:
        """The broker may have forgotten the state."""
        self._shown = None
