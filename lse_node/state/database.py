"""Opens the SQLite files of a state folder. Each has a format version, and is the owner's alone."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from protocol.errors import InputError, RunError
from protocol.files import later_format


class Database:
    def __init__(self, path: Path, version: int, schema: str, exclusive: bool = False) -> None:
        """An `exclusive` file stays locked until it is closed, or its process ends in any way."""
        self.path = path
        try:
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if not path.exists():
                path.touch(mode=0o600)
            self.sql = sqlite3.connect(path, timeout=0.5 if exclusive else 30, isolation_level=None)
        except (OSError, sqlite3.Error) as error:
            raise InputError(
                f"{path}: cannot be opened ({error}). Choose another folder."
            ) from None
        try:
            self._prepare(version, schema, exclusive)
        except BaseException:
            self.close()
            raise

    def _prepare(self, version: int, schema: str, exclusive: bool) -> None:
        with self._explained():
            if exclusive:
                self.sql.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            found = self.sql.execute("PRAGMA user_version").fetchone()[0]
            if found > version:
                raise later_format(self.path, found)
            if not found:
                self.sql.executescript(
                    f"BEGIN IMMEDIATE; {schema}; PRAGMA user_version = {version}; COMMIT"
                )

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
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise RunError(
                    f"Another LSE is already using {self.path.parent}. Stop it, or use another "
                    "--state."
                ) from None
            raise RunError(
                f"{self.path}: {error}. Check the disk, and run the same command again."
            ) from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{self.path}: damaged ({error}). Restore it from a backup.") from None
