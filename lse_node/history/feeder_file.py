"""Reads `feeders.csv`: id, parent, limit_kw. Elements and customers are both rows."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from lse_node.history.network import ROOT, Network
from protocol.cells.numbers import is_blank
from protocol.cells.sheet import read_sheet
from protocol.errors import InputError, some, suggestion
from protocol.files import composed, or_as_utf8

COLUMNS = ("id", "parent", "limit_kw")
RESERVED = ("time", "renewable", "mismatch")
"""A feed has a column for each element, beside these."""
MOST_IN_SERIES = 250
"""Of elements with a limit. The time to clear a slot grows with the square of their number."""


@dataclass(frozen=True)
class _Entry:
    row: int
    id: str
    parent: str
    limit_kw: float


def read_network(
    path: Path,
    customers: tuple[str, ...],
    warn: Callable[[str], None],
    left_out: tuple[str, ...] = (),
) -> Network:
    meters = {composed(i) for i in (*customers, *left_out)}
    entries = _entries(path, meters)

    def fault(entry: _Entry, problem: str) -> InputError:
        return InputError(f"{path}, row {entry.row}: {problem}")

    for name, entry in entries.items():
        if problem := _problem(entry, name in meters, entries, meters):
            raise fault(entry, problem)
    elements = _from_the_roots({name: e for name, e in entries.items() if name not in meters})
    if stranded := [
        e for name, e in entries.items() if name not in meters and name not in elements
    ]:
        loop = _loop(stranded[0], entries)
        names = some([entry.id for entry in loop])
        raise fault(
            loop[0], f"there is a loop through {names}. Open it: the network must be radial."
        )
    if deep := _too_deep([entries[name] for name in elements]):
        raise fault(
            deep,
            f"{deep.id!r} makes a chain of over {MOST_IN_SERIES} elements with limits. Along each "
            "stretch of cable, keep the tightest limit and leave the others empty.",
        )
    _check_what_is_behind(path, entries, elements, customers, warn)
    return Network(
        tuple(entries[name].id for name in elements),
        np.array([elements.get(entries[name].parent, ROOT) for name in elements], np.intp),
        np.array([entries[name].limit_kw for name in elements], float),
        np.array([elements.get(entries[composed(i)].parent, ROOT) for i in customers], np.intp),
    )


def _check_what_is_behind(
    path: Path,
    entries: dict[str, _Entry],
    elements: dict[str, int],
    customers: tuple[str, ...],
    warn: Callable[[str], None],
) -> None:
    parents = {entry.parent for entry in entries.values()}
    ends = [entries[name] for name in elements if name not in parents]
    strays = [entry for entry in ends if entry.limit_kw == math.inf]
    if missing := [i for i in customers if composed(i) not in entries]:
        hint = f" Row {strays[0].row} has {strays[0].id!r}, which is no customer." if strays else ""
        raise InputError(
            f"{path}: no row for {some(missing)}.{hint} Give every customer a row with its "
            f"parent{or_as_utf8(missing)}."
        )
    if strays:
        warn(
            f"{path.name}: {some([e.id for e in strays])} has no meter, so its load is in no flow."
        )
    if unused := [entry.id for entry in ends if entry.limit_kw < math.inf]:
        warn(
            f"{path.name}: nothing is under {some(unused)}, so no flow meets its limit. Name it as "
            "a parent, or delete its row if it is a total."
        )
    if all(entries[name].limit_kw == math.inf for name in elements):
        warn(f"{path.name}: no element has a limit_kw, so nothing can be overloaded.")
    if loose := [i for i in customers if not entries[composed(i)].parent]:
        warn(f"{path.name}: {some(loose)} has no parent, so its load is in no flow.")


def _too_deep(from_the_roots: list[_Entry]) -> _Entry | None:
    in_series = {"": 0}
    for entry in from_the_roots:
        count = in_series[composed(entry.id)] = in_series[entry.parent] + (
            entry.limit_kw < math.inf
        )
        if count > MOST_IN_SERIES:
            return entry
    return None


def _entries(path: Path, meters: set[str]) -> dict[str, _Entry]:
    sheet = read_sheet(path, COLUMNS)
    remedy = f"Give {', '.join(COLUMNS)}."
    name, parent = sheet.required("id", remedy), sheet.required("parent", remedy)
    limit = sheet.required("limit_kw", f"{remedy} Convert kVA, amperes or MW to real kW first.")
    ids, unit = {composed(row[name]) for row in sheet.rows}, sheet.column("unit")
    entries: dict[str, _Entry] = {}
    for row, (stated_kw,) in zip(sheet.rows, sheet.numbers([limit]), strict=True):
        with sheet.reading(row):
            if not row[name]:
                raise InputError("the id is blank. Give one.")
            if earlier := entries.get(composed(row[name])):
                raise InputError(
                    f"{row[name]!r} is also in row {earlier.row}. Keep one of the two."
                )
            if stated_kw in (None, math.inf) and row[limit] and composed(row[name]) not in meters:
                raise InputError(
                    f"the limit of {row[name]!r} is {row[limit]!r}. Give it in kW, or leave the "
                    "cell empty if there is no limit."
                )
            limit_kw = math.inf if stated_kw is None else stated_kw
            if limit_kw < math.inf and unit is not None and row[unit].lower() not in ("", "kw"):
                raise InputError(f"the unit is {row[unit]!r}. Convert the limit to real kW.")
            if not limit_kw > 0:
                raise InputError(
                    f"the limit is {limit_kw:g} kW. Give more than 0, or leave it blank."
                )
        above = composed(row[parent])
        above = "" if is_blank(above) and above not in ids else above
        entries[composed(row[name])] = _Entry(row.line, row[name], above, limit_kw)
    return entries


def _problem(
    entry: _Entry, is_customer: bool, entries: dict[str, _Entry], meters: set[str]
) -> str | None:
    if entry.parent in meters:
        return f"the parent {entry.parent!r} is a customer. Give a transformer or a cable."
    if entry.parent and entry.parent not in entries:
        known = [name for name in entries if name not in meters]
        return f"the parent {entry.parent!r} has no row. {suggestion(entry.parent, known)}"
    if is_customer and entry.limit_kw < math.inf:
        return f"the customer {entry.id!r} has a limit. Give it to a cable of its own."
    if not is_customer and entry.id.lower() in RESERVED:
        return f"a feed uses {entry.id!r} for something else. Give this element another id."
    return None


def _from_the_roots(elements: dict[str, _Entry]) -> dict[str, int]:
    """Number the elements that can be reached from a root, each after its parent."""
    children = defaultdict(list)
    for name, entry in elements.items():
        children[entry.parent].append(name)
    order = list(children[""])
    for name in order:  # which grows
        order += children[name]
    return {name: number for number, name in enumerate(order)}


def _loop(entry: _Entry, entries: dict[str, _Entry]) -> list[_Entry]:
    way: dict[_Entry, None] = {}
    while entry not in way:
        way[entry], entry = None, entries[entry.parent]
    return list(way)[list(way).index(entry) :]
