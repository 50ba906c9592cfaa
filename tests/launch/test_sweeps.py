"""The sweeps of what a saving rests on, against closed forms and other commands."""

import csv
import json
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from launch.cases.bootstrap import bootstrap
from launch.cases.synthetic import example
from launch.policies.study import Design, study
from launch.policies.sweeps import case_at
from tests.support.fleets import write_case

SMALL = "--customers", 6, "--slots", 120
SCORES = "social_cost", "capacity_kw", "exceeded_share", "unbalanced_kwh", "saving_share"
LINEAR = ["LIN", "LIN-global", "LIN+"]


def fleet(**program):
    case = example(6, 120)
    return replace(case, program=replace(case.program, **program))


def rows_at(case, sweep, value, **design):
    found = study(case, Design([sweep], [value], seeds=range(1), **design), lambda _: None)
    return {row["policy"]: row for row in found.rows}


def scores(rows):
    return {name: [row[key] for key in SCORES] for name, row in rows.items()}


def unaided(case):
    """No response, on the held-out slots, with capacity for the planning ones."""
    history, program = case.history.undelayed, case.program
    return program.capacity_price * history.planning.peak_kw / 730 + program.mismatch_cost * (
        np.mean(history.held_out.mismatch_kw**2)
    )


def test_the_cases_own_values_give_the_plain_point():
    case = fleet(mismatch_cost=0.3)
    plain = scores(rows_at(case, "wind", 1))
    for sweep, value in (("enrolled", 1), ("delay", 0), ("mismatch-cost", 0.3)):
        assert scores(rows_at(case, sweep, value)) == plain
    assert scores(rows_at(fleet(mismatch_cost=7), "mismatch-cost", 0.3)) == plain
    assert scores(rows_at(fleet(mismatch_cost=0.3, delay_slots=2), "delay", 0)) == plain


def test_with_nobody_enrolled_every_plan_is_no_response():
    case = fleet()
    rows = rows_at(case, "enrolled", 0)
    assert rows.pop("OPT")["capacity_kw"] == pytest.approx(case.history.held_out.peak_kw)
    assert [row["social_cost"] for row in rows.values()] == pytest.approx([unaided(case)] * 9)
    assert [row["saving_share"] for row in rows.values()] == pytest.approx([0] * 9, abs=1e-9)


def enrolled(case, share, seed=0):
    (point,) = Design(["enrolled"], [share]).points(case)
    return {i for i, cost in case_at(case, point, seed).costs.items() if cost.limit_kw}


def test_a_larger_share_holds_the_smaller_and_the_seed_picks_who():
    case = example(20, 10)
    groups = [enrolled(case, share) for share in (0, 0.1, 0.33, 0.5, 1)]
    assert [len(group) for group in groups] == [0, 2, 7, 10, 20]
    assert all(few < more for few, more in pairwise(groups))
    assert enrolled(case, 0.5) == groups[3] != enrolled(case, 0.5, seed=1)


def test_the_saving_with_free_capacity_has_a_closed_form():
    """The enrolled and the LSE share D as springs do, which saves A·S / (1 + A·S) of A·D²."""
    case = fleet(capacity_price=0, mismatch_cost=0.2)
    rows = rows_at(case, "enrolled", 0.5, cost_rsd=0)
    stiffness = 0.2 * sum(1 / case.costs[i].cost for i in enrolled(case, 0.5))
    saved = stiffness / (1 + stiffness)
    for name in ("OPT", "LIN", "LIN-global"):
        assert rows[name]["saving_share"] == pytest.approx(saved, rel=1e-3)
        assert rows[name]["saving_per_year"] == pytest.approx(saved * unaided(case) * 8760, 1e-3)
    assert rows["LIN"]["enrolled_customers"] == 3


def test_enrolment_leaves_the_box_as_it_is():
    case = fleet(uncertainty="box")
    half, whole = (rows_at(case, "enrolled", share) for share in (0.5, 1))
    assert scores(half)["NONE"] == scores(whole)["NONE"]
    assert whole["LIN"]["capacity_kw"] < half["LIN"]["capacity_kw"] < half["NONE"]["capacity_kw"]


def test_lin_under_a_delay_is_what_simulate_plans_and_holds_out(cli):
    done = cli("simulate", *SMALL, "--delay-slots", 1, "--in-process", "--no-compare", "--json")
    data, case = json.loads(done.stdout), fleet()
    rows, history = rows_at(case, "delay", 1, cost_rsd=0), case.history
    assert rows["LIN"]["capacity_kw"] == pytest.approx(data["capacity_kw"], rel=1e-4)
    for key in ("exceeded_share", "unbalanced_kwh"):
        assert rows["LIN"][key] == pytest.approx(data["holdout"][key], rel=1e-3)

    alpha, beta, gamma = (
        np.array([one[key] for one in data["contracts"]]) for key in ("alpha", "beta", "gamma")
    )
    held = len(history.held_out.times)
    x_kw = (history.mismatch_kw[:, None] * alpha + history.errors_kw * beta + gamma)[-held - 1 : -1]
    leftover_kw = history.mismatch_kw[-held:] - x_kw.sum(axis=1)
    customers = np.mean(x_kw**2 @ [cost.cost for cost in case.ordered_costs])
    lse = 10 * data["capacity_kw"] / 730 + case.program.mismatch_cost * np.mean(leftover_kw**2)
    assert rows["LIN"]["social_cost"] == pytest.approx(lse + customers, rel=1e-4)


def test_a_delay_leaves_out_prices_and_keeps_opt_as_the_prompt_bound():
    late, prompt = rows_at(fleet(delay_slots=2), "wind", 1), rows_at(fleet(), "wind", 1)
    assert list(late) == ["OPT", *LINEAR, "NONE"]
    for name in ("OPT", "NONE"):
        assert scores(late)[name] == pytest.approx(scores(prompt)[name])
    assert all(late[name]["social_cost"] > 2 * prompt[name]["social_cost"] for name in LINEAR)
    assert scores(rows_at(fleet(terms="curve"), "delay", 2)) == scores(late)


def test_the_wind_is_scaled_before_it_is_delayed():
    case = fleet()
    windy = replace(case, history=replace(case.history, renewable_kw=9 * case.history.renewable_kw))
    assert scores(rows_at(fleet(delay_slots=1), "wind", 9)) == scores(rows_at(windy, "delay", 1))


def test_a_late_case_is_bootstrapped_whole_and_with_a_warning():
    late = fleet(delay_slots=1)
    made, prompt = bootstrap(late, 9, 0).history, bootstrap(fleet(), 9, 0).history
    assert np.array_equal(made.errors_kw, prompt.errors_kw[:-1])
    found = study(late, Design(["wind"], [1], seeds=range(1), bootstrap=9), lambda _: None)
    assert "Drop --bootstrap" in found.warnings[-1]


@pytest.mark.parametrize(
    ("sweep", "value", "message"),
    [
        ("enrolled", 50, "share from 0 to 1"),
        ("enrolled", -0.1, "share from 0 to 1"),
        ("enrolled", "nan", "share from 0 to 1"),
        ("delay", 1.5, "whole number of slots"),
        ("delay", -1, "whole number of slots"),
        ("delay", "nan", "whole number of slots"),
        ("delay", "inf", "whole number of slots"),
        ("delay", 84, "none of the 84 planning slots"),
        ("mismatch-cost", -1, "finite number, 0 or more"),
        ("cost-rsd", "nan", "finite number, 0 or more"),
        ("commitment", 2, "share from 0 to 1"),
    ],
)
def test_a_bad_value_is_refused(sweep, value, message, cli):
    assert message in cli("study", *SMALL, "--sweep", sweep, "--value", value, code=2).stderr


def test_a_box_refuses_the_delay_sweep(cli, tmp_path):
    path = write_case(fleet(uncertainty="box"), tmp_path)
    assert "delay sweep does not go with" in cli("study", path, "--sweep", "delay", code=2).stderr


def test_every_form_of_a_study_has_the_currency_the_caveat_and_the_saving(cli, tmp_path):
    sweeps = "--sweep", "mismatch-cost", "--sweep", "delay"
    done = cli("study", *SMALL, *sweeps, "--seeds", 1, "--currency", "CHF", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text()
    with (tmp_path / "study.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["currency"] for row in rows} == {"CHF"}
    (late,) = (row for row in rows if (row["policy"], row["delay_slots"]) == ("LIN", "1"))
    for text in (done.stdout, page[page.index("<body") :].partition("<script")[0]):
        assert "$" not in text
        for words in ("an illustration", "OPT, no delay", "CHF 10 per kW-month", "CHF per hour"):
            assert words in text
        assert f"CHF {float(late['saving_per_year']):,.0f}" in text
        assert f"{float(late['saving_share']):.1%}" in text
    assert "CHF thousand a year" in page
    pictures = {path.name for path in tmp_path.glob("*.png")}
    assert pictures == {"mismatchcost.png", "delay.png"}


def test_a_study_lists_what_was_assumed_and_not_what_it_replaced(cli, tmp_path):
    cli("init", tmp_path)
    loads, one = ("--loads", tmp_path / "meters.csv"), ("--value", 1, "--seeds", 1, "--sweep")

    def assumed(*arguments):
        return json.loads(cli("study", *arguments, "--json").stdout)["assumed"]

    assert assumed(*loads, *one, "delay") == ["costs", "mismatch_cost", "capacity_price"]
    assert assumed(*loads, *one, "mismatch-cost") == ["costs", "capacity_price"]
    assert "(--mismatch-cost). The default is" in cli("study", *loads, *one, "delay").stdout
    assert "illustration" not in cli("study", tmp_path, *one, "delay").stdout
    assert "drop --bootstrap" in cli("study", tmp_path, *one, "delay", "--bootstrap", 3).stdout


@pytest.mark.parametrize("more", [(), ("--bootstrap", 4)])
def test_a_study_ignores_feeders_and_says_so(more, cli, tmp_path):
    cli("init", tmp_path / "plain")
    cli("init", tmp_path / "street", "--feeders")
    one = "--sweep", "wind", "--value", 1, "--seeds", 1, "--json", *more
    plain, street = (
        json.loads(cli("study", tmp_path / name, *one).stdout) for name in ("plain", "street")
    )
    assert street["rows"] == plain["rows"]
    assert "ignores the case's feeders" in street["warnings"][-1]
    assert not any("feeders" in warning for warning in plain["warnings"])
