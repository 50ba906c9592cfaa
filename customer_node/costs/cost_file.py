"""Reads `costs.csv`."""

import re
from collections.abc import Sequence
from pathlib import Path

from customer_node.costs import PowerCost
from protocol.errors import InputError, some, suggestion
from protocol.files import composed, or_as_utf8
from protocol.notation import BLANKS, Answers, without_currency
from protocol.sheet import Sheet, read_sheet

COLUMNS = ("id", "cost", "increase_factor", "power", "limit_kw")


def read_costs(path: Path, answers: Answers | None = None) -> dict[str, PowerCost]:
    """Return each id's cost."""
    sheet = read_sheet(path, COLUMNS[:2])
    _check_header(sheet)
    columns = {name: n for n, name in enumerate(sheet.names) if name in COLUMNS}
    id_column = columns.pop("id")
    number = sheet.numbers(columns.values(), answers)
    costs: dict[str, PowerCost] = {}
    for row in sheet.rows:
        with sheet.reading(row):
            given = {k: number(row, n) for k, n in columns.items() if row[n].lower() not in BLANKS}
            if "cost" not in given:
                raise InputError("the cost is blank. Give a number above 0.")
            customer, cost = row[id_column], PowerCost(**given)
            if not customer:
                raise InputError("the id is blank. Give one.")
            if costs.setdefault(customer, cost) != cost:
                raise InputError(f"{customer!r} already has another cost. Keep one of the rows.")
    return costs


def costs_for(
    ids: Sequence[str],
    path: Path,
    allow_others: bool = False,
    answers: Answers | None = None,
    left_out: Sequence[str] = (),
) -> dict[str, PowerCost]:
    """Read the costs of exactly these customers, in their order. Those `left_out` may have rows."""
    written = read_costs(path, answers)
    meant = {composed(i): i for i in (*left_out, *ids) if i not in written}
    costs = {meant.get(composed(name), name): cost for name, cost in written.items()}
    if missing := [i for i in ids if i not in costs]:
        raise InputError(
            f"{path}: no row for {some(missing)}. Give every customer a cost{or_as_utf8(missing)}."
        )
    if not allow_others and (
        others := sorted(costs.keys() - {*ids, *left_out, "Total", "TOTAL", "total"})
    ):
        raise InputError(
            f"{path}: no meter for {some(others)}. Remove the rows or correct the ids."
        )
    return {i: costs[i] for i in ids}


def _check_header(sheet: Sheet) -> None:
    """A column of remarks is passed over, but one of numbers may be a misspelt parameter."""
    names = sheet.names
    for column, name in enumerate(names):
        cells = (without_currency(row[column]) for row in sheet.rows)
        if name not in COLUMNS and any(re.fullmatch(r"-?[\d.,]+", cell) for cell in cells):
            raise InputError(f"{sheet.path}: unknown column {name!r}. {suggestion(name, COLUMNS)}")
        if name and names.count(name) > 1:
            raise InputError(f"{sheet.path}: the column {name!r} appears twice. Keep one.")
