"""Imbalance prices in each slot: as they were settled, and as they could be foreseen.

Only *spreads* matter: a price less the day-ahead price, per kWh. A table of them has two rows, for
being short and for being long, and a column per slot. A single price has both rows alike.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from protocol.terms import Array, Indices

LEAST_FITTED_SLOTS = 8
"""With fewer, a line would fit noise, and every estimate is a spread of zero."""


@dataclass(frozen=True)
class SpreadForecast:
    """Estimates a slot's spreads by a line through the last that were published, for each side."""

    intercepts: tuple[float, ...] = (0.0, 0.0)
    slopes: tuple[float, ...] = (0.0, 0.0)

    @classmethod
    def fitted(cls, published: Array, settled: Array) -> Self:
        """By least squares, over the slots in which a price had been published."""
        known = np.isfinite(published).all(axis=0)
        if known.sum() < LEAST_FITTED_SLOTS:
            return cls()
        before, after = published[:, known], settled[:, known]
        swings = before - before.mean(axis=1, keepdims=True)
        varies = np.ptp(before, axis=1) > 1e-9 * np.abs(before).max()
        slopes = (
            varies * (swings * after).sum(axis=1) / np.where(varies, (swings**2).sum(axis=1), 1)
        )
        intercepts = after.mean(axis=1) - slopes * before.mean(axis=1)
        return cls(tuple(intercepts.tolist()), tuple(slopes.tolist()))

    def __call__(self, published: Array) -> Array:
        """With nothing published the spread is zero. Lines that cross meet in the middle."""
        lines = np.array(self.intercepts)[:, None] + np.array(self.slopes)[:, None] * published
        short, long = np.where(np.isfinite(published).all(axis=0), lines, 0.0)
        return np.where(short < long, (short + long) / 2, [short, long])


@dataclass(frozen=True, eq=False)
class Prices:
    """The spreads of a history's slots. Decisions use `estimated`, and money uses `settled`."""

    settled: Array
    estimated: Array
    forecast: SpreadForecast
    stated_share: float = 0.0
    """Of the slots, those whose estimate came with the prices, and not from `forecast`."""
    currency: str | None = None
    """As the file names it."""

    @classmethod
    def of(
        cls,
        settled: Array,
        published: Array,
        stated: Array | None,
        planning_slots: int,
        currency: str | None = None,
    ) -> Self:
        """Fit the forecast on the planning slots alone, and use it where no estimate is `stated`.

        `published` has the latest spreads known as each slot began. It and `stated` may have NaN.
        """
        past = slice(planning_slots)
        forecast = SpreadForecast.fitted(published[:, past], settled[:, past])
        if stated is None:
            return cls(settled, forecast(published), forecast, 0.0, currency)
        given = np.isfinite(stated).all(axis=0)
        estimated = np.where(given, stated, forecast(published))
        return cls(settled, estimated, forecast, float(given.mean()), currency)

    def during(self, slots: slice | Indices) -> Self:
        return replace(self, settled=self.settled[:, slots], estimated=self.estimated[:, slots])

    @property
    def is_dual(self) -> bool:
        return bool((self.settled[0] != self.settled[1]).any())
