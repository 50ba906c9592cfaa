"""The negotiated contracts against closed forms, optimality conditions and the central solver."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import nnls

from customer_node.costs import PowerCost
from launch.central.model import solve
from launch.results.phrases import against_no_response
from lse_node.negotiation.rules.subgradient import Subgradient
from lse_node.problem import sensitivity
from tests.support.fleets import case_of, negotiated, own_costs, random_case, responses_kw, table


@pytest.mark.parametrize("find", [lambda c: table(negotiated(c)), lambda c: solve(c).terms])
def test_free_capacity_gives_the_closed_form_of_section_4_2(find):
    random, a, lse = np.random.default_rng(0), np.array([0.2, 0.5, 0.9]), 0.3
    errors_kw, renewable_kw = random.normal(size=(80, 3)), random.normal(size=80)
    case = case_of(
        errors_kw, renewable_kw, [*map(PowerCost, a)], capacity_price=0, mismatch_cost=lse
    )
    terms = find(case)
    assert terms[:, 0] == pytest.approx(lse / (a * (1 + np.sum(lse / a))), abs=1e-6)
    assert terms[:, 1:] == pytest.approx(0, abs=1e-6)


def test_contracts_meet_the_kkt_conditions():
    random = np.random.default_rng(1)
    costs = [PowerCost(a) for a in (0.2, 0.4, 0.7, 0.9)]
    case = case_of(
        random.normal(size=(90, 4)),
        random.normal(size=90),
        costs,
        capacity_price=60,
        mismatch_cost=0.05,
    )
    data, history = negotiated(case), case.history
    prices, x_kw = table(data, "pi", "lambda", "mu"), responses_kw(history, table(data))
    leftover_kw = history.mismatch_kw - x_kw.sum(axis=1)
    signals = np.stack(
        [np.column_stack([history.mismatch_kw, e, np.ones(90)]) for e in history.errors_kw.T]
    )

    marginal_costs = [
        z.T @ (2 * c.cost * x) / 90 for z, c, x in zip(signals, costs, x_kw.T, strict=True)
    ]
    assert prices == pytest.approx(np.array(marginal_costs))
    assert np.abs(leftover_kw).max() == pytest.approx(data["capacity_kw"])

    # What the mismatch cost leaves of the prices is capacity's price, spread over binding slots.
    binding = np.abs(leftover_kw) > data["capacity_kw"] * (1 - 1e-8)
    rows = signals.transpose(0, 2, 1).reshape(12, 90)
    rest = prices.ravel() - rows @ (2 * 0.05 * leftover_kw) / 90
    multipliers, misfit = nnls((rows * np.sign(leftover_kw))[:, binding], rest)
    assert misfit < 1e-9
    assert multipliers.sum() == pytest.approx(60 / 730)
    assert np.ptp(prices[:, [0, 2]], axis=0) == pytest.approx(0, abs=1e-12)


def is_bounded(history, prices):
    """Whether (14) at these prices gains nothing from ten times the room."""
    near, far = (least_outlay(history, prices, room) for room in (10, 100))
    return far > near - 1e-4


def least_outlay(history, prices, room):
    slots, terms = len(history.times), cp.Variable(prices.shape)
    leftover = history.mismatch_kw * (1 - cp.sum(terms[:, 0])) - cp.sum(terms[:, 2])
    leftover -= history.errors_kw @ terms[:, 1]
    outlay = 10 / 730 * cp.norm_inf(leftover) + 0.1 * cp.sum_squares(leftover) / slots
    outlay += cp.sum(cp.multiply(prices, terms))
    return cp.Problem(cp.Minimize(outlay), [cp.abs(terms) <= room]).solve(solver=cp.CLARABEL)


def test_the_repaired_update_keeps_14_bounded_and_the_printed_one_does_not():
    random, seen = np.random.default_rng(2), []

    class Recorded(Subgradient):
        def propose(self, market, last):
            basis = market.planning.basis
            seen.append((basis.prices(last.prices), basis.terms(last.choice - last.bids)))
            return super().propose(market, last)

    costs = [PowerCost(0.2), PowerCost(0.8)]
    case = case_of(random.normal(size=(50, 2)), random.normal(size=50), costs, mismatch_cost=0.1)
    negotiated(case, Recorded, max_rounds=5)
    assert [is_bounded(case.history, prices) for prices, _ in seen] == [True] * 4
    prices, disagreement = seen[0]
    as_printed = prices + 0.1 * disagreement / np.linalg.norm(disagreement)
    assert not is_bounded(case.history, as_printed)


@pytest.mark.parametrize("uncertainty", ["observed", "box"])
def test_no_response_and_the_saving_worked_by_hand(uncertainty):
    errors_kw, wind_kw = np.array([[1.0, 2], [-3, 1], [0, -1], [9, 9]]), np.array([1.0, 2, 0, 0])
    program = {"capacity_price": 73, "mismatch_cost": 0.3, "uncertainty": uncertainty}
    data = negotiated(case_of(errors_kw, wind_kw, [PowerCost(0.1)] * 2, 0.25, **program))
    capacity_kw = 4 if uncertainty == "observed" else 6  # D is 2, -4, -1; the box has -3 - 1 - 2
    idle = 0.1 * capacity_kw + 0.3 * (4 + 16 + 1) / 3
    assert data["no_response"] == pytest.approx({"capacity_kw": capacity_kw, "cost": idle})
    assert (
        against_no_response(data, data["social_cost"])
        == f"{1 - data['social_cost'] / idle:.1%} less"
    )


@pytest.mark.parametrize("seed", range(25))
def test_quadratic_fleets_reach_the_central_optimum_in_two_rounds(seed):
    case = random_case(seed)
    data = negotiated(case)
    assert data["status"] == "converged"
    assert data["rounds"] <= 2
    assert data["social_cost"] == pytest.approx(
        solve(case).social_cost_per_hour, rel=1e-6, abs=1e-12
    )
    assert data["costs"]["customers"] == pytest.approx(own_costs(case, table(data)).sum())
    assert case.program.terms == "full" or not table(data, "beta").any()


def _singular_tables():
    noise = np.random.default_rng(3).normal(size=(40, 60))
    return {
        "one customer and no wind": noise[:, :1],
        "twins": noise[:, [0, 0, 1]],
        "flat meters": np.column_stack([noise[:, :2], np.zeros(40), np.full(40, 0.7)]),
        "more customers than slots": noise,
        "a constant mismatch": np.full((40, 2), 1.5),
    }


@pytest.mark.parametrize("price", [0, 20, 5000])
@pytest.mark.parametrize("name", _singular_tables())
def test_singular_moments(name, price):
    errors_kw = _singular_tables()[name]
    costs = [PowerCost(a) for a in np.geomspace(0.01, 100, errors_kw.shape[1])]
    case = case_of(errors_kw, np.zeros(40), costs, capacity_price=price, mismatch_cost=0.1)
    data = negotiated(case)
    assert data["status"] == "converged"
    assert data["rounds"] <= 3
    assert data["social_cost"] == pytest.approx(solve(case).social_cost_per_hour, rel=1e-6)


@pytest.mark.parametrize(("capacity_price", "errors_kw"), [(0, 1.0), (10, 0.0)])
def test_with_nothing_at_stake_nobody_responds(capacity_price, errors_kw):
    errors = errors_kw * np.random.default_rng(0).normal(size=(20, 2))
    case = case_of(
        errors, np.zeros(20), [PowerCost(1)] * 2, capacity_price=capacity_price, mismatch_cost=0
    )
    data = negotiated(case)
    assert data["status"] == "converged"
    assert data["social_cost"] == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_solver_for_large_fleets_agrees_with_the_direct_one(seed, monkeypatch):
    case = random_case(seed, "lse" if seed % 2 else "quadratic", customers=12)
    direct = negotiated(case)
    monkeypatch.setattr(sensitivity, "DIRECT_CUSTOMERS", 0)
    monkeypatch.delattr("lse_node.problem.planning.Planning.gram")
    assert negotiated(case)["social_cost"] == pytest.approx(direct["social_cost"], rel=1e-8)


def test_the_papers_rule_converges_with_uniform_pi_and_mu():
    random = np.random.default_rng(4)
    costs = [PowerCost(a) for a in (0.2, 0.5, 0.8)]
    case = case_of(random.normal(size=(80, 3)), random.normal(size=80), costs, mismatch_cost=0.1)
    data = negotiated(case, "subgradient")
    assert data["status"] == "converged"
    assert data["residual"] <= 1e-3
    assert data["social_cost"] == pytest.approx(solve(case).social_cost_per_hour, rel=2e-3)
    assert np.ptp(table(data, "pi", "mu"), axis=0) == pytest.approx(0, abs=1e-12)
