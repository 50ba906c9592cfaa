"""What must hold whatever goes wrong, judged from outside.

What is observed is what devices were told, when each side was not running, and the ledger's rows.
A slot's end is worked out from its start, so no `until` of the product's is trusted.
"""

import math
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

from customer_node.operation.set_points import HANDOVER_SHARE
from launch.report.page import PageTable
from lse_node.dispatch.corrections import WINDOW_S
from protocol.messages import Correction

BILLED_TWICE = "slots billed twice"
MISSED_BILLED = "missed slots billed"
EXPIRED = "expired orders acted on"
UNRELEASED = "set-points left unreleased"
MISRECORDED = "deliveries that no device made"
MISORDERED = "deliveries on another order than the ledger's"
REVOKED_PAID = "slots paid after revocation"
OVERDRAWN = "stores ordered beyond their charge"
PAUSED_ORDERED = "devices under an order in a pause"
PAUSED_BILLED = "paused homes that answered and were billed"
CRASHED = "unexpected exits"
STRANDED = "nodes that never recovered"
CHECKS = (
    BILLED_TWICE,
    MISSED_BILLED,
    EXPIRED,
    UNRELEASED,
    MISRECORDED,
    MISORDERED,
    REVOKED_PAID,
    OVERDRAWN,
    PAUSED_ORDERED,
    PAUSED_BILLED,
    CRASHED,
)

Span = tuple[float, float]


class Violation(NamedTuple):
    """One breach of an invariant: the check that found it, and where."""

    check: str
    detail: str


class DeviceOrder(NamedTuple):
    """A set-point or a release, as a device got it."""

    start_s: float
    kw: float
    released: bool
    at_s: float
    """The earliest that it can have come."""


class Battery(NamedTuple):
    """A store that starts half full."""

    energy_kwh: float
    efficiency: float


@dataclass(frozen=True)
class LedgerRows:
    """A ledger's rows, read with no help from the product."""

    billed_s: list[float]
    missed_s: list[float]
    paid: list[tuple[float, str, float | None]]
    """A slot's start, a customer that is paid for it, and its delivery."""
    cleared: list[tuple[float, str, float, float]] = field(default_factory=list)
    """Likewise where a price cleared and it answered, with its order and its delivery."""

    @classmethod
    def read(cls, path: Path) -> Self:
        if not path.exists():
            return cls([], [], [])
        with closing(sqlite3.connect(path)) as sql:
            billed, missed = (
                sorted(instant_s(time) for (time,) in sql.execute(f"SELECT time FROM {table}"))
                for table in ("slots", "missed")
            )
            paid = sql.execute(
                "SELECT time, id, responses.delivered_kw FROM slots JOIN responses USING (slot) "
                "JOIN contracts USING (period, customer) WHERE enrolled AND signed"
            )
            cleared = sql.execute(
                "SELECT time, id, ordered_kw, responses.delivered_kw FROM slots JOIN responses "
                "USING (slot) JOIN contracts USING (period, customer) "
                "WHERE price NOT NULL AND responses.delivered_kw NOT NULL"
            )
            return cls(
                billed,
                missed,
                [(instant_s(time), i, kw) for time, i, kw in paid],
                [(instant_s(time), i, ordered_kw, kw) for time, i, ordered_kw, kw in cleared],
            )


@dataclass
class Observations:
    """What was seen from outside the nodes, against which the ledger and devices are checked."""

    slot_s: float
    slack_s: float
    """How long a running customer may take to get a line to its device."""
    orders: dict[str, list[DeviceOrder]] = field(default_factory=lambda: defaultdict(list))
    away: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    """For each id, in order, when its process was dead or suspended."""
    lse_away: list[Span] = field(default_factory=list)
    """When nothing could be signalled: no dispatch was running, or the row had not come."""
    lse_down: list[Span] = field(default_factory=list)
    """The first of those two."""
    revoked_s: dict[str, float] = field(default_factory=dict)
    shares: dict[str, float] = field(default_factory=dict)
    """How much of a set-point each id's device delivers, if not all."""
    batteries: dict[str, Battery] = field(default_factory=dict)
    paused: dict[str, list[Span]] = field(default_factory=lambda: defaultdict(list))
    liars: set[str] = field(default_factory=set)
    """Their reports have nothing to do with their orders."""
    slow_s: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    """The most that each id's clock has been behind. It cannot tell that from a late message."""
    lse_skew_s: float = 0.0
    announced: set[tuple[str, float]] = field(default_factory=set)
    """An id, and the start of a slot that it was told to expect."""
    correcting: set[tuple[str, float]] = field(default_factory=set)
    corrected: set[tuple[str, float]] = field(default_factory=set)
    """Likewise the slots for which a correction was sent, and reached the LSE in time."""
    seen: list[Violation] = field(default_factory=list)
    """What was plain at the time."""

    def told(self, point: Mapping[str, Any], at_s: float) -> None:
        order = DeviceOrder(
            instant_s(point["time"]), point["set_point_kw"], point["released"], at_s
        )
        self.orders[point["id"]].append(order)

    def confirmed(self, correction: Correction, at_s: float) -> None:
        if at_s <= (start_s := instant_s(correction.time)) + self.slot_s + WINDOW_S:
            self.corrected.update((i, start_s) for i in correction.stopped)

    def stopped(self, ids: Iterable[str]) -> None:
        """A customer has ended of its own accord, so it must have left no order behind."""
        for i in ids:
            if self.orders[i] and self.orders[i][-1].kw:
                self.seen.append(Violation(UNRELEASED, f"{i} stopped under an order"))

    def violations(self, recorded: LedgerRows, now_s: float) -> list[Violation]:
        checks = self._billing(recorded), self._devices(now_s), self._pay(recorded), self._stores()
        return [*self.seen, *chain(*checks), *self._pauses(recorded, now_s)]

    def _pauses(self, recorded: LedgerRows, now_s: float) -> Iterator[Violation]:
        for i, spans in self.paused.items():
            orders = self.orders[i]
            ends_s = [*(order.at_s for order in orders[1:]), now_s]
            for began_s, ended_s in spans:
                due_s = self._release_due_s(i, began_s)
                for order, end_s in zip(orders, ends_s, strict=False):
                    if not order.released and max(order.at_s, due_s) < min(end_s, ended_s):
                        yield Violation(PAUSED_ORDERED, f"{i}, the slot at {order.start_s:.0f}")
                first_s, last_s = began_s + self.lse_skew_s, ended_s - self.lse_skew_s - self.slot_s
                for start_s, who, kw in recorded.paid:
                    if who == i and kw is not None and first_s < start_s < last_s:
                        yield Violation(PAUSED_BILLED, f"{i}, the slot at {start_s:.0f}")

    def stored_kwh(self, i: str, before_s: float) -> float:
        """As that slot begins. The last set-point of each earlier slot counts for all of it."""
        energy_kwh, efficiency = self.batteries[i]
        last_kw = {o.start_s: o.kw for o in self.orders[i] if not o.released}
        drawn_kw = (
            max(kw / math.sqrt(efficiency), kw * math.sqrt(efficiency))
            for start_s, kw in last_kw.items()
            if start_s < before_s
        )
        return energy_kwh / 2 - sum(drawn_kw) * self.slot_s / 3600

    def _stores(self) -> Iterator[Violation]:
        for i, (energy_kwh, _) in self.batteries.items():
            for start_s in {order.start_s for order in self.orders[i]}:
                if abs((kwh := self.stored_kwh(i, start_s + 1)) / energy_kwh - 0.5) > 0.5 + 1e-6:
                    yield Violation(OVERDRAWN, f"{i}, the slot at {start_s:.0f}: {kwh:g} kWh left")

    def tally(self, recorded: LedgerRows) -> dict[str, int]:
        orders = [(i, order) for i, listed in self.orders.items() for order in listed]
        acted = {(order.start_s, i) for i, order in orders if not order.released}
        delivered = {(start_s, i) for start_s, i, kw in recorded.paid if kw is not None}
        return {
            "slots billed": len(recorded.billed_s),
            "slots missed": len(recorded.missed_s),
            "set-points": sum(not order.released for _, order in orders),
            "releases": sum(order.released for _, order in orders),
            "deliveries recorded": len(delivered),
            "deliveries at a cleared price": len(recorded.cleared),
            "deliveries made and not recorded": len(acted - delivered),
        }

    def _billing(self, recorded: LedgerRows) -> Iterator[Violation]:
        for earlier_s, start_s in pairwise(recorded.billed_s):
            if start_s < earlier_s + self.slot_s:
                yield Violation(BILLED_TWICE, f"the slot at {start_s:.0f}")
        missed_s = set(recorded.missed_s)
        for start_s in recorded.billed_s:
            first_s, end_s = start_s - self.lse_skew_s, start_s + self.slot_s + self.lse_skew_s
            if start_s in missed_s or any(a <= first_s and end_s <= b for a, b in self.lse_away):
                yield Violation(MISSED_BILLED, f"the slot at {start_s:.0f}")

    def _devices(self, now_s: float) -> Iterator[Violation]:
        for i, orders in self.orders.items():
            ends_s = [*(order.at_s for order in orders[1:]), now_s]
            for order, ended_s in zip(orders, ends_s, strict=False):
                end_s, what = order.start_s + self.slot_s, f"{i}, the slot at {order.start_s:.0f}"
                handover_s = HANDOVER_SHARE * self.slot_s * ((i, end_s) in self.announced)
                end_s += self.slow_s[i]
                if (order.kw or not order.released) and order.at_s >= end_s + self.slack_s:
                    yield Violation(EXPIRED, f"{what}: {order.at_s - end_s:.2f} s late")
                if order.kw and ended_s > self._release_due_s(i, end_s + handover_s):
                    yield Violation(UNRELEASED, f"{what}: {ended_s - end_s:.2f} s after its end")

    def _release_due_s(self, i: str, end_s: float) -> float:
        """A process that is not running can release nothing, and must as soon as it runs."""
        due_s = end_s + self.slack_s
        for left_s, back_s in self.away[i]:
            if left_s <= due_s:
                due_s = max(due_s, back_s + self.slack_s)
        return due_s

    def _pay(self, recorded: LedgerRows) -> Iterator[Violation]:
        done_kw = {
            (order.start_s, i): order.kw
            for i, orders in self.orders.items()
            for order in orders
            if not order.released
        }
        for start_s, i, kw in recorded.paid:
            what, true_kw = f"{i}, the slot at {start_s:.0f}", done_kw.get((start_s, i), 0.0)
            if kw is not None and kw != true_kw:
                yield Violation(MISRECORDED, f"{what}: {kw:g} kW recorded, {true_kw:g} made")
            if start_s - self.lse_skew_s > self.revoked_s.get(i, math.inf):
                yield Violation(REVOKED_PAID, what)
        for start_s, i, ordered_kw, kw in recorded.cleared:
            told_kw = kw / self.shares.get(i, 1)
            if i in self.liars:
                continue
            if kw and not math.isclose(told_kw, ordered_kw, rel_tol=1e-6, abs_tol=1e-9):
                what = f"{i}, the slot at {start_s:.0f}"
                yield Violation(MISORDERED, f"{what}: {ordered_kw:g} kW recorded, {told_kw:g} told")


def instant_s(time: str) -> float:
    return datetime.fromisoformat(time).timestamp()


def counted_table(title: str, counts: Mapping[str, int]) -> PageTable:
    return PageTable(title, ["what", "count"], [[name, f"{n:,}"] for name, n in counts.items()])


def by_check(violations: list[Violation], checks: Iterable[str] = CHECKS) -> dict[str, int]:
    return {check: sum(found.check == check for found in violations) for check in checks}
