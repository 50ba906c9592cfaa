import re
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from customer_node import PowerCost
from launch import make_case, read_case, simulate, solve_centrally
from protocol import InputError
from tests.support.fleets import random_case, write_case

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("package", ["launch", "lse_node", "customer_node", "protocol"])
def test_every_public_name_exists_and_is_documented(package):
    module, page = import_module(package), (ROOT / "docs/reference/python.md").read_text()
    section = page.split(f"## `{package}`")[1].split("\n## ")[0]
    assert all(
        getattr(module, name) and re.search(f"`{name}[`(]", section) for name in module.__all__
    )
    assert set(re.findall(r"^\| `(\w+)", section, re.M)) <= set(module.__all__)


def test_a_file_a_frame_and_arrays_give_the_same_case(tmp_path):
    case = read_case(str(write_case(random_case(0, customers=3), tmp_path)))
    same = {"program": case.program, "holdout": 0}
    by_id = pd.read_csv(tmp_path / "costs.csv", index_col="id")["cost"][::-1]
    cases = [
        make_case(pd.read_csv(tmp_path / "errors.csv"), by_id, **same),
        make_case(
            case.history.errors_kw,
            by_id.to_numpy()[::-1],
            renewable=case.history.renewable_kw,
            **same,
        ),
    ]
    wanted = simulate(case, in_process=True)
    assert list(wanted.contracts.index) == ["c0", "c1", "c2"]
    assert list(wanted.rounds.index) == [1, 2]
    for other in cases:
        assert simulate(other, in_process=True).contracts.to_numpy() == pytest.approx(
            wanted.contracts.to_numpy()
        )


@pytest.mark.parametrize("spell", [str, Path])
def test_a_case_files_path_stands_for_its_case(tmp_path, spell):
    path = write_case(random_case(0, customers=3), tmp_path)
    for solve in (solve_centrally, lambda case: simulate(case, in_process=True)):
        assert solve(spell(path)).social_cost == pytest.approx(solve(read_case(path)).social_cost)


@pytest.mark.parametrize("solve", [simulate, solve_centrally])
def test_what_is_no_case_is_an_input_error(tmp_path, solve):
    with pytest.raises(InputError, match="no case"):
        solve(np.ones((10, 2)))
    with pytest.raises(InputError, match="absent"):
        solve(tmp_path / "absent.toml")


@pytest.mark.parametrize("number", [2, 2.0, np.float32(2), np.int64(2)], ids=repr)
def test_a_number_works_wherever_a_cost_does(number):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), columns=["a", "b"])
    wanted, by_id = make_case(table, [PowerCost(2)] * 2), dict.fromkeys("ab", number)
    cases = [make_case(table, costs) for costs in (number, [number] * 2, by_id)]
    for case in (*cases, replace(wanted, costs=by_id)):
        assert case.costs == wanted.costs


def test_ids_from_a_frame_match_those_from_the_same_file(tmp_path, cli):
    cli("init", tmp_path)
    from_file = read_case(tmp_path / "case.toml")
    frame = pd.read_csv(tmp_path / "meters.csv", index_col=0)
    assert "home001 (kW)" in frame
    assert "home001" in from_file.history.ids
    for costs in (from_file.costs, dict.fromkeys(frame.columns, 1)):
        case = make_case(frame, costs, forecast="previous-day")
        assert case.history.ids == from_file.history.ids


def test_a_frame_of_loads_is_forecast():
    times = pd.date_range("2024-03-30", periods=72, freq="h", tz="Europe/Paris")
    loads = pd.DataFrame({"a": np.arange(72.0)}, times)
    history = make_case(loads, [1], renewable=2 * loads["a"], forecast="previous-day").history
    assert history.mismatch_kw.tolist() == [-24] * 48
    assert history.times[-1] == "2024-04-02T00:00:00+02:00"


@pytest.mark.parametrize(
    "arguments",
    [
        {"costs": [1]},
        {"costs": ["a", "b"]},
        {"costs": {"x": 1}},
        {"renewable": [1]},
        {"forecast": "x"},
    ],
)
def test_bad_arguments_are_input_errors(arguments):
    with pytest.raises(InputError):
        make_case(np.ones((10, 2)), **arguments)


@pytest.mark.parametrize("header", ["{}_kwh", "{} kWh", "{} (kWh)"])
def test_a_frame_of_loads_states_its_unit_as_a_file_does(tmp_path, header):
    times = pd.date_range("2024-01-13", periods=4 * 96, freq="15min", name="time")
    loads = np.random.default_rng(0).uniform(size=(len(times), 2))
    frame = pd.DataFrame(loads, times, [header.format(name) for name in "ab"])
    frame.to_csv(tmp_path / "loads.csv")
    (tmp_path / "case.toml").write_text('[history]\nloads = "loads.csv"\nforecast = "previous-day"')
    made, read = make_case(frame, forecast="previous-day"), read_case(tmp_path / "case.toml")
    assert made.history.ids == read.history.ids == ("a", "b")
    assert made.history.errors_kw == pytest.approx(read.history.errors_kw)


@pytest.mark.parametrize("costs", [0.4, [0.4, 0.4], pd.Series(0.4, ["a", "b"])])
def test_a_case_is_varied_with_costs_in_any_form(costs):
    case = make_case(
        pd.DataFrame(np.random.default_rng(0).normal(size=(20, 2)), columns=["a", "b"])
    )
    assert replace(case, costs=costs).costs == {"a": PowerCost(0.4), "b": PowerCost(0.4)}
