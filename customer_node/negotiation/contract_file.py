"""A customer's contracts as JSON, with what only the customer knows: its cost and its surplus."""

import json
import math
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from customer_node.families import FAMILIES
from customer_node.negotiation.customer import Agreement
from protocol.errors import InputError
from protocol.families import LAYOUTS, LINEAR
from protocol.files import later_format, read_text, write_atomically
from protocol.outlook import COLUMNS
from protocol.stores import store_records, store_table
from protocol.text import DEFAULT_CURRENCY, csv_text, is_currency

FORMAT = 3
"""The first that can hold a store. A release that knows none must not follow its contract."""


def agreement_data(agreement: Agreement, public_key: str) -> dict[str, Any]:
    contracts = LAYOUTS[agreement.family].records(agreement.ids, agreement.terms, agreement.prices)
    contracts = store_records(contracts, agreement.stores)
    own = zip(contracts, agreement.own_costs_per_hour.tolist(), agreement.limits_kw, strict=True)
    for contract, own_cost, limit_kw in own:
        contract["own_cost"], contract["surplus"] = own_cost, contract["payment"] - own_cost
        contract["limit_kw"] = limit_kw if limit_kw < math.inf else None
    grace, multiplier = agreement.shortfall or (None, None)
    outlook = None
    if agreement.outlook is not None:
        rows = zip(agreement.ids, agreement.outlook.tolist(), strict=True)
        outlook = {i: dict(zip(COLUMNS, row, strict=True)) for i, row in rows}
    return {
        "format": FAMILIES[agreement.family].format if agreement.stores is None else FORMAT,
        "family": agreement.family,
        "status": agreement.status,
        "public_key": public_key,
        "commitment": agreement.commitment,
        "currency": agreement.currency,
        "contracts": contracts,
        "grace": grace,
        "multiplier": multiplier,
        "outlook": outlook,
    }


def save_agreement(agreement: Agreement, public_key: str, path: Path) -> None:
    """Other contracts that were at that path stay, under a numbered name."""
    data = agreement_data(agreement, public_key)
    if path.exists() and not _holds(path, data["contracts"]):
        names = (path.with_stem(f"{path.stem}.{number}") for number in count(1))
        write_atomically(next(name for name in names if not name.exists()), path.read_bytes())
    write_atomically(path, json.dumps(data, allow_nan=False) + "\n")
    write_atomically(path.with_name("contracts.csv"), csv_text(data["contracts"]))


def _holds(path: Path, contracts: list[dict[str, Any]]) -> bool:
    try:
        return bool(json.loads(path.read_bytes())["contracts"] == contracts)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def read_agreement(path: Path, ids: tuple[str, ...] | None = None) -> Agreement | None:
    """Return the contracts that a file holds for any of these ids (by default all), or None.

    They outlive the key that they were made with, so a new invite does not void them.
    """
    if not path.is_file():
        return None
    text = read_text(path)
    try:
        data = json.loads(text)
        if data["format"] <= FORMAT:
            rows = {row["id"]: row for row in data["contracts"]}
            held = [rows[i] for i in (rows if ids is None else ids) if i in rows]
            return _agreement(data, held) if held else None
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}: not a saved contract. Move it away, or choose another folder."
        ) from None
    raise later_format(path, data["format"])


def _agreement(data: dict[str, Any], rows: list[dict[str, Any]]) -> Agreement:
    family = data.get("family", LINEAR)
    terms, prices = LAYOUTS[family].tables(rows)
    table = np.column_stack([np.array([row["own_cost"] for row in rows], float), terms, prices])
    limits_kw = tuple(
        math.inf if row["limit_kw"] is None else float(row["limit_kw"]) for row in rows
    )
    commitment = float(data["commitment"])
    if not (np.isfinite(table).all() and all(kw >= 0 for kw in limits_kw) and 0 <= commitment <= 1):
        raise ValueError
    if not is_currency(currency := str(data.get("currency", DEFAULT_CURRENCY))):
        raise ValueError
    ids = tuple(row["id"] for row in rows)
    told = data.get("grace") is not None
    shortfall = (float(data["grace"]), float(data["multiplier"])) if told else ()
    outlook = None
    if data.get("outlook") is not None:
        outlook = np.array([[float(data["outlook"][i][name]) for name in COLUMNS] for i in ids])
    if not (np.isfinite(shortfall).all() and (outlook is None or np.isfinite(outlook).all())):
        raise ValueError
    return Agreement(
        ids,
        data["status"],
        terms,
        prices,
        table[:, 0],
        limits_kw,
        commitment,
        family,
        currency,
        store_table(rows),
        shortfall,
        outlook,
    )
