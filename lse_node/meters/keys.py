"""Finds the columns that say whose a reading is, which way it flowed, and in what unit."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lse_node.meters import words
from lse_node.meters.clock import Times
from lse_node.meters.source import Notes
from lse_node.meters.table import Table

FEW = 12
"""A table with more columns of numbers than this has a column per customer, and no other kind."""


@dataclass(frozen=True)
class Key:
    customer: str
    sign: int
    unit: str | None


class Keys:
    def __init__(self, table: Table, times: Times, others: list[int]) -> None:
        """`others` are the columns that may be keys."""
        self._rows, self._cells = (
            len(table.body),
            {column: table.texts(column) for column in others},
        )
        words_only = [column for column in others if not table.is_numeric(column)]
        self.unit = self._most_varied(
            [c for c in words_only if any(map(words.as_unit, self._cells[c][1]))]
        )
        self.channel = self._most_varied([c for c in words_only if self._tells_direction(c)])
        named = [c for c in others if words.ID.fullmatch(words.plain(table.names[c]))]
        whole = [c for c in others if all(cell.isdigit() or not cell for cell in self._cells[c][1])]
        ranked = [c for c in named if c in words_only + whole] + words_only
        ranked += (
            sorted(whole, key=lambda c: len(self._cells[c][1])) if not any(table.names) else []
        )
        ranked = [
            c for c in ranked if c not in (self.unit, self.channel) and any(self._cells[c][1])
        ]
        self.customer = self._customer(times, ranked, named, words_only)
        self.labels = {c for c in named if c in whole and len(self._cells[c][1]) in (1, self._rows)}
        """Columns such as an account number or a row number, which are no readings."""

    def _most_varied(self, columns: list[int]) -> int | None:
        return max(columns, key=lambda column: len(self._cells[column][1]), default=None)

    def _tells_direction(self, column: int) -> bool:
        cells = self._cells[column][1]
        return (
            len(cells) <= FEW
            and any(cells)
            and all(
                words.direction(cell) or words.REACTIVE.search(cell.lower())
                for cell in cells
                if cell
            )
        )

    def _codes(self, columns: list[int | None], start: np.ndarray) -> np.ndarray:
        for column in columns:
            if column is not None:
                codes, cells = self._cells[column]
                start = start * len(cells) + codes
        return start

    def _customer(
        self, times: Times, ranked: list[int], named: list[int], words_only: list[int]
    ) -> int | None:
        """The column that tells rows of the same time apart, or else one that is named as an id."""
        instants = times.clock_s + times.elapsed_s - np.nan_to_num(times.offset_s)
        base = self._codes([self.unit, self.channel], pd.factorize(instants)[0])
        times_seen = _distinct(base)
        ranked = [
            c
            for c in ranked
            if len(self._cells[c][1]) <= max(1, self._rows / 2) or times_seen <= self._rows / 2
        ]
        distinct = {column: _distinct(self._codes([column], base)) for column in ranked}
        if distinct and max(distinct.values()) > 1.2 * times_seen:
            return next(c for c in ranked if distinct[c] >= 0.95 * max(distinct.values()))
        return next(
            (c for c in ranked if c in named and (c in words_only or len(self._cells[c][1]) == 1)),
            None,
        )

    def groups(self, notes: Notes) -> Iterator[tuple[Key, np.ndarray]]:
        """Yield the rows of each customer's channels, in the file's order."""
        columns = [self.customer, self.channel, self.unit]
        codes = self._codes(columns, np.zeros(self._rows, dtype=np.int64))
        order = np.argsort(codes, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            customer, channel, unit = (
                "" if c is None else self._cells[c][1][self._cells[c][0][rows[0]]] for c in columns
            )
            if (self.unit is not None and not words.as_unit(unit)) or words.REACTIVE.search(
                channel.lower()
            ):
                notes.add(
                    "# rows are not in a unit of real power or energy and were left out.", len(rows)
                )
            elif self.customer is not None and not customer:
                notes.add("# rows have no id and were left out.", len(rows))
            else:
                yield Key(customer, words.direction(channel), words.as_unit(unit)), rows


def _distinct(codes: np.ndarray) -> int:
    """By sorting, which stays fast when a hash table would outgrow the cache."""
    return int(np.count_nonzero(np.diff(np.sort(codes)))) + 1
