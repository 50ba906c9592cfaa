"""The folder that `--out` names."""

import json
import os
from pathlib import Path
from typing import Any

from launch.results.text import csv_text
from protocol.errors import InputError
from protocol.files import write_atomically


def claim(folder: Path, overwrite: bool) -> None:
    """Check before a run that its files can be written, and that no earlier run is in the way."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a folder that can be written to. Choose another --out.")
    earlier = (
        path
        for pattern in ("*.json", "report.html", "contracts.csv", "rounds.csv", "*.sqlite")
        for path in folder.glob(pattern)
    )
    if not overwrite and (found := next(earlier, None)):
        raise InputError(
            f"{folder} already holds {found.name}. Choose another folder, or add --overwrite."
        )


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(data, allow_nan=False) + "\n")


def save(data: dict[str, Any], folder: Path) -> None:
    write_json(folder / "result.json", data)
    write_atomically(folder / "contracts.csv", csv_text(data["contracts"]))
    if "trace" in data:
        write_atomically(folder / "rounds.csv", csv_text(data["trace"]))
