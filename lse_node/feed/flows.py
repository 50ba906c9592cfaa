"""The measured flows through a network's elements, from the feed's columns for them."""

from collections.abc import Callable

import numpy as np

from lse_node.history.network import Network
from lse_node.history.table import LARGEST_KW
from protocol.errors import some
from protocol.terms import Array

Warn = Callable[[str], None]


class Flows:
    def __init__(self, network: Network, ratings: float) -> None:
        """A flow of more than this many `ratings` of its element counts as blank."""
        self._network, self._bounds_kw = (
            network,
            np.minimum(ratings * network.limits_kw, LARGEST_KW),
        )
        self._rated = network.limits_kw < np.inf
        self._unenforced: set[int] = set()

    def note_columns(self, elements: list[int], warn: Warn) -> None:
        """Each rotated file has a header, but an element is named only once."""
        lacking = set(np.flatnonzero(self._rated).tolist()) - set(elements)
        if new := sorted(lacking - self._unenforced):
            warn(f"no column for {self._named(new)}, whose limit is therefore not enforced.")
        self._unenforced = lacking

    def read(self, elements: list[int], values_kw: Array, warn: Warn) -> Array:
        flows_kw = np.full(len(self._rated), np.nan)
        flows_kw[elements] = np.where(
            np.abs(values_kw) <= self._bounds_kw[elements], values_kw, np.nan
        )
        if blank := [e for e in elements if np.isnan(flows_kw[e]) and self._rated[e]]:
            warn(
                f"the flow of {self._named(blank)} is blank, or far beyond its limit, which is not "
                "enforced in this slot. If it is real, raise --bound."
            )
        return flows_kw

    def _named(self, elements: list[int]) -> str:
        return some([self._network.ids[element] for element in elements])
