"""Synthetic homes behind a radial tree, rated in two ways, as a user's files."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from launch.cases.starter_network import feeders_csv
from launch.cases.synthetic import example
from lse_node.history.network import ROOT, Network
from protocol.files import write_atomically
from protocol.terms import Array
from protocol.text import csv_text

SHARED_PER_HOME = 0.9
"""With a service cable each, 300 homes have 570 elements, as a real low-voltage network does."""
TRANSFORMERS, BRANCHING = 2, 0.25
"""A cable continues its transformer's newest one, or with this chance branches off any of them."""
SERVICE_MARGIN = 3
RATINGS = {"transformers": (0.85, 1.0, 1.2), "every cable": (0.99, 0.99, 1.0)}
"""By what is overloaded: the quantile of its flow at which a transformer is rated, that of a shared
cable, and the cable's margin. The first is like a real network, and the second is a hard case."""
MEAN_LOAD_KW = 4.0
CASE = """\
[history]
loads = "meters.csv"
accept_loads = ["all"]
forecast = "mean"
[lse]
terms = "curve"
mismatch_cost = {mismatch_cost!r}
[customers]
costs = "costs.csv"
"""


def radial_tree(loads_kw: Array, rating: str = "every cable", seed: int = 0) -> Network:
    """No service cable is ever overloaded."""
    random, homes = np.random.default_rng([seed, 6]), loads_kw.shape[1]
    shared = max(1, round(SHARED_PER_HOME * homes))
    parents = [ROOT] * min(TRANSFORMERS, shared)
    for number in range(len(parents), shared):
        earlier = range(number % TRANSFORMERS, number, TRANSFORMERS)
        parents.append(int(random.choice(earlier)) if random.random() < BRANCHING else earlier[-1])
    parents += [home % shared for home in range(homes)]
    ids = tuple(f"element{number + 1}" for number in range(len(parents)))
    unrated = Network(ids, np.array(parents), np.full(len(ids), np.inf), shared + np.arange(homes))
    flows_kw = unrated.flows_of(loads_kw)
    transformer, cable, margin = RATINGS[rating]
    limits_kw = margin * np.quantile(flows_kw, cable, axis=0)
    limits_kw[:TRANSFORMERS] = np.quantile(flows_kw[:, :TRANSFORMERS], transformer, axis=0)
    limits_kw[shared:] = SERVICE_MARGIN * loads_kw.max()
    return replace(unrated, limits_kw=limits_kw)


def write_cases(folder: Path, customers: int, slots: int) -> dict[str, Path]:
    """Write case files that differ only in their network: none, or one of the `RATINGS`."""
    case = example(customers, max(2, slots))
    ids, times = case.history.ids, case.history.times
    loads_kw = np.maximum(MEAN_LOAD_KW + case.history.errors_kw, 0).round(3)
    header = ("time", *(f"{i} (kW)" for i in ids))
    readings = zip(times, loads_kw.tolist(), strict=True)
    plain = CASE.format(mismatch_cost=float(case.program.mismatch_cost))
    files = {
        "meters.csv": csv_text([dict(zip(header, (t, *kw), strict=True)) for t, kw in readings]),
        "costs.csv": csv_text([{"id": i, "cost": c.quadratic} for i, c in case.costs.items()]),
        "no feeders.toml": plain,
    }
    for rating in RATINGS:
        files[f"{rating}.csv"] = feeders_csv(radial_tree(loads_kw, rating), ids)
        files[f"{rating}.toml"] = f'{plain}[network]\nfeeders = "{rating}.csv"\n'
    for name, text in files.items():
        write_atomically(folder / name, text)
    return {name: folder / f"{name}.toml" for name in ("no feeders", *RATINGS)}
