"""Synthetic homes with no prices, a single imbalance price and a dual one, as a user's files."""

from pathlib import Path

import numpy as np

from launch.cases.synthetic import example
from protocol.files import write_atomically
from protocol.terms import Array
from protocol.text import csv_text

MARKETS = ("single", "dual")
DAY_AHEAD_PER_MWH, SHOCK_PER_MWH, SPREAD_LAG_ONE = 90.0, 80.0, 0.6
CAPACITY_PRICE = 10
CASE = f"""\
[history]
errors = "errors.csv"
{{history}}
[lse]
capacity_price = {CAPACITY_PRICE}
{{lse}}
[customers]
costs = "costs.csv"
"""


def write_cases(folder: Path, customers: int, slots: int) -> dict[str, Path]:
    """Write case files that differ only in what a leftover costs: the example's, or a market's."""
    case = example(customers, max(2, slots))
    history, random = case.history, np.random.default_rng(7)
    shocks = SHOCK_PER_MWH * random.standard_normal(len(history.times))
    spread = np.convolve(shocks, SPREAD_LAG_ONE ** np.arange(20))[: len(shocks)]
    spreads = {
        "single": {"imbalance": spread},
        "dual": {"short": np.maximum(spread, 0), "long": np.minimum(spread, 0)},
    }
    errors_kw = dict(zip(history.ids, history.errors_kw.T.round(3), strict=True))
    mismatch_cost = f"mismatch_cost = {float(case.program.mismatch_cost)!r}"
    files = {
        "errors.csv": time_table(
            history.times, errors_kw | {"renewable": history.renewable_kw}, "kW"
        ),
        "costs.csv": csv_text([{"id": i, "cost": c.quadratic} for i, c in case.costs.items()]),
        "no prices.toml": CASE.format(history="", lse=mismatch_cost),
    }
    for market, columns in spreads.items():
        every = {"day_ahead": np.zeros_like(spread)} | columns
        prices = {name: DAY_AHEAD_PER_MWH + column for name, column in every.items()}
        files[f"{market}.csv"] = time_table(history.times, prices, "EUR/MWh")
        files[f"{market} prices.toml"] = CASE.format(history=f'prices = "{market}.csv"', lse="")
    for name, text in files.items():
        write_atomically(folder / name, text)
    return {market: folder / f"{market} prices.toml" for market in ("no", *MARKETS)}


def time_table(times: tuple[str, ...], columns: dict[str, Array], unit: str) -> str:
    header = ("time", *(f"{name} ({unit})" for name in columns))
    rows = zip(times, *(column.tolist() for column in columns.values()), strict=True)
    return csv_text([dict(zip(header, row, strict=True)) for row in rows])
