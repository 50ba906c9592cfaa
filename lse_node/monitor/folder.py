"""Works out the `Status` of a state folder, whether or not a dispatch is using it.

The ledger is the record. `status.json` adds a dispatch's observations, and sums that spare a reader
from adding up the whole ledger. A copy that is lost or unreadable is only made again.
"""

import copy
import sqlite3
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
import orjson

from lse_node.dispatch.account import Account, met_kw, net_due
from lse_node.monitor.status import CustomerState, FeederFlow, Observations, Status
from lse_node.records.slots import Period, Responses, Slot
from lse_node.state import keyring, ledger
from protocol.errors import InputError
from protocol.files import write_atomically

FILE, FORMAT = "status.json", 1
LOCK = "operate.lock"
"""A dispatch keeps it locked, and sets its time of change to that of the last tick."""
RECENT_SLOTS, RECENT_ALARMS = 96, 10
CORRECTABLE_SLOTS = 2
"""So many of the latest slots are read afresh each time, since corrections still reach them."""
MONEY = ("payment_due", "traded", "deduction", "waived")


@dataclass(eq=False)
class Sums:
    """One period's slots, added up as far as `through`."""

    account: Account
    last_heard: list[str | None]
    through: tuple[int, str] = (0, "")
    """A slot's number and time."""
    last: Responses | None = field(default=None, init=False)

    @classmethod
    def of(cls, period: Period, saved: dict[str, Any], book: ledger.Ledger) -> Self:
        """Go on from saved sums, unless they are of other contracts or of slots that were lost."""
        with suppress(KeyError, TypeError, ValueError):
            number, time = saved["through"]
            known = [slot.time for slot in book.after(number - 1, 1)] == [time]
            table = np.array([*saved["columns"].values()], float)
            fits = table.shape[1:] == (len(saved["last_heard"]),) == (len(period.ids),)
            if known and fits and saved["negotiation"] == period.negotiation:
                account = Account(period)
                account.sums.update(zip(saved["columns"], table, strict=True))
                return cls(account, saved["last_heard"], (number, time))
        return cls(Account(period), [None] * len(period.ids))

    def add(self, slot: Slot, responses: Responses) -> None:
        self.account.add(slot, responses)
        for row in np.flatnonzero(~np.isnan(responses.delivered_kw)).tolist():
            self.last_heard[row] = slot.time
        self.through, self.last = (slot.slot, slot.time), responses

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.account, twin.last_heard = Account(self.account.period), self.last_heard.copy()
        twin.account.sums.update({name: each.copy() for name, each in self.account.sums.items()})
        return twin

    def as_json(self) -> dict[str, Any]:
        return {
            "negotiation": self.account.period.negotiation,
            "through": self.through,
            "last_heard": self.last_heard,
            "columns": dict(self.account.sums),
        }


class StatusFolder:
    """Reads a state folder again and again, each time adding only the slots that are new."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._saved = folder, _saved(folder / FILE)
        has_keys, has_ledger = ((folder / name).is_file() for name in (keyring.FILE, ledger.FILE))
        if not (has_keys or has_ledger):
            raise InputError(f"{folder} is not an LSE's state folder. Give the one of --state.")
        self._keys = self._book = None
        with ExitStack() as stack:
            if has_keys:
                self._keys = stack.enter_context(closing(keyring.Keyring(folder, reading=True)))
            if has_ledger:
                self._book = stack.enter_context(closing(ledger.Ledger(folder / ledger.FILE, True)))
            periods = self._book.periods() if self._book else {}
            self.close = stack.pop_all().close
        self._periods, self._number = periods, max(periods, default=0)
        self._sums: Sums | None = None
        self._latest: Sums | None = None
        if self._book and periods:
            self._sums = Sums.of(periods[self._number], self._saved.pop("sums", {}), self._book)
        self._version, self._recorded = -1, dict[str, Any]()
        self._written: object = None
        self._states: tuple[object, list[str]] = None, []

    def status(self, now_s: float, seen: Observations | None = None, read: bool = True) -> Status:
        """A running dispatch gives its own observations, which are newer than the saved ones.

        Unless it is to `read`, the slots are those that it has read before.
        """
        lock, departed = self._folder / LOCK, self._keys.departed() if self._keys else set()
        running = _is_locked(lock)
        ticked_s = lock.stat().st_mtime if running else 0.0
        moment = now_s, running, ticked_s, seen or _observations(self._saved)
        if not (self._book and self._sums):
            ids = tuple(sorted({*(self._keys.invited() if self._keys else ()), *departed}))
            states = [CustomerState.LEFT if i in departed else CustomerState.WAITING for i in ids]
            return Status(*moment, ids, [*map(str, states)], [None] * len(ids))
        if (read or not self._recorded) and (version := self._book.version()) != self._version:
            self._recorded = self._catch_up(self._book, self._sums)
            self._version = version
        latest = self._latest or self._sums
        period = latest.account.period
        pauses = self._keys.pauses() if self._keys else {}
        paused = {i for i, until_s in pauses.items() if until_s > now_s}
        if (inputs := (self._version, departed, paused)) != self._states[0]:
            self._states = inputs, _states(period, latest.last, departed, paused)
        known = self._states[1]
        return Status(*moment, period.ids, known, latest.last_heard, period, **self._recorded)

    def save(self, seen: Observations) -> None:
        if self._written != (self._version, seen):
            saved = {"format": FORMAT, "seen": seen, "sums": self._sums and self._sums.as_json()}
            data = orjson.dumps(saved, option=orjson.OPT_SERIALIZE_NUMPY)
            write_atomically(self._folder / FILE, data, 0o600)
            self._written = self._version, seen

    def _catch_up(self, book: ledger.Ledger, sums: Sums) -> dict[str, Any]:
        period = sums.account.period
        new = [slot for slot in book.after(sums.through[0]) if slot.period == self._number]
        for slot in new[:-CORRECTABLE_SLOTS]:
            sums.add(slot, book.responses(slot, period))
        self._latest = latest = sums.copy()
        for slot in new[-CORRECTABLE_SLOTS:]:
            latest.add(slot, book.responses(slot, period))
        columns = latest.account.columns()
        money = {name: columns[name] for name in MONEY} | {"net_due": net_due(columns)}
        alarmed = book.newest(RECENT_ALARMS, alarmed=True)
        if any(slot.period not in self._periods for slot in alarmed):
            self._periods = book.periods()
        return {
            "slots": book.newest(RECENT_SLOTS),
            "alarmed": alarmed,
            "recorded_causes": {s.time: _cause(s, self._periods[s.period]) for s in alarmed},
            "missed": book.missed()[-RECENT_SLOTS:],
            "counts": book.counts(),
            "price": latest.last and _price(latest.last),
            "money": {name: float(column.sum()) for name, column in money.items()},
        }


def saved_observations(folder: Path) -> Observations:
    return _observations(_saved(folder / FILE))


def _saved(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        saved = orjson.loads(path.read_bytes())
        if isinstance(saved, dict) and saved.get("format") == FORMAT:
            return saved
    return {}


def _observations(saved: dict[str, Any]) -> Observations:
    with suppress(KeyError, TypeError):
        feeders = tuple(FeederFlow(**each) for each in saved["seen"]["feeders"])
        return Observations(**saved["seen"] | {"feeders": feeders})
    return Observations()


def _is_locked(path: Path) -> bool:
    """SQLite's lock ends with its process, however that ends, and works on every system."""
    try:
        uri = f"{path.absolute().as_uri()}?mode=ro"
        with closing(sqlite3.connect(uri, timeout=0, uri=True)) as sql:
            sql.execute("PRAGMA user_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def _cause(slot: Slot, period: Period) -> str:
    """The ledger shows a mismatch beyond its bound only when nothing else explains the alarm."""
    beyond = slot.measured and period.is_beyond_capacity(slot.leftover_kw)
    causes = ["over capacity"] * beyond + [slot.overloads] * bool(slot.overloads)
    return "; ".join(causes) or "mismatch beyond its bound"


def _price(responses: Responses) -> float | None:
    """Prices differ behind a feeder at its limit, so this is the middle one."""
    prices = responses.price[responses.enrolled & ~np.isnan(responses.price)]
    return float(np.median(prices)) if len(prices) else None


def _states(period: Period, last: Responses | None, left: set[str], paused: set[str]) -> list[str]:
    """The first that applies."""
    applies = {
        CustomerState.LEFT: np.array([i in left for i in period.ids]),
        CustomerState.ABSENT: ~period.signed,
        CustomerState.PAUSED: np.array([i in paused for i in period.ids]),
    }
    if last:
        ordered = np.abs(last.ordered_kw) > period.rounding_kw
        applies |= {
            CustomerState.SILENT: last.silent,
            CustomerState.SKIPPING: last.skipped,
            CustomerState.FAILING: ordered & (met_kw(last.ordered_kw, last.delivered_kw) == 0),
            CustomerState.DELIVERING: last.enrolled,
        }
    names = [*map(str, applies), str(CustomerState.WAITING)]
    chosen = np.select([*applies.values()], [*range(len(applies))], len(applies))
    return [names[number] for number in chosen.tolist()]
