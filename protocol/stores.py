"""Stores of energy: the physics, and the offers, that a customer and the LSE work out alike.

A store's *level* is its kWh above a resting level. In a slot of h hours with a response x, and η
the root of its efficiency,

    level ← level·exp(−h / recovery_hours) − h·(x/η if x > 0, else x·η),   |level| ≤ energy_kwh / 2

Outside its hours x is 0, and as they end the level is at least 0.

A table of stores has a row per customer, which is all zeros for one that is no store. Arrays of
levels have the stores as their last axis.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from protocol.curves import unpacked
from protocol.terms import Array, Indices, Mask

DEVICE = ("limit_kw", "energy_kwh", "efficiency", "recovery_hours", "opens_minute", "closes_minute")
"""The columns that a customer bids. No `recovery_hours` is 0, and no hours open and close alike."""
PLAN = ("recovery_price", "reserve_price", "fixed_rate")
"""The columns that planning adds, each per kWh. The fixed rate is paid on top of the price."""
COLUMNS = (*DEVICE, *PLAN)
DAY_MINUTES = 1440
LARGEST, SMALLEST = 1e12, 1e-6
RECHARGE_SHARE = 0.5
"""A store leaves itself time to recharge at this share of its power. At full power, a fleet of cars
that all leave at one hour would make a peak that needs capacity of its own."""
_TINY = 1e-200


class StoreStates(NamedTuple):
    """Where some stores stand as a slot begins, and the responses that this leaves them."""

    levels_kwh: Array
    low_kw: Array
    high_kw: Array
    """Below zero if the store must recharge now."""


class SidedCurves(NamedTuple):
    """Curves with two points at zero, for raising and for cutting, so that those can part."""

    prices: Array
    kw: Array
    sides: Array
    """−1 or 1, for each point."""

    @classmethod
    def of(cls, table: Array) -> Self:
        prices, kw = (np.pad(part, ((0, 0), (2, 0))) for part in unpacked(table))
        sides = np.where(prices < 0, -1.0, 1.0)
        sides[:, 0] = -1
        order = np.argsort(prices, axis=1, kind="stable")
        return cls(*(np.take_along_axis(part, order, axis=1) for part in (prices, kw, sides)))


def along(at: Array, xs: Array, ys: Array) -> Array:
    """np.interp for many curves at once, each with its points on the last axis."""
    starts = xs[..., :-1]
    shares = (at[..., None] - starts) / np.maximum(xs[..., 1:] - starts, _TINY)
    shares = np.minimum(np.maximum(shares, 0, out=shares), 1, out=shares)
    rises: Array = np.einsum("...k,...k->...", shares, ys[..., 1:] - ys[..., :-1])
    return ys[..., 0] + rises


def between(values: Array, low: Array | float, high: Array | float) -> Array:
    """np.clip, which is several times slower on the small arrays of one slot."""
    return np.minimum(np.maximum(values, low), high)


def capped_pay(prices: Array, x_kw: Array, fixed_rates: Array | float, price_cap: float) -> Array:
    """Per hour: the price and the fixed rate, which together earn no kWh more than the cap."""
    return np.asarray(np.minimum(np.sign(x_kw) * prices + fixed_rates, price_cap) * np.abs(x_kw))


def clock_minutes(times: Iterable[str]) -> Array:
    """The minute of the day of each time, as it is written."""
    starts = map(datetime.fromisoformat, times)
    return np.array([60 * t.hour + t.minute + t.second / 60 for t in starts], dtype=float)


@dataclass(frozen=True, eq=False)
class Stores:
    """The stores of a fleet, in slots of one length."""

    rows: Indices
    """Which customers they are."""
    columns: dict[str, Array]
    slot_hours: float

    @classmethod
    def of(cls, table: Array, slot_minutes: float) -> Self:
        rows = np.flatnonzero(table[:, 1])
        padded = np.pad(table[rows], ((0, 0), (0, len(COLUMNS) - table.shape[1])))
        return cls(rows, dict(zip(COLUMNS, padded.T.copy(), strict=True)), slot_minutes / 60)

    @cached_property
    def room_kwh(self) -> Array:
        """How far a level can go, either way."""
        return self.columns["energy_kwh"] / 2

    @cached_property
    def has_hours(self) -> Mask:
        return np.asarray(self.columns["opens_minute"] != self.columns["closes_minute"])

    @cached_property
    def _one_way(self) -> Array:
        return np.sqrt(self.columns["efficiency"])

    def kept(self, hours: Array | float) -> Array:
        """The share of a level that has not leaked away after so long."""
        recovery_hours = self.columns["recovery_hours"]
        return np.exp(-hours / np.where(recovery_hours > 0, recovery_hours, np.inf))

    @cached_property
    def _kept(self) -> Array:
        return self.kept(self.slot_hours)

    def slots_left(self, minute: Array | float, skipped_minutes: Array | float = 0.0) -> Array:
        """How many whole slots of its hours follow one that starts at this minute of the day.

        It is negative if the store is away for any of the slot, and infinite if it has no hours.
        `skipped_minutes` is how far the clocks go forward before those hours end.
        """
        opens, closes = self.columns["opens_minute"], self.columns["closes_minute"]
        length, gone = (closes - opens) % DAY_MINUTES, (minute - opens) % DAY_MINUTES
        slots = np.floor((length - gone - skipped_minutes) / (60 * self.slot_hours) + 1e-9) - 1
        return np.where(length == 0, np.inf, np.where(gone < length, slots, -1))

    def states(self, levels_kwh: Array, slots_left: Array) -> StoreStates:
        """A store may go no lower than it can recharge from before its hours end."""
        limit_kw, room_kwh, one_way = self.columns["limit_kw"], self.room_kwh, self._one_way
        kept_kwh, present, hours = levels_kwh * self._kept, slots_left >= 0, self.slot_hours
        slot_kwh = np.maximum(hours * RECHARGE_SHARE * limit_kw * one_way, _TINY)
        deepest_kwh = np.minimum(room_kwh, slots_left * slot_kwh)
        spare_kw = (kept_kwh + deepest_kwh) / hours
        high_kw = between(np.minimum(spare_kw * one_way, spare_kw / one_way), -limit_kw, limit_kw)
        low_kw = np.maximum((kept_kwh - room_kwh) / (hours * one_way), -limit_kw)
        return StoreStates(levels_kwh, low_kw * present, high_kw * present)

    def believed(self, said: StoreStates) -> StoreStates:
        """States as customers gave them, brought within what their contracts allow.

        Only a store with hours can have to recharge, and no further than to its resting level.
        """
        limit_kw = self.columns["limit_kw"]
        low_kw = between(said.low_kw, -limit_kw, 0)
        levels_kwh = between(said.levels_kwh, -self.room_kwh, self.room_kwh)
        needed_kw = np.minimum(levels_kwh, 0) / (self.slot_hours * self._one_way) * self.has_hours
        high_kw = between(said.high_kw, np.maximum(low_kw, needed_kw), limit_kw)
        return StoreStates(levels_kwh, low_kw, high_kw)

    def after(self, levels_kwh: Array, x_kw: Array) -> Array:
        """The levels at the end of a slot with this response."""
        drawn_kw = np.maximum(x_kw / self._one_way, x_kw * self._one_way)
        room_kwh = self.room_kwh
        return between(levels_kwh * self._kept - self.slot_hours * drawn_kw, -room_kwh, room_kwh)

    def follow(self, wanted_kw: Array, minutes: Array) -> tuple[Array, Array]:
        """From rest, what they deliver of these responses, and their levels after each slot."""
        x_kw, levels_kwh = np.empty((2, *wanted_kw.shape))
        level_kwh = np.zeros(len(self.rows))
        for slot, slots_left in enumerate(self.slots_left(minutes[:, None])):
            _, low_kw, high_kw = self.states(level_kwh, slots_left)
            x_kw[slot] = between(wanted_kw[slot], low_kw, high_kw)
            levels_kwh[slot] = level_kwh = self.after(level_kwh, x_kw[slot])
        return x_kw, levels_kwh

    def shifts(self, levels_kwh: Array) -> Array:
        """The first term of an offer: what each level adds to its store's prices."""
        share = levels_kwh / self.room_kwh
        return -self.columns["recovery_price"] * share * (1 + share * share) / 2

    def offers(self, curves: SidedCurves, states: StoreStates) -> tuple[Array, Array]:
        """Each store's offer in one slot, as the prices and kW of its points.

        It is the store's curve, cut off at what its state allows. To the price of x kW it adds what
        the energy is worth later. With s the level as a share of the room, R the recovery price and
        r the reserve price, that is

            −R·(s + s³)/2  +  2R·h·x / room  +  r·sign(x)

        An emptier store asks more, and may recharge at a price of zero. The second term counts what
        this very slot takes out of it. The third keeps its energy for a scarcer slot.
        """
        recovery, reserve = self.columns["recovery_price"], self.columns["reserve_price"]
        shift, taper = self.shifts(states.levels_kwh), 2 * recovery / self.room_kwh
        prices = curves.prices + reserve[..., None] * curves.sides
        prices = prices + (taper * self.slot_hours)[..., None] * curves.kw + shift[..., None]
        first, last = (along(kw, curves.kw, prices)[..., None] for kw in states[1:])
        low_kw, high_kw = states.low_kw[..., None], states.high_kw[..., None]
        return between(prices, first, last), between(curves.kw, low_kw, high_kw)


def store_fault(table: Array) -> str | None:
    """Say what is wrong with a table of stores, if anything is."""
    stores = table[table.any(axis=1)]
    if not ((stores >= 0) & (stores <= LARGEST)).all():
        return "has a number that is negative or absurdly large"
    _, energy_kwh, efficiency, recovery_hours, opens, closes = stores.T[: len(DEVICE)]
    if (energy_kwh < SMALLEST).any() or ((recovery_hours > 0) & (recovery_hours < SMALLEST)).any():
        return "holds no energy"
    if not ((efficiency >= SMALLEST) & (efficiency <= 1)).all():
        return "has an efficiency that is no share"
    return "has hours beyond a day" if (np.maximum(opens, closes) >= DAY_MINUTES).any() else None


def hours_text(opens_minute: float, closes_minute: float) -> str | None:
    if opens_minute == closes_minute:
        return None
    return "-".join(
        f"{round(m) // 60:02}:{round(m) % 60:02}" for m in (opens_minute, closes_minute)
    )


def store_records(records: list[dict[str, Any]], table: Array | None) -> list[dict[str, Any]]:
    """Add its store to each contract that has one, as they are shown and stored."""
    if table is None:
        return records
    for row in np.flatnonzero(table[:, 1]).tolist():
        store: dict[str, Any] = dict.fromkeys(COLUMNS, 0.0)
        store.update(zip(COLUMNS, table[row].tolist(), strict=False))  # linear terms have no plan
        available = hours_text(store.pop("opens_minute"), store.pop("closes_minute"))
        records[row] |= store | {
            "recovery_hours": store["recovery_hours"] or None,
            "available": available,
        }
    return records


def store_table(records: list[dict[str, Any]]) -> Array | None:
    """The way back, from saved contracts."""
    table = np.zeros((len(records), len(COLUMNS)))
    for row, record in enumerate(records):
        if "energy_kwh" in record:
            hours = (record["available"] or "00:00-00:00").split("-")
            opens, closes = clock_minutes(f"2000-01-01T{time}" for time in hours)
            filled = record | {"opens_minute": opens, "closes_minute": closes}
            table[row] = [filled[name] or 0 for name in COLUMNS]
    if store_fault(table):
        raise ValueError
    return table if table.any() else None
