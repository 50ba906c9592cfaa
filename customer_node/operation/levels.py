"""The customer's own count of each store's level, from slot to slot."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from customer_node.operation.offers import SlotOffer
from protocol.errors import InputError, MessageError
from protocol.log import log
from protocol.messages import Signal
from protocol.stores import Stores, StoreStates, clock_minutes
from protocol.terms import Array

BELIEVED_FACTOR = 2
"""A reading up to this many times a store's energy means full. Beyond, it is probably in Wh."""


@dataclass(frozen=True)
class LevelCount:
    """One store in the last slot that it was counted in. Counting that slot again replaces this."""

    time: str
    minutes: float
    before_kwh: float
    after_kwh: float


Counts = dict[tuple[str, bool], LevelCount]
"""By id, and by whether the slot was live: a replay moves no real device."""


class StoreLevels:
    """Counts levels by id, through any number of negotiations, and says what each store can do."""

    def __init__(
        self,
        counts: Counts | None = None,
        remember: Callable[[Counts], None] = lambda counts: None,
        zone: tzinfo | None = None,
    ) -> None:
        """`zone` is that of the stores' hours. With none, see `_local`."""
        self._counts, self._remember, self._zone = dict(counts or {}), remember, zone
        self._warned: set[str] = set()

    def states(
        self, stores: Stores, ids: Sequence[str], signal: Signal, offers: Sequence[SlotOffer]
    ) -> StoreStates:
        """A device's own `stored_kwh` overrides the count, and its own bounds come before all."""
        try:
            start = datetime.fromisoformat(signal.time)
        except ValueError:
            raise MessageError("the signal's time is not ISO 8601") from None
        counted_kwh, idle_hours = np.array([self._counted(i, start, signal) for i in ids]).T
        own = zip(ids, offers, stores.columns["energy_kwh"].tolist(), strict=True)
        told_kwh = np.array([self._told(start, signal, *each) for each in own], float)
        told_kwh -= stores.room_kwh
        levels_kwh = np.where(np.isnan(told_kwh), counted_kwh * stores.kept(idle_hours), told_kwh)
        levels_kwh = levels_kwh.clip(-stores.room_kwh, stores.room_kwh)
        _, low_kw, high_kw = stores.states(levels_kwh, self._slots_left(stores, start, signal))
        low_kw = np.maximum(low_kw, [-offer.raise_kw for offer in offers])
        high_kw = np.minimum(high_kw, [offer.cut_kw for offer in offers])
        return StoreStates(levels_kwh, low_kw, np.maximum(high_kw, low_kw))

    def count(
        self, stores: Stores, ids: Sequence[str], signal: Signal, before_kwh: Array, x_kw: Array
    ) -> None:
        levels = zip(ids, before_kwh.tolist(), stores.after(before_kwh, x_kw).tolist(), strict=True)
        live = bool(signal.until)
        counts = {(i, live): LevelCount(signal.time, signal.minutes, *kwh) for i, *kwh in levels}
        if not counts.items() <= self._counts.items():
            self._counts |= counts
            self._remember(self._counts)

    def _told(
        self, start: datetime, signal: Signal, i: str, offer: SlotOffer, energy_kwh: float
    ) -> float | None:
        """The device's reading, unless the count knows better.

        In a slot that is signalled again, the reading already includes the slot's first order.
        """
        if (kwh := offer.stored_kwh) is None:
            return None
        last = self._counts.get((i, bool(signal.until)))
        if last and (offer.undated or datetime.fromisoformat(last.time) == start):
            return None
        if kwh <= BELIEVED_FACTOR * energy_kwh:
            return kwh
        if i not in self._warned:
            self._warned.add(i)
            log.warning(
                f"The stored_kwh of {i!r} is {kwh:g}, far beyond its energy_kwh of {energy_kwh:g}. "
                "Such readings are ignored. Report kWh, not Wh or per cent."
            )
        return None

    def _counted(self, i: str, start: datetime, signal: Signal) -> tuple[float, float]:
        """The level, and the hours since. A replay's slots follow each other, as in planning."""
        if (last := self._counts.get((i, bool(signal.until)))) is None:
            return 0.0, 0.0
        if (began := datetime.fromisoformat(last.time)) == start:
            return last.before_kwh, 0.0
        idle_s = start.timestamp() - began.timestamp() - 60 * last.minutes if signal.until else 0
        return last.after_kwh, max(0, idle_s) / 3600

    def _slots_left(self, stores: Stores, start: datetime, signal: Signal) -> Array:
        zone = self._zone or self._local(start, live=bool(signal.until))
        local = start.astimezone(zone) if start.tzinfo else start
        (minute,) = clock_minutes([local.isoformat()])
        if not (signal.until or self._zone) or not start.tzinfo:
            return stores.slots_left(minute)
        closes = stores.columns["closes_minute"].tolist()
        skipped = {each: _skipped_minutes(local, zone, each) for each in set(closes)}
        return stores.slots_left(minute, np.array([skipped[each] for each in closes]))

    @staticmethod
    def _local(start: datetime, live: bool) -> tzinfo | None:
        """The LSE's clock. Live, it is this machine's (None) if that agrees or the LSE's is UTC."""
        offset = start.utcoffset()
        return (
            None
            if live and (not offset or offset == start.astimezone().utcoffset())
            else start.tzinfo
        )


def zone_named(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, ValueError, OSError, TypeError):
        raise InputError(
            f"The timezone {name!r} is not known. Give a name such as Europe/Dublin. If it is "
            "one, this machine lacks the zones: pip install tzdata."
        ) from None


def _skipped_minutes(local: datetime, zone: tzinfo | None, closes_minute: float) -> float:
    """How far the clocks go forward between now and the next time that they show this minute."""
    closes = datetime.combine(local.date(), time()) + timedelta(minutes=closes_minute)
    closes += timedelta(days=closes <= local.replace(tzinfo=None))
    then = closes.replace(tzinfo=zone) if zone else closes.astimezone()
    return ((then.utcoffset() or timedelta()) - (local.utcoffset() or timedelta())) / timedelta(
        minutes=1
    )
