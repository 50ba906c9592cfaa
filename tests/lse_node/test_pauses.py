"""A home pauses, resumes or leaves, and the programme goes on around it."""

import re

import pytest

from customer_node.operation.pauses import FILE, LEAVE, RESUME, Pauses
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
