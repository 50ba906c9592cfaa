"""A customer that is a store of energy, as its owner describes it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from protocol.errors import InputError
from protocol.stores import DAY_MINUTES, DEVICE, LARGEST, SMALLEST
from protocol.terms import Array

_HOURS = re.compile(
    r"(\d\d?)(?:[:.]([0-5]\d))?\s*(?:[-–—]|to)\s*(\d\d?)(?:[:.]([0-5]\d))?", re.ASCII
)


@dataclass(frozen=True, kw_only=True)
class StoreDevice:
    """What a cost says of the battery, car or heat pump behind it. The defaults are no store."""

    energy_kwh: float = field(default=math.inf, repr=False)
    """From empty to full. It rests half way."""
    efficiency: float = field(default=1.0, repr=False)
    """Of a round trip."""
    recovery_hours: float = field(default=math.inf, repr=False)
    """In this time a level leaks to 37% of itself, as stored heat does."""
    available: str | None = field(default=None, repr=False)
    """The hours in which it can respond, in local time, such as "18:00-07:00"."""

    def _check_store(self, limit_kw: float) -> None:
        if self.energy_kwh == math.inf:
            given = (
                self.efficiency != 1,
                self.recovery_hours != math.inf,
                self.available is not None,
            )
            if any(given):
                name = ("efficiency", "recovery_hours", "available")[given.index(True)]
                raise InputError(f"{name} describes a store. Give its energy_kwh too, or drop it.")
            return
        if not SMALLEST <= self.energy_kwh <= LARGEST:
            raise InputError(f"energy_kwh is {self.energy_kwh:g}; give above 0, or leave it out.")
        if not SMALLEST <= self.efficiency <= 1:
            raise InputError(
                f"efficiency is {self.efficiency:g}; give a share above 0 and up to 1, such as 0.9."
            )
        if not (SMALLEST <= self.recovery_hours <= LARGEST or self.recovery_hours == math.inf):
            raise InputError(
                f"recovery_hours is {self.recovery_hours:g}; give above 0, or leave it out."
            )
        if not limit_kw <= LARGEST:
            raise InputError("A store needs a limit_kw: the most that it can charge or discharge.")
        window_minutes(self.available)


STORE_FIELDS = tuple(each.name for each in fields(StoreDevice))


def store_fields(cost: object) -> dict[str, Any]:
    """The keywords that give another cost the same store."""
    return {name: getattr(cost, name) for name in STORE_FIELDS if isinstance(cost, StoreDevice)}


def window_minutes(available: str | None) -> tuple[int, int]:
    """The minutes of the day at which a store's hours open and close. All day is 0 and 0."""
    if available is None:
        return 0, 0
    if found := _HOURS.fullmatch(str(available).strip()):
        first_hour, first_minute, last_hour, last_minute = (int(n or 0) for n in found.groups())
        opens, closes = 60 * first_hour + first_minute, 60 * last_hour + last_minute
        if opens == closes:
            raise InputError(
                f"available is {available!r}, which could mean never or always. Leave it out for "
                "always, or give other hours."
            )
        if max(opens, closes) <= DAY_MINUTES:
            return opens % DAY_MINUTES, closes % DAY_MINUTES
    raise InputError(
        f"available is {available!r}; give hours on a 24-hour clock, as in 18:00-07:00."
    )


def store_row(cost: object) -> list[float] | None:
    """Its row in a table of stores, if it is a store that can respond."""
    limit_kw = getattr(cost, "limit_kw", 0)
    if not (isinstance(cost, StoreDevice) and cost.energy_kwh < math.inf and limit_kw):
        return None
    recovery_hours = cost.recovery_hours if cost.recovery_hours < math.inf else 0
    return [
        limit_kw,
        cost.energy_kwh,
        cost.efficiency,
        recovery_hours,
        *window_minutes(cost.available),
    ]


def device_table(costs: Iterable[object]) -> Array | None:
    """The table of stores for these costs, if any is one."""
    rows = [store_row(cost) for cost in costs]
    return np.array([row or [0] * len(DEVICE) for row in rows], float) if any(rows) else None
