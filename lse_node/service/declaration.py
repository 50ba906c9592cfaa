"""How files were read, as the table of a case that reads them so."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lse_node.history.total import MISMATCH
from lse_node.meters.language.words import plain
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import CHOICES, Notes
from lse_node.meters.tables.roles import READINGS
from lse_node.service.sources import LOADS, read_source
from protocol.advice import Option, as_toml
from protocol.errors import InputError

MOST_READ_AGAIN = 2_000_000
"""Roles and units are not spelled out for more readings than this, since they have to be tried."""

Declaration = dict[str, Any]


def so_far(given: Declaration, notes: Notes) -> Declaration:
    """What was given, with whatever else was decided alike for every table."""
    first, *others = list(notes.declarations.values()) or [{}]
    found = {k: v for k, v in first.items() if all(other.get(k) == v for other in others)}
    roles = given.get("roles", {}) | {
        key: role
        for key, role in found.get("roles", {}).items()
        if role not in READINGS or not ("slot_columns" in found or "column" in given)
    }
    units = {column.unit for column in notes.roles if column.unit}
    labels = {column.label for column in notes.roles if column.label}
    for key, used in (("unit", units), ("label", labels)):
        if len(used) == 1 and used <= set(CHOICES[key]):
            found[key] = used.pop()
    return _with_roles(given | found | given, roles)


def declaration(given: Declaration, notes: Notes, readings: Readings) -> Declaration:
    """The fullest declaration that gives these readings. What it omits is found from the file."""
    full = so_far(given, notes)
    keys = {k: role for k, role in full.get("roles", {}).items() if role in ("time", "id")}
    layout = {k: v for k, v in full.items() if k not in ("roles", "unit", "label")} | given
    if readings.kw.size > MOST_READ_AGAIN:
        return layout
    for tried in (full, _with_roles(full, given.get("roles", {}) | keys), layout):
        with suppress(InputError):
            if tried == given or _same(read_source(tried, Path(), LOADS), readings):
                return tried
    return given


def _with_roles(table: Declaration, roles: dict[str, str]) -> Declaration:
    return {k: v for k, v in table.items() if k != "roles"} | ({"roles": roles} if roles else {})


def _same(one: Readings, other: Readings) -> bool:
    first, second = ((each.ids, each.empty, each.span(), each.slot_s) for each in (one, other))
    return first == second and np.array_equal(one.kw, other.kw, equal_nan=True)


def as_lines(
    table: Declaration, assumed: Collection[str] = (), asked: Sequence[Option] = ()
) -> list[str]:
    """The TOML, with a mark on what was assumed and a comment for each way to settle a question."""
    return [
        "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in line)
        for line in _lines(table, assumed, asked)
    ]


def _is_a_total(table: Declaration) -> bool:
    """Whether its one series is named as a portfolio's mismatch is."""
    loads = [name for name, role in table.get("roles", {}).items() if role in READINGS]
    names = [*loads, *table.get("column", ())]
    return len(names) == 1 and bool(re.search(r"\b(mismatch|imbalance)\b", plain(names[0])))


def _lines(table: Declaration, assumed: Collection[str], asked: Sequence[Option]) -> Iterator[str]:
    if _is_a_total(table):
        yield f"[history.{MISMATCH.key}]  # a portfolio's total: [history] also needs ids"
    else:
        yield f"[history.{LOADS.key}]"
    for key, value in table.items():
        if key == "roles":
            yield from (f"roles.{as_toml(name)} = {as_toml(role)}" for name, role in value.items())
        else:
            yield f"{key} = {as_toml(value)}" + "  # assumed" * (key in assumed)
    for option in asked:
        if not option.choices:
            yield f"# OPEN: {option.name} = ..."
        for choice in option.choices:
            if isinstance(choice, dict):
                for name, value in choice.items():
                    yield f"# OPEN: {option.name}.{as_toml(name)} = {as_toml(value)}"
            else:
                yield f"# OPEN: {option.name} = {as_toml(choice)}"
