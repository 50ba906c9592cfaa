"""Case files, cost files and the example, through the command."""

import json

import numpy as np
import pytest
from scipy.stats import kurtosis

from customer_node.costs import PowerCost
from customer_node.costs.cost_file import read_costs
from launch.cases.synthetic import example
from tests.support.fleets import random_case, write_case


@pytest.fixture
def case_file(tmp_path):
    return write_case(random_case(0, customers=3, capacity_price=10), tmp_path)


@pytest.mark.parametrize(
    ("name", "old", "new", "said"),
    [
        ("case.toml", "capacity_price =", "capacity_prize =", "Did you mean 'capacity_price'"),
        ("case.toml", "[lse]", "[lsee]", "Did you mean 'lse'"),
        ("case.toml", "[lse]", "[lse", "not valid TOML"),
        ("case.toml", "capacity_price = 10", "capacity_price = -1", "capacity_price is -1"),
        ("case.toml", "capacity_price = 10", "capacity_price = nan", "capacity_price is nan"),
        ("case.toml", "capacity_price = 10", 'capacity_price = "10"', "give a number"),
        ("case.toml", "holdout = 0.0", "holdout = 1", "holdout is 1"),
        ("case.toml", "errors.csv", "gone.csv", "gone.csv: cannot be read"),
        ("case.toml", "holdout = 0.0", 'loads = "x.csv"', "both errors and loads"),
        ("costs.csv", "c1,", "c1,-", "row 3: cost is -"),
        ("costs.csv", "c1,", "c9,", "no row for 'c1'"),
        ("costs.csv", "c1,", "c0,", "row 3: 'c0' already"),
        ("costs.csv", "c1,", "c7,1\nc1,", "the case has no customer 'c7'"),
        ("costs.csv", "power", "powr", "Did you mean 'power'"),
    ],
)
def test_bad_input_gets_one_message_naming_the_file(cli, case_file, name, old, new, said):
    path = case_file.with_name(name)
    path.write_text(path.read_text().replace(old, new))
    message = cli("simulate", case_file, "--in-process", code=2).stderr.splitlines()[-1]
    assert name in message
    assert said in message


def test_json_alone_on_stdout_and_the_same_in_the_folder(cli, case_file, tmp_path):
    data = json.loads(
        cli("simulate", case_file, "--in-process", "--json", "--out", tmp_path / "run").stdout
    )
    assert data == json.loads((tmp_path / "run/result.json").read_text())
    assert len((tmp_path / "run/contracts.csv").read_text().splitlines()) == 4
    assert len((tmp_path / "run/rounds.csv").read_text().splitlines()) == 1 + data["rounds"]
    central = json.loads(cli("central", case_file, "--json").stdout)
    assert central["social_cost"] == pytest.approx(data["social_cost"], rel=1e-6)


def test_drawn_costs_are_announced(cli, case_file):
    case_file.write_text(case_file.read_text().replace('costs = "costs.csv"', ""))
    done = cli("simulate", case_file, "--in-process")
    assert "drawn from the paper's range" in done.stderr
    assert "central solver" in done.stdout


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_costs_as_a_spreadsheet_saves_them(tmp_path, encoding):
    text = (
        "Our costs\r\n\r\n ID ; Cost ;Limit kW;Note\r\nZoë; 0,5 "
        ";Null;new\r\n;;\r\n007;2;0\r\nEnd of "
        "list\r\n"
    )
    (tmp_path / "costs.csv").write_bytes(text.encode(encoding))
    assert read_costs(tmp_path / "costs.csv") == {
        "Zoë": PowerCost(0.5),
        "007": PowerCost(2, limit_kw=0),
    }


def test_the_example_has_the_statistics_that_it_claims():
    history = example().history
    errors_kw = history.errors_kw
    assert np.percentile(errors_kw.std(axis=0), [10, 50, 90]) == pytest.approx(
        [0.9, 1.7, 3.1], rel=0.12
    )
    assert np.median(kurtosis(errors_kw)) == pytest.approx(3, abs=0.6)
    assert np.mean([np.corrcoef(e[1:], e[:-1])[0, 1] for e in errors_kw.T]) == pytest.approx(
        0.48, abs=0.01
    )
    assert np.corrcoef(errors_kw.T)[np.triu_indices(300, 1)].mean() == pytest.approx(
        0.013, abs=0.003
    )
    assert history.renewable_kw.std() == pytest.approx(19)
