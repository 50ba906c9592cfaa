"""A commented case with small synthetic files, for a user to edit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import numpy.typing as npt

from launch.cases.starter_network import feeders_csv, sample_network
from launch.cases.synthetic import example, prices_per_mwh
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.text import csv_text

Columns = dict[str, list[float]]
CUSTOMERS, DAYS = 6, 14
CASE = """\
# A flexpact case. The files beside it are synthetic: replace them with your own.
# `flexpact inspect FILE` shows how a meter file is read. feed.csv is for `flexpact operate`.

[history]
loads = "meters.csv"        # a file, a glob or a list. To give options:
# loads = { path = "meters/*.csv", unit = "kWh", timezone = "Europe/Dublin" }
forecast = "previous-day"   # or "profile", "mean", or a file with your own forecasts
renewable = "wind.csv"      # optional. To use wind from other dates, or of another size:
# renewable = { path = "wind.csv", unit = "MW", shift = "loads", peak_kw = 100 }
holdout = 0.3               # the share of slots, at the end, kept to test the capacity
# leave_out = ["dead", "stopped"]   # meters to plan without; ids work too

[lse]
# The two prices below are made up, and the saving rests on them. Replace them too:
# "Choosing the costs" in the manual shows how.
currency = "$"              # a label for every amount
capacity_price = 10         # per kW-month
mismatch_cost = 0.4         # a leftover of x kW costs this times x², per hour
uncertainty = "observed"    # or "box": every error at its own extreme at once
terms = "full"              # or "global": customers follow only the total mismatch
# terms = "curve"           # supply curves keep to the capacity, but show you marginal costs
commitment = 1              # at 0.8, a customer may skip a fifth of the slots
# delay_slots = 1           # if customers hear the mismatch a slot late

[customers]                 # for simulations; the LSE never reads it
costs = "costs.csv"         # id, cost, and optionally limit_kw, energy_kwh and more
"""
LINEAR_TERMS = CASE[CASE.index('terms = "full"') : CASE.index("\ncommitment")]
CURVE_TERMS = (
    'terms = "curve"             # linear terms, "full" or "global", only report overloads'
)
PRICED_TERMS = 'terms = "curve"             # linear terms, "full" or "global", follow no price'
NETWORK = """
[network]
feeders = "feeders.csv"     # id, parent, limit_kw: a row for each element and each customer
"""
PAPER_COSTS = CASE[CASE.index("# The two prices") : CASE.index("uncertainty =")]
MARKET_COSTS = """\
# The prices and the customers' costs are made up, and the saving rests on them. Replace them:
# "Choosing the costs" in the manual shows how. The currency is that of the prices.
margin = 0.3                # the share of a response's expected worth that you keep
passive_balancing = false   # true, only if your market allows a deliberate imbalance
"""
PRICES = """\
prices = "prices.csv"       # time, day_ahead, and imbalance or short and long. To give options:
# prices = { path = "prices.csv", imbalance = "System price", unit = "GBP/MWh" }
"""


def _case_text(feeders: bool, prices: bool) -> str:
    text = CASE
    if prices:
        text = text.replace(PAPER_COSTS, MARKET_COSTS).replace("holdout =", f"{PRICES}holdout =")
        text = text.replace("id, cost, and", "id, cost, cost_per_kwh, and")
    if feeders or prices:
        text = text.replace(LINEAR_TERMS, CURVE_TERMS if feeders else PRICED_TERMS)
    return text + NETWORK * feeders


def write_starter(folder: Path, feeders: bool = False, prices: bool = False) -> Path:
    case = example(CUSTOMERS, 96 * DAYS)
    history, day = case.history, 2 * np.pi * np.arange(96 * DAYS) / 96
    loads_kw = np.maximum(2.5 - np.cos(day)[:, None] + history.errors_kw / 2, 0).round(3).tolist()
    forecast_kw = 1.2 + 0.5 * np.sin(day / 3)
    wind_kw = (
        np.column_stack([np.maximum(forecast_kw + history.renewable_kw, 0), forecast_kw])
        .round(3)
        .tolist()
    )

    feed_kw = np.column_stack([history.renewable_kw, history.errors_kw / 2])[:96].round(3).tolist()
    next_day = [str(np.datetime64(t) + np.timedelta64(DAYS, "D")) for t in history.times[:96]]

    feed = _in_kw(("renewable", *history.ids), feed_kw)

    files = {
        "meters.csv": _timed(history.times, _in_kw(history.ids, loads_kw)),
        "wind.csv": _timed(history.times, _in_kw(("actual", "forecast"), wind_kw)),
        "costs.csv": csv_text(
            [
                {"id": i, "cost": round(c.quadratic or 1, 2), "limit_kw": ""}
                for i, c in case.costs.items()
            ]
        ),
        "case.toml": _case_text(feeders, prices),
    }
    if feeders:
        network = sample_network(np.array(loads_kw))
        flows_kw = network.flows_of(np.array(loads_kw[:96])).round(3)
        files["feeders.csv"] = feeders_csv(network, history.ids)
        feed |= _in_kw(network.ids, flows_kw)
    if prices:
        slots = len(history.times)
        day_ahead, imbalance = prices_per_mwh(slots + 96).tolist()
        files["prices.csv"] = _timed([*history.times, *next_day], _in_euros(day_ahead, imbalance))
        feed |= _in_euros(day_ahead[slots:], imbalance[slots - 1 : -1])  # the last published
        files["costs.csv"] = csv_text(
            [
                {"id": i, "cost": 0.02, "cost_per_kwh": (n + 1) / 50, "limit_kw": 0.5 + n % 3 / 4}
                for n, i in enumerate(history.ids)
            ]
        )
    files["feed.csv"] = _timed(next_day, feed)
    if taken := next((name for name in files if (folder / name).exists()), None):
        raise InputError(f"{folder / taken} already exists. Choose another folder.")
    for name, text in files.items():
        write_atomically(folder / name, text)
    return folder / "case.toml"


def _in_kw(names: Sequence[str], rows: npt.ArrayLike) -> Columns:
    columns = zip(names, np.transpose(rows).tolist(), strict=True)
    return {f"{name} (kW)": column for name, column in columns}


def _in_euros(day_ahead: list[float], imbalance: list[float]) -> Columns:
    return {"day_ahead (EUR/MWh)": day_ahead, "imbalance (EUR/MWh)": imbalance}


def _timed(times: Sequence[str], columns: Columns) -> str:
    rows = zip(times, *columns.values(), strict=True)
    return csv_text([dict(zip(("time", *columns), row, strict=True)) for row in rows])
