"""Finds the columns that say whose a row is, and what kind of reading it holds."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from lse_node.meters.language import words
from lse_node.meters.language.words import Terms
from lse_node.meters.series.clock import Times
from lse_node.meters.series.source import Notes
from lse_node.meters.tables.roles import MOST_LABELS, Roles
from lse_node.meters.tables.row_kinds import RowKinds, describes
from protocol.errors import InputError, some

FEW = 12
"""A table with more columns of numbers than this has its keys in text, or in named columns."""


class Keys:
    def __init__(self, roles: Roles, times: Times, free: list[int]) -> None:
        """`free` are the columns that may be keys."""
        self._roles, self._table = roles, roles.table
        table, self._rows = roles.table, len(roles.table.body)
        texts = [c for c in free if not table.is_numeric(c)]
        few = len(free) - len(texts) <= FEW
        whole = [
            c
            for c in (free if few else free[:FEW])
            if c not in texts and (few or words.names_an_id(table.names[c])) and table.is_whole(c)
        ]
        labels = roles.given_as("direction", "unit")
        labels += [c for c in texts + whole if describes(roles, c)]
        slots = pd.factorize(times.instants_s)[0]
        if times.length_s is not None:
            slots = slots * (MOST_LABELS + 1) + pd.factorize(times.length_s)[0]
        others = [c for c in texts + whole if c not in labels and any(table.texts(c)[1])]
        self.customer = self._customer(self._codes(labels, slots), others, texts)
        slots = self._codes([] if self.customer is None else [self.customer], slots)
        labels += self._further_label(self._codes(labels, slots), others)
        self._kinds = RowKinds(roles, labels, slots)
        for column in others:
            if self._is_id(column) and len(table.texts(column)[1]) in (1, self._rows):
                roles.set(column, "ignore", "a number or name that is no reading")

    @property
    def of_a_meter(self) -> bool:
        """Whether the rows are labelled, as those of a table with a column per customer are not."""
        return self.customer is not None or bool(self._kinds.columns)

    def _is_id(self, column: int) -> bool:
        return words.names_an_id(self._table.names[column])

    def _codes(self, columns: list[int], start: np.ndarray) -> np.ndarray:
        for column in columns:
            codes, cells = self._table.texts(column)
            start = start.astype(np.int64) * len(cells) + codes
        return start

    def _customer(self, slots: np.ndarray, others: list[int], texts: list[int]) -> int | None:
        """The column that tells rows of the same time apart, or else one that is named as an id."""
        table, roles = self._table, self._roles
        if given := roles.given_as("id"):
            if len(given) > 1:
                raise InputError(f"{roles.listed(given)} cannot all be the id. Keep one --role.")
            return given[0]
        size, times_seen = {c: len(table.texts(c)[1]) for c in others}, _distinct(slots)
        named = [c for c in others if self._is_id(c)]
        unnamed = [c for c in others if c not in named and not _is_label(table.names[c])]
        ranked = named + [c for c in unnamed if c in texts]
        ranked += sorted(
            (
                c
                for c in unnamed
                if c not in texts and _may_be_id(table.names[c], table.texts(c)[1])
            ),
            key=size.__getitem__,
        )
        ranked = [
            c for c in ranked if size[c] <= max(1, self._rows / 2) or times_seen <= self._rows / 2
        ]
        distinct = {column: _distinct(self._codes([column], slots)) for column in ranked}
        if distinct and max(distinct.values()) > 1.2 * times_seen:
            column = next(c for c in ranked if distinct[c] >= 0.95 * max(distinct.values()))
            if column in named or not named or size[column] > MOST_LABELS:
                self._check_ids(column)
                roles.set(column, "id", "it tells apart the rows of one time")
                return column
        for column in ranked:
            if column in named and (column in texts or size[column] == 1):
                roles.set(column, "id", "its name says so")
                return column
        return None

    def _check_ids(self, column: int) -> None:
        """A home's sensors are no customers."""
        cells = self._table.texts(column)[1]
        if len(cells) > FEW:
            return
        meanings = {
            words.terms(cell).meanings & {"import", "export", "generation", "phase", "electrical"}
            for cell in cells
        }
        if len(meanings) > 1 and not all(len(cell) < 4 for cell in cells):
            name = self._roles.name(column)
            raise InputError(
                f"{some(cells)} may be customers, or quantities of one meter. Add --role "
                f"'{name}=id' for customers, or else --role '{name}=direction'."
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
            and not (table.is_numeric(c) and words.terms(table.names[c]).unit)
            and _distinct(self._codes([c], slots)) > 1.2 * seen
        ][:1]

    def groups(self, notes: Notes) -> Iterator[tuple[str, Terms, np.ndarray]]:
        """Yield each customer, kind of reading, and its rows in the file's order."""
        kinds, ids = self._kinds, [""]
        owners = np.zeros(self._rows, dtype=np.intp)
        if self.customer is not None:
            owners, ids = self._table.texts(self.customer)
        lanes = kinds.lanes(owners, notes)
        codes = owners.astype(np.int64) * (len(kinds.terms) + 1) + lanes
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            customer, lane = ids[owners[rows[0]]], lanes[rows[0]]
            if self.customer is not None and not customer:
                notes.add("# rows have no id and were left out.", len(rows))
            elif lane < len(kinds.terms):
                yield customer, kinds.terms[lane], rows


def _is_label(name: str) -> bool:
    return words.says(name, "kind", "quality", "unit", "tariff")


def _may_be_id(name: str, numbers: list[str]) -> bool:
    return not name or (min(map(len, numbers)) >= 8 and not words.terms(name).unit)


def _distinct(codes: np.ndarray) -> int:
    """By sorting, which stays fast when a hash table would outgrow the cache."""
    return int(np.count_nonzero(np.diff(np.sort(codes)))) + 1
