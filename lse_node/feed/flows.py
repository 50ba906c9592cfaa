"""The measured flows through a network's elements, from the feed's columns for them."""

from collections.abc import Callable

import numpy as np

from lse_node.history.network import Network
from lse_node.history.table import LARGEST_KW
from protocol.errors import some
from protocol.terms import Array

Warn = Callable[[str], None]


class Flows:
    """Reads a row's flows through the network, and reports the limits that it cannot keep."""

    def __init__(self, network: Network, bounds_kw: Array | float) -> None:
        """A flow beyond its bound counts as blank."""
        self._network = network
        self._bounds_kw = np.minimum(bounds_kw, np.full(len(network.ids), LARGEST_KW))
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
        flows_kw[elements] = values_kw
        if blank := [e for e in elements if np.isnan(flows_kw[e]) and self._rated[e]]:
            warn(f"the flow of {self._named(blank)} is blank, so no limit is kept there this slot.")
        if wild := np.flatnonzero(np.abs(flows_kw) > self._bounds_kw).tolist():
            warn(
                f"the flow of {self._named(wild)} is blanked, since {flows_kw[wild[0]]:g} kW is "
                "far beyond its limit and its history. If it is real, raise --bound."
            )
            flows_kw[wild] = np.nan
        return flows_kw

    def _named(self, elements: list[int]) -> str:
        return some([self._network.ids[element] for element in elements])
