"""What a total, its costs and its feed may get wrong, and what the user is told."""

import re
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from customer_node.costs import PowerCost
from launch.api import make_case, read_case
from lse_node.feed.reader import Feed, Layout
from protocol.errors import InputError, OpenQuestionError
from tests.support.dispatch import open_ledger

TIMES = pd.date_range("2024-01-01", periods=960, freq="15min", name="time")
TOTAL = pd.Series(np.random.default_rng(0).normal(0, 700, 960).round(1), TIMES, name="D (kW)")
FILES = "--mismatch", "total.csv", "--ids", "ids.csv"
QUICKLY = "--in-process", "--no-compare"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TOTAL.to_csv("total.csv")
    Path("ids.csv").write_text("id\na\nb\n")
    Path("costs.csv").write_text("id,cost,limit_kw\nb,0.2,3\na,0.1,\n")


def case_with(text):
    Path("case.toml").write_text(f'[history]\nids = "ids.csv"\n{text}')
    return read_case("case.toml")


def with_value(value, slots=(77,), name=TOTAL.name):
    total = TOTAL.rename(name)
    total.iloc[list(slots)] = value
    return total


@pytest.mark.parametrize(
    ("value", "slots", "name"),
    [
        (999_999, [77], "kW"),
        (-9999, [77], "kW"),
        (9999.9, [77], "kW"),
        (-9999, [77], "D (MWh)"),
        (-999, range(77, 85), "kW"),
        (-999, range(77, 85), "D (MW)"),
        (31_415.9, [77], "kW"),
        ([-80_000, 90_000], [77, 900], "kW"),
        (123_456, range(77, 500), "kW"),
    ],
)
def test_a_code_or_a_reading_that_dwarfs_the_rest_is_refused(value, slots, name):
    total = with_value(value, slots, name)
    total.to_csv("total.csv")
    said = re.escape(f"reads {total.iloc[77]:g} at 2024-01-01T19:15:00")
    with pytest.raises(InputError, match=rf'{said}.*accept_loads = \["all"\]'):
        case_with('mismatch = "total.csv"')
    with pytest.raises(InputError, match=rf"{said}.*accept_loads=\['all'\]"):
        make_case(mismatch=total, ids=["a"])


def test_such_a_reading_can_be_accepted(cli):
    with_value(999_999).to_csv("total.csv")
    assert "add --accept-load all" in cli("simulate", *FILES, code=2).stderr
    assert "no meter 'a'" in cli("simulate", *FILES, "--accept-load", "a", code=2).stderr
    cli("simulate", *FILES, *QUICKLY, "--accept-load", "all")
    for case in (
        case_with('mismatch = "total.csv"\naccept_loads = ["all"]'),
        make_case(mismatch=with_value(999_999), ids=["a"], accept_loads="all"),
    ):
        assert case.history.peak_kw == 999_999


def test_real_totals_pass_though_some_read_999_or_have_long_tails():
    rng = np.random.default_rng(1)
    whole = rng.normal(0, 700, 35_040).round()
    assert (whole == -999).sum() > 5
    rare = np.where(rng.random(960) < 0.9, 0, TOTAL)
    for kw in (with_value(-999).to_numpy(), whole, rng.standard_t(3, 5000), rare, np.zeros(20)):
        assert make_case(mismatch=kw, ids=["a"]).history.mismatch_kw == pytest.approx(kw)


def test_a_file_with_no_unit_is_read_in_kw_with_a_warning(cli):
    assert "unit" not in case_with('mismatch = "total.csv"').assumed
    TOTAL.rename("mismatch").to_csv("total.csv")
    assert "kW was assumed. --unit overrides" in cli("simulate", *FILES, *QUICKLY).stderr
    for case in (case_with('mismatch = "total.csv"'), make_case(mismatch="total.csv", ids=["a"])):
        assert "unit" in case.assumed
        assert "no unit" in case.history.warnings[0]
    for case in (
        case_with('mismatch = { path = "total.csv", unit = "MW" }'),
        make_case(mismatch=Path("total.csv"), ids=["a"], unit="MW"),
        make_case(mismatch={"path": Path("total.csv"), "unit": "MW"}, ids=["a"]),
    ):
        assert "unit" not in case.assumed
        assert case.history.total_unit == "mw"
        assert case.history.mismatch_kw == pytest.approx(1000 * TOTAL.to_numpy())


def fed(header, total_unit="kw", minutes=15):
    layout = Layout(("a",), minutes, needs_errors=False, total_unit=total_unit)
    with closing(open_ledger(Path())) as book:
        (row,) = Feed("feed", layout, print).rows([header, "2024-02-01T00:00,-0.5"], book)
    return row.mismatch_kw


@pytest.mark.parametrize(
    ("header", "total_unit", "minutes", "kw"),
    [
        ("time,mismatch", "kw", 15, -0.5),
        ("time,mismatch", "kwh", 60, -0.5),
        ("time,mismatch (kW)", "mw", 15, -0.5),
        ("time,mismatch (MW)", "mw", 15, -500),
        ("time,mismatch (MWh)", "kw", 15, -2000),
    ],
)
def test_a_feed_whose_unit_is_clear_is_read(header, total_unit, minutes, kw):
    assert fed(header, total_unit, minutes) == kw


@pytest.mark.parametrize("unit", ["MW", "kWh"])
def test_a_bare_feed_is_asked_about_if_the_total_was_not_in_kw(unit):
    with pytest.raises(OpenQuestionError, match=re.escape(f"'mismatch ({unit})' or 'mismatch (kW")):
        fed("time,mismatch", unit.lower())


@pytest.mark.parametrize(
    ("header", "said"),
    [
        (
            "time,imbalance (MWh)",
            "'imbalance (MWh)' is actual less forecast, call it 'mismatch (MWh)'",
        ),
        ("Timestamp;D", "call it 'mismatch'"),
        ("time,actual,forecast", "names nothing in the case. Name the columns time, mismatch"),
        ("Our export", "there is no header"),
    ],
)
def test_a_feed_with_other_names_is_told_which_to_use(header, said):
    with pytest.raises(InputError, match=re.escape(said)):
        fed(header)


@pytest.mark.parametrize(("name", "factor"), [("mismatch", 1), ("Imbalance (MWh)", 4000)])
def test_what_inspect_offers_for_a_total_can_be_pasted(cli, name, factor):
    TOTAL.rename(name).to_csv("total.csv")
    block = cli("inspect", "total.csv").stdout.partition("and edit:")[2]
    assert case_with(block).history.mismatch_kw == pytest.approx(factor * TOTAL.to_numpy())
    with pytest.raises(InputError, match="write mismatch in place of loads"):
        case_with(block.replace("history.mismatch", "history.loads"))


def test_a_load_and_its_forecast_are_not_offered_as_the_mismatch(cli):
    pd.DataFrame({"actual (kW)": TOTAL + 9000, "forecast (kW)": 9000}).to_csv("total.csv")
    said = cli("simulate", *FILES, code=2).stderr
    assert "The mismatch is actual less forecast" in said
    assert "--column" not in said


@pytest.mark.parametrize(
    ("key", "why"),
    [
        ("leave_out", "share of it is not known"),
        ("forecast", "already actual less forecast"),
        ("renewable", "already include the plant"),
    ],
)
def test_an_option_for_meters_is_refused_with_its_reason(cli, key, why):
    flag = f"--{key.replace('_', '-')}"
    assert re.search(f"{flag} .*{why}", cli("simulate", *FILES, flag, "a", code=2).stderr)
    with pytest.raises(InputError, match=f"`{key}` .*{why}"):
        case_with(f'mismatch = "total.csv"\n{key} = "a"')
    with pytest.raises(InputError, match=f"`{key}` .*{why}"):
        make_case(mismatch=TOTAL, ids=["a"], **{key: "a"})


def test_costs_may_be_a_file_or_a_frame_like_one():
    frame = pd.read_csv("costs.csv").assign(note="text")
    for costs in ("costs.csv", Path("costs.csv"), frame, frame.set_index("id")):
        for case in (
            make_case(mismatch="total.csv", ids="ids.csv", costs=costs),
            make_case(pd.DataFrame({"a": TOTAL, "b": -TOTAL / 2}), costs),
        ):
            assert case.ordered_costs == [PowerCost(0.1), PowerCost(0.2, limit_kw=3)]


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"cost": [1, 2]}, "needs the columns id and cost"),
        ({"id": ["a", "b"], "cost": 1, "limit": 2}, "Did you mean 'limit_kw'"),
        ({"id": ["a", "b"], "cost": [1, None]}, "Row 2 of the costs: the cost is blank"),
        ({"id": ["a", "b"], "cost": [1, "0,5"]}, "cost is the text '0,5'"),
        ({"id": ["a", "a"], "cost": [1, 2]}, "already has another cost"),
        ({"id": ["a", "c"], "cost": 1}, "customers differ in 'b', 'c'"),
    ],
)
def test_a_bad_frame_of_costs_is_refused(columns, said):
    with pytest.raises(InputError, match=said):
        make_case(mismatch=TOTAL, ids=["a", "b"], costs=pd.DataFrame(columns))


def test_help_uses_the_manual_s_names(cli):
    assert "--energy-kwh, --capacity-kwh" in cli("battery", "--help").stdout
    assert "mismatch_power" in cli("simulate", "--help").stdout
