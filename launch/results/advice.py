"""What a result rests on, and what to do about it, in the terms that its user can act in."""

from typing import Any

from launch.results.phrases import capacity_is_free
from lse_node.problem.holdout import TOLERATED_SHARE
from protocol.text import labelled

Data = dict[str, Any]

_SETTINGS = {
    "case_file": "{key} in [lse]",
    "options": "--{option}",
    "example": "--{option}",
    "python": "{key} in Program(...)",
}
_PRICES = {
    "case_file": "prices in [history]",
    "options": "--prices FILE",
    "python": "prices in make_case(...)",
}
_COSTS = {
    "case_file": "costs in [customers]",
    "options": "--costs FILE",
    "python": "costs in make_case(...)",
}


def illustration(data: Data) -> tuple[str, list[str]]:
    """The caveat, and a line for each thing to supply. Both are empty if all was given."""
    inputs, assumed = data["inputs"], data["assumed"]
    source, wanted = inputs["source"], []
    if source == "example":
        return "These figures are an illustration: the homes are synthetic.", [
            "Supply your own meters and prices: a case file (flexpact init writes one), "
            "--loads FILES, or make_case(...) in Python."
        ]
    if "costs" in assumed:
        wanted.append(f"Supply the customers' costs ({_COSTS[source]}). They were drawn at random.")
    mismatch = f"imbalance prices ({_PRICES[source]}), or the cost of a mismatch"
    for key, name, unit in (
        (
            "mismatch_cost",
            mismatch,
            "per hour at 1 kW",
        ),
        ("capacity_price", "the price of capacity", "per kW-month"),
    ):
        if key in assumed:
            default = labelled(f"{inputs[key]:.3g}", inputs["currency"])
            wanted.append(
                f"Supply {name} ({_setting(key, source)}). The default is {default} {unit}."
            )
    caveat = "These figures are an illustration: they rest on inputs that were not given."
    return caveat if wanted else "", wanted


def cautions(data: Data) -> list[str]:
    """Why the saving may be less than it seems, or than it could be."""
    inputs, found = data["inputs"], []
    if forecast := inputs.get("built_in_forecast"):
        found.append(
            f"The built-in {forecast} forecast is cruder than a utility's, so the mismatch and any "
            "saving are likely overstated."
        )
    if "unit" in data.get("assumed", ()):
        found.append("A file states no unit. If the assumed one is wrong, so is every figure.")
    if "prices" not in data and inputs.get("mismatch_cost") and not illustration(data)[0]:
        found.append(
            "No market prices were given. At a real imbalance price, a saving can become a loss."
        )
    priced_flat = "prices" in data and capacity_is_free(data) and not inputs["mismatch_cost"]
    if priced_flat and not inputs["margin"]:
        found.append(
            "With no margin, homes are paid all that their response is expected to be worth. To "
            f"keep a share, such as 0.2, set {_setting('margin', inputs['source'])}."
        )
    return found


def remedies(data: Data) -> list[str]:
    """One for each stress that puts the capacity under more strain than the plan does.

    With free capacity there is no such strain, but a home still may be unable to export.
    """
    stress, inputs, found = data.get("stress", {}), data["inputs"], []
    free = capacity_is_free(data)
    if not free and _bites(data, "one_slot_late"):
        setting = _setting("delay_slots", inputs["source"])
        needs = " It needs linear terms." if inputs["terms"] == "curve" else ""
        needs += " They do not keep feeder limits." if needs and "network" in data else ""
        needs += ' It needs uncertainty "observed".' if inputs["uncertainty"] == "box" else ""
        found.append(
            f"If the signal will be that late, plan for it: set {setting} to "
            f"{inputs.get('delay_slots', 0) + 1}.{needs}"
        )
    exports = stress.get("beyond_load_share", 0) > TOLERATED_SHARE
    if exports if free else _bites(data, "within_load"):
        if inputs.get("delay_slots"):  # trading needs a prompt signal
            remedy = "give each a limit_kw with its cost"
        else:
            trial = "to try it, add --operate --trade --no-export --out DIR"
            how = trial if "social_cost" in data else "flexpact operate --trade"
            remedy = (
                f"let them trade with offers within their load ({how}), or give each "
                "a limit_kw with its cost"
            )
        found.append(
            f"{stress['beyond_load_share']:.1%} of the energy cut is more than the home draws. "
            f"If homes cannot export, {remedy}."
        )
    return found


def _bites(data: Data, name: str) -> bool:
    share = data.get("stress", {}).get(name, {}).get("exceeded_share", 0)
    return bool(share and share > data["holdout"]["exceeded_share"] + TOLERATED_SHARE)


def _setting(key: str, source: str) -> str:
    return _SETTINGS[source].format(key=key, option=key.replace("_", "-"))
