"""Users' text stays text, and numbers read well."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import Any

from protocol.terms import HOURS_PER_YEAR

DEFAULT_CURRENCY = "$"


def csv_text(rows: Sequence[Mapping[str, Any]]) -> str:
    """Write rows as CSV in which a spreadsheet finds no formula."""
    out = io.StringIO()
    writer = csv.DictWriter(out, list(dict.fromkeys(key for row in rows for key in row)))
    writer.writeheader()
    writer.writerows({key: inert(value) for key, value in row.items()} for row in rows)
    return out.getvalue()


def inert(value: Any) -> Any:
    risky = isinstance(value, str) and (
        value[:1] in ("\t", "\r") or value.lstrip().startswith(("=", "+", "-", "@"))
    )
    return f"'{value}" if risky else value


def is_currency(label: str) -> bool:
    return 0 < len(label.strip()) <= 12 and label.isprintable()


def labelled(number: str, currency: str = DEFAULT_CURRENCY) -> str:
    """A sign touches its number, as in €5, and a word does not, as in CHF 5."""
    label = currency.strip()
    return f"{label}{' ' if label[-1].isalnum() or label[-1] == '.' else ''}{number}"


def format_money(amount: float, currency: str = DEFAULT_CURRENCY, digits: int | None = None) -> str:
    if digits is None:
        digits = 0 if abs(amount) >= 1000 else 2
    sign = "-" if round(amount, digits) < 0 else ""
    return sign + labelled(f"{abs(amount):,.{digits}f}", currency)


def yearly(per_hour: float, currency: str = DEFAULT_CURRENCY) -> str:
    return format_money(per_hour * HOURS_PER_YEAR, currency)


def kilowatts(kw: float) -> str:
    return f"{kw:,.{1 if abs(kw) >= 10 else 3}f} kW" if round(kw, 3) else "0 kW"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 'es' if noun.endswith('s') else 's'}"
