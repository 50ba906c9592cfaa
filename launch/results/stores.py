"""What a result says of its stores of energy, in words."""

from typing import Any

from launch.results.phrases import a_year, share, size
from lse_node.problem.store_paths import NEARLY
from protocol.terms import HOURS_PER_YEAR
from protocol.text import counted

Data = dict[str, Any]

UNCERTIFIED = "The plan for the stores has no certificate."


def is_certified(data: Data) -> bool:
    """With stores on curves, the rounds' gaps are those of a fleet that never runs out."""
    return data.get("gap") is not None


def are_unplanned(data: Data) -> bool:
    """Whether Ctrl-C came before the stores on curves were planned for."""
    return data.get("status") == "interrupted" and not is_certified(data)


def store_facts(data: Data) -> dict[str, str]:
    """Empty for a result with no stores."""
    if not (stores := data.get("stores")):
        return {}
    slots = "held-out slots" if data["holdout"]["slots"] else "planning slots"
    lines = {
        "Stores": f"{counted(stores['count'], 'store')} of {size(stores['energy_kwh'])} kWh in "
        f"all, making {size(stores['cycles_per_day'])} cycles a day",
        "  empty or full": f"within {NEARLY:.0%} of empty in {share(stores['empty_share'])} of the "
        f"{slots}, and of full in {share(stores['full_share'])}",
    }
    if (cost := stores.get("limits_cost")) is not None:
        way = "add {} a year to" if _rounded_year(cost) >= 0 else "take {} a year off"
        lines["  energy limits"] = f"{way.format(a_year(data, abs(cost)))} the planned social cost"
    if _rounded_year(fixed := stores.get("fixed_rates", 0)):
        lines["  fixed rates"] = f"{a_year(data, fixed)} a year of their pay, to cover their costs"
    if foresight := stores.get("foresight"):
        lines["  with foresight"] = _foresight(data, foresight["social_cost"])
    return lines


def _rounded_year(per_hour: float) -> float:
    """The amount in a year, or zero if it is only rounding."""
    return round(per_hour * HOURS_PER_YEAR, 2)


def _foresight(data: Data, bound: float) -> str:
    text = f"a social cost of {a_year(data, bound)} a year at best"
    idle = data["no_response"]["cost"]
    if "social_cost" not in data or _rounded_year(idle - bound) <= 0:
        return text
    made = (idle - data["social_cost"]) / (idle - bound)
    return f"{text}; the plan makes {share(made) if made > 0 else 'none'} of that gain"
