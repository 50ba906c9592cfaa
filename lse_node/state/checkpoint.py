"""The journal on disk: one transaction for each round, the contracts, and each acceptance."""

import hashlib
import json
import secrets
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from lse_node.history import History
from lse_node.problem.program import Program
from lse_node.records.journal import Entry, Journal
from lse_node.records.outcome import Outcome, Round
from lse_node.state.database import Database
from protocol.errors import InputError
from protocol.terms import Array

FORMAT = 1
FILE = "negotiation.sqlite"
_SCHEMA = """
CREATE TABLE about (json TEXT NOT NULL);
CREATE TABLE exchanges (
    number INTEGER PRIMARY KEY, prices BLOB NOT NULL, terms BLOB NOT NULL, proximal BLOB,
    absent TEXT NOT NULL
);
CREATE TABLE outcome (json TEXT NOT NULL, terms BLOB NOT NULL, prices BLOB NOT NULL);
CREATE TABLE accepted (id TEXT PRIMARY KEY)
"""


class Checkpoint(Journal):
    """Holds the state folder's lock for as long as it is open."""

    def __init__(self, folder: Path) -> None:
        self._database = Database(folder / FILE, FORMAT, _SCHEMA, exclusive=True)
        self._read = self._database.read

    def close(self) -> None:
        self._database.close()

    def about(self) -> dict[str, Any]:
        """Which negotiation this is, and of what case. Empty until `bind_to`."""
        rows = self._read("SELECT json FROM about")
        return dict(json.loads(rows[0][0])) if rows else {}

    def bind_to(self, history: History, program: Program) -> None:
        """Take on this case, unless bids for another are already stored."""
        case = {
            "ids": list(history.ids),
            "history": _fingerprint(history.planning),
            "slot_minutes": history.slot_minutes,
            **asdict(program),
        }
        stored = self.about()
        if stored and self._read("SELECT 1 FROM exchanges LIMIT 1"):
            stored = asdict(Program()) | stored  # a later release may have added a setting
            if differing := [key for key in case if stored.get(key) != case[key]]:
                raise InputError(
                    f"{self._database.path.parent} holds the state of another case: its "
                    f"{differing[0]} differs. Use that case or another --state, or move {FILE} "
                    "away to negotiate afresh with the same invites."
                )
            return
        case |= {
            "negotiation": secrets.token_hex(8),
            "peak_kw": history.planning.peak_kw,
        }
        self._describe(case)

    def remember_bind(self, bind: str) -> None:
        """Where customers found the negotiation is where they will look for the dispatch."""
        self._describe(self.about() | {"bind": bind})

    def _describe(self, about: dict[str, Any]) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM about")
            sql.execute("INSERT INTO about VALUES (?)", (json.dumps(about),))

    def entries(self) -> Iterator[Entry]:
        rows = self._read("SELECT prices, terms, proximal, absent FROM exchanges ORDER BY number")
        for prices, terms, proximal, absent in rows:
            yield Entry(
                _table(prices),
                _table(terms),
                _table(proximal) if proximal else None,
                json.loads(absent),
            )

    def record(self, exchange: int, entry: Entry) -> None:
        tables = map(_blob, (entry.prices, entry.terms, entry.proximal))
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM exchanges WHERE number >= ?", (exchange,))
            sql.execute(
                "INSERT INTO exchanges VALUES (?, ?, ?, ?, ?)",
                (exchange, *tables, json.dumps(entry.absent)),
            )

    def outcome(self) -> Outcome | None:
        for text, terms, prices in self._read("SELECT json, terms, prices FROM outcome"):
            stored = json.loads(text)
            stored["final"] = Round.from_json(stored["final"])
            stored["rounds"] = tuple(map(Round.from_json, stored["rounds"]))
            return Outcome(terms=_table(terms), prices=_table(prices), **stored)
        return None

    def conclude(self, outcome: Outcome) -> None:
        stored = asdict(outcome)
        stored["final"] = outcome.final.as_json()
        stored["rounds"] = [this.as_json() for this in outcome.rounds]
        tables = _blob(stored.pop("terms")), _blob(stored.pop("prices"))
        with self._database.transaction() as sql:
            sql.execute("INSERT INTO outcome VALUES (?, ?, ?)", (json.dumps(stored), *tables))

    def accepted(self) -> set[str]:
        return {row[0] for row in self._read("SELECT id FROM accepted")}

    def accept(self, ids: tuple[str, ...]) -> None:
        with self._database.transaction() as sql:
            sql.executemany("INSERT OR IGNORE INTO accepted VALUES (?)", zip(ids, strict=True))


def _fingerprint(past: History) -> str:
    """In single precision, so that another release may round the last digit differently."""
    digest = hashlib.sha256()
    for row in (past.renewable_kw, *past.errors_kw):
        digest.update((row + 0.0).astype("<f4").tobytes())
    return digest.hexdigest()


def _blob(table: Array | None) -> bytes | None:
    return None if table is None else table.astype("<f8").tobytes()


def _table(blob: bytes) -> Array:
    return np.frombuffer(blob, "<f8").reshape(-1, 3)
