"""Stores of energy: the physics, the plan, and a replay that must go just as it was planned."""

import math
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from customer_node.costs import FunctionCost, PowerCost
from customer_node.costs.store import device_table
from launch.processes.placement import Placement
from launch.simulation import experiment
from launch.simulation.replay import Replay, drawn_costs
from lse_node.dispatch.account import contract_pay
from lse_node.dispatch.tally import Tally
from lse_node.history.network import ROOT, Network
from lse_node.problem.store_offers import RestingOffers
from lse_node.records.slots import Period, Responses, Slot
from lse_node.service.job import Job
from lse_node.service.settle import settle
from lse_node.state.ledger import Ledger
from protocol import messages as m
from protocol.errors import InputError, MessageError
from protocol.stores import SidedCurves, Stores
from tests.support.fleets import (
    case_of,
    negotiated,
    random_spreads,
    responses_kw,
    table,
    with_prices,
)

BATTERY = PowerCost(0.01, limit_kw=5, cost_per_kwh=0.02, energy_kwh=6, efficiency=0.81)
FLAT = PowerCost(0, limit_kw=2, cost_per_kwh=0.05, energy_kwh=2)
HEAT = FunctionCost(lambda x: 0.15 * np.abs(x) ** 2.5, 2, energy_kwh=3, recovery_hours=8)
CAR = PowerCost(0.02, limit_kw=3.7, energy_kwh=16, available="18:00-07:00")
FLEET = [BATTERY, PowerCost(0.8), CAR, FLAT, HEAT]
DAY = 96


def twice(costs, **program):
    """The held-out day repeats the planning day, from the same time of day."""
    noise = np.random.default_rng(2).normal(size=(DAY + 7, len(costs)))
    errors_kw = np.tile([noise[slot : slot + 8].sum(axis=0) for slot in range(DAY)], (2, 1))
    program = {"terms": "curve", "mismatch_cost": 0.05, "capacity_price": 30} | program
    return case_of(errors_kw, np.zeros(2 * DAY), costs, 0.5, **program)


def behind_a_cable(case):
    """The battery, the plain home and the car share a limit that their loads sometimes pass."""
    network = Network(("cable",), np.array([ROOT]), np.array([9.0]), np.array([0, 0, 0, -1, -1]))
    history = replace(case.history, network=network, loads_kw=case.history.errors_kw + 1)
    return replace(case, history=history)


def at_prices(case):
    spreads = np.tile(random_spreads(1, DAY, dual=True), 2)
    return with_prices(case, spreads, spreads, mismatch_cost=0, margin=0.2)


def replayed(case, folder, trade=False, swing=0.0):
    job = Job(case.history, case.program, ledger=folder / "ledger.sqlite", trade=trade)
    replay = Replay.of(
        case, drawn_costs(case, 0, swing, "normal"), False, Tally(lambda event: None)
    )
    data = experiment.simulate(case, job, Placement(in_process=True), replay=replay).as_json()
    with closing(Ledger(job.ledger, reading=True)) as book:
        (period,) = book.periods().values()
        x_kw = np.array([book.responses(slot, period).delivered_kw for slot in book.slots()])
    return data, x_kw, settle(folder)[0]


def levels_kwh(cost, x_kw, lossless=False):
    """The formula of the manual, one slot at a time."""
    level, one_way, levels = 0.0, 1 if lossless else math.sqrt(cost.efficiency), []
    for kw in x_kw:
        level *= math.exp(-0.25 / cost.recovery_hours)
        level -= 0.25 * (kw / one_way if kw > 0 else kw * one_way)
        levels.append(level)
    return np.array(levels)


def assert_possible(costs, x_kw):
    for cost, own_kw in zip(costs, x_kw.T, strict=True):
        levels = levels_kwh(cost, own_kw)
        assert np.abs(own_kw).max() <= cost.limit_kw + 1e-9
        assert np.abs(levels).max() <= cost.energy_kwh / 2 + 1e-9
        if cost.available:
            assert not own_kw[7 * 4 : 18 * 4].any()
            assert levels[7 * 4 - 1] >= -1e-9


@pytest.mark.parametrize("setting", [lambda case: case, at_prices, behind_a_cable])
def test_the_planning_day_goes_as_planned_when_it_is_run(setting, tmp_path):
    case = setting(twice(FLEET))
    data, x_kw, bill = replayed(case, tmp_path)
    assert_possible(FLEET, x_kw)
    assert (np.abs(x_kw).max(axis=0) > 0.1).all()
    assert data["operation"]["social_cost"] == pytest.approx(data["social_cost"], rel=1e-6)
    assert (
        np.abs(case.history.held_out.mismatch_kw - x_kw.sum(axis=1)).max()
        <= data["capacity_kw"] + 1e-4
    )
    assert bill["net_due"] / 24 == pytest.approx(data["backtest"]["payments"])
    assert bill["net_due"] / 24 == pytest.approx(data["costs"]["payments"])
    for cost, own_kw, statement in zip(FLEET, x_kw.T, bill["statements"], strict=True):
        assert statement["net_due"] / 24 >= cost(own_kw).mean() - 1e-9
    assert data["gap"] is None
    assert data["stores"]["limits_cost"] > 0
    assert data["stores"]["count"] == 4


@pytest.mark.parametrize("terms", ["curve", "full"])
def test_stores_that_trade_at_swinging_costs_keep_to_the_physics(terms, tmp_path):
    _, x_kw, bill = replayed(twice(FLEET[:3], terms=terms), tmp_path, trade=True, swing=0.5)
    assert_possible(FLEET[:3], x_kw)
    assert np.abs(x_kw[:, 0]).max() > 1
    assert bill["deduction"] == pytest.approx(0, abs=1e-9)


def test_a_store_that_is_paid_less_than_its_cost_gets_a_fixed_rate(tmp_path):
    """A car that is there for three hours must soon buy back what it sells, at any price."""
    car = replace(CAR, available="04:00-07:00", cost_per_kwh=0.1)
    data, x_kw, bill = replayed(twice([BATTERY, car]), tmp_path)
    pay, cost = bill["statements"][1]["net_due"] / 24, car(x_kw[:, 1]).mean()
    assert data["contracts"][0]["fixed_rate"] == 0
    assert data["contracts"][1]["fixed_rate"] > 0
    assert cost <= pay <= 1.1 * cost


def test_a_store_that_offers_nothing_is_paid_no_fixed_rate():
    period = Period("n", ("car",), np.ones(1), np.ones(1, bool), 1, 1, 1, fixed_rates=np.array([3]))
    slot = Slot(1, "", 0, 60, 0, 0, 0, False, 0)
    for kw, pay in ((0, 0), (2, 2 * 0.5 + 2 * 3), (-2, -2 * 0.5 + 2 * 3)):
        x_kw, price, no = np.array([float(kw)]), np.array([0.5]), np.zeros(1, bool)
        assert (
            contract_pay(
                period,
                slot,
                Responses(x_kw, x_kw, no, ~no, x_kw, price, price, *np.ones((2, 1)), no),
            )
            == pay
        )


def test_a_car_that_must_recharge_buys_at_the_market_price(tmp_path):
    """It sells in the dear hours of the night, and must buy back when nobody else can cut."""
    night = np.tile(np.arange(DAY) < 12, 2)
    case = case_of(
        np.where(night, 4.0, 0.05)[:, None] * [1, 1],
        0 * night,
        [CAR, PowerCost(5)],
        0.5,
        terms="curve",
        capacity_price=0,
    )
    spreads = np.where(night, 2.0, 0.2)
    _, x_kw, _ = replayed(with_prices(case, spreads, spreads, mismatch_cost=0), tmp_path)
    with closing(sqlite3.connect(tmp_path / "ledger.sqlite")) as sql:
        ((dearest,),) = sql.execute("SELECT max(price) FROM responses WHERE slot BETWEEN 13 AND 28")
    assert x_kw[12:28, 0].min() < -1
    assert dearest == pytest.approx(0.2)


def test_linear_terms_keep_a_store_within_its_energy_and_a_replay_adds_the_losses(tmp_path, caplog):
    costs = [replace(BATTERY, energy_kwh=2), PowerCost(0.8), CAR, HEAT]
    case = twice(costs, terms="full")
    data, x_kw, bill = replayed(case, tmp_path)
    asked_kw = responses_kw(case.history.planning, table(data))
    assert data["status"] == "converged"
    assert np.abs(levels_kwh(costs[0], asked_kw[:, 0], lossless=True)).max() == pytest.approx(1)
    assert np.abs(levels_kwh(HEAT, asked_kw[:, 3])).max() <= 1.5 + 1e-9
    assert_possible(costs, x_kw)
    assert bill["statements"][0]["performance"] < 1
    assert bill["net_due"] / 24 == pytest.approx(data["backtest"]["payments"])
    assert not asked_kw[:, 2].any()
    assert "'c2' bids nothing: it has hours" in caplog.text


def test_the_stress_trials_obey_the_physics():
    """The car takes up a surplus just before 07:00. A slot later it has left, and does nothing."""
    errors_kw = np.where(np.arange(2 * DAY) % DAY == 27, -3.0, 0.0)[:, None]
    data = negotiated(
        case_of(errors_kw, np.zeros(2 * DAY), [CAR], 0.5, terms="curve", mismatch_cost=1)
    )
    assert data["holdout"]["sufficient_capacity_kw"] < 1
    late = data["stress"]["one_slot_late"]
    assert late["unbalanced_kwh"] == pytest.approx((3 - data["capacity_kw"]) / 4, rel=0.05)


def test_a_car_may_go_no_lower_than_it_can_recharge_from():
    stores = Stores.of(device_table([CAR]), 15)
    at_six = stores.slots_left(6 * 60.0)
    assert at_six == 3
    assert stores.states(np.array([-2.0]), at_six).high_kw == pytest.approx(-(2 - 1.5 * 0.925) * 4)
    assert stores.slots_left(7 * 60.0) < 0
    assert stores.slots_left(6 * 60 + 50.0) < 0
    assert stores.slots_left(60.0, skipped_minutes=60.0) == 19


def test_the_lse_adds_up_the_very_offers_that_the_stores_follow():
    random, at = np.random.default_rng(0), np.linspace(-9, 9, 200)
    prices = np.sort(random.normal(size=(30, 6)), axis=-1)
    curves = SidedCurves(prices, np.sort(random.normal(0, 2, (30, 6))).round(), np.sign(prices))
    stores = Stores.of(np.tile([3.0, 4, 0.8, 0, 0, 0, 0.5, 0.1, 0], (30, 1)), 15)
    states = stores.states(random.uniform(-2, 2, 30), random.choice([-1, 0, 1, np.inf], 30))
    own_kw = np.array([np.interp(at, *c) for c in zip(*stores.offers(curves, states), strict=True)])
    offers = RestingOffers(stores, curves).at(states)
    (knots,), (total_kw,) = offers.total()
    assert np.interp(at, knots, total_kw) == pytest.approx(own_kw.sum(axis=0))
    assert np.transpose([offers.kw_at(price) for price in at]) == pytest.approx(own_kw)


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"energy_kwh": 5, "limit_kw": 2, "efficiency": 90}, "efficiency is 90"),
        ({"limit_kw": 2, "efficiency": 0.9}, "efficiency describes a store"),
        ({"limit_kw": 2, "available": "18:00-07:00"}, "available describes a store"),
        ({"limit_kw": 2, "recovery_hours": 8}, "recovery_hours describes a store"),
        ({"energy_kwh": 5}, "needs a limit_kw"),
        ({"energy_kwh": 0, "limit_kw": 2}, "energy_kwh is 0"),
        ({"energy_kwh": 5, "limit_kw": 2, "recovery_hours": 0}, "recovery_hours is 0"),
        ({"energy_kwh": 5, "limit_kw": 2, "available": "6pm-7am"}, "24-hour clock"),
        ({"energy_kwh": 5, "limit_kw": 2, "available": "18:00-25:00"}, "24-hour clock"),
        ({"energy_kwh": 5, "limit_kw": 2, "available": "7:00-07:00"}, "never or always"),
    ],
)
def test_a_store_that_cannot_be_is_refused_by_name(given, named):
    with pytest.raises(InputError, match=named):
        PowerCost(0.1, **given)


@pytest.mark.parametrize(
    "row", [[5, 10, 1.2, 0, 0, 0], [5, 0, 1, 0, 0, 0], [-5, 10, 1, 0, 0, 0], [5, 10, 1, 0, 0, 1440]]
)
def test_a_bid_with_an_impossible_store_is_malformed(row):
    with pytest.raises(MessageError, match="a store"):
        m.Bids("run", 1, np.zeros((1, 2)), stores=np.array([row], float))
