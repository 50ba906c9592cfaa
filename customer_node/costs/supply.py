"""A cost's supply curve, S(p) = argmax p·x − C(x), which is (13) in one variable, on a ladder."""

from bisect import bisect_left, bisect_right

import numpy as np

from customer_node.costs.families import Cost, PowerCost
from customer_node.costs.fleet import FleetCosts, PowerColumns
from protocol.curves import MOST_RUNGS, Points, curve_table
from protocol.errors import MessageError
from protocol.families import stacked
from protocol.terms import Array, Indices, Mask

HALVINGS, SMALLEST_SHARE, STEP = 50, 1e-15, 1e-6
"""A search runs over sizes from SMALLEST_SHARE of the most to the most, with slopes over ±STEP."""
FEW, BLOCK_CELLS = 8, 2**17
"""So few curves are quicker one by one. More are made in blocks that fit a processor's cache."""


class Ladder:
    """The prices that the LSE asks about, on which a cost becomes a curve."""

    def __init__(self, table: Array, reach_kw: float) -> None:
        self._rungs, self._reach_kw = table[0], reach_kw
        self._listed: list[float] = self._rungs.tolist()
        rises = (np.diff(self._rungs) > 0).all() and 0 in self._listed[1:-1]
        if len(table) != 1 or len(self._listed) > MOST_RUNGS or not rises or reach_kw < 0:
            raise MessageError("a ladder must be one row of prices that rise through zero")

    def table(self, costs: FleetCosts) -> Array:
        """Everyone's `curve`, as a table."""
        alone = range(len(costs)) if len(costs) <= FEW else list(costs.others)
        parts: list[tuple[object, Array]] = []
        if alone:
            listed = list(map(costs.at, alone))
            distinct = {id(cost): cost for cost in listed}  # a shared function is searched once
            curves = {key: self.curve(cost) for key, cost in distinct.items()}
            parts.append((alone, curve_table([curves[id(cost)] for cost in listed])))
        if len(alone) == len(costs):
            return stacked(parts, len(costs))
        columns, together = costs.columns, np.ones(len(costs), bool)
        together[alone] = False
        for chosen, make, width in (
            (columns.power == 2, self._straight_table, 8),
            (columns.power != 2, self._bent_table, len(self._rungs)),
        ):
            for rows in _blocks(np.flatnonzero(together & chosen), BLOCK_CELLS // width):
                parts.append((rows, make(columns.of_rows(rows[:, None]))))
        return stacked(parts, len(costs))

    def _straight_table(self, costs: PowerColumns) -> Array:
        """`_straight`, for a column of customers."""
        rungs, steepness, start = self._rungs, 2 * costs.cost, costs.cost_per_kwh
        down, most_kw = costs.increase_factor, np.minimum(costs.limit_kw, self._reach_kw)
        end = start + steepness * most_kw
        bends = [-down * end, end]
        if (kinked := (start != 0) | (down != 1)).any():
            bends += [np.where(kinked, -down * start, end), np.where(kinked, start, end)]
        at = np.hstack(bends)
        places = np.hstack([rungs.searchsorted(at, "right") - 1, rungs.searchsorted(at)])
        prices = rungs[np.sort(places.clip(0, len(rungs) - 1), axis=1)]
        gains = np.where(prices < 0, -prices / down, prices) - start
        with np.errstate(all="ignore"):  # a flat price buys all or nothing
            sizes_kw = np.where(gains > 0, np.minimum(most_kw, gains / steepness), 0.0)
        distinct = np.diff(prices, axis=1, prepend=-np.inf) > 0
        return _packed(prices, np.where(prices < 0, 0.0 - sizes_kw, sizes_kw), distinct)

    def _bent_table(self, costs: PowerColumns) -> Array:
        rungs, most_kw = self._rungs, np.minimum(costs.limit_kw, self._reach_kw)
        kw = _rising(rungs, _of_power(costs, rungs), most_kw)
        return _packed(np.broadcast_to(rungs, kw.shape), kw, _bends(rungs, kw))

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
        kw = _rising(rungs, sizes_kw, most_kw)
        bends = _bends(rungs, kw)
        return list(zip(rungs[bends].tolist(), kw[bends].tolist(), strict=True)) or [(0.0, 0.0)]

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


def _of_power(cost: PowerCost | PowerColumns, rungs: Array) -> Array:
    gains = np.abs(rungs) / np.where(rungs < 0, cost.increase_factor, 1) - cost.cost_per_kwh
    with np.errstate(all="ignore"):  # a flat price buys all or nothing
        sizes_kw = (gains.clip(0) / (cost.power * cost.cost)) ** (1 / (cost.power - 1))
    return np.where(gains > 0, sizes_kw, 0.0)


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


def _rising(rungs: Array, sizes_kw: Array, most_kw: Array) -> Array:
    kw = np.maximum.accumulate(np.sign(rungs) * np.minimum(sizes_kw, most_kw), axis=-1)
    return np.where(rungs < 0, np.minimum(kw, 0), kw) + 0.0


def _bends(rungs: Array, kw: Array) -> Mask:
    slopes = np.zeros((*kw.shape[:-1], len(rungs) + 1))
    slopes[..., 1:-1] = np.diff(kw) / np.diff(rungs)
    return np.abs(np.diff(slopes)) > 1e-12 * np.maximum(slopes[..., :-1], slopes[..., 1:])


def _packed(prices: Array, kw: Array, kept: Mask) -> Array:
    """The table of curves that have the `kept` points of each row."""
    counts = kept.sum(axis=1)
    filled = np.arange(max(1, counts.max())) < counts[:, None]
    table = np.zeros((*filled.shape, 2))
    table[..., 0][filled], table[..., 1][filled] = prices[kept], kw[kept]
    return table.reshape(len(table), -1)


def _blocks(rows: Indices, size: int) -> list[Indices]:
    return [rows[first : first + size] for first in range(0, len(rows), size)]
