"""A result in a few plain lines, for the terminal and the report."""

from typing import Any

from launch.results import phrases
from launch.results.advice import illustration
from launch.results.earnings import Earnings
from launch.results.market import market_facts, minimised
from launch.results.phrases import a_year, capacity_is_free
from launch.results.stores import UNCERTIFIED, are_unplanned, is_certified, store_facts
from protocol.text import counted, format_money, kilowatts, labelled

Data = dict[str, Any]

TIMED = ("reading", "negotiation", "central")
_STOPS = {
    "residual": "Converged in {rounds}: both sides agree, and the certificate confirms it.",
    "gap": "Converged in {rounds}: the certified gap is small enough.",
    "planned": "Agreed in {rounds}. " + UNCERTIFIED,
    "max_rounds": "Not converged: stopped at the limit of {rounds}.",
    "stalled": "Not converged: the gap had stopped falling after {rounds}.",
    "interrupted": "Interrupted after {rounds}.",
}


def verdict(data: Data) -> str:
    if "rounds" not in data:
        bound = " and every slot to come, so this is only a bound" if "stores" in data else ""
        return f"Solved centrally, knowing every cost{bound}."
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
    """The summary's lines by label."""
    inputs = data["inputs"]
    lines = {"Case": f"{inputs['case']}: {counted(inputs['customers'], 'customer')}"}
    lines |= _negotiated(data) if "rounds" in data else _central(data)
    timed = [part for part in TIMED if data["seconds"].get(part) is not None]
    return lines | {"Time": ", ".join(f"{part} {data['seconds'][part]:.1f} s" for part in timed)}


def _negotiated(data: Data) -> dict[str, str]:
    """Money comes first, unless it rests on invented inputs."""
    inputs, earnings = data["inputs"], Earnings.leading(data)
    slots = f"{counted(inputs['planning_slots'], 'slot')} of {inputs['slot_minutes']:g} min"
    planned = {"Planned on": f"{phrases.basis(data)}: {slots}"}
    power = _capacity(data) | _trials(data) | _network(data) | _price_cap(data)
    money = _earnings(data, earnings) | _homes(data, earnings) | market_facts(data)
    lines = planned | power | money if illustration(data)[0] else money | planned | power
    return lines | _planning_money(data) | store_facts(data) | _replay(data) | solver_facts(data)


def _central(data: Data) -> dict[str, str]:
    name = "Largest leftover" if capacity_is_free(data) else "Capacity"
    cost = data["social_cost"]
    lines = {name: kilowatts(data["capacity_kw"]), "Social cost": _social_cost(data, cost)}
    if "basis" in data:
        lines["  scaled up from"] = f"the planning slots, {phrases.basis(data)}"
    if "prices" in data:
        lines["  counted at"] = f"settled prices, for the contracts that are best{minimised(data)}"
    lines["Backtest"] = "none: flexpact simulate gives the utility's saving or loss on unseen days"
    return lines | market_facts(data)


def _social_cost(data: Data, per_hour: float) -> str:
    gain = " (a net gain)" if per_hour < 0 else ""
    return f"{a_year(data, per_hour)} a year{gain}"


def _earnings(data: Data, earnings: Earnings) -> dict[str, str]:
    untested = f"none, so these figures are for the {earnings.length} of planning"
    lines = {
        "Backtest": phrases.held_out(data) if earnings.weeks else untested,
        f"Utility {earnings.verb}": f"{earnings.total} after payments{earnings.share}",
    }
    if earnings.weeks:
        lines["  by week"] = earnings.by_week
    lines["  scaled to a year"] = f"{earnings.yearly_outcome}, if all days were like those"
    capacity = f"{earnings.change(earnings.capacity_saving)} for capacity"
    lines["  made up of"] = (
        f"{earnings.change(earnings.leftover_saving)} for the leftover, "
        f"{'nothing for capacity' if capacity_is_free(data) else capacity}, "
        f"{a_year(data, earnings.payments)} paid to homes, a year"
    )
    if data.get("network", {}).get("overloaded_slots_without"):
        lines["  note that"] = phrases.UNPRICED
    return lines


def _planning_money(data: Data) -> dict[str, str]:
    lines = {}
    if "backtest" in data:
        planned = Earnings.planned(data)
        lines["In planning"] = f"the utility {planned.verb} {planned.a_year} a year{planned.share}"
    if (cost := data.get("social_cost")) is not None:
        lines["  social cost" if lines else "Social cost"] = (
            f"{_social_cost(data, cost)}, {phrases.against_no_response(data, cost)} than with "
            "no response"
        )
    else:
        outlay = a_year(data, data["utility"]["outlay"])
        lines["  its outlay" if lines else "LSE's outlay"] = f"{outlay} a year, payments included"
    return lines


def _capacity(data: Data) -> dict[str, str]:
    needed, idle = kilowatts(data["capacity_kw"]), kilowatts(data["no_response"]["capacity_kw"])
    if capacity_is_free(data):
        return {"Largest leftover": f"{needed} in planning, against {idle} with no response"}
    lines = {"Capacity": f"{needed} of backup power, against {idle} with no response"}
    if are_unplanned(data):
        return lines | {"  holds only": "if no store ever runs out"}
    if "covered_kw" in data:
        lines["  holds for"] = phrases.covered(data)
        if demanded := phrases.demanded(data):
            lines["  which takes"] = demanded
    return lines


def _trials(data: Data) -> dict[str, str]:
    """How the capacity fared in the held-out slots, as planned and under each stress."""
    holdout, stress = data["holdout"], data.get("stress", {})
    if not holdout["slots"]:
        return {"Tested on": "nothing: every slot went into planning"}
    length = phrases.days(holdout["slots"] * data["inputs"]["slot_minutes"] / 1440)
    lines = {
        "Tested on": f"the next {length}: {counted(holdout['slots'], 'slot')} kept out of planning",
        "  as planned": phrases.trial(data, holdout),
    }
    for key, name in phrases.STRESSES.items():
        if key in stress:
            lines[f"  if {name}"] = phrases.trial(data, stress[key])
    if beyond := stress.get("beyond_load_share"):
        lines["  beyond load"] = f"{phrases.share(beyond)} of the energy cut is more than is drawn"
    return lines


def _homes(data: Data, earnings: Earnings) -> dict[str, str]:
    if not earnings.taking_part:
        return {"A home earns": "nothing: no home takes part"}
    typical = a_year(data, earnings.pay["typical"])
    lines = {
        "A home earns": f"{typical} a year {earnings.pay_range}; "
        f"{earnings.taking_part:,} of {data['inputs']['customers']:,} take part"
    }
    for way in ("cut", "raise") if "homes" in data else ():
        typical, worst = (phrases.burden(data, way, whose) for whose in ("typical", "highest"))
        lines[f"  and {way}s"] = f"{typical} a day; at worst {worst}"
    return lines


def _price_cap(data: Data) -> dict[str, str]:
    if not (capped := data.get("capped_slots")):
        return {}
    cap = labelled(f"{data['inputs']['price_cap']:g}", data["inputs"]["currency"])
    binds = f"binds in {capped['planning']:,} planning and {capped['held_out']:,} held-out slots"
    return {"Price cap": f"{cap} per kWh; it {binds if any(capped.values()) else 'never binds'}"}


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
        ratio = f"{cost / best:.3f} times" if best and phrases.is_a_base(data, best) else "against"
        beside = f", {ratio} OPT's {a_year(data, best)}" if best else ""
        freely = ", which ignores the feeders" if best and "network" in data else ""
        lines["  realised cost"] = f"{a_year(data, cost)} a year{beside}{freely}"
    return lines


def solver_facts(data: Data) -> dict[str, str]:
    lines = {"Method": f"{data['method']}, {counted(data['processes'], 'process')}"}
    if link := data.get("link"):
        lines["Simulated link"] = (
            f"{link['seconds']:,.1f} s on its clock; {counted(link['messages'], 'message')}, "
            f"{link['lost']:,} lost, {link['bytes'] / 1e3:,.0f} kB"
        )
    if "covered_kw" not in data:  # the LSE takes curves as they are
        lines["Residual"] = f"{data['residual']:.1e}"
    if are_unplanned(data):
        return lines | {"Certified gap": "none, since the stores were not yet planned for"}
    if not is_certified(data):
        return lines | {"Certified gap": "none, since the plan for the stores is found by trial"}
    if data.get("capped_slots", {}).get("planning"):
        return lines | {"Certified gap": "none to the optimum, since the price cap binds"}
    lossless = ", taking stores as lossless" if "stores" in data else ""
    lines["Certified gap"] = (
        f"at most {phrases.nearness(data)} a year above the optimum{minimised(data)}{lossless}"
    )
    if central := data.get("central"):
        lines["  central solver"] = (
            f"{a_year(data, central['social_cost'])} a year (relative difference "
            f"{central['relative_difference']:.0e})"
        )
    return lines
