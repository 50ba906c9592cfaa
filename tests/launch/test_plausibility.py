"""Loads that no meter has are refused before planning, unless the user vouches for them."""

import numpy as np
import pandas as pd
import pytest

from launch.api import make_case, read_case
from lse_node.history.plausibility import implausible_loads
from lse_node.meters.series.readings import Readings
from protocol.errors import InputError

HOMES = np.random.default_rng(0).uniform(0.5, 2, (48, 4))


def beside_homes(kw):
    frame = pd.DataFrame(HOMES, pd.date_range("2024-01-01", periods=48, freq="h"), list("abcd"))
    return frame.assign(d=kw).rename_axis("time")


def findings(kw):
    return implausible_loads(Readings(tuple("abcd")[-kw.shape[1] :], 0, 3600, kw))


@pytest.mark.parametrize(
    ("kw", "why"),
    [
        (230.0, "reads 230 kW in every slot"),
        (1000 * HOMES[:, 3], "averages"),
        (-1000 * HOMES[:, 3], "averages"),
        (np.append(HOMES[1:, 3], 27_000), "reaches 27,000"),
    ],
)
def test_an_implausible_load_is_named(kw, why):
    (warning,) = findings(beside_homes(kw).to_numpy())
    assert warning.startswith(f"'d' {why}")


@pytest.mark.parametrize("kw", [0.0, 0.001, np.nan, 300 * HOMES[:, 3]])
def test_idle_meters_and_large_shops_pass(kw):
    assert findings(beside_homes(kw).to_numpy()) == []


def test_a_lone_meter_is_judged_by_its_size_alone():
    assert findings(1e5 * HOMES[:, :1]) == []
    assert "more than any customer" in findings(1e17 * HOMES[:, :1])[0]


def test_a_factory_has_a_way_through_on_every_path(cli, tmp_path):
    loads = beside_homes(1000 * HOMES[:, 3])
    with pytest.raises(InputError, match="'d' averages"):
        make_case(loads, forecast="mean")
    assert "d" in make_case(loads, forecast="mean", accept_loads=["d"]).costs

    loads.add_suffix(" (kW)").to_csv(meters := tmp_path / "meters.csv")
    (case := tmp_path / "case.toml").write_text('[history]\nloads = "meters.csv"\n')
    with pytest.raises(InputError, match=r'accept_loads = \["d"\]'):
        read_case(case)
    case.write_text(case.read_text() + "accept_loads = ['d']\n")
    assert "d" in read_case(case).costs
    assert cli("simulate", "--in-process", "--loads", meters, "--accept-load", "d").exit_code == 0
