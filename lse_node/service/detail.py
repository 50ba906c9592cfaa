"""Every order and delivery: as one table, and as files for each customer to check."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from itertools import compress, repeat
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lse_node.dispatch.account import Account, contract_pay, trade_pay
from lse_node.records.slots import Period, Responses, Slot
from lse_node.service.columns import lines, number_cells, text_cells
from lse_node.service.letter import TITLE, letters
from lse_node.state.ledger import Ledger
from protocol.files import sync_folder, unwritable
from protocol.invite import invite_file_name

FILE, FOLDER = "deliveries.csv", "customer-statements"
COLUMNS = ("time", "id", "asked_kw", "ordered_kw", "delivered_kw", "price")
OWN_COLUMNS = (
    *("time", "slot", "period", "minutes", *COLUMNS[2:]),
    *("skipped", "contract_price", "contract_pay", "trade_pay", "due_share", "ran_share"),
)
HELD_ROWS = 1_000_000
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
            own = (draft / FOLDER).iterdir() if (folder / FOLDER).exists() else [draft / FOLDER]
            for path in (*own, draft / FILE):
                path.replace(folder / path.relative_to(draft))
        sync_folder(folder)
    except OSError as error:
        raise unwritable(folder, error) from None


def deliveries(ledger: Ledger, slots: list[Slot]) -> Iterator[Line]:
    """The rows of `FILE`. What is not known is None."""
    periods = ledger.periods()
    for slot in slots:
        responses = ledger.responses(slot, periods[slot.period])
        columns = (getattr(responses, name).tolist() for name in COLUMNS[2:])
        rows = zip(periods[slot.period].ids, *columns, strict=True)
        for i, *row in compress(rows, responses.enrolled):
            known = (None if math.isnan(value) else value for value in row)
            yield dict(zip(COLUMNS, (slot.time, i, *known), strict=True))


def _write(ledger: Ledger, slots: list[Slot], folder: Path) -> None:
    periods, accounts = ledger.periods(), dict[int, Account]()
    own = _OwnFiles(folder / FOLDER, {i for period in periods.values() for i in period.ids})
    id_cells = cache(lambda number: text_cells(periods[number].ids))
    with (folder / FILE).open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        file.write(_header(COLUMNS))
        for slot in slots:
            period = periods[slot.period]
            responses = ledger.responses(slot, period)
            accounts.setdefault(slot.period, Account(period)).add(slot, responses)
            enrolled, cells = responses.enrolled.tolist(), _cells(period, slot, responses)
            cells["id"] = compress(id_cells(slot.period), enrolled)
            file.write("".join(lines(*(cells[name] for name in COLUMNS))))
            own.add(compress(period.ids, enrolled), lines(*(cells[name] for name in OWN_COLUMNS)))
        file.flush()
        os.fsync(file.fileno())
    own.flush()
    for i, text in letters(accounts, slots):
        own.append(i, "txt", text.replace("\n", os.linesep))


def _header(names: tuple[str, ...]) -> str:
    return ",".join(names) + "\r\n"


def _cells(period: Period, slot: Slot, responses: Responses) -> dict[str, Iterable[str]]:
    """`OWN_COLUMNS`, for the customers under contract."""
    columns = vars(responses) | {
        "contract_pay": contract_pay(period, slot, responses),
        "trade_pay": trade_pay(period, slot, responses),
    }
    return {
        **{name: repeat(str(getattr(slot, name))) for name in OWN_COLUMNS[:4]},
        **{name: number_cells(columns[name][responses.enrolled]) for name in OWN_COLUMNS[4:]},
    }


class _OwnFiles:
    """Each customer's files, under a name that steers no path and that no other id shares."""

    def __init__(self, folder: Path, ids: set[str]) -> None:
        alike = Counter(i.lower() for i in ids)
        names = {i: invite_file_name(i, distinct=alike[i.lower()] > 1) for i in ids}
        self._folder, self._stems = folder, {i: n.removesuffix(".toml") for i, n in names.items()}
        self._waiting: dict[str, list[str]] = defaultdict(list)
        self._begun: set[str] = set()
        self._held = 0

    def append(self, i: str, extension: str, text: str) -> None:
        with (self._folder / f"{self._stems[i]}.{extension}").open("ab") as file:
            file.write(text.encode(errors="backslashreplace"))

    def add(self, ids: Iterable[str], rows: list[str]) -> None:
        for i, row in zip(ids, rows, strict=True):
            self._waiting[i].append(row)
        self._held += len(rows)
        if self._held >= HELD_ROWS:
            self.flush()

    def flush(self) -> None:
        for i, rows in self._waiting.items():
            self.append(i, "csv", _header(OWN_COLUMNS) * (i not in self._begun) + "".join(rows))
        self._begun.update(self._waiting)
        self._waiting.clear()
        self._held = 0
