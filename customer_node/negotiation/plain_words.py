"""A contract as a householder would tell it."""

from datetime import datetime
from typing import Any

from customer_node.families import FAMILIES
from protocol.errors import some
from protocol.text import counted, kilowatts, yearly

MOST_HOMES = 3
UNTOLD = "This contract does not say, since an earlier release made it. The next one will."


def plain_words(data: dict[str, Any]) -> list[tuple[str, str]]:
    """Topics, each with its sentences, from `agreement_data` and any `homes` added to it."""
    contracts = data["contracts"]
    lines = [("Now", text) for text in standing(data.get("homes", []))]
    for contract in contracts[:MOST_HOMES]:
        lines += [("Home", contract["id"]), ("Expect", _expectation(data, contract))]
        lines += [("Your store", _store(contract))] if "energy_kwh" in contract else []
        lines.append(("Pay", _pay(data, contract)))
    if others := len(contracts[MOST_HOMES:]):
        more = f"{counted(others, 'more home')}. `flexpact contract DIR --id ID` shows any one."
        lines.append(("Others", more))
    return [*lines, ("Falling short", _shortfall(data)), ("The LSE learns", _learnt(data))]


def standing(homes: list[dict[str, Any]]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for home in homes:
        state = {"active": "Taking part", "left": "Left the programme"}.get(home["state"])
        groups.setdefault(state or f"Paused until {local_time(home['until'])}", []).append(
            home["id"]
        )
    return [f"{state}: {some(ids)}." for state, ids in groups.items()]


def local_time(time: str) -> str:
    return f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M %Z}"


def _expectation(data: dict[str, Any], contract: dict[str, Any]) -> str:
    limit_kw = contract["limit_kw"]
    limit = "You set no limit." if limit_kw is None else f"Your limit is {kilowatts(limit_kw)}."
    if not data["outlook"]:
        return f"{UNTOLD} {limit}"
    past = data["outlook"][contract["id"]]
    return (
        f"To cut your use by up to {kilowatts(past['most_cut_kw'])}, or raise it by up to "
        f"{kilowatts(past['most_raised_kw'])}, for {past['hours_a_day']:.1f} hours a day in all. "
        f"On an average day you use {past['cut_kwh_a_day']:,.2f} kWh less at some times, and "
        f"{past['raised_kwh_a_day']:,.2f} kWh more at others. That is from past days, and new "
        f"ones may ask more. {limit}"
    )


def _store(contract: dict[str, Any]) -> str:
    hours = f", and only in the hours {contract['available']}" if contract["available"] else ""
    return f"It holds {contract['energy_kwh']:g} kWh. It does only what its level allows{hours}."


def _pay(data: dict[str, Any], contract: dict[str, Any]) -> str:
    pay, cost, gain = (
        yearly(contract[name], data["currency"]) for name in ("payment", "own_cost", "surplus")
    )
    how = FAMILIES[data["family"]].pay
    return f"About {pay} a year, for trouble that you value at {cost}, which leaves {gain}. {how}"


def _shortfall(data: dict[str, Any]) -> str:
    pause = "A pause is neither paid nor penalised, so pause before you switch off."
    if data["grace"] is None:
        return f"{UNTOLD} Your statements give the rule."
    full, multiplier = 100 * (1 - data["grace"]), data["multiplier"]
    rule = f"You are paid in full if you deliver at least {full:g}% of the energy ordered."
    if full:
        rule += (
            f" Below that you get {full:g}% of the pay, less {multiplier:g} points for each point "
            "that you are short."
        )
    if multiplier > 1 and full:
        rule += f" At {full - full / multiplier:.0f}% or less you get nothing."
    return f"{rule} You never owe anything. {pause}"


def _learnt(data: dict[str, Any]) -> str:
    storing = any("energy_kwh" in contract for contract in data["contracts"])
    curves = FAMILIES[data["family"]].has_curves
    return (
        f"Besides your meter's readings, it has {FAMILIES[data['family']].reveals}. It hears what "
        "you deliver and any offers that you make, and when you skip, pause or are offline."
        + " It knows your store's size and hours, and how full it is."
        * (storing and curves)
    )
