"""A result's CSV files. A column that does not say its unit is followed by one that does."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from protocol.stores import PLAN
from protocol.terms import HOURS_PER_YEAR, PRICE_NAMES, TERM_NAMES

Data = dict[str, Any]
Columns = dict[str, list[Any]]

_UNITS = {"gamma": "kw", "pi": "per_hour", "lambda": "per_hour", "mu": "per_kwh"}
_UNITS |= dict.fromkeys(PLAN, "per_kwh")
_HOURLY = ("payment", "gap", "lse_cost", "payments", "social_cost")
_PRICES = ("local_price", "extreme_local_price", "premium")
_EXCHANGED = {"prices": PRICE_NAMES, "bids": ("u", "v", "w"), "choice": TERM_NAMES}
_UNBOUND = dict.fromkeys(("binding_hours", *_PRICES, "value_per_kw_year"))


def currency_of(data: Data) -> str:
    return str(data["inputs"].get("currency", "$"))


def home_columns(data: Data) -> Columns:
    if "homes" not in data:
        return {}
    homes, payments = data["homes"], [contract["payment"] for contract in data["contracts"]]
    paid = {"payment_per_year": _a_year(payments), "currency": [currency_of(data)] * len(payments)}
    return {"id": homes["id"], **paid, **homes}


def exchange_rows(data: Data) -> Iterator[Data]:
    """A row for each round and customer, or on curves for each point that a customer bid."""
    exchanges = data.get("exchanges", {"rounds": ()})
    for this in exchanges["rounds"]:
        for row, customer in enumerate(exchanges["ids"]):
            whose = {"round": this["round"], "id": customer}
            if "curves" in this:
                yield from (whose | {"price": p, "kw": kw} for p, kw in this["curves"][row])
            else:
                yield whose | {
                    name: number
                    for table, names in _EXCHANGED.items()
                    if table in this
                    for name, number in zip(names, this[table][row], strict=True)
                }


def _a_year(per_hour: list[float]) -> list[float]:
    return list(((np.array(per_hour, float) * HOURS_PER_YEAR).round(2) + 0.0).tolist())


def _columns(rows: list[Data]) -> Columns:
    """Only some rows may have a field, such as a store's."""
    names = dict.fromkeys(chain.from_iterable(rows))
    return {name: [row.get(name) for row in rows] for name in names}


def _with_units(rows: list[Data], currency: str) -> Columns:
    if not rows:
        return {}
    found = _columns(rows)
    found |= {f"{name}_{unit}": found[name] for name, unit in _UNITS.items() if name in found}
    found |= {f"{name}_per_year": _a_year(found[name]) for name in _HOURLY if name in found}
    return found | {"currency": [currency] * len(rows)}


def _plain(value: Any) -> Any:
    return float(f"{value:.9g}") if isinstance(value, float) else value


def _element_rows(data: Data) -> list[Data]:
    return [
        {
            f"{name}_per_kwh" if name in _PRICES else name: _plain(value)
            for name, value in (element | _UNBOUND | element).items()
        }
        | {"currency": currency_of(data)}
        for element in data.get("network", {}).get("elements", ())
    ]


TABLES: dict[str, Callable[[Data], Columns]] = {
    "contracts.csv": lambda data: _with_units(data["contracts"], currency_of(data)),
    "rounds.csv": lambda data: _with_units(data.get("trace", []), currency_of(data)),
    "homes.csv": home_columns,
    "elements.csv": lambda data: _columns(_element_rows(data)),
}
