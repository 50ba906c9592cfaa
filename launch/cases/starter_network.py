"""The starter's network: one transformer and two cables, rated so that each binds."""

from dataclasses import replace

import numpy as np

from lse_node.history.network import ROOT, Network
from protocol.terms import Array
from protocol.text import csv_text

ELEMENTS, PARENTS = ("transformer", "north", "south"), (ROOT, 0, 0)
RATED_QUANTILES = (0.85, 0.95, 0.95)
"""Of each element's flows. The transformer is tighter, or its cables would keep it from binding."""


def sample_network(loads_kw: Array) -> Network:
    customers = loads_kw.shape[1]
    cable_of = 1 + 2 * np.arange(customers) // customers
    unrated = Network(ELEMENTS, np.array(PARENTS), np.full(len(ELEMENTS), np.inf), cable_of)
    rated = zip(unrated.flows_of(loads_kw).T, RATED_QUANTILES, strict=True)
    return replace(unrated, limits_kw=np.round([np.quantile(kw, share) for kw, share in rated]))


def feeders_csv(network: Network, customers: tuple[str, ...]) -> str:
    parents = [*network.parents.tolist(), *network.element_of.tolist()]
    limits = [*(f"{kw:g}" for kw in network.limits_kw), *[""] * len(customers)]
    return csv_text(
        [
            {"id": name, "parent": "" if parent == ROOT else network.ids[parent], "limit_kw": limit}
            for name, parent, limit in zip((*network.ids, *customers), parents, limits, strict=True)
        ]
    )
