"""Curve contracts against the optimum, in one process."""

import math
from dataclasses import replace

import numpy as np
import pytest

from customer_node.costs import FunctionCost, PowerCost
from customer_node.negotiation.customer import Customer
from launch.central.comparison import solve_centrally
from launch.central.pools import pools_of
from launch.report.result_page import result_page
from lse_node.records.events import unwatched
from lse_node.service.job import Job
from protocol import messages as m
from protocol.errors import InputError
from tests.support.fleets import case_of, negotiated, random_case

FAMILIES = ("quadratic", "smooth", "limits", "lse", "all")


def curve_case(seed, family="quadratic", **more):
    return random_case(seed, family, **{"slots": 30} | more, uncertainty="observed", terms="curve")


def assert_holds(case, data):
    """For any covered D, the curves at the LSE's price leave no more than the capacity."""
    curves = [np.array(contract["curve"]).T for contract in data["contracts"]]
    mismatch_kw, prices = np.array(data["price_by_mismatch"]).T
    assert [mismatch_kw[0], mismatch_kw[-1]] == data["covered_kw"]
    x_kw = np.array([np.interp(prices, *curve) for curve in curves])
    planning_kw = case.history.planning.mismatch_kw
    rounding_kw = 1e-7 * np.abs(planning_kw).max()
    assert np.abs(mismatch_kw - x_kw.sum(axis=0)).max() <= data["capacity_kw"] + rounding_kw
    assert mismatch_kw[0] - rounding_kw <= planning_kw.min()
    assert planning_kw.max() <= mismatch_kw[-1] + rounding_kw
    for cost, kw in zip(case.ordered_costs, x_kw, strict=True):
        assert np.abs(kw).max() <= cost.limit_kw * (1 + 1e-12)
        assert (prices * kw >= -1e-9 * np.abs(prices * kw).max()).all()


def assert_certified(case, optimum=None, **settings):
    data = negotiated(case, **settings)
    optimum = solve_centrally(case)["social_cost"] if optimum is None else optimum
    rounding = 1e-6 * optimum + 1e-12
    assert data["status"] == "converged"
    assert data["social_cost"] >= optimum - rounding
    assert data["social_cost"] - optimum <= data["gap"] + rounding
    assert_holds(case, data)
    assert result_page(data).sections[0].charts
    return data


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", range(6))
def test_the_certificate_is_above_the_true_gap_and_the_capacity_holds(family, seed):
    assert assert_certified(curve_case(seed, family))["rounds"] <= 3


@pytest.mark.parametrize("family", ["quadratic", "all"])
@pytest.mark.parametrize(
    "edge",
    [
        {"mismatch_cost": 0},
        {"capacity_price": 0, "capacity_price_quadratic": 0},
        {"mismatch_cost": 0, "capacity_price": 0, "capacity_price_quadratic": 0},
        {"capacity_price": 1e7},
        {"slots": 1},
    ],
    ids=str,
)
def test_edges_of_the_programme(family, edge):
    assert_certified(curve_case(1, family, customers=4, **edge))


@pytest.mark.parametrize("level_kw", [0, 2, -2])
def test_a_flat_mismatch(level_kw):
    costs = [PowerCost(0.2), PowerCost(0.3, 2, 3, 0.5)]
    assert_certified(case_of(np.full((20, 2), level_kw / 2), np.zeros(20), costs, terms="curve"))


def test_a_fleet_that_cannot_respond_leaves_all_to_the_capacity():
    case = curve_case(0, customers=2)
    case = replace(case, costs=dict.fromkeys(case.costs, PowerCost(1, limit_kw=0)))
    data = assert_certified(case)
    assert data["capacity_kw"] == pytest.approx(case.history.planning.peak_kw)
    assert [c["payment"] for c in data["contracts"]] == [0, 0]


OWN = {
    "kinked": lambda x: 0.05 * np.abs(x) + 0.2 * x**2,
    "piecewise linear": lambda x: np.maximum(0.03 * np.abs(x), 0.4 * np.abs(x) - 0.3),
    "linear": lambda x: 0.1 * np.abs(x),
    "free at first": lambda x: np.maximum(np.abs(x) - 0.2, 0) ** 2,
    "free to raise": lambda x: np.maximum(x, 0) ** 2,
    "scalar only": lambda x: 0.3 * x * x if x > 0 else -0.1 * x,
    "overflowing": lambda x: np.expm1(40 * x**2) / 400,
    "overflowing scalar": lambda x: math.cosh(60 * x) / 1e4 - 1e-4,
}


def searched_optimum(cost, count, program, mismatch_kw):
    """Equal customers share equally, so each slot is a search over the leftover alone."""

    def least(function, low, high):
        for _ in range(45):
            near, far = low + 0.382 * (high - low), low + 0.618 * (high - low)
            lower = function(near) < function(far)
            low, high = np.where(lower, low, near), np.where(lower, far, high)
        return function((low + high) / 2)

    def in_slots(left_kw):
        return count * cost((mismatch_kw - left_kw) / count) + program.mismatch_cost * left_kw**2

    def with_capacity(capacity_kw):
        most_kw = count * cost.limit_kw
        low_kw = np.maximum(-capacity_kw, mismatch_kw - most_kw)
        high_kw = np.minimum(capacity_kw, mismatch_kw + most_kw)
        return program.capacity_cost(capacity_kw) + least(in_slots, low_kw, high_kw).mean()

    peak_kw = np.abs(mismatch_kw).max()
    return float(least(with_capacity, max(0, peak_kw - count * cost.limit_kw), peak_kw))


@pytest.mark.parametrize("limit_kw", [math.inf, 0.7])
@pytest.mark.parametrize("name", OWN)
def test_a_function_of_your_own(name, limit_kw):
    cost, random = FunctionCost(OWN[name], limit_kw), np.random.default_rng(2)
    program = {"capacity_price": 50, "mismatch_cost": 0.1, "terms": "curve"}
    case = case_of(random.normal(size=(12, 3)), np.zeros(12), [cost] * 3, **program)
    assert_certified(case, searched_optimum(cost, 3, case.program, case.history.mismatch_kw))


def test_a_smaller_gap_gives_a_finer_ladder():
    case = curve_case(2, "smooth", customers=3)
    coarse, fine = (assert_certified(case, gap=gap) for gap in (1e-2, 1e-5))
    assert fine["gap"] < coarse["gap"] / 30
    assert len(fine["fleet_curve"]) > len(coarse["fleet_curve"])


def test_a_gap_that_no_ladder_reaches_stalls_with_contracts_that_hold():
    case = curve_case(2, "smooth", customers=2)
    data = negotiated(case, gap=1e-14)
    assert data["status"] == "stalled"
    assert_holds(case, data)


@pytest.mark.parametrize("seed", range(4))
def test_costs_that_differ_by_ten_orders_of_magnitude(seed):
    case, random = curve_case(seed, "all", customers=5, slots=8), np.random.default_rng(seed)
    costs = {
        i: replace(c, cost=c.cost * 10 ** random.uniform(-5, 5)) for i, c in case.costs.items()
    }
    assert_certified(replace(case, costs=costs))


def test_pooling_customers_changes_no_cost():
    costs = [PowerCost(a, 2, 3) for a in (0.1, 0.4, 0.9)] + [PowerCost(1, limit_kw=0)]
    (pool,) = pools_of(costs)
    x_kw = -5 * pool.shares
    slopes = [float(cost.slope(kw)) for cost, kw in zip(costs, x_kw, strict=False)]
    assert slopes == pytest.approx([float(pool.cost.slope(np.array(-5.0)))] * 3)


@pytest.mark.parametrize("settings", [{"method": "admm"}, {"tolerance": 1e-3}])
def test_what_is_for_linear_terms_is_refused(settings):
    with pytest.raises(InputError, match="for linear terms"):
        negotiated(curve_case(0), **settings)


@pytest.mark.parametrize("solve", [negotiated, solve_centrally])
def test_a_box_is_refused(solve):
    with pytest.raises(InputError, match="box"):
        solve(random_case(0, uncertainty="box", terms="curve"))


def opened():
    """A coordinator with one customer, and its first offer."""
    case = curve_case(0, customers=1)
    lse = Job(case.history, case.program).coordinator(lambda key: (key,), unwatched)
    lse.receive("c0", b"c0", Customer(case.costs).hello)
    ((_, offer),) = lse.tick()
    return lse, offer


BAD = {
    "falls": lambda low, high, kw: [low, kw, high, -kw],
    "falls ": lambda low, high, kw: [high, -kw, low, kw],
    "not on the ladder": lambda low, high, kw: [1.01 * low, -kw, 1.01 * high, kw],
    "more points": lambda low, high, kw: [low, -kw, high, kw, *[0] * 5000],
    "not a list of points": lambda low, high, kw: [low, -kw, high],
    "beyond": lambda low, high, kw: [low, -2 * kw, high, 2 * kw],
    "not zero": lambda low, high, kw: [low, 0, high, kw],
}


@pytest.mark.parametrize("fault", BAD)
def test_a_bad_curve_is_refused(fault):
    lse, offer = opened()
    row = BAD[fault](offer.prices[0, 50], offer.prices[0, -51], offer.reach_kw)
    ((_, refusal),) = lse.receive("c0", b"c0", m.Bids(offer.run, offer.exchange, np.array([row])))
    assert refusal.reason == "malformed"
    assert fault.strip() in refusal.detail
    assert lse.tick() == []
