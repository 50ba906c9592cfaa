"""What a result rests on, and the figures that it leads with."""

import csv
import json
import statistics
from dataclasses import asdict, replace

import numpy as np
import pytest

from launch.api import example, make_case, simulate, solve_centrally
from launch.report.result_page import result_page
from launch.result import Result
from launch.results import phrases
from launch.results.advice import illustration, remedies
from launch.results.summary import facts
from lse_node.problem.program import Program
from protocol.errors import InputError
from protocol.text import format_money, kilowatts
from tests.support.fleets import negotiated, random_case

PRICES = ("mismatch_cost", "capacity_price")


def given_case(**program):
    program = {"capacity_price": 10, "mismatch_cost": 0.4, "uncertainty": "observed"} | program
    return random_case(4, customers=5, holdout=0.3, **program)


def test_a_value_equal_to_the_default_is_given_and_replace_keeps_track():
    assert Program().assumed == PRICES
    assert Program(10, 0.1 / 12).assumed == ()
    assert Program(10, 0.1 / 12) == Program()
    assert json.dumps(asdict(Program())) == json.dumps(asdict(Program(10.0, 0.1 / 12)))
    assert replace(Program(), terms="global").assumed == PRICES
    assert replace(Program(), capacity_price=10).assumed == ("mismatch_cost",)
    drawn = example(3, 50)
    assert drawn.assumed == ("costs", *PRICES)
    assert replace(drawn, costs=drawn.costs | {"home001": 0.3}).assumed == drawn.assumed
    assert replace(drawn, costs=0.3).assumed == PRICES


def test_python_results_say_what_was_assumed():
    errors_kw = np.random.default_rng(0).normal(size=(60, 3))
    case = make_case(errors_kw, program=Program(capacity_price=10))
    for result in (simulate(case, in_process=True, compare=False), solve_centrally(case)):
        assert result.assumed == ["costs", "mismatch_cost"]
        page = result_page(result.data)
        assert "make_case" in page.wanted[0]
        assert "mismatch_cost in Program" in page.wanted[1]
        assert "Buy" not in page.lead
        assert "January" not in page.lead


def test_the_screen_opens_with_the_option_or_the_key_to_supply(cli, tmp_path):
    cli("init", tmp_path)
    loads = ("simulate", "--in-process", "--no-compare", "--loads", tmp_path / "meters.csv")
    opening = cli(*loads, "--capacity-price", 10).stdout.partition("\n\n")[0]
    assert opening.startswith("These figures are an illustration")
    assert "--costs" in opening
    assert "--mismatch-cost" in opening
    assert "capacity" not in opening
    (tmp_path / "bare.toml").write_text('[history]\nloads = "meters.csv"\n')
    opening = cli(*loads[:3], tmp_path / "bare.toml").stdout.partition("\n\n")[0]
    assert "costs in [customers]" in opening
    assert "capacity_price in [lse]" in opening
    assert "illustration" not in cli(*loads[:3], tmp_path / "case.toml").stdout
    assert "synthetic" in illustration(negotiated(example(3, 50)))[0]


def test_the_lead_and_homes_csv_agree_with_the_json(tmp_path):
    data = negotiated(given_case())
    page, costs = result_page(data), data["costs"]
    saved = data["no_response"]["cost"] - costs["capacity"] - costs["leftover"] - costs["payments"]
    pay = statistics.median(contract["payment"] for contract in data["contracts"])
    late = data["stress"]["one_slot_late"]["exceeded_share"]
    assert data["utility"]["saving"] == pytest.approx(saved)
    assert not page.caveat
    tested = data["backtest"]
    assert f"the utility saves {format_money(tested['hours'] * tested['saving'])} " in page.lead
    assert f"Buy {kilowatts(data['capacity_kw'])} of capacity and sign 5 " in page.lead
    assert f"one slot late, {late:.1%}" in page.lead
    assert [card.value for card in page.cards] == [
        format_money(8760 * tested["saving"]),
        "no range yet",
        format_money(8760 * tested["capacity_saving"]),
        format_money(8760 * pay),
        kilowatts(data["capacity_kw"]),
        f"{data['holdout']['exceeded_share']:.1%}",
        f"{late:.1%}",
        f"{data['stress']['largest_absent']['exceeded_share']:.1%}",
    ]
    assert f"saves {format_money(8760 * saved)} a year" in facts(data)["In planning"]
    assert page.sections[0].title == "Money"
    assert page.sections[-1].title == "Round by round"
    Result(data).save(tmp_path)
    rows = list(csv.DictReader((tmp_path / "homes.csv").read_text().splitlines()))
    assert statistics.median(float(r["payment_per_year"]) for r in rows) == round(8760 * pay, 2)
    worst_kw = max(float(row["raise_peak_kw"]) for row in rows)
    assert worst_kw == data["per_home"]["raise_peak_kw"]["highest"] > 0
    header = (tmp_path / "contracts.csv").read_text().partition("\n")[0]
    assert header.startswith("id,alpha,beta,gamma,pi,lambda,mu,payment,gamma_kw,")


def test_a_users_own_homes_csv_is_never_replaced(tmp_path):
    (tmp_path / "homes.csv").write_text("time,a\n")
    with pytest.raises(InputError, match="not from a run"):
        Result(negotiated(given_case())).save(tmp_path, overwrite=True)


def test_a_remedy_comes_only_where_a_stress_bites():
    data = negotiated(given_case())
    calm, bitten = data["holdout"], data["holdout"] | {"exceeded_share": 0.9}
    assert remedies(data | {"stress": {"one_slot_late": calm}}) == []
    stress = {"one_slot_late": bitten, "within_load": bitten, "beyond_load_share": 0.132}
    late, export = remedies(data | {"stress": stress})
    assert "delay_slots in Program(...) to 1" in late
    assert export.startswith("13.2%")
    assert "--trade --no-export" in export


@pytest.mark.parametrize(
    ("days", "months", "words"),
    [
        (1, ["2024-01"], "1 day of January 2024"),
        (
            33.6,
            ["2018-10", "2018-11", "2018-12"],
            "33.6 days of October, November and December 2018",
        ),
        (20, ["2018-12", "2019-01"], "20 days of December 2018 and January 2019"),
        (99, [f"2013-0{month}" for month in "1234"], "99 days from January 2013 to April 2013"),
    ],
)
def test_a_year_names_its_days(days, months, words):
    assert phrases.basis({"basis": {"days": days, "months": months}, "inputs": {}}) == words


@pytest.mark.parametrize("terms", ["full", "curve"])
def test_the_currency_labels_every_amount_and_stays_text(terms):
    data = negotiated(given_case(currency="<i>{kr}", terms=terms))
    html = result_page(data).html()
    assert "$" not in str(facts(data)) + html.replace("${", "")
    assert "<i>" not in html
    assert "&lt;i&gt;{kr} a year" in html
    assert format_money(-5, "CHF") == "-CHF 5.00"
    assert format_money(1234, "€") == "€1,234"


def test_curves_that_reach_far_are_still_drawn_among_the_mismatches():
    data = negotiated(given_case(terms="curve"))
    prices = next(s for s in result_page(data).sections if s.title == "Curves and prices").charts[1]
    assert len(prices.series[0].x) > 200


def test_a_currency_is_no_formula():
    data = negotiated(given_case(currency=r"$\x^{$"))
    assert r"$\x^{$ a year</text>" in result_page(data).html()


def test_rounding_noise_is_shown_as_zero():
    data = negotiated(given_case())
    data["capacity_kw"], data["costs"]["capacity"] = 2e-13, 2.6e-15
    data["series"]["leftover_kw"] = [1e-13 * kw for kw in data["series"]["leftover_kw"]]
    page = result_page(data)
    assert "Buy no capacity" in page.lead
    drawn = [y for part in page.sections for c in part.charts for s in c.series for y in s.y]
    assert not [y for y in drawn if 0 < abs(y) < 1e-9]


def test_the_zoom_has_every_slot_of_a_long_history():
    case = example(3, 20_000)
    data = negotiated(case)
    peak = np.abs(case.history.mismatch_kw).argmax()
    zoom = result_page(data).sections[1].charts[0].series[0]
    assert zoom.y == pytest.approx(case.history.mismatch_kw[peak - 40 : peak + 41], rel=1e-5)
    assert len(data["series"]["time"]) <= 4000


def test_a_result_from_before_these_fields_still_renders():
    data = negotiated(given_case())
    del data["backtest"]
    lead = result_page(data).lead
    assert "with no backtest" in lead
    for name in ("assumed", "basis", "utility", "per_home", "homes", "stress"):
        del data[name]
    for name in ("source", "currency", "delay_slots", "margin", "built_in_forecast"):
        del data["inputs"][name]
    assert lead.startswith(result_page(data).lead)
    assert "homes.csv" not in result_page(data).html()


def test_the_network_shows_what_binds_and_draws_a_feeder_of_any_depth():
    def element(number):
        peaks = {"limit_kw": 10, "peak_kw": 1, "peak_kw_without": 1}
        slots = {"overloaded_slots": 0, "overloaded_slots_without": 0}
        return {"id": f"e{number}", "parent": f"e{number - 1}" if number else None} | peaks | slots

    elements = [element(number) for number in range(3000)]
    elements[1200] |= {"peak_kw": 10, "peak_kw_without": 13, "overloaded_slots_without": 7}
    elements[1200] |= {"binding_hours": 1.75, "value_per_kw_year": 42.5}
    elements[1200] |= {"local_price": 0.5, "extreme_local_price": 2, "premium": 0.25}
    network = {"slots": 96, "overloaded_slots": 0, "overloaded_slots_without": 7}
    data = negotiated(given_case()) | {"network": network | {"elements": elements}}
    assert facts(data)["Network"] == "overloaded in 0 of 96 slots (7 with no response)"
    assert facts(data)["  binding"].endswith("e1200: $42.50 a year")
    drawn, worth = result_page(data).sections[3:5]
    assert drawn.table.rows == [["e1200", "7", "0", "10.0", "13.0", "10.0"]]
    assert worth.table.rows == [["e1200", "42.5", "1.75", "0.50", "0.25", "2.00"]]
    assert [chart.series[-1].texts for chart in drawn.charts] == [("e1200 130%",), ("e1200 100%",)]
    assert [len(chart.series[3].x) for chart in drawn.charts] == [3, 0]
