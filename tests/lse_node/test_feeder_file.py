"""Reading feeders.csv, and the ways to give one."""

import json

import numpy as np
import pandas as pd
import pytest

from launch import make_case, read_case
from lse_node.history.feeder_file import read_network
from protocol.errors import InputError

GOOD = "id,parent,limit_kw\na,cable,\ncable,tx,7.5\ntx,,20\nb,tx,\n"


def read(folder, text, warn=pytest.fail):
    (folder / "feeders.csv").write_text(text, encoding="utf-8")
    return read_network(folder / "feeders.csv", ("a", "b"), warn).as_json()


@pytest.mark.parametrize(
    "text",
    [
        GOOD,
        "\ufeffNetwork\r\n\r\nID;Parent;Limit (kW)\r\na;cable\r\ncable;tx;7,5\r\ntx;;20\r\nb;tx",
        "limit_kw,note,id,parent\n,,a,cable\n7.5,old,cable,tx\n20,,tx,\n,,b,tx\n",
        GOOD.replace("tx,,", "tx,N/A,").replace("a,cable,", "a,cable,N/A"),
    ],
)
def test_rows_may_come_in_any_order_and_spelling(tmp_path, text):
    assert read(tmp_path, text) == {
        "ids": ["tx", "cable"],
        "parents": [-1, 0],
        "limits_kw": [20, 7.5],
        "element_of": [1, 0],
    }


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tx,,", "tx,cable,", "row 3: .*loop through 'cable', 'tx'"),
        ("tx,,", "tx,tx,", "row 4: .*loop through 'tx'"),
        ("b,tx", "b,txx", "row 5: the parent 'txx' has no row. Did you mean 'tx'"),
        ("b,tx", "b,a", "row 5: the parent 'a' is a customer"),
        ("b,tx", "a,tx", "row 5: 'a' is also in row 2"),
        ("b,tx", "bb,tx", "no row for 'b'. Row 5 has 'bb'"),
        ("b,tx", ",tx", "row 5: the id is blank"),
        ("b,tx,", "b,tx,3", "row 5: the customer 'b' has a limit"),
        ("7.5", "0", "row 3: the limit is 0 kW"),
        ("7.5", "-1", "row 3: the limit is -1 kW"),
        ("7.5", "high", "row 3: under limit_kw"),
        ("7.5", "n/a", "row 3: the limit of 'cable' is 'n/a'. Give it in kW, or leave the cell"),
        ("7.5", "unknown", "row 3: the limit of 'cable' is 'unknown'"),
        ("7.5", "inf", "row 3: the limit of 'cable' is 'inf'"),
        ("7.5", "-", "row 3: the limit of 'cable' is '-'"),
        ("20", "Unavailable", "row 4: the limit of 'tx' is 'Unavailable'"),
        ("7.5", "7,5", "row 3: more cells than columns"),
        ("cable", "mismatch", "row 3: a feed uses 'mismatch'"),
        ("limit_kw", "limit_kva", "no column.*limit_kw.*Convert kVA"),
        ("limit_kw\na,cable,\ncable,tx,7.5", "limit_kw,unit\ncable,tx,7.5,MW", "row 2: the unit"),
        ("parent", "from", "no column.*parent"),
        ("limit_kw", "limit_kw,limit_kw", "'limit_kw' appears twice"),
    ],
)
def test_a_bad_file_names_its_row(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, GOOD.replace(old, new))


def test_a_home_that_is_in_no_flow_is_named(tmp_path):
    warnings = []
    read(tmp_path, GOOD + "c,tx,\n", warnings.append)
    read(tmp_path, GOOD.replace("b,tx", "b,"), warnings.append)
    assert "'c' has no meter" in warnings[0]
    assert "'b' has no parent" in warnings[1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("Total,,27.5", "nothing is under 'Total'"),
        ("Total,tx,7.5", "nothing is under 'Total'"),
        ("Total,,", "'Total' has no meter"),
    ],
)
def test_a_row_with_nothing_under_it_is_named(tmp_path, row, message):
    warnings = []
    read(tmp_path, GOOD + row, warnings.append)
    (warning,) = warnings
    assert message in warning


def test_a_network_needs_loads(tmp_path, cli):
    (tmp_path / "feeders.csv").write_text(GOOD)
    table = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (40, 2)), columns=["a", "b"])
    with pytest.raises(InputError, match="needs the loads"):
        make_case(table, feeders=tmp_path / "feeders.csv")
    loads = table.add_suffix(" (kW)")
    history = make_case(loads, forecast="mean", feeders=str(tmp_path / "feeders.csv")).history
    assert history.loading.flows_kw == pytest.approx(np.column_stack([table.a + table.b, table.a]))
    refusal = cli("simulate", "--feeders", tmp_path / "feeders.csv", code=2).stderr
    assert "--feeders goes with --loads" in refusal


def test_the_sample_network_binds_and_is_in_the_sample_feed(tmp_path, cli):
    cli("init", tmp_path, "--feeders")
    done = cli("simulate", tmp_path / "case.toml", "--in-process", "--no-compare", "--json")
    report = json.loads(done.stdout)["network"]
    assert report["overloaded_slots_without"] > 50
    assert report["overloaded_slots"] == 0
    assert all(element["value_per_kw_year"] > 0 for element in report["elements"])
    network, feed = (
        read_case(tmp_path / "case.toml").history.network,
        pd.read_csv(tmp_path / "feed.csv"),
    )
    assert network.excess_kw(feed[[f"{e} (kW)" for e in network.ids]].to_numpy()).any()
