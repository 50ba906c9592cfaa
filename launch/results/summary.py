"""A result in a few plain lines, for the terminal and the report."""

from typing import Any

from launch.results import phrases
from launch.results.phrases import a_year
from protocol.text import counted, format_money, kilowatts

Data = dict[str, Any]

TIMED = ("reading", "negotiation", "central")
_STOPS = {
    "residual": "Converged in {rounds}: both sides agree, and the certificate confirms it.",
    "gap": "Converged in {rounds}: the certified gap is small enough.",
    "max_rounds": "Not converged: stopped at the limit of {rounds}.",
    "stalled": "Not converged: the gap had stopped falling after {rounds}.",
    "interrupted": "Interrupted after {rounds}.",
}


def verdict(data: Data) -> str:
    if "rounds" not in data:
        return "Solved centrally, knowing every cost."
    return _STOPS[data["stopped_by"]].format(rounds=counted(data["rounds"], "round"))


def interrupted(data: Data) -> bool:
    """Whether Ctrl-C came, in the negotiation or in the replay after it."""
    return data["status"] == "interrupted" or not data.get("operation", {}).get("finished", True)


def operation_line(operation: Data) -> str:
    return (
        f"{counted(operation['slots'], 'slot')} dispatched, "
        f"{counted(operation['alarms'], 'alarm')}, "
        f"{counted(operation['silent'], 'answer')} missing"
        + (f", {counted(missed, 'slot')} missed" if (missed := operation.get("missed")) else "")
        + f"{'' if operation['finished'] else '; interrupted'}"
    )


def facts(data: Data) -> dict[str, str]:
    """The summary's lines by label. Power comes before money, which rests more on the prices."""
    inputs = data["inputs"]
    lines = {"Case": f"{inputs['case']}: {counted(inputs['customers'], 'customer')}"}
    if "rounds" in data:
        slots = counted(inputs["planning_slots"], "slot")
        lines["Planned on"] = f"{phrases.basis(data)}: {slots} of {inputs['slot_minutes']:g} min"
        lines |= _capacity(data) | _trials(data) | _network(data) | _money(data) | _homes(data)
        lines |= _replay(data) | solver_facts(data)
    else:
        lines["Capacity"] = kilowatts(data["capacity_kw"])
        lines["Social cost"] = f"{a_year(data, data['social_cost'])} a year"
        if "basis" in data:
            lines["  scaled up from"] = phrases.basis(data)
    timed = [part for part in TIMED if data["seconds"].get(part) is not None]
    return lines | {"Time": ", ".join(f"{part} {data['seconds'][part]:.1f} s" for part in timed)}


def _money(data: Data) -> dict[str, str]:
    utility, idle = data["utility"], data["no_response"]["cost"]
    lines = {
        "Utility saves" if utility["saving"] >= 0 else "Utility loses": (
            f"{abs(utility['saving_share'] or 0):.1%} after payments: "
            f"{a_year(data, abs(utility['saving']))} a year, of {a_year(data, idle)} with no "
            "response"
        ),
        "  scaled up from": phrases.days(data["basis"]["days"]),
    }
    if data.get("network", {}).get("overloaded_slots_without"):
        lines["  note that"] = phrases.UNPRICED
    if (cost := data.get("social_cost")) is not None:
        lines["Social cost"] = (
            f"{a_year(data, cost)} a year, {phrases.against_no_response(data, cost)} than with "
            "no response"
        )
    else:
        lines["LSE's outlay"] = f"{a_year(data, utility['outlay'])} a year, payments included"
    return lines


def _capacity(data: Data) -> dict[str, str]:
    needed, idle = kilowatts(data["capacity_kw"]), kilowatts(data["no_response"]["capacity_kw"])
    lines = {"Capacity": f"{needed} of backup power, against {idle} with no response"}
    if "covered_kw" in data:
        low, high = map(kilowatts, data["covered_kw"])
        fullest = " when the feeders are at their fullest" if "network" in data else ""
        lines["  holds for"] = f"any mismatch from {low} to {high}{fullest}"
    return lines


def _trials(data: Data) -> dict[str, str]:
    """How the capacity fared in the held-out slots, as planned and under each stress."""
    holdout, stress = data["holdout"], data.get("stress", {})
    if not holdout["slots"]:
        return {"Tested on": "nothing: every slot went into planning, so the capacity is untested"}
    length = phrases.days(holdout["slots"] * data["inputs"]["slot_minutes"] / 1440)
    lines = {
        "Tested on": f"the next {length}: {counted(holdout['slots'], 'slot')} kept out of planning",
        "  as planned": phrases.trial(holdout),
    }
    for key, name in phrases.STRESSES.items():
        if key in stress:
            lines[f"  if {name}"] = phrases.trial(stress[key])
    if beyond := stress.get("beyond_load_share"):
        lines["  beyond load"] = f"{phrases.share(beyond)} of the energy cut is more than is drawn"
    return lines


def _homes(data: Data) -> dict[str, str]:
    pay = {whose: a_year(data, amount) for whose, amount in data["per_home"]["payment"].items()}
    lines = {
        "A home earns": f"{pay['typical']} a year typically ({pay['lowest']} to {pay['highest']}; "
        f"{a_year(data, data['costs']['payments'])} in all)"
    }
    for way in ("cut", "raise") if "homes" in data else ():
        typical, worst = (phrases.burden(data, way, whose) for whose in ("typical", "highest"))
        lines[f"  and {way}s"] = f"{typical} a day; at worst {worst}"
    return lines


def _network(data: Data) -> dict[str, str]:
    if "network" not in data:
        return {}
    lines = {"Network": phrases.overloads(data["network"])}
    if binding := phrases.binding(data["network"]):
        first = binding[0]
        worth = format_money(first["value_per_kw_year"], data["inputs"]["currency"])
        lines["  binding"] = (
            f"{counted(len(binding), 'element')}; one more kW is worth most at {first['id']}: "
            f"{worth} a year"
        )
    return lines


def _replay(data: Data) -> dict[str, str]:
    if "operation" not in data:
        return {}
    lines = {"Replay": operation_line(data["operation"])}
    if "network" in data:
        lines["  overloaded"] = counted(data["operation"]["overloaded"], "slot")
    if cost := data["operation"].get("social_cost"):
        best = data["operation"]["opt_social_cost"]
        beside = f", {cost / best:.3f} times OPT's {a_year(data, best)}" if best else ""
        freely = ", which ignores the feeders" if best and "network" in data else ""
        lines["  realised cost"] = f"{a_year(data, cost)} a year{beside}{freely}"
    return lines


def solver_facts(data: Data) -> dict[str, str]:
    lines = {"Method": f"{data['method']}, {counted(data['processes'], 'process')}"}
    if "covered_kw" not in data:  # the LSE takes curves as they are
        lines["Residual"] = f"{data['residual']:.1e}"
    lines["Certified gap"] = f"at most {phrases.nearness(data)} a year above the optimum"
    if central := data.get("central"):
        lines["  central solver"] = (
            f"{a_year(data, central['social_cost'])} a year (relative difference "
            f"{central['relative_difference']:.0e})"
        )
    return lines
