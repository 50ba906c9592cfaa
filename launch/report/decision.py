"""The top of a result's report: money, reliability, and what is asked of the homes."""

from typing import Any

from launch.report import result_charts
from launch.report.page import Card, PageTable, Section
from launch.results import phrases
from launch.results.advice import illustration, remedies
from launch.results.phrases import a_year, share, size
from lse_node.problem.holdout import TOLERATED_SHARE
from protocol.text import counted, kilowatts

Data = dict[str, Any]

_BURDENS = {"peak_kw": "peak kW", "hours_per_day": "hours a day", "kwh_per_day": "kWh a day"}


def lead(data: Data) -> str:
    utility = data["utility"]
    network = f" The network is {phrases.overloads(data['network'])}." if "network" in data else ""
    if data.get("network", {}).get("overloaded_slots_without"):
        network += f" {phrases.UNPRICED.capitalize()}."
    return (
        f"{_plan(data)} After paying its customers, the utility would "
        f"{'save' if utility['saving'] >= 0 else 'lose'} {a_year(data, abs(utility['saving']))} "
        f"a year, {abs(utility['saving_share'] or 0):.1%} of its cost with no demand response."
        f" That is scaled up from {phrases.basis(data)}. {_held(data)}{network}"
    )


def _plan(data: Data) -> str:
    """It is an order only if it rests on the user's own inputs, and is worth following."""
    contracts = counted(data["inputs"]["customers"] - len(data["absent"]), "contract")
    capacity = f"{kilowatts(data['capacity_kw'])} of" if round(data["capacity_kw"], 3) else "no"
    if illustration(data)[0]:
        return f"In this illustration the plan has {contracts} and {capacity} capacity."
    if data["status"] != "converged" or data["utility"]["saving"] <= 0:
        return f"The plan has {contracts} and {capacity} capacity."
    return f"Buy {capacity} capacity and sign {contracts}."


def _held(data: Data) -> str:
    holdout = data["holdout"]
    if not holdout["slots"]:
        return "No days were held out, so the capacity is untested."
    if not (exceeded := holdout["exceeded_share"]):
        text = "On days that planning never saw, the capacity held in every slot."
    else:
        word = "did not hold" if exceeded > TOLERATED_SHARE else "nearly always held"
        text = (
            f"On days that planning never saw, the capacity {word}: it was exceeded in "
            f"{share(exceeded)} of slots."
        )
    if "stress" in data:
        late = share(data["stress"]["one_slot_late"]["exceeded_share"])
        text += f" With each response one slot late, {late} of them would be over capacity."
    return text


def cards(data: Data) -> list[Card]:
    utility, holdout, pay = data["utility"], data["holdout"], data["per_home"]["payment"]
    found = [
        Card(
            "The utility saves" if utility["saving"] >= 0 else "The utility loses",
            a_year(data, abs(utility["saving"])),
            "a year, after payments",
        ),
        Card(
            "A typical home earns",
            a_year(data, pay["typical"]),
            f"a year; from {a_year(data, pay['lowest'])} to {a_year(data, pay['highest'])}",
        ),
        Card(
            "Capacity",
            kilowatts(data["capacity_kw"]),
            f"{kilowatts(data['no_response']['capacity_kw'])} with no response",
        ),
    ]
    if not holdout["slots"]:
        return [*found, Card("Over capacity", "untested")]
    return found + [
        Card(
            f"Over capacity, {name}",
            share(trial["exceeded_share"]),
            f"of unseen slots; {kilowatts(trial['sufficient_capacity_kw'])} would do",
        )
        for name, trial in _trials(data).items()
    ]


def _trials(data: Data) -> dict[str, Data]:
    stress = data.get("stress", {})
    named = {name: stress[key] for key, name in phrases.STRESSES.items() if key in stress}
    return {"as planned": data["holdout"], **named}


def money(data: Data) -> Section:
    text = (
        f"With contracts the utility spends {a_year(data, data['utility']['outlay'])} a year, "
        f"against {a_year(data, data['no_response']['cost'])} with no demand response. Of that, "
        f"{a_year(data, data['costs']['payments'])} goes to its customers."
    )
    if (cost := data.get("social_cost")) is not None:
        text += (
            " What is above their own costs is a transfer, so the social cost is "
            f"{a_year(data, cost)} a year, {phrases.against_no_response(data, cost)} than with no "
            "response."
        )
    text += f" Each amount is the mean over {phrases.basis(data)}, scaled to a year."
    return Section("Money", text, result_charts.money(data))


def reliability(data: Data) -> Section:
    text = (
        "The mismatch D is what the forecasts missed. Customers' response takes up part of it, and "
        "the leftover should stay inside the capacity ±κ."
    )
    charts, holdout = result_charts.over_time(data), data["holdout"]
    if not holdout["slots"]:
        return Section("Reliability", text, charts)
    held = phrases.days(holdout["slots"] * data["inputs"]["slot_minutes"] / 1440)
    text += f" The table is for {held} that planning never saw."
    if "within_load" in data.get("stress", {}):
        text += (
            " With no export, no home cuts more than it draws. As planned, "
            f"{share(data['stress']['beyond_load_share'])} of the energy cut is more than that."
        )
    rows = [
        [
            name,
            share(trial["exceeded_share"]),
            *(size(trial[key]) for key in ("unbalanced_kwh", "sufficient_capacity_kw")),
        ]
        for name, trial in _trials(data).items()
    ]
    header = ["response", "slots over capacity", "kWh over", "kW needed"]
    return Section("Reliability", text, charts, remedies(data), table=PageTable("", header, rows))


def homes(data: Data) -> Section:
    spreads, title = data["per_home"], "What homes earn, and are asked for"
    if "homes" not in data:
        return Section(title, charts=result_charts.homes(data))
    rows = [
        [f"{way}, {unit}", *(size(spreads[f"{way}_{name}"][k]) for k in ("typical", "highest"))]
        for way in ("cut", "raise")
        for name, unit in _BURDENS.items()
    ]
    text = (
        f"A home is asked both to cut its load and to raise it. These figures are for the "
        f"{'held-out' if data['holdout']['slots'] else 'planning'} days. Typical is the median, "
        "and the worst may be another home in each row. homes.csv has every home."
    )
    table = PageTable("", ["asked to", "typically", "at worst"], rows)
    return Section(title, text, result_charts.homes(data), table=table)
