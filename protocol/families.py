"""The families of contract, as far as both sides must agree: how each is laid out and stored.

In every family the contracts are two tables, `terms` and `prices`, with a row per customer.
Columns of zeros at the end of a table mean nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from protocol.curves import curve_records, curve_tables
from protocol.terms import Array, linear_records, linear_tables, row_dots

LINEAR, CURVE = "linear", "curve"


@dataclass(frozen=True)
class ContractLayout:
    """How one family's tables become records, and the way back."""

    records: Callable[[tuple[str, ...], Array, Array], list[dict[str, Any]]]
    """From ids, terms and prices to the contracts as they are shown and stored."""
    tables: Callable[[list[dict[str, Any]]], tuple[Array, Array]]
    """From a customer's saved contracts back to terms and prices."""
    payments: Callable[[Array, Array], Array]
    """From terms and prices to each record's `payment`."""


LAYOUTS = {
    LINEAR: ContractLayout(
        linear_records, linear_tables, lambda terms, prices: row_dots(prices, terms) + 0.0
    ),
    CURVE: ContractLayout(curve_records, curve_tables, lambda terms, prices: prices[:, 0]),
}


def widened(table: Array, width: int) -> Array:
    extra = width - table.shape[1]
    return np.pad(table, ((0, 0), (0, extra))) if extra > 0 else table


def alike(one: Array, other: Array) -> tuple[Array, Array]:
    """The same two tables, at one width."""
    return widened(one, other.shape[1]), widened(other, one.shape[1])


def stacked(parts: list[tuple[Any, Array]], customers: int) -> Array:
    """One table from parts, each with the rows that it fills. The rest are zeros."""
    table = np.zeros((customers, max((part.shape[1] for _, part in parts), default=2)))
    for rows, part in parts:
        table[rows, : part.shape[1]] = part
    return table
