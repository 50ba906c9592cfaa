"""The journal on disk: one transaction for each round, the contracts, and each acceptance."""

import hashlib
import json
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from lse_node.history import History
from lse_node.problem.program import Program
from lse_node.records.journal import Entry, Journal
from lse_node.records.outcome import Outcome, Round
from lse_node.records.portfolio import Portfolio, planning_facts
from lse_node.state.database import Database
from protocol.errors import InputError
from protocol.terms import Array

FILE = "negotiation.sqlite"
_FIRST = """
CREATE TABLE about (json TEXT NOT NULL);
CREATE TABLE exchanges (
    number INTEGER PRIMARY KEY, prices BLOB NOT NULL, terms BLOB NOT NULL, proximal BLOB,
    absent TEXT NOT NULL
);
CREATE TABLE outcome (json TEXT NOT NULL, terms BLOB NOT NULL, prices BLOB NOT NULL);
CREATE TABLE accepted (id TEXT PRIMARY KEY)
"""
_SECOND = """
CREATE TABLE earlier_about AS SELECT * FROM about WHERE 0;
CREATE TABLE earlier_outcome AS SELECT * FROM outcome WHERE 0;
CREATE TABLE earlier_accepted AS SELECT * FROM accepted WHERE 0
"""
_THIRD = "ALTER TABLE exchanges ADD COLUMN stores BLOB"
_KEPT = ("about", "outcome", "accepted")
"""While the next period is negotiated, the contracts in force are in tables called earlier_…."""


class Checkpoint(Journal):
    """Stores a negotiation's rounds and its final contracts, so that a restart loses neither.

    It holds the state folder's lock for as long as it is open.
    """

    def __init__(self, folder: Path) -> None:
        self._database = Database(folder / FILE, (_FIRST, _SECOND, _THIRD), "exclusive")
        self._read = self._database.read

    def close(self) -> None:
        self._database.close()

    def about(self, prefix: str = "") -> dict[str, Any]:
        """Which negotiation this is, and of what case. Empty until `bind_to`."""
        rows = self._read(f"SELECT json FROM {prefix}about")
        return dict(json.loads(rows[0][0])) if rows else {}

    def bind_to(self, history: History, program: Program, next_period: bool = False) -> None:
        """Take on this case, unless bids for another are already stored.

        The `next_period` begins instead, unless the last attempt at it was cut short.
        """
        past = history.planning
        case = {
            "ids": list(history.ids),
            "history": _fingerprint([past.renewable_kw, *past.known_errors_kw]),
            "prices": past.prices and _fingerprint([past.prices.settled, past.prices.estimated]),
            "slot_minutes": history.slot_minutes,
            "network": history.network and history.network.as_json(),
            **asdict(program),
        }
        differing = _differing(self.about(), case)
        if next_period and (differing or not self.about().get("unfinished")):
            self._set_aside()
        elif differing and not self.outcome() and not _differing(self.about("earlier_"), case):
            self.abandon()
        stored, renewal = self.about(), self.replaces_contracts()
        if not (self._read("SELECT 1 FROM exchanges LIMIT 1") or self.outcome()):
            stored = case | {"negotiation": secrets.token_hex(8), "unfinished": renewal}
        elif differing := _differing(stored, case):
            raise InputError(
                f"{self._database.path.parent} holds the state of another case: it differs in its "
                f"{differing[0]}. Use that case, or add --renegotiate to start the next period "
                "with this one."
            )
        facts = planning_facts(history, program)
        if self.outcome() and "price_cap" not in stored:  # final contracts keep their rules
            del facts["price_cap"]
        self._describe(
            stored | facts | {"currency": program.currency, "left_out": history.left_out}
        )

    def first_bind(self) -> str | None:
        """Format 1 kept the address here, and not with the keys."""
        return self.about().get("bind") or self.about("earlier_").get("bind")

    def finish(self) -> None:
        """From now on, --renegotiate starts another period and does not resume this one."""
        if self.outcome() and self.about().get("unfinished"):
            self._describe(self.about() | {"unfinished": False})

    def in_force(self) -> tuple[dict[str, Any], Portfolio] | None:
        """The latest contracts that became final, and their case."""
        for prefix in ("", "earlier_"):
            if outcome := self.outcome(prefix):
                about = self.about(prefix)
                return about, Portfolio.of(about, outcome, self.accepted(prefix))
        return None

    def _set_aside(self) -> None:
        final = self.outcome() is not None
        with self._database.transaction() as sql:
            for table in _KEPT if final else ():
                sql.execute(f"DELETE FROM earlier_{table}")
                sql.execute(f"INSERT INTO earlier_{table} SELECT * FROM {table}")
            for table in (*_KEPT, "exchanges"):
                sql.execute(f"DELETE FROM {table}")

    def replaces_contracts(self) -> bool:
        return bool(self.about("earlier_"))

    def abandon(self) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM exchanges")
            for table in _KEPT:
                sql.execute(f"DELETE FROM {table}")
                sql.execute(f"INSERT INTO {table} SELECT * FROM earlier_{table}")
                sql.execute(f"DELETE FROM earlier_{table}")

    def _describe(self, about: dict[str, Any]) -> None:
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM about")
            sql.execute("INSERT INTO about VALUES (?)", (json.dumps(about),))

    def entries(self) -> Iterator[Entry]:
        rows = self._read(
            "SELECT prices, terms, proximal, absent, stores FROM exchanges ORDER BY number"
        )
        for prices, terms, proximal, absent, stores in rows:
            customers = len(self.about()["ids"])
            yield Entry(
                _table(prices, 1),
                _table(terms, customers),
                _table(proximal, customers) if proximal else None,
                json.loads(absent),
                _table(stores, customers) if stores else None,
            )

    def record(self, exchange: int, entry: Entry) -> None:
        tables = map(_blob, (entry.prices, entry.terms, entry.proximal))
        with self._database.transaction() as sql:
            sql.execute("DELETE FROM exchanges WHERE number >= ?", (exchange,))
            sql.execute(
                "INSERT INTO exchanges VALUES (?, ?, ?, ?, ?, ?)",
                (exchange, *tables, json.dumps(entry.absent), _blob(entry.stores)),
            )

    def outcome(self, prefix: str = "") -> Outcome | None:
        for text, terms, prices in self._read(f"SELECT json, terms, prices FROM {prefix}outcome"):
            stored = json.loads(text)
            stored["final"] = Round.from_json(stored["final"])
            stored["rounds"] = tuple(map(Round.from_json, stored["rounds"]))
            stored["ladder"], customers = (
                tuple(stored.get("ladder", ())),
                len(self.about(prefix)["ids"]),
            )
            stored["stores"] = np.array(stored["stores"]) if stored.get("stores") else None
            return Outcome(
                terms=_table(terms, customers), prices=_table(prices, customers), **stored
            )
        return None

    def conclude(self, outcome: Outcome) -> None:
        stored = {name: value for name, value in vars(outcome).items() if name != "store_run"}
        stored["final"] = outcome.final.as_json()
        stored["rounds"] = [this.as_json() for this in outcome.rounds]
        stored["stores"] = None if outcome.stores is None else outcome.stores.tolist()
        tables = _blob(stored.pop("terms")), _blob(stored.pop("prices"))
        with self._database.transaction() as sql:
            sql.execute("INSERT INTO outcome VALUES (?, ?, ?)", (json.dumps(stored), *tables))

    def accepted(self, prefix: str = "") -> set[str]:
        return {row[0] for row in self._read(f"SELECT id FROM {prefix}accepted")}

    def accept(self, ids: tuple[str, ...]) -> None:
        with self._database.transaction() as sql:
            sql.executemany("INSERT OR IGNORE INTO accepted VALUES (?)", zip(ids, strict=True))


def _differing(stored: dict[str, Any], case: dict[str, Any]) -> list[str]:
    stored = asdict(Program()) | stored  # a later release may have added a setting
    stored["price_cap"] = stored.get("given_price_cap")  # the other may be a default
    return [key for key in case if stored.get(key) != case[key] and key != "currency"]


def _fingerprint(rows: Iterable[Array]) -> str:
    """In single precision, so that another release may round the last digit differently."""
    digest = hashlib.sha256()
    for row in rows:
        digest.update((row + 0.0).astype("<f4").tobytes())
    return digest.hexdigest()


def _blob(table: Array | None) -> bytes | None:
    return None if table is None else table.astype("<f8").tobytes()


def _table(blob: bytes, rows: int) -> Array:
    return np.frombuffer(blob, "<f8").reshape(rows, -1)
