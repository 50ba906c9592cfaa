"""Finds a column that states each reading's duration."""

import re
from dataclasses import replace

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.series.channel import Times
from lse_node.meters.series.durations import HOUR_S
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.tables.roles import MOST_LABELS, Roles

_SPELLED = re.compile(r"(?:pt?)?(\d+) ?(s|m|h|d)(?:ec\w*|in\w*|ours?|rs?|ays?)?")
_SECONDS = {"s": 1, "m": 60, "h": HOUR_S, "d": DAY_S}


def with_durations(times: Times, roles: Roles) -> Times:
    """Take the durations from a column of them, if there is one that agrees with the times."""
    table, step_s = roles.table, times.step_s
    for column in roles.given_as("duration") or roles.open()[:MOST_LABELS]:
        named = column in roles.given or words.says(table.names[column], "duration")
        named &= not words.keywords(table.names[column]).unit
        if table.parsed[column] and not named:
            continue
        codes, cells = table.texts(column)
        if len(cells) > MOST_LABELS:
            continue
        length_s = np.array([_seconds(cell) for cell in cells])[codes]
        if np.isnan(length_s).all() and named and table.is_numeric(column):
            numbers = table.numbers([column])[:, 0]
            scale = next((s for s in (1, 60, HOUR_S) if (numbers * s == step_s).any()), np.nan)
            length_s = numbers * scale
        if (length_s == step_s).any():
            roles.set(column, "duration", "it matches the step between the times")
            return replace(times, length_s=length_s)
    return times


def _seconds(cell: str) -> float:
    found = _SPELLED.fullmatch(cell.lower())
    return int(found[1]) * _SECONDS[found[2]] if found else np.nan
