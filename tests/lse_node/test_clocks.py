"""Orders that run for part of a slot, clocks that differ or jump, and corrections."""

from dataclasses import replace

import pytest

from customer_node.mqtt.customer_endpoint import CustomerEndpoint
from customer_node.operation.gateway import SetPoint
from protocol import messages as m
from protocol.clocks import SkewWatch
from protocol.errors import MessageError
from tests.support.programme import HEADER, IDS, SLOT_S, START, Killed, at, kill, row, rows

SECOND = 1 / SLOT_S


def seconds(count):
    """Steps of a feed in which nothing happens, but the LSE and the customers run."""
    return [lambda: None] * count


def share_run(programme, i="c0"):
    bill = next(each for each in programme.settle()["statements"] if each["id"] == i)
    return bill["met_kwh"] / abs(programme.homes[i].orders()[0].set_point_kw / 4)


@pytest.mark.parametrize(("late", "billed"), [(0.04, 1), (0.9, 0.1)])
def test_a_late_row_is_billed_for_what_was_left_and_with_no_penalty(agreed, late, billed):
    agreed.operate([HEADER, 0, row(0)], "--live")
    first = agreed.statements("net_due")
    agreed.operate([HEADER, 1 + late, row(1)], "--live")
    expected = {i: billed * due for i, due in first.items()}
    assert agreed.statements("net_due", "--from", at(1)) == pytest.approx(expected, rel=0.03)
    assert set(agreed.statements("performance").values()) == {1}


def test_a_fast_clock_is_paid_for_what_it_ran_and_both_sides_say_so(agreed):
    agreed.homes["c0"].skew_s = SLOT_S / 2
    agreed.operate([HEADER, 0, row(0), *seconds(5)], "--live")
    assert share_run(agreed) == pytest.approx(0.5, abs=0.01)
    assert share_run(agreed, "c1") == pytest.approx(1)
    assert agreed.statements("net_due")["c0"] <= agreed.statements("payment_due")["c0"] / 2


@pytest.mark.parametrize(
    ("skew_s", "seen_by_lse", "seen_at_home"),
    [(2000, "2,000.0 s ahead of", "2,000.0 s behind"), (-5, "5.0 s behind", "5.0 s ahead of")],
)
def test_each_side_names_a_clock_that_differs(agreed, skew_s, seen_by_lse, seen_at_home):
    agreed.homes["c0"].skew_s = skew_s
    agreed.operate([HEADER, 0, row(0), *seconds(20)], "--live")
    assert f"The clock of 'c0' is {seen_by_lse}" in agreed.log
    assert f"The clock of the LSE is {seen_at_home}" in agreed.log
    assert agreed.log.count("The clock of") == 2


def test_messages_that_were_held_up_are_no_slow_clock(caplog):
    watch = SkewWatch()
    for sent_s in (100, 102, 104, 120, 120):
        watch.note("a home", sent_s, 120)
    assert not caplog.text


def test_a_slow_clock_does_not_make_a_late_order_outlast_its_slot(agreed):
    home = agreed.homes["c0"]
    home.skew_s = -SLOT_S / 4
    agreed.operate([HEADER, 0.5, row(0)], "--live")
    agreed.move_to(1.001)
    assert home.points[-1].released


def test_a_step_of_the_clock_that_ends_an_order_is_corrected(agreed):
    step = lambda: setattr(agreed.homes["c0"], "skew_s", SLOT_S)  # noqa: E731
    agreed.operate([HEADER, 0, row(0), 0.25, step, *seconds(2)], "--live")
    assert share_run(agreed) == pytest.approx(0.25, abs=0.01)


def test_a_small_step_back_does_not_prolong_an_order(agreed):
    home = agreed.homes["c0"]
    agreed.operate([HEADER, 0, row(0), 0.5, lambda: setattr(home, "skew_s", -300)], "--live")
    agreed.move_to(1.01)
    assert home.points[-1].released


def test_a_customer_that_stops_corrects_its_report(agreed):
    agreed.operate([HEADER, 0, row(0), 0.4, agreed.homes["c0"].node.close, *seconds(2)], "--live")
    assert share_run(agreed) == pytest.approx(0.4, abs=0.01)
    assert not agreed.homes["c0"].node.notices()


@pytest.mark.parametrize(("when", "share"), [(0.5, 0.5), (1 + 5 * SECOND, 0.5), (1.1, 1)])
def test_a_device_may_correct_its_report_until_shortly_after_the_slot(agreed, when, share):
    home = agreed.homes["c0"]

    def correct():
        point = home.orders()[0]
        reports = [[(point, point.set_point_kw / 2)]]
        home.devices.gateway.corrections = lambda: reports.pop() if reports else []

    agreed.operate([HEADER, 0, row(0), when, correct, *seconds(2)], "--live")
    assert share_run(agreed) == pytest.approx(share)
    total_kw = agreed.column("SELECT sum(delivered_kw) FROM responses")
    assert agreed.column("SELECT mismatch_kw - leftover_kw FROM slots") == pytest.approx(total_kw)


def test_a_correction_neither_lengthens_an_order_nor_touches_a_neighbour(agreed):
    home = agreed.homes["c0"]
    home.skew_s = SLOT_S / 2

    def boast():
        run = home.node.prompt().run
        notices = [[m.Correction(run, at(0), 1, ("c0", "c1"), (9e9, 0.0), ("c1",), (0.0,))]]
        home.notices = lambda: notices.pop() if notices else []

    agreed.operate([HEADER, 0, row(0), *seconds(2), boast, *seconds(2)], "--live")
    assert [share_run(agreed, i) for i in IDS] == pytest.approx([0.5, 1, 1], abs=0.01)


def test_over_mqtt_a_later_report_that_names_its_slot_is_a_correction():
    endpoint = CustomerEndpoint("a", lambda: 0)
    endpoint.connected(lambda publication: True)
    endpoint.lock.acquire()
    first = SetPoint("a", 7, at(0), 1, 2.0, False, at(1))
    for point in (first, replace(first, slot=8)):
        endpoint.order(point, 900)
        endpoint.receive("flexpact/a/delivered", b"2", False)
        assert endpoint.delivered_kw(0) == 2
    endpoint.receive("flexpact/a/delivered", b"0", False)
    endpoint.receive("flexpact/a/delivered", b'{"slot": 7, "delivered_kw": 1.5}', False)
    assert endpoint.corrections() == [(first, 1.5)]
    assert endpoint.corrections() == []
    with pytest.raises(MessageError, match="no report for slot 6"):
        endpoint.receive("flexpact/a/delivered", b'{"slot": 6, "delivered_kw": 1}', False)


@pytest.mark.parametrize("jump_s", [86_400, SLOT_S, -86_400])
def test_a_brief_jump_of_the_lses_clock_loses_no_row(agreed, jump_s):
    def jump():
        agreed.skew_s, network = jump_s, agreed.driver.network
        network.at(agreed.now_s + 3, lambda: setattr(agreed, "skew_s", 0))

    data = agreed.operate([*rows(0, 1), 0, 0.5, jump, *seconds(8), 1], "--live")
    assert (data["slots"], data["missed"], data["silent"]) == (2, 0, 0)
    assert "clock has jumped" in agreed.log


def test_a_jump_that_lasts_is_believed(agreed):
    jump = lambda: setattr(agreed, "skew_s", 86_400)  # noqa: E731
    assert agreed.operate([*rows(0, 1), 0, 0.5, jump, *seconds(8)], "--live")["missed"] == 1


def test_no_release_comes_between_slots_when_the_next_row_is_there(agreed):
    lines = [HEADER, 0, row(0), 0.5, row(1), 1 - 1.3 * SECOND, *seconds(4), 2.5, row(2)]
    agreed.operate(lines, "--live")
    told = [(point.time, point.released) for point in agreed.homes["c0"].points]
    assert told == [(at(0), False), (at(1), False), (at(1), True), (at(2), False)]


def test_nor_does_one_come_while_a_clearing_waits_for_a_neighbour(programme):
    programme.write_case(terms="curve")
    programme.agree()
    leave = lambda: programme.homes.pop("c2")  # noqa: E731
    lines = [HEADER, 0, row(0), 0.5, leave, row(1), 1 - 1.3 * SECOND, *seconds(8)]
    assert programme.operate(lines, "--live")["silent"] == 1
    assert [point.released for point in programme.homes["c0"].points] == [False, False]


def test_an_announced_slot_that_never_comes_delays_the_release_by_a_second_at_most(agreed):
    agreed.between = lambda lse: agreed.now_s > START.timestamp() + SLOT_S - 0.5 and kill()
    with pytest.raises(Killed):
        agreed.operate([HEADER, 0, row(0), 0.5, row(1), 1 - 1.4 * SECOND], "--live")
    agreed.move_to(1 + 0.9 * SECOND)
    assert len(agreed.homes["c0"].points) == 1
    agreed.move_to(1 + 1.01 * SECOND)
    assert agreed.homes["c0"].points[-1].released
