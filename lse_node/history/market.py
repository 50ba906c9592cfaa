"""A market's prices over time, and the spreads that they give to slots of any length."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np

from lse_node.history.price_columns import DAY_AHEAD, ESTIMATED, SETTLED, sides
from lse_node.history.prices import Prices
from lse_node.history.table import History, planning_slots
from lse_node.meters.plant import days_to_move
from lse_node.meters.series.channel import Times, times_at
from lse_node.meters.series.readings import DAY_S, Readings
from protocol.advice import Advice, InputFile, Option
from protocol.errors import InputError
from protocol.terms import Array

PRICES = InputFile("prices", flag_prefix="prices-")
STALE_INTERVALS = 3
"""A published price says nothing of a slot once this many later ones are missing."""


def slots_at(starts: Iterable[datetime], minutes: float | Sequence[float]) -> Times:
    """Slots by their starts, with or without offsets, and by their lengths."""
    epoch, listed = datetime(1970, 1, 1), list(starts)
    clock_s = np.array([(t.replace(tzinfo=None) - epoch).total_seconds() for t in listed])
    offsets = [t.utcoffset() for t in listed]
    offset_s = np.array([np.nan if each is None else each.total_seconds() for each in offsets])
    length_s = np.broadcast_to(np.round(60 * np.array(minutes, float), 3), clock_s.shape)
    return replace(times_at(clock_s, offset_s), length_s=length_s)


def slots_of(readings: Readings) -> Times:
    offset_s = np.nan if readings.offsets_s is None else readings.offsets_s.astype(float)
    times = times_at(readings.clock_s.astype(float), offset_s)
    return replace(times, length_s=np.full(len(readings.kw), float(readings.slot_s)))


@dataclass(frozen=True, eq=False)
class Market:
    """Day-ahead and imbalance prices by time. Its methods give spreads, with NaN for none."""

    series: dict[str, Readings]
    """By column. Their `kw` are prices per kWh."""
    currency: str | None = None
    notes: tuple[str, ...] = ()
    shift: str | int = 0
    """The days that it has yet to be moved by, or "loads"."""
    published_after_s: float = 0.0
    """From the end of an interval until its price is known."""
    file: InputFile = PRICES
    zone_is_given: bool = False

    def __post_init__(self) -> None:
        for names in (SETTLED, ESTIMATED):
            if names[1] in self.series and names[2] in self.series:
                self._check_order(*names[1:])

    def _check_order(self, short: str, long: str) -> None:
        series = self.series[short]
        slots = slots_of(series)
        if (wrong := np.flatnonzero(_mean(self.series[long], slots) > series.kw[:, 0])).size:
            raise InputError(
                f"The {long} price is above the {short} one in {len(wrong):,} of {len(series.kw):,}"
                f" intervals, first at {series.times(wrong[:1])[0]}. `{short}` is what you pay for "
                f"energy that you lack, and `{long}` what you get for a surplus, which cannot be "
                "more. Swap the columns, or correct or blank those rows."
            )

    @property
    def _settled(self) -> Readings:
        return next(self.series[name] for name in SETTLED if name in self.series)

    def moved(self, first_clock_s: float) -> Self:
        """Apply the shift. `first_clock_s` is when the loads begin."""
        if not (days := days_to_move(self.shift, self._settled, first_clock_s, "prices'")):
            return replace(self, shift=0)
        series = {n: replace(s, first_s=s.first_s + days * DAY_S) for n, s in self.series.items()}
        notes = (*self.notes, f"The prices were moved by {days:,} days.")
        return replace(self, series=series, notes=notes, shift=0)

    def settled(self, slots: Times) -> Array:
        """The mean over each slot, if all of it has prices."""
        names = sides(SETTLED, self.series) or ()
        means = {name: _mean(self.series[name], slots) for name in {*names, DAY_AHEAD}}
        return np.asarray([means[name] for name in names] - means[DAY_AHEAD])

    def covers(self, slots: Times) -> np.ndarray:
        return np.asarray(np.isfinite(self.settled(slots)).all(axis=0))

    def published(self, slots: Times) -> Array:
        """Those of the latest interval whose price was known as each slot began."""
        series = max((s for n, s in self.series.items() if n in SETTLED), key=lambda s: s.slot_s)
        spreads = self.settled(slots_of(series))
        known = np.flatnonzero(np.isfinite(spreads).all(axis=0))
        ended = (
            _starts_s(series, slots) - self.published_after_s - series.first_s
        ) // series.slot_s
        latest = np.append(-1, known)[np.searchsorted(known, ended)]
        fresh = (latest >= 0) & (ended - latest <= STALE_INTERVALS)
        return np.where(fresh, spreads[:, latest], np.nan)

    def stated(self, slots: Times) -> Array | None:
        """The estimate in force as each slot began. Those for its later parts came too late."""
        if ESTIMATED[0] not in self.series and not self.series.keys() >= {*ESTIMATED[1:]}:
            return None
        instants = replace(slots, length_s=np.ones(len(slots.clock_s)))
        prices = [_mean(self.series[n], instants) for n in sides(ESTIMATED, self.series) or ()]
        return np.asarray(prices - _mean(self.series[DAY_AHEAD], slots))

    def remarks(self, slots: Times) -> tuple[str, ...]:
        """What was assumed on the way to these slots. UTC is seldom the clock of local meters."""
        zoned = {series.offsets_s is not None for series in self.series.values()}
        if len(zoned | set(np.isfinite(slots.offset_s).tolist())) == 1:
            return self.notes
        if np.isnan(slots.offset_s).any() and zoned == {True}:
            if self.zone_is_given:
                return self.notes
            if any(s.offsets_s is not None and not s.offsets_s.any() for s in self.series.values()):
                raise InputError(
                    "The prices are in UTC, and the slots' times have no offset, so they could be "
                    "hours apart. Name the zone of the slots' clock, with ",
                    Option("timezone", ["Europe/Brussels", "UTC"], self.file),
                    ".",
                )
        unzoned = Advice(
            "Of the prices and the slots, only some have a time zone, so they were matched by the "
            "clock. If their clocks differ, give each its ",
            Option("timezone", file=self.file),
            ".",
        )
        return (*self.notes, unzoned)

    def require_some(self, slots: Times) -> None:
        if self.covers(slots).any():
            return
        ends = np.array([slots.clock_s.min(), slots.clock_s.max()], "int64").astype("datetime64[s]")
        settled, day_ahead = self._settled, self.series[DAY_AHEAD]
        if np.isfinite(_mean(settled, slots)).any():
            raise InputError(
                f"The day-ahead prices cover {day_ahead.span()} and the imbalance prices cover "
                f"{settled.span()}, so no slot from {ends[0]} to {ends[1]} has both. Use the same "
                "period."
            )
        raise InputError(
            f"The prices cover {settled.span()} and the loads cover {ends[0]} to {ends[1]}, so no "
            "slot has a price. Use the same period, or move the prices with ",
            Option("shift", ["loads"], self.file),
            ".",
        )


def _starts_s(series: Readings, slots: Times) -> Array:
    """The slots' starts as the series counts time. Where either has no zone, the clocks meet."""
    if series.offsets_s is None:
        return slots.clock_s
    offset_s = np.zeros(len(slots.clock_s))
    for _ in range(2):  # the second time, from the right side of a clock change
        offset_s = np.asarray(series.offsets_at((slots.clock_s - offset_s).astype(np.int64)))
    return np.asarray(slots.clock_s - np.where(np.isnan(slots.offset_s), offset_s, slots.offset_s))


def _mean(series: Readings, slots: Times) -> Array:
    """Over each slot, weighted by time. It is NaN if any part of the slot has no price."""
    assert slots.length_s is not None
    starts_s, step_s = _starts_s(series, slots) - series.first_s, series.slot_s
    ends_s, padded = starts_s + slots.length_s, np.append(series.kw[:, 0], np.nan)
    intervals, means = (starts_s // step_s).astype(np.int64), np.zeros(len(starts_s))
    while (within := intervals * step_s < ends_s).any():
        part_s = np.minimum(ends_s, (intervals + 1) * step_s)
        part_s -= np.maximum(starts_s, intervals * step_s)
        prices = padded[np.clip(intervals, -1, len(series.kw))]
        means += np.where(within, prices * (part_s / slots.length_s), 0)
        intervals += 1
    return means


def with_prices(history: History, market: Market | None) -> History:
    """Leave out the slots with no settled price, and give the others their spreads."""
    if market is None:
        return history
    slots = slots_at(map(datetime.fromisoformat, history.times), history.slot_minutes)
    market = market.moved(slots.clock_s[0])
    market.require_some(slots)
    covered, warnings = market.covers(slots), [*history.warnings, *market.remarks(slots)]
    if not covered.all():
        warnings.append(
            f"Gaps: {(~covered).sum():,} of {len(covered):,} slots were left out, because they "
            f"have no imbalance price or no day-ahead price. The first is "
            f"{history.times[covered.argmin()]}."
        )
        slots = slots[covered]
        history = history.during(covered)
    prices = Prices.of(
        market.settled(slots),
        market.published(slots),
        market.stated(slots),
        planning_slots(len(history.times), history.holdout),
        market.currency,
    )
    return replace(history, prices=prices, warnings=tuple(warnings))
