"""Prices in the feed: what each slot is cleared on, and what becomes of a bad price."""

import sqlite3
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest

from customer_node.operation.participant import Participant
from launch.cases.case_file import read_case
from lse_node.feed.reader import Feed, Layout
from lse_node.feed.spreads import Pricing
from lse_node.history.price_columns import price_unit
from lse_node.history.prices import SpreadForecast
from protocol.errors import InputError
from tests.support.dispatch import open_ledger
from tests.support.programme import at

HALVED = SpreadForecast((0.0, 0.0), (0.5, 0.5))
PRICING = Pricing(HALVED, "€", price_unit("EUR/MWh"), bound=1.0, absurd=5.0)
HOMES = [f"home00{number}" for number in range(1, 7)]


@pytest.fixture
def read(tmp_path):
    """Gives the spreads per MWh and the warnings, for the price cells of some slots."""

    def run(columns, cells, pricing=PRICING, ids=("a",)):
        by_slot = cells if isinstance(cells, dict) else dict(enumerate(cells))
        lines = [f"time,mismatch,{columns}", *(f"{at(n)},1,{c}" for n, c in by_slot.items())]
        said, layout = [], Layout(ids, 15, needs_errors=False, pricing=pricing)
        with closing(open_ledger(tmp_path)) as book:
            run.rows = list(Feed("feed", layout, said.append).rows(lines, book))
        return 1000 * np.array([row.spreads for row in run.rows]), said

    return run


def test_a_published_price_is_measured_from_its_own_slot_s_day_ahead_price(read):
    spreads, said = read("day_ahead,imbalance", {0: "10,50", 1: "20,50", 3: "30,50"})
    assert spreads[:, 0] == pytest.approx([20, 20, 10])
    assert not said


def test_an_estimate_counts_before_a_published_price(read):
    spreads, _ = read("day_ahead,imbalance,estimate_short,estimate_long", ["10,50,9,-5", "20,50,,"])
    assert spreads == pytest.approx(np.array([[-1, -15], [20, 20]]))


@pytest.mark.parametrize(
    ("cells", "expected", "text"),
    [
        ("10,,", 0, "no price"),
        ("10", 0, "no price"),
        (",30,30", 0, "no price"),
        ("10,oops,30", 0, "'oops' is not a number"),
        ("10,20,30", 0, "long is above short"),
        ("10,99999,99999", 0, "counts as blank"),
        ("10,inf,inf", 0, "counts as blank"),
        ("10,4010,4010", 1000, "is cleared as 1 in size"),
    ],
)
def test_a_bad_price_is_reported_and_keeps_its_slot(read, cells, expected, text):
    spreads, said = read("day_ahead,short,long", [cells])
    assert spreads == pytest.approx(np.full((1, 2), expected))
    assert text in said[0]


def test_missing_prices_are_reported_once_a_day(read):
    _, said = read("day_ahead,imbalance", ["10,", "10,20"] * 96)
    assert len(said) == 2
    assert "That makes 49 such rows" in said[1]


@pytest.mark.parametrize(
    ("columns", "text"),
    [
        ("day_ahead,imbalance", "--prices-unit EUR/MWh"),
        ("imbalance (EUR/MWh)", "day_ahead, which has no column"),
        ("day_ahead (EUR/MWh),short (EUR/MWh)", "short and long for a dual one"),
        ("day_ahead (EUR/MWh),Day-ahead price (EUR/MWh)", "appears twice"),
    ],
)
def test_a_header_that_leaves_prices_open_stops_the_feed(read, columns, text):
    with pytest.raises(InputError, match=text):
        read(columns, ["1,1"], Pricing(HALVED, "€"))


def test_contracts_without_prices_ignore_them_with_one_warning(read):
    spreads, said = read("day_ahead,imbalance", ["10,50", "10,oops"], pricing=None)
    assert spreads.tolist() == [[0, 0], [0, 0]]
    assert len(said) == 1


def test_customers_may_be_called_short_and_long(read):
    columns = "short,Long (kW),day_ahead,short (EUR/MWh),long (EUR/MWh)"
    spreads, _ = read(columns, ["2,3,10,50,30"], ids=("short", "long"))
    assert read.rows[0].errors_kw.tolist() == [2, 3]
    assert spreads[0] == pytest.approx([20, 10])


def agree(programme, cli, *flags, terms="curve"):
    """On the first two days of the sample, with a cost of 0.1 for each home."""
    folder = programme.folder / "sample"
    cli("init", folder, "--prices", *flags)
    meters = folder / "meters.csv"
    meters.write_text("\n".join(meters.read_text().splitlines()[: 1 + 2 * 96]))
    (folder / "costs.csv").write_text("id,cost\n" + "".join(f"{i},0.1\n" for i in HOMES))
    programme.case_file = folder / "case.toml"
    programme.invite()
    programme.join(*HOMES, cost=0.1)
    programme.lse("--terms", terms)
    return folder


@pytest.mark.parametrize("flags", [(), ("--feeders",)])
def test_a_feed_of_the_held_out_slots_delivers_what_a_replay_does(programme, cli, flags):
    folder = agree(programme, cli, *flags)
    slots = read_case(folder).history.held_out
    prices = pd.read_csv(folder / "prices.csv", index_col="time")
    prices["imbalance (EUR/MWh)"] = prices["imbalance (EUR/MWh)"].shift()
    feed = prices.loc[list(slots.times)].assign(mismatch=slots.mismatch_kw)
    if slots.loading:
        feed[list(slots.network.ids)] = slots.loading.flows_kw
    programme.operate(feed.to_csv().splitlines())
    cli("simulate", folder, "--in-process", "--no-compare", "--operate", "--out", folder / "run")
    query = "SELECT delivered_kw FROM slots ORDER BY slot"
    with closing(sqlite3.connect(folder / "run/ledger.sqlite")) as sql:
        replayed_kw = [kw for (kw,) in sql.execute(query)]
    assert np.ptp(replayed_kw) > 1
    # The first row has no row before it, to give its published price's day-ahead price.
    assert programme.column(query)[1:] == pytest.approx(replayed_kw[1:], abs=1e-6)


def test_the_sample_feed_runs_as_it_is(programme, cli):
    lines = (agree(programme, cli, "--feeders") / "feed.csv").read_text().splitlines()
    assert programme.operate(lines[:13])["slots"] == 12
    assert "Warning" not in programme.log


@pytest.mark.parametrize(("terms", "more"), [("curve", ()), ("global", ("--trade",))])
def test_live_slots_follow_the_price(programme, cli, monkeypatch, terms, more):
    trading = partial(Participant, trade=bool(more))
    monkeypatch.setattr("tests.support.programme.Participant", trading)
    agree(programme, cli, terms=terms)
    lines = ["time,mismatch,day_ahead,estimate"]
    for slot, estimate in enumerate(["150", "", "250"]):
        lines += [slot, f"{at(slot)},6,50,{estimate}"]
    programme.operate([*lines, 3], "--live", "--prices-unit", "EUR/MWh", *more)
    expected_kw = [6 * (1 - 0.3) * spread / (2 * 0.1) for spread in (0.1, 0, 0.2)]
    delivered_kw = programme.column("SELECT delivered_kw FROM slots ORDER BY slot")
    assert delivered_kw == pytest.approx(expected_kw, abs=0.02)
    assert "1 row had no price" in programme.log


@pytest.mark.parametrize("ours", ["€", "EUR", "SEK"])
def test_no_slot_is_cleared_on_prices_in_another_currency(read, ours):
    with pytest.raises(InputError, match=f"in DKK, and the contracts in {ours}.*Give prices"):
        read("day_ahead (DKK/MWh),estimate (DKK/MWh)", ["10,50"], Pricing(HALVED, ours))


def test_a_currency_that_no_header_can_state_is_only_warned_of(read):
    spreads, said = read("day_ahead (DKK/MWh),estimate (DKK/MWh)", ["10,50"], Pricing(HALVED, "kr"))
    assert spreads[0] == pytest.approx([40, 40])
    assert "in DKK, and the contracts in kr" in said[0]
