"""A programme over months: renegotiation, billing a part, leaving, and remembered addresses."""

import re
from dataclasses import replace

import pytest

from protocol.invite import read_invite
from protocol.messages import Bids, Hello
from tests.support.programme import HEADER, IDS, Killed, at, kill, row, rows

HERE, THERE, ANYWHERE = "tcp://127.0.0.1:7801", "tcp://127.0.0.1:7802", "tcp://0.0.0.0:7801"


def rates(result):
    return {contract["id"]: contract["payment"] for contract in result["contracts"]}


def kill_when(programme, condition):
    programme.between = lambda endpoint: condition(endpoint) and kill()
    with pytest.raises(Killed):
        programme.lse("--renegotiate")
    programme.between = lambda endpoint: None


def test_one_ledger_bills_each_period_once_with_customers_that_keep_running(programme):
    january = rates(programme.agree())
    programme.operate(rows(*range(4)))
    programme.write_case(seed=4)
    february = rates(programme.lse("--renegotiate"))
    data = programme.operate(rows(*range(12)))
    assert data["slots"] == 8
    assert data["repeated_rows"] == 4
    assert data["silent"] == 0
    assert january != pytest.approx(february)
    due = {i: january[i] + 2 * february[i] for i in IDS}
    assert programme.statements("payment_due") == pytest.approx(due)
    assert [period["slots"] for period in programme.settle()["periods"]] == [4, 8]
    for edge in ("2024-02-01", "2024-02-01T01:00+01:00"):
        assert programme.statements("payment_due", "--to", edge) == pytest.approx(january)
        assert programme.statements("rate", "--from", edge) == pytest.approx(february)
    across = programme.statements("payment_due", "--from", at(3), "--to", at(5))
    assert across == pytest.approx({i: (january[i] + february[i]) / 4 for i in IDS})
    assert programme.settle("--from", "2025-01-01")["payment_due"] == 0


@pytest.mark.parametrize("span", [("--from", "soon"), ("--from", at(1), "--to", at(1))])
def test_a_span_that_makes_no_sense_is_refused(agreed, cli, span):
    agreed.operate(rows(0))
    assert "--from" in cli("settle", agreed.state, *span, code=2).stderr


def test_another_case_needs_renegotiate(agreed):
    agreed.write_case(seed=4)
    agreed.lse(code=2)
    assert "--renegotiate" in agreed.log


@pytest.mark.parametrize("ending", ["nobody came", "killed"])
def test_the_old_contracts_hold_until_the_new_are_final(programme, ending):
    old, homes = rates(programme.agree()), programme.homes
    programme.write_case(seed=4)
    if ending == "killed":
        kill_when(programme, lambda lse: lse._exchange == 2)
    else:
        programme.homes = {}
        programme.lse("--renegotiate", code=1)
        programme.homes = homes
    assert programme.operate(rows(0))["silent"] == 0
    assert "earlier contracts hold" in programme.log
    assert programme.statements("rate") == pytest.approx(old)
    new = rates(programme.lse("--renegotiate"))
    assert programme.operate(rows(1))["silent"] == 0
    assert programme.statements("rate", "--from", at(1)) == pytest.approx(new)


def test_a_renegotiation_that_is_killed_resumes_and_a_finished_one_does_not(agreed):
    bids = []
    agreed.homes["c0"].edit = lambda sent: bids.append(isinstance(sent, Bids)) or sent
    whole = agreed.lse("--renegotiate")
    needed = sum(bids)
    kill_when(agreed, lambda lse: lse.outcome)
    bids.clear()
    resumed = agreed.lse("--renegotiate")
    assert sum(bids) == 0 < needed
    assert resumed["negotiation"] != whole["negotiation"]
    assert agreed.lse()["negotiation"] == resumed["negotiation"]


def test_a_customer_with_no_cost_stays_up_says_so_and_is_waited_for(agreed):
    agreed.join("c0", cost=None, agreement=agreed.homes["c0"].agreement)
    began_s = agreed.now_s
    assert agreed.lse("--renegotiate")["absent"] == ["c0"]
    assert agreed.now_s - began_s >= 20
    assert "restart with a cost" in agreed.log
    assert agreed.operate(rows(0))["silent"] == 0
    assert agreed.homes["c0"].error is None
    assert agreed.homes["c0"].points == []
    assert agreed.statements("hours") == {"c0": 0, "c1": 0.25, "c2": 0.25}


def test_a_newcomer_starts_early_and_waits(agreed):
    agreed.write_case(customers=4)
    agreed.invite("c3")
    agreed.join("c3")
    agreed.operate(rows(0, 1))
    assert "Standing by: 'c3'" in agreed.log
    assert agreed.lse("--renegotiate")["absent"] == []
    agreed.operate([f"{HEADER},c3", f"{row(2)},0.5"])
    assert agreed.statements("hours") == {**dict.fromkeys(IDS, 0.75), "c3": 0.25}


def test_pay_ends_on_leaving_and_the_column_becomes_optional(agreed):
    agreed.operate([*rows(0), lambda: agreed.revoke("c2"), row(1), f"{at(2)},0,1,1,"])
    assert "no value" not in agreed.log
    assert agreed.operate(["time,renewable,c0,c1", f"{at(3)},0,1,1"])["slots"] == 1
    assert agreed.statements("hours") == {"c0": 1, "c1": 1, "c2": 0.25}
    assert agreed.statements("silent") == dict.fromkeys(IDS, 0)
    agreed.invite()
    began_s = agreed.now_s
    assert agreed.lse("--renegotiate")["absent"] == ["c2"]
    assert agreed.now_s - began_s < 20
    assert agreed.operate(["time,renewable,c0,c1", f"{at(4)},0,1,1"])["slots"] == 1


def test_the_column_of_a_customer_that_was_never_invited_is_still_needed(programme):
    programme.invite("c0", "c1")
    programme.join("c0", "c1")
    programme.lse()
    programme.operate(["time,renewable,c0,c1", f"{at(0)},0,1,1"], code=2)
    assert "no column for" in programme.log


def as_first_release(message):
    return replace(message, ids=(), features=()) if isinstance(message, Hello) else message


@pytest.mark.parametrize("first_release", [False, True])
def test_one_home_leaves_an_aggregator_and_the_rest_carry_on(programme, first_release):
    programme.invite(*IDS, "--aggregator", "street")
    programme.join("street")
    street = programme.homes["street"]
    if first_release:
        street.edit = as_first_release
    programme.lse()
    lines = [HEADER, 0, row(0), lambda: programme.revoke("c1"), 1, row(1)]
    programme.operate(lines, "--live")
    programme.operate([HEADER, 2, row(2)], "--live")
    assert programme.statements("hours") == {"c0": 0.75, "c1": 0.25, "c2": 0.75}
    assert programme.statements("delivered_kwh") == pytest.approx(programme.statements("asked_kwh"))
    if not first_release:
        assert [point.released for point in street.points if point.id == "c1"] == [False, True]
    assert programme.lse("--renegotiate")["absent"] == ["c1"]
    assert programme.operate([HEADER, 3, row(3)], "--live")["silent"] == 0
    assert street.error is None


def test_addresses_are_remembered_by_every_command(programme):
    def invited_to(name):
        programme.invite(name)
        return read_invite(programme.state / "invites" / f"{name}.toml").address

    programme.invite("c0", "--address", HERE)
    programme.agree()
    assert programme.address == HERE
    assert invited_to("c1") == HERE
    programme.operate(rows(0), "--bind", ANYWHERE)
    programme.lse("--renegotiate")
    assert programme.address == ANYWHERE
    assert invited_to("c1") == HERE
    programme.invite("--address", THERE)
    programme.operate(rows(1))
    assert programme.address == THERE
    assert invited_to("c2") == THERE


def test_the_currency_reaches_customers_and_bills_and_two_are_never_added(agreed):
    agreed.operate(rows(0))
    text = agreed.case_file.read_text()
    agreed.case_file.write_text(re.sub(r"(?m)^currency = .*", 'currency = "CHF"', text))
    agreed.lse("--renegotiate")
    agreed.operate(rows(1))
    assert agreed.homes["c0"].agreement.currency == "CHF"
    assert f"from $ to CHF at {at(1)}" in agreed.cli("settle", agreed.state, code=2).stderr
    shown = agreed.cli("settle", agreed.state, "--from", at(1), "--detail").stdout
    for text in shown, (agreed.state / "customer-statements/c0.txt").read_text():
        assert "CHF " in text
        assert "$" not in text


def test_the_lse_takes_the_terms_and_the_delay_as_options(agreed):
    assert "curve" in agreed.lse("--renegotiate", "--terms", "curve")["contracts"][0]
    agreed.lse("--renegotiate", "--delay-slots", 1)
    agreed.operate(rows(0))
    assert agreed.column("SELECT time FROM slots") == [at(1)]
