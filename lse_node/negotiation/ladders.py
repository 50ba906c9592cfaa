"""The ladders of prices at which customers are asked for their curves."""

import numpy as np

from lse_node.problem.market import Cleared, Zone
from protocol.curves import MOST_RUNGS
from protocol.terms import Array

COVERED_PEAKS = 2
"""A ladder reaches the price that would buy this many times the largest |D|."""
SPIKE = 30
INNER_RUNGS, OUTER_RUNGS = 25, 16


def mirrored(side: Array) -> Array:
    return np.concatenate([-side[::-1], [0.0], side])


def opening_ladder(dearest: float) -> Array:
    """Wide enough for costs on any scale."""
    return mirrored(dearest * np.geomspace(1e-12, 1e6, 100))


def next_ladder(
    ladder: Array,
    cleared: Cleared,
    peak_kw: float,
    dearest: float,
    gap_per_hour: float,
    spiky: bool,
) -> Array:
    """Rungs where the last curves put the prices, close enough to certify this gap.

    `spiky` prices, of a market, a full feeder or an empty store, may rise far above planning's.
    """
    inner = 1.1 * max(float(np.abs(zone.prices).max()) for zone in cleared.zones) or 1e-6 * dearest
    supply_kw = sum(zone.supply.kw_at(ladder) for zone in cleared.zones)
    assert isinstance(supply_kw, np.ndarray)
    low, high = (
        _side(
            inner,
            sign * ladder[::sign],
            sign * supply_kw[::sign],
            peak_kw,
            dearest,
            spiky,
        )
        for sign in (-1, 1)
    )
    rungs = np.concatenate([-low[::-1], [0.0], high])
    while (room := MOST_RUNGS - len(rungs)) > 0:
        losses = sum(_losses_per_hour(rungs, zone) for zone in cleared.zones)
        assert isinstance(losses, np.ndarray)
        worst = np.argsort(-losses, kind="stable")[
            : min(room, int((losses > losses.max() / 4).sum()))
        ]
        finer = np.union1d(rungs, (rungs[worst] + rungs[worst + 1]) / 2)
        if losses.sum() <= gap_per_hour or len(finer) == len(rungs):
            break
        rungs = finer
    return rungs


def _side(
    inner: float, rungs: Array, supply_kw: Array, peak_kw: float, dearest: float, spiky: bool
) -> Array:
    """The sizes of the prices on one side of zero."""
    wanted_kw = COVERED_PEAKS * peak_kw
    enough = rungs[np.searchsorted(supply_kw, min(wanted_kw, supply_kw[-1]))]
    outer = np.geomspace(inner, max(enough, (SPIKE if spiky else 2) * inner), 1 + OUTER_RUNGS)
    # Only with a rung at `dearest` does the certificate know that nobody would have done more.
    last = [dearest] if (spiky or supply_kw[-1] < wanted_kw) and dearest > outer[-1] else []
    return np.concatenate([np.geomspace(1e-3 * inner, inner, INNER_RUNGS)[:-1], outer, last])


def _losses_per_hour(rungs: Array, zone: Zone) -> Array:
    """The certificate to expect between each two rungs, where θ(1 − θ) averages a sixth."""
    prices = zone.sorted_prices
    near = (rungs[1:] >= 1.1 * min(0, prices[0])) & (rungs[:-1] <= 1.1 * max(0, prices[-1]))
    below = np.append(prices.searchsorted(rungs[:-1]), prices.searchsorted(rungs[-1], "right"))
    share = (np.diff(below) + 0.5 * near) / len(prices)
    return np.asarray(share * np.diff(rungs) * np.diff(zone.supply.kw_at(rungs)) / 6)
