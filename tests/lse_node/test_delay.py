"""A signal that is late: its optimum, its hold-out, its ledger, and the stress of any result."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from customer_node.costs import PowerCost
from launch.central.model import solve
from lse_node.problem.program import Program
from protocol.errors import InputError
from tests.support.fleets import case_of, negotiated, random_case, table, write_case
from tests.support.programme import HEADER, IDS, at, row, rows

TIMES, MISMATCHES, DELIVERED, MEASURED = (
    f"SELECT {name} FROM slots ORDER BY slot"
    for name in ("time", "mismatch_kw", "delivered_kw", "measured")
)


def late_case(seed, family="quadratic", **more):
    return random_case(seed, family, **{"uncertainty": "observed", "delay_slots": 1} | more)


def followed(case, terms):
    """D and the responses from the first slot that has a signal, the long way."""
    source, k = case.history.undelayed, case.program.delay_slots
    mismatch_kw = source.errors_kw.sum(axis=1) - source.renewable_kw
    x_kw = mismatch_kw[:, None] * terms[:, 0] + source.errors_kw * terms[:, 1] + terms[:, 2]
    return mismatch_kw[k:], x_kw[: len(x_kw) - k]


def social_cost(case, terms):
    mismatch_kw, x_kw = followed(case, terms)
    leftover_kw, program = mismatch_kw - x_kw.sum(axis=1), case.program
    own = sum(
        replace(cost, limit_kw=np.inf)(x).mean()
        for cost, x in zip(case.ordered_costs, x_kw.T, strict=True)
    )
    leftover = program.mismatch_cost * np.mean(abs(leftover_kw) ** program.mismatch_power)
    return own + leftover + program.capacity_cost(abs(leftover_kw).max())


def assert_optimal(case, data):
    best = social_cost(case, solve(case).terms)
    assert data["status"] == "converged"
    assert data["social_cost"] == pytest.approx(social_cost(case, table(data)), rel=1e-6)
    assert data["social_cost"] == pytest.approx(best, rel=2e-3)
    for each in data["trace"]:
        assert each["social_cost"] - each["gap"] <= best * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["quadratic", "limits", "lse", "all"])
def test_a_late_fleet_reaches_the_optimum_with_a_true_certificate(family, seed):
    case = late_case(seed, family, slots=40, delay_slots=1 + seed % 3)
    assert_optimal(case, negotiated(case))


@pytest.mark.parametrize("seed", range(3))
def test_more_customers_than_slots(seed):
    case = late_case(seed, customers=20, slots=10, terms="full", delay_slots=1 + seed)
    assert_optimal(case, negotiated(case))


@pytest.mark.parametrize("method", ["auto", "admm", "subgradient"])
def test_each_price_rule_gives_a_true_certificate(method):
    case = late_case(5, customers=3, slots=30, delay_slots=2)
    data = negotiated(case, method, max_rounds=60)
    best = social_cost(case, solve(case).terms)
    assert data["social_cost"] - data["gap"] <= best * (1 + 1e-6)
    if method != "subgradient":
        assert_optimal(case, data)


def test_a_case_moves_between_delays():
    prompt = late_case(1, holdout=0.3, delay_slots=0)
    case = prompt
    for k in (2, 1, 3, 0):
        case = replace(case, program=replace(case.program, delay_slots=k))
        assert case.history.times == prompt.history.times[k:]
        assert case.history.held_out.times == prompt.history.held_out.times
        assert case.history.mismatch_kw == pytest.approx(prompt.history.mismatch_kw[k:])
        assert case.history.signal_kw == pytest.approx(prompt.history.mismatch_kw[: 60 - k])


@pytest.mark.parametrize(
    ("program", "named"),
    [
        ({"terms": "curve"}, "curve"),
        ({"uncertainty": "box"}, "box"),
        ({"delay_slots": -1}, "whole number"),
        ({"delay_slots": 1.5}, "whole number"),
        ({"delay_slots": 60}, "only 60 planning slots"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(program, named):
    with pytest.raises(InputError, match=f"delay_slots.*{named}"):
        late_case(0, **program)


def test_the_hold_out_and_a_replay_agree(cli, tmp_path):
    prompt = late_case(2, customers=3, holdout=0.7, delay_slots=0, terms="full")
    case = replace(prompt, program=replace(prompt.program, delay_slots=2))
    path, out = write_case(prompt, tmp_path), tmp_path / "out"
    options = "--delay-slots", 2, "--in-process", "--operate", "--out", out, "--json"
    assert "--trade does not go" in cli("simulate", path, *options, "--trade", code=2).stderr
    data = json.loads(cli("simulate", path, *options).stdout)
    mismatch_kw, x_kw = followed(case, table(data))
    leftover_kw = (mismatch_kw - x_kw.sum(axis=1))[-42:]
    over = abs(leftover_kw) > data["capacity_kw"]
    with closing(sqlite3.connect(out / "ledger.sqlite")) as sql:
        found = np.array(sql.execute("SELECT leftover_kw, alarm FROM slots").fetchall())
    assert over.any()
    assert found == pytest.approx(np.column_stack([leftover_kw, over]))
    assert data["holdout"]["exceeded_share"] == over.mean()
    assert data["operation"]["alarms"] == over.sum()


def agree_late(programme, k):
    path = programme.case_file
    path.write_text(path.read_text().replace("delay_slots = 0", f"delay_slots = {k}"))
    return programme.agree()


def mismatch_in(slot):
    return 0.75 + slot / 64


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("restart", [False, True])
def test_a_row_is_signalled_later_and_measures_its_own_slot(programme, k, restart):
    terms = table(agree_late(programme, k))
    if restart:
        programme.operate(rows(0, 1, 2))
    data = programme.operate(rows(*range(5)))
    assert data["repeated_rows"] == 3 * restart
    assert programme.column(TIMES) == [at(slot + k) for slot in range(5)]
    assert programme.column(MEASURED) == [1] * (5 - k) + [0] * k
    assert programme.column(MISMATCHES)[: 5 - k] == pytest.approx([*map(mismatch_in, range(k, 5))])
    asked_kw = [terms[0] @ [mismatch_in(slot), 0.5 + slot / 64, 1] for slot in range(5)]
    assert [p.set_point_kw for p in programme.homes["c0"].orders()] == pytest.approx(asked_kw)
    assert programme.statements("hours") == dict.fromkeys(IDS, 1.25)


@pytest.mark.parametrize("k", [1, 3])
@pytest.mark.parametrize("early", [False, True])
def test_live_rows_act_in_the_slot_that_they_are_for(programme, k, early):
    """A row may come as its own slot ends, or only just in time."""
    agree_late(programme, k)
    lines = [HEADER]
    for slot in range(5):
        lines += [slot + (0.9 if early else k), row(slot)]
    data = programme.operate([*lines, *range(5, 5 + k)], "--live")
    assert data["slots"] == 5
    assert data["missed"] == 0
    assert data["bad_rows"] == 0
    orders = programme.homes["c0"].orders()
    assert [(p.time, p.until) for p in orders] == [(at(n + k), at(n + k + 1)) for n in range(5)]
    assert programme.column(MEASURED) == [1] * (5 - k) + [0] * k
    assert programme.column(MISMATCHES)[: 5 - k] == pytest.approx([*map(mismatch_in, range(k, 5))])


def test_after_an_outage_a_missed_row_still_measures_its_slot(programme):
    agree_late(programme, 1)
    programme.operate([HEADER, 1, row(0)], "--live")
    programme.move_to(4.1)
    data = programme.operate(rows(0, 1, 2, 3), "--live")
    assert data["slots"] == 1
    assert data["missed"] == 2
    assert programme.column(MEASURED) == [1, 0]
    assert programme.column(MISMATCHES)[0] == mismatch_in(1)


def test_a_row_measures_its_slot_although_the_feed_s_clock_is_not_exact(programme):
    agree_late(programme, 1)
    programme.operate([HEADER, row(0), row(1, at(1.01)), row(2)])
    assert programme.column(MEASURED) == [1, 1, 0]


def test_a_restart_in_the_hour_that_the_clocks_repeat_signals_nothing_twice(programme):
    agree_late(programme, 1)
    lines = [HEADER, *(row(n, f"2024-10-27 01:{15 * n:02}") for n in range(3))]
    programme.operate(lines, "--timezone", "Europe/London")
    data = programme.operate([HEADER, *lines[2:]], "--timezone", "Europe/London")
    assert data["slots"] == 0
    assert data["repeated_rows"] == 2


def test_recorded_rows_are_known_months_later(programme):
    agree_late(programme, 1)
    programme.operate(rows(0, 1))
    programme.move_to(10_001)
    data = programme.operate([*rows(0, 1), row(2, at(10_000))], "--live")
    assert data["slots"] == 1
    assert data["repeated_rows"] == 2
    assert data["bad_rows"] == 0


def test_the_alarm_waits_for_the_slot_s_own_row(programme):
    capacity_kw = agree_late(programme, 1)["capacity_kw"]
    programme.operate(rows(0))
    assert "not known yet" in programme.log
    data = programme.operate([HEADER, f"{at(1)},{-1.5 * capacity_kw},0,0,0"])
    assert data["alarms"] == 1
    assert programme.column("SELECT alarm FROM slots ORDER BY slot") == [1, 0]
    (line,) = [line for line in programme.log.splitlines() if "ALARM: over capacity" in line]
    assert line.startswith(at(1))


@pytest.mark.parametrize("live", [False, True])
def test_a_metered_row_gets_back_the_response_of_its_own_slot(programme, live):
    agree_late(programme, 1)
    lines = [HEADER, *(line for n in (0, 1, 2, 5, 6) for line in (n + 1, row(n)))]
    programme.operate(lines, "--metered", *["--live"] * live)
    delivered_kw = programme.column(DELIVERED)
    stale_kw = (
        np.zeros(3)
        if live
        else programme.column("SELECT delivered_kw FROM responses WHERE slot = 3 ORDER BY customer")
    )  # only a live order ends with its slot
    assert programme.column(MISMATCHES) == pytest.approx(
        [
            mismatch_in(1) + delivered_kw[0],
            mismatch_in(2) + delivered_kw[1],
            mismatch_in(2) + delivered_kw[1],  # never measured, so as it was signalled
            mismatch_in(6) + delivered_kw[3],
            mismatch_in(6) + delivered_kw[3],
        ]
    )
    first, fourth = (programme.homes["c0"].orders()[n].set_point_kw for n in (0, 3))
    alpha, beta, _ = programme.homes["c0"].agreement.terms[0]
    assert fourth - first == pytest.approx(
        (alpha + beta) * 5 / 64 + alpha * sum(stale_kw) + beta * stale_kw[0]
    )


@pytest.mark.parametrize(("k", "option"), [(1, "--trade"), (2, "--metered")])
def test_operate_refuses_what_needs_the_mismatch_sooner(programme, k, option):
    agree_late(programme, k)
    programme.operate(rows(0), option, code=2)
    assert f"{option} does not go with delay_slots = {k}" in programme.log


def judgement(mismatch_kw, x_kw, capacity_kw):
    size_kw = abs(mismatch_kw - x_kw.sum(axis=1))
    over = size_kw > capacity_kw + 1e-5
    return {
        "exceeded_share": over.mean(),
        "unbalanced_kwh": (size_kw - capacity_kw)[over].sum() / 4,
        "sufficient_capacity_kw": size_kw.max(),
    }


def curve_responses_kw(data, program, mismatch_kw):
    curves = [np.array(contract["curve"]).T for contract in data["contracts"]]
    low, high = np.full((2, len(mismatch_kw)), [[-1e6], [1e6]])
    for _ in range(80):
        price = (low + high) / 2
        x_kw = np.column_stack([np.interp(price, *curve) for curve in curves])
        own_kw = np.clip(
            price / (2 * program.mismatch_cost), -data["capacity_kw"], data["capacity_kw"]
        )
        short = x_kw.sum(axis=1) + own_kw < mismatch_kw
        low, high = np.where(short, price, low), np.where(short, high, price)
    return x_kw


@pytest.mark.parametrize("limit_kw", [np.inf, 0.4])
@pytest.mark.parametrize(("terms", "k"), [("full", 0), ("global", 2), ("curve", 0)])
def test_stress_is_what_a_plain_recomputation_gives(terms, k, limit_kw):
    random = np.random.default_rng(7)
    errors_kw, loads_kw = random.normal(size=(80, 3)), random.normal(0.3, 0.5, (80, 3))
    errors_kw[40:] *= 2  # so that the limit is reached
    costs = [PowerCost(0.2, limit_kw=limit_kw), PowerCost(0.4), PowerCost(0.3)]
    case = case_of(errors_kw, random.normal(size=80), costs, 0.5)
    program = Program(300, 0.1, terms=terms, delay_slots=k)
    case = replace(case, history=replace(case.history, loads_kw=loads_kw), program=program)
    data = negotiated(case)
    if terms == "curve":
        mismatch_kw = case.history.mismatch_kw
        x_kw = curve_responses_kw(data, program, mismatch_kw)
    else:
        mismatch_kw, x_kw = followed(case, table(data))
    x_kw[:, 0] = x_kw[:, 0].clip(-limit_kw, limit_kw)
    held_kw, within_kw = x_kw[-40:], np.minimum(x_kw[-40:], loads_kw[-40:].clip(0))
    stress = data["stress"]
    for found, responses_kw in [
        (data["holdout"], held_kw),
        (stress["one_slot_late"], x_kw[-41:-1]),
        (stress["within_load"], within_kw),
    ]:
        expected = judgement(mismatch_kw[-40:], responses_kw, data["capacity_kw"])
        assert {name: found[name] for name in expected} == pytest.approx(expected)
    beyond_share = (held_kw - within_kw).sum() / held_kw.clip(0).sum()
    assert stress["beyond_load_share"] == pytest.approx(beyond_share)
