"""A customer's contracts as JSON, with what only the customer knows: its cost and its surplus."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from customer_node.node import Agreement
from protocol.errors import InputError
from protocol.files import read_text
from protocol.terms import PRICE_NAMES, TERM_NAMES, contract_records

FORMAT = 1


def agreement_data(agreement: Agreement, public_key: str) -> dict[str, Any]:
    contracts = contract_records(agreement.ids, agreement.terms, agreement.prices)
    for contract, own_cost in zip(contracts, agreement.own_costs.tolist(), strict=True):
        contract |= {"own_cost": own_cost, "surplus": contract["payment"] - own_cost}
    return {
        "format": FORMAT,
        "status": agreement.status,
        "public_key": public_key,
        "contracts": contracts,
    }


def read_agreement(path: Path, public_key: str) -> Agreement | None:
    """Return the contracts saved under this key, or None if there are none at that path."""
    if not path.is_file():
        return None
    try:
        data = json.loads(read_text(path))
        if data.get("public_key") != public_key:
            return None
        if data["format"] > FORMAT:
            raise InputError(
                f"{path}: written by a later flexpact (format {data['format']}). Upgrade."
            )
        rows = data["contracts"]
        table = np.array(
            [[row[k] for k in (*TERM_NAMES, *PRICE_NAMES, "own_cost")] for row in rows], float
        )
        return Agreement(
            tuple(row["id"] for row in rows),
            data["status"],
            table[:, :3],
            table[:, 3:6],
            table[:, 6],
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise InputError(
            f"{path}: not a saved contract. Move it away, or choose another --out."
        ) from None
