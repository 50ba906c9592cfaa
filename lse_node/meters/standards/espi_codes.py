"""What the codes of a Green Button ReadingType and of its LocalTimeParameters mean.

The source is NAESB's schema espi.xsd, version 4.0.20231213.
"""

import calendar
from collections.abc import Mapping

import numpy as np

from lse_node.meters.series.readings import DAY_S
from lse_node.meters.standards.streams import EXPORT, IMPORT, NET, Measure
from protocol.terms import Array

Facts = Mapping[str, int]
"""An element's numeric children. A code that is absent counts as 0, which means "none"."""

UNITS = {72: "wh", 38: "w"}
TOTAL_FLOWS = (20, 21)
"""Imports plus exports, which is the load only of a meter that never exports."""
NET_FLOW = 4
FLOWS = {0: IMPORT, 1: IMPORT, 8: IMPORT, NET_FLOW: NET, 10: EXPORT, 19: EXPORT}
"""None, forward, quadrants 1 and 4; net; quadrants 2 and 3, reverse."""
REGISTERS = (1, 2, 3, 9, 13, 14)
"""Running totals: bulk, continuous cumulative, cumulative, summation, latching, bounded."""
PEAKS = (2, 3, 13)
"""The accumulations that, of a power, hold its maximum or a sum of maxima."""
SINGLE_PHASES = {
    code: phase
    for phase, codes in {
        "A": (128, 129),
        "B": (64, 65),
        "C": (32, 33),
        "S1": (512, 528, 513),
        "S2": (256, 272, 257),
    }.items()
    for code in codes
}
"""Each alone and to neutral. The schema lacks 513 and 257, but has 769 for both legs."""
NO_PHASES = (16, 17, 40, 72, 136)
"""The neutral, neutral to ground, and the angles to phase A's voltage."""
MOST_MULTIPLIER = 12
ESTIMATED, NOT_MEASURED = {7, 8, 9, 10}, {12, 15}
"""Edited, from a reference day, interpolated, questionable; forecast, weather-normalised."""

_LOAD = (
    ("service", (0,), "not an electricity service"),
    ("commodity", (0, 1, 2, 26), "not electricity"),
    ("uom", tuple(UNITS), "not in Wh or W"),
    ("kind", (0, 8, 12, 37), "not energy, demand or power"),
    ("dataQualifier", (0, 2, 12, 26), "a maximum, minimum or threshold"),
    ("flowDirection", (*FLOWS, *TOTAL_FLOWS), "not a whole import, export or net flow"),
)


def why_no_load(facts: Facts) -> str | None:
    for field, codes, reason in _LOAD:
        if facts.get(field, 0) not in codes:
            return f"{reason} ({field} {facts.get(field, 0)})"
    if facts.get("phase") in NO_PHASES:
        return f"not of a phase that carries load (phase {facts['phase']})"
    if UNITS[facts["uom"]] == "w" and (code := facts.get("accumulationBehaviour")) in PEAKS:
        return f"peaks of demand (accumulationBehaviour {code})"
    return None


def measure(facts: Facts, length_s: int, cumulative: bool) -> Measure:
    """Of several accounts of one flow, the best is the finest, then energy, then no register."""
    shares = [
        f"{field} {facts[field]}" for field in ("tou", "cpp", "consumptionTier") if facts.get(field)
    ]
    return Measure(
        FLOWS.get(facts.get("flowDirection", 0), IMPORT),
        (max(length_s, 900), UNITS[facts["uom"]] == "w", cumulative, length_s),
        part=" ".join([SINGLE_PHASES.get(facts.get("phase", 0), ""), *shares]).strip(),
        cumulative=cumulative,
    )


def offsets_s(clock: Mapping[str, str], instants_s: Array) -> Array:
    """The local clock's offset from UTC at each instant, by a feed's LocalTimeParameters."""
    standard_s, shift_s = (float(clock.get(name) or 0) for name in ("tzOffset", "dstOffset"))
    if max(abs(standard_s), abs(shift_s)) >= DAY_S:
        raise ValueError("the clock is a day or more from UTC")
    local_s, summer = instants_s + standard_s, np.zeros(len(instants_s), bool)
    years = (
        local_s.astype(np.int64).astype("datetime64[s]").astype("datetime64[Y]").astype(int) + 1970
    )
    for year in np.unique(years).tolist() if shift_s else ():
        start_s, end_s = (_change_s(clock.get(r, ""), year) for r in ("dstStartRule", "dstEndRule"))
        if start_s is not None and end_s is not None:
            started, ended = local_s >= start_s, local_s + shift_s >= end_s
            summer |= (years == year) & (started & ~ended if start_s < end_s else started | ~ended)
    return np.asarray(standard_s + shift_s * summer)


def _change_s(rule: str, year: int) -> int | None:
    """The clock time that a rule names in a year. FFFFFFFF, or any that names none, gives None."""
    try:
        bits = int(rule, 16)
        month, operator, day = bits >> 28, bits >> 25 & 7, bits >> 20 & 31
        weekday, hour, second = bits >> 17 & 7, bits >> 12 & 31, bits & 4095
        if operator:  # the first such weekday from a day on: a given one, a week's first, the last
            last_week = calendar.monthrange(year, month)[1] - 6
            day = day if operator == 1 else min(7 * (operator - 2) + 1, last_week)
            day += (weekday - 1 - calendar.weekday(year, month, day)) % 7
        return calendar.timegm((year, month, day, hour, 0, second))
    except (ValueError, OverflowError):
        return None
