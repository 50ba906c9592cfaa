"""The role of each column of one table: those that the user gave, and those found on evidence."""

import re

from lse_node.meters.language import words
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables.table import Table
from protocol.errors import InputError, some, suggestion

READINGS = ("load", "import", "export", "register")
ALL = "*"
"""As a column's name, it stands for every column of numbers that has no other role."""
_PLAIN_TIME = re.compile(
    r"((utc|local|date|time|stamp|start|ts|t|when|index|slot|interval|year|month|day|period|hour|"
    r"ending|minute) ?)*"
)
GIVEN = "an option says so"
MOST_LABELS = 24
"""A column with more distinct cells than this does not label kinds of row."""


class Roles:
    def __init__(self, table: Table, options: Options) -> None:
        self.table = table
        self.given: dict[int, str] = {}
        self.of_cells: dict[str, str] = {}
        """Roles given to the rows that have a certain cell, in lower case."""
        self.all_are_loads = False
        self._found: dict[int, tuple[str, str]] = {}
        wanted = [*((name, "load") for name in options.column), *options.roles]
        self._waiting = [pair for pair in wanted if not self._give(*pair)]
        self._refuse([pair for pair in self._waiting if pair[1] == "time"])

    def settle(self, table: Table) -> None:
        """Take the table as its blocks left it, with any column that their headings added."""
        self.table = table
        self._refuse([pair for pair in self._waiting if not self._give(*pair)])

    def _refuse(self, unknown: list[tuple[str, str]]) -> None:
        for wanted, _ in unknown:
            known = [self.name(column) for column in range(len(self.table.names))]
            raise InputError(f"there is no column {wanted!r}. {suggestion(wanted, known)}")

    def _give(self, wanted: str, role: str) -> bool:
        names, key = self.table.names, wanted.strip().lower()
        found = [column for column, name in enumerate(names) if name == wanted] or [
            column
            for column, name in enumerate(names)
            if key in (name.lower(), words.split_unit(name)[0].lower())
        ]
        if len(found) > 1:
            numbers = " or ".join(str(column + 1) for column in found)
            raise InputError(
                f"several columns are called {wanted!r}. Give its number, {numbers}, as in "
                f"--column {found[-1] + 1}."
            )
        if not found and key.isdecimal() and 0 < int(key) <= len(names):
            found = [int(key) - 1]
        if found:
            self.given[found[0]] = role
            if role not in READINGS:
                self.set(found[0], role, GIVEN)
        elif (key, role) == (ALL, "load"):
            self.all_are_loads = True
        elif role in (*READINGS, "ignore") and self._is_label(key):
            self.of_cells[key] = role
        else:
            return False
        return True

    def _is_label(self, key: str) -> bool:
        unparsed = [column for column, parsed in enumerate(self.table.parsed) if not parsed]
        columns = range(len(self.table.names)) if key.lstrip("-").isdecimal() else unparsed
        return any(
            len(cells := self.table.texts(column)[1]) <= MOST_LABELS
            and key in map(str.lower, cells)
            for column in columns
        )

    def given_as(self, *roles: str) -> list[int]:
        return [column for column, role in self.given.items() if role in roles]

    def found_as(self, *roles: str) -> list[int]:
        return [column for column, (role, _) in self._found.items() if role in roles]

    def open(self) -> list[int]:
        """The columns that have no role yet."""
        taken = self._found.keys() | self.given.keys()
        return [column for column in range(len(self.table.names)) if column not in taken]

    def set(self, column: int, role: str, reason: str) -> None:
        self._found.setdefault(column, (role, reason))

    def has_measurements(self) -> bool:
        """Whether the columns that are no load show that the table is one meter's."""
        ignored = [self.table.names[column] for column in self.found_as("ignore")]
        return bool(self.found_as("quality", "duration")) or any(
            words.terms(name).has("electrical", "commodity") or words.names_an_id(name)
            for name in ignored
        )

    def is_home_made(self) -> bool:
        """Whether it looks like an analyst's own table, and not like a utility's export."""
        times = [words.plain(self.table.names[column]) for column in self.found_as("time")]
        plain = all(map(_PLAIN_TIME.fullmatch, times))
        return plain and any(self.table.names) and not self.has_measurements()

    def name(self, column: int) -> str:
        """What to call a column in an option: its name if that is distinct, or else its number."""
        name = self.table.names[column]
        return name if name and self.table.names.count(name) == 1 else str(column + 1)

    def listed(self, columns: list[int]) -> str:
        names = self.table.names
        shown = [
            name if (name := self.name(c)) == names[c] else f"{names[c]} (column {name})".strip()
            for c in columns[:8]
        ]
        return some(shown + [""] * (len(columns) - 8), 8)

    def record(self, notes: Notes) -> None:
        for column, name in enumerate(self.table.names):
            role, reason = self._found.get(column, ("ignore", "text that tells nothing apart"))
            notes.role(column + 1, name, role, reason)
