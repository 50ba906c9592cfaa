"""A commented case with small synthetic files, for a user to edit."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from launch.cases.starter_network import feeders_csv, sample_network
from launch.cases.synthetic import example
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.text import csv_text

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
costs = "costs.csv"         # id, cost, and optionally increase_factor, power, limit_kw
"""
LINEAR_TERMS = CASE[CASE.index('terms = "full"') : CASE.index("\ncommitment")]
CURVE_TERMS = (
    'terms = "curve"             # linear terms, "full" or "global", only report overloads'
)
NETWORK = """
[network]
feeders = "feeders.csv"     # id, parent, limit_kw: a row for each element and each customer
"""


def write_starter(folder: Path, feeders: bool = False) -> Path:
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

    def timed(
        names: tuple[str, ...], rows: list[list[float]], times: Sequence[str] = history.times
    ) -> str:
        header = ("time", *(f"{name} (kW)" for name in names))
        return csv_text(
            [dict(zip(header, (t, *row), strict=True)) for t, row in zip(times, rows, strict=True)]
        )

    files = {
        "meters.csv": timed(history.ids, loads_kw),
        "wind.csv": timed(("actual", "forecast"), wind_kw),
        "costs.csv": csv_text(
            [
                {"id": i, "cost": round(c.quadratic or 1, 2), "limit_kw": ""}
                for i, c in case.costs.items()
            ]
        ),
        "feed.csv": timed(("renewable", *history.ids), feed_kw, next_day),
        "case.toml": CASE,
    }
    if feeders:
        network = sample_network(np.array(loads_kw))
        flows_kw = network.flows_of(np.array(loads_kw[:96])).round(3)
        files |= {
            "feeders.csv": feeders_csv(network, history.ids),
            "feed.csv": timed(
                ("renewable", *history.ids, *network.ids),
                np.hstack([feed_kw, flows_kw]).tolist(),
                next_day,
            ),
            "case.toml": CASE.replace(LINEAR_TERMS, CURVE_TERMS) + NETWORK,
        }
    if taken := next((name for name in files if (folder / name).exists()), None):
        raise InputError(f"{folder / taken} already exists. Choose another folder.")
    for name, text in files.items():
        write_atomically(folder / name, text)
    return folder / "case.toml"
