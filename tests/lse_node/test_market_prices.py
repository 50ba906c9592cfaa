"""Both families at single and dual imbalance prices, and customers with a price per kWh."""

import math
from dataclasses import replace

import numpy as np
import pytest

import launch
from customer_node.costs import FunctionCost, PowerCost
from launch.cases.synthetic import example
from launch.central.comparison import solve_centrally
from lse_node.history.prices import SpreadForecast
from lse_node.problem.program import Program
from protocol.errors import InputError
from tests.support.fleets import case_of, negotiated, random_case, random_spreads, with_prices


def priced_case(seed, dual, curves):
    random = np.random.default_rng([seed, 5])
    case = random_case(seed, ("quadratic", "limits", "lse", "all")[seed % 4], slots=40)
    scale = float(np.abs(case.history.errors_kw).mean())
    if seed % 3 == 0:
        per_kwh = {
            i: replace(cost, cost_per_kwh=scale * random.uniform(0, 0.3))
            for i, cost in case.costs.items()
        }
        case = replace(case, costs=per_kwh)
    program = {"terms": "curve", "uncertainty": "observed"} if curves else {}
    if random.random() < 0.6:
        program["mismatch_cost"] = 0
    spreads = random_spreads(seed, 40, dual, scale)
    return with_prices(case, spreads, spreads, passive_balancing=random.random() < 0.5, **program)


@pytest.mark.parametrize("curves", [False, True])
@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_each_certificate_is_above_the_true_gap(seed, dual, curves):
    case = priced_case(seed, dual, curves)
    optimum, data = solve_centrally(case)["social_cost"], negotiated(case, max_rounds=25)
    past = case.history.planning
    scale = abs(data["no_response"]["cost"]) + np.abs(past.prices.settled * past.mismatch_kw).mean()
    if curves or all(cost.quadratic for cost in case.ordered_costs):  # others may need more rounds
        assert data["status"] == "converged"
        assert data["social_cost"] == pytest.approx(optimum, abs=1e-3 * (scale + abs(optimum)))
    assert data["social_cost"] >= optimum - 2e-6 * (scale + abs(optimum))
    for this in data["trace"]:
        assert this["gap"] >= this["social_cost"] - optimum - 2e-6 * (scale + abs(optimum))


def one_home(mismatch_kw, spreads, cost=None, **program):
    """Its cost is 0.05·x² unless another is given, so a price p buys 10·p kW."""
    errors_kw = np.array(mismatch_kw, float)[:, None]
    case = case_of(errors_kw, np.zeros(len(errors_kw)), [cost or PowerCost(0.05)], terms="curve")
    return with_prices(case, spreads, spreads, **program)


def responses_kw(case):
    series = negotiated(case)["series"]
    return np.subtract(series["mismatch_kw"], series["leftover_kw"])


@pytest.mark.parametrize(
    ("program", "wanted_kw"),
    [
        ({}, [1, 2, 0, -1, 0]),
        ({"passive_balancing": True}, [1, 5, -3, -1, 4]),
        ({"passive_balancing": True, "margin": 0.2}, [0.8, 4, -2.4, -0.8, 3.2]),
    ],
)
def test_a_single_price_is_followed_within_the_markets_rules(program, wanted_kw):
    case = one_home([2, 2, 2, -2, -2], [0.1, 0.5, -0.3, -0.1, 0.4], **program)
    assert responses_kw(case) == pytest.approx(wanted_kw, abs=1e-5)


def test_a_dual_price_stops_the_response_at_balance():
    spreads = np.array([[0.1, 0.5, 0.5, 0.5], [-0.1, -0.1, -0.1, 0.3]])
    case = one_home([2, 2, -2, 2], spreads, passive_balancing=True)
    assert responses_kw(case) == pytest.approx([1, 2, -1, 3], abs=1e-5)


def test_a_free_capacity_is_the_largest_leftover_and_raises_no_warning():
    case = one_home([2, 2, 2, 2], [0.1, -0.3, 0.1, -0.6], passive_balancing=True, price_cap=1)
    data = negotiated(replace(case, history=replace(case.history, holdout=0.5)))
    assert data["capacity_kw"] == pytest.approx(5)
    assert data["holdout"]["sufficient_capacity_kw"] == pytest.approx(8)
    assert data["warnings"] == []


def test_with_prices_the_papers_defaults_are_zero_and_not_assumed():
    data = negotiated(one_home([1, 2], [0.1, 0.2]))
    assert data["assumed"] == []
    assert data["inputs"]["capacity_price"] == 0
    assert data["inputs"]["mismatch_cost"] == 0


@pytest.mark.parametrize(
    ("program", "said"),
    [({"margin": 0.2}, "has none"), ({"margin": 20}, "share"), ({"passive_balancing": 1}, "true")],
)
def test_market_rules_that_mean_nothing_are_refused(program, said):
    with pytest.raises(InputError, match=said):
        Program(**program).suited_to(example(2, 10).history)


def test_the_forecast_recovers_a_line_and_keeps_short_above_long():
    published = np.random.default_rng(0).normal(size=(2, 50))
    forecast = SpreadForecast.fitted(published, [[0.1], [-0.1]] + [[0.5], [0.7]] * published)
    assert forecast.slopes == pytest.approx((0.5, 0.7))
    estimates = forecast(np.array([[0, 2, np.nan], [0, 2, np.nan]]))
    assert estimates == pytest.approx(np.array([[0.1, 1.2, 0], [-0.1, 1.2, 0]]))


def test_no_response_depends_on_its_own_slots_price_or_a_later_one():
    case = random_case(3, customers=3, holdout=0.5, terms="curve", uncertainty="observed")
    program = {"mismatch_cost": 0, "capacity_price": 0, "passive_balancing": True}
    spreads = random_spreads(3, 60, dual=True)
    other = np.column_stack([spreads[:, :40], 5 * spreads[:, 40:]])
    one, two = (responses_kw(with_prices(case, s, **program)) for s in (spreads, other))
    assert np.array_equal(one[:41], two[:41])
    assert not np.allclose(one[41:], two[41:])


def test_a_backtest_is_counted_at_the_settled_price():
    """It expects 0.1, so it pays 0.1 for 1 kW, and the price then settles at −0.2."""
    case = case_of(np.full((4, 1), 2.0), np.zeros(4), [PowerCost(0.05)], 0.5, terms="curve")
    backtest = negotiated(with_prices(case, [0.1, 0.1, -0.2, -0.2], 0.1))["backtest"]
    assert backtest["no_response"] == pytest.approx(-0.4)
    assert backtest["leftover"] == pytest.approx(-0.2)
    assert backtest["payments"] == pytest.approx(0.1)
    assert backtest["saving"] == pytest.approx(-0.3)


@pytest.mark.parametrize(
    "cost", [PowerCost(0, limit_kw=1, cost_per_kwh=0.2), FunctionCost(lambda x: 0.2 * abs(x), 1)]
)
def test_a_flat_price_is_all_or_nothing_on_a_curve_and_refused_by_linear_terms(cost):
    case = one_home([3, 3, -3, -3], [0.1, 0.3, -0.1, -0.3], cost)
    assert responses_kw(case) == pytest.approx([0, 1, 0, -1], abs=1e-6)
    with pytest.raises(InputError, match="curve"):
        negotiated(replace(case, program=replace(case.program, terms="full")))


def test_a_flat_price_needs_a_limit():
    with pytest.raises(InputError, match="limit_kw"):
        PowerCost(0, cost_per_kwh=0.2)


def test_a_function_with_a_kink_gets_the_contract_of_the_same_built_in_cost():
    errors_kw = np.random.default_rng(1).normal(size=(30, 2))
    costs = PowerCost(0.05, cost_per_kwh=0.2), FunctionCost(lambda x: 0.05 * x**2 + 0.2 * abs(x))
    built_in, own = (
        negotiated(case_of(errors_kw, np.zeros(30), [cost] * 2, mismatch_cost=0.3))
        for cost in costs
    )
    assert own["social_cost"] == pytest.approx(built_in["social_cost"], rel=1e-4)


@pytest.mark.parametrize("terms", ["full", "curve"])
def test_a_comparison_that_fails_keeps_the_result(terms):
    errors_kw = np.random.default_rng(1).normal(size=(30, 2))
    case = case_of(
        errors_kw, np.zeros(30), [PowerCost(0.2, power=1.0001, limit_kw=1)] * 2, terms=terms
    )
    data = launch.simulate(case, in_process=True, max_rounds=3).data
    assert math.isfinite(data["social_cost"])
    assert any("comparison was skipped" in text for text in data["warnings"])


def test_two_optima_of_zero_agree():
    errors_kw = np.random.default_rng(1).normal(size=(30, 2))
    case = case_of(errors_kw, np.zeros(30), [PowerCost(1)] * 2, mismatch_cost=0, capacity_price=0)
    data = launch.simulate(case, in_process=True).data
    assert data["central"]["relative_difference"] < 1e-4
