"""Every order and delivery: as one table, and as files for each customer to check."""

import csv
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lse_node.dispatch.account import Account, contract_pay, trade_pay
from lse_node.records.slots import Period, Responses, Slot
from lse_node.service.letter import TITLE, letters
from lse_node.state.ledger import Ledger
from protocol.files import sync_folder, unwritable
from protocol.invite import invite_file_name
from protocol.text import csv_text

FILE, FOLDER = "deliveries.csv", "customer-statements"
COLUMNS = ("time", "id", "asked_kw", "ordered_kw", "delivered_kw", "price")
OWN_COLUMNS = (
    *("time", "slot", "period", "minutes", *COLUMNS[2:]),
    *("skipped", "contract_price", "contract_pay", "trade_pay", "due_share", "ran_share"),
)
HELD_ROWS = 50_000
"""Rows wait in memory for their customers' files, since a large fleet's cannot all be open."""
_OPENINGS = tuple(
    ",".join(names).encode() for names in (COLUMNS, OWN_COLUMNS, OWN_COLUMNS[:-2], [TITLE])
)
"""The first lines of our files, today and before the ledger's format 3."""

Line = dict[str, Any]


def remove(folder: Path) -> None:
    """Remove what an earlier `save` left, known by its first line, and nothing else."""
    try:
        for path in (folder / FILE, *(folder / FOLDER).glob("*")):
            if path.is_file() and _is_ours(path):
                path.unlink()
    except OSError as error:
        raise unwritable(folder, error) from None
    with suppress(OSError):  # there is none, or it holds someone else's files
        (folder / FOLDER).rmdir()


def _is_ours(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(1000).rstrip() in _OPENINGS


def save(ledger: Ledger, slots: list[Slot], folder: Path) -> None:
    """No file gets its name until all are whole."""
    try:
        with TemporaryDirectory(prefix=".partial-", dir=folder) as name:
            draft = Path(name)
            (draft / FOLDER).mkdir()
            _write(ledger, slots, draft)
            (folder / FOLDER).mkdir(exist_ok=True)
            for path in (*(draft / FOLDER).iterdir(), draft / FILE):
                path.replace(folder / path.relative_to(draft))
        sync_folder(folder)
    except OSError as error:
        raise unwritable(folder, error) from None


def deliveries(ledger: Ledger, slots: list[Slot]) -> Iterator[Line]:
    """The rows of `FILE`."""
    periods = ledger.periods()
    for slot in slots:
        period = periods[slot.period]
        for line in _lines(period, slot, ledger.responses(slot, period)):
            yield {name: line[name] for name in COLUMNS}


def _write(ledger: Ledger, slots: list[Slot], folder: Path) -> None:
    periods, accounts = ledger.periods(), dict[int, Account]()
    own = _OwnFiles(folder / FOLDER, {i for period in periods.values() for i in period.ids})
    with (folder / FILE).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        csv.writer(file).writerow(COLUMNS)
        for slot in slots:
            period = periods[slot.period]
            responses = ledger.responses(slot, period)
            accounts.setdefault(slot.period, Account(period)).add(slot, responses)
            lines = list(_lines(period, slot, responses))
            table = csv_text([{name: line[name] for name in COLUMNS} for line in lines])
            file.write(table.partition("\n")[2])
            own.add(lines)
        file.flush()
        os.fsync(file.fileno())
    own.flush()
    for i, text in letters(accounts, slots):
        own.path(i, "txt").write_text(text, encoding="utf-8", errors="backslashreplace")


def _lines(period: Period, slot: Slot, responses: Responses) -> Iterator[Line]:
    """One for each customer under contract. What is not known is None."""
    columns = vars(responses) | {
        "contract_pay": contract_pay(period, slot, responses),
        "trade_pay": trade_pay(period, slot, responses),
    }
    when = {name: getattr(slot, name) for name in OWN_COLUMNS[:4]}
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    for i, enrolled, row in zip(period.ids, responses.enrolled, rows, strict=True):
        if enrolled:
            known = (None if math.isnan(value) else value for value in row)
            yield {**when, "id": i, **dict(zip(columns, known, strict=True))}


class _OwnFiles:
    """Each customer's slots, under a name that steers no path and that no other id shares."""

    def __init__(self, folder: Path, ids: set[str]) -> None:
        self._folder, self._alike = folder, Counter(i.lower() for i in ids)
        self._waiting: dict[str, list[tuple[Any, ...]]] = defaultdict(list)
        self._held = 0

    def path(self, i: str, extension: str) -> Path:
        name = invite_file_name(i, distinct=self._alike[i.lower()] > 1)
        return self._folder / f"{name.removesuffix('.toml')}.{extension}"

    def add(self, lines: list[Line]) -> None:
        for line in lines:
            self._waiting[line["id"]].append(tuple(line[name] for name in OWN_COLUMNS))
        self._held += len(lines)
        if self._held >= HELD_ROWS:
            self.flush()

    def flush(self) -> None:
        for i, rows in self._waiting.items():
            with self.path(i, "csv").open("a", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows if file.tell() else [OWN_COLUMNS, *rows])
        self._waiting.clear()
        self._held = 0
