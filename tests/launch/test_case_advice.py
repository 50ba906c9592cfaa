"""Silent meters, errors that are loads, advice in the user's own terms, and the help."""

import json
import math
import re
from pathlib import Path

import click
import numpy as np
import pandas as pd
import pytest

from customer_node.costs import PowerCost
from launch.api import make_case, read_case, solve_centrally
from launch.cli import COMMANDS, main
from launch.cli.headings import OTHER
from protocol.errors import InputError
from tests.support.fleets import case_of, negotiated, with_prices
from tests.support.programme import at

HOURS = 24 * 10


@pytest.fixture
def loads():
    kw = np.random.default_rng(0).uniform(0.5, 2, (HOURS, 7))
    names = ["home", "roof", "shop", "zero", "blank", "stuck", "gone"]
    frame = pd.DataFrame(kw, pd.date_range("2024-01-01", periods=HOURS, freq="h"), names)
    frame["roof"] *= -1.0 * (abs(frame.index.hour - 12) < 5)
    frame.loc["2024-01-09":, "shop"] = 0
    frame.loc["2024-01-06":, "stuck"] = 0
    frame.loc["2024-01-09":, "gone"] = np.nan
    return frame.assign(zero=0.0, blank=0.0).rename_axis("time")


def warned(case, words):
    return [text for text in case.history.warnings if words in text]


def test_silent_meters_are_named_and_kept(loads):
    case = make_case(loads, 1, forecast="mean")
    assert case.history.ids == tuple(loads)
    (dead,), (stopped,) = warned(case, "anything but zero"), warned(case, "stopped reporting")
    assert "'zero', 'blank'. " in dead
    assert dead.endswith("leave_out=['dead'].")
    assert ": 'stuck' after 2024-01-05, 'gone' after 2024-01-08. " in stopped


@pytest.mark.parametrize("forecast", ["mean", None])
@pytest.mark.parametrize("kept", [False, True])
@pytest.mark.parametrize("kind", [list, dict])
def test_costs_may_cover_all_meters_or_those_kept(loads, forecast, kept, kind):
    costs = {name: n for n, name in enumerate(loads, 1) if not kept or name in ("roof", "shop")}
    costs = costs if kind is dict else list(costs.values())
    case = make_case(loads, costs, forecast=forecast, leave_out=["dead", "stopped", "home"])
    assert case.costs == {"roof": PowerCost(2), "shop": PowerCost(3)}


def test_leaving_out_nobody_known_or_everybody_is_refused(loads):
    with pytest.raises(InputError, match="Did you mean 'home'"):
        make_case(loads, forecast="mean", leave_out="hom")
    with pytest.raises(InputError, match="Every meter"):
        make_case(loads, forecast="mean", leave_out=list(loads))


def test_other_files_may_list_a_meter_that_is_left_out(loads, tmp_path, cli):
    loads.add_suffix(" (kW)").to_csv(tmp_path / "meters.csv")
    (tmp_path / "costs.csv").write_text("id,cost\n" + "".join(f"{i},1\n" for i in loads))
    rows = "".join(f"{i},cable,\n" for i in loads)
    (tmp_path / "feeders.csv").write_text(f"id,parent,limit_kw\ncable,,50\n{rows}")
    (tmp_path / "case.toml").write_text(
        '[history]\nloads = "meters.csv"\nleave_out = ["dead", "home"]\n'
        '[network]\nfeeders = "feeders.csv"\n[customers]\ncosts = "costs.csv"\n'
    )
    case = read_case(tmp_path)
    assert case.history.left_out == ("home", "zero", "blank")
    assert case.history.network.ids == ("cable",)
    assert not warned(case, "no meter")
    files = "--loads", tmp_path / "meters.csv", "--costs", tmp_path / "costs.csv"
    data = json.loads(cli("central", *files, "--leave-out", "dead", "--json").stdout)
    assert len(data["contracts"]) == 5
    assert any(text.endswith("--leave-out stopped.") for text in data["warnings"])


def test_errors_that_look_like_loads(loads):
    with pytest.warns(UserWarning, match="look like loads") as caught:
        assert warned(make_case(loads, 1), "look like loads")
    assert caught[0].filename == __file__
    assert not warned(make_case(loads - loads.mean(), 1), "look like loads")
    assert not warned(make_case(loads, 1, forecast="mean"), "look like loads")


def test_python_is_advised_in_arguments_that_it_has():
    table = pd.DataFrame({"time": [f"03/04/2024 {h:02}:00" for h in range(24)], "a": [1, -1] * 12})
    with pytest.raises(InputError, match=r"Add dates='day-first' or 'month-first'\.$"):
        make_case(table, 1)
    assert make_case(table, 1, dates="month-first").history.times[0] == "2024-03-04T00:00:00"
    with pytest.raises(InputError, match="Did you mean 'dates'"):
        make_case(table, 1, date="month-first")


def test_a_warning_names_the_file_whose_option_it_advises(tmp_path, cli, loads, monkeypatch):
    monkeypatch.chdir(tmp_path)
    loads[["home"]].add_suffix(" (kW)").to_csv("meters.csv")
    loads[["shop"]].to_csv("wind.csv")
    said = cli("central", "--loads", "meters.csv", "--renewable", "wind.csv").stderr
    assert "--renewable-unit overrides" in " ".join(said.split())
    Path("case.toml").write_text('[history]\nloads = "meters.csv"\nrenewable = "wind.csv"\n')
    assert warned(read_case("."), "renewable = { path = ..., unit = ... }")


def test_advice_names_what_this_user_can_use(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("init", ".")
    rows = "".join(f"03/04/2024 {hour:02}:00,{hour % 5}\n" for hour in range(24))
    Path("odd.csv").write_text(f"time,power (kW)\n{rows}")
    assert "--dates day-first" in cli("central", "--loads", "odd.csv", code=2).stderr
    plant = "central", "--loads", "meters.csv", "--renewable", "odd.csv"
    assert "--renewable-dates day-first" in cli(*plant, code=2).stderr
    assert "--renewable-shift" in cli(*plant, "--renewable-dates", "day-first", code=2).stderr
    for key in ("loads", "renewable", "forecast"):
        history = {"loads": "meters.csv", key: "odd.csv"}
        Path("case.toml").write_text(
            "[history]\n" + "".join(f"{k} = {v!r}\n" for k, v in history.items())
        )
        said = cli("central", ".", code=2).stderr
        assert 'dates = "day-first"' in said
        assert f"{key} = {{ path" in said
        assert " --" not in said


def test_a_folder_is_a_case_and_holdout_replaces_its_key(tmp_path, cli):
    assert "no case.toml" in cli("central", tmp_path, code=2).stderr
    cli("init", tmp_path)
    cli("invite", tmp_path, "--state", tmp_path / "state")
    assert solve_centrally(tmp_path).capacity_kw > 0
    for case in ([tmp_path], ["--loads", tmp_path / "meters.csv"], ["--customers", 3]):
        costs = [
            json.loads(cli("central", *case, *more, "--json").stdout)["social_cost"]
            for more in ([], ["--holdout", 0.3], ["--holdout", 0.6])
        ]
        assert costs[0] == costs[1] != costs[2]


def every_command():
    commands = [main.get_command(click.Context(main), name) for name in COMMANDS]
    return commands + [sub for c in commands for sub in getattr(c, "commands", {}).values()]


def test_every_option_is_described():
    options = [
        (c.name, p) for c in every_command() for p in c.params if isinstance(p, click.Option)
    ]
    assert [(name, p.name) for name, p in options if not re.match(r"[^\[]", p.help or "")] == []


def test_long_lists_of_options_have_headings():
    for command in every_command():
        if len(command.params) > 10:
            text = command.get_help(click.Context(command))
            assert re.findall(r"--[\w-]+", text.split(f"{OTHER}:")[1]) == ["--help"]


def test_a_mistyped_command_gets_a_suggestion(cli):
    assert "Did you mean 'simulate'?" in cli("simulte", code=2).stderr
    assert "Did you mean 'speed'?" in cli("bench", "sped", code=2).stderr


def test_the_worked_examples_of_costs():
    page = (Path(__file__).parents[2] / "docs/guides/choosing-costs.md").read_text()
    rows = re.findall(r"\| ([\d.()+−×/ ]+) \| ([\d.]+) \|$", page, re.M)
    for working, value in rows:
        worked = eval(working.replace("×", "*").replace("−", "-"))
        assert worked == pytest.approx(float(value), rel=5e-4)
    spread, offered, cut_kw, cost, one_kw, price, factor = (float(row[1]) for row in rows)
    short = case_of(np.ones((20, 1)), np.zeros(20), [PowerCost(0.25, cost_per_kwh=0.01)])
    program = {"terms": "curve", "margin": 0.2, "mismatch_cost": 0, "capacity_price": 0}
    data = negotiated(with_prices(short, spread, spread, **program))
    assert data["homes"]["cut_peak_kw"] == pytest.approx([cut_kw])
    assert data["costs"]["payments"] == pytest.approx(offered * cut_kw)
    home, kw = PowerCost(cost, factor), np.linspace(0, 4, 401)
    assert home(np.array([2.0, -2, 1])) == pytest.approx([3 / 1.5, 1.2 / 1.5, one_kw])
    assert kw[np.argmax(price * kw - home(kw))] == 2


def behind_a_cable(folder, limit_kw):
    """In each slot D is 0, and the cable to `a` carries 5 or 3 kW."""
    rows = "".join(f"2024-01-01T{h:02}:00,{5 - 2 * (h % 2)},{1 + 2 * (h % 2)}\n" for h in range(8))
    (folder / "meters.csv").write_text(f"time,a (kW),b (kW)\n{rows}")
    (folder / "feeders.csv").write_text("id,parent,limit_kw\ncable,,3\na,cable,\nb,,\n")
    limit = limit_kw if limit_kw < math.inf else ""
    (folder / "costs.csv").write_text(f"id,cost,limit_kw\na,1,{limit}\nb,1,\n")
    (folder / "case.toml").write_text(
        '[history]\nloads = "meters.csv"\nforecast = "mean"\nholdout = 0\n'
        '[lse]\nterms = "curve"\ncapacity_price = 0\nmismatch_cost = 1\n'
        '[network]\nfeeders = "feeders.csv"\n[customers]\ncosts = "costs.csv"\n'
    )
    return folder


@pytest.mark.parametrize("limit_kw", [math.inf, 2.5])
def test_the_central_solver_keeps_feeder_limits(tmp_path, cli, limit_kw):
    data = json.loads(cli("central", behind_a_cable(tmp_path, limit_kw), "--json").stdout)
    # In half of the slots a cuts 2 kW, b raises 1 kW, and 1 kW is left over.
    assert data["social_cost"] == pytest.approx((4 + 1 + 1) / 2, rel=1e-6)


def test_the_central_solver_names_a_limit_that_cannot_be_met(tmp_path, cli):
    case = behind_a_cable(tmp_path, 1)
    assert "no response keeps 'cable'" in cli("central", case, code=2).stderr
    assert "comparison was skipped" in cli("simulate", case, "--in-process").stderr


def test_a_feed_may_list_a_meter_that_the_lse_left_out(programme):
    text = programme.case_file.read_text().replace("[history]", '[history]\nleave_out = "c2"')
    (programme.folder / "case.toml").write_text(text)
    programme.case_file = programme.folder
    programme.invite()
    programme.join("c0", "c1")
    programme.lse()
    assert programme.operate(["time,c0,c1,c2", f"{at(0)},0.5,0.25,1"])["slots"] == 1
    assert "'c2'" not in programme.log
    assert programme.column("SELECT mismatch_kw FROM slots") == [0.75]
