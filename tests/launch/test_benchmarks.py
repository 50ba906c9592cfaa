"""What the benchmarks measure and report. Their figures depend on the machine."""

import json
from dataclasses import replace

import numpy as np
import pytest

from launch import read_case
from launch.bench import prices
from launch.bench.feeders import radial_tree, write_cases
from launch.bench.race import race
from tests.support.fleets import negotiated, random_case, write_case


def test_curves_race_to_their_own_lower_optimum(monkeypatch):
    monkeypatch.setattr("launch.bench.race.MOST_ROUNDS", 2)
    case = random_case(2, "smooth", 3, 30, terms="curve", uncertainty="observed")
    *rules, curves = race(case)
    assert [run.method for run in rules] == ["printed", "subgradient", "tuned ADMM", "auto"]
    assert curves.optimum == pytest.approx(negotiated(case)["social_cost"], rel=1e-4)
    assert curves.optimum < rules[0].optimum
    assert curves.reaching(1e-6).rounds <= 3
    assert curves.steps[-1].excess > -1e-9


def test_speed_measures_only_what_is_asked_and_says_what_it_cannot(cli, tmp_path):
    path = write_case(random_case(0, customers=2, terms="curve", uncertainty="observed"), tmp_path)
    done = cli(
        "bench", "speed", path, "--only", "curves", "--only", "trade", "--repeats", 1, "--json"
    )
    data = json.loads(done.stdout)
    assert [row["measure"] for row in data["rows"]] == ["2 processes with curves, against linear"]
    assert "holds no slots out" in data["warnings"][0]
    assert "holds no slots out" in cli("bench", "speed", path, "--only", "trade", code=2).stderr


def test_speed_skips_what_a_delay_rules_out(cli, tmp_path):
    case = random_case(0, customers=2, holdout=0.3, uncertainty="observed", delay_slots=1)
    only = "--only", "curves", "--only", "trade"
    done = cli("bench", "speed", write_case(case, tmp_path), *only, code=2)
    assert done.stderr.count("needs a signal with no delay") == 2


def test_the_synthetic_tree_overloads_each_shared_element_and_no_service_cable():
    loads_kw = np.random.default_rng(0).uniform(0, 8, (200, 300))
    network = radial_tree(loads_kw)
    assert (network.parents < np.arange(570)).all()
    flows_kw = np.zeros((200, 570))
    for home, element in enumerate(network.element_of):
        while element >= 0:
            flows_kw[:, element] += loads_kw[:, home]
            element = network.parents[element]
    assert (flows_kw > network.limits_kw).sum(axis=0).tolist() == [2] * 270 + [0] * 300


@pytest.mark.parametrize(("customers", "slots"), [(1, 2), (5, 40)])
def test_the_feeders_cases_differ_only_in_the_network(customers, slots, tmp_path):
    paths = write_cases(tmp_path, customers, slots)
    plain, limited = read_case(paths["no feeders"]), read_case(paths["transformers"])
    assert plain.history.network is None
    assert len(limited.history.network.element_of) == customers
    assert plain.program == limited.program
    assert plain.costs == limited.costs
    assert plain.program.terms == "curve"
    assert np.array_equal(plain.history.errors_kw, limited.history.errors_kw)


def test_speed_times_a_tree_that_binds(cli):
    size = "--customers", 10, "--slots", 1000, "--repeats", 1
    done = cli("bench", "speed", "--only", "feeders", *size, "--json")
    usual, _, *rest = json.loads(done.stdout)["rows"]
    assert usual["ratio"] == usual["flexpact"] / usual["baseline"]
    counts = {row["measure"]: row["flexpact"] for row in rest}
    for name, binding in (("transformers", 2), ("every cable", 5)):
        assert counts[f"{name}: elements"] == 19
        assert counts[f"{name}: slots still overloaded"] == 0
        assert counts[f"{name}: elements that bind"] >= binding
        assert counts[f"{name}: slots overloaded with no response"] > 0


def test_the_prices_cases_differ_only_in_what_a_leftover_costs(tmp_path):
    plain, single, dual = map(read_case, prices.write_cases(tmp_path, 3, 40).values())
    assert plain.history.prices is None
    assert (single.history.prices.is_dual, dual.history.prices.is_dual) == (False, True)
    assert single.program == dual.program == replace(plain.program, mismatch_cost=0, currency="€")
    assert plain.costs == dual.costs
    assert np.array_equal(plain.history.mismatch_kw, dual.history.mismatch_kw)
