"""A result's rounds as charts: the paper's Figure 5, and a view of each round to step through."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from launch.report import result_charts
from launch.report.charts import Chart, ChartSeries
from launch.report.families import shown_prices
from launch.report.page import Section, Step
from launch.results.phrases import short
from launch.results.stores import is_certified
from lse_node.records.exchanges import evenly
from protocol.terms import HOURS_PER_YEAR

Data = dict[str, Any]

MOST_STEPS, MOST_SHOWN, MOST_POINTS = 60, 40, 150
SMALLEST = 1e-12
"""What a logarithmic axis shows for zero."""
AXES = f"The axes follow the round, and a residual or gap below {SMALLEST:g} is drawn as that."
TERMS = (
    ("π", "{} per hour", "α", "u", "share of D"),
    ("λ", "{} per hour", "β", "v", "share of δ"),
    ("μ", "{} per kWh", "γ", "w", "kW"),
)
"""Each term's price and its unit, its names as the LSE's choice and as a bid, and their unit."""


def figure5(data: Data) -> list[Chart]:
    """Its four panels. A result with no `exchanges` has none."""
    return [result_charts.cost_by_round(data), *_closing_in(data)] if "exchanges" in data else []


def sections(data: Data) -> list[Section]:
    if "exchanges" not in data:
        return []
    kept, ids = data["exchanges"]["rounds"], data["exchanges"]["ids"]
    shown = [kept[place] for place in evenly(len(kept), MOST_STEPS)]
    if _on_curves(data):
        like, steps = "The paper's Figure 5, as it is for curves.", _curve_steps(data, shown)
        text = "The LSE sends everyone one ladder of prices, and each sends back its curve."
    else:
        like, steps = "The paper's Figure 5.", _linear_steps(data, shown)
        text = "The LSE sends each customer its prices, and each sends back a bid. They agree when "
        text += "every bid meets the LSE's choice. A term that stays at zero is not drawn."
        text += _sample(min(len(ids), MOST_SHOWN), data["inputs"]["customers"], "customers")
    like += _sample(len(kept), data["rounds"], "rounds")
    text += _sample(len(shown), data["rounds"], "rounds")
    return [
        Section("How the two sides closed in", like, figure5(data)),
        Section("Round by round", f"{text} {AXES}", steps=steps),
    ]


def _sample(shown: int, total: int, what: str) -> str:
    return f" This is a sample of {shown:,} of the {total:,} {what}." if shown < total else ""


def _on_curves(data: Data) -> bool:
    return "curves" in data["exchanges"]["rounds"][0]


def _closing_in(data: Data) -> list[Chart]:
    kept, ids = data["exchanges"]["rounds"], data["exchanges"]["ids"]
    present = [row for row, i in enumerate(ids) if i not in data["absent_reasons"]][:3]

    def series(label: str, field: str, pick: Callable[[Any], float]) -> ChartSeries:
        known = [each for each in kept if field in each]
        values = [round(pick(each[field]), 9) + 0.0 for each in known]
        return ChartSeries(label, [each["round"] for each in known], values)

    def three(field: str, pick: Callable[[Any], float]) -> list[ChartSeries]:
        def of(row: int) -> ChartSeries:
            return series(short(ids[row]), field, lambda table: pick(table[row]))

        return list(map(of, present))

    def totals(title: str, column: int) -> Chart:
        _, _, chosen, bid, unit = TERMS[column]
        sides = {f"Σ{chosen}, wanted": "total_choice", f"Σ{bid}, bid": "total_bids"}
        lines = [series(name, field, lambda sums: sums[column]) for name, field in sides.items()]
        return Chart(title, "round", unit, [line for line in lines if line.x])

    def fleet(price: float) -> Chart:
        line = series("", "fleet_curve", lambda curve: _kw_at(curve, [price])[0])
        return Chart(f"The fleet's bid at {price:.3g} {_per_kwh(data)}", "round", "kW cut", [line])

    if _on_curves(data):
        low, high = shown_prices(data)
        bids = three("curves", lambda curve: _kw_at(curve, [high])[0])
        title = f"Customers' bids at {high:.3g} {_per_kwh(data)}"
        return [fleet(high), fleet(low), Chart(title, "round", "kW cut", bids)]
    return [
        totals("Total share of the mismatch", 0),
        totals("Total constant response", 2),
        Chart("Single customers' bids u", "round", "share of D", three("bids", lambda b: b[0])),
    ]


def _per_kwh(data: Data) -> str:
    return f"{data['inputs']['currency']} per kWh"


def _kw_at(curve: list[list[float]], prices: Sequence[float]) -> list[float]:
    rungs, kw = zip(*curve, strict=True)
    return list(np.interp(prices, rungs, kw).tolist())


def _linear_steps(data: Data, shown: list[Data]) -> list[Step]:
    ids, currency = data["exchanges"]["ids"], data["inputs"]["currency"]
    rows = evenly(len(ids), MOST_SHOWN).tolist()
    names = [short(ids[row]) for row in rows]
    in_use = np.any([np.any(each["bids"], axis=0) for each in shown], axis=0)

    def dots(label: str, table: list[list[float]], column: int) -> ChartSeries:
        return ChartSeries(label, names, [round(table[row][column], 12) for row in rows])

    def charts(this: Data, column: int) -> list[Chart]:
        price, price_unit, chosen, bid, unit = TERMS[column]
        sides = {f"{bid}, bid": "bids", f"{chosen}, the LSE's choice": "choice"}
        back = [dots(name, this[field], column) for name, field in sides.items() if field in this]
        out = [dots("", this["prices"], column)]
        return [
            Chart(f"Prices out: {price}", "customers", price_unit.format(currency), out),
            Chart(f"Bids back: {bid}", "customers", unit, back),
        ]

    return [
        Step(
            f"{_heading(data, this)} The residual is {_row(data, this)['residual']:.3g}.",
            [
                _falling("The residual", "", data, shown, this, lambda row: row["residual"]),
                _gap(data, shown, this),
                *(chart for column in range(3) if in_use[column] for chart in charts(this, column)),
            ],
        )
        for this in shown
    ]


def _curve_steps(data: Data, shown: list[Data]) -> list[Step]:
    (low, high), unit = shown_prices(data), _per_kwh(data)

    def step(this: Data) -> Step:
        caption, charts, curve = _heading(data, this), [], this["fleet_curve"]
        if ladder := this.get("ladder"):
            caption += f" The ladder has {len(ladder):,} rungs."
            above = [price for price in ladder if price > 0]
            places = evenly(len(above), MOST_POINTS).tolist()
            rungs = ChartSeries("", [n + 1 for n in places], [above[n] for n in places])
            charts += [Chart("Prices out: the ladder", "rung above 0", unit, [rungs], log_y=True)]
        prices = sorted({low, high, *(price for price, _ in curve if low < price < high)})
        prices = [prices[place] for place in evenly(len(prices), MOST_POINTS)]
        fleet = ChartSeries("", prices, _kw_at(curve, prices))
        charts += [Chart("Bids back: the fleet's curve", f"price, {unit}", "kW cut", [fleet])]
        return Step(caption, charts + [_gap(data, shown, this)] * is_certified(data))

    return list(map(step, shown))


def _row(data: Data, this: Data) -> Data:
    return dict(data["trace"][this["round"] - 1])


def _heading(data: Data, this: Data) -> str:
    return f"Round {this['round']:,} of {data['rounds']:,}."


def _gap(data: Data, shown: list[Data], this: Data) -> Chart:
    unit = f"{data['inputs']['currency']} a year"
    return _falling("The gap", unit, data, shown, this, lambda row: HOURS_PER_YEAR * row["gap"])


def _falling(
    title: str, unit: str, data: Data, shown: list[Data], this: Data, pick: Callable[[Data], float]
) -> Chart:
    def series(label: str, rounds: list[Data]) -> ChartSeries:
        values = [max(pick(_row(data, each)), SMALLEST) for each in rounds]
        return ChartSeries(label, [each["round"] for each in rounds], values)

    both = [series("all rounds", shown), series("this round", [this])]
    return Chart(title, "round", unit, both, log_y=True)
