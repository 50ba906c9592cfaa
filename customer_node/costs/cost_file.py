"""Reads `costs.csv`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from customer_node.costs import PowerCost
from customer_node.costs.fleet import DEFAULTS, FleetCosts
from protocol.cells import Answers
from protocol.cells.numbers import is_blank, looks_numeric, without_currency
from protocol.cells.sheet import Sheet, read_sheet
from protocol.errors import InputError, located, some, suggestion
from protocol.files import composed, or_as_utf8

COLUMNS = ("id", *(field.name for field in fields(PowerCost)))
_PLAIN = re.compile(r"[0-9.eE+-]*")


def read_costs(path: Path, answers: Answers | None = None) -> FleetCosts:
    """Return each id's cost."""
    sheet = read_sheet(path, ("id", "cost"), answers)
    names = [_name(name) for name in sheet.names]
    _check_header(sheet, names)
    columns = {name: n for n, name in enumerate(names) if name in COLUMNS}
    with suppress(ValueError, InputError):
        return _by_column(sheet, columns)
    return FleetCosts.of(_by_row(sheet, columns))


def _by_column(sheet: Sheet, columns: dict[str, int]) -> FleetCosts:
    """Read a sound table of plain numbers at once. Any other is for `_by_row`, which says why."""
    if sheet.delimiter == ";" or (sheet.answers and sheet.answers.decimal == "comma"):
        raise ValueError
    by_column = list(zip(*(row.cells for row in sheet.rows), strict=True))
    if len(by_column) != len(sheet.header):
        raise ValueError
    cells = {name: by_column[n] for name, n in columns.items()}
    ids, numbers = cells.pop("id"), dict[str, Any]()
    for name, column in cells.items():
        if text := "".join(column):
            if name not in DEFAULTS or not _PLAIN.fullmatch(text):
                raise ValueError
            values = np.array([float(cell or "nan") for cell in column])
            if np.isinf(values).any():
                raise ValueError
            numbers[name] = np.where(np.isnan(values), DEFAULTS[name], values)
    if not all(ids) or len(set(ids)) < len(ids):
        raise ValueError
    return FleetCosts.from_columns(ids, **numbers)


def _by_row(sheet: Sheet, columns: dict[str, int]) -> dict[str, PowerCost]:
    id_column, hours_column = columns.pop("id"), columns.pop("available", None)
    costs: dict[str, PowerCost] = {}
    for row, values in zip(sheet.rows, sheet.numbers(list(columns.values())), strict=True):
        with sheet.reading(row):
            given: dict[str, Any] = {
                k: value for k, value in zip(columns, values, strict=True) if value is not None
            }
            if hours_column is not None and not is_blank(row[hours_column]):
                given["available"] = row[hours_column]
            _add(costs, row[id_column], given)
    return costs


def _add(costs: dict[str, PowerCost], customer: str, given: dict[str, Any]) -> None:
    if not given.keys() & {"cost", "cost_per_kwh"}:
        raise InputError("the cost is blank. Give a number above 0, or a cost_per_kwh.")
    cost = PowerCost(given.pop("cost", 0.0), **given)
    if not customer:
        raise InputError("the id is blank. Give one.")
    if costs.setdefault(customer, cost) != cost:
        raise InputError(f"{customer!r} already has another cost. Keep one of the rows.")


def costs_in_frame(frame: Any) -> dict[str, PowerCost]:
    """Each id's cost, from a data frame with the file's columns. The ids may be its index."""
    frame = frame.reset_index() if frame.index.name == "id" and "id" not in frame else frame
    frame = frame.rename(columns=lambda name: _name(str(name)))
    if "id" not in frame or not frame.columns.is_unique:
        raise InputError("A frame of costs needs the columns id and cost, once each.")
    if unknown := [name for name in frame.select_dtypes("number") if name not in COLUMNS]:
        raise InputError(
            f"The costs have an unknown column {unknown[0]!r}. {suggestion(unknown[0], COLUMNS)}"
        )
    cells = frame[[name for name in frame if name in COLUMNS]].astype(object)
    costs: dict[str, PowerCost] = {}
    for number, row in enumerate(cells.where(cells.notna(), "").to_dict("records"), 1):
        with located(f"Row {number} of the costs"):
            customer = str(row.pop("id")).strip()
            given = {name: cell for name, cell in row.items() if cell != ""}
            if texts := [n for n, c in given.items() if isinstance(c, str) and n != "available"]:
                raise InputError(f"{texts[0]} is the text {given[texts[0]]!r}. Give a number.")
            _add(costs, customer, given)
    return costs


def costs_for(
    ids: Sequence[str],
    path: Path,
    allow_others: bool = False,
    answers: Answers | None = None,
    left_out: Sequence[str] = (),
) -> FleetCosts:
    """Read the costs of exactly these customers, in their order. Those `left_out` may have rows."""
    written = read_costs(path, answers)
    if len(written) == len(ids):
        with suppress(KeyError):
            return written.among(ids)
    meant = {composed(i): i for i in (*left_out, *ids) if i not in written}
    costs = {meant.get(composed(name), name): name for name in written}
    if missing := [i for i in ids if i not in costs]:
        raise InputError(
            f"{path}: no row for {some(missing)}. Give every customer a cost{or_as_utf8(missing)}."
        )
    if not allow_others and (
        others := sorted(costs.keys() - {*ids, *left_out, "Total", "TOTAL", "total"})
    ):
        raise InputError(
            f"{path}: the case has no customer {some(others)}. Remove the rows or correct the ids."
        )
    return written.among([costs[i] for i in ids]).renamed(tuple(ids))


def _name(name: str) -> str:
    """A cost's header may name its currency, as in `cost_per_kwh (EUR)`, but no cents or MWh."""
    found = re.fullmatch(r"(cost|cost_per_kwh)_([^_/]*)(/kwh|_per_kwh)?", name)
    if not found or without_currency(found[2]):
        return name
    return "cost_per_kwh" if found[3] else found[1]


def _check_header(sheet: Sheet, names: list[str]) -> None:
    """A column of remarks is passed over, but one of numbers may be a misspelt parameter."""
    for column, name in enumerate(names):
        cells = (without_currency(row[column]) for row in sheet.rows)
        if name not in COLUMNS and any(looks_numeric(c) and " " not in c for c in cells):
            raise InputError(f"{sheet.path}: unknown column {name!r}. {suggestion(name, COLUMNS)}")
        if name and names.count(name) > 1:
            raise InputError(f"{sheet.path}: the column {name!r} appears twice. Keep one.")
