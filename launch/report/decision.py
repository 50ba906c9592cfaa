"""The top of a result's report: money, reliability, and what is asked of the homes."""

from typing import Any

from launch.report import result_charts
from launch.report.page import Card, PageTable, Section
from launch.results import phrases
from launch.results.advice import illustration, remedies
from launch.results.earnings import Earnings
from launch.results.market import market_facts
from launch.results.phrases import a_year, capacity_is_free, share, size
from launch.results.stores import UNCERTIFIED, is_certified
from lse_node.problem.holdout import TOLERATED_SHARE
from protocol.terms import HOURS_PER_YEAR
from protocol.text import counted, format_money, kilowatts

Data = dict[str, Any]

_BURDENS = {"peak_kw": "peak kW", "hours_per_day": "hours a day", "kwh_per_day": "kWh a day"}
_CAPACITY_COLUMNS = {
    "slots over capacity": ("exceeded_share", share),
    "kWh over": ("unbalanced_kwh", size),
    "kW needed": ("sufficient_capacity_kw", size),
}
_LEFTOVER_COLUMNS = {"largest leftover, kW": ("sufficient_capacity_kw", size)}


def lead(data: Data) -> str:
    """Money comes first, unless it rests on invented inputs."""
    earnings = Earnings.leading(data)
    money, plan = [_earned(data, earnings)], [_plan(data, earnings)]
    if not capacity_is_free(data):
        plan.append(_held(data))
    if "network" in data:
        plan.append(f"The network is {phrases.overloads(data['network'])}.")
        if data["network"]["overloaded_slots_without"]:
            plan.append(f"{phrases.UNPRICED.capitalize()}.")
    if not is_certified(data):
        plan.append(UNCERTIFIED)
    return " ".join(plan + money if illustration(data)[0] else money + plan)


def _earned(data: Data, earnings: Earnings) -> str:
    when = (
        phrases.held_out(data)
        if earnings.weeks
        else f"the planning slots ({phrases.basis(data)}), with no backtest"
    )
    return (
        f"Over {when}, the utility {earnings.verb} {earnings.total} after paying its customers"
        f"{earnings.share}. A year of such days would bring {earnings.yearly_outcome}, but other "
        "days may differ."
    )


def _plan(data: Data, earnings: Earnings) -> str:
    """It is an order only if it rests on the user's own inputs, and has paid in a backtest."""
    contracts = counted(data["inputs"]["customers"] - len(data["absent"]), "contract")
    size_kw = f"{kilowatts(data['capacity_kw'])} of" if round(data["capacity_kw"], 3) else "no"
    capacity = "" if capacity_is_free(data) else f" and {size_kw} capacity"
    if illustration(data)[0]:
        return f"In this illustration the plan has {contracts}{capacity}."
    paid = earnings.weeks and earnings.taking_part and not earnings.is_loss
    if capacity and paid and data["status"] == "converged":
        return f"Buy {size_kw} capacity and sign {contracts}."
    return f"The plan has {contracts}{capacity}."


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
    money, power = _money_cards(data, Earnings.leading(data)), _capacity_cards(data)
    return power + money if illustration(data)[0] else money + power


def _money_cards(data: Data, earnings: Earnings) -> list[Card]:
    days = f"{earnings.length} {'held out' if earnings.weeks else 'of planning'}"
    taking_part = f"{earnings.taking_part:,} of {data['inputs']['customers']:,} take part"
    return [
        Card(f"The utility {earnings.verb}", earnings.a_year, f"a year, scaled up from {days}"),
        *([_week_card(earnings)] if earnings.weeks else []),
        Card("Saved on capacity", "nothing", "capacity has no price in this case")
        if capacity_is_free(data)
        else Card(
            "Saved on capacity" if earnings.capacity_saving >= 0 else "Lost on capacity",
            a_year(data, abs(earnings.capacity_saving)),
            "a year; without it, "
            + earnings.outcome((earnings.saving - earnings.capacity_saving) * HOURS_PER_YEAR),
        ),
        Card(
            "A home that takes part earns",
            a_year(data, earnings.pay["typical"]),
            f"a year {earnings.pay_range}; {taking_part}",
        )
        if earnings.taking_part
        else Card("A home earns", "nothing", "no home takes part"),
    ]


def _week_card(earnings: Earnings) -> Card:
    savings = [week.saving for week in earnings.whole_weeks]
    if len(savings) < 2:
        return Card("Week by week", "no range yet", earnings.by_week)
    worst, best = min(savings), max(savings)
    low, high = (format_money(abs(amount), earnings.currency) for amount in (worst, best))
    if round(worst, 2) >= 0:
        return Card("Saved in a week", f"{low} to {high}", earnings.losing_weeks)
    if round(best, 2) < 0:
        return Card("Lost in a week", f"{high} to {low}", earnings.losing_weeks)
    return Card("Week by week", f"{low} lost to {high} saved", earnings.losing_weeks)


def _capacity_cards(data: Data) -> list[Card]:
    if capacity_is_free(data):
        return []
    idle = f"{kilowatts(data['no_response']['capacity_kw'])} with no response"
    bought = Card("Capacity", kilowatts(data["capacity_kw"]), idle)
    if not data["holdout"]["slots"]:
        return [bought, Card("Over capacity", "untested")]
    return [bought] + [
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


def money(data: Data) -> list[Section]:
    earnings = Earnings.leading(data)
    sections = [Section("Money", charts=result_charts.earnings(data, earnings))]
    if found := market_facts(data):
        text = "Money is counted at the prices that were settled, less the day-ahead price."
        sections.append(Section("Prices and rules", text, facts=found))
    return sections


def planning(data: Data) -> Section:
    planned = Earnings.planned(data)
    text = (
        f"On the days that the contracts were fitted to, the utility {planned.verb} "
        f"{planned.a_year} a year. It spends {a_year(data, data['utility']['outlay'])}, against "
        f"{a_year(data, planned.no_response)} with no demand response, and pays its customers "
        f"{a_year(data, planned.payments)}."
    )
    if min(data["utility"]["outlay"], planned.no_response) < 0:
        text += " An amount below zero is income."
    if (cost := data.get("social_cost")) is not None:
        text += (
            " What is above their own costs is a transfer, so the social cost is "
            f"{a_year(data, cost)} a year, {phrases.against_no_response(data, cost)} than with no "
            "response."
        )
    text += f" Each amount is the mean over {phrases.basis(data)}, scaled to a year."
    return Section("The planning days", text, result_charts.money(data))


def reliability(data: Data) -> Section:
    free = capacity_is_free(data)
    text = "The mismatch D is what the forecasts missed. The leftover is D less the response, and "
    text += "no capacity is bought for it." if free else "should stay inside the capacity ±κ."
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
    columns = _LEFTOVER_COLUMNS if free else _CAPACITY_COLUMNS
    rows = [
        [name, *(shown(trial[key]) for key, shown in columns.values())]
        for name, trial in _trials(data).items()
    ]
    table = PageTable("", ["response", *columns], rows)
    return Section("Reliability", text, charts, remedies(data), table=table)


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
        f"{'held-out' if data['holdout']['slots'] else 'planning'} days. Typical is the median of "
        "those that take part, and the worst may be another home in each row. "
        "homes.csv has every home."
    )
    table = PageTable("", ["asked to", "typically", "at worst"], rows)
    return Section(title, text, result_charts.homes(data), table=table)
