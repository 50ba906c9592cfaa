"""Devices behind a real broker."""

import json
import shutil
import signal
import sqlite3
import ssl
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

import pytest
from jinja2 import Template

from customer_node.mqtt.broker import PASSWORD_VARIABLE, broker_at
from customer_node.mqtt.connection import connected
from customer_node.mqtt.customer_endpoint import CustomerEndpoint
from customer_node.mqtt.gateway import MqttGateway
from customer_node.mqtt.payloads import DeviceReport
from customer_node.operation.gateway import SetPoint
from launch.bench.ports import free_port
from protocol.errors import InputError
from tests.support.clock import HeldClock
from tests.support.mosquitto import Mosquitto, be_patient
from tests.support.programme import HEADER, IDS, SLOT_S, START, at, row
from tests.support.running import HUNG_S, ended, eventually, read_until

ORDER = SetPoint("a", 1, at(0), 3.0, 2.0, False, at(1))
RELEASE = replace(ORDER, set_point_kw=0.0, released=True)
ORDERS = "flexpact/a/set_point"
SENSOR_KEYS = {
    *("availability_topic", "device", "device_class", "expire_after", "json_attributes_topic"),
    *("name", "origin", "state_class", "state_topic", "unique_id", "unit_of_measurement"),
    "value_template",
}
"""Those that were found in Home Assistant's manual. It ignores a misspelt key in silence."""


@pytest.fixture
def broker(tmp_path, monkeypatch):
    broker = Mosquitto(tmp_path)
    be_patient(monkeypatch)
    yield broker
    broker.kill()


def points(messages):
    return [SetPoint(**json.loads(payload)) for _, payload in messages]


def test_a_late_device_gets_the_current_order_and_an_absent_one_only_releases(broker):
    broker.start()
    broker.listen(ORDERS, "absent").leave()
    present, endpoint = broker.listen(ORDERS), CustomerEndpoint("a")
    with connected(broker_at(broker.url), [endpoint]):
        endpoint.order(ORDER, time.time() + SLOT_S)
        assert points([present.next()]) == points(broker.listen(ORDERS).waiting) == [ORDER]
        endpoint.release(RELEASE)
    assert set(points(broker.listen(ORDERS, "absent").waiting)) == {RELEASE}
    assert broker.listen("flexpact/a/status").waiting == [("flexpact/a/status", "offline")]


def test_an_order_that_nobody_releases_expires_even_at_a_broker_that_saves_it(broker, tmp_path):
    saving = "allow_anonymous true", "persistence true", f"persistence_location {tmp_path}/"
    broker.start(*saving)
    present, endpoint = broker.listen(ORDERS), CustomerEndpoint("a", lambda: 0)
    with connected(broker_at(broker.url), [endpoint]):
        endpoint.order(ORDER, 2)
        present.next()
    time.sleep(2)
    broker.kill(signal.SIGTERM)
    broker.start(*saving)
    assert broker.listen("flexpact/a/#").waiting == [("flexpact/a/status", "offline")]


def test_home_assistant_finds_its_sensor_after_a_restart_with_no_birth_message(broker):
    """It reads the config as Home Assistant's manual says, from what the broker has retained."""
    broker.start()
    present, endpoint = broker.listen("flexpact/+/sensor"), CustomerEndpoint("Küche 1")

    def shown():
        [(where, config)] = broker.listen("homeassistant/sensor/#").waiting
        config = json.loads(config)
        assert where == f"homeassistant/sensor/{config['unique_id']}/config"
        assert config.keys() <= SENSOR_KEYS
        assert config["expire_after"] > 3600
        assert config["device"]["identifiers"]
        assert config["origin"]["name"]
        [(_, status)] = broker.listen(config["availability_topic"]).waiting
        [(_, state)] = broker.listen(config["state_topic"]).waiting
        value = Template(config["value_template"]).render(value_json=json.loads(state))
        return status, float(value), config["unit_of_measurement"]

    with connected(broker_at(broker.url), [endpoint]):
        present.next()
        assert shown() == ("online", 0, "kW")
        endpoint.order(ORDER, time.time() + SLOT_S)
        present.next()
        assert shown() == ("online", 2, "kW")
        endpoint.release(RELEASE)
    assert shown() == ("offline", 0, "kW")
    with connected(broker_at(broker.url), [CustomerEndpoint("Küche 1", discoverable=False)]):
        assert not broker.listen("homeassistant/#").waiting


def test_a_broker_that_starts_late_or_again_learns_only_what_holds(broker):
    endpoint, second = CustomerEndpoint("a"), replace(ORDER, slot=2)
    with connected(broker_at(broker.url), [endpoint]):
        for over, current in [(ORDER, second), (second, replace(ORDER, slot=3))]:
            broker.kill()
            endpoint.release(replace(RELEASE, slot=over.slot))
            endpoint.order(current, time.time() + SLOT_S)
            broker.start()
            status = broker.listen("flexpact/a/status")
            assert (status.waiting or [status.next()])[0][1] == "online"
            assert points(broker.listen(ORDERS).waiting) == [current]
            [(_, config)] = broker.listen("homeassistant/sensor/#").waiting
            assert points(broker.listen(json.loads(config)["state_topic"]).waiting) == [current]


def test_retained_offers_count_and_retained_or_bad_reports_do_not(broker, caplog):
    broker.start()
    device, endpoint = broker.listen("flexpact/a%2F%23/set_point"), CustomerEndpoint("a/#")
    for leaf, payload in [("offer", '{"cut_kw": 1}'), ("delivered", "9")]:
        device.client.publish(f"flexpact/a%2F%23/{leaf}", payload, 1, True).wait_for_publish(HUNG_S)
    with connected(broker_at(broker.url), [endpoint]):
        assert endpoint.offer.cut_kw == 1
        endpoint.order(ORDER, time.time() + SLOT_S)
        device.next()
        for payload in [b"\xff", b"NaN", b"1" * 100_000, b"0.75"]:
            device.client.publish("flexpact/a%2F%23/delivered", payload)
        assert endpoint.delivered_kw(time.monotonic() + HUNG_S) == 0.75
    assert caplog.text.count("is ignored") == 4


def test_each_id_of_a_killed_aggregator_goes_offline(broker, programme, start):
    broker.start()
    status = broker.listen("flexpact/+/status")
    programme.invite(*IDS, "--aggregator", "all", "--address", f"tcp://127.0.0.1:{free_port()}")
    invite = programme.state / "invites/all.toml"
    process = start("customer", invite, "--cost", 1, "--operate", "--mqtt", broker.url)
    for word in ("online", "offline"):
        assert {status.next() for _ in IDS} == {(f"flexpact/{i}/status", word) for i in IDS}
        process.kill()


def test_tls_is_verified_and_a_password_is_checked(broker, tmp_path, monkeypatch):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("needs openssl and mosquitto_passwd: apt-get install openssl mosquitto")
    for command in (
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -keyout key "
        "-out cert -subj /CN=broker -addext subjectAltName=IP:127.0.0.1",
        "mosquitto_passwd -b -c users me right",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    files = {"certfile": "cert", "keyfile": "key", "password_file": "users"}
    broker.start(*(f"{setting} {tmp_path / name}" for setting, name in files.items()))
    url, ca, secret = broker.url.replace("mqtt:", "mqtts:"), tmp_path / "cert", tmp_path / "secret"
    secret.write_text("right\n")
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
    for wrong, cause in [
        (broker_at(url, "me", secret), "not trusted"),
        (broker_at(url.replace("127.0.0.1", "localhost"), "me", secret, ca), "not trusted"),
        (broker_at(url, "me", None, ca), "refuses the login"),
    ]:
        with pytest.raises(InputError, match=cause), connected(wrong, [CustomerEndpoint("a")]):
            pass
    with connected(broker_at(url, "me", secret, ca), [endpoint := CustomerEndpoint("a")]):
        endpoint.order(ORDER, time.time() + SLOT_S)
        assert endpoint.reached_broker(time.monotonic() + HUNG_S)


def test_a_ca_made_as_mosquitto_says_is_trusted_under_the_defaults_of_python_3_13(
    broker, tmp_path, monkeypatch
):
    if not shutil.which("openssl"):
        pytest.skip("needs openssl: apt-get install openssl")
    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    for command in (
        f"openssl req -new -x509 -extensions v3_ca {key} -keyout ca.key -out ca -subj /CN=ca",
        f"openssl req -new {key} -keyout key -out csr -subj /CN=localhost",
        "openssl x509 -req -in csr -CA ca -CAkey ca.key -CAcreateserial -out cert",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)

    def strict(plain=ssl.create_default_context, **options):
        context = plain(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    broker.start("allow_anonymous true", f"certfile {tmp_path}/cert", f"keyfile {tmp_path}/key")
    trusting = broker_at(f"mqtts://localhost:{broker.port}", ca_file=tmp_path / "ca")
    with connected(trusting, [endpoint := CustomerEndpoint("a")]):
        endpoint.order(ORDER, time.time() + SLOT_S)
        assert endpoint.reached_broker(time.monotonic() + HUNG_S)


def test_a_broker_with_no_retained_messages_is_refused_with_the_reason(broker):
    broker.start("allow_anonymous true", "retain_available false")
    with (
        pytest.raises(InputError, match="retain_available true"),
        connected(broker_at(broker.url), [CustomerEndpoint("a")]),
    ):
        pass


def test_a_refused_subscription_is_named(broker, tmp_path, caplog):
    plugin = next(Path("/usr/lib").glob("*/mosquitto_dynamic_security.so"), None)
    if not plugin:
        pytest.skip("needs mosquitto's dynamic security plugin: apt-get install mosquitto")
    rules = {"defaultACLAccess": {"publishClientSend": True, "subscribe": False}}
    (tmp_path / "rules").write_text(json.dumps(rules))
    settings = f"plugin {plugin}", f"plugin_opt_config_file {tmp_path}/rules"
    broker.start("allow_anonymous true", *settings)
    with connected(broker_at(broker.url), [CustomerEndpoint("a")]):
        assert "nothing will be heard on flexpact/a/delivered (Not authorized)" in caplog.text


def test_any_id_may_replace_its_report_while_an_aggregator_waits_and_correct_it_later(broker):
    broker.start()
    device, gateway = broker.listen("flexpact/b/set_point"), MqttGateway(broker_at(broker.url), id)
    gateway.start(("a", "b", "c"))

    def report(i, payload):
        device.client.publish(f"flexpact/{i}/delivered", payload, 1).wait_for_publish(HUNG_S)

    try:
        with ThreadPoolExecutor() as pool:
            orders = [replace(ORDER, id=i) for i in "acb"]
            reports = pool.submit(gateway.order, orders, time.time() + SLOT_S, HUNG_S)
            device.next()
            for i, kw in [("a", 1), ("b", 1), ("a", 2), ("b", 2)]:
                report(i, kw)
            eventually(lambda: all(gateway.endpoints[i]._report == DeviceReport(2) for i in "ab"))
            report("c", 3)
        assert reports.result() == {"a": 2, "b": 2, "c": 3}
        report("a", 4)
        report("a", '{"slot": 1, "delivered_kw": 5}')
        eventually(lambda: gateway.corrections() == [(ORDER, 5)])
    finally:
        gateway.stop()


WALL_CLOCK = """
import pathlib, sys, time
time.time = lambda: float(pathlib.Path({path!r}).read_text())
import protocol.clocks
protocol.clocks.steady_s = time.time  # so time passes, and the clock does not jump
if sys.argv[1] == "operate":  # it tells of each delivery, so that a slot is not ended too soon
    from lse_node.dispatch.dispatcher import Dispatcher
    from protocol.messages import Delivery

    def receive(self, key, endpoint, message, plain=Dispatcher.receive):
        answers = plain(self, key, endpoint, message)
        if isinstance(message, Delivery):
            print("Delivery in slot", message.slot, key, file=sys.stderr, flush=True)
        return answers

    Dispatcher.receive = receive
from launch.cli import main
main()
"""


class HeldWallClock(HeldClock):
    def script(self):
        return WALL_CLOCK.format(path=str(self.path))


class Street:
    """A live LSE and three customers, each with a battery. Time passes when the test says so."""

    def __init__(self, broker, programme, start):
        self.state, self.feed = programme.state, programme.folder / "feed.csv"
        self.clock, self.mqtt = HeldWallClock(programme.folder / "now"), ("--mqtt", broker.url)
        self.clock.advance(START.timestamp())
        self.start, self.batteries, self.did_kw = partial(start, clock=self.clock), {}, {}
        programme.invite("--address", f"tcp://127.0.0.1:{free_port()}")
        self.feed.write_text(f"{HEADER}\n")
        self.customers = {i: self.customer(i) for i in IDS}
        patient = "--state", self.state, "--join-timeout", HUNG_S
        ended(start("lse", programme.case_file, *patient, "--round-timeout", HUNG_S))
        live = "--feed", self.feed, "--live", "--deadline", HUNG_S
        self.lse = self.start("operate", *patient, *live)

    def customer(self, i):
        invite = self.state / "invites" / f"{i}.toml"
        return self.start("customer", invite, "--cost", 0.5, "--operate", "--out", i, *self.mqtt)

    def plug_in(self, i, power_kw):
        self.batteries[i] = self.start("battery", i, "--power-kw", power_kw, *self.mqtt)

    def signal(self, slot, ids=IDS):
        """Return the set-points, once they have all been given."""
        with self.feed.open("a") as file:
            file.write(f"{row(slot - 1)}\n")
        lines = {i: read_until(self.customers[i].stdout, f'"slot": {slot}') for i in ids}
        return {i: json.loads(line)["set_point_kw"] for i, line in lines.items()}

    def note(self, slot, ids=IDS):
        """Note what these batteries do, and wait until the LSE has heard from their customers."""
        for i in ids:
            change = json.loads(self.batteries[i].stdout.readline())
            assert change["slot"] == slot
            assert not change["resting"]
            self.did_kw[slot, i] = change["power_kw"]
        heard = set()
        while len(heard) < len(ids):
            heard.add(read_until(self.lse.stderr, f"Delivery in slot {slot}"))

    def end(self, slot, ids=IDS):
        self.clock.advance(SLOT_S)
        read_until(self.lse.stdout, at(slot - 1))
        for i in ids:
            assert json.loads(self.batteries[i].stdout.readline())["resting"]


def test_the_ledger_equals_what_the_batteries_did(broker, programme, start):
    broker.start()
    street, others = Street(broker, programme, start), ("c0", "c2")
    street.plug_in("c0", 50)
    street.plug_in("c1", 50)

    ordered_kw = street.signal(1)
    street.plug_in("c2", 0.001)  # too late to have made an offer, so it falls short
    street.note(1)
    street.end(1)
    assert abs(street.did_kw[1, "c2"]) == 0.001 < abs(ordered_kw["c2"])

    broker.kill()
    street.signal(2)
    broker.start()
    street.note(2)
    street.end(2)

    street.signal(3)
    street.note(3)
    street.customers["c1"].kill()
    street.customers["c1"].wait()
    street.end(3)  # its battery rests with no release

    street.signal(4, others)
    street.note(4, others)
    street.end(4, others)

    street.customers["c1"] = street.customer("c1")
    read_until(street.customers["c1"].stderr, "On duty")
    street.signal(5)
    street.note(5)  # c1's battery has done nothing since slot 3
    street.end(5)

    query = "SELECT slot, id, delivered_kw FROM responses JOIN contracts USING (customer)"
    with closing(sqlite3.connect(street.state / "ledger.sqlite")) as sql:
        ledger_kw = {(slot, i): kw for slot, i, kw in sql.execute(query)}
    assert ledger_kw == street.did_kw | {(4, "c1"): None}
    assert all(street.did_kw.values())


def test_a_set_point_is_assumed_delivered_once_the_broker_has_it(broker):
    gateway, end_s = MqttGateway(broker_at(broker.url), print, 0, True), time.time() + 900
    until = datetime.fromtimestamp(end_s, UTC).isoformat()
    broker.start()
    gateway.start(("a",))
    try:
        point = SetPoint("a", 1, until, 3.0, 0.25, False, until)
        assert gateway.order([point], end_s, HUNG_S) == {"a": 0.25}
    finally:
        gateway.stop()
