"""Decides whose load each column of readings is: a customer each, or parts of one meter's."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.language.words import Keywords
from lse_node.meters.series.source import Notes
from lse_node.meters.tables import meter
from lse_node.meters.tables.fleet import is_fleet
from lse_node.meters.tables.quantities import are_numbered
from lse_node.meters.tables.roles import ALL, EMPTY, GIVEN, Roles
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError, some

_SCRAP = re.compile(r"first|last|median|diff\w*|delta|(5|10|15|30|60) ?(min\w*)?")


@dataclass(frozen=True)
class Bundle:
    """Columns of readings that can be put on the grid together."""

    columns: list[int]
    ids: tuple[str, ...]
    keywords: Keywords
    added: bool = False
    """It is one of several quantities that make one customer's load."""
    forecast: bool = False
    """It is a forecast of the table's other readings."""


def which_load(roles: Roles, columns: list[int]) -> InputError:
    return OpenQuestionError(
        f"the load could be any of {roles.listed(columns)}. Say which with ",
        Option("column", ["NAME"]),
        ", or give several for parts that add up. To net an export, add ",
        Option("roles", [{"COLUMN": "export"}]),
        ". If each is a customer, add ",
        Option("column", [ALL]),
        ".",
    )


def chosen(roles: Roles, found: dict[int, Keywords], one_meter: bool) -> list[Bundle]:
    """Add up the chosen columns that are of one meter. The others are a customer each."""
    directed = roles.given_as("import", "export")
    meters = _by_subject(found)
    signs = sorted(keywords.sign for keywords in found.values())
    paired = all(len({found[c].sign for c in columns}) > 1 for columns in meters.values())
    if one_meter or (not paired and (directed or (len(signs) == 2 and signs == [-1, 1]))):
        meters = {"": list(found)}
    bundles, lone = [], dict[int, Keywords]()
    for subject, columns in meters.items():
        parts = any(found[c].sign < 0 or found[c].has("phase", "tariff") for c in columns)
        if len(columns) > 1 and (parts or one_meter):
            bundles += _of_meter(roles, subject, {c: found[c] for c in columns}, GIVEN)
        else:
            lone |= {c: found[c] for c in columns}
    return bundles + _customers(roles, lone, GIVEN, alone=len(found) == 1)


def recognised(
    roles: Roles, found: dict[int, Keywords], one_meter: bool, plant: bool, notes: Notes
) -> list[Bundle]:
    """Several columns are several customers only when nothing but their ids tells them apart."""
    if len(found) == 1:
        return _customers(roles, found, "the only column that can be a load", alone=True)
    found = _without_total(roles, found)
    if not one_meter and is_fleet(roles, found, plant, notes):
        return _customers(roles, found, "only its name tells it from the other loads")
    if not any(roles.table.names):
        raise which_load(roles, list(found))
    if one_meter and (tariffs := _numbered_tariffs(roles, found)):
        return _of_meter(roles, "", tariffs, "one of two numbered tariff periods")
    meters = _by_subject(found)
    if len(meters) > 1 and (one_meter or not _are_meters(roles, found, meters)):
        meters = _without_registers(roles, found)
    bundles = []
    for subject, columns in meters.items():
        try:
            repeats = meter.repeated({c: found[c] for c in columns})
        except meter.UnclearError:
            raise which_load(roles, columns) from None
        for column, why in repeats.items():
            roles.set(column, "ignore", why)
        kept = {c: found[c] for c in columns if c not in repeats}
        bundles += _of_meter(roles, subject, kept, "its name says so")
    return bundles


def with_forecasts(roles: Roles, actual: list[Bundle]) -> list[Bundle]:
    """Each forecast is a series of its own, whose id says what it is."""
    stated = {bundle.keywords.unit for bundle in actual}
    bundles = []
    for column in roles.found_as("forecast"):
        name, unit = words.split_unit(roles.table.names[column])
        name = name or f"column {column + 1}"
        if actual and not words.says(name, "forecast"):
            name += " forecast"
        unit = unit or (next(iter(stated)) if len(stated) == 1 else None)
        bundles.append(
            Bundle([column], (name,), Keywords(frozenset(), "", unit), forecast=bool(actual))
        )
    return sorted(actual + bundles, key=lambda bundle: bundle.columns) if bundles else actual


def note_empty_customers(roles: Roles, bundles: list[Bundle]) -> None:
    """Beside a column for each customer, an empty one with a name like theirs is a customer too."""
    names = roles.table.names
    ids = [i for bundle in bundles for i in bundle.ids if i and not bundle.added]
    for column in roles.empty() if len(ids) > 1 or (ids and roles.is_home_made()) else ():
        keywords = words.keywords(names[column])
        aside = keywords.no_load or words.says(names[column], "quality", "kind", "unit")
        if keywords.subject and not aside:
            roles.overrule(column, "load", EMPTY)


def _numbered_tariffs(roles: Roles, found: dict[int, Keywords]) -> dict[int, Keywords]:
    """Such as usage1 and usage2. A third or fourth may be an export, so must be idle."""
    used = {c: keywords for c, keywords in found.items() if not keywords.has("register")}
    names = {c: words.split_unit(roles.table.names[c])[0] for c in used}
    stems = {name[:-1] for name in names.values()}
    if len(stems) != 1 or not words.is_only(min(stems), "import"):
        return {}
    active = [c for c in used if np.nan_to_num(roles.table.numbers([c])).any()]
    if sorted(names[c][-1] for c in active) != ["1", "2"]:
        return {}
    return {c: meter.with_role(used[c], "import") for c in active}


def _are_meters(roles: Roles, found: dict[int, Keywords], meters: dict[str, list[int]]) -> bool:
    """Whether customers are named, and have several columns each, such as an import and export."""
    sides = [{found[c].sign < 0 for c in columns} for columns in meters.values()]
    if not all(meters) or {True} in sides or any(t.has("circuit") for t in found.values()):
        return False
    if all(map(str.isdigit, meters)) and not words.says(roles.table.names[min(found)], "id"):
        return False  # "Electricity 1" and "Electricity 2" may be tariffs
    grouped = {True, False} in sides or all(len(columns) > 1 for columns in meters.values())
    return grouped and (are_numbered(list(meters)) or roles.is_home_made())


def _without_registers(roles: Roles, found: dict[int, Keywords]) -> dict[str, list[int]]:
    """Columns with unlike names are one meter only if all but one name are registers'."""
    rest = {c: keywords for c, keywords in found.items() if not keywords.has("register")} or found
    opposed = sorted(keywords.sign for keywords in rest.values()) == [-1, 1]
    netted = opposed and not any(
        keywords.has("generation", "circuit") for keywords in rest.values()
    )
    if len(_by_subject(rest)) > 1 and not netted:
        raise which_load(roles, list(rest))
    return {"": list(found)}


def _by_subject(found: dict[int, Keywords]) -> dict[str, list[int]]:
    meters: dict[str, list[int]] = {}
    for column, keywords in found.items():
        meters.setdefault(keywords.subject, []).append(column)
    return meters


def _without_total(roles: Roles, found: dict[int, Keywords]) -> dict[int, Keywords]:
    """Leave out a column that is called the total of named customers, and is."""
    totals = [c for c, keywords in found.items() if keywords.has("total") and not keywords.subject]
    rest = {c: keywords for c, keywords in found.items() if c not in totals}
    if len(totals) != 1 or len(rest) < 2 or not all(keywords.subject for keywords in rest.values()):
        return found
    total, parts = roles.table.numbers(totals)[:, 0], roles.table.numbers(list(rest))
    if np.nansum(np.abs(total - np.nansum(parts, axis=1))) > 0.01 * np.nansum(np.abs(total)):
        raise which_load(roles, list(found))
    roles.set(totals[0], "ignore", "the sum of the other loads")
    return rest


def _of_meter(roles: Roles, subject: str, found: dict[int, Keywords], reason: str) -> list[Bundle]:
    names = roles.table.names
    stated = {keywords.unit for keywords in found.values()} - {None}
    bundles = []
    for column, keywords in found.items():
        roles.set(column, _role(keywords, len(found) > 1), reason)
        unit = keywords.unit or (min(stated) if len(stated) == 1 else None)  # type: ignore[type-var]
        bundles.append(
            Bundle(
                [column],
                (_as_spelled(subject, names[column]),),
                replace(keywords, unit=unit),
                len(found) > 1,
            )
        )
    return [replace(bundle, ids=bundles[0].ids) for bundle in bundles]


def _role(keywords: Keywords, added: bool) -> str:
    if keywords.has("register"):
        return "register"
    if keywords.has("export") or (added and keywords.sign < 0):
        return "export"
    return "import" if added else "load"


def _customers(
    roles: Roles, found: dict[int, Keywords], reason: str, alone: bool = False
) -> list[Bundle]:
    names = roles.table.names
    ids = {c: words.split_unit(names[c])[0] or names[c] or f"column {c + 1}" for c in found}
    if len(set(ids.values())) < len(ids):
        ids = {c: f"{name} (column {c + 1})" for c, name in ids.items()}
    if alone and not roles.found_as("forecast"):
        ids = {c: name if _names_someone(names[c], found[c]) else "" for c, name in ids.items()}
    for column, keywords in found.items():
        roles.set(column, _role(keywords, added=False), reason)
    exports = all(keywords.has("export") for keywords in found.values())
    kept = {"register", "energy"} | ({"export", "generation"} if exports or alone else set())
    bundles = []
    for keywords, run in groupby(
        found, lambda c: Keywords(found[c].meanings & kept, "", found[c].unit)
    ):
        columns = list(run)
        for part in [[c] for c in columns] if exports else [columns]:
            bundles.append(Bundle(part, tuple(ids[c] for c in part), keywords))
    return bundles


def _names_someone(name: str, keywords: Keywords) -> bool:
    """What follows the unit in "kWh.first_value" or "KWH 60 Forbruk" is no customer's name."""
    follows_unit = not name.startswith(words.split_unit(name)[0])
    return bool(keywords.subject) and not (follows_unit and _SCRAP.fullmatch(keywords.subject))


def as_named(roles: Roles, columns: list[int], units_in_names: bool) -> list[Bundle]:
    """Every column is a series, in kW unless its name ends in a unit in brackets.

    In a file, such an ending is part of the id unless the plant's column has one too, because
    cost files and state folders know customers by those ids.
    """
    names = [
        roles.table.names[c] or ("" if len(columns) == 1 else f"column {c + 1}") for c in columns
    ]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two columns are called {some(twice)}. Rename or remove one.")
    split = [
        words.split_unit(name) if name.endswith((")", "]")) else (name, None) for name in names
    ]
    units_in_names |= any(i.lower() == "renewable" and unit for i, unit in split)
    if not (units_in_names and all(i for i, _ in split)) or len({i for i, _ in split}) < len(names):
        split = [(name, None) for name in names]
    runs = groupby(zip(columns, split, strict=True), key=lambda pair: pair[1][1] or "kw")
    grouped = [(unit, list(run)) for unit, run in runs]
    return [
        Bundle([c for c, _ in run], tuple(i for _, (i, _) in run), Keywords(frozenset(), "", unit))
        for unit, run in grouped
    ]


def _as_spelled(subject: str, name: str) -> str:
    start = words.unaccented(name).lower().replace("_", " ").find(subject)
    return subject if start < 0 else name[start : start + len(subject)]
