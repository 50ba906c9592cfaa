"""The paper's policies against independent cvxpy models."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from customer_node.costs import PowerCost
from customer_node.operation.commitment import SPIKES_RSD, SkipRule, cost_factors
from launch.cases.bootstrap import bootstrap
from launch.cases.cost_table import CostTable
from launch.policies.catalogue import POLICIES, Slots, flexible, traded
from launch.policies.scoring import score
from tests.support.fleets import case_of, negotiated, write_case

FAMILIES = {
    "quadratic": ([PowerCost(0.2), PowerCost(0.5), PowerCost(0.9)], {}),
    "shaped": (
        [PowerCost(0.2, 3, 1.5), PowerCost(0.5, 0.5, 3), PowerCost(0.9)],
        {"mismatch_power": 3},
    ),
    "limited": (
        [PowerCost(0.2, limit_kw=0.7), PowerCost(0.5, 2, limit_kw=2.5), PowerCost(0.9, limit_kw=0)],
        {"capacity_price_quadratic": 5},
    ),
}


def small(family, price=40, holdout=0.0, slots=30):
    random, (costs, program) = np.random.default_rng(0), FAMILIES[family]
    errors_kw, wind_kw = random.normal(size=(slots, 3)), random.normal(size=slots)
    return case_of(
        errors_kw, wind_kw, costs, holdout, capacity_price=price, mismatch_cost=0.05, **program
    )


def slots_of(case, rsd, history=None):
    history = history or case.history
    factors = cost_factors(1, history.errors_kw.shape, rsd)
    return Slots(history, CostTable.of(case.ordered_costs, factors)), factors


def model(case, mismatch_kw, factors, capacity_kw=None):
    """(5), or (6) in every slot if the capacity is given. Returns cost, κ, x and Σ duals."""
    program, x, kappa = case.program, cp.Variable(factors.shape), cp.Variable(nonneg=True)
    leftover, total, limits = mismatch_kw - cp.sum(x, axis=1), 0, []
    for i, c in enumerate(case.ordered_costs):
        shape = cp.pos(x[:, i]) ** c.power + c.increase_factor * cp.neg(x[:, i]) ** c.power
        total += c.cost * factors[:, i] @ shape
        limits += [cp.abs(x[:, i]) <= min(c.limit_kw, 1e3)]
    total += program.mismatch_cost * cp.sum(cp.abs(leftover) ** program.mismatch_power)
    monthly = program.capacity_price * kappa + program.capacity_price_quadratic * kappa**2
    within = [leftover <= kappa, -leftover <= kappa]
    limits += [] if capacity_kw is None else [kappa == capacity_kw]
    problem = cp.Problem(cp.Minimize(total / len(factors) + monthly / 730), within + limits)
    problem.solve(cp.CLARABEL)
    return problem.value, float(kappa.value), x.value, sum(c.dual_value.sum() for c in within)


@pytest.mark.parametrize("price", [1, 40, 2000])
@pytest.mark.parametrize("family", FAMILIES)
def test_opt_matches_cvxpy(family, price):
    case = small(family, price)
    slots, factors = slots_of(case, 0.3)
    found = score(POLICIES["OPT"](case)(slots), slots, case.program)
    cost, capacity_kw, _, _ = model(case, case.history.mismatch_kw, factors)
    assert found["social_cost"] == pytest.approx(cost, rel=1e-6)
    assert found["capacity_kw"] == pytest.approx(capacity_kw, abs=2e-3)
    assert found["exceeded_share"] == 0


@pytest.mark.parametrize("family", ["quadratic", "shaped"])
def test_condition_20_holds_at_opts_capacity(family):
    case = small(family)
    slots, factors = slots_of(case, 0.3)
    capacity_kw = POLICIES["OPT"](case)(slots).capacity_kw
    assert capacity_kw > 0
    assert model(case, case.history.mismatch_kw, factors, capacity_kw)[3] == pytest.approx(
        40 / 730, rel=1e-3
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_pred_matches_cvxpy_and_plans_on_planning_slots_alone(family):
    case = small(family, holdout=0.25, slots=40)
    past, later = case.history.planning, case.history.held_out
    plan = POLICIES["PRED"](replace(case, history=past))
    certain, ones = slots_of(case, 0, later)
    action = plan(certain)
    assert action.capacity_kw == pytest.approx(
        model(case, past.mismatch_kw, np.ones((30, 3)))[1], abs=2e-3
    )
    assert action.response_kw == pytest.approx(
        model(case, later.mismatch_kw, ones, action.capacity_kw)[2], abs=2e-3
    )
    if family == "quadratic":  # the price stands, and a dearer customer gives less
        uncertain, factors = slots_of(case, 0.3, later)
        assert plan(uncertain).response_kw == pytest.approx(action.response_kw / factors)


@pytest.mark.parametrize("family", FAMILIES)
def test_pred_is_opt_when_costs_are_certain_and_the_slots_are_the_same(family):
    case = small(family)
    slots, _ = slots_of(case, 0)
    pred, opt = (
        score(POLICIES[name](case)(slots), slots, case.program) for name in ("PRED", "OPT")
    )
    assert pred == pytest.approx(opt)


def test_full_commitment_is_lin_and_seq_covers_the_worst_case():
    case = small("limited")
    slots, lin = slots_of(case, 0.3)[0], POLICIES["LIN"](case)
    assert np.array_equal(flexible(lin, 1)(slots).response_kw, lin(slots).response_kw)
    assert not np.array_equal(flexible(lin, 0.7)(slots).response_kw, lin(slots).response_kw)
    assert POLICIES["SEQ"](case)(slots).capacity_kw == pytest.approx(
        np.abs(case.history.mismatch_kw).max()
    )


def test_a_skipper_skips_its_dearest_slots_and_never_passes_its_allowance():
    costs, skipper = cost_factors(0, (1000, 20), 0.3), SkipRule(0.8, 20)
    skips = np.array([skipper.skips(row) for row in costs])
    assert (skips.cumsum(axis=0) <= 0.2 * np.arange(1, 1001)[:, None] + 1e-9).all()
    assert skips.mean() > 0.18
    assert costs[skips].mean() > 1.35
    assert costs.mean() == pytest.approx(1, abs=0.01)


def test_a_bootstrap_keeps_held_out_errors_out_of_planning():
    case = small("quadratic", holdout=0.3)
    history = bootstrap(case, 9, 0).history
    assert set(history.planning.errors_kw[:, 4]) <= set(case.history.planning.errors_kw[:, 1])
    assert set(history.held_out.errors_kw[:, 4]) <= set(case.history.held_out.errors_kw[:, 1])


def test_the_holdout_is_judged_with_limits_and_warns():
    case = small("limited", holdout=0.5, slots=40)
    case.history.errors_kw[-4:] += 30
    data = negotiated(case)
    peak_kw = np.abs(case.history.mismatch_kw[-4:])
    assert data["holdout"]["exceeded_share"] >= 0.2
    assert data["holdout"]["sufficient_capacity_kw"] == pytest.approx(peak_kw.max() - 3.2)
    assert data["holdout"]["unbalanced_kwh"] == pytest.approx(
        (peak_kw - 3.2 - data["capacity_kw"]).sum() / 4, rel=0.01
    )
    assert 'terms = "global"' in data["warnings"][0]


@pytest.mark.parametrize("family", FAMILIES)
def test_curves_reach_the_optimum_at_certain_costs(family):
    case = small(family)
    slots, ones = slots_of(case, 0)
    found = score(POLICIES["CURVE"](case)(slots), slots, case.program)
    assert found["social_cost"] == pytest.approx(
        model(case, case.history.mismatch_kw, ones)[0], 1e-4
    )
    assert found["exceeded_share"] == 0


@pytest.mark.parametrize("name", ["LIN", "CURVE"])
def test_trading_solves_6_at_the_contracts_capacity(name):
    case = small("shaped")
    (slots, factors), plan = slots_of(case, 0.3), POLICIES[name](case)
    found = score(traded(plan, case)(slots), slots, case.program)
    best = model(case, case.history.mismatch_kw, factors, plan(slots).capacity_kw)[0]
    assert found["social_cost"] == pytest.approx(best, rel=1e-6)
    assert best < score(plan(slots), slots, case.program)["social_cost"]


@pytest.mark.parametrize(
    ("family", "swing"), [("quadratic", "spikes"), ("shaped", "normal"), ("limited", "normal")]
)
def test_replays_match_the_studys_policies(family, swing, cli, tmp_path):
    case = small(family, holdout=0.3, slots=60)
    path = write_case(replace(case, program=replace(case.program, terms="curve")), tmp_path)
    common = path, "--seed", 3, "--swing", swing, "--json"
    done = cli("study", *common, "--sweep", "wind", "--value", 1, "--seeds", 1)
    rows = {row["policy"]: row for row in json.loads(done.stdout)["rows"]}
    for name, options in {
        "CURVE": [],
        "CURVE-trade": ["--trade"],
        "LIN-trade": ["--trade", "--terms", "full"],
    }.items():
        out = tmp_path / name
        done = cli(
            "simulate", *common, *options, "--operate", "--in-process", "--no-compare", "--out", out
        )
        replay, row = json.loads(done.stdout)["operation"], rows[name]
        assert replay["social_cost"] == pytest.approx(row["social_cost"], rel=2e-3)
        assert replay["opt_social_cost"] == pytest.approx(rows["OPT"]["social_cost"])
        assert replay["alarms"] == round(row["exceeded_share"] * replay["slots"])


def test_spikes_are_a_tenth_of_slots_ten_times_dearer_at_the_same_mean():
    factors = cost_factors(0, (2000, 50), SPIKES_RSD, "spikes")
    calm, dear = np.unique(factors)
    assert dear / calm == pytest.approx(10)
    found = (factors == dear).mean(), factors.mean(), factors.std()
    assert found == pytest.approx((0.1, 1, SPIKES_RSD), rel=0.02)


def test_skipping_pays_under_spikes_and_not_under_the_normal_swing(cli):
    def saving(swing):
        size = "--customers", 30, "--slots", 600, "--seeds", 1, "--sweep", "wind", "--value", 1
        rows = json.loads(cli("study", *size, "--swing", swing, "--json").stdout)["rows"]
        costs = {row["policy"]: row["social_cost"] for row in rows}
        return 1 - costs["LIN+"] / costs["LIN"]

    assert saving("spikes") > 0.2
    assert saving("normal") < 0.05


@pytest.mark.parametrize("other", [("--cost-rsd", 0.3), ("--sweep", "cost-rsd")])
def test_spikes_have_no_size_to_set(other, cli):
    assert "one size" in cli("study", "--swing", "spikes", *other, code=2).stderr


def test_a_study_gives_rows_plots_and_csv(cli, tmp_path):
    done = cli("study", "--customers", 4, "--slots", 100, "--seeds", 2, "--json", "--out", tmp_path)
    rows = [row for row in json.loads(done.stdout)["rows"] if row["sweep"] == "capacity-price"]
    assert [row["capacity_price"] for row in rows if row["policy"] == "PRED"] == [
        0.01,
        0.1,
        1,
        10,
        50,
    ]
    assert all(row["times_opt"] >= 1 or row["exceeded_share"] for row in rows)
    swept = {row["sweep"] for row in json.loads(done.stdout)["rows"]}
    assert swept == {"capacity-price", "wind", "cost-rsd", "commitment"}
    assert {"study.csv", *(f"figure{n}.png" for n in (6, 7, 8, 9))} <= {
        path.name for path in tmp_path.iterdir()
    }
