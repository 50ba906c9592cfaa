"""A store on the customer's side: its options, its count, its readings and its hours."""

import json
import math
import shlex
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

import flexpact
from customer_node.costs import PowerCost
from customer_node.costs.store import device_table, store_fields
from customer_node.mqtt.battery import Battery, BatteryRating
from customer_node.mqtt.customer_endpoint import CustomerEndpoint
from customer_node.mqtt.endpoint import topic
from customer_node.negotiation.customer import Agreement
from customer_node.operation.level_file import FILE, LevelFile
from customer_node.operation.levels import StoreLevels
from customer_node.operation.offers import SlotOffer
from customer_node.operation.responder import Responder
from customer_node.operation.set_points import Devices
from launch.cli.case_options import with_cost_function
from launch.cli.customer import _costs, customer
from launch.processes.placement import Remote
from protocol.errors import InputError, MessageError
from protocol.invite import KeyPair
from protocol.messages import Signal
from tests.customer_node.test_devices import LIVE, OFFERS, ORDERS, REPORTS, connect, tell
from tests.support.fleets import case_of

BATTERY = PowerCost(0.1, limit_kw=8, energy_kwh=4)
CAR = PowerCost(0.02, limit_kw=4, energy_kwh=16, efficiency=0.81, available="18:00 - 07:00")
START, SLOT = datetime(2024, 1, 1, tzinfo=UTC), timedelta(minutes=15)


class Home:
    """A store whose contract asks for the whole mismatch. Each new one is a restart."""

    def __init__(self, folder, cost=BATTERY, share=1, zone=None):
        self.offer, terms, file = SlotOffer(), np.array([[1.0, 0, 0]]), LevelFile(folder)
        held = Agreement(("a",), "converged", terms, terms, np.zeros(1), (cost.limit_kw,), 1.0)
        self._responder = Responder(
            replace(held, stores=device_table([cost])),
            Devices(lambda point: share * point.set_point_kw, wall_clock=lambda: 0),
            lambda time, ids: [self.offer],
            {},
            StoreLevels(file.read(), file.write, zone),
        )

    def delivers(self, slot, kw, live=True, start=START):
        begins, ends = ((start + n * SLOT).isoformat() for n in (slot, slot + 1))
        signal = Signal("run", slot, begins, kw, (0.0,), ends if live else "", minutes=15)
        return self._responder.answer(signal, None).delivered_kw[0]


def test_the_count_survives_a_restart_and_a_repeated_order_counts_once(tmp_path):
    assert Home(tmp_path).delivers(0, 6) == 6
    again = Home(tmp_path)
    again.offer = SlotOffer(stored_kwh=0.5)  # which already includes that order
    assert again.delivers(0, 6) == 6
    assert Home(tmp_path).delivers(1, 6) == 2


def test_what_was_delivered_is_counted(tmp_path):
    assert Home(tmp_path, share=0.25).delivers(0, 8) == 2
    assert Home(tmp_path).delivers(1, 8) == 6


def test_a_replay_leaves_the_live_count_alone(tmp_path):
    assert Home(tmp_path).delivers(0, 6) == 6
    assert [Home(tmp_path).delivers(n, 6, live=False) for n in (1, 2, 3)] == [6, 2, 0]
    assert Home(tmp_path).delivers(4, 6) == 2


def test_a_reading_overrides_the_count_unless_it_is_undated_or_in_wh(tmp_path, caplog):
    home, old = Home(tmp_path), SlotOffer(stored_kwh=1, undated=True)
    readings = [old, old, *(SlotOffer(stored_kwh=kwh) for kwh in (1.5, 1500, 4.2))]
    for slot, (home.offer, kw) in enumerate(zip(readings, (4, 0, 6, 0, 8), strict=True)):
        assert home.delivers(slot, 8) == kw
    assert "Report kWh, not Wh" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("}]}", "", "damaged"),
        ("0.0", "NaN", "damaged"),
        ("2024", "then", "damaged"),
        ('"format": 1', '"format": 2', "later flexpact"),
    ],
)
def test_a_file_of_levels_that_cannot_be_trusted_is_refused(tmp_path, old, new, named):
    Home(tmp_path).delivers(0, 1)
    (tmp_path / FILE).write_text((tmp_path / FILE).read_text().replace(old, new))
    with pytest.raises(InputError, match=named):
        Home(tmp_path)


@pytest.fixture
def machine_zone(monkeypatch):
    def put(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield put
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(("day", "hours"), [("2024-03-30", 12), ("2024-10-26", 14)])
def test_a_car_is_back_by_morning_when_the_clocks_change(tmp_path, machine_zone, day, hours, named):
    """It is asked to cut all night, in UTC. It rests at the eight slots on either side."""
    zone = ZoneInfo("Europe/Zurich")
    machine_zone("Asia/Tokyo" if named else zone.key)
    start = datetime.fromisoformat(f"{day}T16:00").replace(tzinfo=zone).astimezone(UTC)
    car = Home(tmp_path, CAR, zone=zone if named else None)
    x_kw = np.array([car.delivers(slot, 4, start=start) for slot in range(4 * hours + 16)])
    assert np.flatnonzero(x_kw)[[0, -1]].tolist() == [8, 4 * hours + 7]
    levels_kwh = -np.where(x_kw > 0, x_kw / 0.9, x_kw * 0.9).cumsum() / 4
    assert (levels_kwh.min(), levels_kwh[-1]) == pytest.approx((-8, 0))


def test_a_reading_over_mqtt_lasts_until_the_next_set_point():
    endpoint = CustomerEndpoint("a", lambda: 0)
    tell(endpoint, OFFERS, {"stored_kwh": 3}, retained=True)
    assert endpoint.offer.over(SlotOffer()) == SlotOffer(stored_kwh=3, undated=True)
    tell(endpoint, OFFERS, {"stored_kwh": 2, "cut_kw": 1})
    with pytest.raises(MessageError, match="stored_kwh"):
        tell(endpoint, OFFERS, {"stored_kwh": -1})
    assert endpoint.offer == SlotOffer(cut_kw=1, stored_kwh=2)
    endpoint.order(LIVE, 900)
    assert endpoint.offer == SlotOffer(cut_kw=1)


def test_the_battery_runs_down_in_a_replay_and_once_for_each_slot():
    battery = Battery("a", BatteryRating(2, 5, efficiency=0.81), print)
    reports = connect(battery, REPORTS)
    for slot in (1, 1, 2, 3):
        tell(battery, ORDERS, replace(LIVE, slot=slot, until=None).as_json())
    delivered_kw = [json.loads(report.payload)["delivered_kw"] for report in reports]
    assert delivered_kw == pytest.approx([2, 2, 1.6, 0])


def test_the_battery_tells_its_charge_to_a_customer_that_is_back():
    battery = Battery("a", BatteryRating(), print)
    offers = connect(battery, OFFERS)
    for status in (b"offline", b"online"):
        battery.receive(topic("a", "status"), status, False)
    assert [json.loads(offer.payload)["stored_kwh"] for offer in offers] == [5, 5]


def costs_of(*arguments):
    return _costs(("a",), customer.make_context("customer", list(arguments)).params)["a"]


def test_the_command_for_a_remote_customer_gives_the_same_store(tmp_path):
    said, cost = [], replace(CAR, recovery_hours=8)
    keys = KeyPair("0" * 40, "0" * 40)
    Remote({"a": cost}, tmp_path, said.append).invite("tcp://127.0.0.1:1", keys.public, {"a": keys})
    assert costs_of(*shlex.split(said[1])[2:]) == cost


def test_a_cost_function_keeps_the_store():
    case = case_of(np.ones((8, 3)), np.zeros(8), [CAR, BATTERY, PowerCost(1)])
    costs = with_cost_function(case, "numpy:square").costs
    assert [*map(store_fields, costs.values())] == [*map(store_fields, case.costs.values())]
    cost = costs_of("a.toml", "--cost-function=numpy:square", "--limit-kw=2", "--energy-kwh=3")
    assert (cost.limit_kw, cost.energy_kwh, cost.recovery_hours) == (2, 3, math.inf)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("--cost 1 --energy-kwh 5", "needs a limit_kw"),
        ("--cost 1 --energy-kwh 5 --limit-kw 2 --efficiency 90", "efficiency is 90"),
        ("--cost 1 --energy-kwh nan --limit-kw 2", "energy_kwh is nan"),
        ("--cost 1 --available 18:00-07:00", "available describes a store"),
        ("--costs costs.csv --energy-kwh 5", "give it a column energy_kwh"),
        ("--cost 1 --operate --timezone Dublin", "timezone 'Dublin' is not known"),
        ("--cost 1 --operate --timezone Europe", "timezone 'Europe' is not known"),
        ("--cost 1 --timezone UTC", "--operate"),
    ],
)
def test_bad_options_are_refused_by_name(site, cli, options, named):
    assert named in cli("customer", site.file("c0"), *options.split(), code=2).output


def test_an_impossible_reading_is_refused_in_python():
    with pytest.raises(InputError, match="stored_kwh is -1"):
        flexpact.SlotOffer(stored_kwh=-1)
