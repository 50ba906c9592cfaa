"""The rules for devices, with no broker."""

import json
import math
import re
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from customer_node.mqtt import broker
from customer_node.mqtt.battery import Battery, BatteryRating
from customer_node.mqtt.connection import QUIET_S, ThrottledLog
from customer_node.mqtt.customer_endpoint import CustomerEndpoint
from customer_node.mqtt.endpoint import topic
from customer_node.mqtt.gateway import MqttGateway
from customer_node.mqtt.home_assistant import discovery
from customer_node.mqtt.payloads import read_offer, read_report, read_set_point
from customer_node.negotiation.customer import Agreement
from customer_node.operation.gateway import Gateway, SetPoint
from customer_node.operation.offers import SlotOffer
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices
from protocol import messages as m
from protocol.errors import InputError, MessageError, RunError
from tests.support.dispatch import IDS, TERMS, DispatchRig, asked_kw, random_table

START, END = (datetime.fromtimestamp(s, UTC).isoformat() for s in (0, 900))
LIVE = SetPoint("a", 7, START, 3.0, 2.0, False, END)
RELEASE = replace(LIVE, set_point_kw=0.0, released=True)
REPORTS, OFFERS, ORDERS = (topic("a", leaf) for leaf in ("delivered", "offer", "set_point"))


def connect(endpoint, only=ORDERS):
    sent = []

    def publish(message):
        sent.extend([message] * (message.topic == only))
        return True

    endpoint.connected(publish)
    return sent


def gateway_to(endpoints, echo=print, assume_delivered=False):
    gateway = MqttGateway(None, echo, 0, assume_delivered)
    gateway.endpoints = endpoints
    return gateway


def tell(endpoint, where, data, retained=False):
    with endpoint.lock:
        endpoint.receive(where, json.dumps(data).encode(), retained)


def test_no_id_reaches_another_topic():
    ids = ["a", "A", "a/b", "a%2Fb", "a_2Fb", "+", "#", "$SYS", "a b", "a\0", "ü", "\uffff"]
    topics, configs = [topic(i, "offer") for i in ids], [c for i in ids for c in discovery(i)]
    assert len(set(topics)) == len(set(configs)) / 2 == len(ids)
    assert all(re.fullmatch(r"flexpact/[\w%]+/offer", each) for each in topics)
    assert all(re.fullmatch(r"homeassistant/\w+/[\w-]+/config", c, re.A) for c in configs)


BAD = [b"NaN", b"-Infinity", b"1e999", b"1e30", b"9" * 400, b"true", b"null", b'"1"', b"[1]"]
BAD += [b"\xff", b"1,5", b"[" * 3000, b"1" + b" " * 5000]


@pytest.mark.parametrize("value", BAD, ids=range(len(BAD)))
def test_bad_payloads_are_refused(value):
    for read, form in [
        (read_report, b"%b"),
        (read_report, b'{"slot": 1, "delivered_kw": %b}'),
        (read_report, b'{"slot": %b, "delivered_kw": 1}'),
        (read_offer, b"%b"),
        (read_offer, b'{"cost": %b}'),
        (read_offer, b'{"cut_kw": %b}'),
        (read_offer, b'{"stored_kwh": %b}'),
    ]:
        with pytest.raises(MessageError):
            read(form % value)


def test_a_device_refuses_a_malformed_set_point_and_passes_over_a_new_field():
    assert read_set_point(json.dumps(LIVE.as_json() | {"new": 1}).encode()) == LIVE
    changes = {"slot": "7"}, {"released": "no"}, {"until": "1970-01-01"}, {"set_point_kw": None}
    for bad in [*(LIVE.as_json() | change for change in changes), {}, [], ["id"], "id", 1]:
        with pytest.raises(MessageError):
            read_set_point(json.dumps(bad).encode())


def test_warnings_do_not_flood(caplog):
    warnings = ThrottledLog(iter([0] * 100 + [QUIET_S]).__next__)
    for _ in range(101):
        warnings.warn("kind", "Bad.")
    assert caplog.messages == ["Bad.", "Bad. 99 more like it were not logged."]


@pytest.mark.parametrize(
    ("now_s", "expected"), [(0.5, [(0, True, 898)]), (898.5, [(0, False, 1)]), (900, [])]
)
def test_a_new_connection_gets_a_set_point_only_for_what_is_left_of_it(now_s, expected):
    endpoint = CustomerEndpoint("a", lambda: now_s)
    endpoint.order(LIVE, 900)
    assert [(p.qos, p.retain, p.expiry_s) for p in connect(endpoint)] == expected


def test_a_release_is_repeated_and_a_replay_is_not():
    endpoint = CustomerEndpoint("a")
    sent = connect(endpoint)
    endpoint.order(replace(LIVE, until=None), math.inf)
    endpoint.delivered_kw(0)
    assert [(p.qos, p.retain) for p in sent] == [(0, False)]
    assert connect(endpoint) == []
    endpoint.release(RELEASE)
    assert [(p.qos, p.retain, p.expiry_s) for p in connect(endpoint)] == [(1, True, None)]


def test_an_order_that_an_earlier_process_left_at_the_broker_is_released():
    endpoint = CustomerEndpoint("a", lambda: 0)
    sent = connect(endpoint)
    tell(endpoint, ORDERS, LIVE.as_json(), retained=True)
    assert [json.loads(p.payload) for p in sent] == [replace(RELEASE, until=START).as_json()]


def test_a_report_counts_only_for_its_own_slot():
    endpoint = CustomerEndpoint("a", lambda: 0)
    connect(endpoint)
    tell(endpoint, REPORTS, 1)
    endpoint.order(LIVE, 900)
    for data, retained in [(1, True), ({"slot": 6, "delivered_kw": 1}, False)]:
        with pytest.raises(MessageError):
            tell(endpoint, REPORTS, data, retained)
    assert endpoint.delivered_kw(0) is None
    tell(endpoint, REPORTS, 1)
    endpoint.order(replace(LIVE, slot=8), 900)
    assert endpoint.delivered_kw(0) is None
    endpoint.order(replace(LIVE, slot=9), 900)
    tell(endpoint, REPORTS, 1.5)
    assert endpoint.delivered_kw(0) == 1.5


@pytest.mark.parametrize(("assume", "expected"), [(False, {"a": 1}), (True, {"a": 1, "b": 2})])
def test_all_set_points_go_out_before_any_report_is_awaited(assume, expected):
    endpoints = {i: CustomerEndpoint(i, lambda: 0) for i in IDS}
    connect(endpoints["a"])
    sent = connect(endpoints["b"], topic("b", "set_point"))  # c has no connection

    def echo(point):
        assert sent
        tell(endpoints["a"], REPORTS, 1)
        tell(endpoints["b"], sent[0].topic, json.loads(sent[0].payload))

    gateway = gateway_to(endpoints, echo, assume)
    assert gateway.order([replace(LIVE, id=i) for i in IDS], 900, 900) == expected


def test_a_set_point_that_the_broker_never_passed_on_is_not_assumed_delivered():
    endpoint = CustomerEndpoint("a", lambda: 0)
    connect(endpoint)

    def echo(point):
        tell(endpoint, ORDERS, replace(LIVE, slot=6).as_json())

    assert gateway_to({"a": endpoint}, echo, True).order([LIVE], 900, 0) == {}


def test_a_report_in_watts_is_refused():
    endpoint = CustomerEndpoint("a", lambda: 0)
    connect(endpoint)
    endpoint.order(LIVE, 900)
    with pytest.raises(MessageError, match="not watts"):
        tell(endpoint, REPORTS, 2000)
    tell(endpoint, REPORTS, 60)
    assert endpoint.delivered_kw(0) == 60


def test_an_offer_holds_until_the_next_and_falls_back_on_the_scheduled_cost():
    endpoint = CustomerEndpoint("a")
    gateway, scheduled = gateway_to({"a": endpoint}), SlotOffer(3)
    tell(endpoint, OFFERS, {"cut_kw": 1}, retained=True)
    for bad in ({"cut_kw": -1}, {"cut": 5}):
        with pytest.raises(MessageError):
            tell(endpoint, OFFERS, bad)
    assert gateway.offers(START)["a"].over(scheduled) == SlotOffer(3, cut_kw=1)
    tell(endpoint, OFFERS, {"cost": 2})
    assert gateway.offers(START)["a"].over(scheduled) == SlotOffer(2)
    endpoint.receive(OFFERS, b"", False)
    assert gateway.offers(START)["a"].over(scheduled) == SlotOffer(3)


class Mute(Gateway):
    def __init__(self, *silent):
        self.silent, self.waits_s = silent, []

    def order(self, points, end_s, wait_s):
        self.waits_s.append(wait_s)
        return {p.id: p.set_point_kw for p in points if p.id not in self.silent}

    def release(self, point):
        pass


def aggregator(gateway):
    held = Agreement(IDS, "converged", TERMS, TERMS, np.zeros(3), (math.inf,) * 3, 1.0)
    return Participant({}, Callbacks(Devices(gateway, wall_clock=lambda: 0)), held)


def test_one_id_of_an_aggregator_is_silent_in_the_ledger_and_has_not_skipped(tmp_path):
    table = random_table(3)
    rig = DispatchRig(tmp_path, table)
    rig.roster = lambda key: IDS
    rig.restart()
    rig.connect("all", aggregator(Mute("b")))
    expected_kw = asked_kw(table) * [1, math.nan, 1]
    assert rig.run().delivered_kw() == pytest.approx(expected_kw, nan_ok=True)
    for slot in rig.ledger.slots():
        assert slot.silent == 1
        assert not rig.ledger.responses(slot, rig.portfolio.period).skipped.any()


@pytest.mark.parametrize(("deadline_s", "wait_s"), [(0, 4), (1, 0.8), (60, 59), (5000, 899)])
def test_the_wait_ends_before_the_deadline_and_the_slot(deadline_s, wait_s, monkeypatch):
    monkeypatch.setattr("time.monotonic", lambda: 0)
    node = aggregator(gateway := Mute(*IDS))
    node.receive(m.Duty("r", 2, deadline_s=deadline_s))
    answers = node.receive(m.Signal("r", 1, START, 1.0, (0, 0, 0), END))
    assert gateway.waits_s == [wait_s]
    assert [a.silent for a in answers] == ([IDS] if deadline_s else [])  # the first release's LSE


def test_the_battery_keeps_to_its_charge_and_ends_an_order_itself():
    now_s = [0]
    battery = Battery("a", BatteryRating(0.5, 5), lambda state: None, lambda: now_s[0])
    offers = connect(battery, OFFERS)
    tell(battery, ORDERS, LIVE.as_json())
    assert battery.power_kw == 1
    assert json.loads(offers[-1].payload) == {"cut_kw": 0, "raise_kw": 2, "stored_kwh": 0}
    now_s[0] = 2000
    tell(battery, ORDERS, replace(LIVE, set_point_kw=-1).as_json())
    assert battery.power_kw == 0
    assert battery.stored_kwh == 0


@pytest.mark.parametrize(
    "url",
    [
        "mqtt://me:hunter2@127.0.0.1",
        "mqtt://me:hunter2/#@127.0.0.1",
        "me:hunter2@127.0.0.1",
        "mqtt://127.0.0.1?password=hunter2",
        "mqtt://me:hunter2",
        "http://127.0.0.1",
        "",
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(InputError) as refused:
        broker.broker_at(url)
    assert "hunter2" not in str(refused.value)


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setattr(broker, "find_spec", lambda name: None)
    with pytest.raises(RunError, match="pip install paho-mqtt"):
        broker.broker_at("mqtt://127.0.0.1")
