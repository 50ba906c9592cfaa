"""Supply curves: a customer's kW at each price, linear between its points and flat beyond them.

A table of curves has a row per customer: price, kW, price, kW, and then zeros to fill the row.
Prices are in $ per kWh and rise strictly. The kW never fall, and are zero at a price of zero.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import chain, pairwise
from operator import gt
from typing import Any

import numpy as np

from protocol.terms import Array, Indices, Mask, ratio

MOST_RUNGS = 2048
"""In a ladder, and so the most points in a curve."""
BYTES_PER_CURVE = 16 * MOST_RUNGS
BLOCK_CELLS = 2**16

Points = list[tuple[float, float]]


def curve_table(curves: Sequence[Points]) -> Array:
    width = max(map(len, curves))
    rows = [
        [*chain.from_iterable(points), *[0.0, 0.0] * (width - len(points))] for points in curves
    ]
    return np.array(rows, dtype=float)


def points_of(row: Sequence[float]) -> Points:
    points = [(row[0], row[1])]
    for price, kw in zip(row[2::2], row[3::2], strict=True):
        if price <= points[-1][0]:
            break
        points.append((price, kw))
    return points


def kw_on(points: Points, price: float) -> float:
    """One customer's kW at one price, for which numpy would be slow."""
    above = bisect_left(points, (price,))
    if above in (0, len(points)):
        return points[max(0, above - 1)][1]
    (low, low_kw), (high, high_kw) = points[above - 1], points[above]
    return min(high_kw, (low_kw * (high - price) + high_kw * (price - low)) / (high - low))


def unpacked(table: Array) -> tuple[Array, Array]:
    """Prices and kW, customers by points, with each curve's last point repeated to the end."""
    return _running_maximum(table[:, ::2]), _running_maximum(table[:, 1::2])


def _running_maximum(table: Array) -> Array:
    """numpy is slow along short rows, so a tall table is laid out, and worked, by columns."""
    if len(table) < 30 * table.shape[1]:
        return np.maximum.accumulate(table, axis=1)
    table = table.copy(order="F")
    for before, column in pairwise(table.T):
        np.maximum(before, column, out=column)
    return table


def in_blocks(rows: Indices, table: Array) -> list[Indices]:
    """Cut these rows of a table into blocks that stay in the processor's cache."""
    size = max(1, BLOCK_CELLS // table.shape[1])
    return [rows[start : start + size] for start in range(0, len(rows), size)]


def _point_counts(table: Array) -> Indices:
    rising = np.logical_and.accumulate(np.diff(table[:, ::2]) > 0, axis=1)
    return np.asarray(1 + rising.sum(axis=1))


def slopes(prices: Array, kw: Array) -> Array:
    return ratio(np.diff(kw, axis=1), np.diff(prices, axis=1))


def kw_at(table: Array, price: Array) -> Array:
    """Each customer's kW at its own price."""
    prices, kw = unpacked(table)
    low, high = prices[:, :-1], prices[:, 1:]
    travelled = np.clip(price[:, None], low, high) - np.clip(0, low, high)
    return np.asarray((slopes(prices, kw) * travelled).sum(axis=1))


def total_curve(table: Array) -> tuple[Array, Array]:
    """The sum of these curves: its prices, which include zero, and its kW.

    Slopes differ by many orders of magnitude, so they are only ever added, outward from zero.
    """
    prices, kw = unpacked(table)
    rungs = np.union1d(prices, [0.0])
    places, count = np.searchsorted(rungs, prices), len(rungs)
    pairs = (places[:, :-1] * count + places[:, 1:]).ravel()
    spans = np.bincount(pairs, slopes(prices, kw).ravel(), count**2).reshape(count, count)
    covering = spans.cumsum(axis=0)[:, ::-1].cumsum(axis=1)[:, ::-1]
    rises_kw, zero = covering.diagonal(1) * np.diff(rungs), int(np.searchsorted(rungs, 0))
    below_kw = -rises_kw[:zero][::-1].cumsum()[::-1]
    return rungs, np.concatenate([below_kw, [0.0], rises_kw[zero:].cumsum()])


def curve_fault(row: Sequence[float], rungs: set[float], reach_kw: float) -> str | None:
    """Say what is wrong with a curve that answers this ladder, if anything is."""
    if len(row) % 2 or len(row) > 2 * len(rungs):
        return "is not a list of points, or has more points than the ladder"
    points = points_of(row)
    prices, kw = zip(*points, strict=True)
    if any(row[2 * len(points) :]) or any(map(gt, kw, kw[1:])):
        return "falls"
    if not rungs.issuperset(prices):
        return "has a price that is not on the ladder"
    largest_kw = max(-kw[0], kw[-1])
    if largest_kw > reach_kw * (1 + 1e-9):
        return "goes beyond the kW that were asked for"
    return "is not zero at a price of zero" if abs(kw_on(points, 0.0)) > 1e-9 * largest_kw else None


def table_fault(table: Array, ladder: Array, reach_kw: float) -> str | None:
    """As `curve_fault`, for many curves. Only those that a quick check doubts are gone through."""
    suspects = table
    if not table.shape[1] % 2 and 0 < table.shape[1] <= 2 * len(ladder):
        suspects = table[~_plainly_sound(table, ladder, reach_kw)]
    rungs = set(ladder.tolist()) if len(suspects) else set()
    return next(filter(None, (curve_fault(r.tolist(), rungs, reach_kw) for r in suspects)), None)


def _plainly_sound(table: Array, ladder: Array, reach_kw: float) -> Mask:
    prices, kw = unpacked(table)
    steps, rises_kw, given_kw = np.diff(prices), np.diff(kw), table[:, 1::2]
    used = np.arange(prices.shape[1]) < _point_counts(table)[:, None]
    on_ladder = ladder[np.searchsorted(ladder, prices).clip(max=len(ladder) - 1)] == prices
    sound = np.where(used, on_ladder & (kw == given_kw), (table[:, ::2] == 0) & (given_kw == 0))
    at_zero_kw = kw[:, 0] + (rises_kw * ratio((-prices[:, :-1]).clip(0, steps), steps)).sum(axis=1)
    largest_kw = np.maximum(-kw[:, 0], kw[:, -1])
    within = (largest_kw <= reach_kw) & (np.abs(at_zero_kw) <= 1e-10 * largest_kw)
    return np.asarray(sound.all(axis=1) & within)


def curve_records(ids: tuple[str, ...], terms: Array, prices: Array) -> list[dict[str, Any]]:
    """`prices` has each customer's mean pay, and the mean cost that its curve implies."""
    counts = _point_counts(terms)
    points = (terms + 0.0).reshape(len(terms), -1, 2)[
        np.arange(terms.shape[1] // 2) < counts[:, None]
    ]
    listed, bounds = points.tolist(), pairwise([0, *counts.cumsum().tolist()])
    return [
        {"id": i, "curve": listed[first:end], "payment": payment}
        for i, (first, end), payment in zip(ids, bounds, prices[:, 0].tolist(), strict=True)
    ]


def curve_tables(records: list[dict[str, Any]]) -> tuple[Array, Array]:
    curves = [[(float(p), float(kw)) for p, kw in record["curve"]] for record in records]
    for points, row in zip(curves, (table := curve_table(curves)).tolist(), strict=True):
        if curve_fault(row[: 2 * len(points)], {price for price, _ in points}, math.inf):
            raise ValueError
    return table, np.array([[r["payment"], r["own_cost"]] for r in records], float)
