"""No bid, device or reported state sets the size of what is paid, and results warn of money."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import launch
from customer_node.costs import PowerCost
from launch.results.summary import facts
from launch.simulation import in_process
from lse_node.problem.market import Offers
from lse_node.problem.price_cap import price_cap
from lse_node.problem.program import Program
from lse_node.problem.store_market import StoreFleet
from lse_node.records.events import unwatched
from lse_node.service.job import Job
from lse_node.state.checkpoint import Checkpoint
from protocol.errors import InputError
from protocol.stores import Stores, StoreStates
from tests.lse_node.test_feeders import street
from tests.support.fleets import case_of, negotiated, responses_kw, table


def homes(first=None, **program):
    random = np.random.default_rng(0)
    costs = [first or PowerCost(0.4), PowerCost(0.5), PowerCost(0.4)]
    program = {"mismatch_cost": 0.3, "terms": "curve"} | program
    return case_of(random.normal(size=(96, 3)), random.normal(0, 3, 96), costs, 0.25, **program)


def warned(data, words):
    return [warning for warning in data["warnings"] if words in warning]


def kwh_moved(data):
    return np.add(data["homes"]["cut_kwh_per_day"], data["homes"]["raise_kwh_per_day"]) / 24


@pytest.mark.parametrize("cost", [PowerCost(1e6), PowerCost(0.2, cost_per_kwh=1e6)])
def test_a_home_behind_a_cable_cannot_name_its_price(cost):
    honest = street(2.0)
    case = replace(honest, costs={**honest.costs, "c0": cost})
    data = launch.simulate(case, in_process=True).data
    cap = data["inputs"]["price_cap"]
    assert cap == negotiated(honest)["inputs"]["price_cap"] < 10
    assert data["contracts"][0]["payment"] <= cap * cap / 2e6 * (1 + 1e-6)
    assert data["capped_slots"] == {"planning": 12, "held_out": 0}
    assert "raise price_cap" in warned(data, "e1 by up to")[0]
    assert "central" not in data
    assert warned(data, "knows no price cap")
    assert "the price cap binds" in facts(data)["Certified gap"]


def test_a_given_cap_is_met_with_capacity_and_narrows_the_covered_range():
    case = homes(price_cap=0.5, capacity_price=1000)
    data, most_kw = negotiated(case), 0.5 * (1.25 + 1 + 1.25)
    peak_kw = case.history.planning.peak_kw
    assert data["capacity_kw"] == pytest.approx(peak_kw - most_kw)
    assert data["covered_kw"] == pytest.approx([-peak_kw, peak_kw])
    series = data["series"]
    cut_kw = np.subtract(series["mismatch_kw"], series["leftover_kw"])
    assert abs(cut_kw).max() == pytest.approx(most_kw, rel=1e-4)
    assert min(data["capped_slots"].values()) > 0


def test_the_default_cap_changes_no_plan_without_feeders():
    data = negotiated(homes(capacity_price=1000))
    free = negotiated(homes(capacity_price=1000, price_cap=1e9))
    assert data["social_cost"] == pytest.approx(free["social_cost"])
    assert data["capped_slots"] == {"planning": 0, "held_out": 0}
    assert data["warnings"] == []


@pytest.mark.parametrize("cap", [0, -1, float("inf"), float("nan")])
def test_a_cap_is_a_finite_price(cap):
    with pytest.raises(InputError, match="price_cap is"):
        Program(price_cap=cap)


def test_the_option_reaches_the_result(cli):
    options = "--customers 3 --slots 96 --terms curve --price-cap 0.01 --in-process"
    assert "$0.01 per kWh; it binds in" in cli("simulate", *options.split()).output


def test_linear_terms_that_pay_more_than_a_given_cap_are_named():
    assert "'c0'" in warned(negotiated(homes(terms="global", price_cap=0.1)), "more per kWh")[0]
    assert not warned(negotiated(homes(terms="global", price_cap=10)), "more per kWh")


def test_a_store_earns_no_kwh_more_than_the_cap():
    car = PowerCost(0.02, limit_kw=3.7, energy_kwh=16, available="02:00-12:00", cost_per_kwh=0.2)
    case = replace(homes(car, price_cap=0.5), history=replace(homes().history, holdout=0))
    data = negotiated(case)
    assert 0 < data["contracts"][0]["payment"] <= 0.5 * kwh_moved(data)[0] * (1 + 1e-4)


def test_a_store_is_forced_only_by_its_hours_its_level_and_the_reach():
    devices = np.array([[1e9, 1e9, 1, 0, 0, closes] for closes in (0, 420, 420, 420)])
    stores, must_kw = Stores.of(devices, 15), np.full(4, -1e9)
    states = stores.believed(StoreStates(np.array([-5.0, 1, -2, -1e6]), must_kw, must_kw))
    assert states.high_kw == pytest.approx([0, 0, -8, -4e6])
    fleet = StoreFleet.of(Offers(np.tile([-1.0, -1, 1, 1], (4, 1))), stores, 40)
    assert fleet.offers(states).forced_kw == pytest.approx([48])


def test_contracts_with_no_cap_keep_their_case_and_their_rules(tmp_path):
    case = homes()
    with closing(Checkpoint(tmp_path)) as checkpoint:
        checkpoint.bind_to(case.history, case.program)
        job = Job(case.history, case.program)
        checkpoint.conclude(in_process.negotiate(job, [case.costs], unwatched))
        checkpoint.bind_to(case.history, case.program)
        about, portfolio = checkpoint.in_force()
        assert portfolio.period.bounded
        assert portfolio.price_cap == price_cap(case.program, case.history)
        with pytest.raises(InputError, match="differs in its price_cap"):
            checkpoint.bind_to(case.history, replace(case.program, price_cap=3))

        checkpoint._describe({key: v for key, v in about.items() if "price_cap" not in key})
        checkpoint.bind_to(case.history, case.program)
        _, earlier = checkpoint.in_force()
        assert not earlier.period.bounded
        assert earlier.price_cap == pytest.approx(40 + 0.6 * about["peak_kw"], abs=1)


def test_a_plan_that_leans_on_one_home_is_tried_without_it():
    case = homes(PowerCost(1e-6), terms="global")
    data, held = negotiated(case), case.history.held_out
    assert "'c0', which gives 100%" in warned(data, "leans on")[0]
    without_kw = held.mismatch_kw - responses_kw(held, table(data))[:, 1:].sum(axis=1)
    absent = data["stress"]["largest_absent"]
    assert absent["sufficient_capacity_kw"] == pytest.approx(abs(without_kw).max())
    assert absent["exceeded_share"] == 1


def test_the_others_curves_reach_far_enough_to_cover_for_that_home():
    data = negotiated(homes(PowerCost(1e-6)))
    assert all(contract["curve"][-1][1] > 1 for contract in data["contracts"][1:])


def test_a_plan_that_loses_money_says_so():
    data = negotiated(street(0.5))
    assert data["utility"]["saving"] < 0
    assert "no value on relieving overloads" in warned(data, "worse off")[0]


def test_the_backtest_waives_pay_below_zero_and_names_the_home():
    """The car gives when the price is low, and must recharge when it is high."""
    mismatch_kw = np.r_[np.random.default_rng(0).normal(0, 2, 96), [3.0] * 6, [12.0] * 2]
    car = PowerCost(0.01, limit_kw=8, energy_kwh=16, available="00:00-02:00")
    errors_kw = np.column_stack([mismatch_kw / 2] * 2)
    program = {"terms": "curve", "mismatch_cost": 0.3, "price_cap": 100}
    data = negotiated(case_of(errors_kw, 0 * mismatch_kw, [car, PowerCost(0.5)], 0.08, **program))
    assert "'c0'" in warned(data, "less than zero")[0]
    tested = data["backtest"]
    assert tested["taking_part"] == 1
    assert tested["payments"] == pytest.approx(tested["payment"]["highest"])
