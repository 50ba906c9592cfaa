"""Synthetic homes that are all stores of energy, no two alike, as a user's files."""

from pathlib import Path

import numpy as np

from launch.bench.prices import CAPACITY_PRICE, time_table
from launch.cases.synthetic import SLOT_MINUTES, example
from protocol.files import write_atomically
from protocol.text import csv_text

SLOTS = 5 * 7 * 24 * 60 // SLOT_MINUTES
TIMES_AS_MANY = 10
NAMES = ("no energy limits", "stores", "more stores")
DEVICES: tuple[dict[str, float], ...] = (
    {"cost": 0.008, "limit_kw": 5, "energy_kwh": 10, "cost_per_kwh": 0.02},
    {"cost": 0.3, "limit_kw": 2, "energy_kwh": 3, "recovery_hours": 8},
    {"cost": 0.04, "limit_kw": 3.7, "energy_kwh": 16},
)
"""A battery, a heat pump and a car. Each store's figures are drawn around those of its kind."""
PLAIN = ("id", "cost", "limit_kw", "cost_per_kwh")
STORE = (*PLAIN, "energy_kwh", "efficiency", "recovery_hours", "available")
CASE = f"""\
[history]
errors = "{{errors}}"
holdout = 0

[lse]
terms = "curve"
capacity_price = {CAPACITY_PRICE}
mismatch_cost = {{mismatch_cost!r}}

[customers]
costs = "{{name}}.csv"
"""


def write_cases(folder: Path, customers: int) -> dict[str, Path]:
    """Write a fleet with no energy limits, the same with them, and a fleet ten times as large."""
    free, stores, more = NAMES
    fleets: dict[int, dict[str, tuple[str, ...]]] = {
        customers: {free: PLAIN, stores: STORE},
        TIMES_AS_MANY * customers: {more: STORE},
    }
    for count, cost_files in fleets.items():
        case, random = example(count, SLOTS), np.random.default_rng(8)
        history, errors = case.history, f"errors of {count}.csv"
        errors_kw = dict(zip(history.ids, history.errors_kw.T.round(3), strict=True))
        errors_kw["renewable"] = history.renewable_kw
        write_atomically(folder / errors, time_table(history.times, errors_kw, "kW"))
        devices = [{"id": i} | _device(number, random) for number, i in enumerate(history.ids)]
        for name, columns in cost_files.items():
            rows = [{column: device.get(column, "") for column in columns} for device in devices]
            mismatch_cost = float(case.program.mismatch_cost)
            text = CASE.format(errors=errors, mismatch_cost=mismatch_cost, name=name)
            write_atomically(folder / f"{name}.csv", csv_text(rows))
            write_atomically(folder / f"{name}.toml", text)
    return {name: folder / f"{name}.toml" for name in NAMES}


def _device(number: int, random: np.random.Generator) -> dict[str, object]:
    kind = number % len(DEVICES)
    device: dict[str, object] = {
        name: typical * random.uniform(0.6, 1.4) for name, typical in DEVICES[kind].items()
    }
    if kind == 0:
        device["efficiency"] = random.uniform(0.85, 0.95)
    if kind == 2:
        device["available"] = f"{random.integers(16, 21)}:00-{random.integers(5, 9):02}:00"
    return device
