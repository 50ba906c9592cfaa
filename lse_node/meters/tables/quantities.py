"""Rules out the columns of numbers that hold no readings, by their values and by their names."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.language.words import Keywords
from lse_node.meters.series import registers
from lse_node.meters.series.readings import DAY_S
from lse_node.meters.series.source import Notes
from lse_node.meters.tables.keys import FEW
from lse_node.meters.tables.roles import EMPTY, Roles
from protocol.advice import overridden_by
from protocol.errors import some
from protocol.terms import Array

LIKE_AN_ID = "a number as long as an id"
LONG_NUMBER = 1e10
"""A whole number of this size is an id: as a reading, it would be 10 GW in watts."""


def are_numbered(names: list[str]) -> bool:
    """Whether names differ only in their digits, or are all serial numbers."""
    patterns = {re.sub(r"\d+", "#", name) for name in names}
    return all(names) and (len(patterns) == 1 or all(re.search(r"\d{3}", name) for name in names))


def candidates(
    roles: Roles, columns: list[int], rows: np.ndarray, notes: Notes
) -> dict[int, Keywords]:
    """Return the columns that may hold a load. `rows` are one series' rows, in order of time."""
    table, names = roles.table, roles.table.names
    if any(names[c] for c in columns):
        _ignore(roles, [c for c in columns if not names[c]], "it has no name, like a row number")
        columns = [c for c in columns if names[c]]
    empty = set(table.empty(columns))
    _ignore(roles, sorted(empty), EMPTY)
    columns = [c for c in columns if c not in empty]
    others = words.beside_real_power([names[c] for c in columns])
    reasons = {c: words.NO_LOAD["electrical"] for c in columns if names[c] in others}
    worded = words.says(" ".join(names[c] for c in columns), "weather", "aside", "forecast")
    if len(columns) > FEW and not worded and are_numbered([names[c] for c in columns]):
        found = {c: Keywords(frozenset(), names[c], words.split_unit(names[c])[1]) for c in columns}
        reasons |= _by_family({c: names[c] for c in columns})
    else:
        found = {c: words.keywords(names[c]) for c in columns}
        subjects = [keywords.subject for keywords in found.values()]
        reasons |= {
            c: why
            for c, keywords in found.items()
            if (why := _by_name(names[c], keywords)) and not _is_a_customer(keywords, subjects)
        }
    if shown := [names[c] for c in reasons]:
        notes.add(f"left out as no load: {some(shown)}. ", overridden_by("column"))
    found = {c: keywords for c, keywords in found.items() if c not in reasons}
    if len(found) <= FEW:
        values = {c: table.numbers([c])[:, 0] for c in found}
        reasons |= _by_values(values, found, [names[c] for c in found], rows)
        found = {
            c: as_register(keywords, values[c][rows])
            for c, keywords in found.items()
            if c not in reasons
        }
        found |= _idle_registers(found, values)
    for column, why in reasons.items():
        roles.set(column, "ignore", why)
    return found


def without_clocks(roles: Roles, columns: list[int], clock_s: Array) -> list[int]:
    """Rule out a column that counts the seconds or minutes since midnight."""
    if not 1 < len(columns) <= 3 * FEW:
        return columns
    day_s = clock_s % DAY_S
    clocks = [
        column
        for column in columns
        if roles.table.parsed[column]
        and roles.table.is_whole(column)
        and day_s.any()
        and any((roles.table.numbers([column])[:, 0] * s % DAY_S == day_s).all() for s in (1, 60))
    ]
    _ignore(roles, clocks, "it repeats the time of day")
    return [column for column in columns if column not in clocks]


def without_false_tariffs(
    roles: Roles, found: dict[int, Keywords], step_s: float
) -> dict[int, Keywords]:
    """Tariff periods take turns. T1, T2 and T3 that run all day are transformers or turbines."""
    names = [roles.table.names[column] for column in found]
    tariffs = all(keywords.meanings == {"tariff"} for keywords in found.values())
    if len(found) < 2 or not tariffs or step_s > 3600 or not are_numbered(names):
        return found
    running = (np.nan_to_num(roles.table.numbers(list(found))) != 0).sum(axis=1)
    if (running > 1).mean() < 0.5 or not roles.is_home_made():
        return found
    return {c: Keywords(frozenset(), roles.table.names[c], t.unit) for c, t in found.items()}


def _idle_registers(found: dict[int, Keywords], values: dict[int, Array]) -> dict[int, Keywords]:
    """Beside a register that rises, one that never falls is a register too, however still."""
    rest = {c: keywords for c, keywords in found.items() if not keywords.has("register")}
    steps = [np.diff(values[c][~np.isnan(values[c])]) for c in rest]
    if len(rest) == len(found) or any((s < 0).any() and (s > 0).any() for s in steps):
        return {}
    return {c: replace(t, meanings=t.meanings | {"register"}) for c, t in rest.items()}


def _ignore(roles: Roles, columns: list[int], reason: str) -> None:
    for column in columns:
        roles.set(column, "ignore", reason)


def _by_name(name: str, keywords: Keywords) -> str | None:
    if keywords.no_load:
        return keywords.no_load
    if keywords.unit or keywords.sign:
        return None
    bare = words.is_only(name, "tariff", "hour", "number", "kind") and not re.search(r"\d", name)
    if bare and not words.is_only(name, "measure") and words.says(name, "time", "kind", "hour"):
        return "a label, and no reading"
    if re.search(r"\b(tariff|rate)\b", words.plain(name)) and not words.says(name, "measure"):
        return "a tariff, and no reading"
    about = words.says(name, "quality", "multiplier") or words.is_only(name, "duration")
    return "it describes the readings" if about else None


def _by_family(names: dict[int, str]) -> dict[int, str]:
    """Among many numbered meters, a name is read only if it recurs, as "M001 kvar" does."""
    families = {column: re.sub(r"\d+", "#", name) for column, name in names.items()}
    sizes = Counter(families.values())
    recurring = [name for name, size in sizes.items() if 1 < size < len(names)]
    why = {name: _by_name(name, words.keywords(name)) for name in recurring}
    reasons = {column: reason for column, name in families.items() if (reason := why.get(name))}
    return reasons if len(names) / 3 <= len(reasons) < len(names) else {}


def _is_a_customer(keywords: Keywords, subjects: list[str]) -> bool:
    """Such as "Gas station" among other names, or "m3" after "m1"."""
    return (keywords.subject == "m3" and "m1" in subjects) or (
        keywords.meanings == {"commodity"}
        and all(subjects)
        and subjects.count(keywords.subject) == 1
        and bool(words.pattern("commodity").sub("", keywords.subject).strip())
    )


def _by_values(
    values: dict[int, Array], found: dict[int, Keywords], names: list[str], rows: np.ndarray
) -> dict[int, str]:
    """A constant among customers stays, so that it is refused by name before planning."""
    reasons, fleet = {}, all(keywords.subject for keywords in found.values())
    for column, series in values.items():
        known, keywords = series[~np.isnan(series)], found[column]
        whole = not (known % 1).any() and not keywords.unit
        if whole and np.abs(known).min() >= LONG_NUMBER:
            reasons[column] = LIKE_AN_ID
        elif (
            whole
            and len(known) > 2
            and (np.abs(np.diff(series[rows])) == 1).all()
            and np.ptp(known) > FEW
        ):
            reasons[column] = "it counts the rows"
        elif not (np.ptp(known) or keywords.unit or keywords.sign) and (
            not fleet or (known[0] >= 1e4 and not are_numbered(names))
        ):
            reasons[column] = "it never changes"
    if len(reasons) == len(values):
        return {column: why for column, why in reasons.items() if why == LIKE_AN_ID}
    return reasons


def as_register(keywords: Keywords, series: Array) -> Keywords:
    """The values decide whether it is a register, and its name only lowers the bar."""
    named = keywords.has("register")
    may_be = (keywords.unit or "h").endswith("h")
    rises = may_be and registers.only_rises(series, named)
    idle = named and len(np.unique(series[~np.isnan(series)])) == 1
    meanings = keywords.meanings - {"register"} | ({"register"} if rises or idle else set())
    return Keywords(frozenset(meanings), keywords.subject, keywords.unit)
