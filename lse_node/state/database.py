"""Opens the SQLite files of a state folder. Each has a format version, and is the owner's alone."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, Literal

from protocol.errors import InputError, RunError
from protocol.files import later_format, make_folder

BUSY_S = 30.0


class Database:
    """One SQLite file of the state folder, brought up to the current format as it is opened."""

    def __init__(
        self,
        path: Path,
        steps: Sequence[str],
        mode: Literal["shared", "exclusive", "logged", "reading"] = "shared",
    ) -> None:
        """`steps` make format 1, and then each later format from the one before.

        An "exclusive" file stays locked until it is closed, or its process ends in any way. No
        reader can hold up the writer of a "logged" one. "reading" changes no row and no format,
        but SQLite may make side files, or move a log that a crash has left into the file.
        """
        self.path, self._mode = path, mode
        try:
            self.sql = self._read_only() if mode == "reading" else self._writable()
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"{path}: cannot be opened ({error}). Choose another folder."
            ) from None
        try:
            with self._explained():
                self._prepare(steps)
        except BaseException:
            self.close()
            raise

    def _writable(self) -> sqlite3.Connection:
        make_folder(self.path.parent, 0o700)
        if not self.path.exists():
            self.path.touch(mode=0o600)
        wait_s = 0.5 if self._mode == "exclusive" else BUSY_S
        return sqlite3.connect(self.path, timeout=wait_s, isolation_level=None)

    def _read_only(self) -> sqlite3.Connection:
        """Reading a write-ahead log takes side files, which a read-only folder cannot have."""
        sealed = not os.access(self.path.parent, os.W_OK) and not Path(f"{self.path}-wal").exists()
        uri = self.path.absolute().as_uri() + ("?immutable=1" if sealed else "")
        return sqlite3.connect(uri, timeout=BUSY_S, isolation_level=None, uri=True)

    def _prepare(self, steps: Sequence[str]) -> None:
        self.sql.execute("PRAGMA synchronous = EXTRA")  # which also syncs the folder
        if self._mode == "exclusive":
            self.sql.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
        if (found := self._format()) > len(steps):
            raise later_format(self.path, found)
        if self._mode == "logged":
            # Each commit goes on into the file, unless a reader is open. Then it stays in the
            # -wal file, and a copy of the main file alone lacks it.
            self.sql.executescript("PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 1")
        if found == len(steps):
            return
        if self._mode == "reading":
            with closing(self.sql) as stored:
                self.sql = sqlite3.connect("", isolation_level=None)  # a temporary file
                stored.backup(self.sql)
        with self.transaction() as sql:
            for step in steps[self._format() :]:
                for statement in step.split(";"):
                    sql.execute(statement)
            sql.execute(f"PRAGMA user_version = {len(steps)}")

    def _format(self) -> int:
        return int(self.sql.execute("PRAGMA user_version").fetchone()[0])

    def close(self) -> None:
        self.sql.close()

    def read(self, query: str, *values: object) -> list[Any]:
        with self._explained():
            return self.sql.execute(query, values).fetchall()

    @contextmanager
    def transaction(self, write: bool = True) -> Iterator[sqlite3.Connection]:
        """All of it is kept, or none."""
        with self._explained(), self.sql:
            self.sql.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield self.sql

    @contextmanager
    def unsynced(self) -> Iterator[None]:
        """Do not wait for the disk. A power cut may undo these commits to a "logged" file, until
        the next ordinary one, but cannot damage it."""
        ((level,),) = self.read("PRAGMA synchronous")
        self.sql.executescript("PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 1000")
        try:
            yield
        finally:
            self.sql.executescript(f"PRAGMA synchronous = {level}; PRAGMA wal_autocheckpoint = 1")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY and self._mode != "exclusive":
                raise RunError(
                    f"Another program has kept {self.path} locked for {BUSY_S:g} s. Close it, and "
                    "run the same command again."
                ) from None
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise RunError(
                    f"Another LSE is already using {self.path.parent}. Stop it first."
                ) from None
            raise RunError(
                f"{self.path}: {error}. Check the disk, and run the same command again."
            ) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}: damaged ({error}). Restore it from a backup.") from None
