"""What goes into a dispatch, and what comes out of it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Self

import numpy as np

from lse_node.problem.holdout import ROUNDING
from lse_node.problem.program import Program
from protocol.terms import Array, Mask

WHOLE_WITHIN = 0.05
"""An order that lacks no more than this share of a slot counts as whole."""
BEYOND_SHARE, BEYOND_KW = 0.5, 0.1
"""A report passes its order if it is outside it by both this share of it and this many kW."""


@dataclass(frozen=True, eq=False)
class Period:
    """What settlement needs of one negotiation's contracts, a row per customer."""

    negotiation: str
    ids: tuple[str, ...]
    rates_per_hour: Array
    """The payments, in $ per hour."""
    signed: Mask
    """False for a customer that was absent."""
    capacity_kw: float
    commitment: float
    peak_kw: float
    """The largest |D| in planning, which tells rounding from power."""
    grace: float = Program.grace
    multiplier: float = Program.multiplier
    currency: str = Program.currency
    program: Program | None = None
    """The LSE's own costs. Only its price cap bears on a bill. Format 3 first kept it."""
    idle_capacity_kw: float | None = None
    """What would have been planned with no response. It too may not have been kept."""
    fixed_rates: Array | float = 0.0
    """What a store is paid on top of its prices, for each kWh that it is asked to move."""
    bounded: bool = False
    """Whether bills have a floor, and pay only for orders that ran. Before format 3 none did."""

    @property
    def rounding_kw(self) -> float:
        return ROUNDING * self.peak_kw

    def is_beyond_capacity(self, leftover_kw: float) -> bool:
        return abs(leftover_kw) > self.capacity_kw + self.rounding_kw


@dataclass(frozen=True, eq=False)
class Row:
    """One slot of the feed."""

    start: datetime
    minutes: float
    mismatch_kw: float
    errors_kw: Array
    """NaN where the feed has none, which counts as zero."""
    feed_kw: float
    """D as the feed gave it, by which a row that comes again is known."""
    signal_kw: float
    """D as customers are told it."""
    flows_kw: Array | None = None
    """Through each element of the network, before the response. NaN where it is not known."""
    flow_bounds_kw: Array | float = np.inf
    """A flow beyond its bound is relieved only as if it were at the bound."""
    is_total: bool = False
    """Whether D was measured as a whole, and is not the sum of the errors."""
    measured_in: datetime | None = None
    """With a delay, the earlier slot that its numbers are from. Its own D is not known yet."""
    bounded: bool = False
    """Whether they are told less, because D is beyond belief."""
    spreads: tuple[float, ...] = (0.0, 0.0)
    """The short and the long spread to clear on, per kWh, if the contracts are on market prices."""

    @classmethod
    def of(cls, start: datetime, minutes: float, mismatch_kw: float, errors_kw: Array) -> Self:
        return cls(start, minutes, mismatch_kw, errors_kw, mismatch_kw, mismatch_kw)

    @property
    def time(self) -> str:
        return self.start.isoformat()

    @property
    def start_s(self) -> int:
        return seconds(self.start)

    @property
    def end_s(self) -> float:
        return self.start_s + round(60 * self.minutes, 3)


def seconds(time: datetime) -> int:
    """Since 1970. A time with no offset counts as UTC."""
    return round((time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp())


@dataclass(frozen=True)
class Slot:
    """One slot as it went, for the whole fleet."""

    slot: int
    time: str
    start_s: int
    minutes: float
    mismatch_kw: float
    delivered_kw: float
    leftover_kw: float
    alarm: bool
    """Whether the leftover passed the capacity, D its bound, or a flow its limit."""
    silent: int
    """How many customers under contract gave no answer in time."""
    period: int = 1
    measured: bool = True
    """False until a delayed feed has told its D. Till then it has the D that was signalled."""
    overloads: str = ""
    """Each element that was left beyond its limit, and by how much."""


@dataclass(frozen=True, eq=False)
class Responses:
    """One slot as it went, for each customer."""

    asked_kw: Array
    delivered_kw: Array
    """NaN where there was no answer."""
    skipped: Mask
    enrolled: Mask
    """Whether it had both a contract and an invite."""
    ordered_kw: Array
    """What was asked, unless a clearing moved it."""
    price: Array
    """What cleared, in $ per kWh, or NaN if nothing had to."""
    contract_price: Array
    """The price of what was asked, or NaN if it is paid at a rate."""
    due_share: Array
    """The part of the slot that was left when the LSE gave the order."""
    ran_share: Array
    """The part of the slot in which the order ran, which is no more than that."""
    paused: Mask
    """One that is paused is not enrolled in this slot."""

    @property
    def counted_kw(self) -> Array:
        """The reports, as far as they may steer anyone else."""
        return within_order(self.delivered_kw, self.ordered_kw)

    @property
    def beyond_order(self) -> Mask:
        excess_kw = np.abs(np.nan_to_num(self.delivered_kw) - self.counted_kw)
        return np.asarray(excess_kw > np.maximum(BEYOND_SHARE * np.abs(self.ordered_kw), BEYOND_KW))

    @property
    def silent(self) -> Mask:
        return np.isnan(self.delivered_kw) & self.enrolled


def within_order(delivered_kw: Array, ordered_kw: Array) -> Array:
    """Each report, held between zero and its order. Silence is zero."""
    low_kw, high_kw = np.minimum(ordered_kw, 0), np.maximum(ordered_kw, 0)
    return np.asarray(np.clip(np.nan_to_num(delivered_kw), low_kw, high_kw))


@dataclass(frozen=True)
class DispatchSummary:
    """How one run of a dispatch went. The times are medians over its latest slots."""

    finished: bool
    slots: int
    alarms: int
    silent: int
    round_trip_ms: float | None
    recording_ms: float | None
    missed: int = 0
    overloaded: int = 0
    """Slots that left an element of the network beyond its limit."""
    social_cost: float | None = None
    """What it cost everyone, in $ per hour. Only a simulation knows this, and OPT's."""
    opt_social_cost: float | None = None
