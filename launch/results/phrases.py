"""A result's figures in words, which the terminal and the report share."""

import calendar
import math
from datetime import date
from typing import Any

from lse_node.problem.program import Program
from protocol.terms import HOURS_PER_YEAR
from protocol.text import counted, format_money, kilowatts, yearly

Data = dict[str, Any]

MOST_MONTHS = 3
FAR_PEAKS = 4
"""A covered range beyond this many times the largest planning |D| gets a word of caution."""
UNPRICED = "the cost with no response puts no price on its overloads"
STRESSES = {
    "one_slot_late": "one slot late",
    "within_load": "no export",
    "largest_absent": "largest fails",
}
_UNDATED = "2000-01-01T00:00:00"
"""Where `make_case` starts a table that has no times."""


def a_year(data: Data, per_hour: float) -> str:
    return yearly(per_hour, data["inputs"]["currency"])


def program_of(data: Data) -> Program:
    """Only its prices of capacity are the result's. An early central result has neither."""
    inputs, names = data["inputs"], ("capacity_price", "capacity_price_quadratic")
    return Program(**{name: inputs[name] for name in names if name in inputs})


def capacity_is_free(data: Data) -> bool:
    return program_of(data).capacity_is_free


def is_a_base(data: Data, cost_per_hour: float) -> bool:
    """Whether a percentage of this cost means anything. Market prices net gains against losses."""
    return "prices" not in data and cost_per_hour * HOURS_PER_YEAR >= 0.01


def size(value: float) -> str:
    """About three digits, and never an exponent."""
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else 2
    return f"{value:,.{digits}f}" if round(value, digits) else "0"


def share(part: float) -> str:
    """A rare event is not shown as none."""
    return "under 0.1%" if 0 < part < 0.0005 else f"{part:.1%}"


def days(number: float) -> str:
    text = f"{number:,.1f}".removesuffix(".0") if number >= 1 else f"{number:.2g}"
    return f"{text} day{'' if text == '1' else 's'}"


def basis(data: Data) -> str:
    """Such as "33.6 days of November and December 2018"."""
    length, months = days(data["basis"]["days"]), data["basis"]["months"]
    if data["inputs"].get("first") == _UNDATED:
        return length
    names = [f"{calendar.month_name[int(month[5:])]} {month[:4]}" for month in months]
    if len(names) > MOST_MONTHS:
        return f"{length} from {names[0]} to {names[-1]}"
    if months[0][:4] == months[-1][:4]:
        names[:-1] = [name[:-5] for name in names[:-1]]
    return f"{length} of {' and '.join(filter(None, [', '.join(names[:-1]), names[-1]]))}"


def held_out(data: Data) -> str:
    """Such as "10.2 days kept out of planning (22 November to 2 December 2018)"."""
    tested = data["backtest"]
    text = f"{days(tested['hours'] / 24)} kept out of planning"
    if data["inputs"]["first"] == _UNDATED:
        return text
    first, last = (date.fromisoformat(tested[end][:10]) for end in ("first", "last"))
    start = f"{first.day} {first:%B}" + (f" {first.year}" if first.year != last.year else "")
    return f"{text} ({f'{start} to ' if first != last else ''}{last.day} {last:%B} {last.year})"


def covered(data: Data) -> str:
    """What the capacity holds for under curves, and on what condition."""
    low, high = map(kilowatts, data["covered_kw"])
    fullest = " when the feeders are at their fullest" if "network" in data else ""
    levels = ", however full the stores are" if "stores" in data else ""
    return f"any mismatch from {low} to {high}{fullest}{levels}, if all deliver what they bid"


def demanded(data: Data) -> str:
    """What the far end of the covered range asks of customers. Empty if it is near the history."""
    farthest_kw = max(map(abs, data["covered_kw"]))
    supplied_kw, peak_kw = farthest_kw - data["capacity_kw"], data["no_response"]["capacity_kw"]
    if supplied_kw <= FAR_PEAKS * peak_kw:
        return ""
    each_kw = supplied_kw / (data["inputs"]["customers"] - len(data["absent"]))
    return (
        f"{kilowatts(each_kw)} from the average customer. One with no limit_kw bids ever more as "
        "the price rises, whether or not it can deliver"
    )


def nearness(data: Data) -> str:
    """The gap in a year, rounded up so that it stays a bound."""
    amount = data["gap"] * HOURS_PER_YEAR
    bound = math.ceil(amount) if amount > 999 else max(1, math.ceil(100 * amount)) / 100
    return format_money(bound, data["inputs"]["currency"])


def against_no_response(data: Data, per_hour: float) -> str:
    idle = data["no_response"]["cost"]
    saved = idle - per_hour
    amount = f"{abs(saved) / idle:.1%}" if is_a_base(data, idle) else a_year(data, abs(saved))
    return f"{amount} {'less' if saved >= 0 else 'more'}"


def burden(data: Data, way: str, whose: str) -> str:
    """What the "typical" or the "highest" home is asked to "cut" or to "raise", at its peak."""
    kw, hours, kwh = (
        size(data["per_home"][f"{way}_{name}"][whose])
        for name in ("peak_kw", "hours_per_day", "kwh_per_day")
    )
    return f"{kw} kW peak, {hours} h and {kwh} kWh"


def trial(data: Data, figures: Data) -> str:
    """Whether the capacity was enough in one trial on the held-out slots."""
    if capacity_is_free(data):
        return f"the largest leftover is {kilowatts(figures['sufficient_capacity_kw'])}"
    enough = f"{kilowatts(figures['sufficient_capacity_kw'])} would cover all"
    if not figures["exceeded_share"]:
        return f"no slot over capacity; {enough}"
    return (
        f"{share(figures['exceeded_share'])} of slots over capacity, by "
        f"{figures['unbalanced_kwh']:,.1f} kWh; {enough}"
    )


def overloads(network: Data) -> str:
    return (
        f"overloaded in {network['overloaded_slots']:,} of {counted(network['slots'], 'slot')} "
        f"({network['overloaded_slots_without']:,} with no response)"
    )


def binding(network: Data) -> list[Data]:
    """The elements that bind, first the one that is most worth reinforcing."""
    found = [element for element in network["elements"] if "binding_hours" in element]
    return sorted(found, key=lambda element: -element["value_per_kw_year"])


def short(name: str) -> str:
    """An id that fits in a chart."""
    return name if len(name) <= 16 else f"{name[:7]}…{name[-8:]}"
