"""Settlement as the JSON object that `docs/operate.md` describes, and as CSV."""

import math
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from lse_node.dispatch.settlement import statements, threshold, total_hours
from lse_node.records.slots import Slot
from lse_node.state import ledger
from protocol.errors import InputError
from protocol.files import write_atomically
from protocol.text import csv_text

FORMAT = 1
NOTE = "Deliveries are as the customers reported them, and are not checked against meters."


def settle(folder: Path) -> tuple[dict[str, Any], list[Slot]]:
    path = folder / ledger.FILE
    if path.is_file():
        with closing(ledger.Ledger(path)) as book:
            if portfolio := book.portfolio():
                slots = book.slots()
                rows = statements(book, portfolio, slots)
                sizes_kw = [abs(slot.mismatch_kw) for slot in slots]
                return {
                    "format": FORMAT,
                    "negotiation": portfolio.negotiation,
                    "slots": len(slots),
                    "first": slots[0].time if slots else None,
                    "last": slots[-1].time if slots else None,
                    "hours": total_hours(slots),
                    "alarms": sum(slot.alarm for slot in slots),
                    "capacity_kw": portfolio.capacity_kw,
                    "commitment": portfolio.commitment,
                    "mean_mismatch_kw": math.fsum(sizes_kw) / max(1, len(slots)),
                    "audit_threshold": threshold(len(rows)),
                    "payment_due": math.fsum(row["payment_due"] for row in rows),
                    "note": NOTE,
                    "statements": rows,
                }, slots
    raise InputError(
        f"{folder} holds no ledger. Give the --state of `flexpact operate`, or the --out of "
        "`flexpact simulate --operate`."
    )


def save(data: dict[str, Any], slots: list[Slot], folder: Path) -> None:
    write_atomically(folder / "statements.csv", csv_text(data["statements"]))
    write_atomically(folder / "slots.csv", csv_text([asdict(slot) for slot in slots]))
