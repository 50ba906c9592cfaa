"""Pausing, resuming and leaving through a real broker."""

import json
import time
from contextlib import contextmanager
from datetime import UTC, datetime

import pytest

from customer_node.mqtt.broker import broker_at
from customer_node.mqtt.gateway import MqttGateway
from customer_node.mqtt.payloads import read_pause_request
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.pauses import LEAVE, RESUME, Pauses
from customer_node.operation.set_points import Devices
from protocol.errors import MessageError
from tests.support.mosquitto import Mosquitto, be_patient
from tests.support.running import HUNG_S, eventually


class Homes:
    """An aggregator's folder and broker."""

    def __init__(self, folder):
        self.folder, self.broker = folder, Mosquitto(folder)

    @contextmanager
    def running(self):
        gateway = MqttGateway(broker_at(self.broker.url), print, saved=Pauses(self.folder))
        callbacks = Callbacks(Devices(gateway), pauses=Pauses(self.folder))
        gateway.start(("a", "b"))
        try:
            node = Participant({}, callbacks, None, 0)
            node.tick()
            yield node
        finally:
            gateway.stop()

    def run(self):
        """Return who is away after a start."""
        with self.running():
            return Pauses(self.folder).until_s()

    def ask(self, payload, i="a"):
        client = self.broker.listen("nothing").client
        client.publish(f"flexpact/{i}/pause", payload, 1, True).wait_for_publish(HUNG_S)

    def shown(self, i="a"):
        state = self.broker.listen(f"flexpact/{i}/paused")
        return json.loads((state.waiting or [state.next()])[0][1])


@pytest.fixture
def homes(tmp_path, monkeypatch):
    homes = Homes(tmp_path)
    be_patient(monkeypatch)
    homes.broker.start()
    yield homes
    homes.broker.kill()


def dated(hours):
    return json.dumps({"hours": hours, "time": datetime.now(UTC).isoformat()})


def test_one_home_of_a_running_aggregator_pauses_resumes_and_leaves(homes):
    with homes.running() as node:
        for payload, state in [("2", (True, False)), ("resume", (False,) * 2), ("leave", (1, 1))]:
            homes.ask(payload)
            while ((shown := homes.shown())["paused"], shown["left"]) != state:
                node.tick()
            if payload == "2":
                left_s = datetime.fromisoformat(shown["until"]).timestamp() - time.time()
                assert 7200 - HUNG_S < left_s <= 7200
            assert not homes.shown("b")["paused"]
    assert Pauses(homes.folder).left == ("a",)
    assert not homes.broker.listen("flexpact/+/pause").waiting


def test_a_retained_request_counts_once_at_the_next_start(homes):
    homes.ask("2")
    away = homes.run()
    assert away.keys() == {"a"}
    assert homes.run() == away
    homes.ask("resume")
    homes.ask("leave", "b")
    assert homes.run() == {"b": LEAVE}


@pytest.mark.parametrize("request_of", [str, dated])
def test_a_retained_request_does_not_undo_a_later_command(homes, request_of, caplog):
    homes.run()
    homes.ask(request_of(2))
    time.sleep(0.002)
    Pauses(homes.folder).ask(["a"], RESUME)
    assert homes.run() == homes.run() == {}
    assert caplog.text.count("send it again") == 1


def test_a_request_with_a_time_overrides_an_earlier_command(homes):
    Pauses(homes.folder).ask(["a"], 5)
    time.sleep(0.002)
    homes.ask(dated(0))
    assert homes.run() == {}


def test_a_broker_that_has_forgotten_is_told_again(homes):
    Pauses(homes.folder).ask(["a"], 5)
    with homes.running() as node:
        homes.broker.kill()
        homes.broker.start()
        eventually(lambda: node.tick() and homes.broker.listen("flexpact/a/paused").waiting)
        assert homes.shown()["paused"]


BAD = [b"-1", b"1e9", b"Infinity", b"NaN", b"true", b"ON", b"\xff", b"[1]", b"{}", b'"2"']
BAD += [b'{"hours": 1, "time": %b}' % time for time in (b"1", b'""', b'"2024-01-01T00:00"')]


@pytest.mark.parametrize("payload", BAD)
def test_a_bad_request_is_refused(payload):
    with pytest.raises(MessageError, match="resume or leave"):
        read_pause_request(payload)
