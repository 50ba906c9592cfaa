"""Whether a customer is running in its folder, and how it was last started."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Self

from protocol.errors import InputError
from protocol.files import later_format, make_folder, read_text, write_atomically

FORMAT = 1
NOTE, LOCK = "customer.note", "customer.lock"
WAIT_S = 30.0
"""For a `contract` command to finish."""


@dataclass(frozen=True)
class StartNote:
    """What lets `contract` act for a customer that is not running. It holds no secret."""

    invite: str = ""
    """The path of the file."""
    public_key: str = ""
    broker: dict[str, str] = field(default_factory=dict)
    """The command's options that lead to the devices."""

    def write(self, folder: Path) -> None:
        write_atomically(folder / NOTE, json.dumps({"format": FORMAT, **asdict(self)}))

    @classmethod
    def read(cls, folder: Path) -> Self:
        """One that is missing or damaged says nothing, since each start writes it anew."""
        try:
            data = json.loads(read_text(folder / NOTE))
            if data["format"] <= FORMAT:
                broker = {name: str(value) for name, value in data["broker"].items()}
                return cls(str(data["invite"]), str(data["public_key"]), broker)
        except (InputError, ValueError, KeyError, TypeError, AttributeError, RecursionError):
            return cls()
        raise later_format(folder / NOTE, data["format"])


@contextmanager
def running_in(folder: Path) -> Iterator[sqlite3.Connection]:
    """Hold a shared lock. SQLite's works on every system, and ends with the process."""
    make_folder(folder)
    try:
        lock = sqlite3.connect(folder / LOCK, timeout=WAIT_S, isolation_level=None)
        lock.executescript("PRAGMA journal_mode = OFF; BEGIN; SELECT * FROM sqlite_master")
    except sqlite3.Error as error:
        raise InputError(
            f"{folder / LOCK}: cannot be locked ({error}). Check that you may write to it."
        ) from None
    with closing(lock):
        yield lock


@contextmanager
def alone_in(folder: Path) -> Iterator[bool]:
    """Whether no customer runs there. If none does, none starts until the block ends."""
    with running_in(folder) as lock:
        try:
            lock.executescript("PRAGMA busy_timeout = 200; BEGIN EXCLUSIVE")
            alone = True
        except sqlite3.OperationalError:
            alone = False
        yield alone
