"""Settlement as the JSON object that `docs/guides/settle.md` describes, and as CSV."""

import math
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lse_node.dispatch.account import payable
from lse_node.dispatch.audit import threshold
from lse_node.dispatch.non_delivery import FAILED_ORDERS
from lse_node.dispatch.settlement import statements, total_hours
from lse_node.records.slots import Period, Slot
from lse_node.service.columns import table
from lse_node.state import ledger
from protocol.errors import InputError, some
from protocol.files import write_atomically
from protocol.log import log
from protocol.text import csv_text, format_money, kilowatts

if TYPE_CHECKING:
    from lse_node.service.earnings import Pricing  # pandas is slow to load

FORMAT = 1
MONEY = ("payment_due", "traded", "deduction", "waived", "net_due")
NOTE = "Deliveries are as the customers reported them, and are not checked against meters."


@dataclass(frozen=True)
class Span:
    """The slots that start at or after one time, and before another."""

    start: datetime | None = None
    end: datetime | None = None

    def __post_init__(self) -> None:
        if self.start and self.end and not _is_before(self.start, self.end):
            raise InputError("The start (--from) is not before the end (--to). Swap them.")

    def holds(self, time: str) -> bool:
        start = datetime.fromisoformat(time)
        begun = self.start is None or not _is_before(start, self.start)
        return begun and (self.end is None or _is_before(start, self.end))


def _is_before(one: datetime, other: datetime) -> bool:
    """Where either has no offset, their clock times are compared as they are written."""
    if one.tzinfo and other.tzinfo:
        return one < other
    return one.replace(tzinfo=None) < other.replace(tzinfo=None)


def settle(
    folder: Path, span: Span | None = None, pricing: "Pricing | None" = None
) -> tuple[dict[str, Any], list[Slot]]:
    span = span or Span()
    with opened(folder) as book:
        slots = [slot for slot in book.slots() if span.holds(slot.time)]
        if not slots and (others := book.slots()):
            log.warning(
                f"No slot is in that span. The ledger runs from {others[0].time} to "
                f"{others[-1].time}."
            )
        every, used = book.periods(), {slot.period for slot in slots}
        periods = {number: every[number] for number in sorted(used or [max(every)])}
        _require_one_currency(periods, slots)
        rows, missed = statements(book, periods, slots), sum(map(span.holds, book.missed()))
        earned = pricing.earnings(book, periods, slots) if pricing else {}
    latest = periods[max(periods)]
    data = {
        "format": FORMAT,
        **_summary(latest, slots),
        "missed": missed,
        "unmeasured": sum(not slot.measured for slot in slots),
        "currency": latest.currency,
        "mean_mismatch_kw": math.fsum(abs(slot.mismatch_kw) for slot in slots) / max(1, len(slots)),
        "audit_threshold": threshold(len(rows)),
        **{name: math.fsum(row[name] for row in rows) for name in MONEY},
        "payable": payable(math.fsum(row["payable"] for row in rows)),
        "note": NOTE,
        "periods": [
            _summary(period, [slot for slot in slots if slot.period == number])
            for number, period in periods.items()
        ],
        "statements": rows,
        **earned,
    }
    return data | {"warnings": [*earned.get("warnings", ()), *_warnings(data)]}, slots


def _warnings(data: dict[str, Any]) -> Iterator[str]:
    for row in data["statements"]:
        if row["flagged"]:
            yield (
                f"{row['id']!r} skips when the mismatch is large: |D| averages "
                f"{kilowatts(row['skip_mismatch_kw'])} in its skips, and "
                f"{kilowatts(data['mean_mismatch_kw'])} over all slots (z = {row['audit_z']:.1f})."
            )
    many = max(FAILED_ORDERS, data["slots"] / 10)
    if straying := [row["id"] for row in data["statements"] if row["beyond_order"] >= many]:
        yield f"The reports of {some(straying)} are often far outside their orders. Check them."
    if abs(data["payable"] - round(data["net_due"], 2)) > 0.01 * abs(data["net_due"]):
        due = format_money(data["net_due"], data["currency"], digits=2)
        yield f"Before each row was rounded to the cent, {due} was due. Bill a longer span."


def _require_one_currency(periods: dict[int, Period], slots: list[Slot]) -> None:
    for before, slot in pairwise(sorted(slots, key=lambda slot: slot.start_s)):
        old, new = (periods[each.period].currency for each in (before, slot))
        if old != new:
            raise InputError(
                f"The currency changes from {old} to {new} at {slot.time}, and one bill cannot "
                "add the two. Make one bill with --to that time, and one with --from."
            )


@contextmanager
def opened(folder: Path) -> Iterator[ledger.Ledger]:
    if (path := folder / ledger.FILE).is_file():
        with closing(ledger.Ledger(path, reading=True)) as book:
            if book.periods():
                yield book
                return
    raise InputError(
        f"{folder} holds no ledger. Give the --state of `flexpact operate`, or the --out of "
        "`flexpact simulate --operate`."
    )


def _summary(period: Period, slots: list[Slot]) -> dict[str, Any]:
    return {
        "negotiation": period.negotiation,
        "slots": len(slots),
        "first": slots[0].time if slots else None,
        "last": slots[-1].time if slots else None,
        "hours": total_hours(slots),
        "alarms": sum(slot.alarm for slot in slots),
        "capacity_kw": period.capacity_kw,
        "commitment": period.commitment,
        "grace": period.grace,
        "multiplier": period.multiplier,
    }


def save(data: dict[str, Any], slots: list[Slot], folder: Path) -> None:
    pieces = table(data["statements"], currency=data["currency"])
    write_atomically(folder / "statements.csv", "".join(pieces))
    write_atomically(folder / "slots.csv", csv_text([asdict(slot) for slot in slots]))
