"""What goes into a dispatch, and what comes out of it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from lse_node.problem.holdout import ROUNDING
from lse_node.records.outcome import Outcome
from protocol.terms import Array, Mask, row_dots


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The contracts of one negotiation, a row per customer."""

    negotiation: str
    ids: tuple[str, ...]
    terms: Array
    rates_per_hour: Array
    """The payments, in $ per hour."""
    signed: Mask
    """False for a customer that was absent."""
    capacity_kw: float
    commitment: float
    peak_kw: float
    """The largest |D| in planning, which tells rounding from power."""

    @classmethod
    def of(cls, about: dict[str, Any], outcome: Outcome) -> "Portfolio":
        """`about` is the case as a checkpoint describes it."""
        return cls(
            about["negotiation"],
            tuple(about["ids"]),
            outcome.terms,
            row_dots(outcome.prices, outcome.terms),
            np.array([i not in outcome.absent for i in about["ids"]]),
            outcome.final.capacity_kw,
            about["commitment"],
            about["peak_kw"],
        )

    @property
    def rounding_kw(self) -> float:
        return ROUNDING * self.peak_kw


@dataclass(frozen=True, eq=False)
class Row:
    """One slot of the feed."""

    time: str
    start_s: int
    """Seconds since 1970. A time with no offset counts as UTC."""
    minutes: float
    mismatch_kw: float
    errors_kw: Array

    @staticmethod
    def seconds(start: datetime) -> int:
        return round((start if start.tzinfo else start.replace(tzinfo=UTC)).timestamp())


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
    """Whether the leftover passed the capacity."""
    silent: int
    """How many customers under contract gave no answer in time."""


@dataclass(frozen=True, eq=False)
class Responses:
    """One slot as it went, for each customer."""

    asked_kw: Array
    delivered_kw: Array
    """NaN where there was no answer."""
    skipped: Mask


@dataclass(frozen=True)
class DispatchSummary:
    """How one run of a dispatch went. The times are medians over its latest slots."""

    finished: bool
    slots: int
    alarms: int
    silent: int
    round_trip_ms: float | None
    recording_ms: float | None
