"""The charted sections of a result's report."""

from datetime import datetime, timedelta
from typing import Any

import numpy as np

from launch.report.charts import Chart, Series
from launch.report.families import view_of
from launch.report.page import Section
from launch.results.summary import verdict
from protocol.terms import HOURS_PER_YEAR
from protocol.text import yearly

Data = dict[str, Any]

MOST_ROUNDS = 2000
FEW_CUSTOMERS = 12


def sections(data: Data) -> list[Section]:
    own = view_of(data).sections(data)
    return [*own, _convergence(data), _over_time(data), _money(data), _spread(data)]


def _convergence(data: Data) -> Section:
    trace = data["trace"][:: 1 + len(data["trace"]) // MOST_ROUNDS]
    rounds = [row["round"] for row in trace]
    known = "social_cost" in trace[0]
    costs = [
        HOURS_PER_YEAR * (row["social_cost"] if known else row["lse_cost"] + row["payments"])
        for row in trace
    ]
    series = [Series("each round's bids", rounds, costs)]
    if "central" in data:
        series.append(
            Series(
                "central optimum",
                rounds,
                [HOURS_PER_YEAR * data["central"]["social_cost"]] * len(rounds),
                "level",
            )
        )
    gaps = Series("", rounds, [max(HOURS_PER_YEAR * row["gap"], 0.01) for row in trace])
    charts = [
        Chart(
            "Social cost" if known else "The utility's outlay",
            "round",
            "$ a year",
            series,
            log_y=0 < 30 * min(costs) < max(costs),
        ),
        Chart("Certified gap", "round", "$ a year", [gaps], log_y=True),
    ]
    return Section(
        "How the negotiation went",
        f"{verdict(data)} A gap below one cent a year is drawn as one cent.",
        charts,
    )


def _over_time(data: Data) -> Section:
    series, capacity_kw = data["series"], data["capacity_kw"]
    times = [datetime.fromisoformat(time).replace(tzinfo=None) for time in series["time"]]
    mismatch_kw, leftover_kw = np.array(series["mismatch_kw"]), np.array(series["leftover_kw"])
    peak = times[np.abs(mismatch_kw).argmax()]
    near = [
        slot
        for slot, time in enumerate(times)
        if abs(time - peak) <= timedelta(minutes=40 * data["inputs"]["slot_minutes"])
    ]

    def trace(label: str, kw: np.ndarray, slots: list[int] | range) -> Series:
        return Series(
            label,
            [times[slot] for slot in slots],
            kw[list(slots)].tolist(),
            "line" if slots is near else "trace",
        )

    def band(first: int, last: int) -> Series:
        return Series(
            "±κ",
            [times[first], times[last]],
            kind="band",
            spread=([-capacity_kw] * 2, [capacity_kw] * 2),
        )

    close = [
        trace("mismatch", mismatch_kw, near),
        trace("response", mismatch_kw - leftover_kw, near),
        trace("leftover", leftover_kw, near),
    ]
    parts = {"planning": range(series["planned"]), "held out": range(series["planned"], len(times))}
    whole = [trace(name, leftover_kw, slots) for name, slots in parts.items() if slots]
    charts = [
        Chart("Around the largest mismatch", "", "kW", [*close, band(near[0], near[-1])]),
        Chart("The leftover, throughout", "", "kW", [*whole, band(0, -1)]),
    ]
    text = (
        "The mismatch D is what the forecasts missed. Customers' response takes up part of it, and "
        "the leftover should stay inside the shaded capacity ±κ."
    )
    return Section("Mismatch, response and leftover", text, charts)


def _money(data: Data) -> Section:
    costs = data["costs"]
    parts = {"capacity": costs["capacity"], "leftover": costs["leftover"]}
    text = f"The utility pays {yearly(costs['payments'])} a year to its customers."
    if "customers" in costs:
        parts |= {
            "customers' costs": costs["customers"],
            "customers' surplus": costs["payments"] - costs["customers"],
        }
        text += " What is above their own costs is a transfer, and no part of the social cost."
    else:
        parts["payments"] = costs["payments"]
    totals = {"with contracts": sum(parts.values()), "no response": data["no_response"]["cost"]}
    charts = [
        Chart(
            title,
            "$ a year",
            "",
            [Series("", list(bars), [HOURS_PER_YEAR * v for v in bars.values()], "bars")],
        )
        for title, bars in (("What is paid for", parts), ("The utility's outlay", totals))
    ]
    return Section("Where the money goes", text, charts)


def _spread(data: Data) -> Section:
    absent = set(data["absent"])
    contracts = [contract for contract in data["contracts"] if contract["id"] not in absent]
    measures = {"payment": ("Payments", "$ a year", HOURS_PER_YEAR), **view_of(data).measures}
    charts = []
    for key, (title, unit, scale) in measures.items():
        values = [round(scale * contract[key], 9) for contract in contracts]
        if any(values) and len(values) <= FEW_CUSTOMERS:
            names = [
                c["id"] if len(c["id"]) <= 16 else f"{c['id'][:7]}…{c['id'][-8:]}"
                for c in contracts
            ]
            charts.append(Chart(title, unit, "", [Series("", names, values, "bars")]))
        elif any(values):
            charts.append(Chart(title, unit, "customers", [Series("", values, kind="histogram")]))
    text = "A term that is zero for everyone is not drawn." if len(charts) < len(measures) else ""
    return Section("The spread of payments and terms", text, charts)
