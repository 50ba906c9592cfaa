"""A cost's supply curve, S(p) = argmax p·x − C(x), which is (13) in one variable, on a ladder."""

from bisect import bisect_left, bisect_right

import numpy as np

from customer_node.costs.families import Cost, PowerCost
from protocol.curves import MOST_RUNGS, Points
from protocol.errors import MessageError
from protocol.terms import Array

HALVINGS, SMALLEST_SHARE, STEP = 50, 1e-15, 1e-6
"""A search runs over sizes from SMALLEST_SHARE of the most to the most, with slopes over ±STEP."""


class Ladder:
    """The prices that the LSE asks about, on which a cost becomes a curve."""

    def __init__(self, table: Array, reach_kw: float) -> None:
        self._rungs, self._reach_kw = table[0], reach_kw
        self._listed: list[float] = self._rungs.tolist()
        rises = (np.diff(self._rungs) > 0).all() and 0 in self._listed[1:-1]
        if len(table) != 1 or len(self._listed) > MOST_RUNGS or not rises or reach_kw < 0:
            raise MessageError("a ladder must be one row of prices that rise through zero")

    def curve(self, cost: Cost, cut_kw: float = np.inf, raise_kw: float = np.inf) -> Points:
        """The curve within these bounds, without the rungs that lie on a line."""
        cut_kw, raise_kw = (min(kw, cost.limit_kw, self._reach_kw) for kw in (cut_kw, raise_kw))
        if isinstance(cost, PowerCost) and cost.power == 2:
            return self._straight(cost, cut_kw, raise_kw)
        rungs = self._rungs
        most_kw = np.where(rungs < 0, raise_kw, cut_kw) * (rungs != 0)
        sizes_kw = (
            _of_power(cost, rungs)
            if isinstance(cost, PowerCost)
            else _searched(cost, rungs, most_kw)
        )
        kw = np.maximum.accumulate(np.sign(rungs) * np.minimum(sizes_kw, most_kw))
        return _corners(rungs, np.where(rungs < 0, np.minimum(kw, 0), kw) + 0.0)

    def _straight(self, cost: PowerCost, cut_kw: float, raise_kw: float) -> Points:
        """Only the rungs around a bend are needed. For one home, numpy would be far slower."""
        rungs, steepness, start = self._listed, 2 * cost.cost, cost.cost_per_kwh
        down = cost.increase_factor
        ends = [-down * (start + steepness * raise_kw), start + steepness * cut_kw]
        bends = [-down * start, start] if start or down != 1 else []
        places = {
            place
            for price in (*ends, *bends)
            for place in (bisect_right(rungs, price) - 1, bisect_left(rungs, price))
        }
        prices = sorted({rungs[max(0, min(place, len(rungs) - 1))] for place in places})

        def size_kw(price: float, most_kw: float) -> float:
            if price <= start:
                return 0.0
            return min(most_kw, (price - start) / steepness) if steepness else most_kw

        return [
            (p, 0.0 - size_kw(-p / down, raise_kw) if p < 0 else size_kw(p, cut_kw)) for p in prices
        ]


def _of_power(cost: PowerCost, rungs: Array) -> Array:
    gains = np.abs(rungs) / np.where(rungs < 0, cost.increase_factor, 1) - cost.cost_per_kwh
    if not cost.cost:
        return np.where(gains > 0, np.inf, 0.0)
    with np.errstate(over="ignore"):
        return np.asarray((gains.clip(0) / (cost.power * cost.cost)) ** (1 / (cost.power - 1)))


def _searched(cost: Cost, rungs: Array, most_kw: Array) -> Array:
    """Bisect for the size at which the cost's slope reaches each price."""
    signs, (low, high) = np.sign(rungs), np.outer([SMALLEST_SHARE, 1], np.ones(len(rungs)))
    for _ in range(HALVINGS):
        share = np.sqrt(low * high)
        near_kw, far_kw = most_kw * share * (1 - STEP), most_kw * np.minimum(share * (1 + STEP), 1)
        with np.errstate(all="ignore"):  # a cost that overflows is too steep
            pays = cost(signs * far_kw) - cost(signs * near_kw) < np.abs(rungs) * (far_kw - near_kw)
        low, high = np.where(pays, share, low), np.where(pays, high, share)
    return np.asarray(most_kw * np.select([high == 1, low == SMALLEST_SHARE], [1, 0], low))


def _corners(rungs: Array, kw: Array) -> Points:
    slopes = np.concatenate([[0], np.diff(kw) / np.diff(rungs), [0]])
    bends = np.abs(np.diff(slopes)) > 1e-12 * np.maximum(slopes[:-1], slopes[1:])
    return list(zip(rungs[bends].tolist(), kw[bends].tolist(), strict=True)) or [(0.0, 0.0)]
