"""Dispatch by the clock: missed slots, impossible times, releases, and what the log says."""

import re
from datetime import datetime

import pytest

from customer_node.operation.set_points import Devices, SetPointFile
from protocol.invite import read_invite
from protocol.messages import Absence, Ping, Signal
from tests.support.programme import HEADER, IDS, Killed, at, kill, row, rows

TIMES = "SELECT time FROM slots ORDER BY slot"


def test_after_an_outage_only_the_current_slot_is_acted_on_and_paid(agreed):
    agreed.move_to(24.1)
    data = agreed.operate(rows(*range(25)), "--live")
    assert data["slots"] == 1
    assert data["missed"] == 24
    assert [(p.time, p.until) for p in agreed.homes["c0"].orders()] == [(at(24), at(25))]
    assert agreed.settle()["missed"] == 24
    assert agreed.statements("hours") == pytest.approx(dict.fromkeys(IDS, 0.225), abs=1e-3)
    assert agreed.operate(rows(*range(25)))["repeated_rows"] == 25  # nor by a later replay


def test_a_flood_of_missed_slots_takes_a_few_lines(agreed):
    agreed.move_to(0.1)
    assert agreed.operate([HEADER, *(row(0, at(n)) for n in range(-300, 1))], "--live")["slots"]
    assert agreed.log.count("missed") < 10
    assert f"300 slots from {at(-300)} to {at(-1)}" in agreed.log


def test_a_flood_of_impossible_rows_takes_a_few_lines(agreed):
    agreed.move_to(0.1)
    data = agreed.operate([*rows(*range(1000, 1300)), row(0)], "--live")
    assert data["slots"] == 1
    assert data["bad_rows"] == 300
    assert agreed.log.count("skipped") < 30


@pytest.mark.parametrize("zone", [(), ("--timezone", "Europe/London"), ("--timezone", "UTC")])
def test_an_impossible_time_is_reported_and_blocks_nothing(agreed, zone):
    times = ["2042-02-01T00:00:00Z", "1970-01-01T00:00:00Z", at(8), "2042-02-01 00:00"]
    times += ["9999-12-31T23:59:59-05:00", "0001-01-01T00:00:00+05:00", "0001-01-01T00:00:00"]
    lines = [HEADER, 0, row(0), *(row(5, time) for time in times), 1, row(1)]
    data = agreed.operate(lines, "--live", *zone)
    assert data["bad_rows"] == 7
    assert data["missed"] == 0
    assert agreed.column(TIMES) == [at(0), at(1)]
    assert agreed.log.count("is skipped") == 7


def test_recorded_rows_are_not_impossible_months_later(agreed):
    agreed.operate([HEADER, 0, row(0)], "--live")
    agreed.move_to(10_000)
    data = agreed.operate([*rows(0), row(1, at(10_000))], "--live")
    assert data["slots"] == 1
    assert data["repeated_rows"] == 1
    assert data["bad_rows"] == 0


def test_an_early_row_waits_for_its_slot_and_may_be_corrected(agreed):
    seen = []
    lines = [*rows(1), row(2, at(1)), 0.9, lambda: seen.extend(agreed.homes["c0"].points), 1]
    agreed.operate(lines, "--live")
    assert seen == []
    assert agreed.column("SELECT mismatch_kw FROM slots") == [0.75 + 2 / 64]


def test_a_live_feed_with_no_offset_asks_for_the_zone(agreed):
    agreed.operate([HEADER, row(0, "2024-01-31 23:00")], "--live", code=2)
    assert "--timezone" in agreed.log


def test_a_signal_that_arrives_after_its_slot_is_not_acted_on(agreed):
    home = agreed.homes["c0"]
    receive = home.receive

    def late(message):
        if isinstance(message, Signal):
            agreed.move_to(1.5)
        return receive(message)

    home.receive = late
    data = agreed.operate([HEADER, 0, row(0)], "--live")
    assert data["slots"] == 0
    assert data["missed"] == 1
    assert [each.points for each in agreed.homes.values()] == [[], [], []]


@pytest.fixture
def orphan(agreed):
    """A home that is under an order, and whose LSE has died."""
    with pytest.raises(Killed):
        agreed.operate([HEADER, 0, row(0), kill], "--live")
    assert agreed.homes["c0"].points[-1].set_point_kw != 0
    return agreed.homes["c0"]


def test_an_order_is_released_at_its_end_by_the_customers_own_clock(agreed, orphan):
    agreed.move_to(0.999)
    assert len(orphan.points) == 1
    agreed.move_to(1)
    agreed.move_to(2)
    assert [(p.set_point_kw, p.until) for p in orphan.points[1:]] == [(0, at(1))]


def test_an_order_is_released_when_the_customer_stops(agreed, orphan):
    agreed.move_to(0.5)
    orphan.node.close()
    assert [(p.set_point_kw, p.until) for p in orphan.points[1:]] == [(0, at(0.5))]


def test_an_order_is_released_when_a_killed_customer_starts_again(agreed, orphan, tmp_path):
    kept, points = SetPointFile(tmp_path), []
    Devices(lambda point: 0, kept.write, wall_clock=agreed.clock).follow(
        orphan.points, agreed.now_s + 9
    )
    Devices(points.append, kept.write, kept.read(), agreed.clock).tick()
    assert [(p.id, p.set_point_kw) for p in points] == [("c0", 0)]
    assert not kept.read().points


def test_an_order_is_released_when_the_customer_is_revoked(agreed):
    agreed.operate([HEADER, 0, row(0), lambda: agreed.revoke("c0"), 0.1, 0.2, 0.3], "--live")
    home = agreed.homes["c0"]
    assert "revoked" in str(home.error)
    assert home.points[-1].set_point_kw == 0
    assert home.points[-1].until < at(1)
    assert re.search(r"Refused 'c0'.*its invite was revoked", agreed.log)


def test_a_ping_that_follows_a_leave_is_refused_with_no_warning(agreed):
    key, answers = read_invite(agreed.state / "invites/c0.toml").keys.public, []
    del agreed.homes["c0"]

    def leave():
        for message in (Absence(1, leaving=("c0",)), Ping("")):
            answers.extend(answer for _, answer in agreed.driver.lse.receive(key, b"c0", message))

    agreed.operate([HEADER, leave], "--live")
    assert answers[1].reason == "revoked"
    assert "Left the programme" in agreed.log
    assert "Refused" not in agreed.log


def test_a_replay_has_no_ends_and_no_releases(agreed):
    agreed.operate(rows(0, 1))
    agreed.move_to(9)
    agreed.homes["c0"].node.close()
    assert ["until" in point.as_json() for point in agreed.homes["c0"].points] == [False, False]


def test_the_log_has_times_and_names_who_came_and_went(programme):
    programme.agree()
    negotiating, homes, away = programme.log, programme.homes, {}
    leave, back = lambda: away.update(c1=homes.pop("c1")), lambda: homes.update(away)
    programme.operate([HEADER, 0, row(0), leave, 1, row(1), back, 2, row(2)], "--live")
    assert re.search(r"(?s)c1\W* joined.*c1\W* fell silent.*c1\W* came back", programme.log)
    for line in (negotiating + programme.log).splitlines():
        assert line.startswith("Warning") or datetime.fromisoformat(line.split()[0]).tzinfo


def test_live_slots_are_printed_on_standard_output(agreed, cli):
    agreed.move_to(1)
    agreed.lines = rows(0, 1)
    out = cli("operate", "--state", agreed.state, "--feed", "feed.csv", "--live").stdout
    assert [line.split()[:2] for line in out.splitlines()] == [[at(1), "mismatch"]]
