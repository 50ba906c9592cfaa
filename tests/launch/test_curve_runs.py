"""Curve contracts wherever linear terms work: placed, deployed, operated, settled and shown."""

import csv
import json
import shlex
from dataclasses import replace

import numpy as np
import pytest

import launch
from customer_node.client import Client
from customer_node.families.curve import CustomerCurves
from customer_node.negotiation.contract_file import read_agreement, save_agreement
from customer_node.negotiation.customer import Customer
from lse_node.wire.timeouts import Timeouts
from protocol import messages as m
from protocol.codec import decode, encode
from protocol.errors import InputError, MessageError
from protocol.invite import read_invite
from tests.support.fleets import negotiated, random_case, write_case
from tests.support.programme import IDS, at, rows
from tests.support.running import ended, read_until, result_of
from tests.support.site import ask, without

SMALL = ("--terms", "curve", "--customers", 4, "--slots", 60, "--json")


def curves(data):
    return [contract["curve"] for contract in data["contracts"]]


def assert_same_curves(data, expected):
    for curve, other in zip(curves(data), curves(expected), strict=True):
        assert np.array(curve) == pytest.approx(np.array(other))


@pytest.fixture
def site(site):
    site.case = replace(site.case, program=replace(site.case.program, terms="curve"))
    write_case(site.case, site.folder)
    return site


@pytest.fixture
def agreed(programme):
    programme.write_case(terms="curve")
    programme.result = programme.agree()
    return programme


@pytest.mark.parametrize("placing", [(), ("--processes", 2)], ids=str)
def test_any_placing_gives_the_same_curves(placing, start, cli):
    data = result_of(start("simulate", *SMALL, *placing, "--no-compare"))
    assert data["status"] == "converged"
    assert data["absent"] == []
    assert_same_curves(data, json.loads(cli("simulate", *SMALL, "--in-process").stdout))


def test_a_remote_customer_sees_a_short_table(start):
    launcher = start("simulate", *SMALL, "--remote", "home002")
    _, *arguments = shlex.split(read_until(launcher.stderr, "flexpact customer"))
    assert "price per kWh" in ended(start(*arguments))[0]
    assert result_of(launcher)["central"]["relative_difference"] < 1e-6


def test_the_short_table_keeps_a_dead_band_and_says_that_it_is_short():
    prices = np.linspace(-10, 10, 201)
    kw = np.sign(prices) * np.maximum(np.abs(prices) - 3.3, 0) ** 1.01
    summary = CustomerCurves().summary([{"id": "a", "curve": np.c_[prices, kw].tolist()}])
    shown = np.array([row[1:] for row in summary.rows], float).T
    assert np.interp(prices, *shown) == pytest.approx(kw, abs=0.02)
    assert len(summary.rows) == 9
    assert "main bends only" in summary.note


def test_an_aggregator_and_a_customer_hold_the_lses_curves_and_can_come_back(site, clock):
    site.invite("c1", "c2", "--aggregator", "both")
    customers = [site.customer("c0", "--out", "mine"), site.customer("both")]
    data = result_of(site.lse())
    assert_same_curves(data, negotiated(site.case))
    held = [contract for process in customers for contract in result_of(process)["contracts"]]
    assert [{key: c[key] for key in data["contracts"][0]} for c in held] == data["contracts"]
    assert held[0]["surplus"] == pytest.approx(held[0]["own_cost"])  # true of any quadratic cost
    assert json.loads((site.folder / "mine/result.json").read_text())["contracts"] == held[:1]

    lse = site.lse(clock=clock)
    back, changed = site.customer("both"), site.start("customer", site.file("c0"), "--cost", 99)
    assert result_of(back)["contracts"] == held[1:]
    assert "not this customer's last bid" in ended(changed, 1)[1]
    clock.advance(Timeouts().return_s)
    assert result_of(lse)["contracts"] == data["contracts"]


def test_a_released_customer_is_told_to_upgrade_and_is_absent(site):
    lse, _ = site.lse(), site.others()
    read_until(lse.stderr, "Listening")
    with site.raw("c0") as sock:
        refusal = ask(sock, m.Hello(1), m.Refusal)
    assert refusal.reason == "version"
    assert "newer flexpact" in refusal.detail
    data = result_of(lse)
    assert "too old" in data["absent_reasons"]["c0"]
    assert_same_curves(data, negotiated(without(site.case, ["c0"])))


def test_the_lse_resumes_after_kill_9(site):
    lses, others = [site.lse("--round-timeout", 30)], site.others()

    def heard(message):
        if isinstance(message, m.Offer) and message.exchange == 2 and len(lses) == 1:
            lses[0].kill(), lses[0].wait()
            lses.append(site.lse("--round-timeout", 30))

    with Client(read_invite(site.file("c0"))) as client:
        client.run(Customer({"c0": site.case.costs["c0"]}, 1), heard)
    out, err = ended(lses[1])
    assert err.index("Round") < err.index("Listening")
    assert_same_curves(json.loads(out), negotiated(site.case))
    assert [curves(result_of(other))[0] for other in others] == curves(json.loads(out))[1:]


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_curve_that_is_not_finite_is_refused(value):
    with pytest.raises(MessageError, match="finite"):
        decode(encode(m.Bids("r", 1, np.array([[-1, -1, 1, value]]))))


def test_a_customer_lost_after_the_first_round_is_absent(programme):
    programme.write_case(terms="curve")
    programme.invite()
    programme.join(*IDS)

    def lose(message):
        if isinstance(message, m.Bids) and message.exchange == 2:
            programme.homes["c0"].error = "gone"
            return m.Pong()
        return message

    programme.homes["c0"].edit = lose
    data = programme.lse()
    assert data["status"] == "converged"
    assert data["absent"] == ["c0"]
    assert curves(data)[0] == [[0, 0]]
    assert data["contracts"][0]["payment"] == 0
    assert data["covered_kw"][1] > 1.5 * programme.case.history.planning.peak_kw


def test_a_saved_contract_reads_back_as_it_was(agreed, tmp_path):
    held, path = agreed.homes["c0"].agreement, tmp_path / "mine/result.json"
    save_agreement(held, "key", path)
    again = read_agreement(path, ("c0",))
    assert again.family == "curve"
    assert again.terms.tolist() == held.terms.tolist()
    assert again.prices.tolist() == held.prices.tolist()
    agreed.join("c0", cost=None, agreement=again)
    assert agreed.operate(rows(0))["silent"] == 0


def feed(*mismatch_kw):
    return ["time,mismatch", *(f"{at(slot)},{kw}" for slot, kw in enumerate(mismatch_kw))]


def leftovers_kw(programme):
    return np.array(programme.column("SELECT leftover_kw FROM slots ORDER BY slot"))


def test_operating_keeps_the_capacity_and_pays_price_times_response(agreed):
    mismatch_kw, prices = np.array(agreed.result["price_by_mismatch"])[[60, 90, 100, 130]].T
    assert agreed.operate(feed(*mismatch_kw))["alarms"] == 0
    assert np.abs(leftovers_kw(agreed)).max() <= agreed.result["capacity_kw"] + 1e-9
    due = [prices @ np.interp(prices, *np.array(c).T) / 4 for c in curves(agreed.result)]
    assert list(agreed.statements("payment_due").values()) == pytest.approx(due)


def test_beyond_the_covered_range_it_does_what_it_can_and_raises_the_alarm(agreed):
    high_kw = agreed.result["covered_kw"][1]
    assert agreed.operate(feed(high_kw + 1), "--bound", 5)["alarms"] == 1
    assert leftovers_kw(agreed) == pytest.approx([agreed.result["capacity_kw"] + 1])


def test_the_bound_on_the_feed_applies_inside_the_covered_range_too(agreed):
    peak_kw = agreed.case.history.planning.peak_kw
    assert agreed.operate(feed(1.1 * peak_kw), "--bound", 1)["alarms"] == 1


def test_the_others_cover_for_a_silent_customer(agreed):
    del agreed.homes["c0"]
    summary = agreed.operate(feed(agreed.case.history.planning.peak_kw))
    assert summary["silent"] == 1
    assert summary["alarms"] == 0
    assert abs(leftovers_kw(agreed)[0]) <= agreed.result["capacity_kw"] + 1e-9


def test_the_others_cover_for_a_skip(tmp_path, cli):
    shape = {"customers": 12, "slots": 120, "holdout": 0.2, "uncertainty": "observed"}
    case = random_case(0, **shape, terms="curve", commitment=0.9, capacity_price=1e5)
    arguments = "--operate", "--in-process", "--no-compare", "--out", tmp_path / "run", "--json"
    data = json.loads(cli("simulate", write_case(case, tmp_path), *arguments).stdout)
    statements = json.loads(cli("settle", tmp_path / "run", "--json").stdout)["statements"]
    assert sum(each["skipped"] for each in statements) > 5
    assert data["operation"]["alarms"] == 0


def test_renegotiating_from_curves_to_linear_terms_and_back(agreed):
    agreed.operate(rows(0))
    for slot, (terms, field) in enumerate([("full", "alpha"), ("curve", "curve")], start=1):
        agreed.write_case(terms=terms)
        data = agreed.lse("--renegotiate")
        assert data["absent"] == []
        assert field in data["contracts"][0]
        assert agreed.operate(rows(slot))["silent"] == 0
    assert agreed.settle()["slots"] == 3
    assert [len(home.orders()) for home in agreed.homes.values()] == [3, 3, 3]


def test_python_the_report_and_the_summary(tmp_path, cli):
    errors_kw = np.random.default_rng(0).normal(size=(40, 2))
    case = random_case(0, terms="curve", uncertainty="observed")
    case = launch.make_case(errors_kw, [0.3, 0.5], program=case.program)
    result, central = launch.simulate(case, in_process=True), launch.solve_centrally(case)
    assert result.social_cost == pytest.approx(central.social_cost, rel=1e-6)
    assert list(result.contracts.columns) == ["curve", "payment"]
    result.save(tmp_path / "run"), central.save(tmp_path / "central")
    with (tmp_path / "run/contracts.csv").open() as file:
        assert [json.loads(row["curve"]) for row in csv.DictReader(file)] == curves(result.data)
    (tmp_path / "run/report.html").unlink()
    cli("report", tmp_path / "run")
    page = (tmp_path / "run/report.html").read_text()
    assert "The price against the mismatch" in page
    assert "α" not in page + (tmp_path / "central/report.html").read_text()
    shown = cli("simulate", *SMALL[:-1], "--in-process").output
    assert "any mismatch from" in shown
    assert "esidual" not in shown


def test_central_says_when_a_case_is_too_large():
    case = random_case(0, "all", 400, slots=2000, terms="curve", uncertainty="observed")
    with pytest.raises(InputError, match="too large"):
        launch.solve_centrally(case)
