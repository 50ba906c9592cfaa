"""What an operator sees: `flexpact status`, and the monitor's answers over HTTP."""

import json
import re
import socket
import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from customer_node.costs import PowerCost
from customer_node.operation.pauses import LEAVE
from launch.bench.ports import free_port
from lse_node.monitor import observer
from lse_node.monitor.address import MonitorAddress
from lse_node.monitor.folder import FILE, StatusFolder, _cause
from lse_node.monitor.page import page
from lse_node.monitor.server import serving
from protocol import messages as m
from protocol.errors import InputError
from tests.lse_node import test_feeder_operation as feeders
from tests.lse_node.test_pauses import asks, live
from tests.support import programme as support
from tests.support.monitor import LOOPBACK, fetch, large_status
from tests.support.programme import HEADER, IDS, at, row, rows
from tests.support.running import HUNG_S, eventually


@pytest.fixture(autouse=True)
def last_status_awaited(monkeypatch):
    monkeypatch.setattr(observer, "STOP_S", HUNG_S)


def status(programme, code=1):
    return json.loads(programme.cli("status", programme.state, "--json", code=code).stdout)


def states(data):
    return [each["state"] for each in data["customers"]]


def test_status_before_any_slot_and_of_a_wrong_folder(agreed, tmp_path):
    data = status(agreed)
    assert (data["running"], data["last_slot"], states(data)) == (False, None, ["waiting"] * 3)
    assert "not an LSE's state folder" in agreed.cli("status", tmp_path / "no", code=2).stderr
    assert not (tmp_path / "no").exists()


def test_a_resting_monitor_keeps_its_slots_and_still_sees_who_has_left(agreed):
    agreed.operate(rows(0))
    with closing(StatusFolder(agreed.state)) as folder:
        assert folder.status(0, read=False).last_slot.time == at(0)
        agreed.operate(rows(0, 1))
        agreed.invite("--revoke", "c1")
        resting = folder.status(0, read=False)
        assert (resting.last_slot.time, resting.states[1]) == (at(0), "left")
        assert folder.status(0).last_slot.time == at(1)


def test_a_dead_device_behind_a_live_aggregator_is_named(programme):
    programme.invite("--aggregator", "street", *IDS)
    programme.join("street")
    programme.lse()
    programme.homes["street"].edit = lambda message: (
        replace(message, silent=("c1",))
        if isinstance(message, m.Delivery) and message.slot in (2, 3, 5)
        else message
    )
    programme.operate(rows(0, 1, 2, 3, 4))
    assert programme.log.count("No report from 'c1'") == 2
    assert programme.log.count("Reporting again: 'c1'") == 1
    data = status(programme)
    assert states(data) == ["delivering", "silent", "delivering"]
    assert [each["last_heard"] for each in data["customers"]] == [at(4), at(3), at(4)]
    assert data["problems"][-1] == "1 customer silent: 'c1'."


def test_pausing_and_leaving_are_no_problem(agreed, monkeypatch):
    agreed.operate(
        live(0, asks(agreed.homes["c0"], 5), asks(agreed.homes["c1"], LEAVE, "c1"), 0.5, 1),
        "--live",
    )
    assert states(status(agreed))[0] == "waiting"  # today, that pause is long over
    monkeypatch.setattr("launch.cli.status.time.time", agreed.clock)
    data = status(agreed)
    assert states(data) == ["paused", "left", "delivering"]
    assert not any("customer" in problem for problem in data["problems"])


@pytest.mark.parametrize("terms", ["full", "curve"])
def test_the_money_is_that_of_the_statements_whatever_became_of_the_saved_sums(programme, terms):
    programme.write_case(terms=terms)
    programme.agree()
    programme.operate(rows(0, 1, 2, 3))
    path = programme.state / FILE
    stale = path.read_text()
    del programme.homes["c2"]
    programme.operate(rows(4, 5, 6, 7))
    due = sum(programme.statements("net_due").values())
    assert json.loads(path.read_text())["sums"]["through"] == [6, at(5)]
    lost = stale.replace(f'[2,"{at(1)}"]', f'[9,"{at(8)}"]')
    for text in (path.read_text(), stale, lost, stale[:99], "[]", '{"format": 1, "sums": 3}'):
        path.write_text(text)
        data = status(programme)
        assert data["money"]["net_due"] == pytest.approx(due, rel=1e-12)
        assert data["money"]["deduction"] > 0
        assert data["customers"][2]["last_heard"] == at(3)
    assert (data["price"] is None) == (terms == "full")


def test_a_released_state_folder_is_read_and_left_as_it_was(cli, tmp_path):
    for name in ("keys", "ledger"):
        with closing(sqlite3.connect(tmp_path / f"{name}.sqlite")) as sql:
            sql.executescript((Path(__file__).parent / f"format_1/{name}.sql").read_text())
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    data = json.loads(cli("status", tmp_path, "--json", code=1).stdout)
    assert data["last_slot"]["slot"] == data["counts"]["slots"] > 0
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_feeder_over_its_limit_is_named_with_its_alarm(programme):
    feeders.agree(programme)
    del programme.homes["c0"]
    programme.operate([feeders.HEADER, f"{at(0)},0,20,12.5"])
    data = status(programme)
    assert data["feeders"][0] == {"id": "cable", "flow_kw": 12.5, "limit_kw": 10}
    assert data["alarms"] == [{"time": at(0), "cause": "cable is 2.500 kW over its limit"}]
    assert "cable at 125% of 10.0 kW" in programme.cli("status", programme.state, code=1).stdout


def test_a_store_s_level_is_the_one_that_it_sent(programme, monkeypatch):
    monkeypatch.setattr(support, "PowerCost", lambda c: PowerCost(c, limit_kw=5, energy_kwh=10))
    programme.write_case(terms="curve")
    programme.agree()
    programme.operate(rows(0, 1))
    cut_kwh = programme.homes["c0"].orders()[0].set_point_kw / 4
    first = status(programme)["customers"][0]
    assert cut_kwh > 0
    assert (first["stored_kwh"], first["energy_kwh"]) == pytest.approx((5 - cut_kwh, 10))


def test_the_health_check_fails_while_the_feed_is_late(agreed, monkeypatch):
    monkeypatch.setattr(observer, "REFRESH_S", 0.01)
    port = free_port()

    def answers(code, text):
        def check():
            found, body = fetch(port, "/healthz")
            return found == code and text in body

        return lambda: eventually(check)

    steps = 0, 0.5, answers(200, "ok"), 2.5, answers(503, "Check the feed"), 3, 3.5
    agreed.operate(live(*steps, answers(200, "ok")), "--live", "--monitor", port)
    assert "no password" not in agreed.log

    def refused():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port))

    eventually(refused)


def test_a_stuck_lse_is_a_fault():
    well = large_status(3)
    assert not well.faults
    assert "stuck for 5 minutes" in replace(well, ticked_s=well.now_s - 300).faults[0]


def test_only_reads_from_this_machine_are_answered_and_idle_clients_hold_up_nobody():
    shown = large_status(3)
    with serving(LOOPBACK, lambda: shown) as port:
        with socket.create_connection(("127.0.0.1", port)) as slow:
            slow.sendall(b"GET / HTTP/1.1\r\nHo")
            for host in ("localhost", f"127.0.0.1:{port}", "[::1]:1"):
                assert fetch(port, "/", Host=host)[0] == 200
        for host in ("example.org", "localhost.example.org", "127.0.0.1.example.org", "["):
            assert fetch(port, "/metrics", Host=host)[0] == 403
        assert fetch(port, "/", "POST")[0] == 405
        assert fetch(port, "/keys.sqlite")[0] == 404


def test_another_address_gets_a_warning(monkeypatch, caplog):
    monkeypatch.setattr("lse_node.monitor.server.is_loopback", lambda host: False)
    with serving(LOOPBACK, lambda: large_status(3)) as port:
        assert fetch(port, "/", Host="lse.example.org")[0] == 200
    assert "no password" in caplog.text


def test_a_port_in_use_stops_before_any_slot(agreed):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        agreed.operate(rows(0), "--monitor", taken.getsockname()[1], code=1)
    assert "The monitor cannot listen" in agreed.log
    assert agreed.column("SELECT slot FROM slots") == []


def test_addresses():
    assert MonitorAddress.of("80") == MonitorAddress.of(":80") == ("127.0.0.1", 80)
    assert str(MonitorAddress.of("[::1]:80")) == "[::1]:80"
    for text in ("", "localhost", "70000", "http://localhost:80", "::1:80"):
        with pytest.raises(InputError, match="Give a port"):
            MonitorAddress.of(text)


def test_the_page_does_not_grow_with_the_fleet():
    assert len(page(large_status(10_000))) < 1.1 * len(page(large_status(100)))


def test_a_status_that_cannot_be_saved_is_told_once_and_stops_no_slot(agreed):
    (agreed.state / FILE).mkdir()
    assert agreed.operate(rows(0, 1))["slots"] == 2
    assert agreed.log.count("its status is out of date") == 1


def test_a_late_slot_is_blamed_on_a_frozen_lse_and_not_on_its_feed():
    well = large_status(3)
    seen = replace(well.seen, slot_minutes=0.1)
    late = replace(well, seen=seen, now_s=well.now_s + 460)  # 10 s after the last slot's end
    assert "Check the feed" in replace(late, ticked_s=late.now_s - 1).faults[0]
    assert "stuck for 12 s" in replace(late, ticked_s=late.now_s - 12).faults[0]
    assert not replace(well, ticked_s=well.now_s - 12).faults


def test_missed_slots_are_told_and_a_dead_lse_s_states_are_dated(agreed):
    agreed.operate([HEADER, 0, row(0), 3, row(1), row(2), row(3)], "--live")
    text = agreed.cli("status", agreed.state, code=1).stdout
    assert f"Missed slots 2 Last missed {at(2)}" in " ".join(text.split())
    assert "3 delivering, as of the last slot" in text
    assert "as of" not in page(large_status(3))


def test_the_chart_leaves_a_gap_open_and_explains_its_shading():
    whole = large_status(3)
    slots = whole.slots[:10] + whole.slots[12:95]
    counts = whole.counts | {"missed_slots": 2}
    text = page(replace(whole, slots=slots, missed=[at(10), at(95)], counts=counts))
    assert 'viewBox="0 -1 96 2"' in text
    assert re.findall(r'<rect class="missed" x="(\d+)"', text) == ["10", "95"]
    assert re.findall(r"M(\d+),", text) == ["0", "12"] * 3
    assert all(f'<span class="{name}">{name}<' in text for name in ("alarm", "missed"))


def test_an_alarm_has_its_cause_before_the_dispatch_has_saved_it(agreed):
    del agreed.homes["c0"], agreed.homes["c1"]
    agreed.operate([HEADER, f"{at(0)},0,5,5,5"])
    logged = status(agreed)["alarms"]
    (agreed.state / FILE).unlink()
    assert status(agreed)["alarms"] == logged == [{"time": at(0), "cause": "over capacity"}]


def test_a_mismatch_beyond_its_bound_is_known_from_the_ledger():
    shown = large_status(3)
    within = replace(shown.slots[0], alarm=True)
    assert _cause(within, shown.period) == "mismatch beyond its bound"


def test_inviting_a_home_back_says_that_its_aggregator_must_restart(programme):
    command = "invite", programme.case_file, "--state", programme.state
    street = *command, "--aggregator", "street", *IDS
    assert "restart" not in programme.cli(*street).stderr
    assert "restart" not in programme.cli(*command, "--revoke", "c1").stderr
    assert "must restart with the new invite" in programme.cli(*street).stderr
