"""A result leads with its backtest, and says under which prices and forecast it was made."""

import re

import numpy as np
import pytest

from customer_node.costs import PowerCost
from launch import read_case
from launch.api import example, make_case, solve_centrally
from launch.report.result_page import result_page
from launch.results.advice import cautions, remedies
from launch.results.summary import facts
from tests.support.fleets import case_of, negotiated, random_spreads, with_prices

SLOTS = 120


def priced(costs=None, dual=False, stated=None, **program):
    costs = costs or [PowerCost(0.2), PowerCost(0.4)]
    errors_kw = np.random.default_rng(1).normal(size=(SLOTS, len(costs)))
    case = case_of(errors_kw, np.zeros(SLOTS), costs, 0.3)
    program = {"terms": "curve", "capacity_price": 0, "mismatch_cost": 0, "margin": 0.2} | program
    return with_prices(case, random_spreads(1, SLOTS, dual), stated, **program)


def with_weeks(*weeks):
    """Each week is its hours, and what was saved in them."""
    data = negotiated(priced())
    rows = [
        {"first": str(np.datetime64("2024-02-01") + 7 * n), "hours": hours, "saving": cash / hours}
        for n, (hours, cash) in enumerate(weeks)
    ]
    hours, cash = np.sum(weeks, axis=0)
    data["backtest"] |= {"weeks": rows, "hours": hours, "saving": cash / hours}
    return data


def visible(data):
    html = re.sub(r"<(style|script).*?</\1>", "", result_page(data).html(), flags=re.S)
    return " ".join([re.sub(r"<[^>]*>", " ", html), *remedies(data), str(facts(data))])


def test_a_loss_in_the_backtest_leads_though_planning_saved():
    data = with_weeks((168, -30), (168, 9))
    data["utility"]["saving"], data["inputs"]["capacity_price"] = 1.0, 10
    page = result_page(data)
    assert list(facts(data))[1:3] == ["Backtest", "Utility loses"]
    assert facts(data)["Utility loses"] == "$21.00 after payments"
    assert "a loss of $547.50" in page.lead
    assert "Buy" not in page.lead
    assert (page.cards[0].name, page.cards[0].value) == ("The utility loses", "$547.50")


@pytest.mark.parametrize(
    ("weeks", "words", "card"),
    [
        ([(48, 5)], "2 days is too short to show a range", "no range yet"),
        (
            [(168, 70), (24, -3)],
            "a saving of $70.00 in 7 days, and a loss of $3.00 in 1 day; too few whole weeks",
            "no range yet",
        ),
        (
            [(168, 70), (167, -8), (24, 900)],
            "from a loss of $8.00 to a saving of $70.00; 1 of 2 whole weeks lost money (1 part",
            "$8.00 lost to $70.00 saved",
        ),
        ([(168, -7), (168, -2)], "from a loss of $7.00 to a loss of $2.00", "$2.00 to $7.00"),
    ],
)
def test_the_range_is_of_whole_weeks(weeks, words, card):
    data = with_weeks(*weeks)
    assert facts(data)["  by week"].startswith(words)
    assert result_page(data).cards[1].value == card


def test_a_part_week_is_drawn_apart_and_not_scaled():
    chart = result_page(with_weeks((168, 70), (168, -8), (24, 9))).sections[0].charts[0]
    drawn = [(series.kind, series.x, series.y) for series in chart.series]
    assert drawn == [("columns", [1, 2], [70, -8]), ("hatched", [3], [9])]
    assert "1 day only" in chart.x_label


@pytest.mark.parametrize("terms", ["curve", "full"])
def test_homes_with_no_flexibility_change_no_figure_for_a_home(terms):
    data = negotiated(priced([PowerCost(0.2), *[PowerCost(1, limit_kw=0)] * 4], terms=terms))
    assert facts(data)["A home earns"].endswith("a year each; 1 of 5 take part")
    assert data["per_home"]["payment"]["typical"] == data["contracts"][0]["payment"] > 0
    assert data["per_home"]["cut_peak_kw"]["typical"] == data["homes"]["cut_peak_kw"][0] > 0


def test_a_fleet_in_which_nobody_takes_part():
    data = negotiated(priced([PowerCost(1, limit_kw=0)] * 2))
    assert facts(data)["A home earns"] == "nothing: no home takes part"
    assert "no home takes part" in result_page(data).html()


@pytest.mark.parametrize("price", [0, 10])
def test_only_capacity_with_a_price_is_bought_or_exceeded(price):
    data = negotiated(priced(capacity_price=price))
    data["stress"]["one_slot_late"]["exceeded_share"] = 0.9
    found = re.findall(
        "Buy |over capacity|would cover|backup|±κ|holds for|delay_slots", visible(data)
    )
    assert bool(found) == bool(price)


def test_no_cost_at_market_prices_is_the_base_of_a_percentage():
    data = negotiated(priced(passive_balancing=True))
    assert data["utility"]["saving_share"] is None
    assert [name for name, fact in facts(data).items() if "%" in fact] == ["  margin"]
    assert "%" not in result_page(data).lead


@pytest.mark.parametrize(
    ("case", "name", "words"),
    [
        ({}, "Imbalance price", "single"),
        ({"dual": True}, "Imbalance price", "dual"),
        ({"margin": 0.125}, "  margin", "12.5%"),
        ({}, "  passive balancing", "off: .* Markets differ"),
        ({"passive_balancing": True}, "  passive balancing", "on: .* Markets differ"),
        ({}, "  estimate", "a line through"),
        ({"stated": 0.1}, "  estimate", "given with the prices;"),
        ({"stated": np.tile([0.1, np.nan], SLOTS // 2)}, "  estimate", "given .* 50.0% of slots"),
        ({"terms": "full"}, "  estimate", "none"),
    ],
)
def test_a_result_names_its_prices_and_rules(case, name, words):
    data = negotiated(priced(**case))
    assert re.match(words, facts(data)[name])
    assert result_page(data).sections[1].facts[name] == facts(data)[name]
    assert facts(solve_centrally(priced(**case)).data)[name] == facts(data)[name]


@pytest.mark.parametrize("margin", [0, 0.2])
def test_a_margin_is_suggested_where_the_utility_would_keep_nothing(margin):
    assert ("margin in Program" in str(cautions(negotiated(priced(margin=margin))))) == (not margin)


def test_a_built_in_forecast_is_called_crude():
    loads_kw = np.random.default_rng(0).uniform(1, 2, size=(60, 2))
    built_in = make_case(loads_kw, forecast="mean")
    for data in (negotiated(built_in), solve_centrally(built_in).data):
        assert result_page(data).notes[0].startswith("The built-in mean forecast is cruder")
    assert "forecast" not in str(cautions(negotiated(make_case(loads_kw - 1.5))))


@pytest.mark.parametrize(
    ("plant", "method"), [("", None), ('renewable = "wind.csv"', "previous-day")]
)
def test_own_forecasts_are_not_built_in_unless_the_plant_has_none(tmp_path, plant, method):
    times = np.datetime64("2024-01-01T00:00") + 60 * np.arange(72)
    for seed, (name, series) in enumerate({"loads": "a", "own": "a", "wind": "actual"}.items()):
        rows = zip(times, np.random.default_rng(seed).uniform(1, 2, 72), strict=True)
        text = "".join(f"{time},{kw:.2f}\n" for time, kw in rows)
        (tmp_path / f"{name}.csv").write_text(f"time,{series} (kW)\n{text}")
    (tmp_path / "case.toml").write_text(
        f'[history]\nloads="loads.csv"\nforecast="own.csv"\n{plant}'
    )
    assert read_case(tmp_path).history.built_in_forecast == method


def test_a_central_result_that_stored_no_prices_still_renders():
    data = solve_centrally(example(3, 50)).data
    data["inputs"] = {name: data["inputs"][name] for name in ("case", "customers", "seed")}
    del data["assumed"], data["basis"]
    assert "Capacity" in result_page(data).sections[0].facts


def test_an_illustration_leads_with_no_money():
    data = negotiated(example(3, 50))
    page = result_page(data)
    assert "$" not in page.lead.partition(". ")[0]
    assert page.cards[0].name == "Capacity"
    assert list(facts(data))[1:3] == ["Planned on", "Capacity"]
