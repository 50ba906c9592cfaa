"""Customers who, at any price, respond in fixed proportions, and so can be solved for as one.

Equal marginal costs share a response in proportion to cost^(−1 / (power − 1)). That holds among
customers with one power, one increase factor and one cost per kWh, whose limits are in the same
proportion, and among stores that differ only in size.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from customer_node.costs import PowerCost
from launch.central.stores import store_shape
from protocol.terms import Array

CONE_CELLS = 40
"""A slot of a cost that is not quadratic weighs on the solver like this many plain ones."""


@dataclass(frozen=True, eq=False)
class Pool:
    """Customers who are solved for as one, each with its share of the response."""

    rows: list[int]
    shares: Array
    cost: PowerCost
    """Of the members' total response."""


def pools_of(costs: Sequence[PowerCost], zones: Sequence[bytes] = ()) -> list[Pool]:
    """Those who cannot respond are in none. Those in different `zones` may see different prices."""
    alike = defaultdict(list)
    for row, cost in enumerate(costs):
        if cost.limit_kw:
            shape = cost.power, cost.increase_factor, cost.cost_per_kwh, store_shape(cost)
            reach = (
                math.log(cost.limit_kw) + math.log(cost.cost) / (cost.power - 1)
                if cost.cost
                else None
            )
            alike[shape, reach, zones[row] if zones else b""].append(row)
    return [_pool(rows, [costs[row] for row in rows]) for rows in alike.values()]


def cells_of(pools: Sequence[Pool]) -> int:
    """How much each slot weighs on the solver."""
    return sum(CONE_CELLS * _weight(pool.cost) for pool in pools)


def _weight(cost: PowerCost) -> int:
    """A cost per kWh adds a variable in each slot, and a power other than 2 adds cones.

    A store has a cost for each direction, and a level that ties its slots together.
    """
    weight = 10 if cost.power != 2 else 2 if cost.cost_per_kwh else 1
    return 2 * weight + 2 if store_shape(cost) else weight


def _pool(rows: list[int], members: list[PowerCost]) -> Pool:
    first, weights = members[0], np.array([member.cost for member in members])
    limits_kw = np.array([member.limit_kw for member in members], float)
    shares = (weights.min() / weights) ** (1 / (first.power - 1)) if first.cost else limits_kw
    shares /= shares.sum()
    weight, limit_kw = float(weights @ shares**first.power), sum(m.limit_kw for m in members)
    energy_kwh = sum(member.energy_kwh for member in members)
    return Pool(rows, shares, replace(first, cost=weight, limit_kw=limit_kw, energy_kwh=energy_kwh))
