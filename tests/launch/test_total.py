"""A case that gives its total mismatch and its ids, in place of meters."""

import json
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from customer_node.costs import PowerCost
from launch.api import make_case, read_case, simulate, solve_centrally
from launch.bench.ports import free_port
from launch.cases import synthetic
from launch.cli import main
from launch.policies.study import Design, study
from lse_node.history import History
from lse_node.problem.program import Program
from protocol.errors import InputError, RunError
from tests.support.running import HUNG_S, result_of

HISTORY = synthetic.example(5, 200).history
TIMES = pd.DatetimeIndex(HISTORY.times, name="time")
ERRORS = pd.DataFrame(HISTORY.errors_kw, TIMES, HISTORY.ids)
TOTAL = ERRORS.sum(axis=1).rename("mismatch")
COSTS = [0.1, 0.2, 0.3, PowerCost(0.2, limit_kw=0.3), 0.5]
PRICES = pd.DataFrame(
    synthetic.prices_per_mwh(200).T, TIMES, ["day_ahead (EUR/MWh)", "imbalance (EUR/MWh)"]
).drop(TIMES[50:53])


def numbers(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [number for each in value for number in numbers(each)]
    return [value] if isinstance(value, int | float) else []


@pytest.fixture
def folder(tmp_path):
    TOTAL.to_csv(tmp_path / "total.csv")
    (tmp_path / "ids.csv").write_text("\n".join(["id", *HISTORY.ids]))
    (tmp_path / "case.toml").write_text('[history]\nmismatch = "total.csv"\nids = "ids.csv"\n')
    return tmp_path


@pytest.mark.parametrize(
    ("program", "prices", "store"),
    [
        (Program(terms="global"), None, False),
        (Program(terms="global", delay_slots=1), PRICES, True),
        (Program(terms="curve"), PRICES, False),
        (Program(terms="curve"), None, True),
    ],
)
def test_the_total_gives_what_its_meters_give(program, prices, store):
    costs = [*COSTS[:4], PowerCost(0.1, limit_kw=1, energy_kwh=2)] if store else COSTS
    how = {"costs": costs, "program": program, "prices": prices}
    cases = make_case(ERRORS, **how), make_case(mismatch=TOTAL, ids=HISTORY.ids, **how)
    metered, total = (simulate(case, in_process=True, operate=True).data for case in cases)
    for field in (
        "contracts",
        "capacity_kw",
        "costs",
        "homes",
        "holdout",
        "stress",
        "backtest",
        "series",
    ):
        assert numbers(metered[field])
        assert numbers(total[field]) == pytest.approx(numbers(metered[field]), rel=1e-6, abs=1e-9)


def test_with_no_terms_it_takes_global_and_says_so(folder):
    files = ["--mismatch", f"{folder}/total.csv", "--ids", f"{folder}/ids.csv"]
    for case in ([str(folder)], files):
        ran = CliRunner().invoke(main, ["simulate", *case, "--in-process", "--json"])
        data = json.loads(ran.stdout)
        assert data["inputs"]["terms"] == "global"
        assert any("these are global" in text for text in data["warnings"])
    assert solve_centrally(folder).data["inputs"]["terms"] == "global"


def test_what_needs_meters_is_refused_by_name(folder):
    case = read_case(folder)
    for name, value in (("terms", "full"), ("uncertainty", "box")):
        for solve in (simulate, solve_centrally):
            with pytest.raises(InputError, match=f'{name} = "{value}" needs single meters'):
                solve(replace(case, program=Program(**{name: value})))
    with pytest.raises(InputError, match="no-export needs single meters"):
        simulate(case, operate=True, no_export=True)
    with (folder / "case.toml").open("a") as file:
        file.write('[network]\nfeeders = "feeders.csv"')
    with pytest.raises(InputError, match="feeders needs single meters"):
        read_case(folder)


@pytest.mark.parametrize("name", ["D (MW)", "mismatch_mw", "MW"])
def test_the_unit_is_taken_from_the_name(folder, name):
    in_mw = (TOTAL / 1000).rename(name)
    in_mw.to_csv(folder / "total.csv")
    for case in (read_case(folder), make_case(mismatch=in_mw, ids=["a"])):
        assert case.history.mismatch_kw == pytest.approx(TOTAL.to_numpy())


@pytest.mark.parametrize(
    "text",
    [
        "id\n007\nb c\n\n",
        "Our homes\n\ncost;ID\n0,1;007\n0,2; b c\n0,2;b c\n0,5;Total\nMade by hand\n",
        '\ufeff"id","note"\r\n"007","x, y"\r\n"b c","z"\r\n',
    ],
)
def test_ids_come_from_any_table(folder, text):
    (folder / "ids.csv").write_bytes(text.encode())
    assert read_case(folder).history.ids == ("007", "b c")


@pytest.mark.parametrize(
    ("text", "why"),
    [("name\na\n", "no column is named id"), ("id\n", "no id"), ("id,x\n,1\n", "row 2 has no id")],
)
def test_bad_ids_are_refused(folder, text, why):
    (folder / "ids.csv").write_text(text)
    with pytest.raises(InputError, match=why):
        read_case(folder)


def test_a_history_with_no_meters_travels_without_their_table():
    ids = tuple(map(str, range(5000)))
    packed = pickle.dumps(History.of_total(ids, TOTAL.to_numpy(), HISTORY.times, 15).delayed(1))
    assert len(packed) < 200_000
    assert np.allclose(pickle.loads(packed).mismatch_kw, TOTAL[1:])


def test_a_study_leaves_out_what_needs_meters(folder):
    case, how = read_case(folder), {"seeds": range(1), "values": [1]}
    found = study(case, Design(["capacity-price"], **how), lambda text: None)
    assert {row["policy"] for row in found.rows if "LIN" in row["policy"]} == {"LIN-global"}
    assert any("no single meters: LIN, LIN+, LIN-trade" in text for text in found.warnings)
    with pytest.raises(InputError, match="wind sweep needs single meters"):
        study(case, Design(["wind"], **how), lambda text: None)


@pytest.mark.parametrize("terms", ["global", "curve"])
def test_memory_grows_with_customers_plus_slots(terms):
    case = synthetic.example(5000, 20_000, total_only=True)
    case = replace(case, program=replace(case.program, terms=terms, price_cap=100))
    tracemalloc.start()
    result = simulate(case, in_process=True, compare=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "converged"
    assert peak < 5000 * 20_000 * 8 / 20


def test_more_samples_than_memory_holds_are_refused(monkeypatch):
    monkeypatch.setattr("lse_node.negotiation.coordinator.MOST_SAMPLES", 100)
    case = make_case(mismatch=TOTAL, ids=["a"], costs=PowerCost(1, limit_kw=1))
    with pytest.raises(RunError, match='Use terms = "curve"'):
        simulate(case, in_process=True)


def test_ids_stay_text_in_the_files(tmp_path):
    ids = ["a-1", "=b", "+c", 'd,"e"', "é"]
    result = simulate(make_case(mismatch=TOTAL, ids=ids), in_process=True, out=tmp_path)
    assert json.loads((tmp_path / "result.json").read_text("ascii")) == json.loads(
        json.dumps(result.data)
    )
    for name in ("contracts.csv", "homes.csv"):
        assert pd.read_csv(tmp_path / name)["id"].tolist() == ["a-1", "'=b", "'+c", 'd,"e"', "é"]


def test_the_real_lse_negotiates_and_operates_on_the_total(folder, cli, start):
    where = "--state", folder / "state"
    (TOTAL / 1000).rename("mismatch (MW)").to_csv(folder / "total.csv")
    address, listed = f"tcp://127.0.0.1:{free_port()}", folder / "costs.csv"
    listed.write_text("id,cost\n" + "".join(f"{i},0.2\n" for i in HISTORY.ids))
    cli("invite", folder, *where, "--address", address, "--aggregator", "all")
    homes = start("customer", folder / "state/invites/all.toml", "--costs", listed, "--operate")
    assert "single meters" in cli("lse", folder, *where, "--terms", "full", code=2).stderr
    data = result_of(start("lse", folder, *where, "--bind", address, "--json"))
    assert (data["status"], data["inputs"]["terms"]) == ("converged", "global")
    TOTAL[:3].to_csv(folder / "feed.csv")
    asked = cli("operate", *where, "--feed", folder / "feed.csv", code=2).stderr
    assert "'mismatch (MW)' or 'mismatch (kW)'" in asked
    TOTAL[:3].rename("mismatch (kW)").to_csv(folder / "feed.csv")
    patience = "--join-timeout", HUNG_S, "--deadline", HUNG_S
    result_of(start("operate", *where, "--feed", folder / "feed.csv", *patience, "--json"))
    assert homes.poll() is None
    bill = json.loads(cli("settle", folder / "state", "--json").stdout)
    assert bill["net_due"] == pytest.approx(0.75 * data["costs"]["payments"])


def test_invite_gives_the_cases_warnings_before_anyone_is_sent_a_file(folder, cli):
    (folder / "ids.csv").write_text("\n".join(["id", *HISTORY.ids, "Total: 5 customers"]))
    said = cli("invite", folder / "case.toml", "--state", folder / "state", "--aggregators", 2)
    assert "taken for customers: 'Total: 5 customers'" in said.stderr
    assert "kW was assumed" in said.stderr


def test_a_refused_total_says_where_to_accept_it(folder, cli):
    TOTAL.mask(TIMES[9] == TIMES, 999_999).to_csv(folder / "total.csv")
    said = cli("invite", folder / "case.toml", "--state", folder / "state", code=2)
    assert 'accept_loads = ["all"]' in said.stderr
    assert "under [history]" in said.stderr
