"""Stores of energy in the central solver, the study and the benchmark."""

from dataclasses import replace

import numpy as np
import pytest

from customer_node.costs import PowerCost
from customer_node.costs.store import device_table
from launch.api import read_case, simulate, solve_centrally
from launch.bench import stores as bench
from launch.central import comparison
from launch.central.pools import pools_of
from launch.central.stores import outermost, without_energy_limits
from launch.policies import scoring
from launch.policies.study import Design, study
from lse_node.history.network import ROOT, Network
from protocol.errors import InputError
from tests.lse_node.test_stores import BATTERY, CAR, FLAT, assert_possible, at_prices, twice
from tests.support.fleets import case_of, negotiated

HEAT = PowerCost(0.15, limit_kw=2, energy_kwh=3, recovery_hours=8)
FLEET = [BATTERY, PowerCost(0.8), CAR, HEAT]


def simulated(case, **options):
    return simulate(case, in_process=True, **options).data


def unlimited(case):
    return replace(case, costs={i: without_energy_limits(c) for i, c in case.costs.items()})


def behind(case, limit_kw, load_kw):
    network = Network(("cable",), np.array([ROOT]), np.array([limit_kw]), np.zeros(1, int))
    loads_kw = case.history.errors_kw + load_kw
    return replace(case, history=replace(case.history, network=network, loads_kw=loads_kw))


@pytest.mark.parametrize("program", [{"terms": "full"}, {"terms": "global", "delay_slots": 1}])
def test_linear_terms_agree_with_the_central_solver_which_prices_the_energy_limits(program):
    case = twice(FLEET, **program)
    data = simulated(case)
    assert data["social_cost"] == pytest.approx(data["central"]["social_cost"], rel=1e-3)
    lost = data["social_cost"] - negotiated(unlimited(case))["social_cost"]
    assert data["stores"]["limits_cost"] == pytest.approx(lost, rel=1e-2)
    assert lost > 0.1 * data["social_cost"]
    assert "foresight" not in data["stores"]
    assert solve_centrally(case).data["contracts"][2]["alpha"] == 0


@pytest.mark.parametrize("setting", [lambda case: case, at_prices])
def test_foresight_lies_between_the_plan_and_no_energy_limits_and_is_no_agreement(setting):
    case = setting(twice([*FLEET, FLAT]))
    data, central = simulated(case), solve_centrally(case).data
    bound = data["stores"]["foresight"]["social_cost"]
    free = unlimited(replace(case, program=replace(case.program, margin=0)))
    assert solve_centrally(free).data["social_cost"] < bound < data["social_cost"]
    assert "central" not in data
    assert central["social_cost"] == central["stores"]["foresight"]["social_cost"] == bound
    assert "bound from perfect foresight" in central["warnings"][-1]


def test_foresight_fills_a_battery_before_the_slot_that_needs_it():
    """From half full, 1 kWh more takes 5 kW for a slot. All 2 kWh then give 6.4 kW."""
    battery = PowerCost(1e-9, limit_kw=7, energy_kwh=2, efficiency=0.64)
    errors_kw = np.array([[-5.0], [10.0]])
    case = case_of(errors_kw, np.zeros(2), [battery], terms="curve", mismatch_cost=1)
    assert solve_centrally(case).capacity_kw == pytest.approx(3.6, rel=1e-5)


def test_stores_that_differ_only_in_size_are_solved_as_one():
    double = replace(BATTERY, cost=0.005, limit_kw=10, energy_kwh=12)
    others = [replace(BATTERY, **{name: 0.9}) for name in ("energy_kwh", "efficiency")]
    assert [p.rows for p in pools_of([BATTERY, *others, double])] == [[0, 3], [1], [2]]
    pooled, apart = (
        solve_centrally(twice([BATTERY, replace(double, energy_kwh=kwh)])).data["social_cost"]
        for kwh in (12, 12 + 1e-7)
    )
    assert pooled == pytest.approx(apart, rel=1e-6)


def test_a_bound_that_is_skipped_says_why_and_claims_no_certificate(monkeypatch):
    case = twice([BATTERY])
    assert "foresight" not in simulated(case, compare=False)["stores"]
    monkeypatch.setattr(comparison, "MOST_CELLS", 1)
    data = simulated(case)
    assert "foresight" not in data["stores"]
    assert data["warnings"][-1].endswith("skipped. The case is too large for the central solver.")


def test_a_feeder_that_outlasts_the_stores_has_no_bound():
    case = behind(twice([replace(BATTERY, limit_kw=50)]), limit_kw=5.0, load_kw=10)
    with pytest.raises(InputError, match="the stores hold too little"):
        solve_centrally(case)
    assert "bounds no plan" in simulated(case)["warnings"][-1]


@pytest.mark.parametrize("columns", [[1, 1, 1], [1, 0, 1], [0, 0, 1]])
def test_the_outermost_rows_have_the_largest_products(columns):
    random = np.random.default_rng(0)
    rows, vectors = random.normal(size=(500, 3)) * columns, random.normal(size=(3, 50))
    few = outermost(rows)
    assert len(few) < 50
    assert np.abs(few @ vectors).max(axis=0) == pytest.approx(np.abs(rows @ vectors).max(axis=0))


def test_every_policy_but_opt_obeys_the_physics_and_opt_says_so(monkeypatch):
    case, seen, score = twice(FLEET), [], scoring.score
    monkeypatch.setattr(scoring, "score", lambda *given: seen.append(given[0]) or score(*given))
    found = study(case, Design(["wind"], [1], cost_rsd=0, seeds=range(1)), lambda line: None)
    rows = {row["policy"]: row for row in found.rows}
    for name, action in zip(rows, seen, strict=True):
        if name != "OPT":
            assert_possible(FLEET, action.response_kw)
            assert action.response_kw[:, 0].any() == (name != "NONE")
    assert "OPT, no energy limits" in [cells[1] for cells in found.tables[0].rows]
    assert "OPT ignores the stores' energy limits" in found.warnings[0]
    planned = negotiated(case)
    assert rows["CURVE"]["social_cost"] == pytest.approx(planned["social_cost"], rel=1e-6)
    assert rows["CURVE"]["utility_saving_per_year"] == pytest.approx(
        8760 * planned["utility"]["saving"], rel=1e-6
    )


def test_the_benchmarks_stores_all_differ_and_its_baseline_lacks_only_their_limits(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(bench, "SLOTS", 40)
    free, fleet, more = map(read_case, bench.write_cases(tmp_path, 6).values())
    assert free.costs == unlimited(fleet).costs
    assert free.program == fleet.program
    assert len(fleet.history.planning.times) == 40
    assert len(np.unique(device_table(more.ordered_costs)[:, 1])) == 60
