"""The one description of a programme, which `flexpact status`, the page and the metrics show."""

from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from enum import StrEnum, auto
from functools import cached_property
from typing import Any

from lse_node.records.slots import Period, Slot
from protocol.errors import some
from protocol.text import counted, format_money, kilowatts

FORMAT = 1
STALLED_S = 60.0
QUIET_S = 3.0
"""A late slot is the LSE's own fault if it has shown no sign of work for this long."""
NEAR_LIMIT = 0.9


class CustomerState(StrEnum):
    """How a customer stands, as of the last slot. Those that need attention come first."""

    SILENT = auto()
    FAILING = auto()
    """It answered, and delivered none of its order."""
    SKIPPING = auto()
    PAUSED = auto()
    LEFT = auto()
    ABSENT = auto()
    """It missed the negotiation, and has no contract."""
    WAITING = auto()
    """It has had no slot since it agreed or resumed."""
    DELIVERING = auto()


@dataclass(frozen=True)
class FeederFlow:
    """The flow that a slot left through one element of the network."""

    id: str
    flow_kw: float
    limit_kw: float

    @property
    def loading(self) -> float:
        return abs(self.flow_kw) / self.limit_kw


@dataclass(frozen=True)
class Observations:
    """What a dispatch has seen that the ledger does not keep."""

    live: bool = False
    slot_minutes: float = 15.0
    started_s: float = 0.0
    feed_heard_s: float | None = None
    causes: dict[str, str] = field(default_factory=dict)
    """What raised each recent alarm, by its slot's time."""
    stores: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The kWh that each store last said it held, and the kWh that it can hold."""
    feeders: tuple[FeederFlow, ...] = ()
    """The most loaded, in order."""


@dataclass(frozen=True, eq=False)
class Status:
    """A programme at one moment. Its lists of customers are in the order of `ids`."""

    now_s: float
    running: bool
    ticked_s: float
    """When a running dispatch last showed that it was at work."""
    seen: Observations
    ids: tuple[str, ...]
    states: list[str]
    last_heard: list[str | None]
    """The start of the last slot that each one answered in."""
    period: Period | None = None
    slots: list[Slot] = field(default_factory=list)
    """The latest, oldest first."""
    alarmed: list[Slot] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    """Of the ledger's slots, alarms and missed slots."""
    price: float | None = None
    money: dict[str, float] = field(default_factory=dict)
    """The totals of this period's statements."""
    missed: list[str] = field(default_factory=list)
    """The starts of the latest missed slots, oldest first."""
    recorded_causes: dict[str, str] = field(default_factory=dict)
    """What the ledger shows of each alarm, for when the dispatch has not saved its own words."""

    @property
    def time(self) -> str:
        """Now, with the offset that the slots have."""
        zone = datetime.fromisoformat(self.last_slot.time).tzinfo if self.last_slot else None
        return datetime.fromtimestamp(round(self.now_s), zone or UTC).isoformat()

    @property
    def last_slot(self) -> Slot | None:
        return self.slots[-1] if self.slots else None

    @property
    def feed_age_s(self) -> float | None:
        heard_s = self.seen.feed_heard_s
        return None if heard_s is None else max(0.0, self.now_s - heard_s)

    @cached_property
    def by_state(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {state.value: [] for state in CustomerState}
        for row, state in enumerate(self.states):
            rows[state].append(row)
        return rows

    @property
    def alarms(self) -> list[dict[str, str]]:
        """The newest first."""
        causes = self.recorded_causes | self.seen.causes
        return [{"time": slot.time, "cause": causes[slot.time]} for slot in reversed(self.alarmed)]

    @property
    def in_alarm(self) -> bool:
        """A delayed feed tells of an alarm late, so the last measured slot counts too."""
        measured = [slot for slot in self.slots if slot.measured]
        return any(slot.alarm for slot in measured[-1:] + self.slots[-1:])

    @property
    def near_limits(self) -> list[FeederFlow]:
        return [feeder for feeder in self.seen.feeders if feeder.loading >= NEAR_LIMIT]

    @property
    def faults(self) -> list[str]:
        """What keeps the LSE itself from dispatching."""
        if not self.running:
            return ["The LSE is not running. Start `flexpact operate`."]
        last, seen = self.last_slot, self.seen
        since_s = max(seen.started_s, last.start_s + 60 * last.minutes if last else 0)
        late = seen.live and self.now_s - since_s > 60 * seen.slot_minutes
        if (idle_s := self.now_s - self.ticked_s) > (QUIET_S if late else STALLED_S):
            return [f"The LSE has been stuck for {span(idle_s)}. Check its process, log and disk."]
        if late:
            return [
                f"No slot has been dispatched for {span(self.now_s - since_s)}. Check the feed."
            ]
        return []

    @property
    def as_of(self) -> str:
        """Follows the customers' states, while no dispatch keeps them current."""
        return ", as of the last slot" if self.faults and self.last_slot else ""

    @property
    def problems(self) -> list[str]:
        problems = self.faults
        if self.in_alarm:
            problems += ["Alarm in the slot of {time}: {cause}.".format(**self.alarms[0])]
        for state in (CustomerState.SILENT, CustomerState.FAILING):
            if ids := [self.ids[row] for row in self.by_state[state]]:
                problems += [f"{counted(len(ids), 'customer')} {state}: {some(ids)}."]
        return problems

    def facts(self) -> dict[str, str]:
        """The main figures in words, less those that do not apply."""
        age_s, slot, period = self.feed_age_s, self.last_slot, self.period
        facts = {
            "Last slot": slot.time if slot else "none yet",
            "Feed": "not heard yet" if age_s is None else f"last heard {span(age_s)} ago",
        }
        if self.missed:
            facts["Missed slots"] = f"{self.counts['missed_slots']:,}"
            facts["Last missed"] = self.missed[-1]
        if slot and period:
            leftover = kilowatts(slot.leftover_kw) if slot.measured else "not known yet"
            facts["Mismatch" if slot.measured else "Signal"] = kilowatts(slot.mismatch_kw)
            facts["Response"] = kilowatts(slot.delivered_kw)
            facts["Leftover"] = leftover
            facts["Capacity"] = kilowatts(period.capacity_kw)
            facts["Price"] = "fixed by contract"
            if self.price is not None:
                facts["Price"] = f"{format_money(self.price, period.currency, 3)} per kWh"
            facts["Due so far"] = format_money(self.money["net_due"], period.currency, 2)
        if self.seen.stores:
            facts["Stores"] = "{:,.1f} of {:,.1f} kWh".format(*self.stored_kwh)
        return facts

    @property
    def stored_kwh(self) -> tuple[float, float]:
        """What all the stores hold, and what they could."""
        stores = self.seen.stores.values()
        return sum(kwh for kwh, _ in stores), sum(size for _, size in stores)

    def customer(self, row: int) -> dict[str, Any]:
        i = self.ids[row]
        stored_kwh, energy_kwh = self.seen.stores.get(i, (None, None))
        heard = {"id": i, "state": self.states[row], "last_heard": self.last_heard[row]}
        return heard | {"stored_kwh": stored_kwh, "energy_kwh": energy_kwh}

    def as_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "time": datetime.fromtimestamp(round(self.now_s), UTC).isoformat(),
            "running": self.running,
            "problems": self.problems,
            "last_slot": self.last_slot and asdict(self.last_slot),
            "feed_age_s": self.feed_age_s,
            "capacity_kw": self.period and self.period.capacity_kw,
            "currency": self.period and self.period.currency,
            "price": self.price,
            "money": self.money,
            "counts": self.counts,
            "alarms": self.alarms,
            "feeders": [asdict(feeder) for feeder in self.seen.feeders],
            "customers": [self.customer(row) for row in range(len(self.ids))],
        }


def span(seconds: float) -> str:
    for unit, size_s in (("day", 86_400), ("hour", 3600), ("minute", 60)):
        if seconds >= 2 * size_s:
            return counted(round(seconds / size_s), unit)
    return f"{seconds:.0f} s"
