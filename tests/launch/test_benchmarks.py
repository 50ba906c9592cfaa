"""What the benchmarks measure and report. Their figures depend on the machine."""

import json

import pytest

from launch.bench.race import race
from tests.support.fleets import negotiated, random_case, write_case


def test_curves_race_to_their_own_lower_optimum(monkeypatch):
    monkeypatch.setattr("launch.bench.race.MOST_ROUNDS", 2)
    case = random_case(2, "smooth", 3, 30, terms="curve", uncertainty="observed")
    *rules, curves = race(case)
    assert [run.method for run in rules] == ["subgradient", "tuned ADMM", "auto"]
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
