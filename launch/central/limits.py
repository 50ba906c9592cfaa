"""Feeder limits, as bounds on the total response behind each element."""

from dataclasses import dataclass

import numpy as np

from lse_node.history.network import ROOT, TOLERANCE, Loading
from protocol.errors import RunError
from protocol.terms import Array, Indices


class OutOfScopeError(RunError):
    """The limits put a case beyond the central solver, though it can be negotiated."""


@dataclass(frozen=True, eq=False)
class Limits:
    """The bounds that some elements put on the response. Each table has a row for each."""

    behind: np.ndarray
    """Whether each customer is behind it."""
    low_kw: Array
    high_kw: Array
    """The least and the most that those may cut together, in each slot."""

    @property
    def zones(self) -> list[bytes]:
        """A label for each customer, the same for those behind the same elements."""
        return [column.tobytes() for column in self.behind.T]


def limits_of(loading: Loading, elements: Indices) -> Limits:
    network = loading.network
    row_of = {element: row for row, element in enumerate(elements.tolist())}
    under = np.zeros((len(network.ids) + 1, len(elements)), bool)  # the last is ROOT's
    for element, parent in enumerate(network.parents.tolist()):
        under[element] = under[parent]
        if element in row_of:
            under[element, row_of[element]] = True
    flows_kw, limits_kw = loading.flows_kw[:, elements].T, network.limits_kw[elements, None]
    return Limits(under[network.element_of].T, flows_kw - limits_kw, flows_kw + limits_kw)


def overloaded(loading: Loading, response_kw: Array | None = None) -> Indices:
    """The elements that are ever beyond their limits, given a response of slots by customers."""
    relief_kw = 0 if response_kw is None else loading.network.flows_of(response_kw)
    return np.flatnonzero(loading.network.overloaded(loading.flows_kw - relief_kw))


def response_range(loading: Loading, most_kw: list[float]) -> tuple[Array, Array, list[str]]:
    """The least and the most that can be cut in each slot, if each customer can move this much.

    Last come the elements whose limits cannot always be met.
    """
    network = loading.network
    own_kw = np.bincount(network.element_of - ROOT, most_kw, len(network.ids) + 1)
    high_kw = np.repeat(np.roll(own_kw, -1)[:, None], len(loading.flows_kw), axis=1)
    low_kw, found = -high_kw, []
    for element in reversed(range(len(network.ids))):
        flow_kw, limit_kw = loading.flows_kw[:, element], network.limits_kw[element]
        needed_kw = np.array([flow_kw - limit_kw, flow_kw + limit_kw])
        low, high = np.clip(needed_kw, low_kw[element], high_kw[element])
        if (np.abs(flow_kw - np.clip(flow_kw, low, high)) > (1 + TOLERANCE) * limit_kw).any():
            found.append(network.ids[element])
        low_kw[network.parents[element]] += low
        high_kw[network.parents[element]] += high
    return low_kw[ROOT], high_kw[ROOT], found[::-1]
