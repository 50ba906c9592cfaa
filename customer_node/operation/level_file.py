"""The count of the stores' levels, on disk beside the saved contract."""

import json
import math
from datetime import datetime
from pathlib import Path
from typing import Any

from customer_node.operation.levels import Counts, LevelCount
from protocol.errors import InputError
from protocol.files import later_format, read_text, write_atomically

FORMAT = 1
FILE = "levels.count"


class LevelFile:
    """Keeps the counts, so that a customer that was killed knows what its stores hold."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE

    def write(self, counts: Counts) -> None:
        rows = [{"id": i, "live": live} | vars(count) for (i, live), count in counts.items()]
        write_atomically(self._path, json.dumps({"format": FORMAT, "levels": rows}))

    def read(self) -> Counts:
        if not self._path.exists():
            return {}
        text = read_text(self._path)
        try:
            data = json.loads(text)
            if data["format"] <= FORMAT:
                return {(row["id"], row["live"]): _count(row) for row in data["levels"]}
        except (ValueError, KeyError, TypeError, RecursionError):
            raise InputError(
                f"{self._path}: damaged. Delete it, and each store counts as half full until its "
                "device reports stored_kwh."
            ) from None
        raise later_format(self._path, data["format"])


def _count(row: dict[str, Any]) -> LevelCount:
    datetime.fromisoformat(row["time"])
    numbers = [row[name] for name in ("minutes", "before_kwh", "after_kwh")]
    if not all(map(math.isfinite, numbers)):
        raise ValueError
    return LevelCount(row["time"], *numbers)
