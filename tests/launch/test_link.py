"""Negotiating over a bad link, and coming back after an absence."""

import json

import pytest

from customer_node.negotiation.customer import Customer
from launch.processes.link import Link
from launch.processes.placement import Placement
from launch.simulation import experiment
from launch.simulation.network import Driver, SimulatedNetwork
from lse_node.records.events import unwatched
from lse_node.records.outcome import Settings
from lse_node.service.job import Job
from lse_node.state.checkpoint import Checkpoint
from lse_node.wire.timeouts import Timeouts
from tests.support.fleets import negotiated, own_costs, random_case, table


def over(link, case):
    job = Job(case.history, case.program)
    return experiment.simulate(case, job, Placement(in_process=True, link=link)).as_json()


def test_300_customers_reach_the_clean_optimum_at_a_fifth_lost():
    case = random_case(1, customers=300)
    data = over(Link(0.2, 100), case)
    assert data["absent"] == []
    assert table(data) == pytest.approx(table(negotiated(case)), abs=1e-7)
    assert data["link"]["lost"] / data["link"]["messages"] == pytest.approx(0.2, abs=0.02)


def test_the_seed_fixes_the_run():
    case = random_case(1, customers=5)
    first, again, other = (over(Link(0.3, 50, seed=seed), case)["link"] for seed in (1, 1, 2))
    assert first == again != other


def test_each_round_waits_for_a_round_trip_and_the_straggler():
    data = over(Link(latency_ms=100, stragglers=0.2, straggler_ms=500), random_case(1, customers=5))
    assert data["link"]["seconds"] == pytest.approx(0.3 + 0.7 * data["rounds"], abs=0.01)


def test_a_customer_that_is_always_too_slow_is_absent():
    data = over(Link(stragglers=0.2, straggler_ms=1e6), random_case(1, customers=5))
    assert (data["status"], len(data["absent"])) == ("converged", 1)


@pytest.mark.parametrize("method", ["auto", "admm", "subgradient", "printed"])
def test_one_that_comes_back_takes_part_and_a_restart_remembers(method, tmp_path):
    case = random_case(3, "smooth", customers=3, uncertainty="observed", terms="full")
    settings = Settings(max_rounds=None if method in ("auto", "admm") else 40)
    job = Job(case.history, case.program, method, settings, Timeouts(2, 2))
    journal, driver, events = Checkpoint(tmp_path), Driver(network := SimulatedNetwork()), []
    journal.bind_to(case.history, case.program)

    def start():
        driver.serve(job.coordinator(lambda key: (key,), unwatched, journal, network.clock))

    network.delays = lambda key, message: [] if key == "c0" and len(events) < 1 else [0.2]
    start()
    for i, cost in case.costs.items():
        driver.connect(i, Customer({i: cost}))
    while not driver.lse.done:
        assert network.now_s < 200
        driver.step(0.1)
        before, events = len(events), list(journal.entries())
        if before < 4 <= len(events):
            start()
    outcome = journal.outcome()
    journal.close()
    assert list(events[0].absent) == ["c0"]
    assert outcome.absent == {}
    optimum = negotiated(case)["social_cost"]
    for entry, this in zip(events, outcome.rounds, strict=False):
        cost = this.lse_cost_per_hour + own_costs(case, entry.terms).sum()
        assert entry.absent or cost - this.gap_per_hour <= optimum * (1 + 1e-6)
    if method in ("auto", "admm"):
        assert outcome.status == "converged"


def test_a_replay_over_a_link_is_refused(cli, tmp_path):
    options = "--customers", 3, "--slots", 200, "--in-process", "--loss", 0.1, "--out", tmp_path
    assert "negotiation alone" in cli("simulate", *options, "--operate", code=2).stderr
    assert "Simulated link" in cli("simulate", *options, "--no-compare").stdout


def test_the_benchmark_sweeps_the_link_for_each_rule_entered(cli, monkeypatch):
    monkeypatch.setattr("launch.bench.race.MOST_QUADRATIC_ROUNDS", 3)
    options = "--customers", 3, "--slots", 40, "--latency-ms", 100, "--method", "admm", "--json"
    rows = json.loads(cli("bench", "convergence", *options).stdout)["rows"]
    assert {"printed", "admm"} <= {row["method"] for row in rows}
    auto = [row for row in rows if (row["method"], row["target"]) == ("auto", 1e-6)]
    assert [row["link_seconds"] for row in auto] == [0, 0.25, 0.5]
