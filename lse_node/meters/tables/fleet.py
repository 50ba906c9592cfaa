"""Tells a table with a column per customer from one meter's table of several quantities."""

import re
from collections import Counter
from itertools import combinations

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.language.words import Keywords
from lse_node.meters.series import registers
from lse_node.meters.series.source import Notes
from lse_node.meters.tables.keys import FEW
from lse_node.meters.tables.quantities import are_numbered
from lse_node.meters.tables.roles import ALL, Roles
from protocol.advice import Option
from protocol.errors import OpenQuestionError

SAMPLE_COLUMNS, MOST_SIZE_RATIO = 200, 1000
_NEVER_A_NAME = ("import", "export", "generation", "net", "total", "measure", "source")
_NO_NAME = re.compile(r"(col(umn)?|value|series|var|field|unnamed|[vxy])?[\W\d_]{0,4}", re.I)
_NUMBERS = re.compile(r"(?<![^\W_])(?=[^\W_]*\d{3})[^\W_]+"), re.compile(r"\d+")
"""What may differ between numbered customers: a serial number with its letters, or the digits."""
_NEUTRAL = {"energy", "import", "register", "forecast"}
"""Meanings that do not set one customer's column apart from another's."""


def is_fleet(roles: Roles, found: dict[int, Keywords], plant: bool, notes: Notes) -> bool:
    _check_distinct(roles, list(found))
    _check_no_flags(roles, found)
    fleet = _differ_in_name_alone(roles, found, plant)
    if fleet and plant and not roles.found_as("forecast"):
        _check_no_forecast(roles, list(found))
    if fleet and not plant:  # plants are named when they are added up
        _warn_unless_numbered(roles, list(found), notes)
    return fleet


def _differ_in_name_alone(roles: Roles, found: dict[int, Keywords], plant: bool) -> bool:
    columns, all_keywords = list(found), list(found.values())
    names = [roles.table.names[column] for column in columns]
    neutral = _NEUTRAL | ({"circuit", "generation"} if plant else set())
    kinds = Counter(keywords.meanings - neutral for keywords in all_keywords)
    forecasts = sum(keywords.has("forecast") for keywords in all_keywords)
    numbered = are_numbered(names)
    if numbered and frozenset() in kinds and all(keywords.sign >= 0 for keywords in all_keywords):
        return len({keywords.has("register") for keywords in all_keywords}) == 1
    if any(names) and not _each_names_someone(all_keywords):
        return _are_proper_names(roles, found)
    unusual = len(found) - max(kinds.values())
    if len(found) > FEW:  # among many customers, some have names with a meaning
        usual = unusual <= len(found) / 5 or _are_proper_names(roles, found)
        return any(names) and usual and _are_alike(roles, columns)
    if len({(bool(keywords.unit), keywords.has("register")) for keywords in all_keywords}) > 1:
        return False
    if unusual:
        return _are_proper_names(roles, found)
    if plant or forecasts or numbered or roles.is_home_made():
        return True
    return not _look_like_quantities(roles, found)


def _check_no_flags(roles: Roles, found: dict[int, Keywords]) -> None:
    """A few small whole numbers may be a flag, or a load that is on or off."""
    table = roles.table
    if len(found) > FEW or are_numbered([table.names[c] for c in found]):
        return
    plain = [c for c, keywords in found.items() if not (keywords.unit or keywords.sign)]
    cells = {c: {*table.texts(c)[1]} - {""} for c in plain if table.is_whole(c)}
    flags = [
        c
        for c, seen in cells.items()
        if 1 < len(seen) <= 4 and max(map(len, seen)) == 1 and ("1" in seen or not table.names[c])
    ]
    if 0 < len(flags) < len(found) and len(table.body) > FEW:
        raise OpenQuestionError(
            f"{roles.listed(flags)} may be flags, and no readings. Add ",
            Option("roles", [{roles.name(column): "ignore" for column in flags}]),
            ". If each column is a customer, add ",
            Option("column", [ALL]),
            ".",
        )


def _check_no_forecast(roles: Roles, columns: list[int]) -> None:
    """A plant's columns are added up, so their names must show that each is another plant."""
    names = [roles.table.names[column] for column in columns]
    actual = {words.says(name, "actual") for name in names}
    if len(actual) > 1 or all(_NO_NAME.fullmatch(words.split_unit(name)[0]) for name in names):
        other = next(c for c in columns[::-1] if not words.says(roles.table.names[c], "actual"))
        raise OpenQuestionError(
            f"{roles.listed(columns)} may be an output and its forecast. Say which, as in ",
            Option("roles", [{roles.name(other): "forecast"}]),
            ". If they are plants to add up, add ",
            Option("column", [ALL]),
            ".",
        )


def _warn_unless_numbered(roles: Roles, columns: list[int], notes: Notes) -> None:
    """No vocabulary knows every name for the weather, so the rarest kinds of name are shown."""
    for number in _NUMBERS:
        forms = {column: number.sub("#", roles.table.names[column]) for column in columns}
        if len(sizes := Counter(forms.values())) == 1:
            return
    notes.add(
        f"{roles.listed(sorted(columns, key=lambda c: sizes[forms[c]]))} were taken for "
        f"{len(columns)} customers. Leave out any that is none, such as weather, with ",
        Option("roles", [{"COLUMN": "ignore"}]),
        ", or confirm all with ",
        Option("column", [ALL]),
        ".",
    )


def _are_proper_names(roles: Roles, found: dict[int, Keywords]) -> bool:
    """Whether an analyst's customers merely have names with a meaning, as "Net Cafe" or "Max"."""
    names = {column: roles.table.names[column] for column in found}
    if not roles.is_home_made() or any(t.unit or t.has("register") for t in found.values()):
        return False
    if any(words.is_only(name, *_NEVER_A_NAME) for name in names.values()):
        return False
    subjects = [keywords.subject for keywords in found.values() if keywords.subject]
    doubtful = [
        column
        for column, keywords in found.items()
        if keywords.sign or keywords.has("circuit", "phase") or not keywords.subject
    ]
    meaningless = any(keywords.subject and not keywords.meanings for keywords in found.values())
    if not meaningless or len(doubtful) >= len(found) / 2 or len(set(subjects)) < len(subjects):
        return False
    return len(found) > FEW or not _are_related(roles, list(found))


def _check_distinct(roles: Roles, columns: list[int]) -> None:
    names = [roles.table.names[column] for column in columns]
    name, count = Counter(names).most_common(1)[0]
    if any(names) and count > 1:
        numbers = [c + 1 for c in columns if roles.table.names[c] == name]
        raise OpenQuestionError(
            f"two columns are called {name!r}. Choose the load by its number, with ",
            Option("column", numbers),
            ". If each column is a customer, rename them.",
        )


def _each_names_someone(all_keywords: list[Keywords]) -> bool:
    subjects = {keywords.subject for keywords in all_keywords}
    return "" not in subjects and len(subjects) == len(all_keywords)


def _are_alike(roles: Roles, columns: list[int]) -> bool:
    """A device's log mixes registers with other readings, and sizes that are far apart."""
    values = roles.table.numbers(columns[:SAMPLE_COLUMNS]).T
    rising = {registers.beyond_doubt(v) or registers.beyond_doubt(v[::-1]) for v in values}
    if len(rising) > 1:
        return False
    sizes = np.nanmax(np.abs(values), axis=1)
    if roles.is_home_made() or not sizes.any():
        return True
    small, large = np.quantile(sizes[sizes > 0], [0.1, 0.9])
    return bool(large <= MOST_SIZE_RATIO * small)


def _look_like_quantities(roles: Roles, found: dict[int, Keywords]) -> bool:
    phrases = any(" " in roles.table.names[column] for column in found)
    energies = any((keywords.unit or "").endswith("h") for keywords in found.values())
    return phrases or energies or roles.has_measurements() or _are_related(roles, list(found))


def _are_related(roles: Roles, columns: list[int]) -> bool:
    """Whether one column is the sum of two, or two take turns as an import and an export do."""
    values = np.nan_to_num(roles.table.numbers(columns)).T
    for a, b in combinations(values, 2):
        if min(a.any(), b.any()) and (a * b != 0).sum() < 0.5 * min((a != 0).sum(), (b != 0).sum()):
            return True
        if a.any() and b.any() and any(np.allclose(a + b, c, rtol=0.01, atol=2e-3) for c in values):
            return True
    return False
