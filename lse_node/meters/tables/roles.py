"""The role of each column of one table: those that the user gave, and those found on evidence."""

import re

import numpy as np

from lse_node.meters.language import words
from lse_node.meters.series.source import Notes, Options
from lse_node.meters.tables.table import Table
from protocol.advice import Option
from protocol.errors import InputError, OpenQuestionError, some, suggestion

READINGS = ("load", "import", "export", "register")
ALL = "*"
"""As a column's name, it stands for every column of numbers that has no other role."""
_PLAIN_TIME = re.compile(
    r"((utc|local|date|time|stamp|start|ts|t|when|index|slot|interval|year|month|day|period|hour|"
    r"ending|minute) ?)*"
)
GIVEN = "an option says so"
EMPTY = "it is empty"
MOST_LABELS = 24
"""A column with more distinct cells than this does not label kinds of row."""


class Roles:
    """Keeps what each column of a table is for, as the user gave it or a stage found it."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table = table
        self.given: dict[int, str] = {}
        self.of_cells: dict[str, str] = {}
        """Roles given to the rows that have a certain cell, in lower case."""
        self.all_are_loads = False
        self._ignored: list[tuple[int, str]] = []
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
            raise OpenQuestionError(
                f"several columns are called {wanted!r}. Give its number, as in ",
                Option("column", [column + 1 for column in found]),
                ".",
            )
        if not found and key.isdecimal() and 0 < int(key) <= len(names):
            found = [int(key) - 1]
        if found:
            self.given[found[0]] = role
            if role not in READINGS:
                self.set(found[0], role, GIVEN)
        elif (key, role) == (ALL, "load"):
            self.all_are_loads = True
        elif role == "ignore" and (columns := self._with_cell(key)):
            self._ignored += [(column, key) for column in columns]
        elif role in READINGS and self._is_label(key):
            self.of_cells[key] = role
        else:
            return False
        return True

    def _with_cell(self, key: str) -> list[int]:
        table = self.table
        return [
            column
            for column, parsed in enumerate(table.parsed[:MOST_LABELS])
            if (not parsed or table.is_whole(column))
            and _matches(table.texts(column)[1], key).any()
            and (len(table.texts(column)[1]) <= MOST_LABELS or not parsed)
        ]

    def has_ignored_number(self, column: int) -> bool:
        """Whether an option leaves out rows by a cell of this column that is like a meter's id."""
        return any(c == column and re.search(r"\d\d|\*", key) for c, key in self._ignored)

    def ignored_rows(self) -> np.ndarray:
        """The rows with a cell, such as a meter's id, that an option says to ignore."""
        rows = np.zeros(len(self.table.body), bool)
        for column, key in self._ignored:
            codes, cells = self.table.texts(column)
            rows |= _matches(cells, key)[codes]
        return rows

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

    def empty(self) -> list[int]:
        """The columns that were found to have no reading."""
        return [column for column, (_, reason) in self._found.items() if reason == EMPTY]

    def overrule(self, column: int, role: str, reason: str) -> None:
        self._found[column] = role, reason

    def has_measurements(self) -> bool:
        """Whether the columns that are no load show that the table is one meter's."""
        ignored = [self.table.names[column] for column in self.found_as("ignore")]
        return bool(self.found_as("quality", "duration")) or any(
            words.keywords(name).has("electrical", "commodity") or words.names_an_id(name)
            for name in ignored
        )

    def has_plain_times(self) -> bool:
        """Whether the columns of times are named as an analyst would name them."""
        names = [words.plain(self.table.names[column]) for column in self.found_as("time")]
        return all(map(_PLAIN_TIME.fullmatch, names))

    def is_home_made(self) -> bool:
        """Whether it looks like an analyst's own table, and not like a utility's export."""
        return self.has_plain_times() and any(self.table.names) and not self.has_measurements()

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

    def record(self, notes: Notes, units: dict[int, str], label: str) -> None:
        """`label` is shown beside the first column of times."""
        time = self.found_as("time")[:1]
        for column, name in enumerate(self.table.names):
            role, reason = self._found.get(column) or ("ignore", _why_unused(name))
            notes.role(
                column + 1, name, role, reason, units.get(column), label if column in time else None
            )


def _why_unused(name: str) -> str:
    return words.keywords(name).no_load or "text that is not needed to tell the rows apart"


def _matches(cells: list[str], key: str) -> np.ndarray:
    """A key that ends in * stands for every cell that begins so."""
    if key.endswith(ALL) and key != ALL:
        return np.array([cell.lower().startswith(key[:-1]) for cell in cells])
    return np.array([cell.lower() == key for cell in cells])
