"""A large fleet from a few homes, as in the paper's section 6.1."""

from dataclasses import replace

import numpy as np

from launch.cases.case import Case, with_drawn_costs
from lse_node.meters.series.readings import check_size


def bootstrap(case: Case, customers: int, seed: int) -> Case:
    """Each new customer draws its errors, with replacement, from those of one home in turn.

    Planning slots draw on planning slots and held-out slots on held-out ones, so nothing leaks.
    The new customers have no loads, and no place in a network.
    """
    history, random = case.history.undelayed, np.random.default_rng([seed, 4])
    history.require_meters("--bootstrap")
    check_size(len(history.times), customers)
    homes = np.arange(customers) % len(history.ids)
    parts = [part.errors_kw for part in (history.planning, history.held_out) if part.times]
    errors_kw = np.vstack(
        [part[random.integers(len(part), size=(len(part), customers)), homes] for part in parts]
    )
    ids = tuple(f"{history.ids[home]}-{number + 1}" for number, home in enumerate(homes))
    name = f"{customers:,} customers bootstrapped from {case.name}"
    history = replace(history, ids=ids, errors_kw=errors_kw, loads_kw=None, network=None)
    return with_drawn_costs(name, history, case.program, seed, case.source)
