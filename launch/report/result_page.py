"""The report on one result. It shows only what is in the result, so the LSE's shows no cost."""

import json
from typing import Any

import numpy as np

from launch.report import decision, network, result_charts, rounds, stores
from launch.report.families import view_of
from launch.report.page import Page, PageTable, Section
from launch.results.advice import cautions, illustration
from launch.results.summary import facts, verdict
from lse_node.records.digest import basis, digest
from protocol.terms import HOURS_PER_YEAR

Data = dict[str, Any]

FIRST_ROWS = 25
TABLE_BYTES = 3_000_000
"""What the contracts may take of the page's 5 MB."""
STORE_COLUMNS = {
    "energy_kwh": ("store, kWh", 1),
    "fixed_rate": ("fixed rate, {currency}/kWh", 1),
}
SETTINGS = {
    "slot_minutes": "Slot length, minutes",
    "first": "First slot",
    "last": "Last slot",
    "capacity_price": "Capacity price, {currency} per kW-month",
    "capacity_price_quadratic": "and {currency} per kW²-month",
    "mismatch_cost": "Mismatch cost, {currency} per hour at 1 kW",
    "mismatch_power": "Mismatch power",
    "uncertainty": "Worst case",
    "terms": "Terms",
    "built_in_forecast": "Built-in forecast",
    "delay_slots": "Delay, slots",
    "commitment": "Commitment ρ",
    "seed": "Seed",
}


def result_page(stored: Data) -> Page:
    data = _completed(stored)
    title = f"Demand-response contracts: {data['inputs']['case']}"
    caveat, wanted = illustration(data)
    notes = cautions(data)
    if "rounds" not in data:
        sections = [Section("Result", facts=facts(data), points=data["warnings"]), _contracts(data)]
        return Page(title, verdict(data), sections, caveat=caveat, wanted=wanted, notes=notes)
    warnings = [warning[:2000] for warning in data["warnings"][:100]]
    sections = [
        *decision.money(data),
        decision.reliability(data),
        *stores.sections(data),
        decision.homes(data),
        *network.sections(data),
        decision.planning(data),
        Section("Absent customers and warnings", "" if warnings else "None.", points=warnings),
        _contracts(data),
        *view_of(data).sections(data),
        *result_charts.terms(data),
        _inputs(data),
        result_charts.convergence(data),
        *rounds.sections(data),
    ]
    alert = "" if data["status"] == "converged" else verdict(data)
    lead, cards = decision.lead(data), decision.cards(data)
    return Page(title, lead, sections, cards, alert, caveat, wanted, notes)


def _completed(stored: Data) -> Data:
    """Work out what an earlier release did not store. Only drawn costs left it with a seed."""
    inputs = {"currency": "$", "source": "case_file"} | stored["inputs"]
    data: Data = {"assumed": [] if inputs.get("seed") is None else ["costs"]} | stored
    data["inputs"] = inputs
    if "rounds" not in data:
        return data
    times = data["series"]["time"][: data["series"]["planned"]]
    days = basis(times, inputs["planning_slots"], inputs["slot_minutes"])
    return {"basis": days} | data | ({} if "per_home" in data else digest(data))


def _contracts(data: Data) -> Section:
    contracts = data["contracts"]
    best_paid = np.argsort([-contract.get("payment", 0) for contract in contracts], kind="stable")
    view, paid = view_of(data), "payment" in contracts[0]
    currency = data["inputs"]["currency"]
    shown = STORE_COLUMNS if any("energy_kwh" in contract for contract in contracts) else {}
    rows, room = [], TABLE_BYTES
    for contract in map(contracts.__getitem__, best_paid):
        payment = [f"{contract['payment'] * HOURS_PER_YEAR:z,.2f}"] if paid else []
        row = [
            contract["id"][:500],
            *payment,
            *(f"{round(n, 9):z.4g}" for n in view.figures(contract, currency).values()),
            *(f"{contract.get(key, 0) * scale:z,.2f}" for key, (_, scale) in shown.items()),
        ]
        text = json.dumps(row, separators=(",", ":"))
        room -= len(text) + 5 * sum(map(text.count, "<>&'"))  # those are written as escapes
        if room < 0:
            break
        rows.append(row)
    text = f"{view.rule} {view.pay}" if paid else view.rule
    if shown:
        text += " A store's curve is shifted and cut off by its level, and its payment includes "
        text += "any fixed rate."
    if len(rows) < len(contracts):
        text += f" This page holds the {len(rows):,} best paid; "
        text += f"contracts.csv has all {len(contracts):,}."
    header = [
        "id",
        *([f"planned payment, {currency}/year"] if paid else []),
        *view.figures(contracts[0], currency),
        *(heading.format(currency=currency) for heading, _ in shown.values()),
    ]
    return Section(
        "Contracts", text, table=PageTable("Contracts", header, rows[:FIRST_ROWS]), all_rows=rows
    )


def _inputs(data: Data) -> Section:
    inputs = data["inputs"]
    shown = {name: text for name, text in facts(data).items() if name in ("Case", "Planned on")}
    for key, name in SETTINGS.items():
        if (value := inputs.get(key)) is not None:
            text = f"{value:g}" if isinstance(value, float) else str(value)
            note = " (assumed)" if key in data["assumed"] else ""
            shown[name.format(currency=inputs["currency"])] = text + note
    shown["Versions"] = ", ".join(f"{name} {version}" for name, version in data["versions"].items())
    return Section("Inputs", facts=shown)
