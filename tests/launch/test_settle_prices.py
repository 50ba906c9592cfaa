"""A ledger's account at settled prices, and replays that are run and settled from Python."""

import gc
import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from customer_node.costs import PowerCost
from launch import example, settle, simulate
from protocol import InputError
from tests.support.fleets import random_spreads, with_prices
from tests.support.programme import at, rows

SLOTS, QUIET = 60, {"in_process": True, "compare": False}
SPREADS = random_spreads(2, SLOTS, dual=True)


def priced(terms="full", **program):
    """Its slots are 12 hours long, so that the held-out ones reach into a second week."""
    case = example(3, SLOTS)
    times = pd.date_range("2024-01-01", periods=SLOTS, freq="12h").strftime("%Y-%m-%dT%H:%M:%S")
    errors_kw = case.history.errors_kw.copy()
    errors_kw[-12:] *= 4  # which asks more of a linear contract than its limit allows
    history = replace(case.history, errors_kw=errors_kw, times=tuple(times), slot_minutes=720)
    costs = [PowerCost(0.01, limit_kw=1), PowerCost(0.3), PowerCost(0.5, 2)]
    program = {"capacity_price": 5.0, "mismatch_cost": 0.02, "margin": 0.2} | program
    case = replace(case, history=history, costs=costs)
    return with_prices(case, SPREADS, terms=terms, **program)


def price_table(times, spreads, currency="$"):
    prices = {"day_ahead": 0.1, "short": 0.1 + spreads[0], "long": 0.1 + spreads[1]}
    return pd.DataFrame({"time": times} | {f"{n} ({currency}/kWh)": p for n, p in prices.items()})


def own_prices(currency="$"):
    return price_table(priced().history.times, SPREADS, currency)


def flat(backtest):
    weeks = {f"{n} {key}": v for n, week in enumerate(backtest["weeks"]) for key, v in week.items()}
    rest = {key: value for key, value in backtest.items() if key not in ("weeks", "payment")}
    return rest | weeks | backtest["payment"]


@pytest.fixture(scope="module")
def replayed():
    return simulate(priced(), operate=True, **QUIET)


@pytest.mark.parametrize(("terms", "deducts"), [("full", True), ("curve", False)])
def test_a_replay_settles_to_its_results_backtest(terms, deducts, cli, tmp_path):
    result = simulate(priced(terms), operate=True, **QUIET)
    own_prices().to_csv(path := tmp_path / "prices.csv", index=False)
    data = json.loads(cli("settle", result.ledger.parent, "--prices", path, "--json").stdout)
    assert flat(data["backtest"]) == pytest.approx(flat(result.backtest))
    assert len(data["backtest"]["weeks"]) == 2
    assert (data["deduction"] > 1) == deducts
    assert data["warnings"] == []
    assert settle(result, prices=path).data == data


def test_out_keeps_the_result_and_its_ledger(tmp_path):
    data = simulate(example(2, 20), operate=True, out=tmp_path, **QUIET).data
    assert json.loads((tmp_path / "result.json").read_text()) == data
    assert len(settle(tmp_path).slots) == 6


def test_the_help_keeps_the_bills_options_apart_from_those_for_prices(cli):
    bill, _, prices = cli("settle", "--help").stdout.partition("Market prices:")
    assert "--from TIME" in bill
    assert "--same-currency" in prices


def test_the_payments_are_the_bills_with_trades_and_over_any_span():
    result = simulate(priced(), operate=True, trade=True, **QUIET)
    for span in ({}, {"start": "2024-01-24", "end": pd.Timestamp("2024-01-29")}):
        bill = settle(result, prices=own_prices(), **span)
        assert bill.data["traded"] != 0
        assert bill.backtest["payments"] * bill.backtest["hours"] == pytest.approx(bill.net_due)
    assert bill.backtest["hours"] == 5 * 24


def test_the_frames_agree_with_each_other(replayed):
    bill = settle(replayed, prices=own_prices())
    delivered_kw = bill.deliveries["delivered_kw"].groupby("time").sum()
    assert delivered_kw.to_dict() == pytest.approx(bill.slots["delivered_kw"].to_dict())
    assert bill.statements["net_due"].sum() == pytest.approx(bill.net_due)
    pd.testing.assert_frame_equal(bill.weeks, replayed.weeks)


def test_a_span_with_no_slot_gives_empty_frames_and_no_account(replayed):
    bill = settle(replayed, prices=own_prices(), start="2030-01-01")
    assert bill.backtest is None
    assert (len(bill.slots), len(bill.deliveries), len(bill.weeks)) == (0, 0, 0)


def test_a_slot_with_no_price_is_named_and_not_counted(replayed):
    prices = own_prices()
    with pytest.warns(UserWarning, match="1 slot with no settled price.*2024-01-30T00:00"):
        bill = settle(replayed, prices=prices.drop(index=SLOTS - 2))
    assert bill.data["left_out"] == {"unpriced": ["2024-01-30T00:00:00"], "unmeasured": []}
    assert bill.backtest["hours"] == replayed.backtest["hours"] - 12
    assert bill.backtest["payments"] == pytest.approx(replayed.backtest["payments"])
    assert bill.net_due == settle(replayed).net_due


def test_another_currency_is_refused_unless_only_its_label_differs(replayed):
    with pytest.raises(InputError, match=r"in € and the contracts are in \$.*same_currency=True"):
        settle(replayed, prices=own_prices("EUR"))
    told = settle(replayed, prices=own_prices("EUR"), same_currency=True)
    assert told.backtest["saving"] == pytest.approx(replayed.backtest["saving"])
    euros = simulate(priced(currency="EUR"), operate=True, **QUIET)
    assert settle(euros, prices=own_prices("€")).backtest == told.backtest


def test_a_ledger_with_no_folder_lasts_as_long_as_it_is_needed():
    result = simulate(example(2, 20), operate=True, **QUIET)
    path, bill = result.ledger, settle(result)
    del result
    assert len(bill.deliveries) == 2 * 6
    del bill
    gc.collect()
    assert not path.parent.exists()


def test_what_needs_a_replay_says_so(tmp_path):
    with pytest.raises(InputError, match="Add operate=True"):
        simulate(example(2, 20), trade=True)
    with pytest.raises(InputError, match="operate=True"):
        settle(simulate(example(2, 20), out=tmp_path, **QUIET))
    with pytest.raises(InputError, match="already holds"):
        simulate(example(2, 20), operate=True, out=tmp_path)


@pytest.fixture
def live(agreed):
    """Four real slots, in a market that pays 1 per kWh for being short."""
    agreed.operate(rows(0, 1, 2, 3))
    table = price_table([at(n) for n in range(6)], np.full((2, 6), -1.0))
    table.to_csv(agreed.folder / "prices.csv", index=False)
    return agreed


def settled(live):
    return live.settle("--prices", live.folder / "prices.csv")


def edit(live, statement):
    with closing(sqlite3.connect(live.state / "ledger.sqlite")) as sql, sql:
        sql.execute(statement)


def market_loss_per_hour(live):
    return np.mean(live.column("SELECT delivered_kw FROM slots")) + live.settle()["net_due"]


def test_a_loss_is_called_a_loss(live, cli):
    data = settled(live)
    text = cli("settle", live.state, "--prices", live.folder / "prices.csv").stdout
    cash = data["backtest"]["capacity_saving"] - market_loss_per_hour(live)
    assert data["saving_without_mismatch_cost"] == pytest.approx(cash)
    assert f"the utility made a loss of ${-data['backtest']['saving']:.2f} in" in text
    assert f"Prices alone  a loss of ${-cash:.2f} in" in text


def test_each_period_is_counted_at_its_own_costs(live):
    first = settled(live)["backtest"]
    live.write_case(seed=4)
    bought = live.lse("--renegotiate")["costs"]["capacity"]
    live.operate(rows(4, 5))
    assert settled(live)["backtest"]["capacity"] == pytest.approx(
        (2 * first["capacity"] + bought) / 3
    )


def test_a_slot_that_is_not_yet_measured_is_named_and_not_counted(live):
    edit(live, "UPDATE slots SET measured = 0 WHERE slot = 4")
    data = settled(live)
    assert data["left_out"]["unmeasured"] == [at(3)]
    assert data["backtest"]["last"] == at(2)


def test_a_period_from_an_earlier_format_is_counted_at_market_prices_alone(live):
    edit(live, "UPDATE about SET program = NULL, idle_capacity_kw = NULL")
    data = settled(live)
    assert f"capacity and mismatch cost of negotiation {data['negotiation']}" in live.log
    assert data["backtest"]["saving"] == pytest.approx(-market_loss_per_hour(live))


def test_without_the_capacity_for_no_response_neither_capacity_is_counted(live):
    whole = settled(live)["backtest"]
    edit(live, "UPDATE about SET idle_capacity_kw = NULL")
    part = settled(live)["backtest"]
    assert part["saving"] == pytest.approx(whole["saving"] - whole["capacity_saving"])
    assert "did not keep the capacity planned with no response" in live.log
    live.operate(rows(3))
    assert settled(live)["backtest"] == whole
