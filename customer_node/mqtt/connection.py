"""MQTT 5 connections, which mend themselves and never send anything late.

paho keeps unsent messages and sends them after it has connected again, behind newer ones. So each
attempt has a new paho client, and the endpoint says on each connection what is true by then.
"""

import selectors
import ssl
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from customer_node.mqtt.broker import Broker
from customer_node.mqtt.endpoint import MqttEndpoint, Publication
from protocol.errors import InputError, MessageError
from protocol.log import log
from protocol.threads import SOCKET_THREADS, reserve_threads

KEEPALIVE_S, RETRY_S, GLANCE_S, FAREWELL_S = 15, 0.5, 0.25, 3.0
START_S, STOP_S = 10.0, 5.0
QUIET_S = 300.0
LARGEST_PACKET_BYTES = 2**20
"""The broker is told to drop anything larger, which paho would read whole into memory."""
_CLOSED = "it was closed"
_LOGIN_REFUSED, _RETAIN_REFUSED = (134, 135), 154
# paho's own loop takes three descriptors, and its select() fails above number 1023.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class ThrottledLog:
    """Logs warnings that a faulty device or a lost broker cannot turn into a flood.

    It logs the first of each kind, and then one in each `QUIET_S` with a count of the rest.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._kinds: dict[str, tuple[float, int]] = {}

    def warn(self, kind: str, text: str) -> None:
        with self._lock:
            now_s = self._clock()
            due_s, unsaid = self._kinds.get(kind, (now_s, 0))
            self._kinds[kind] = (due_s, unsaid + 1) if now_s < due_s else (now_s + QUIET_S, 0)
        if now_s >= due_s:
            log.warning(text + (f" {unsaid:,} more like it were not logged." if unsaid else ""))


class BrokerConnection:
    """Keeps one endpoint connected to the broker, from a thread of its own."""

    def __init__(self, broker: Broker, endpoint: MqttEndpoint, warnings: ThrottledLog) -> None:
        self.tried = threading.Event()
        """Set once the first attempt has failed, or has brought the retained messages."""
        self.refusal = ""
        """Why the broker cannot be used, if waiting will not mend it. It holds until a login."""
        self._broker, self._endpoint, self._warnings = broker, endpoint, warnings
        self._client: Client | None = None
        self._refused = False
        self._unconfirmed: set[int] = set()
        self._stop, self._trouble, self._announce = threading.Event(), "", False
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self, announce: bool = True) -> None:
        """Of an aggregator's many connections, one announces that it is made."""
        self._announce = announce
        self._thread.start()

    def publish(self, message: Publication) -> bool:
        """With no connection the message is dropped, and the result is False."""
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        if message.expiry_s:
            properties.MessageExpiryInterval = message.expiry_s
        with self._endpoint.lock:
            if self._client is None:
                return False
            sent = self._client.publish(
                message.topic, message.payload, message.qos, message.retain, properties
            )
            if message.qos:
                self._unconfirmed.add(sent.mid)
            return not sent.rc

    def stop(self) -> None:
        self._stop.set()

    def join(self, by_s: float) -> bool:
        """Return whether the broker has confirmed all that was sent."""
        self._thread.join(max(0.0, by_s - time.monotonic()))
        return not (self._thread.is_alive() or self._trouble)

    def _run(self) -> None:
        """A stop that finds it cut off is worth one more attempt, for the release's sake."""
        while True:
            last = self._stop.is_set()
            self._attempt()
            if self._trouble and not self._refused:
                text = f"No connection to the MQTT broker at {self._broker}: {self._trouble}."
                self._warnings.warn(self._trouble, f"{text}{self._hint()} Trying again.")
            elif self._refused and self.tried.is_set():
                self._warnings.warn(self.refusal, self.refusal)
            self.tried.set()
            if last or not self._trouble:
                return
            self._stop.wait(RETRY_S)

    def _hint(self) -> str:
        """Something listens there, and has hung up."""
        if self._trouble != _CLOSED and "reset" not in self._trouble:
            return ""
        scheme = "mqtt://" if self._broker.tls else "mqtts://"
        return f" If that lasts, try {scheme}, and check that no other process runs for this id."

    def _attempt(self) -> None:
        client = self._new_client()
        self._refused, self._trouble = False, _CLOSED
        limits = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        limits.MaximumPacketSize = LARGEST_PACKET_BYTES
        limits.ReceiveMaximum = 65_535  # mosquitto counts each drop as in flight, and stops at 20
        host, port = self._broker.host, self._broker.port
        try:
            client.connect(host, port, KEEPALIVE_S, clean_start=True, properties=limits)
            self._serve(client)
        except ssl.SSLCertVerificationError as error:
            self._refuse(
                f"The certificate of the MQTT broker at {self._broker} is not trusted: "
                f"{error.verify_message.rstrip('.')}. Check the host's name and --mqtt-ca."
            )
        except OSError as error:
            self._trouble = error.strerror or str(error)
        except Exception:  # paho raises all sorts at bytes that are not MQTT 5
            self._trouble = "its answer is not MQTT 5"
        finally:
            with self._endpoint.lock:
                self._client = None
                self._unconfirmed.clear()
                if sock := client.socket():
                    sock.close()

    def _refuse(self, why: str) -> None:
        self.refusal, self._refused = why, True

    def _new_client(self) -> Client:
        broker, will = self._broker, self._endpoint.will
        client = Client(
            CallbackAPIVersion.VERSION2,
            self._endpoint.client_id,
            protocol=MQTTProtocolVersion.MQTTv5,
        )
        client.will_set(will.topic, will.payload, will.qos, will.retain)
        client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_publish, client.on_subscribe = self._on_publish, self._on_subscribe
        return client

    def _serve(self, client: Client) -> None:
        while not self._stop.is_set():
            if not self._turn(client):
                return
        by_s, said = time.monotonic() + FAREWELL_S, False
        while not said or self._unconfirmed:
            said = said or self.publish(self._endpoint.will)
            if time.monotonic() > by_s or not self._turn(client):
                return
        with self._endpoint.lock:
            client.disconnect()
        self._trouble = ""

    def _turn(self, client: Client) -> bool:
        """Read and write what can be, and return whether the connection still stands."""
        if (sock := client.socket()) is None:
            return False
        if not (isinstance(sock, ssl.SSLSocket) and sock.pending()):
            with _Selector() as selector:
                writing = selectors.EVENT_WRITE * client.want_write()
                selector.register(sock, selectors.EVENT_READ | writing)
                selector.select(GLANCE_S)
        with self._endpoint.lock:
            return not (client.loop_read() or client.loop_write() or client.loop_misc())

    def _on_connect(
        self, client: Client, _: Any, __: Any, reason: ReasonCode, offered: Properties | None
    ) -> None:
        if reason.value in _LOGIN_REFUSED:
            self._refuse(
                f"The MQTT broker at {self._broker} refuses the login. Check --mqtt-user and "
                "the password."
            )
        elif reason.value == _RETAIN_REFUSED or not getattr(offered, "RetainAvailable", True):
            self._refuse(
                f"The MQTT broker at {self._broker} keeps no retained messages, which flexpact "
                "needs. Turn them on: in mosquitto, `retain_available true`."
            )
            client.disconnect()
        elif reason.is_failure:
            self._trouble = f"it answers '{reason}' to MQTT 5"
        else:
            self._client, self.refusal = client, ""
            client.subscribe([(topic, 1) for topic in self._endpoint.subscriptions])
            self._endpoint.connected(self.publish)
            if self._announce:
                log.info(f"Connected to the MQTT broker at {self._broker}.")

    def _on_subscribe(
        self, _: Client, __: Any, ___: int, reasons: list[ReasonCode], ____: Any
    ) -> None:
        answers = zip(self._endpoint.subscriptions, reasons, strict=True)
        if refused := [f"{topic} ({reason})" for topic, reason in answers if reason.is_failure]:
            self._warnings.warn(
                "subscription",
                f"The MQTT broker refuses a subscription, so nothing will be heard on "
                f"{', '.join(refused)}. Check its access rules.",
            )

    def _on_message(self, _: Client, __: Any, message: MQTTMessage) -> None:
        try:
            self._endpoint.receive(message.topic, bytes(message.payload), message.retain)
        except MessageError as error:
            text = f"A message on {message.topic} is ignored: {error}."
            kind = str(error).split()[-3:]  # its start may quote the payload
            self._warnings.warn(f"{message.topic} {kind}", text)

    def _on_publish(self, _: Client, __: Any, mid: int, reason: ReasonCode, ___: Any) -> None:
        self._unconfirmed.discard(mid)
        if not self._unconfirmed:
            self.tried.set()
        if reason.is_failure:
            text = f"The MQTT broker answers '{reason}' to a message. Check its access rules."
            self._warnings.warn(text, text)


@contextmanager
def connected(broker: Broker, endpoints: Iterable[MqttEndpoint]) -> Iterator[None]:
    """Keep the endpoints connected for a `with` block. The broker may start later.

    A connection has one last will, so each endpoint has its own.
    """
    warnings = ThrottledLog()
    connections = [BrokerConnection(broker, endpoint, warnings) for endpoint in endpoints]
    reserve_threads(len(connections) + SOCKET_THREADS + 1)  # the LSE's connection comes next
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
