"""A radial network: transformers and cables, each with a limit, and who is behind each."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from protocol.terms import Array, Indices, Mask

ROOT = -1
"""The parent of an element that has none, and the element of a customer that is behind none."""
TOLERANCE = 1e-7
"""A flow is an overload only beyond this share of the limit."""
LONG_ROW = 200


def add_rows(table: Array, places: Indices, rows: Array) -> None:
    """As np.add.at on a table's rows. That is fast only in one dimension."""
    assert table.flags.c_contiguous
    if (width := table.shape[1]) >= LONG_ROW:
        for place, row in zip(places.tolist(), rows, strict=True):
            table[place] += row
    else:
        cells = places[:, None] * width + np.arange(width)
        np.add.at(table.ravel(), cells.ravel(), rows.ravel())


@dataclass(frozen=True, eq=False)
class Network:
    """The radial network that carries the loads. Each element comes after its parent."""

    ids: tuple[str, ...]
    parents: Indices
    limits_kw: Array
    """In either direction. Infinite for a mere junction."""
    element_of: Indices
    """For each customer, the element that it hangs from."""

    def flows_kw(self, parts: Iterable[tuple[slice | Indices, Array]], slots: int) -> Array:
        """Slots by elements: the sum of what is behind each, given slots by customers in parts."""
        flows_kw = np.zeros((len(self.ids) + 1, slots))  # the last row is ROOT's
        for rows, kw in parts:
            add_rows(flows_kw, self.element_of[rows], kw.T)
        for element, parent in reversed(list(enumerate(self.parents.tolist()))):
            flows_kw[parent] += flows_kw[element]
        return flows_kw[:-1].T

    def flows_of(self, kw: Array) -> Array:
        """The same for a whole table of slots by customers."""
        return self.flows_kw([(slice(None), kw)], len(kw))

    def excess_kw(self, flows_kw: Array) -> Array:
        """How far each flow is beyond its limit. It is zero within it, and where it is unknown."""
        excess_kw = np.abs(flows_kw) - self.limits_kw
        return np.where(excess_kw > TOLERANCE * self.limits_kw, excess_kw, 0.0)

    def overloaded(self, flows_kw: Array) -> Mask:
        """Which elements are beyond their limits in any of these slots."""
        return self.excess_kw(np.fmax.reduce(np.abs(flows_kw), axis=0, initial=0)) > 0

    def as_json(self) -> dict[str, Any]:
        return {
            "ids": list(self.ids),
            "parents": self.parents.tolist(),
            "limits_kw": [kw if kw < math.inf else None for kw in self.limits_kw.tolist()],
            "element_of": self.element_of.tolist(),
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        limits_kw = np.array([math.inf if kw is None else kw for kw in data["limits_kw"]], float)
        parents, element_of = (np.array(data[name], np.intp) for name in ("parents", "element_of"))
        return cls(tuple(data["ids"]), parents, limits_kw, element_of)


@dataclass(frozen=True, eq=False)
class Loading:
    """The flow through each element of a network in each slot, before any response."""

    network: Network
    flows_kw: Array
    """Slots by elements, before any response. An element with NaN is not enforced."""
