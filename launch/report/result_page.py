"""The report on one result. It shows only what is in the result, so the LSE's shows no cost."""

import json
import math
from typing import Any

from launch.report import result_charts
from launch.report.families import view_of
from launch.report.page import Card, Page, Section, Table
from launch.results.summary import facts, holdout_line, known_cost, saving, verdict
from lse_node.problem.holdout import TOLERATED_SHARE
from protocol.terms import HOURS_PER_YEAR
from protocol.text import counted, dollars, kilowatts, yearly

Data = dict[str, Any]

FIRST_ROWS = 25
TABLE_BYTES = 3_000_000
"""What the contracts may take of the page's 5 MB."""
SETTINGS = {
    "slot_minutes": "Slot length, minutes",
    "first": "First slot",
    "last": "Last slot",
    "capacity_price": "Capacity price, $ per kW-month",
    "capacity_price_quadratic": "and $ per kW²-month",
    "mismatch_cost": "Mismatch cost, $ per hour at 1 kW",
    "mismatch_power": "Mismatch power",
    "uncertainty": "Worst case",
    "terms": "Terms",
    "commitment": "Commitment ρ",
    "seed": "Seed",
}


def result_page(data: Data) -> Page:
    title = f"Demand-response contracts: {data['inputs']['case']}"
    if "rounds" not in data:
        sections = [Section("Result", facts=facts(data), points=data["warnings"]), _contracts(data)]
        return Page(title, verdict(data), sections)
    sections = [
        *result_charts.sections(data),
        _contracts(data),
        Section(
            "Absent customers and warnings",
            "" if data["warnings"] else "None.",
            points=[w[:2000] for w in data["warnings"][:100]],
        ),
        _inputs(data),
    ]
    alert = "" if data["status"] == "converged" else verdict(data)
    return Page(title, _lead(data), sections, _cards(data), alert)


def _nearness(data: Data) -> str:
    """Rounded up, so that it stays a bound."""
    amount = data["gap"] * HOURS_PER_YEAR
    return dollars(math.ceil(amount) if amount > 999 else max(1, math.ceil(100 * amount)) / 100)


def _lead(data: Data) -> str:
    holdout, present = data["holdout"], data["inputs"]["customers"] - len(data["absent"])
    whose = (
        "the utility and its customers together"
        if "social_cost" in data
        else "the utility, payments included,"
    )
    if not holdout["slots"]:
        held = "No days were held out, so the capacity is untested."
    elif not holdout["exceeded_share"]:
        held = "On days that planning never saw, the capacity held in every slot."
    else:
        word = (
            "did not hold" if holdout["exceeded_share"] > TOLERATED_SHARE else "nearly always held"
        )
        held = (
            f"On days that planning never saw, the capacity {word}: it was exceeded in "
            f"{holdout['exceeded_share']:.1%} of slots."
        )
    return (
        f"Buy {kilowatts(data['capacity_kw'])} of capacity and sign "
        f"{counted(present, 'contract')}. "
        f"That costs {whose} {yearly(known_cost(data))} a year, {saving(data)} than with "
        "no "
        f"demand response. No other contracts of this form could save more than {_nearness(data)} "
        f"a year on the planning days. {held}"
    )


def _cards(data: Data) -> list[Card]:
    idle, holdout = data["no_response"], data["holdout"]
    exceeded = f"{holdout['exceeded_share']:.1%}" if holdout["slots"] else "untested"
    sufficed = (
        f"of unseen slots; {kilowatts(holdout['sufficient_capacity_kw'])} would do"
        if holdout["slots"]
        else ""
    )
    return [
        Card(
            "Capacity to buy",
            kilowatts(data["capacity_kw"]),
            f"{kilowatts(idle['capacity_kw'])} with no response",
        ),
        Card(
            "Social cost" if "social_cost" in data else "Utility's outlay",
            yearly(known_cost(data)),
            "a year",
        ),
        Card("Saving", yearly(idle["cost"] - known_cost(data)), "a year, against no response"),
        Card("Above the optimum", f"≤ {_nearness(data)}", "a year, certified"),
        Card("Over capacity", exceeded, sufficed),
    ]


def _contracts(data: Data) -> Section:
    contracts = sorted(data["contracts"], key=lambda contract: -contract.get("payment", 0))
    view, paid = view_of(data), "payment" in contracts[0]
    rows, room = [], TABLE_BYTES
    for contract in contracts:
        payment = [f"{contract['payment'] * HOURS_PER_YEAR:,.2f}"] if paid else []
        row = [
            contract["id"][:500],
            *payment,
            *(f"{n:.4g}" for n in view.figures(contract).values()),
        ]
        text = json.dumps(row, separators=(",", ":"))
        room -= len(text) + 5 * sum(map(text.count, "<>&'"))  # those are written as escapes
        if room < 0:
            break
        rows.append(row)
    text = f"{view.rule} {view.pay}" if paid else view.rule
    if len(rows) < len(contracts):
        text += f" This page holds the {len(rows):,} best paid; "
        text += f"contracts.csv has all {len(contracts):,}."
    header = ["id", *(["payment, $/year"] if paid else []), *view.figures(contracts[0])]
    return Section(
        "Contracts", text, table=Table("Contracts", header, rows[:FIRST_ROWS]), all_rows=rows
    )


def _inputs(data: Data) -> Section:
    inputs, summary = data["inputs"], facts(data)
    shown = {name: summary[name] for name in ("Case", "Method")}
    shown["Held-out slots"] = holdout_line(data["holdout"])
    for key, name in SETTINGS.items():
        if (value := inputs.get(key)) is not None:
            shown[name] = f"{value:g}" if isinstance(value, float) else str(value)
    shown["Versions"] = ", ".join(f"{name} {version}" for name, version in data["versions"].items())
    return Section("Inputs", facts=shown)
