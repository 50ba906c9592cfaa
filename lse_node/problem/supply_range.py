"""The least and the most that a fleet can cut within a network, and the capacity that forces."""

import numpy as np

from lse_node.history.network import ROOT, Loading
from protocol.terms import Array, Mask

TIED = 1e-9
_SIDES = np.array([[-1.0], [1.0]])


class SupplyRange:
    """The least and the most that a fleet can cut in each slot, as the first axis of tables."""

    def __init__(self, loading: Loading, own_kw: Array) -> None:
        """`own_kw` is each customer's reach, sides by customers."""
        network, slots = loading.network, len(loading.flows_kw)
        direct_kw = np.zeros((len(network.ids) + 1, 2, 1))  # the last is ROOT's
        np.add.at(direct_kw, network.element_of, own_kw.T[:, :, None])
        behind_kw = dict(enumerate([direct_kw[-1], *direct_kw[:-1]], start=ROOT))
        self._parents = network.parents.tolist()
        self._limiting, self._unmet = np.zeros((2, len(network.ids), 2, slots), dtype=bool)
        for element, parent in reversed(list(enumerate(self._parents))):
            low_kw, high_kw = behind_kw.pop(element)
            room_kw = loading.flows_kw[:, element] + _SIDES * network.limits_kw[element]
            self._limiting[element] = room_kw[0] > low_kw, room_kw[1] < high_kw
            self._unmet[element] = room_kw[0] > high_kw, room_kw[1] < low_kw
            behind_kw[parent] = behind_kw[parent] + room_kw.clip(low_kw, high_kw)
        self.kw: Array = np.broadcast_to(behind_kw[ROOT], (2, slots))

    def forcing(self, mismatch_kw: Array, capacity_kw: float) -> list[int]:
        """The elements of which a higher rating would lower the least capacity kW for kW."""
        tight: Mask = _SIDES * (mismatch_kw - self.kw) >= (1 - TIED) * capacity_kw
        if not (capacity_kw and tight.any()):
            return []
        limiting, unmet = self._limiting[:, tight], self._unmet[:, tight]
        hidden = [False] * (len(self._parents) + 1)  # behind another that limits
        for element, parent in enumerate(self._parents):
            hidden[element] = hidden[parent] or (parent != ROOT and bool(limiting[parent].any()))
        decides = limiting.all(axis=1) & ~unmet.any(axis=1) & ~np.array(hidden[:-1])
        return [int(element) for element in np.flatnonzero(decides)]
