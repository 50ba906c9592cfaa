"""The charts of a result's report. Rounding noise is drawn as the zero that it is."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from launch.report.charts import Chart, ChartSeries
from launch.report.families import view_of
from launch.report.page import Section
from launch.results.earnings import Earnings
from launch.results.phrases import capacity_is_free, days, short
from launch.results.summary import solver_facts, verdict
from lse_node.problem.holdout import ROUNDING
from lse_node.records.backtest import takes_part
from lse_node.records.result import ZOOM_SLOTS
from protocol.terms import HOURS_PER_YEAR

Data = dict[str, Any]

MOST_ROUNDS = 2000
FEW_CUSTOMERS = 12


def _money_axis(data: Data) -> str:
    return f"{data['inputs']['currency']} a year"


def _a_year(per_hour: float) -> float:
    return round(HOURS_PER_YEAR * per_hour, 2) + 0.0


def convergence(data: Data) -> Section:
    trace, unit = data["trace"][:: 1 + len(data["trace"]) // MOST_ROUNDS], _money_axis(data)
    rounds = [row["round"] for row in trace]
    known = "social_cost" in trace[0]
    costs = [
        _a_year(row["social_cost"] if known else row["lse_cost"] + row["payments"]) for row in trace
    ]
    series = [ChartSeries("each round's bids", rounds, costs)]
    if "central" in data:
        optimum = [_a_year(data["central"]["social_cost"])] * len(rounds)
        series.append(ChartSeries("central optimum", rounds, optimum, "level"))
    gaps = ChartSeries("", rounds, [max(HOURS_PER_YEAR * row["gap"], 0.01) for row in trace])
    title, wide = (
        "Social cost" if known else "The utility's outlay",
        0 < 30 * min(costs) < max(costs),
    )
    charts = [
        Chart(title, "round", unit, series, log_y=wide),
        Chart("Certified gap", "round", unit, [gaps], log_y=True),
    ]
    text = f"{verdict(data)} A gap below 0.01 a year is drawn as 0.01."
    return Section("How the negotiation went", text, charts, facts=solver_facts(data))


def over_time(data: Data) -> list[Chart]:
    series = data["series"]
    times = [datetime.fromisoformat(time).replace(tzinfo=None) for time in series["time"]]
    mismatch_kw, leftover_kw = np.array(series["mismatch_kw"]), np.array(series["leftover_kw"])
    noise_kw = ROUNDING * np.abs(mismatch_kw).max()
    leftover_kw[np.abs(leftover_kw) <= noise_kw] = 0
    bought = data["capacity_kw"] > noise_kw and not capacity_is_free(data)
    capacity_kw = data["capacity_kw"] if bought else 0
    peak = times[np.abs(mismatch_kw).argmax()]
    reach = timedelta(minutes=ZOOM_SLOTS * data["inputs"]["slot_minutes"])
    near = [slot for slot, time in enumerate(times) if abs(time - peak) <= reach]

    def trace(label: str, kw: np.ndarray, slots: list[int] | range) -> ChartSeries:
        when = [times[slot] for slot in slots]
        return ChartSeries(
            label, when, kw[list(slots)].tolist(), "line" if slots is near else "trace"
        )

    def band(first: int, last: int) -> list[ChartSeries]:
        edges = ([-capacity_kw] * 2, [capacity_kw] * 2)
        shade = ChartSeries("±κ", [times[first], times[last]], kind="band", spread=edges)
        return [shade] if capacity_kw else []

    close = [
        trace("mismatch", mismatch_kw, near),
        trace("response", mismatch_kw - leftover_kw, near),
        trace("leftover", leftover_kw, near),
    ]
    parts = {"planning": range(series["planned"]), "held out": range(series["planned"], len(times))}
    title, kw = "The leftover, throughout", leftover_kw
    if not leftover_kw.any():
        title, kw = "The mismatch, of which none is left over", mismatch_kw
    whole = [trace(name, kw, slots) for name, slots in parts.items() if slots]
    return [
        Chart("Around the largest mismatch", "", "kW", [*close, *band(near[0], near[-1])]),
        Chart(title, "", "kW", [*whole, *band(0, -1)]),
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
    payments = [_a_year(contract["payment"]) for contract in data["contracts"]]
    charts = _spread(data, "Payments, as planned", _money_axis(data), payments)
    if "homes" in data:
        charts += _spread(data, "Each home's largest cut", "kW", data["homes"]["cut_peak_kw"])
    return charts


def terms(data: Data) -> list[Section]:
    measures, charts = view_of(data).measures, []
    for key, (title, unit, scale) in measures.items():
        values = [scale * round(contract[key], 9) for contract in data["contracts"]]
        charts += _spread(data, title, unit, values)
    text = "A term that is zero for everyone is not drawn." if len(charts) < len(measures) else ""
    return [Section("The spread of terms", text, charts)] if charts else []


def _spread(data: Data, title: str, unit: str, by_contract: list[float]) -> list[Chart]:
    """Over the customers that take part."""
    paid = takes_part(np.array([contract["payment"] for contract in data["contracts"]]))
    rows = zip(data["contracts"], by_contract, paid, strict=False)
    present = {contract["id"]: value for contract, value, is_paid in rows if is_paid}
    values = list(present.values())
    if not any(values):
        return []
    if len(values) <= FEW_CUSTOMERS:
        return [
            Chart(title, unit, "", [ChartSeries("", list(map(short, present)), values, "bars")])
        ]
    return [Chart(title, unit, "customers", [ChartSeries("", values, kind="histogram")])]
