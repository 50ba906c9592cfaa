"""What the summary, the report and the files say of stores of energy."""

import csv
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import flexpact
from customer_node.costs.store import device_table
from launch.report.result_page import result_page
from launch.results.stores import store_facts
from launch.results.summary import facts, verdict
from lse_node.records.events import BestSoFar, RoundEnded
from protocol.stores import Stores
from protocol.text import kilowatts
from tests.support.programme import IDS, at

BATTERY = flexpact.PowerCost(0.01, cost_per_kwh=0.02, limit_kw=5, energy_kwh=10, efficiency=0.9)
CAR = flexpact.PowerCost(0.02, limit_kw=3.7, energy_kwh=16, available="18:00-07:00")
HEAT_PUMP = flexpact.PowerCost(0.05, limit_kw=2, energy_kwh=3, recovery_hours=8)


def simulated(terms, costs, holdout=0.3, **options):
    case = flexpact.example(customers=len(costs), slots=120)
    history, program = replace(case.history, holdout=holdout), replace(case.program, terms=terms)
    case = replace(case, history=history, program=program, costs=costs)
    return flexpact.simulate(case, in_process=True, **options)


@pytest.fixture(scope="module")
def on_curves():
    return simulated("curve", [0.5, BATTERY, CAR])


@pytest.fixture(scope="module")
def linear():
    return simulated("full", [0.5, BATTERY, HEAT_PUMP])


def section(data, title):
    return next(each for each in result_page(data).sections if each.title == title)


def test_stores_on_curves_claim_no_certificate(on_curves):
    data = on_curves.data
    lines, page = facts(data), result_page(data)
    assert on_curves.gap is None
    assert "no certificate" in verdict(data)
    assert "no certificate" in page.lead
    assert lines["Certified gap"].startswith("none")
    assert "  central solver" not in lines
    went, figure, steps = page.sections[-3:]
    chart = figure.charts[0]
    assert not went.charts
    assert not any("gap" in each.title for each in steps.steps[-1].charts)
    assert chart.title == "Social cost with no energy limits"
    assert len(chart.series) == 1


def test_results_show_the_bound_and_what_limits_cost(on_curves, linear):
    assert "of that gain" in facts(on_curves.data)["  with foresight"]
    assert all(facts(r.data)["  energy limits"].startswith("add") for r in (on_curves, linear))


@pytest.mark.parametrize(("terms", "is_bound"), [("curve", True), ("full", False)])
def test_the_central_solver_says_when_it_gives_only_a_bound(terms, is_bound):
    case = flexpact.example(customers=2, slots=60)
    case = replace(case, program=replace(case.program, terms=terms), costs=[0.5, BATTERY])
    assert ("only a bound" in result_page(flexpact.solve_centrally(case).data).lead) == is_bound


def test_a_negotiation_that_was_cut_short_claims_no_bound():
    data = simulated("curve", [0.5, BATTERY], max_rounds=1, compare=False).data
    assert data["status"] == "max_rounds"
    assert "above the optimum" not in result_page(data).html()


def test_linear_terms_keep_their_certificate_and_say_what_it_leaves_out(linear):
    assert linear.gap >= 0
    assert facts(linear.data)["Certified gap"].endswith("taking stores as lossless")
    assert "no certificate" not in result_page(linear.data).html()


def test_the_summary_words_each_figure(on_curves):
    stores = {"count": 2, "energy_kwh": 26.0, "cycles_per_day": 0.5, "empty_share": 0.25}
    stores |= {"full_share": 0.0, "limits_cost": 1.0, "fixed_rates": 0.01}
    data = on_curves.data | {"social_cost": 4.0, "no_response": {"cost": 10.0}}
    lines = store_facts(data | {"stores": stores | {"foresight": {"social_cost": 2.0}}})
    assert list(lines.values()) == [
        "2 stores of 26.0 kWh in all, making 0.50 cycles a day",
        "within 10% of empty in 25.0% of the held-out slots, and of full in 0.0%",
        "add $8,760 a year to the planned social cost",
        "$87.60 a year of their pay, to cover their costs",
        "a social cost of $17,520 a year at best; the plan makes 75.0% of that gain",
    ]
    assert "  with foresight" not in store_facts(data | {"stores": stores})
    no_gain = store_facts(data | {"stores": stores | {"foresight": {"social_cost": 10.0}}})
    assert no_gain["  with foresight"].endswith("at best")


def test_with_nothing_held_out_the_figures_are_for_planning():
    data = simulated("curve", [0.5, BATTERY], holdout=0, compare=False).data
    assert "of the planning slots" in facts(data)["  empty or full"]
    assert len(section(data, "Stores of energy").charts) == 4


@pytest.mark.parametrize("family", ["on_curves", "linear"])
def test_the_report_draws_the_level_beside_the_mismatch(family, request):
    result = request.getfixturevalue(family)
    *_, mismatch, level = section(result.data, "Stores of energy").charts
    for chart, name in ((mismatch, "mismatch_kw"), (level, "stored_kwh")):
        assert [y for each in chart.series for y in each.y] == result.data["series"][name]
    assert level.series[-1].spread == ([0, 0], [result.stores["energy_kwh"]] * 2)


@pytest.mark.parametrize("family", ["on_curves", "linear"])
def test_a_saved_result_makes_the_same_report_again(family, request, tmp_path, cli):
    result = request.getfixturevalue(family)
    result.save(tmp_path)
    first = (tmp_path / "report.html").read_text()
    (tmp_path / "report.html").unlink()
    cli("report", tmp_path)
    assert (tmp_path / "report.html").read_text() == first
    assert json.loads((tmp_path / "result.json").read_text())["stores"] == result.stores


def test_contracts_show_each_store_beside_plain_customers(on_curves, tmp_path):
    on_curves.save(tmp_path)
    plain, battery, car = csv.DictReader((tmp_path / "contracts.csv").read_text().splitlines())
    assert [row["energy_kwh"] for row in (plain, battery, car)] == ["", "10.0", "16.0"]
    assert car["available"] == "18:00-07:00"
    assert float(car["reserve_price_per_kwh"]) == on_curves.stores["reserve_price"]
    assert float(car["fixed_rate_per_kwh"]) == on_curves.data["contracts"][2]["fixed_rate"]
    table = section(on_curves.data, "Contracts").table
    shown = {row[0]: row[table.header.index("store, kWh")] for row in table.rows}
    assert shown == {"home001": "0.00", "home002": "10.00", "home003": "16.00"}


def test_a_fleet_with_no_stores_says_nothing_of_them():
    result = simulated("curve", [0.5, 0.2], compare=False)
    assert result.stores is None
    assert "Stores" not in result_page(result.data).html()


def test_the_guides_arithmetic():
    battery, car, pump = (Stores.of(device_table([each]), 60) for each in (BATTERY, CAR, HEAT_PUMP))
    assert battery.after(np.zeros(2), np.array([4, -4])) == pytest.approx([-4.22, 3.79], abs=0.005)
    assert car.states(np.array([-7.4]), car.slots_left(5 * 60)).high_kw == pytest.approx(-3.7)
    assert 1.5 * pump.kept(8) == pytest.approx(0.55, abs=0.005)


def about_hours(terms, store, offset=""):
    case = flexpact.example(customers=2, slots=120)
    history = replace(case.history, times=tuple(time[:19] + offset for time in case.history.times))
    program = replace(case.program, terms=terms)
    case = replace(case, history=history, program=program, costs=[0.5, store])
    warnings = flexpact.simulate(case, in_process=True, compare=False).data["warnings"]
    return [warning for warning in warnings if "hours" in warning]


@pytest.mark.parametrize(("offset", "clock"), [("", "have no zone"), ("+00:00", "is UTC")])
def test_hours_on_a_doubtful_clock_name_the_clock(offset, clock):
    [warning] = about_hours("curve", CAR, offset)
    assert clock in warning


def test_a_local_clock_or_a_store_with_no_hours_needs_no_warning():
    assert about_hours("curve", CAR, "+01:00") == about_hours("curve", BATTERY) == []
    assert about_hours("full", BATTERY) == []


def test_a_store_with_hours_is_told_why_it_bids_nothing_for_linear_terms():
    [warning] = about_hours("full", CAR)
    assert all(words in warning for words in ("home002", "every slot", 'terms = "curve"'))


def test_a_range_that_stores_stretch_is_true_of_the_bids_and_says_what_it_takes():
    plain, data = (
        simulated("curve", [0.5] * 5 + [last], compare=False).data for last in (1, BATTERY)
    )
    cap = data["inputs"]["price_cap"]
    bid_kw = sum(np.interp(cap, *np.array(c["curve"]).T) for c in data["contracts"][:5])
    assert data["covered_kw"][1] == pytest.approx(bid_kw + data["capacity_kw"])
    assert data["covered_kw"][1] > 2 * plain["covered_kw"][1]
    assert facts(data)["  which takes"].startswith(f"{kilowatts(bid_kw / 6)} from the average")
    assert facts(plain)["  holds for"].endswith("if all deliver what they bid")
    assert "  which takes" not in facts(plain)


def interrupt_after_a_round(monkeypatch):
    watch = BestSoFar.__call__

    def interrupting(self, event):
        watch(self, event)
        if isinstance(event, RoundEnded):
            raise KeyboardInterrupt

    monkeypatch.setattr(BestSoFar, "__call__", interrupting)


def assert_claims_only_what_it_has(data, has_stores):
    said, lines = " ".join(data["warnings"]), facts(data)
    assert "was interrupted" in said
    assert not re.search("converge|feasible|optimum", said)
    assert ("ignore their energy limits" in said) == has_stores == (data["gap"] is None)
    assert ("  holds for" not in lines) == has_stores == ("not yet" in lines["Certified gap"])


@pytest.mark.parametrize("cost", [BATTERY, flexpact.PowerCost(0.3)])
def test_an_interrupted_simulation_claims_no_plan_for_stores(cli, tmp_path, monkeypatch, cost):
    interrupt_after_a_round(monkeypatch)
    store = "5,10" if cost is BATTERY else ","
    (total := tmp_path / "total.csv").write_text(
        "time,mismatch (kW)\n" + "".join(f"{at(slot)},{slot % 7 - 3}\n" for slot in range(40))
    )
    (costs := tmp_path / "costs.csv").write_text(
        f"id,cost,limit_kw,energy_kwh\nc0,0.5,,\nc1,0.1,{store}\n"
    )
    case = "--mismatch", total, "--ids", costs, "--costs", costs, "--terms", "curve"
    done = cli("simulate", *case, "--in-process", "--json", "--out", tmp_path / "out", code=130)
    assert_claims_only_what_it_has(json.loads(done.stdout), cost is BATTERY)


@pytest.mark.parametrize("cost", [BATTERY, flexpact.PowerCost(0.3)])
def test_an_interrupted_lse_claims_no_plan_for_stores(programme, monkeypatch, cost):
    interrupt_after_a_round(monkeypatch)
    monkeypatch.setattr("tests.support.programme.PowerCost", lambda _: cost)
    programme.write_case(terms="curve")
    programme.invite()
    programme.join(*IDS)
    assert_claims_only_what_it_has(programme.lse(code=130), cost is BATTERY)
