"""Costs that are not quadratic, limits, and runs that cannot converge."""

import json
import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from customer_node.costs import FunctionCost, PowerCost
from customer_node.families.projection import nearest_within
from launch.central.model import solve
from lse_node.negotiation.rules.base import PriceRule
from protocol.errors import InputError
from tests.support.fleets import (
    case_of,
    negotiated,
    own_costs,
    random_case,
    responses_kw,
    table,
    write_case,
)
from tests.support.running import ended


def assert_sound(case, data, optimum):
    """What must hold whenever a negotiation stops, converged or not."""
    terms, history = table(data), case.history
    x_kw = responses_kw(history, terms)
    assert data["social_cost"] - optimum <= data["gap"] + 1e-7 * optimum
    assert (np.abs(x_kw) <= [cost.limit_kw * (1 + 1e-9) for cost in case.ordered_costs]).all()
    assert (table(data, "payment")[:, 0] >= own_costs(case, terms) - 1e-12 * optimum).all()
    slack_kw = 1e-9 * np.abs(history.mismatch_kw).max()
    assert np.abs(history.mismatch_kw - x_kw.sum(axis=1)).max() <= data["capacity_kw"] + slack_kw


@pytest.mark.parametrize("family", ["smooth", "limits", "lse", "all"])
@pytest.mark.parametrize("seed", range(10))
def test_gap_limits_and_payments_hold_on_random_fleets(seed, family):
    case = random_case(seed, family)
    optimum = solve(case).social_cost_per_hour
    for method in ("auto", "admm"):
        data = negotiated(case, method)
        assert data["status"] == "converged"
        assert data["social_cost"] == pytest.approx(optimum, rel=5e-4)
        assert_sound(case, data, optimum)
        assert_sound(case, negotiated(case, method, max_rounds=2), optimum)
    assert_sound(case, negotiated(case, "subgradient", max_rounds=6), optimum)


@pytest.mark.parametrize("seed", range(10))
def test_projection_matches_a_solver(seed):
    random = np.random.default_rng(seed)
    rows, point, x = random.normal(size=(40, 3)), 5 * random.normal(size=3), cp.Variable(3)
    cp.Problem(cp.Minimize(cp.sum_squares(x - point)), [cp.abs(rows @ x) <= 1]).solve(cp.CLARABEL)
    assert nearest_within(point, rows, 1) == pytest.approx(x.value, abs=1e-5)


def with_cost(cost):
    case = random_case(2, customers=3, capacity_price=10, mismatch_cost=0.2)
    return replace(case, costs=dict.fromkeys(case.costs, cost))


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 0.4 * np.where(x < 0, 2, 1) * np.abs(x) ** 3,
        lambda x: 0.4 * (2 if x < 0 else 1) * abs(x) ** 3,
    ],
)
def test_a_function_of_your_own_gives_what_its_built_in_twin_does(function):
    data = negotiated(with_cost(FunctionCost(function)))
    assert data["social_cost"] == pytest.approx(
        solve(with_cost(PowerCost(0.4, 2, 3))).social_cost_per_hour, rel=1e-6
    )


@pytest.mark.parametrize(
    "cost",
    [
        FunctionCost(lambda x: np.cosh(x) - 1),
        FunctionCost(lambda x: 0.01 * np.abs(x) + x**2),
        FunctionCost(lambda x: np.maximum(np.abs(x) - 0.02, 0) ** 2),
        FunctionCost(lambda x: 1 - math.sqrt(1 - x**2), limit_kw=0.9),
    ],
)
def test_other_convex_shapes_converge(cost):
    data = negotiated(with_cost(cost))
    assert data["status"] == "converged"
    assert (table(data, "payment")[:, 0] >= own_costs(with_cost(cost), table(data))).all()


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda x: x**2 + 1, "gives 1 at 0 kW"),
        (lambda x: np.abs(x) ** 0.5, "not convex"),
        (lambda x: np.minimum(x**2, 4), "not convex"),
        (lambda x: x**3, "negative"),
        (lambda x: x**1.5, "not a number"),
        (lambda x: x.missing, "raised AttributeError"),
    ],
)
def test_a_function_that_is_no_convex_cost_is_refused(function, said):
    with pytest.raises(InputError, match=said):
        FunctionCost(function)


def test_a_cost_function_is_named_on_the_command_line(start, tmp_path):
    (tmp_path / "mine.py").write_text("def cubic(x):\n    return abs(x) ** 3\n")
    run = start(
        "simulate", "--customers", 2, "--slots", 50, "--cost-function", "mine:cubic", "--json"
    )
    out, err = ended(run)
    assert json.loads(out)["rounds"] > 2
    assert "cannot take a cost function of your own" in err


def test_running_out_of_rounds_keeps_the_best_round_and_says_what_to_try(cli, tmp_path):
    case_file = write_case(random_case(1, customers=3), tmp_path)
    done = cli(
        "simulate",
        case_file,
        "--in-process",
        "--json",
        "--method",
        "subgradient",
        "--max-rounds",
        2,
        code=3,
    )
    data = json.loads(done.stdout)
    assert data["status"] == "max_rounds"
    assert data["rounds"] == 2
    assert data["gap"] == data["trace"][0]["gap"] < data["trace"][1]["gap"]
    assert "--max-rounds" in done.stderr


def test_agreement_alone_is_not_convergence():
    errors_kw = np.random.default_rng(0).normal(size=(40, 400))  # so every α is tiny
    case = case_of(errors_kw, np.zeros(40), [PowerCost(20)] * 400, terms="global")
    first = negotiated(case, max_rounds=1)["trace"][0]
    share = first["gap"] / (first["lse_cost"] + first["payments"])
    assert first["residual"] < share
    assert (
        negotiated(case, tolerance=(first["residual"] + share) / 2, max_rounds=1)["status"]
        == "max_rounds"
    )


def test_a_rule_that_gets_nowhere_stalls():
    class Stuck(PriceRule):
        patience = 3

        def propose(self, problem, last):
            return self.open(problem)

    data = negotiated(random_case(1), Stuck)
    assert data["status"] == "stalled"
    assert data["rounds"] == 4


def test_the_convergence_benchmark_reports_misses_as_misses(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("launch.bench.race.MOST_QUADRATIC_ROUNDS", 5)
    done = cli("bench", "convergence", "--customers", 3, "--slots", 40, "--out", tmp_path / "b")
    rows = json.loads((tmp_path / "b/convergence.json").read_text())["rows"]
    assert {row["rounds"] for row in rows if (row["method"], row["target"]) == ("auto", 1e-6)} == {
        2
    }
    missed = [row for row in rows if not row["reached"]]
    assert missed
    assert all(row["rounds"] is None for row in missed)
    assert ">5" in done.stdout
    assert (tmp_path / "b/figure5.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("family", ["quadratic", "limits"])
def test_both_box_solvers_reach_the_same_optimum(family, monkeypatch):
    case = random_case(1, family, customers=5, uncertainty="box", terms="full", capacity_price=10)
    exact = negotiated(case)["social_cost"]
    monkeypatch.setattr("lse_node.problem.uncertainty.ACTIVE_SET_CUSTOMERS", 0)
    assert negotiated(case)["social_cost"] == pytest.approx(exact, rel=1e-5)
