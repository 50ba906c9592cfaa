"""Keeps peers connected for the length of a `with` block."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from customer_node.mqtt.broker import Broker
from customer_node.mqtt.complaints import Complaints
from customer_node.mqtt.peer import Peer
from protocol.errors import InputError
from protocol.log import log

START_S, STOP_S = 10.0, 5.0


@contextmanager
def connected(broker: Broker, peers: Iterable[Peer]) -> Iterator[None]:
    """A connection has one last will, so each peer has its own. The broker may start later."""
    from customer_node.mqtt.connection import Connection  # paho is optional

    complaints = Complaints()
    connections = [Connection(broker, peer, complaints) for peer in peers]
    for connection in connections:
        connection.start(announce=connection is connections[0])
    try:
        by_s = time.monotonic() + START_S
        for connection in connections:
            connection.tried.wait(max(0.0, by_s - time.monotonic()))
            if refusal := connection.refusal:
                raise InputError(refusal)
        yield
    finally:
        for connection in connections:
            connection.stop()
        by_s = time.monotonic() + STOP_S
        if [each for each in connections if not each.join(by_s) and not each.refusal]:
            log.warning(
                f"The MQTT broker at {broker} has not confirmed the last messages. A device that "
                "is under an order must end it by its `until`."
            )
