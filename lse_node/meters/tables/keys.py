"""Finds the columns that say whose a row is, and what kind of reading it holds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lse_node.meters.language import words
from lse_node.meters.language.words import Keywords
from lse_node.meters.series.channel import Times
from lse_node.meters.series.source import Notes
from lse_node.meters.tables.roles import MOST_LABELS, Roles
from lse_node.meters.tables.row_kinds import RowKinds, describes
from protocol.advice import Option
from protocol.errors import OpenQuestionError, some

FEW = 12
"""A table with more columns of numbers than this has its keys in text, or in named columns."""
_OF_SENSORS = {"import", "export", "generation", "phase", "electrical"}


class Keys:
    """Finds the columns that say whose reading a row is and of what kind, and groups by them."""

    def __init__(self, roles: Roles, times: Times, free: list[int]) -> None:
        """`free` are the columns that may be keys."""
        self._roles, self._table = roles, roles.table
        table, self._rows = roles.table, len(roles.table.body)
        texts = [c for c in free if not table.is_numeric(c)]
        few = len(free) - len(texts) <= FEW
        whole = [
            c for c in (free if few else free[:FEW]) if c not in texts and self._is_key(c, few)
        ]
        labels = roles.given_as("direction", "unit")
        labels += [c for c in texts + whole if describes(roles, c)]
        slots = pd.factorize(times.instants_s)[0]
        if times.length_s is not None:
            slots = slots * (MOST_LABELS + 1) + pd.factorize(times.length_s)[0]
        others = [c for c in texts + whole if c not in labels and any(table.texts(c)[1])]
        self.customer = self._customer(slots, labels, others, texts)
        slots = self._codes([] if self.customer is None else [self.customer], slots)
        labels += self._further_label(self._codes(labels, slots), others)
        self._kinds = RowKinds(roles, labels, slots)
        for column in others:
            size, name = len(table.texts(column)[1]), table.names[column]
            # A column called "House" whose every cell differs is a customer's readings.
            numbers_rows = size == self._rows and (column in texts or not words.is_only(name, "id"))
            if self._is_id(column) and (size == 1 or numbers_rows):
                roles.set(column, "ignore", "a number or name that is no reading")

    @property
    def of_a_meter(self) -> bool:
        """Whether the rows are labelled, as those of a table with a column per customer are not."""
        return self.customer is not None or bool(self._kinds.columns)

    def _is_id(self, column: int) -> bool:
        name = self._table.names[column]
        singled_out = self._roles.has_ignored_number(column) and not _is_label(name)
        return singled_out or words.names_an_id(name)

    def _is_key(self, column: int, unnamed_too: bool) -> bool:
        """Whether a column of numbers may hold ids or codes."""
        if self._is_id(column):
            return self._table.is_whole(column) or self._table.is_serial(column)
        return unnamed_too and self._table.is_whole(column)

    def _size(self, column: int) -> int:
        return len(self._table.texts(column)[1])

    def _codes(self, columns: list[int], start: np.ndarray) -> np.ndarray:
        for column in columns:
            codes, cells = self._table.texts(column)
            start = start.astype(np.int64) * len(cells) + codes
        return start

    def _customer(
        self, slots: np.ndarray, labels: list[int], others: list[int], texts: list[int]
    ) -> int | None:
        """The column that tells rows of the same time apart, or else one that is named as an id."""
        roles = self._roles
        if given := roles.given_as("id"):
            return given[0]
        slots = self._codes(labels, slots)
        ranked = self._likeliest_ids(others, texts, times_seen := _distinct(slots))
        column = self._separating(ranked, slots, times_seen)
        if column is not None:
            none_is_named = not any(self._is_id(c) and self._size(c) < self._rows for c in others)
            if self._is_id(column) or none_is_named or self._size(column) > MOST_LABELS:
                self._check_ids(column)
                roles.set(column, "id", "it tells apart the rows of one time")
                return column
        for column in filter(self._is_id, ranked):
            if column in texts or self._size(column) <= (FEW if labels else 1):
                roles.set(column, "id", "its name says so")
                return column
        return None

    def _likeliest_ids(self, others: list[int], texts: list[int], times_seen: int) -> list[int]:
        """Columns that are named as ids, then other text, then long numbers with few values."""
        names = self._table.names
        named = [c for c in others if self._is_id(c)]
        unnamed = [c for c in others if c not in named and not _is_label(names[c])]
        worded = [c for c in unnamed if c in texts]
        numbers = [
            c for c in unnamed if c not in texts and _may_be_id(names[c], self._table.texts(c)[1])
        ]
        ranked = named + worded + sorted(numbers, key=self._size)
        if times_seen <= self._rows / 2:  # a row counter tells any rows apart, so it comes last
            return sorted(ranked, key=lambda c: self._size(c) == self._rows)
        return [c for c in ranked if self._size(c) <= max(1, self._rows / 2)]

    def _separating(self, ranked: list[int], slots: np.ndarray, times_seen: int) -> int | None:
        """The first column that tells rows of one time apart about as well as any does."""
        distinct = {column: _distinct(self._codes([column], slots)) for column in ranked}
        most = max(distinct.values(), default=0)
        if most <= 1.2 * times_seen:
            return None
        return next(column for column in ranked if distinct[column] >= 0.95 * most)

    def _check_ids(self, column: int) -> None:
        """A home's sensors are no customers."""
        cells = self._table.texts(column)[1]
        if len(cells) > FEW or words.says(self._table.names[column], "customer"):
            return
        meanings = [words.keywords(cell).meanings & _OF_SENSORS for cell in cells]
        flows = any(words.keywords(cell).sign for cell in cells)
        telling = flows or sum(map(bool, meanings)) >= len(cells) / 2
        if telling and len(set(meanings)) > 1 and not all(len(cell) < 4 for cell in cells):
            name = self._roles.name(column)
            raise OpenQuestionError(
                f"{some(cells)} may be customers, or quantities of one meter. Add ",
                Option("roles", [{name: "id"}]),
                " for customers, or else ",
                Option("roles", [{name: "direction"}]),
                ".",
            )

    def _further_label(self, slots: np.ndarray, others: list[int]) -> list[int]:
        """A column in unknown words that tells apart one customer's rows of one time."""
        seen = _distinct(slots)
        if seen > 0.8 * self._rows:
            return []
        table = self._table
        return [
            c
            for c in others
            if c != self.customer
            and len(table.texts(c)[1]) <= FEW
            and not words.says(table.names[c], "quality")
            and not (table.is_numeric(c) and words.keywords(table.names[c]).unit)
            and _distinct(self._codes([c], slots)) > 1.2 * seen
        ][:1]

    def groups(self, notes: Notes) -> Iterator[tuple[str, Keywords, np.ndarray]]:
        """Yield each customer, kind of reading, and its rows in the file's order."""
        kinds, ids = self._kinds, [""]
        owners = np.zeros(self._rows, dtype=np.intp)
        if self.customer is not None:
            owners, ids = self._table.texts(self.customer)
        lanes = kinds.lanes(owners, notes)
        codes = owners.astype(np.int64) * (len(kinds.keywords) + 1) + lanes
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            customer, lane = ids[owners[rows[0]]], lanes[rows[0]]
            if self.customer is not None and not customer:
                notes.count("rows left out for having no id", len(rows))
            elif lane < len(kinds.keywords):
                yield customer, kinds.keywords[lane], rows


def _is_label(name: str) -> bool:
    return words.says(name, "kind", "quality", "unit", "tariff")


def _may_be_id(name: str, numbers: list[str]) -> bool:
    return not name or (min(map(len, numbers)) >= 8 and not words.keywords(name).unit)


def _distinct(codes: np.ndarray) -> int:
    """By sorting, which stays fast when a hash table would outgrow the cache."""
    return int(np.count_nonzero(np.diff(np.sort(codes)))) + 1
