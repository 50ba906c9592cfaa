"""The ledger: each period's contracts, and one transaction for each slot dispatched under them."""

import json
import sqlite3
from dataclasses import asdict, astuple, fields, replace
from datetime import datetime
from functools import cache, partial
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lse_node.problem.program import Program
from lse_node.records.portfolio import Portfolio
from lse_node.records.slots import WHOLE_WITHIN, Period, Responses, Row, Slot, seconds
from lse_node.state.database import Database
from lse_node.state.ledger_schema import STEPS
from protocol.errors import InputError

FILE = "ledger.sqlite"
_SLOT = ", ".join(field.name for field in fields(Slot))
_RESPONSE = ", ".join(field.name for field in fields(Responses))
_PERIOD = [field.name for field in fields(Period) if field.type in (str, float, bool)]
RECENT_SLOTS = 100
ROWS_PER_INSERT = 80
"""An old SQLite takes 999 values in one statement."""
ROWS_PER_READ = 2000


class KnownSlot(NamedTuple):
    """A slot that was dispatched or missed, as far as is needed to know it again."""

    time: str
    start_s: int
    minutes: float
    feed_kw: float
    closed: bool
    """It was missed, or is of an earlier period, whose fleet may have made another D."""


class Ledger:
    """Stores every slot that was dispatched or missed, with each customer's response.

    It may be read while a dispatch is writing to it.
    """

    def __init__(self, path: Path, reading: bool = False) -> None:
        self._database = Database(path, STEPS, "reading" if reading else "logged")
        self._read = self._database.read

    def close(self) -> None:
        self._database.close()

    def enter(self, portfolio: Portfolio, live: bool = False) -> int:
        """Keep a copy of these contracts, unless it has one, and return their period's number.

        A copy in an earlier format gains what that format did not keep.
        """
        period = portfolio.period
        known = self._read("SELECT period FROM about WHERE negotiation = ?", period.negotiation)
        ((number,),) = known or self._read("SELECT 1 + coalesce(max(period), 0) FROM about")
        program = period.program and json.dumps(asdict(period.program))
        with self._database.transaction() as sql:
            if not known:
                _insert_period(sql, number, portfolio)
            sql.execute(
                "UPDATE about SET program = coalesce(program, ?), "
                "idle_capacity_kw = coalesce(idle_capacity_kw, ?), live = max(live, ?) "
                "WHERE period = ?",
                (program, period.idle_capacity_kw, live, number),
            )
        return int(number)

    def periods(self) -> dict[int, Period]:
        periods, columns = {}, ", ".join(["period", "program", "idle_capacity_kw", *_PERIOD])
        for number, program, idle_capacity_kw, *about in self._read(
            f"SELECT {columns} FROM about ORDER BY period"
        ):
            query = (
                "SELECT id, payment, signed, fixed_rate FROM contracts WHERE period = ? "
                "ORDER BY customer"
            )
            ids, rates, signed, fixed = zip(*self._read(query, number), strict=True)
            periods[number] = Period(
                ids=ids,
                rates_per_hour=np.array(rates),
                signed=np.array(signed, bool),
                program=program and Program.from_json(json.loads(program)),
                idle_capacity_kw=idle_capacity_kw,
                fixed_rates=np.array(fixed),
                **dict(zip(_PERIOD, about, strict=True)),
            )
        return periods

    def is_live(self) -> bool:
        """Whether a live dispatch has used it. Format 2 shows that only by its missed slots."""
        return bool(self._read("SELECT 1 FROM about WHERE live"))

    def last_period(self) -> int:
        return int(self._read("SELECT coalesce(max(period), 0) FROM about")[0][0])

    def last_slot(self) -> int:
        """Slots are numbered from 1, in the order in which they were dispatched."""
        return int(self._read("SELECT coalesce(max(slot), 0) FROM slots")[0][0])

    def beside(self, row: Row) -> list[KnownSlot]:
        """The nearest before and after this row, of those that like it have an offset or none."""
        return [
            found
            for side in ("<= ? ORDER BY start_s DESC", "> ? ORDER BY start_s")
            for found in self._recorded(f"start_s {side} LIMIT 1", _zoned(row), row.start_s)
        ]

    def spelled_otherwise(self, row: Row, within_s: float) -> list[KnownSlot]:
        """Those near this row that have an offset if it has none, or the other way round."""
        span_s = row.start_s - within_s, row.start_s + within_s
        return self._recorded("start_s BETWEEN ? AND ?", not _zoned(row), *span_s)

    def _recorded(self, clause: str, *values: float) -> list[KnownSlot]:
        query = (
            f"SELECT time, start_s, minutes, feed_kw, {{}} FROM {{}} WHERE zoned = ? AND {clause}"
        )
        tables = {"slots": "period < (SELECT max(period) FROM about)", "missed": "1"}
        return [
            KnownSlot(*found)
            for table, closed in tables.items()
            for found in self._read(query.format(closed, table), *values)
        ]

    def record(self, row: Row, slot: Slot, responses: Responses) -> None:
        """SQLite stores the NaN of a silent customer as NULL."""
        rows = np.arange(len(responses.enrolled))
        table = np.column_stack([np.full(len(rows), slot.slot), rows, *vars(responses).values()])
        values = *astuple(slot), _zoned(row), row.feed_kw
        with self._database.transaction() as sql:
            sql.execute(
                _insert("slots", *vars(slot), "zoned", "feed_kw"),
                values,
            )
            for start in range(0, len(table), ROWS_PER_INSERT):
                part = table[start : start + ROWS_PER_INSERT]
                sql.execute(_insert_responses(len(part)), part.ravel().tolist())

    def miss(self, row: Row) -> None:
        """Thousands may precede the current slot, and one that is lost is only missed again."""
        values = row.time, row.start_s, row.minutes, _zoned(row), row.feed_kw
        with self._database.unsynced(), self._database.transaction() as sql:
            sql.execute("INSERT INTO missed VALUES (?, ?, ?, ?, ?)", values)

    def unmeasured(self, start: datetime, within_s: int) -> Slot | None:
        clause = "WHERE zoned = ? AND start_s BETWEEN ? AND ? AND NOT measured"
        span_s = seconds(start) - within_s, seconds(start) + within_s
        return next(iter(self._slots(clause, start.tzinfo is not None, *span_s)), None)

    def measure(self, slot: Slot) -> None:
        """Fill in what a slot's D turned out to be. Nobody's pay depends on it."""
        with self._database.transaction() as sql:
            sql.execute(
                "UPDATE slots SET mismatch_kw = ?, leftover_kw = ?, alarm = ?, overloads = ?, "
                "measured = 1 WHERE slot = ?",
                (slot.mismatch_kw, slot.leftover_kw, slot.alarm, slot.overloads, slot.slot),
            )

    def recent(self, time: str) -> Slot | None:
        clause = "WHERE slot > ? AND time = ?"
        return next(iter(self._slots(clause, self.last_slot() - RECENT_SLOTS, time)), None)

    def correct(
        self, slot: Slot, ran_shares: dict[int, float], paused: set[int], kw: dict[int, float]
    ) -> None:
        """Shorten some customers' orders, and replace some reports. Silence stays silence.

        For those that have `paused`, the slot ends where the order did.
        """
        own = "WHERE slot = :slot AND customer = :row"
        with self._database.transaction() as sql:
            sql.executemany(
                f"UPDATE responses SET ran_share = :value {own} "
                f"AND :value < min(ran_share, due_share - {WHOLE_WITHIN})",
                [{"slot": slot.slot, "row": row, "value": v} for row, v in ran_shares.items()],
            )
            sql.executemany(
                f"UPDATE responses SET due_share = ran_share {own}",
                [{"slot": slot.slot, "row": row} for row in paused],
            )
            replaced = sql.executemany(
                f"UPDATE responses SET delivered_kw = :value {own} AND delivered_kw != :value",
                [{"slot": slot.slot, "row": row, "value": v} for row, v in kw.items()],
            )
            if replaced.rowcount > 0:
                query = "SELECT total(delivered_kw) FROM responses WHERE slot = ?"
                (total_kw,) = sql.execute(query, (slot.slot,)).fetchone()
                sql.execute(
                    "UPDATE slots SET delivered_kw = ?, leftover_kw = mismatch_kw - ? "
                    "WHERE slot = ?",
                    (total_kw, total_kw, slot.slot),
                )

    def count(self) -> int:
        return int(self._read("SELECT count(*) FROM slots")[0][0])

    def counts(self) -> dict[str, int]:
        ((slots, alarms),) = self._read("SELECT count(*), total(alarm) FROM slots")
        ((missed,),) = self._read("SELECT count(*) FROM missed")
        return {"slots": slots, "alarms": int(alarms), "missed_slots": missed}

    def version(self) -> int:
        """It changes when another connection has written."""
        return int(self._read("PRAGMA data_version")[0][0])

    def after(self, number: int, most: int = -1) -> list[Slot]:
        return self._slots("WHERE slot > ? ORDER BY slot LIMIT ?", number, most)

    def newest(self, most: int, alarmed: bool = False) -> list[Slot]:
        """The last to be dispatched, oldest first."""
        return self._slots("WHERE alarm >= ? ORDER BY slot DESC LIMIT ?", alarmed, most)[::-1]

    def missed(self) -> list[str]:
        return [time for (time,) in self._read("SELECT time FROM missed ORDER BY start_s")]

    def slots(self) -> list[Slot]:
        """In order of time, or of clock time if only some have an offset."""
        mixed = len(self._read("SELECT DISTINCT zoned FROM slots")) > 1
        return self._slots(f"ORDER BY {'substr(time, 1, 19), ' * mixed}start_s")

    def latest(self) -> Slot | None:
        return next(iter(self._slots("ORDER BY slot DESC LIMIT 1")), None)

    def responses(self, slot: Slot, period: Period) -> Responses:
        query = f"SELECT {_RESPONSE} FROM responses WHERE slot = ? ORDER BY customer"
        with self._database.transaction(write=False) as sql:
            batches = iter(partial(sql.execute(query, (slot.slot,)).fetchmany, ROWS_PER_READ), [])
            parts = [np.array(rows, float) for rows in batches]
        if sum(map(len, parts)) != len(period.ids):
            raise InputError(
                f"The ledger lacks rows of slot {slot.slot}. Restore it from a backup."
            )
        asked_kw, delivered_kw, skipped, enrolled, ordered_kw, *rest, paused = np.vstack(
            parts
        ).T.copy()
        unordered = np.isnan(ordered_kw)  # as all were in format 1
        ordered_kw[unordered] = asked_kw[unordered]
        price, contract_price, due_share, ran_share = rest
        return Responses(
            asked_kw,
            delivered_kw,
            skipped > 0,
            (enrolled > 0) & period.signed,
            ordered_kw,
            price,
            contract_price,
            due_share,
            ran_share,
            paused > 0,
        )

    def _slots(self, clause: str, *values: object) -> list[Slot]:
        slots = (Slot(*row) for row in self._read(f"SELECT {_SLOT} FROM slots {clause}", *values))
        return [
            replace(slot, alarm=bool(slot.alarm), measured=bool(slot.measured)) for slot in slots
        ]


def _insert_period(sql: sqlite3.Connection, number: int, portfolio: Portfolio) -> None:
    period, contracts = portfolio.period, map(json.dumps, portfolio.contracts)
    fixed = np.broadcast_to(period.fixed_rates, len(period.ids)).tolist()
    columns = period.ids, period.rates_per_hour.tolist(), period.signed.tolist()
    sql.execute(
        _insert("about", "period", *_PERIOD), (number, *(getattr(period, name) for name in _PERIOD))
    )
    sql.executemany(
        "INSERT INTO contracts VALUES (?, ?, ?, ?, ?, ?, ?)",
        zip(repeat(number), range(len(period.ids)), *columns, contracts, fixed),
    )


def _insert(table: str, *columns: str) -> str:
    return f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"


@cache
def _insert_responses(rows: int) -> str:
    marks = ", ".join("?" * (2 + len(fields(Responses))))
    return f"INSERT INTO responses (slot, customer, {_RESPONSE}) VALUES " + ", ".join(
        [f"({marks})"] * rows
    )


def _zoned(row: Row) -> bool:
    return row.start.tzinfo is not None
