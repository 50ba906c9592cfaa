"""The blueprint and the discovery in a real Home Assistant, in real time: `make test-hass`."""

import json
import os
import shutil
import signal
import subprocess
import threading
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from launch.bench.ports import free_port
from tests.support.mosquitto import Mosquitto
from tests.support.programme import HEADER, IDS, row
from tests.support.running import HUNG_S, ended, eventually, read_until

BLUEPRINT = Path(__file__).parents[2] / "docs/home-assistant/battery.yaml"
POWER, CHARGE = "input_number.power", "input_number.charge"
SENSOR, SWITCH = "sensor.flexpact_c0_set_point", "switch.flexpact_c0_pause"
SOON_S, SLOT_S = 5, 15
CONFIGURATION = """
http: {server_host: 127.0.0.1}
input_number:
  power: {min: -5, max: 5, step: 0.001, initial: 4.5}  # as if a crash had left it discharging
  charge: {min: 0, max: 100, initial: 40}
input_text: {slot: {}}
timer: {order: {}}
automation:
  - alias: battery
    use_blueprint:
      path: battery.yaml
      input:
        topics: flexpact/c0
        follow:
          - action: input_number.set_value
            data: {entity_id: input_number.power, value: "{{ kw }}"}
        stop:
          - action: input_number.set_value
            data: {entity_id: input_number.power, value: 0}
        timer: timer.order
        slot: input_text.slot
        charge: input_number.charge
        energy_kwh: 10
        limit_kw: 4
"""


class HomeAssistant:
    """Its process, and the states that it has shown."""

    def __init__(self, folder, port):
        self.folder, self.states, self.changed_s = folder, {}, {}
        for inner in (".storage", "blueprints/automation"):
            (folder / inner).mkdir(parents=True)
        shutil.copy(BLUEPRINT, folder / "blueprints/automation")
        (folder / "configuration.yaml").write_text(CONFIGURATION)
        entry = {"entry_id": "1", "domain": "mqtt", "title": "mqtt", "source": "user", "version": 1}
        entries = {"entries": [entry | {"data": {"broker": "127.0.0.1", "port": port}}]}
        stored = {"version": 1, "minor_version": 1, "key": "core.config_entries", "data": entries}
        (folder / ".storage/core.config_entries").write_text(json.dumps(stored))

    def start(self):
        python = Path(os.environ["HASS_BIN"], "python")
        command = python, "-P", Path(__file__).with_name("hass.py"), self.folder
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        self.process, self.states = subprocess.Popen(command, text=True, **pipes), {}
        threading.Thread(target=self._watch, daemon=True).start()
        eventually(lambda: self.states.get(POWER, "4.5") != "4.5", 60)

    def _watch(self):
        for line in self.process.stdout:
            entity, self.states[entity], self.changed_s[entity] = json.loads(line)

    def stop(self, how):
        self.process.send_signal(how)
        self.process.wait(HUNG_S)

    def call(self, domain, action, entity, **data):
        line = json.dumps([domain, action, {"entity_id": entity, **data}])
        print(line, file=self.process.stdin, flush=True)

    def shows(self, entity, state, within_s=SOON_S):
        """Return when it came to."""
        eventually(lambda: self.states.get(entity) == str(state), within_s)
        return self.changed_s[entity]


@pytest.fixture
def broker(tmp_path):
    broker = Mosquitto(tmp_path)
    broker.start()
    yield broker
    broker.kill()


@pytest.fixture
def hass(tmp_path, broker):
    hass = HomeAssistant(tmp_path / "hass", broker.port)
    try:
        hass.start()
        yield hass
    finally:
        hass.stop(signal.SIGKILL)


def iso(seconds):
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def test_it_keeps_the_rules_of_a_device_also_through_a_restart(broker, hass):
    reports, offers = (broker.listen(f"flexpact/c0/{leaf}") for leaf in ("delivered", "offer"))
    offer = json.loads((offers.waiting or [offers.next()])[0][1])
    assert offer == {"cut_kw": 4, "raise_kw": 4, "stored_kwh": 4}

    def send(slot, kw, for_s=600, released=False):
        point = {"slot": slot, "set_point_kw": kw}
        point |= {"until": iso(time.time() + for_s), "released": released} if for_s else {}
        reports.client.publish("flexpact/c0/set_point", json.dumps(point), retain=True)

    def delivers(slot, kw):
        assert json.loads(reports.next()[1]) == {"slot": slot, "delivered_kw": kw}
        hass.shows(POWER, kw)

    send(1, 3, for_s=-1)  # late
    send(1, 3, for_s=None)  # a replay
    for ordered_kw, kw in [(0, 0.0), (2, 2.0), (2, 2.0), (-9, -4.0)]:
        send(2, ordered_kw)
        delivers(2, kw)
    send(1, 0, -1, released=True)
    time.sleep(1)
    assert hass.states[POWER] == "-4.0"
    sent_s = time.time()
    send(2, 0, -1, released=True)
    print(f"Stopped {hass.shows(POWER, 0.0) - sent_s:.2f} s after an early release.")

    send(3, 1.5)
    delivers(3, 1.5)
    hass.stop(signal.SIGTERM)
    hass.shows(POWER, 0.0)
    [(_, offer)] = broker.listen("flexpact/c0/offer").waiting
    assert json.loads(offer) == {"cut_kw": 0, "raise_kw": 0}
    hass.start()
    delivers(3, 1.5)

    hass.stop(signal.SIGKILL)
    send(3, 0, -1, released=True)
    hass.start()
    hass.shows(POWER, 0.0)

    hass.call("input_number", "set_value", CHARGE, value=0)
    hass.shows(CHARGE, 0.0)
    send(4, 2)
    delivers(4, 0.0)


def test_a_real_customer_is_paused_by_the_switch_and_then_killed(broker, hass, programme, start):
    programme.invite("--address", f"tcp://127.0.0.1:{free_port()}")
    state, feed = programme.state, programme.folder / "feed.csv"

    def customer(i, *more):
        invite = state / "invites" / f"{i}.toml"
        return start("customer", invite, "--cost", 0.5, "--operate", "--out", i, *more)

    def ordered():
        """Open the next slot, and return its end once the battery follows its order."""
        start_s = (time.time() + 2) // SLOT_S * SLOT_S + SLOT_S
        with feed.open("a") as file:
            print(row(0, iso(start_s)), file=file)
        point = json.loads(read_until(home.stdout, iso(start_s + SLOT_S)))
        assert round(point["set_point_kw"], 3)
        hass.shows(POWER, round(point["set_point_kw"], 3))
        hass.shows(SENSOR, point["set_point_kw"])
        return start_s + SLOT_S

    home, *_ = customer("c0", "--mqtt", broker.url), *map(customer, IDS[1:])
    hass.shows(SENSOR, 0.0, 60)
    ended(start("lse", programme.case_file, "--state", state))
    feed.write_text(f"{HEADER}\n")
    start("operate", "--state", state, "--feed", feed, "--live", "--slot-minutes", SLOT_S / 60)
    read_until(home.stderr, "On duty")

    end_s, asked_s = ordered(), time.time()
    hass.call("switch", "turn_on", SWITCH)
    stopped_s = hass.shows(POWER, 0.0)
    assert stopped_s < end_s - 1
    print(f"Stopped {stopped_s - asked_s:.2f} s after the switch was turned on.")
    hass.call("switch", "turn_off", SWITCH)

    end_s = ordered()
    home.kill()
    hass.shows(SENSOR, "unavailable")
    late_s = hass.shows(POWER, 0.0, SLOT_S + SOON_S) - end_s
    print(f"With its customer killed, stopped {late_s:.2f} s after the order's end.")
    assert abs(late_s) < 2

    hass.call("switch", "turn_on", SWITCH)
    eventually(lambda: broker.listen("flexpact/c0/pause").waiting, SOON_S)
    paused = broker.listen("flexpact/c0/paused")
    home = customer("c0", "--mqtt", broker.url)
    eventually(lambda: json.loads(paused.next()[1])["paused"])
    hass.shows(SWITCH, "on")

    home.terminate()
    home.wait()
    customer("c0", "--mqtt", broker.url, "--no-discovery")
    for entity in (SENSOR, SWITCH):
        hass.shows(entity, "removed", 60)
