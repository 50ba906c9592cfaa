"""The LSE's own keys, which public key may speak for which ids, and who is away."""

import json
import math
import sqlite3
import time
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from lse_node.state.database import Database
from protocol.errors import InputError, some
from protocol.invite import Invite, KeyPair, invite_file_name, read_invite, write_invite

FILE = "keys.sqlite"
REFRESH_S = 0.1
"""A running LSE sees a new or revoked invite after at most this long."""
_FIRST = """
CREATE TABLE IF NOT EXISTS server (public TEXT NOT NULL, secret TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS invites (
    name TEXT PRIMARY KEY, public TEXT NOT NULL, ids TEXT NOT NULL, file TEXT NOT NULL
)
"""
_SECOND = """
CREATE TABLE settings (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE departed (id TEXT PRIMARY KEY)
"""
_THIRD = "CREATE TABLE pauses (id TEXT PRIMARY KEY, until_s REAL NOT NULL)"


class Keyring:
    """Stores the LSE's own keys, and which ids each invited key may speak for."""

    def __init__(self, folder: Path, reading: bool = False) -> None:
        self._folder = folder / "invites"
        self._database = Database(
            folder / FILE, (_FIRST, _SECOND, _THIRD), "reading" if reading else "shared"
        )
        is_new = not self._database.read("SELECT 1 FROM server")  # a write would wait for readers
        with self._database.transaction(write=is_new) as sql:
            stored = sql.execute("SELECT public, secret FROM server").fetchone()
            self.server = KeyPair(*stored) if stored else KeyPair.generate()
            if not stored:
                sql.execute(
                    "INSERT INTO server VALUES (?, ?)", (self.server.public, self.server.secret)
                )
        self._roster: dict[str, tuple[str, ...]] = {}
        self._invited: frozenset[str] = frozenset()
        self._looked_at, self._seen_version = -REFRESH_S, -1

    def close(self) -> None:
        self._database.close()

    @property
    def roster(self) -> dict[str, tuple[str, ...]]:
        if time.monotonic() - self._looked_at >= REFRESH_S:
            self._looked_at = time.monotonic()
            with self._database.transaction(write=False) as sql:
                (version,) = sql.execute("PRAGMA data_version").fetchone()
                if version != self._seen_version:
                    rows = sql.execute("SELECT public, ids FROM invites")
                    self._roster = {public: tuple(json.loads(ids)) for public, ids in rows}
                    self._invited = frozenset(chain(*self._roster.values()))
                    self._seen_version = version
        return self._roster

    def ids_of(self, key: str) -> tuple[str, ...]:
        return self.roster.get(key, ())

    def invited(self) -> frozenset[str]:
        return self._invited if self.roster else frozenset()

    def departed(self) -> set[str]:
        """The ids that were revoked, and not invited again."""
        return {row[0] for row in self._database.read("SELECT id FROM departed")}

    def pauses(self) -> dict[str, float]:
        """When each id's latest pause ends, in seconds since 1970."""
        return dict(self._database.read("SELECT id, until_s FROM pauses"))

    def pause(self, until_s: dict[str, float]) -> None:
        with self._database.transaction() as sql:
            sql.executemany("INSERT OR REPLACE INTO pauses VALUES (?, ?)", until_s.items())

    def recall(self, name: str) -> str | None:
        rows = self._database.read("SELECT value FROM settings WHERE name = ?", name)
        return rows[0][0] if rows else None

    def remember(self, name: str, value: str) -> None:
        if value != self.recall(name):
            with self._database.transaction() as sql:
                sql.execute("INSERT OR REPLACE INTO settings VALUES (?, ?)", (name, value))

    def invited_to(self) -> str | None:
        """The address in an invite that is still in the folder."""
        for (file,) in self._database.read("SELECT file FROM invites"):
            with suppress(InputError):
                return read_invite(self._folder / file).address
        return None

    def invites(self) -> dict[str, tuple[str, ...]]:
        rows = self._database.sql.execute("SELECT name, ids FROM invites")
        return {name: tuple(json.loads(ids)) for name, ids in rows}

    def addressed_elsewhere(self, names: Collection[str], address: str) -> list[str]:
        """Those of these invites that name another address, and would keep their keys."""
        return [
            name
            for name, public, file in self._database.read("SELECT name, public, file FROM invites")
            if name in names
            and (kept := _kept(self._folder / file, public))
            and kept.address != address
        ]

    def issue(
        self, wanted: Mapping[str, Sequence[str]], address: str
    ) -> tuple[dict[str, Path], list[str]]:
        """Write an invite for each name. Return their files, and the invites that they replace.

        An invite whose file is still there keeps its key, so inviting twice does no harm.
        """
        with self._changing_invites() as sql:
            standing = self.invites()
            replaced = _displaced(standing, wanted)
            self._withdraw(replaced)
            stored = {
                row[0]: row[1:] for row in sql.execute("SELECT name, public, file FROM invites")
            }
            spellings = Counter(name.lower() for name in stored.keys() | wanted.keys())
            paths = {}
            for name, ids in wanted.items():
                public, file = stored.get(
                    name, ("", invite_file_name(name, spellings[name.lower()] > 1))
                )
                paths[name] = self._folder / file
                kept = _kept(paths[name], public)
                keys = kept.keys if kept else KeyPair.generate()
                replaced += [name] if public and not kept else []
                write_invite(paths[name], Invite(address, tuple(ids), self.server.public, keys))
                row = name, keys.public, json.dumps(list(ids)), file
                sql.execute("INSERT OR REPLACE INTO invites VALUES (?, ?, ?, ?)", row)
            back = self.departed().intersection(chain(*wanted.values()))
            sql.executemany("DELETE FROM departed WHERE id = ?", zip(back, strict=True))
        return paths, replaced

    def revoke(self, names: Sequence[str]) -> list[str]:
        """Withdraw these ids or aggregators. An aggregator keeps its key for its other ids."""
        standing = self.invites()
        known = {*standing, *chain(*standing.values())}
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"There is no invite for {some(unknown)}. Check the id and --state.")
        return self.revoke_ids({i for name in names for i in standing.get(name, (name,))})

    def revoke_ids(self, leaving: Collection[str]) -> list[str]:
        """An id that has already gone is passed over."""
        revoked, leaving = [], set(leaving)
        with self._changing_invites() as sql:
            sql.executemany("INSERT OR IGNORE INTO departed VALUES (?)", zip(leaving, strict=True))
            for name, ids in self.invites().items():
                if not (rest := tuple(i for i in ids if i not in leaving)):
                    self._withdraw([name])
                    revoked.append(name)
                elif rest != ids:
                    self._narrow(name, rest)
                    revoked += [i for i in ids if i in leaving]
        return revoked

    def _changing_invites(self) -> AbstractContextManager[sqlite3.Connection]:
        """The roster is read afresh after it: `data_version` shows only what others wrote."""
        self._looked_at, self._seen_version = -math.inf, -1
        return self._database.transaction()

    def _narrow(self, name: str, ids: tuple[str, ...]) -> None:
        sql = self._database.sql
        sql.execute("UPDATE invites SET ids = ? WHERE name = ?", (json.dumps(ids), name))
        query = "SELECT public, file FROM invites WHERE name = ?"
        public, file = sql.execute(query, (name,)).fetchone()
        if kept := _kept(self._folder / file, public):
            write_invite(self._folder / file, replace(kept, ids=ids))

    def _withdraw(self, names: list[str]) -> None:
        sql = self._database.sql
        for name in names:
            (file,) = sql.execute("SELECT file FROM invites WHERE name = ?", (name,)).fetchone()
            sql.execute("DELETE FROM invites WHERE name = ?", (name,))
            (self._folder / file).unlink(missing_ok=True)


def _displaced(
    standing: Mapping[str, Sequence[str]], wanted: Mapping[str, Sequence[str]]
) -> list[str]:
    """An id has one invite. A new one may take over the whole of an old one, but not a part."""
    covered = {i for ids in wanted.values() for i in ids}
    displaced = []
    for name, ids in standing.items():
        if tuple(wanted.get(name, ())) == tuple(ids) or (
            name not in wanted and covered.isdisjoint(ids)
        ):
            continue
        if not covered.issuperset(ids):
            raise InputError(_in_part(name, ids, wanted.get(name), covered))
        displaced.append(name)
    return displaced


def _in_part(name: str, ids: Sequence[str], wanted: Sequence[str] | None, covered: set[str]) -> str:
    """The remedy depends on whether ids are to move out of the invite, join it or leave it."""
    if wanted is None:
        return (
            f"The invite {name!r} covers {some([i for i in ids if i in covered])} among others. "
            "To move them, take them out of it first, with --revoke."
        )
    if joining := sorted(set(wanted).difference(ids)):
        return (
            f"The invite {name!r} already covers {some(ids)}. To add {some(joining)}, give "
            "--aggregator a new name. Or name all of that invite's ids too, which replaces its key."
        )
    return (
        f"The invite {name!r} also covers {some([i for i in ids if i not in covered])}. If they "
        "have left, name them with --revoke. It keeps its key for the rest."
    )


def _kept(path: Path, public: str) -> Invite | None:
    with suppress(InputError):
        invite = read_invite(path)
        return invite if invite.keys.public == public else None
    return None
