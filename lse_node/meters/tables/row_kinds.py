"""The kinds of row in a table whose cells label them: a direction, a unit, a phase or a fuel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from lse_node.meters.language import words
from lse_node.meters.language.words import Keywords
from lse_node.meters.series.source import Notes
from lse_node.meters.tables import meter
from lse_node.meters.tables.roles import MOST_LABELS, Roles
from protocol.advice import Option
from protocol.cells.numbers import is_blank
from protocol.errors import InputError, OpenQuestionError, some

_TELLING = ("import", "export", "generation", "net", "commodity", "electrical")
MOST_KINDS = 62


def _read(roles: Roles, column: int, cell: str) -> Keywords:
    """What a cell says of its row, in the light of its column's name and of the options."""
    name = roles.table.names[column]
    holds_codes = roles.given.get(column) == "direction" or words.says(name, "kind")
    keywords = (words.code(cell) if holds_codes else None) or words.keywords(cell)
    if _names_parts(name):
        direction = keywords.meanings & {"import", "export"}
        keywords = replace(keywords, meanings=direction | {"tariff"})
    return meter.with_role(keywords, roles.of_cells.get(cell.lower()))


def _names_parts(name: str) -> bool:
    """Whether a column so named holds tariff periods or phases, whatever its cells call them."""
    name = words.plain(name).replace("day", "")  # a tariff in a cell, but a date in a name
    return words.says(name, "tariff", "phase") or (words.is_only(name, "kind") and "phase" in name)


def describes(roles: Roles, column: int) -> bool:
    """Whether a column's cells say what is measured, rather than for whom."""
    name, cells = roles.table.names[column], roles.table.texts(column)[1]
    if len(cells) > MOST_LABELS:
        return False
    if any(cell.lower() in roles.of_cells for cell in cells):
        return True
    if roles.table.is_numeric(column) or words.says(name, "quality", "aside"):
        return False
    read = [_read(roles, column, cell) for cell in cells if not is_blank(cell)]
    telling = [keywords for keywords in read if keywords.unit or keywords.has(*_TELLING)]
    if words.says(name, "kind", "unit") and telling:
        return True
    if any(words.is_only(cell, "commodity") for cell in cells) and (
        any(words.is_only(cell, "electricity") for cell in cells) or not words.names_an_id(name)
    ):
        return True
    if words.names_an_id(name):
        return {keywords.sign for keywords in read} == {1, -1}
    return (
        any(not keywords.subject for keywords in telling)
        or {keywords.sign for keywords in read} == {1, -1}
        or (len(read) > 1 and all(keywords.has("phase", "tariff") for keywords in read))
    )


class RowKinds:
    """Tells from the labels in a table's rows what each measures, and which make the load."""

    def __init__(self, roles: Roles, columns: list[int], slots: np.ndarray) -> None:
        """`slots` has one number for all the rows of one customer and time."""
        self.columns, self._roles, self._slots = columns, roles, slots
        table = roles.table
        self._codes = np.zeros(len(slots), dtype=np.intp)
        for column in columns:
            codes, cells = table.texts(column)
            self._codes = pd.factorize(self._codes * len(cells) + codes)[0]
        firsts = np.unique(self._codes, return_index=True)[1] if columns else [0]
        if len(firsts) > MOST_KINDS:
            raise InputError(
                f"{roles.listed(columns)} make over {MOST_KINDS} kinds of row. Leave out those "
                "that do not matter, with ",
                Option("roles", [{"COLUMN": "ignore"}]),
                ".",
            )
        self._cells = [
            {c: table.texts(c)[1][table.texts(c)[0][row]] for c in columns} for row in firsts
        ]
        self._units = [c for c in columns if self._holds_units(c)]
        for column in columns:
            role = "unit" if column in self._units else "direction"
            roles.set(column, role, f"its cells say so, such as {table.texts(column)[1][0]!r}")
        self.keywords = [self._combined(cells) for cells in self._cells]

    def _holds_units(self, column: int) -> bool:
        table = self._roles.table
        named = self._roles.given.get(column) == "unit" or words.says(table.names[column], "unit")
        return named or any(map(words.as_unit, table.texts(column)[1]))

    def _combined(self, cells: dict[int, str]) -> Keywords:
        read = [_read(self._roles, column, cell) for column, cell in cells.items()]
        given = [t for t, cell in zip(read, cells.values(), strict=True) if self._role(cell)]
        return Keywords(
            frozenset().union(*(keywords.meanings for keywords in given or read)),
            "",
            next((keywords.unit for keywords in read if keywords.unit), None),
        )

    def _role(self, cell: str) -> str | None:
        return self._roles.of_cells.get(cell.lower())

    def _label(self, kind: int) -> str:
        """The kind's cell in the column that tells most kinds apart."""
        column = max(self.columns, key=lambda c: len({cells[c] for cells in self._cells}))
        return str(self._cells[kind][column])

    def _why_not(self, kind: int) -> str | None:
        given = {self._role(cell) for cell in self._cells[kind].values()} - {None}
        if not given and "load" in self._roles.of_cells.values():
            return "not chosen"
        keywords = self.keywords[kind]
        if self._units and not keywords.unit:
            return "not in a unit of real power or energy"
        return None if given else keywords.no_load

    def lanes(self, owners: np.ndarray, notes: Notes) -> np.ndarray:
        """For each row, the kind whose channel it joins, or one past the last if it is left out.

        Kinds that never share a time, such as day and night, are one channel.
        """
        count, codes = len(self.keywords), self._codes
        reasons = {kind: why for kind in range(count) if (why := self._why_not(kind))}
        lane = np.array([count if kind in reasons else kind for kind in range(count)])
        out, added = lane[codes] == count, set[int]()
        for kinds in self._simultaneous(~out):
            repeats = self._repeated(kinds)
            kept = [kind for kind in kinds if kind not in repeats]
            added |= {k for k in kept if sum(self._side(k) == self._side(j) for j in kept) > 1}
            has_kept = np.isin(owners, owners[np.isin(codes, kept)])
            out |= np.isin(codes, list(repeats)) & has_kept
            reasons |= repeats
        for kind, why in reasons.items():
            notes.count(
                f"rows of {self._label(kind)!r} left out as {why}",
                int((out & (codes == kind)).sum()),
            )
        firsts: dict[object, int] = {}
        for kind, keywords in enumerate(self.keywords):
            if kind not in added and kind not in reasons:
                lane[kind] = firsts.setdefault(
                    (keywords.sign, keywords.unit, keywords.has("register")), kind
                )
        return np.where(out, count, lane[codes])

    def _side(self, kind: int) -> bool:
        return self.keywords[kind].sign < 0

    def _simultaneous(self, rows: np.ndarray) -> list[list[int]]:
        """The sets of kinds that one customer has at one time, other than by a rare slip."""
        if len(self.keywords) < 2 or not rows.any():
            return []
        slots, codes = pd.factorize(self._slots[rows])[0], self._codes[rows]
        masks = np.zeros(slots.max() + 1, dtype=np.int64)
        np.bitwise_or.at(masks, slots, np.left_shift(1, codes, dtype=np.int64))
        sizes, found = np.bincount(codes), []
        for mask, times in zip(*np.unique(masks, return_counts=True), strict=True):
            kinds = [kind for kind in range(len(sizes)) if mask >> kind & 1]
            if len(kinds) > 1 and times > 0.05 * sizes[kinds].min():
                found.append(kinds)
        return found

    def _repeated(self, kinds: list[int]) -> dict[int, str]:
        labels = [self._label(kind) for kind in kinds]
        if all(map(self._role, labels)):
            return {}
        try:
            return meter.repeated({kind: self.keywords[kind] for kind in kinds})
        except meter.UnclearError:
            column = max(self.columns, key=lambda c: len({self._cells[k][c] for k in kinds}))
            labels = [self._cells[kind][column] for kind in kinds]
            raise OpenQuestionError(
                f"one time has rows of {some(labels, 8)}. Say what they are, as in ",
                Option("roles", [{labels[0]: "import", labels[-1]: "export"}]),
                " (or ignore). If they are customers, add ",
                Option("roles", [{self._roles.name(column): "id"}]),
                ".",
            ) from None
