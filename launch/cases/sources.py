"""The [history] table of a case: which files to read, and how."""

from pathlib import Path
from typing import Any

from launch.cases.tables import NUMBER, TEXT, checked
from lse_node.history import History
from lse_node.history.build import from_errors, from_loads
from lse_node.history.errors import DEFAULT_HOLDOUT
from lse_node.history.forecast import METHODS
from lse_node.meters import read_meters
from protocol.errors import InputError

_KEYS = {"loads": TEXT, "forecast": TEXT, "renewable": TEXT, "errors": TEXT, "holdout": NUMBER}


def read_history(table: dict[str, Any], folder: Path) -> History:
    checked(table, _KEYS, "in [history]")
    holdout = table.get("holdout", DEFAULT_HOLDOUT)
    if "errors" in table:
        if others := sorted(table.keys() - {"errors", "holdout"}):
            raise InputError(f"[history] has both errors and {others[0]}. Keep one of them.")
        return from_errors(read_meters(folder / table["errors"]), holdout)
    if "loads" not in table:
        raise InputError(
            '[history] names no file. Add loads = "meters.csv" or errors = "errors.csv".'
        )
    forecast = table.get("forecast", METHODS[0])
    if forecast not in METHODS:
        forecast = read_meters(folder / forecast)
    plant = read_meters(folder / table["renewable"]) if "renewable" in table else None
    return from_loads(read_meters(folder / table["loads"]), forecast, plant, holdout)
