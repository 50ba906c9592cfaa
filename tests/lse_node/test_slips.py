"""An operator's slips that a bill could not undo: a forgotten --live, and a restored backup."""

import shutil
from dataclasses import replace

import pytest

from customer_node.operation.mark import Mark
from protocol import messages as m
from tests.support.programme import HEADER, at, row, rows

NUMBERS = "SELECT slot FROM slots ORDER BY slot"


def test_a_replay_is_refused_on_a_live_ledger(agreed):
    agreed.operate([HEADER, 0, row(0)], "--live")
    agreed.operate(rows(*range(-20, 20)), code=2)
    assert "Add --live" in agreed.log
    assert agreed.column(NUMBERS) == [1]
    assert agreed.operate([HEADER, 1, row(1)], "--live")["slots"] == 1


@pytest.fixture
def restore(agreed, tmp_path_factory):
    """A backup is taken after two slots."""
    agreed.operate(rows(0, 1))
    backup = shutil.copytree(agreed.state, tmp_path_factory.mktemp("backup") / "state")

    def put_back():
        shutil.rmtree(agreed.state)
        shutil.copytree(backup, agreed.state)

    return put_back


def test_a_restored_backup_stops_dispatch_and_says_how_to_go_on(agreed, restore):
    agreed.revoke("c0")
    agreed.operate(rows(2, 3, 4))
    restore()
    agreed.operate(rows(*range(7)), code=1)
    assert "slot 5 and period 1, where the ledger ended at slot 2" in agreed.log
    assert "--restored" in agreed.log
    assert agreed.column(NUMBERS) == [1, 2]

    agreed.revoke("c0")
    assert agreed.operate(rows(*range(7)), "--restored")["missed"] == 3
    assert agreed.column(NUMBERS) == [1, 2, 6, 7]
    assert agreed.column("SELECT time FROM slots WHERE slot = 6") == [at(5)]
    assert agreed.operate(rows(7))["slots"] == 1


def test_a_restore_is_noticed_even_once_the_ledger_has_caught_up(agreed, restore):
    away = {"c0": agreed.homes.pop("c0")}
    agreed.operate(rows(2, 3))
    restore()
    informed, agreed.homes = agreed.homes, away
    agreed.operate([*rows(*range(6)), lambda: agreed.homes.update(informed), *[7] * 9], code=1)
    assert "older than" in agreed.log


def test_the_flag_does_not_answer_for_a_second_restore(agreed, restore, tmp_path_factory):
    agreed.operate(rows(2, 3))
    restore()
    agreed.operate(rows(4), "--restored")
    restore()
    agreed.operate(rows(5), code=1)


def test_a_later_period_is_noticed_and_its_customers_are_not_turned_away(agreed, restore):
    agreed.write_case(seed=4)
    agreed.lse("--renegotiate")
    agreed.operate(rows(1, 2))
    restore()
    agreed.operate(rows(2), code=1)
    assert "period 2" in agreed.log
    assert not any(home.error for home in agreed.homes.values())


@pytest.mark.parametrize("mark", ["1 0 9 999 0 " + "0" * 24, "é", " ", "1 2"])
def test_a_mark_that_the_lse_did_not_sign_stops_nothing(agreed, mark):
    agreed.homes["c0"].edit = lambda message: (
        replace(message, mark=mark) if isinstance(message, m.Hello) else message
    )
    assert agreed.operate(rows(0))["silent"] == 0


def test_a_customer_keeps_its_mark_through_a_restart(tmp_path):
    Mark(tmp_path).keep("1 0 1 5 0 abc")
    assert Mark(tmp_path).text == "1 0 1 5 0 abc"


def test_a_replay_of_slots_that_are_not_over_is_warned_of_once(agreed):
    agreed.operate([HEADER, row(0), row(1, at(10**7)), row(2, at(10**7 + 1))])
    assert agreed.log.count("is not over") == 1
    assert agreed.column(NUMBERS) == [1, 2, 3]
