"""A customer's cost over time, from a CSV file that another program may keep up to date."""

import csv
import math
from bisect import bisect_right
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from customer_node.costs.cost_file import csv_rows
from protocol.errors import InputError, some
from protocol.files import DELIMITERS, read_text, unreadable


class SlotCostFile:
    """Has the columns `time` and `cost`, or one for each id. A row holds until the next begins."""

    def __init__(self, path: Path, ids: tuple[str, ...], warn: Callable[[str], None]) -> None:
        self._path, self._ids, self._warn = path, ids, warn
        self._seen: object = None
        self._rows: list[tuple[datetime, list[float]]] = []
        self._refresh()

    def __call__(self, time: str, ids: tuple[str, ...]) -> list[float] | None:
        try:
            self._refresh()
        except InputError as error:  # perhaps half written, and no reason to miss a slot
            self._warn(f"{error} Its last good costs are used.")
        now = datetime.fromisoformat(time)
        if now.tzinfo and self._rows and self._rows[0][0].tzinfo:
            begun = bisect_right(self._rows, now, key=lambda row: row[0])
        else:
            begun = bisect_right(self._rows, _clock(now), key=lambda row: _clock(row[0]))
        return self._rows[begun - 1][1] if begun else None

    def _refresh(self) -> None:
        try:
            status = self._path.stat()
        except OSError as error:
            raise unreadable(self._path, error) from None
        if (version := (status.st_mtime_ns, status.st_size)) != self._seen:
            self._seen = version
            self._rows = self._read()

    def _read(self) -> list[tuple[datetime, list[float]]]:
        header, body = self._table()
        lower = [name.lower() for name in header]
        names = [i if i in header else "cost" for i in self._ids]
        if "cost" not in lower and "cost" in names:
            missing = [i for i in self._ids if i not in header]
            raise InputError(f"{self._path}: no column for {some(missing)}. Add one, or `cost`.")
        columns = [lower.index(name) if name == "cost" else header.index(name) for name in names]
        rows: list[tuple[datetime, list[float]]] = []
        for line, cells in body:
            try:
                start = datetime.fromisoformat(cells[lower.index("time")])
                costs = [float(cells[column].replace(",", ".")) for column in columns]
                mixed = rows and (start.tzinfo is None) != (rows[0][0].tzinfo is None)
                if mixed or any(cells[len(header) :]) or not all(map(math.isfinite, costs)):
                    raise ValueError
            except (ValueError, IndexError):
                raise InputError(
                    f"{self._path}, row {line}: give a time such as 2024-01-31T18:00, with an "
                    "offset in every row or in none, and a number for each cost."
                ) from None
            rows.append((start, costs))
        return sorted(rows, key=lambda row: row[0])

    def _table(self) -> tuple[list[str], list[tuple[int, list[str]]]]:
        text = read_text(self._path)
        for delimiter in DELIMITERS:
            try:
                rows = csv_rows(text, delimiter)
                for _, cells in rows:
                    if "time" in map(str.lower, cells):
                        return cells, list(rows)
            except csv.Error:
                continue
        raise InputError(f"{self._path}: no header with the columns time and cost. Add that row.")


def _clock(moment: datetime) -> datetime:
    return moment.replace(tzinfo=None)
