"""The ledger: a copy of the contracts, and one transaction for each slot dispatched under them."""

from collections.abc import Iterator
from dataclasses import astuple, replace
from itertools import repeat
from pathlib import Path

import numpy as np

from lse_node.records.slots import Portfolio, Responses, Row, Slot
from lse_node.state.database import Database
from protocol.errors import InputError

FORMAT = 1
FILE = "ledger.sqlite"
JITTER = 0.05
"""Slots may overlap by this share of their length, for a feed whose clock is not exact."""
_SCHEMA = """
CREATE TABLE IF NOT EXISTS about (
    negotiation TEXT NOT NULL, capacity_kw REAL NOT NULL, commitment REAL NOT NULL,
    peak_kw REAL NOT NULL
);
CREATE TABLE IF NOT EXISTS contracts (
    customer INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, alpha REAL NOT NULL,
    beta REAL NOT NULL, gamma REAL NOT NULL, payment REAL NOT NULL, signed INTEGER NOT NULL
);
CREATE TABLE IF NOT EXISTS slots (
    slot INTEGER PRIMARY KEY, time TEXT NOT NULL, start_s INTEGER NOT NULL UNIQUE,
    minutes REAL NOT NULL, mismatch_kw REAL NOT NULL, delivered_kw REAL NOT NULL,
    leftover_kw REAL NOT NULL, alarm INTEGER NOT NULL, silent INTEGER NOT NULL
);
CREATE TABLE IF NOT EXISTS responses (
    slot INTEGER NOT NULL, customer INTEGER NOT NULL, asked_kw REAL NOT NULL, delivered_kw REAL,
    skipped INTEGER NOT NULL, PRIMARY KEY (slot, customer)
) WITHOUT ROWID
"""


class Ledger:
    """Rows are only ever added, so it may be read while a dispatch is writing to it."""

    def __init__(self, path: Path) -> None:
        self._database = Database(path, FORMAT, _SCHEMA)
        self._read = self._database.read

    def close(self) -> None:
        self._database.close()

    def bind_to(self, portfolio: Portfolio) -> None:
        """Take on these contracts, unless slots under others are already recorded."""
        if (stored := self.portfolio()) and self.last_slot():
            if stored.negotiation != portfolio.negotiation:
                raise InputError(
                    f"{self._database.path} records the contracts of an earlier negotiation. Move "
                    "it to another folder, where `flexpact settle` can still read it."
                )
            return
        about = (
            portfolio.negotiation,
            portfolio.capacity_kw,
            portfolio.commitment,
            portfolio.peak_kw,
        )
        numbers = np.column_stack(
            [portfolio.terms, portfolio.rates_per_hour, portfolio.signed]
        ).tolist()
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM about")
            sql.execute("DELETE FROM contracts")
            sql.execute("INSERT INTO about VALUES (?, ?, ?, ?)", about)
            sql.executemany(
                "INSERT INTO contracts VALUES (?, ?, ?, ?, ?, ?, ?)",
                ((row, i, *numbers[row]) for row, i in enumerate(portfolio.ids)),
            )

    def portfolio(self) -> Portfolio | None:
        for negotiation, *about in self._read("SELECT * FROM about"):
            rows = self._read("SELECT * FROM contracts ORDER BY customer")
            ids, table = tuple(row[1] for row in rows), np.array([row[2:] for row in rows], float)
            return Portfolio(negotiation, ids, table[:, :3], table[:, 3], table[:, 4] > 0, *about)
        return None

    def last_slot(self) -> int:
        """Slots are numbered from 1, in the order in which they were dispatched."""
        return int(self._read("SELECT coalesce(max(slot), 0) FROM slots")[0][0])

    def overlapping(self, row: Row) -> Slot | None:
        """The recorded slot, if any, that covers some of the same time as this row."""
        for side in ("<= ? ORDER BY start_s DESC", "> ? ORDER BY start_s"):
            for slot in self._slots(f"WHERE start_s {side} LIMIT 1", row.start_s):
                earlier = slot if slot.start_s <= row.start_s else row
                if abs(slot.start_s - row.start_s) < (1 - JITTER) * 60 * earlier.minutes:
                    return slot
        return None

    def record(self, slot: Slot, responses: Responses) -> None:
        """SQLite stores the NaN of a silent customer as NULL."""
        columns = responses.asked_kw, responses.delivered_kw, responses.skipped
        rows = zip(repeat(slot.slot), range(len(columns[0])), *(c.tolist() for c in columns))
        with self._database.transaction() as sql:
            sql.execute("INSERT INTO slots VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", astuple(slot))
            sql.executemany("INSERT INTO responses VALUES (?, ?, ?, ?, ?)", rows)

    def slots(self) -> list[Slot]:
        return list(self._slots("ORDER BY start_s"))

    def responses(self, slot: Slot) -> Responses:
        query = "SELECT asked_kw, delivered_kw, skipped FROM responses WHERE slot = ?"
        rows = self._read(f"{query} ORDER BY customer", slot.slot)
        asked_kw, delivered_kw, skipped = np.array(rows, float).reshape(-1, 3).T
        return Responses(asked_kw, delivered_kw, skipped > 0)

    def _slots(self, clause: str, *values: int) -> Iterator[Slot]:
        for row in self._read(f"SELECT * FROM slots {clause}", *values):
            slot = Slot(*row)
            yield replace(slot, alarm=bool(slot.alarm))
