"""A result in a few plain lines, for the terminal and the report."""

from typing import Any

from protocol.text import counted, kilowatts, yearly

TIMED = ("reading", "negotiation", "central")
_STOPS = {
    "residual": "Converged in {rounds}: both sides agree, and the certificate confirms it.",
    "gap": "Converged in {rounds}: the certified gap is small enough.",
    "max_rounds": "Not converged: stopped at the limit of {rounds}.",
    "stalled": "Not converged: the gap had stopped falling after {rounds}.",
    "interrupted": "Interrupted after {rounds}.",
}


def verdict(data: dict[str, Any]) -> str:
    if "rounds" not in data:
        return "Solved centrally, knowing every cost."
    return _STOPS[data["stopped_by"]].format(rounds=counted(data["rounds"], "round"))


def interrupted(data: dict[str, Any]) -> bool:
    """Whether Ctrl-C came, in the negotiation or in the replay after it."""
    return data["status"] == "interrupted" or not data.get("operation", {}).get("finished", True)


def outlay(data: dict[str, Any]) -> float:
    """What the LSE pays in all, in $ per hour."""
    return float(sum(data["costs"][part] for part in ("capacity", "leftover", "payments")))


def known_cost(data: dict[str, Any]) -> float:
    """The social cost, or the outlay in a result from the LSE alone."""
    return float(data.get("social_cost", outlay(data)))


def saving(data: dict[str, Any]) -> str:
    """Compare that cost with having no demand response."""
    idle = data["no_response"]["cost"]
    share = 1 - known_cost(data) / idle if idle else 0.0
    return f"{abs(share):.1%} {'less' if share >= 0 else 'more'}"


def holdout_line(holdout: dict[str, Any]) -> str:
    if not holdout["slots"]:
        return "none, so the capacity is untested"
    return (
        f"{holdout['exceeded_share']:.1%} of {holdout['slots']:,} over capacity, "
        f"{holdout['unbalanced_kwh']:,.1f} kWh unbalanced; "
        f"{kilowatts(holdout['sufficient_capacity_kw'])} would do"
    )


def operation_line(operation: dict[str, Any]) -> str:
    return (
        f"{counted(operation['slots'], 'slot')} dispatched, "
        f"{counted(operation['alarms'], 'alarm')}, "
        f"{counted(operation['silent'], 'answer')} missing"
        + (f", {counted(missed, 'slot')} missed" if (missed := operation.get("missed")) else "")
        + f"{'' if operation['finished'] else '; interrupted'}"
    )


def facts(data: dict[str, Any]) -> dict[str, str]:
    time = ", ".join(
        f"{part} {seconds:.1f} s"
        for part in TIMED
        if (seconds := data["seconds"].get(part)) is not None
    )
    if "rounds" in data:
        return _negotiated(data) | {"Time": time}
    return {
        "Case": f"{data['inputs']['case']}: {counted(data['inputs']['customers'], 'customer')}",
        "Capacity": kilowatts(data["capacity_kw"]),
        "Social cost": f"{yearly(data['social_cost'])} a year",
        "Time": time,
    }


def _negotiated(data: dict[str, Any]) -> dict[str, str]:
    inputs, idle = data["inputs"], data["no_response"]
    payments = [contract["payment"] for contract in data["contracts"]]
    lines = {
        "Case": f"{inputs['case']}: {counted(inputs['customers'], 'customer')}, "
        f"{counted(inputs['planning_slots'], 'planning slot')}",
        "Method": f"{data['method']}, {counted(data['processes'], 'process')}",
        "Residual": f"{data['residual']:.1e}",
        "Certified gap": f"at most ${data['gap']:.1e} per hour above the optimum",
        "Capacity": (
            f"{kilowatts(data['capacity_kw'])} ({kilowatts(idle['capacity_kw'])} with no demand "
            "response)"
        ),
    }
    if "covered_kw" in data:
        del lines["Residual"]  # the LSE takes curves as they are
        lines["  holds for"] = "any mismatch from {} to {}".format(
            *map(kilowatts, data["covered_kw"])
        )
    if "social_cost" in data:
        lines["Social cost"] = f"{yearly(data['social_cost'])} a year"
    else:
        lines["LSE's outlay"] = f"{yearly(outlay(data))} a year, payments included"
    if central := data.get("central"):
        lines["  central solver"] = (
            f"{yearly(central['social_cost'])} a year (relative difference "
            f"{central['relative_difference']:.0e})"
        )
    lines["  no response"] = f"{yearly(idle['cost'])} a year (the contracts cost {saving(data)})"
    lines["Payments"] = (
        f"{yearly(min(payments))} to {yearly(max(payments))} a year each, {yearly(sum(payments))} "
        "in all"
    )
    lines["Held-out slots"] = holdout_line(data["holdout"])
    if "operation" in data:
        lines["Replay"] = operation_line(data["operation"])
        if cost := data["operation"].get("social_cost"):
            best = data["operation"]["opt_social_cost"]
            beside = f", {cost / best:.3f} times OPT's {yearly(best)}" if best else ""
            lines["  realised cost"] = f"{yearly(cost)} a year{beside}"
    return lines
