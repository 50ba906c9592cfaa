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
    """The prices at which the LSE asks for a supply curve, and the drawing of a cost's curve."""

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
        rungs, up = self._listed, 2 * cost.cost
        down = up * cost.increase_factor
        first = max(0, bisect_right(rungs, -down * raise_kw) - 1)
        last = min(len(rungs) - 1, bisect_left(rungs, up * cut_kw))
        prices = {rungs[first], rungs[last]}
        if rungs[first] < -down * raise_kw:
            prices.add(rungs[first + 1])
        if rungs[last] > up * cut_kw:
            prices.add(rungs[last - 1])
        if down != up:
            prices.add(0.0)
        return [
            (p, max(-raise_kw, p / down) + 0.0 if p < 0 else min(cut_kw, p / up))
            for p in sorted(prices)
        ]


def _of_power(cost: PowerCost, rungs: Array) -> Array:
    weights = cost.power * cost.cost * np.where(rungs < 0, cost.increase_factor, 1)
    with np.errstate(over="ignore"):
        return np.asarray((np.abs(rungs) / weights) ** (1 / (cost.power - 1)))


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
