"""The network's part of a report: where it is overloaded, and what reinforcing it is worth."""

import math
from collections import defaultdict
from typing import Any

from launch.report.charts import Chart, ChartSeries
from launch.report.page import PageTable, Section
from launch.results import phrases
from launch.results.phrases import size

Data = dict[str, Any]

MOST_ROWS, MOST_DRAWN, MOST_JOINTS, MOST_NAMED = 25, 1500, 60, 5
LEVELS = ("under 50%", "50 to 90%", "90 to 100%", "overloaded")


def sections(data: Data) -> list[Section]:
    if "network" not in data:
        return []
    network, currency = data["network"], data["inputs"]["currency"]
    elements, binding = network["elements"], phrases.binding(network)
    troubled = [e for e in elements if e["overloaded_slots"] or e["overloaded_slots_without"]]
    troubled.sort(key=lambda e: (-e["overloaded_slots"], -e["overloaded_slots_without"]))
    length = phrases.days(network["slots"] * data["inputs"]["slot_minutes"] / 1440)
    text = (
        f"Over all {length}, the network is {phrases.overloads(network)}. In the drawings power "
        "enters at the left, and each element is coloured by its peak flow against its rating."
    )
    places = _layout(_drawn(elements))
    if len(places) < len(elements):
        text += f" They show the most loaded {len(places):,} of {len(elements):,} elements."
    if len(troubled) > MOST_ROWS:
        text += f" The table has the worst {MOST_ROWS}, and elements.csv has all."
    charts = [
        _drawing("Peak loading with no response", elements, places, "_without"),
        _drawing("Peak loading with the contracts", elements, places, ""),
    ]
    found = [Section("The network", text, charts, table=_overloads(troubled) if troubled else None)]
    if binding:
        text = (
            "While an element's rating binds, the customers behind it are paid a local price, "
            "which is moved from the price in front of it. A negative one pays them to raise "
            "load. Reinforcing pays where one more kW is worth more than it costs a year. That "
            "worth is the social cost saved at the present rating, and falls as the rating "
            f"rises. Hours are out of {length}; the worth is scaled to a year."
        )
        if len(binding) > MOST_ROWS:
            text += f" elements.csv has all {len(binding):,}."
        found.append(
            Section("Reinforce, or buy flexibility", text, table=_worth(binding, currency))
        )
    return found


def _overloads(elements: list[Data]) -> PageTable:
    header = ["element", "slots over, no response", "slots over, contracts", "rating, kW"]
    header += ["peak kW, no response", "peak kW, contracts"]
    rows = [
        [
            e["id"][:500],
            *(f"{e[key]:,}" for key in ("overloaded_slots_without", "overloaded_slots")),
            *(size(e[key]) for key in ("limit_kw", "peak_kw_without", "peak_kw")),
        ]
        for e in elements[:MOST_ROWS]
    ]
    return PageTable("", header, rows)


def _worth(elements: list[Data], currency: str) -> PageTable:
    columns = {
        "value_per_kw_year": f"one more kW, {currency} a year",
        "binding_hours": "hours binding",
        "local_price": f"mean price, {currency}/kWh",
        "premium": f"moved by, {currency}/kWh",
        "extreme_local_price": f"extreme price, {currency}/kWh",
    }
    rows = [[e["id"][:500], *(size(e[key]) for key in columns)] for e in elements[:MOST_ROWS]]
    return PageTable("", ["element", *columns.values()], rows)


def _loading(element: Data, suffix: str) -> float:
    return float(element[f"peak_kw{suffix}"] / (element["limit_kw"] or math.inf))


def _drawn(elements: list[Data]) -> dict[str, str | None]:
    """The parents of the most loaded elements, and of all on the way to them."""
    parents = {element["id"]: element["parent"] for element in elements}
    kept: set[str] = set()
    for element in sorted(elements, key=lambda e: -max(_loading(e, ""), _loading(e, "_without"))):
        name = element["id"]
        while name is not None and name not in kept:
            kept.add(name)
            name = parents[name]
        if len(kept) >= MOST_DRAWN:
            break
    return {name: parent for name, parent in parents.items() if name in kept}


def _layout(parents: dict[str, str | None]) -> dict[str, tuple[float, float]]:
    """Each element's far end. A first child goes straight on, and every other starts a new row."""
    children = defaultdict(list)
    for name, parent in parents.items():
        children[parent].append(name)
    places: dict[str, tuple[float, float]] = {}
    row, stack = 0, [(name, 1) for name in reversed(children[None])]
    while stack:  # a long feeder is deeper than Python may recurse
        name, depth = stack.pop()
        places[name] = math.sqrt(depth), -row  # those near the source carry most, and get most room
        stack += [(child, depth + 1) for child in reversed(children[name])]
        row += not children[name]
    return places


def _drawing(
    title: str, elements: list[Data], places: dict[str, tuple[float, float]], suffix: str
) -> Chart:
    lines: list[tuple[list[float], list[float]]] = [([], []) for _ in LEVELS]
    joins: tuple[list[float], list[float]] = lines[0]
    notable = []
    for element in (element for element in elements if element["id"] in places):
        loading, (x, y) = _loading(element, suffix), places[element["id"]]
        level = 3 if element[f"overloaded_slots{suffix}"] else (loading >= 0.5) + (loading >= 0.9)
        from_x, from_y = places.get(element["parent"], (0.0, y))
        if from_y != y:
            joins[0].extend([from_x, from_x, math.nan])
            joins[1].extend([from_y, y, math.nan])
        lines[level][0].extend([from_x, x, math.nan])
        lines[level][1].extend([y, y, math.nan])
        text = f"{phrases.short(element['id'])} {loading:.0%}"
        notable.append((loading, (from_x + x) / 2, y, text))
    series = [
        ChartSeries(label, x, y, "links", level=level)
        for level, (label, (x, y)) in enumerate(zip(LEVELS, lines, strict=True))
    ]
    if len(places) <= MOST_JOINTS:
        ends_x, ends_y = zip(*places.values(), strict=True)
        series.append(ChartSeries("", ends_x, ends_y, "joints"))
    notable.sort(reverse=True)
    _, xs, ys, texts = zip(
        notable[0], *(n for n in notable[1:MOST_NAMED] if n[0] >= 0.9), strict=True
    )
    return Chart(
        title, "", "", [*series, ChartSeries("", xs, ys, "names", texts=texts)], diagram=True
    )
