"""The part of a report on the stores of energy."""

from typing import Any

from launch.report import result_charts
from launch.report.page import Section
from launch.results.stores import UNCERTIFIED, is_certified, store_facts

Data = dict[str, Any]


def sections(data: Data) -> list[Section]:
    if not (facts := store_facts(data)):
        return []
    text = (
        "A store empties as it cuts load, and fills as it raises it. Each starts half full, in "
        "planning and again in the held-out slots. A cycle is all the stores' energy, given once."
    )
    if not is_certified(data):
        text += f" {UNCERTIFIED}"
    if "foresight" in data["stores"]:
        text += " Foresight knows every planning slot in advance, which no real plan can."
    return [Section("Stores of energy", text, result_charts.levels(data), facts=facts)]
