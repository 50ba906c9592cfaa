"""What a report shows of each family of contracts: its charts, and its table's columns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from launch.report.charts import Chart, ChartSeries
from launch.report.page import Section
from launch.results.phrases import capacity_is_free, covered, demanded
from launch.results.stores import are_unplanned

Data = dict[str, Any]

SHOWN_SPREADS = 5
"""At market prices, the fleet's curve is drawn out to this many times the mean spread."""


@dataclass(frozen=True)
class View:
    """The charts and the columns in which a report shows one family of contracts."""

    rule: str
    pay: str
    figures: Callable[[Data, str], Mapping[str, float]]
    """A contract's row in the table, by heading, given the currency."""
    measures: Mapping[str, tuple[str, str, float]]
    """The fields whose spread is drawn, each with a title, a unit and a scale."""
    sections: Callable[[Data], list[Section]]


def view_of(data: Data) -> View:
    return _CURVE if data["inputs"].get("terms") == "curve" else _LINEAR


def _linear_figures(contract: Data, currency: str) -> dict[str, float]:
    headings = {
        "alpha": "α",
        "beta": "β",
        "gamma": "γ, kW",
        "pi": f"π, {currency}/h",
        "lambda": f"λ, {currency}/h",
        "mu": f"μ, {currency}/kWh",
    }
    return {heading: contract[name] for name, heading in headings.items() if name in contract}


def _curve_figures(contract: Data, currency: str) -> dict[str, float]:
    if "curve" not in contract:  # the central solver gives responses, and no curves
        return {"lowest kW": contract["lowest_kw"], "highest kW": contract["highest_kw"]}
    (low, low_kw), (high, high_kw) = contract["curve"][0], contract["curve"][-1]
    return {
        "lowest kW": low_kw,
        f"from {currency}/kWh": low,
        "highest kW": high_kw,
        f"at {currency}/kWh": high,
    }


def _curve_sections(data: Data) -> list[Section]:
    rungs, supply_kw = zip(*data["fleet_curve"], strict=True)
    unit, charts = f"{data['inputs']['currency']} per kWh", []
    # The last rungs are far dearer than any slot, and would flatten all the rest.
    if "prices" in data:
        high = SHOWN_SPREADS * data["prices"]["mean_spread"] or rungs[-1]
        low, text = (
            -high,
            "A slot's price follows the estimated imbalance price, less the day-ahead price.",
        )
    elif "price_by_mismatch" not in data:  # it depends on the stores' levels too
        peak_kw = max(map(abs, data["series"]["mismatch_kw"]))
        reached_kw = np.clip([-peak_kw, peak_kw], 0.99 * supply_kw[0], 0.99 * supply_kw[-1])
        low, high = np.interp(reached_kw, supply_kw, rungs).tolist()
        text = "The chart shows the curves around the mismatches in the history."
    else:
        reach_kw = 1.26 * max(map(abs, data["series"]["mismatch_kw"]))
        seen = [(kw, price) for kw, price in data["price_by_mismatch"] if abs(kw) <= reach_kw]
        (_, low), (_, high) = seen[0], seen[-1]
        price = ChartSeries("", [kw for kw, _ in seen], [price for _, price in seen])
        charts.append(Chart("The price against the mismatch", "D, kW", unit, [price]))
        text = "The charts show the curves around the mismatches in the history."
        text += " The price is for no feeder being full." if "network" in data else ""
    if "stores" in data:
        text += " The fleet's curve is as it was bid, before the stores' levels change it."
    shown = sorted({low, high, *(price for price in rungs if low < price < high)})
    supply = ChartSeries("", shown, np.interp(shown, rungs, supply_kw).tolist())
    charts.insert(0, Chart("The fleet's curve", f"price, {unit}", "kW cut", [supply]))
    if not (capacity_is_free(data) or are_unplanned(data)):
        takes = f" That takes {asked}." if (asked := demanded(data)) else ""
        text = f"The capacity holds for {covered(data)}.{takes} {text}"
    return [Section("Curves and prices", text, charts)]


def shown_prices(data: Data) -> tuple[float, float]:
    """The ends of the range of prices over which the fleet's curve is drawn."""
    prices = _curve_sections(data)[0].charts[0].series[0].x
    return prices[0], prices[-1]


_LINEAR = View(
    "In each slot a customer cuts its load by α·D + β·δ + γ, where δ is its own forecast error.",
    "It is paid π·α + λ·β + μ·γ per hour.",
    _linear_figures,
    {
        "alpha": ("α: share of the mismatch", "% of D", 100),
        "beta": ("β: share of its own error", "% of δ", 100),
        "gamma": ("γ: constant response", "W", 1000),
    },
    lambda data: [],
)
_CURVE = View(
    "In each slot a customer cuts its load by its curve's kW at that slot's price.",
    "It is paid that price for each kWh. The table has the ends of each curve, and contracts.csv "
    "every point.",
    _curve_figures,
    {},
    _curve_sections,
)
