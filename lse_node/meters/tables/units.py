"""Finds a unit that is stated away from a column's name: beside it, in its cells or in a title."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from lse_node.meters.language import words
from lse_node.meters.tables.keys import FEW
from lse_node.meters.tables.roles import READINGS, Roles
from lse_node.meters.tables.table import Table
from protocol.advice import Option
from protocol.cells.numbers import is_blank
from protocol.errors import OpenQuestionError
from protocol.terms import Array

_NOT_LATIN = re.compile(r"[^\W\d\x00-\u024f]")
_CODE = re.compile(r"(?!OK)[A-Z]{1,3}\d?|\d")
_WITH_UNIT = re.compile(r"([-+]?[\d.,]+) ?([kmg]?wh?)", re.I)


def join_to_readings(roles: Roles) -> None:
    """Move a unit into its column's name from the cells ("0.5 kWh"), or from the next column."""
    table = roles.table
    free = [c for c in [*roles.given, *roles.open()[: 3 * FEW]] if not table.parsed[c]]
    names, body, beside = list(table.names), table.body, dict[int, str]()
    for column in free:
        codes, cells = table.texts(column)
        filled = [cell for cell in cells if not is_blank(cell)]
        if filled and _WITH_UNIT.fullmatch(filled[0]):
            found = [_WITH_UNIT.fullmatch(cell) for cell in cells]
            if len(stated := {each[2].lower() for each in found if each}) == 1:
                numbers = [each[1] if each else c for each, c in zip(found, cells, strict=True)]
                body = body.copy(deep=False)
                body[column] = pd.Series(np.array(numbers, dtype=object)[codes], body.index)
                names[column] += f" ({stated.pop()})"
        elif len(filled) == 1 and column not in roles.given and _is_unit(filled[0]):
            beside |= {column: filled[0]} if column and table.is_numeric(column - 1) else {}
    for column, unit in beside.items() if len(beside) > 1 else ():
        names[column - 1] += f" ({unit})"
        roles.set(column, "unit", "it holds the unit of the column before it")
    if names != table.names:
        roles.table = replace(table, names=names, body=body)


def _is_unit(cell: str) -> bool:
    return bool(words.as_unit(cell)) or words.is_only(cell, "electrical", "commodity")


def multipliers(roles: Roles) -> Array | float:
    """Each row's factor. A power of ten is always to be applied; a meter's ratio may have been."""
    table = roles.table
    named = [c for c in roles.open()[: 3 * FEW] if words.says(table.names[c], "multiplier")]
    for column in roles.given_as("multiplier") + [c for c in named if table.is_numeric(c)]:
        factors = table.numbers([column])[:, 0]
        if "power of ten" in words.plain(table.names[column].replace("Of", " of ")):
            factors = 10.0 ** np.nan_to_num(factors)
        elif column not in roles.given and (np.nan_to_num(factors, nan=1) != 1).any():
            name = roles.name(column)
            raise OpenQuestionError(
                f"the readings may or may not include {name!r}. Add ",
                Option("roles", [{name: "multiplier"}]),
                " to apply it, or ",
                Option("roles", [{name: "ignore"}]),
                ".",
            )
        roles.set(column, "multiplier", "its name says so")
        return np.asarray(np.nan_to_num(factors, nan=1))
    return 1.0


def in_titles(table: Table) -> str | None:
    """The one unit that the titles state. A figure such as "5 kW" states none."""
    titles = [re.sub(r"\d ?[kmg]?wh?\b", "", title, flags=re.I) for title in table.titles]
    found = {words.split_unit(title)[1] for title in titles if not words.keywords(title).no_load}
    return next(iter(found - {None})) if len(found - {None}) == 1 else None


def _has_codes(roles: Roles) -> bool:
    """Whether flags or record types show a utility's export. Another code does not, on its own."""
    table, marks = roles.table, int(not roles.has_plain_times())
    used = set(roles.found_as("time", "id", "unit", "forecast", *READINGS))
    for column in [c for c in range(len(table.names)) if c not in used][: 3 * FEW]:
        name = table.names[column]
        telling = words.says(name, "quality", "kind")
        if table.parsed[column] and not ((telling or not name) and table.is_whole(column)):
            continue
        cells = [cell for cell in table.texts(column)[1] if not is_blank(cell)]
        if cells and all(map(_CODE.fullmatch, cells)):
            marks += 2 if telling or (not name and len(cells) > 1) else 1
    return marks > 1


def _is_an_export(roles: Roles, by_day: bool) -> bool:
    """An analyst's table may have one of these marks of a utility's export, but seldom two."""
    own_words = not roles.has_plain_times()
    marks = [
        by_day,
        bool(roles.found_as("direction")),
        bool(roles.found_as("duration")),
        bool(roles.found_as("quality")) or own_words,
        own_words and len(roles.found_as("time")) > 1,
    ]
    return sum(marks) > 1


def check_stated(
    roles: Roles, columns: list[int], stated: bool, step_s: float, by_day: bool
) -> None:
    """Ask for the unit where kW, the default, cannot be right."""
    name = roles.table.names[columns[0]]
    if words.FACTOR.search(name):
        raise OpenQuestionError(
            f"the factor in {name!r} can be read both ways. Give the unit of the numbers as they "
            "stand, such as ",
            Option("unit", ["MWh", "0.1 kWh"]),
            ".",
        )
    keywords = words.keywords(name)
    energy = keywords.has("energy") or (keywords.sign and not roles.is_home_made())
    if not stated and step_s != 3600 and energy:
        raise OpenQuestionError(
            f"no unit is stated for {name!r}, which is likely energy. Add ",
            Option("unit", ["kWh"]),
            ", or whichever it is.",
        )
    # In slots of an hour, kW and kWh are the same, but whole numbers may be Wh.
    matters = not stated and (step_s != 3600 or roles.table.is_whole(columns[0]))
    if matters and ((0 < step_s < 3600 and _is_an_export(roles, by_day)) or _has_codes(roles)):
        raise OpenQuestionError(
            "no unit is stated, and a utility's export may hold energy or power. Add ",
            Option("unit", ["kWh", "Wh", "kW"]),
            ", or whichever it is.",
        )
    others = [roles.table.names[column] for column in roles.found_as("time")]
    foreign = len(columns) == 1 and all(_NOT_LATIN.search(each) for each in [name, *others])
    if not stated and (foreign or re.search(r"[(\[][^)\]]*(kw|wh|wat)", name, re.I)):
        raise OpenQuestionError(
            f"no known unit is in {name!r}. Say which it is, as in ", Option("unit", ["kWh"]), "."
        )
