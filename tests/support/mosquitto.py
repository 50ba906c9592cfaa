"""A real broker on loopback, and a plain client that listens to it."""

import getpass
import os
import queue
import shutil
import signal
import socket
import subprocess
import uuid

import pytest

from launch.bench.ports import free_port
from tests.support.running import HUNG_S, eventually

PROGRAM = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")


def be_patient(monkeypatch):
    """A connection made in this process waits for the broker, however slow the machine is."""
    for name in ("START_S", "STOP_S", "FAREWELL_S"):
        monkeypatch.setattr(f"customer_node.mqtt.connection.{name}", HUNG_S)


class Mosquitto:
    """A real MQTT broker on loopback."""

    def __init__(self, folder):
        pytest.importorskip("paho.mqtt", reason="needs paho-mqtt: pip install '.[mqtt]'")
        if not PROGRAM:
            pytest.skip("needs the MQTT broker mosquitto: apt-get install mosquitto")
        self.folder, self.port, self.process, self.clients = folder, free_port(), None, []
        self.url = f"mqtt://127.0.0.1:{self.port}"

    def start(self, *settings):
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        config = self.folder / "mosquitto.conf"
        config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))
        self.process = subprocess.Popen([PROGRAM, "-c", config], stderr=subprocess.DEVNULL)
        eventually(self._listens)

    def _listens(self):
        assert self.process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self, how=signal.SIGKILL):
        while self.clients:
            self.clients.pop().leave()
        if self.process:
            self.process.send_signal(how)
            self.process.wait(HUNG_S)

    def listen(self, topic, session=""):
        self.clients.append(Subscriber(self.port, topic, session))
        return self.clients[-1]


class Subscriber:
    """Collects a topic's messages over MQTT 3.1.1, as many devices speak it.

    A named session is persistent.
    """

    def __init__(self, port, topic, session):
        from paho.mqtt.client import CallbackAPIVersion, Client

        self._heard, self._own = queue.Queue(), f"marker/{uuid.uuid4()}"
        self.client = Client(CallbackAPIVersion.VERSION2, session, clean_session=not session)
        self.client.on_message = lambda _, __, m: self._heard.put((m.topic, m.payload.decode()))
        self.client.connect("127.0.0.1", port)
        self.client.subscribe([(topic, 1), (self._own, 1)])
        self.client.loop_start()
        self.client.publish(self._own, "", 1)
        self.waiting = list(iter(self.next, (self._own, "")))
        """What the broker had kept for it."""

    def next(self):
        return self._heard.get(timeout=HUNG_S)

    def leave(self):
        self.client.disconnect()
        self.client.loop_stop()
