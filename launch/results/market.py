"""The market's prices and rules that a result was worked out under, in words."""

from typing import Any

from protocol.text import format_money

Data = dict[str, Any]


def market_facts(data: Data) -> dict[str, str]:
    """Empty for a case with no prices."""
    if "prices" not in data:
        return {}
    prices, inputs = data["prices"], data["inputs"]
    spread = format_money(1000 * prices["mean_spread"], inputs["currency"])
    kind = "dual" if prices["dual"] else "single"
    return {
        "Imbalance price": f"{kind}, on average {spread} per MWh either side of the day-ahead",
        "  estimate": _estimate(data),
        "  margin": f"{100 * inputs['margin']:.4g}% of what a response is expected to be worth",
        "  passive balancing": f"{_passive_balancing(inputs)}. Markets differ on this: check yours",
    }


def minimised(data: Data) -> str:
    """The prices at which a result is optimal, to follow that word. Money is at settled ones."""
    if "prices" not in data:
        return ""
    margin = " less the margin" if data["inputs"]["margin"] else ""
    return f" at the {'estimated' if _on_curves(data['inputs']) else 'settled'} prices{margin}"


def _on_curves(inputs: Data) -> bool:
    return bool(inputs["terms"] == "curve")


def _estimate(data: Data) -> str:
    if not _on_curves(data["inputs"]):
        return "none: linear terms are planned on settled prices, and cannot follow a price"
    stated = data["prices"]["stated_share"]
    fitted = "a line through the last published price, fitted in planning"
    if stated == 1:
        return "given with the prices; it must have been known before each slot"
    if not stated:
        return fitted
    return f"given with the prices in {min(max(stated, 0.001), 0.999):.1%} of slots; else {fitted}"


def _passive_balancing(inputs: Data) -> str:
    if not _on_curves(inputs):
        return f"{'on' if inputs['passive_balancing'] else 'off'}, but linear terms ignore it"
    if inputs["passive_balancing"]:
        return "on: the utility may be out of balance on purpose"
    return "off: responses only shrink the mismatch"
