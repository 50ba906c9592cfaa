"""A study at market prices, against closed forms and the result's own backtest."""

import json
from dataclasses import replace

import numpy as np
import pytest

from customer_node.costs import PowerCost
from launch.cases.bootstrap import bootstrap
from launch.cases.synthetic import example
from launch.policies.scoring import ORDER
from launch.policies.study import Design, study
from launch.policies.sweeps import case_at
from tests.support.fleets import negotiated, random_spreads, with_prices

SLOTS = 120
RELEASED = (
    "policy sweep capacity_price wind_scale cost_rsd commitment swing social_cost capacity_kw "
    "exceeded_share unbalanced_kwh unbalanced_share response_share times_opt social_cost_sd "
    "capacity_kw_sd exceeded_share_sd unbalanced_kwh_sd unbalanced_share_sd response_share_sd "
    "mismatch_cost enrolled_share delay_slots enrolled_customers saving_per_hour saving_per_year "
    "saving_share saving_per_hour_sd saving_per_year_sd saving_share_sd currency"
)


def priced(dual=False, known=False, **program):
    spreads = random_spreads(1, SLOTS, dual)
    return with_prices(example(4, SLOTS), spreads, spreads if known else None, **program)


def studied(case, sweep="wind", values=(1,), **design):
    design = {"seeds": range(1), "cost_rsd": 0} | design
    return study(case, Design([sweep], values, **design), lambda _: None)


def by_policy(found):
    return {row["policy"]: row for row in found.rows}


def gain_at_settled_prices(case):
    """A year's s²/4a: the most that quadratic costs can make of a single price."""
    spread = case.history.held_out.prices.settled[0]
    return 8760 * np.mean(spread**2) * sum(1 / (4 * each.cost) for each in case.ordered_costs)


def test_opt_knows_the_settled_prices_and_keeps_no_margin():
    case = priced(margin=0.4, passive_balancing=True)
    rows = by_policy(studied(case))
    assert rows["OPT"]["saving_per_year"] == pytest.approx(gain_at_settled_prices(case))
    assert list(rows) == list(ORDER)
    assert all(row["share_of_opt_saving"] < 0.9 for name, row in rows.items() if name != "OPT")


def test_a_margin_moves_the_gain_to_the_utility_and_shrinks_it():
    """At (1 − m)·s the utility keeps 2m(1 − m) of the gain, and the customers (1 − m)²."""
    case = priced(known=True, passive_balancing=True)
    found, gain = studied(case, "margin", (0, 0.2, 0.5)), gain_at_settled_prices(case)
    for row in (row for row in found.rows if row["policy"] in ("PRED", "CURVE", "CURVE-trade")):
        m = row["margin"]
        assert row["utility_saving_per_year"] / gain == pytest.approx(2 * m * (1 - m), abs=2e-3)
        assert row["customer_surplus_per_year"] / gain == pytest.approx((1 - m) ** 2, abs=2e-3)
    (charts,) = found.figures.values()
    assert [chart.title[:7] for chart in charts[:3]] == ["Utility", "Custome", "Social "]
    assert len(found.tables) == 4


@pytest.mark.parametrize("dual", [False, True])
def test_the_two_parties_share_the_saving_as_a_backtest_does(dual):
    case = priced(dual, margin=0.2, capacity_price=3.0)
    rows = by_policy(studied(case))
    for name, terms in (("LIN", "full"), ("CURVE", "curve")):
        tested = negotiated(replace(case, program=replace(case.program, terms=terms)))["backtest"]
        assert rows[name]["utility_saving_per_year"] == pytest.approx(8760 * tested["saving"])
    for row in rows.values():
        shared = row["utility_saving_per_year"] + row["customer_surplus_per_year"]
        assert shared == pytest.approx(row["saving_per_year"], abs=1e-6)


def test_only_opt_acts_on_a_price_before_it_is_published():
    case = priced(passive_balancing=True)
    spreads = case.history.prices.settled.copy()
    spreads[:, -1] += 5
    before, after = (by_policy(studied(each)) for each in (case, with_prices(case, spreads)))
    moved = [n for n in ORDER if before[n]["response_share"] != after[n]["response_share"]]
    assert moved == ["OPT"]


def test_costs_below_zero_get_no_ratio_and_no_log_axis():
    found = studied(priced(passive_balancing=True), "capacity-price", (0.01, 50), cost_rsd=0.2)
    assert min(row["social_cost"] for row in found.rows) < 0
    assert {(row["times_opt"], row["saving_share"]) for row in found.rows} == {(None, None)}
    assert not any(chart.log_y for charts in found.figures.values() for chart in charts)
    assert "of OPT's saving" in found.tables[0].header


def test_wind_delay_and_bootstrap_leave_each_price_in_its_slot():
    case = priced(dual=True)
    settled = dict(zip(case.history.times, case.history.prices.settled.T.tolist(), strict=True))
    (point,) = Design(["delay"], [2]).points(case)
    late = case_at(case, replace(point, wind_scale=3), 0)
    for history in (late.history.held_out, bootstrap(late, 7, 0).history.held_out):
        assert history.prices.settled.T.tolist() == [settled[time] for time in history.times]
    prompt, delayed = (by_policy(studied(case, "delay", [slots])) for slots in (0, 2))
    assert delayed["OPT"]["social_cost"] == pytest.approx(prompt["OPT"]["social_cost"])
    assert "link between" in studied(case, bootstrap=5).warnings[-1]


def flat(case):
    return replace(case, costs=PowerCost(0, limit_kw=1, cost_per_kwh=0.1))


def test_a_flat_price_per_kwh_leaves_the_linear_policies_out_by_name():
    case = flat(priced(passive_balancing=True))
    found, spread = studied(case), case.history.held_out.prices.settled[0]
    gain = 4 * np.mean(np.maximum(np.abs(spread) - 0.1, 0))
    assert by_policy(found)["OPT"]["saving_per_hour"] == pytest.approx(gain, rel=1e-5)
    assert list(by_policy(found)) == ["OPT", "PRED", "CURVE", "CURVE-trade", "SEQ", "NONE"]
    assert "1 of 1 point: LIN, LIN-global, LIN+, LIN-trade." in found.warnings[-1]


def test_a_sweep_with_no_policy_left_is_still_saved(tmp_path):
    studied(flat(priced()), "commitment", [0.8]).save(tmp_path)
    assert json.loads((tmp_path / "study.json").read_text())["figures"] == {}


def test_a_cost_per_kwh_beside_a_rising_one_keeps_every_policy():
    case = replace(priced(), costs=PowerCost(0.3, cost_per_kwh=0.02))
    assert list(by_policy(studied(case))) == list(ORDER)


def test_new_columns_follow_the_released_ones():
    assert " ".join(studied(example(2, 40)).rows[0]).startswith(f"{RELEASED} margin ")


def test_the_margin_sweep_needs_prices_and_a_share(cli):
    done = cli("study", "--customers", 2, "--slots", 40, "--sweep", "margin", code=2)
    assert "Give --prices" in done.stderr
    with pytest.raises(ValueError, match="just under 1"):
        studied(priced(), "margin", [1])
