"""A customer's cost over time, from a CSV file that another program may keep up to date."""

import math
from bisect import bisect_right
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from protocol.cells import Answers, quoted
from protocol.cells.sheet import Sheet, read_sheet
from protocol.errors import InputError, some
from protocol.files import composed, or_as_utf8, unreadable

STALE = timedelta(days=7)
_OWN_COLUMNS = ("date", "time", "cost")
_Row = tuple[datetime, list[float | None]]


class SlotCostFile:
    """Gives each slot's costs from a file with the columns `time` and `cost`, or one for each id.

    A row holds until the next begins. A blank states no cost, and is None. With `pricing` the
    costs also price offers.
    """

    def __init__(
        self,
        path: Path,
        ids: tuple[str, ...],
        warn: Callable[[str], None],
        answers: Answers | None = None,
        pricing: bool = False,
    ) -> None:
        self._path, self._ids, self._warn, self._answers = path, ids, warn, answers
        self._pricing, self._noted = pricing, False
        self._seen: object = None
        self._rows: list[_Row] = []
        self._refresh()

    def __call__(self, time: str, ids: tuple[str, ...]) -> list[float | None] | None:
        try:
            self._refresh()
        except InputError as error:  # perhaps half written, and no reason to miss a slot
            self._warn(f"{error} Its last good costs are used.")
        now = datetime.fromisoformat(time)
        if now.tzinfo and self._rows and self._rows[0][0].tzinfo:
            begun = bisect_right(self._rows, now, key=lambda row: row[0])
        else:
            begun = bisect_right(self._rows, _clock(now), key=lambda row: _clock(row[0]))
        self._note_if_outside(now, begun)
        if not begun:
            return None
        costs = dict(zip(self._ids, self._rows[begun - 1][1], strict=True))
        return [costs[i] for i in ids]

    def _note_if_outside(self, now: datetime, begun: int) -> None:
        """A file of another year would otherwise pass unnoticed. One row alone is a fixed cost."""
        if not self._rows or self._noted:
            return
        first, last = (_clock(self._rows[n][0]) for n in (0, -1))
        stale = first < last and _clock(now) - last > max(last - first, STALE)
        if stale or not begun:
            self._noted = True
            self._warn(
                f"{self._path} runs from {first.isoformat()} to {last.isoformat()}, so the slot "
                f"of {now.isoformat()} has {'its last' if stale else 'the usual'} cost."
            )

    def _refresh(self) -> None:
        try:
            status = self._path.stat()
        except OSError as error:
            raise unreadable(self._path, error) from None
        if (version := (status.st_mtime_ns, status.st_size)) != self._seen:
            self._seen = version
            self._rows = self._read()

    def _read(self) -> list[_Row]:
        sheet = read_sheet(self._path, ("time", "cost"), self._answers)
        columns = self._columns(sheet)
        rows = list(zip(sheet.times(sheet.required("time")), sheet.numbers(columns), strict=True))
        for row, (_, costs) in zip(sheet.rows, rows, strict=True):
            with sheet.reading(row):
                if len(row.cells) <= max(columns):  # the file may be half written
                    raise InputError("the row ends before its cost. Give one, or an empty cell.")
                for column, cost in zip(columns, costs, strict=True):
                    if not math.isfinite(cost or 0):
                        raise InputError(f"{quoted(row[column])} is no cost. Give a finite number.")
        if not rows:
            self._warn(f"{self._path}: no rows, so no slot is skipped until some are added.")
        if self._pricing and any(c is not None and c <= 0 for _, row in rows for c in row):
            self._warn(
                f"{self._path}: a cost of zero or less cannot price a response, so the usual cost "
                "does. For a cheap slot, give a small cost."
            )
        return sorted(rows, key=lambda row: row[0])

    def _columns(self, sheet: Sheet) -> list[int]:
        """Each id's own column, or else `cost`."""
        shared = sheet.column("cost")
        others = {composed(cell).lower(): cell for cell in sheet.header if cell not in self._ids}
        own = {i: i if i in sheet.header else others.get(composed(i).lower()) for i in self._ids}
        columns = {i: sheet.column(cell) if cell else shared for i, cell in own.items()}
        if missing := [i for i, column in columns.items() if column is None]:
            raise InputError(
                f"{self._path}: no column for {some(missing)}. Add one, or `cost`"
                f"{or_as_utf8(missing)}."
            )
        unused = [c for c in others.values() if c and c not in own.values()]
        unused = [c for c in unused if sheet.names[sheet.header.index(c)] not in _OWN_COLUMNS]
        if unused and (plain := [i for i, cell in own.items() if not cell]):
            self._warn(
                f"{self._path}: {some(unused)} is no id of yours, so `cost` serves {some(plain)}."
            )
        return [column for column in columns.values() if column is not None]


def _clock(time: datetime) -> datetime:
    return time.replace(tzinfo=None)
