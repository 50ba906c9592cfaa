"""A new kind of device, written against the exported names alone."""

import math
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import flexpact
from customer_node.negotiation.customer import Agreement
from customer_node.operation.participant import Callbacks, Participant
from customer_node.operation.set_points import Devices, OpenOrder, SetPointFile
from protocol import messages as m
from protocol.errors import InputError, RunError
from tests.support.dispatch import feed_lines, random_table
from tests.support.running import HUNG_S, ended

START, END = "2024-01-01T00:00:00+00:00", "2024-01-01T00:15:00+00:00"
HEATER_KW = 0.001


class Heaters(flexpact.Gateway):
    """Each can move `HEATER_KW` either way, delivers half of its set-point, and fails in slot 3."""

    def __init__(self):
        self.calls, self.points = [], []

    def start(self, ids):
        self.calls.append("start")
        self.ids = ids

    def offers(self, time):
        if len(self.points) == 2:
            raise ConnectionError("unplugged")
        self.calls.append("offers")
        return dict.fromkeys(self.ids, flexpact.SlotOffer(cut_kw=HEATER_KW, raise_kw=HEATER_KW))

    def order(self, points, end_s, wait_s):
        self.calls.append("order")
        self.points += points
        return {point.id: point.set_point_kw / 2 for point in points}

    def release(self, point):
        self.calls.append("release")

    def stop(self):
        self.calls.append("stop")


@pytest.fixture
def agreed_site(site):
    for process in [site.lse(), *(site.customer(i, "--out", i) for i in site.case.costs)]:
        ended(process)
    return site


def test_a_third_party_s_gateway_offers_follows_and_is_in_the_ledger(agreed_site):
    site, heaters, feed = agreed_site, Heaters(), agreed_site.folder / "feed.csv"
    lines = feed_lines(random_table(3) / 50, "time,renewable,c0,c1,c2")
    feed.write_text("\n".join(lines) + "\n")
    for name in ("c1", "c2"):
        site.customer(name, "--operate", "--out", name)
    patient = "--deadline", HUNG_S, "--join-timeout", HUNG_S
    site.start("operate", "--state", site.state, "--feed", feed, *patient)
    with pytest.raises(ConnectionError, match="unplugged"):
        flexpact.operate(site.file("c0"), site.folder / "c0", heaters, wait_s=HUNG_S)
    assert heaters.calls == ["start", "offers", "order", "offers", "order", "stop"]
    assert [abs(point.set_point_kw) for point in heaters.points] == [HEATER_KW] * 2
    query = "SELECT delivered_kw FROM responses JOIN contracts USING (customer) WHERE id = 'c0'"
    with closing(sqlite3.connect(site.state / "ledger.sqlite")) as sql:
        ledger_kw = [kw for (kw,) in sql.execute(f"{query} ORDER BY slot")]
    assert ledger_kw == [point.set_point_kw / 2 for point in heaters.points]


def test_a_run_that_fails_releases_what_was_left_in_force_and_then_stops(agreed_site):
    heaters, folder = Heaters(), agreed_site.folder / "c0"
    SetPointFile(folder).write(OpenOrder([flexpact.SetPoint("c0", 1, START, 1.0, 1.0, False, END)]))
    with pytest.raises(RunError, match="No answer"):
        flexpact.operate(agreed_site.file("c0"), folder, heaters, wait_s=0.1, trade=True)
    assert heaters.calls == ["start", "release", "stop"]


class Scripted(flexpact.Gateway):
    def __init__(self, offered, reported=None):
        self.offered, self.reported = offered, reported

    def offers(self, time):
        return self.offered

    def order(self, points, end_s, wait_s):
        return {p.id: p.set_point_kw for p in points} if self.reported is None else self.reported

    def release(self, point):
        pass


def delivery(gateway, scheduled=None):
    """Two ids, each of which is asked for 4 kW."""
    terms = np.array([[1.0, 0, 0]] * 2)
    held = Agreement(("a", "b"), "converged", terms, terms, np.zeros(2), (math.inf,) * 2, 1.0)
    node = Participant({}, Callbacks(Devices(gateway), lambda time, ids: scheduled), held)
    node.receive(m.Duty("r", 2, deadline_s=5))
    [answer] = node.receive(m.Signal("r", 1, START, 4.0, (0, 0)))
    return answer


@pytest.mark.parametrize(("own_kw", "scheduled_kw"), [(1, 2), (2, 1)])
def test_the_tighter_of_a_device_s_bound_and_a_scheduled_one_holds(own_kw, scheduled_kw):
    gateway = Scripted({"a": flexpact.SlotOffer(cut_kw=own_kw)})
    scheduled = [flexpact.SlotOffer(cut_kw=scheduled_kw), flexpact.SlotOffer(cut_kw=3)]
    assert delivery(gateway, scheduled).delivered_kw == (1, 3)


def test_an_id_with_no_report_is_silent():
    assert delivery(Scripted({}, {"a": 1.0})).silent == ("b",)


@pytest.mark.parametrize(
    ("gateway", "remedy"),
    [
        (Scripted(None), r"offers\(\) gave None. Return a dict by id"),
        (Scripted({"a": 1.0}), "Return a SlotOffer"),
        (Scripted({}, [1.0, 1.0]), r"order\(\) gave .* Return a dict by id"),
        (Scripted({}, {"a": math.nan}), "delivered by 'a' .* Return a finite number"),
    ],
)
def test_a_gateway_s_bad_answer_is_refused(gateway, remedy):
    with pytest.raises(InputError, match=remedy):
        delivery(gateway)
