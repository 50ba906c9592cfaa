"""The charts of a result's report. Rounding noise is drawn as the zero that it is."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from launch.report.charts import Chart, ChartSeries
from launch.report.families import view_of
from launch.report.page import Section
from launch.results.earnings import Earnings
from launch.results.phrases import capacity_is_free, days, short
from launch.results.stores import is_certified
from launch.results.summary import solver_facts, verdict
from lse_node.problem.holdout import ROUNDING
from lse_node.records.backtest import takes_part
from lse_node.records.result import ZOOM_SLOTS
from protocol.terms import HOURS_PER_YEAR, Array

Data = dict[str, Any]

MOST_ROUNDS = 2000
FEW_CUSTOMERS = 12


def _money_axis(data: Data) -> str:
    return f"{data['inputs']['currency']} a year"


def _a_year(per_hour: float) -> float:
    return round(HOURS_PER_YEAR * per_hour, 2) + 0.0


def _drawn_rounds(data: Data) -> list[Data]:
    return list(data["trace"][:: 1 + len(data["trace"]) // MOST_ROUNDS])


def cost_by_round(data: Data) -> Chart:
    trace = _drawn_rounds(data)
    rounds = [row["round"] for row in trace]
    known = "social_cost" in trace[0]
    costs = [
        _a_year(row["social_cost"] if known else row["lse_cost"] + row["payments"]) for row in trace
    ]
    series = [ChartSeries("each round's bids", rounds, costs)]
    if "central" in data:
        optimum = [_a_year(data["central"]["social_cost"])] * len(rounds)
        series.append(ChartSeries("central optimum", rounds, optimum, "level"))
    title = "Social cost" if known else "The utility's outlay"
    title += "" if is_certified(data) else " with no energy limits"
    wide = 0 < 30 * min(costs) < max(costs)
    return Chart(title, "round", _money_axis(data), series, log_y=wide)


def convergence(data: Data) -> Section:
    charts = [] if "exchanges" in data else [cost_by_round(data)]  # else Figure 5 has it
    if is_certified(data):
        trace = _drawn_rounds(data)
        amounts = [max(HOURS_PER_YEAR * row["gap"], 0.01) for row in trace]
        gaps = ChartSeries("", [row["round"] for row in trace], amounts)
        charts.append(Chart("Certified gap", "round", _money_axis(data), [gaps], log_y=True))
        text = "A gap below 0.01 a year is drawn as 0.01."
    else:
        text = "The rounds only collect the curves. The stores are planned after the last."
    text = f"{verdict(data)} {text}"
    return Section("How the negotiation went", text, charts, facts=solver_facts(data))


class _Timeline:
    """Draws a result's series around the largest mismatch, or throughout."""

    def __init__(self, data: Data) -> None:
        series = data["series"]
        times = [datetime.fromisoformat(time).replace(tzinfo=None) for time in series["time"]]
        peak = times[np.abs(series["mismatch_kw"]).argmax()]
        reach = timedelta(minutes=ZOOM_SLOTS * data["inputs"]["slot_minutes"])
        self._times, planned = times, series["planned"]
        self._near = [slot for slot, time in enumerate(times) if abs(time - peak) <= reach]
        self._parts = {"planning": range(planned), "held out": range(planned, len(times))}

    def near(self, label: str, values: Array) -> ChartSeries:
        when = [self._times[slot] for slot in self._near]
        return ChartSeries(label, when, values[self._near].tolist())

    def throughout(self, values: Array) -> list[ChartSeries]:
        return [
            ChartSeries(name, [self._times[slot] for slot in part], values[part].tolist(), "trace")
            for name, part in self._parts.items()
            if part
        ]


def _with_band(series: list[ChartSeries], label: str, low: float, high: float) -> list[ChartSeries]:
    """Shade a range behind the series, unless it is empty."""
    span, edges = [series[0].x[0], series[-1].x[-1]], ([low] * 2, [high] * 2)
    return [*series, ChartSeries(label, span, kind="band", spread=edges)] if low < high else series


def levels(data: Data) -> list[Chart]:
    """The fleet's level beside D."""
    timeline, series = _Timeline(data), data["series"]
    mismatch_kw, stored_kwh = np.array(series["mismatch_kw"]), np.array(series["stored_kwh"])
    room = "empty to full", 0, data["stores"]["energy_kwh"]
    close = _with_band([timeline.near("stored", stored_kwh)], *room)
    whole = _with_band(timeline.throughout(stored_kwh), *room)
    return [
        Chart("The mismatch D, around its largest", "", "kW", [timeline.near("", mismatch_kw)]),
        Chart("Energy in the stores, meanwhile", "", "kWh", close),
        Chart("The mismatch D, throughout", "", "kW", timeline.throughout(mismatch_kw)),
        Chart("Energy in the stores, throughout", "", "kWh", whole),
    ]


def over_time(data: Data) -> list[Chart]:
    timeline, series = _Timeline(data), data["series"]
    mismatch_kw, leftover_kw = np.array(series["mismatch_kw"]), np.array(series["leftover_kw"])
    noise_kw = ROUNDING * np.abs(mismatch_kw).max()
    leftover_kw[np.abs(leftover_kw) <= noise_kw] = 0
    bought = data["capacity_kw"] > noise_kw and not capacity_is_free(data)
    capacity_kw = data["capacity_kw"] if bought else 0
    close = [
        timeline.near("mismatch", mismatch_kw),
        timeline.near("response", mismatch_kw - leftover_kw),
        timeline.near("leftover", leftover_kw),
    ]
    title, kw = "The leftover, throughout", leftover_kw
    if not leftover_kw.any():
        title, kw = "The mismatch, of which none is left over", mismatch_kw
    band = "±κ", -capacity_kw, capacity_kw
    return [
        Chart("Around the largest mismatch", "", "kW", _with_band(close, *band)),
        Chart(title, "", "kW", _with_band(timeline.throughout(kw), *band)),
    ]


def earnings(data: Data, earned: Earnings) -> list[Chart]:
    parts = {
        "leftover": earned.leftover_saving,
        **({} if capacity_is_free(data) else {"capacity": earned.capacity_saving}),
        "payments": -earned.payments,
        "net loss" if earned.is_loss else "net saving": earned.saving,
    }
    bars = ChartSeries("", list(parts), [_a_year(amount) for amount in parts.values()], "gains")
    sources = Chart("Gained and lost, against no response", _money_axis(data), "", [bars])
    return [_weeks(earned), sources] if len(earned.weeks) > 1 else [sources]


def _weeks(earned: Earnings) -> Chart:
    """Each as it was: a part week is hatched, and is not scaled up."""
    start, series = earned.weeks[0].first, []
    for whole in (True, False):
        if weeks := [week for week in earned.weeks if week.is_whole == whole]:
            part = days(weeks[0].hours / 24) if len(weeks) == 1 else "part weeks"
            numbers = [1 + ((week.first - start).days + 1) // 7 for week in weeks]
            savings = [round(week.saving, 2) + 0.0 for week in weeks]
            series.append(ChartSeries("", numbers, savings, "columns" if whole else "hatched"))
    note = f" (hatched: {part} only)" if series[-1].kind == "hatched" else ""
    return Chart("Saving or loss in each week", f"held-out week{note}", earned.currency, series)


def money(data: Data) -> list[Chart]:
    costs = data["costs"]
    parts = {"capacity": costs["capacity"], "leftover": costs["leftover"]}
    if "customers" in costs:
        surplus = costs["payments"] - costs["customers"]
        parts |= {"customers' costs": costs["customers"], "customers' surplus": surplus}
    else:
        parts["payments"] = costs["payments"]
    totals = {"with contracts": sum(parts.values()), "no response": data["no_response"]["cost"]}
    return [
        Chart(title, _money_axis(data), "", [ChartSeries("", list(bars), amounts, "bars")])
        for title, bars in (("The utility's outlay", totals), ("What is paid for", parts))
        for amounts in [[_a_year(per_hour) for per_hour in bars.values()]]
    ]


def homes(data: Data) -> list[Chart]:
    pay = _field(data, "payment")
    charts = _spread(data, pay, "Payments, as planned", _money_axis(data), pay * HOURS_PER_YEAR)
    if "homes" in data:
        charts += _spread(
            data, pay, "Each home's largest cut", "kW", np.array(data["homes"]["cut_peak_kw"])
        )
    return charts


def terms(data: Data) -> list[Section]:
    measures, charts = view_of(data).measures, []
    pay = _field(data, "payment")
    for key, (title, unit, scale) in measures.items():
        charts += _spread(data, pay, title, unit, scale * _field(data, key).round(9))
    text = "A term that is zero for everyone is not drawn." if len(charts) < len(measures) else ""
    return [Section("The spread of terms", text, charts)] if charts else []


def _field(data: Data, name: str) -> Array:
    return np.array([contract[name] for contract in data["contracts"]], float)


def _spread(data: Data, pay: Array, title: str, unit: str, by_contract: Array) -> list[Chart]:
    """Over the customers that take part."""
    rows = np.flatnonzero(takes_part(pay))
    values = by_contract[rows].tolist()
    if not any(values):
        return []
    if len(values) <= FEW_CUSTOMERS:
        names = [short(data["contracts"][row]["id"]) for row in rows]
        return [Chart(title, unit, "", [ChartSeries("", names, values, "bars")])]
    return [Chart(title, unit, "customers", [ChartSeries("", values, kind="histogram")])]
