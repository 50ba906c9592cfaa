"""Reads `costs.csv`, however a spreadsheet has saved it, with the standard library alone."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from customer_node.costs import PowerCost
from protocol.errors import InputError, some, suggestion
from protocol.files import DELIMITERS, read_text

COLUMNS = ("id", "cost", "increase_factor", "power", "limit_kw")
BLANKS = frozenset({"", "-", "?", "null", "none", "na", "n/a"})


def read_costs(path: Path) -> dict[str, PowerCost]:
    """Return each id's cost."""
    try:
        header, rows = _find_table(read_text(path), path)
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file ({error}). Save it again as CSV.") from None
    costs: dict[str, PowerCost] = {}
    for line, cells in rows:
        try:
            if any(cells[len(header) :]):
                raise InputError("more cells than columns. Put quotes around a decimal comma.")
            row = dict(zip(header, cells, strict=False))
            customer, cost = row.pop("id", ""), _cost(row)
            if not customer:
                raise InputError("the id is blank. Give one.")
            if costs.setdefault(customer, cost) != cost:
                raise InputError(f"{customer!r} already has another cost. Keep one of the rows.")
        except InputError as error:
            raise InputError(f"{path}, row {line}: {error}") from None
    return costs


def costs_for(ids: Sequence[str], path: Path, allow_others: bool = False) -> dict[str, PowerCost]:
    """Read the costs of exactly these customers, in their order."""
    costs = read_costs(path)
    if missing := [i for i in ids if i not in costs]:
        raise InputError(f"{path}: no row for {some(missing)}. Give every customer a cost.")
    if not allow_others and (others := sorted(costs.keys() - {*ids, "Total", "TOTAL", "total"})):
        raise InputError(
            f"{path}: no meter for {some(others)}. Remove the rows or correct the ids."
        )
    return {i: costs[i] for i in ids}


def _find_table(text: str, path: Path) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Skip title rows up to the header, and drop a footer of free text."""
    for delimiter in DELIMITERS:
        rows = csv_rows(text, delimiter)
        for _, cells in rows:
            header = [re.sub(r"[\s-]+", "_", cell.lower()) for cell in cells]
            if "id" in header and sum(map(bool, header)) > 1:
                body = [row for row in rows if row[1] != cells]
                while body and _is_footer(body[-1][1]):
                    body.pop()
                _check_header(header, body, path)
                return header, body
    raise InputError(f"{path}: no header with the columns id and cost. Add that row.")


def _is_footer(cells: list[str]) -> bool:
    return sum(map(bool, cells)) == 1 and " " in "".join(cells)


def csv_rows(text: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    for row in reader:
        if any(cells := [cell.strip() for cell in row]):
            yield reader.line_num, cells


def _check_header(header: list[str], body: list[tuple[int, list[str]]], path: Path) -> None:
    """A column of remarks is passed over, but one of numbers may be a misspelt parameter."""
    for column, name in enumerate(header):
        cells = [cell for _, row in body for cell in row[column : column + 1]]
        if name not in COLUMNS and any(re.fullmatch(r"-?[\d.,]+", cell) for cell in cells):
            raise InputError(f"{path}: unknown column {name!r}. {suggestion(name, COLUMNS)}")
        if name and header.count(name) > 1:
            raise InputError(f"{path}: the column {name!r} appears twice. Keep one.")


def _cost(row: dict[str, str]) -> PowerCost:
    numbers = {}
    for name, cell in row.items():
        if name in COLUMNS and cell.lower() not in BLANKS:
            try:
                numbers[name] = float(cell.replace(",", ".").replace("−", "-"))
            except ValueError:
                raise InputError(f"{name} is {cell!r}; give a number.") from None
    if "cost" not in numbers:
        raise InputError("the cost is blank. Give a number above 0.")
    return PowerCost(**numbers)
