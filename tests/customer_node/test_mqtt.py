"""Devices behind a real broker."""

import json
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing
from dataclasses import replace

import pytest

from customer_node.mqtt.broker import PASSWORD_VARIABLE, broker_at
from customer_node.mqtt.channel import Channel
from customer_node.mqtt.session import connected
from customer_node.operation.set_points import SetPoint
from protocol.errors import InputError
from tests.support.clock import HeldClock
from tests.support.mosquitto import Mosquitto
from tests.support.programme import HEADER, IDS, SLOT_S, START, at, row
from tests.support.running import HUNG_S, free_port, read_until

ORDER = SetPoint("a", 1, at(0), 3.0, 2.0, False, at(1))
RELEASE = replace(ORDER, set_point_kw=0.0, released=True)
ORDERS = "flexpact/a/set_point"


@pytest.fixture
def broker(tmp_path, monkeypatch):
    broker = Mosquitto(tmp_path)
    for name in ("session.START_S", "session.STOP_S", "connection.FAREWELL_S"):
        monkeypatch.setattr(f"customer_node.mqtt.{name}", HUNG_S)
    yield broker
    broker.kill()


def points(messages):
    return [SetPoint(**json.loads(payload)) for _, payload in messages]


def test_a_late_device_gets_the_current_order_and_an_absent_one_only_releases(broker):
    broker.start()
    broker.listen(ORDERS, "absent").leave()
    present, channel = broker.listen(ORDERS), Channel("a")
    with connected(broker_at(broker.url), [channel]):
        channel.order(ORDER, time.time() + SLOT_S)
        assert points([present.next()]) == points(broker.listen(ORDERS).waiting) == [ORDER]
        channel.release(RELEASE)
    assert set(points(broker.listen(ORDERS, "absent").waiting)) == {RELEASE}
    assert broker.listen("flexpact/a/status").waiting == [("flexpact/a/status", "offline")]


def test_an_order_that_nobody_releases_expires_at_the_broker(broker):
    broker.start()
    present, channel = broker.listen(ORDERS), Channel("a", lambda: 0)
    with connected(broker_at(broker.url), [channel]):
        channel.order(ORDER, 2)
        present.next()
        time.sleep(2)
    assert broker.listen(ORDERS).waiting == []


def test_a_broker_that_starts_late_or_again_learns_only_what_holds(broker):
    channel, second = Channel("a"), replace(ORDER, slot=2)
    with connected(broker_at(broker.url), [channel]):
        for ended, current in [(ORDER, second), (second, replace(ORDER, slot=3))]:
            broker.kill()
            channel.release(replace(RELEASE, slot=ended.slot))
            channel.order(current, time.time() + SLOT_S)
            broker.start()
            status = broker.listen("flexpact/a/status")
            assert (status.waiting or [status.next()])[0][1] == "online"
            assert points(broker.listen(ORDERS).waiting) == [current]
            [(_, config)] = broker.listen("homeassistant/#").waiting
            assert json.loads(config)["state_topic"] == ORDERS


def test_retained_offers_count_and_retained_or_bad_reports_do_not(broker, caplog):
    broker.start()
    device, channel = broker.listen("flexpact/a%2F%23/set_point"), Channel("a/#")
    for leaf, payload in [("offer", '{"cut_kw": 1}'), ("delivered", "9")]:
        device.client.publish(f"flexpact/a%2F%23/{leaf}", payload, 1, True).wait_for_publish(HUNG_S)
    with connected(broker_at(broker.url), [channel]):
        assert channel.offer.cut_kw == 1
        channel.order(ORDER, time.time() + SLOT_S)
        device.next()
        for payload in [b"\xff", b"NaN", b"1" * 100_000, b"0.75"]:
            device.client.publish("flexpact/a%2F%23/delivered", payload)
        assert channel.delivered_kw(time.monotonic() + HUNG_S) == 0.75
    assert caplog.text.count("is ignored") == 1


def test_each_id_of_a_killed_aggregator_goes_offline(broker, programme, start):
    broker.start()
    status = broker.listen("flexpact/+/status")
    programme.invite("--address", f"tcp://127.0.0.1:{free_port()}", "--group", "all=c0,c1,c2")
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
        with pytest.raises(InputError, match=cause), connected(wrong, [Channel("a")]):
            pass
    with connected(broker_at(url, "me", secret, ca), [channel := Channel("a")]):
        channel.order(ORDER, time.time() + SLOT_S)
        assert channel.sent


class HeldWallClock(HeldClock):
    def script(self):
        read = f"float(pathlib.Path({str(self.path)!r}).read_text())"
        return f"import pathlib, time\ntime.time = lambda: {read}\nimport launch.cli as c\nc.main()"


def test_the_ledger_equals_what_the_batteries_did(broker, programme, start, tmp_path):
    """Through a restart of the broker in slot 2, and a kill of one customer in slot 3."""
    clock, feed, state = HeldWallClock(tmp_path / "now"), tmp_path / "feed.csv", programme.state
    clock.advance(START.timestamp())
    address, mqtt = f"tcp://127.0.0.1:{free_port()}", ("--mqtt", broker.url)
    programme.invite("--address", address)
    feed.write_text(f"{HEADER}\n")
    broker.start()

    def customer(i):
        invite = state / "invites" / f"{i}.toml"
        return start("customer", invite, "--cost", 0.5, "--operate", "--out", i, *mqtt, clock=clock)

    def signal(slot):
        with feed.open("a") as file:
            file.write(f"{row(slot - 1)}\n")

    def finish(slot):
        read_until(lse.stdout, at(slot - 1))
        for i, battery in batteries.items():
            did_kw[slot, i] = json.loads(read_until(battery.stdout, "false"))["power_kw"]
        if slot == 3:
            customers["c1"].kill()
        clock.advance(SLOT_S)
        for battery in batteries.values():
            assert json.loads(battery.stdout.readline())["resting"]

    powers_kw, did_kw = dict(zip(IDS, (50, 50, 0.001), strict=True)), {}
    batteries = {
        i: start("battery", i, "--power-kw", kw, *mqtt, clock=clock) for i, kw in powers_kw.items()
    }
    customers = {i: customer(i) for i in IDS}
    assert start("lse", programme.case_file, "--state", state).wait(HUNG_S) == 0
    patient = "--deadline", HUNG_S, "--join-timeout", HUNG_S
    lse = start("operate", "--state", state, "--feed", feed, "--live", *patient, clock=clock)
    signal(1)
    finish(1)
    broker.kill()
    signal(2)
    for each in customers.values():
        read_until(each.stdout, '"slot": 2')
    broker.start()
    finish(2)
    signal(3)
    finish(3)
    signal(4)
    customers["c1"] = customer("c1")
    finish(4)

    query = "SELECT slot, id, delivered_kw FROM responses JOIN contracts USING (customer)"
    with closing(sqlite3.connect(state / "ledger.sqlite")) as sql:
        assert {(slot, i): kw for slot, i, kw in sql.execute(query)} == did_kw
    assert all(did_kw.values())
    assert abs(did_kw[4, "c2"]) == 0.001
