"""Every order and delivery: as one table, and as a statement for each customer to check."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lse_node.dispatch.account import contract_pay, trade_pay
from lse_node.records.slots import Slot
from lse_node.state.ledger import Ledger
from protocol.files import write_atomically
from protocol.text import csv_text

FILE = "deliveries.csv"
COLUMNS = ("time", "id", "asked_kw", "ordered_kw", "delivered_kw", "price")


def deliveries(ledger: Ledger, slots: list[Slot]) -> Iterator[dict[str, Any]]:
    """A row for each customer under contract in each slot. What is not known is None."""
    periods = ledger.periods()
    for slot in slots:
        period = periods[slot.period]
        responses = ledger.responses(slot, period)
        columns = {
            **{name: getattr(responses, name) for name in (*COLUMNS[2:], "skipped")},
            "contract_pay": contract_pay(period, slot, responses),
            "trade_pay": trade_pay(slot, responses),
        }
        rows = zip(*(column.tolist() for column in columns.values()), strict=True)
        for i, enrolled, row in zip(period.ids, responses.enrolled, rows, strict=True):
            if enrolled:
                known = (None if math.isnan(value) else value for value in row)
                yield {"time": slot.time, "id": i, **dict(zip(columns, known, strict=True))}


def save_detail(ledger: Ledger, slots: list[Slot], folder: Path) -> None:
    rows = [{name: row[name] for name in COLUMNS} for row in deliveries(ledger, slots)]
    write_atomically(folder / FILE, csv_text(rows))
