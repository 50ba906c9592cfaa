"""The set-points in force, on disk, so that a customer that was killed releases them on return."""

import json
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

from customer_node.operation.set_points import SetPoint
from protocol.errors import InputError
from protocol.files import later_format, read_text, write_atomically

FORMAT = 1
FILE = "set-points.open"


class OpenFile:
    def __init__(self, folder: Path) -> None:
        self._path = folder / FILE

    def __call__(self, points: Sequence[SetPoint]) -> None:
        if points:
            data = {"format": FORMAT, "set_points": [point.as_json() for point in points]}
            write_atomically(self._path, json.dumps(data))
        else:
            self._path.unlink(missing_ok=True)

    def read(self) -> list[SetPoint]:
        if not self._path.exists():
            return []
        text = read_text(self._path)
        try:
            data = json.loads(text)
            if data["format"] <= FORMAT:
                points = [SetPoint(**point) for point in data["set_points"]]
                return [p for p in points if datetime.fromisoformat(p.until or "").tzinfo]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._path}: damaged. Check that no device is under an order, and delete it."
            ) from None
        raise later_format(self._path, data["format"])
