"""A home pauses, resumes or leaves, and the programme goes on around it."""

import math
import re

import pytest

from customer_node.operation.pauses import FILE, LEAVE, RESUME, Pauses
from lse_node.state import keyring
from protocol import messages as m
from protocol.errors import InputError
from tests.support.programme import HEADER, IDS, at, row


def live(*steps):
    """Each whole number is a slot that begins, with its row."""
    lines = [part for s in steps for part in ((s, row(s)) if isinstance(s, int) else (s,))]
    return [HEADER, *lines]


def asks(home, hours, i="c0"):
    return lambda: home.pauses.ask([i], hours)


def times(home, i="c0"):
    return [point.time for point in home.orders() if point.id == i]


@pytest.mark.parametrize("terms", ["full", "curve"])
def test_a_pause_releases_at_once_and_is_neither_paid_nor_penalised(programme, terms):
    programme.write_case(terms=terms)
    programme.agree()
    home = programme.homes["c0"]
    data = programme.operate(live(0, 0.99, asks(home, 0.5), 1, 2, 3), "--live")
    assert home.points[1].released
    assert home.points[1].until < at(1)
    assert times(home) == [at(0), at(3)]
    assert data["silent"] == 0
    (bill, *_) = programme.settle()["statements"]
    assert (bill["paused"], bill["hours"], bill["deduction"]) == (2, 0.5, 0)
    assert bill["skip_mismatch_kw"] == 0.75 + 1 / 64


def test_a_pause_in_mid_slot_shortens_that_slot_and_shows_on_the_statement(agreed):
    agreed.operate(live(0, 0.4, asks(agreed.homes["c0"], 1), 0.5, 1), "--live")
    (bill, *_) = agreed.settle("--detail")["statements"]
    assert bill["hours"] == pytest.approx(0.1, abs=0.001)
    assert (bill["performance"], bill["deduction"]) == (1, 0)
    letter = (agreed.state / "customer-statements/c0.txt").read_text()
    assert re.search(r"Slots paused +1 ", letter)


@pytest.mark.parametrize("hours", [1, LEAVE])
def test_a_pause_with_no_correction_ends_the_pay_when_the_lse_hears_of_it(agreed, hours):
    """So it is when `flexpact contract` releases the order of a customer that was killed."""
    home = agreed.homes["c0"]
    home.devices.corrections.due = lambda *_: []
    agreed.operate(live(0, 0.4, asks(home, hours), 0.5, 1), "--live")
    (bill, *others) = agreed.settle()["statements"]
    assert bill["hours"] == pytest.approx(0.1, abs=0.001)
    assert (bill["performance"], bill["deduction"]) == (1, 0)
    assert [each["hours"] for each in others] == [0.5, 0.5]


def test_on_curves_the_others_cover_for_it(programme):
    programme.write_case(terms="curve")
    programme.agree()
    steps = [0, row(0), asks(programme.homes["c0"], 1), 1, row(0, at(1))]
    programme.operate([HEADER, *steps], "--live")
    before, during = (point.set_point_kw for point in programme.homes["c1"].orders())
    assert during > 1.1 * before


def test_a_pause_holds_while_the_customer_is_down_and_through_a_restart_of_the_lse(agreed):
    agreed.operate(live(0, asks(agreed.homes["c0"], 0.6), 0.1), "--live")
    del agreed.homes["c0"]
    assert agreed.operate(live(1, 2, 3), "--live")["silent"] == 1
    assert agreed.statements("paused")["c0"] == 2


@pytest.mark.parametrize("running", [True, False])
def test_pauses_and_departures_outlast_the_ledger(agreed, tmp_path_factory, running):
    home, archive = agreed.homes["c0"], tmp_path_factory.mktemp("archive")
    agreed.operate(live(0, asks(home, 9), asks(agreed.homes["c1"], LEAVE, "c1"), 0.1), "--live")
    for path in agreed.state.glob("ledger.sqlite*"):
        path.rename(archive / path.name)
    if not running:
        del agreed.homes["c0"]
    data = agreed.operate(live(1, 2), "--live", "--restored", "--join-timeout", 20)
    assert (data["slots"], data["silent"], times(home)) == (2, 0, [at(0)])
    paused, left, _ = agreed.settle()["statements"]
    assert paused["paused"] == 2
    for bill in (paused, left):
        assert (bill["hours"], bill["payment_due"], bill["deduction"]) == (0, 0, 0)


@pytest.mark.parametrize("copies", [1, 2])
def test_leaving_twice_or_as_the_operator_revokes_does_not_stop_the_lse(
    agreed, monkeypatch, copies
):
    notices = []
    agreed.homes["c0"].notices = lambda: notices.pop() if notices else []

    def leave():
        monkeypatch.setattr(keyring, "REFRESH_S", math.inf)  # the LSE has only just looked
        if copies == 1:
            agreed.revoke("c0")
        notices.append([m.Absence(1, leaving=("c0",))] * copies)

    assert agreed.operate(live(0, leave, 0.5, 1), "--live")["slots"] == 2
    assert agreed.column("SELECT enrolled FROM responses WHERE slot = 2") == [0, 1, 1]


def test_a_damaged_copy_of_its_invite_does_not_keep_a_home_from_leaving(programme):
    programme.invite("--aggregator", "street", *IDS)
    programme.join("street")
    programme.lse()
    (programme.state / "invites/street.toml").write_text("[")
    programme.operate(live(0, asks(programme.homes["street"], LEAVE), 0.5, 1), "--live")
    assert programme.column("SELECT enrolled FROM responses WHERE slot = 2") == [0, 1, 1]


def test_a_pause_counts_from_its_answer_if_the_notice_is_lost(agreed):
    agreed.homes["c0"].notices = list
    agreed.operate(live(0, asks(agreed.homes["c0"], 1), 1), "--live")
    assert agreed.statements("paused") == {"c0": 1, "c1": 0, "c2": 0}
    assert agreed.statements("skipped")["c0"] == 0


def test_a_home_resumes_early(agreed):
    home = agreed.homes["c0"]
    agreed.operate(live(0, asks(home, 9), 1, asks(home, RESUME), 1.5, 2), "--live")
    assert times(home) == [at(0), at(2)]


def test_one_home_of_an_aggregator_pauses_alone_and_another_leaves(programme):
    programme.invite("--aggregator", "street", *IDS)
    programme.join("street")
    programme.lse()
    street = programme.homes["street"]
    steps = 0, asks(street, 0.4), asks(street, LEAVE, "c1"), 0.5, 1, 2
    assert programme.operate(live(*steps), "--live")["silent"] == 0
    assert [len(times(street, i)) for i in IDS] == [2, 1, 3]
    assert list(programme.statements("hours").values()) == pytest.approx([0.25, 0, 0.75], abs=1e-3)


def test_a_home_that_leaves_stops_content_and_is_not_awaited_again(agreed):
    home = agreed.homes["c0"]
    agreed.operate(live(0, asks(home, LEAVE), 0.5, 1), "--live")
    assert home.node.done
    assert home.error is None
    assert "Left the programme" in agreed.log
    assert agreed.statements("hours")["c0"] == pytest.approx(0, abs=1e-3)
    agreed.write_case(seed=4)
    assert agreed.lse("--renegotiate")["absent"] == ["c0"]


def test_a_key_has_no_say_over_its_neighbours(agreed):
    notices = [[m.Absence(1, ("c1",), (9e9,), ("c2",))]]
    agreed.homes["c0"].notices = lambda: notices.pop() if notices and agreed.lines else []
    agreed.operate(live(0, 1), "--live")
    assert not notices
    assert agreed.statements("hours") == dict.fromkeys(IDS, 0.5)


def test_two_processes_share_the_pauses_of_a_folder(tmp_path):
    customer, command = (Pauses(tmp_path, lambda: 100) for _ in range(2))
    command.ask(["a"], 1)
    customer.ask(["b"], LEAVE)
    command.ask(["b"], 2)
    customer.refresh()
    assert customer.until_s() == {"a": 3700, "b": LEAVE}
    with pytest.raises(InputError, match="from 0 to"):
        command.ask(["a"], float("nan"))
    (tmp_path / FILE).write_text("[")
    with pytest.raises(InputError, match="damaged"):
        Pauses(tmp_path)


def test_leaving_while_paused_is_not_logged_as_resuming(agreed):
    home = agreed.homes["c0"]
    agreed.operate(live(0, asks(home, 5), 0.2, 1, asks(home, LEAVE), 1.5, 2), "--live")
    assert "Paused until" in agreed.log
    assert "Left the programme" in agreed.log
    assert "Resumed" not in agreed.log
