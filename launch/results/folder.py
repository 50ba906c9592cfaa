"""The folder that `--out` names."""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from launch.results.tables import TABLES
from protocol.errors import InputError
from protocol.files import make_folder, unwritable, write_atomically

FIGURE = "figure5.png"
RESULT_FILES = ("*.json", "report.html", FIGURE, *TABLES)
_HEADERS = {"homes.csv": b"id,payment_per_year,", "elements.csv": b"id,parent,limit_kw,customers,"}
"""How the files begin whose names a user may well have given to an input."""


def claim(folder: Path, overwrite: bool, *patterns: str) -> None:
    """Check before a run that its files can be written, and that no earlier run is in the way."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest} is not a folder that can be written to. Choose another --out.")
    if not patterns:
        _spare_inputs(folder)
    earlier = (path for pattern in patterns or RESULT_FILES for path in folder.glob(pattern))
    if not overwrite and (found := next(earlier, None)):
        raise InputError(
            f"{folder} already holds {found.name}. Choose another folder, or add --overwrite."
        )


def claim_trace(path: Path | None, overwrite: bool) -> None:
    """Check before a run that its trace can be written, and start it afresh."""
    if path is None:
        return
    from lse_node.wire.trace import check_trace  # a customer's machine may lack its libraries

    check_trace(path)
    try:
        if not overwrite and path.is_file() and path.stat().st_size:
            raise InputError(
                f"{path} already holds a trace. Choose another file, or add --overwrite."
            )
        make_folder(path.parent)
        if not path.is_fifo():  # its reader would take this for the end
            path.write_bytes(b"")
    except OSError as error:
        raise unwritable(path, error) from None


def _spare_inputs(folder: Path) -> None:
    for name, header in _HEADERS.items():
        with suppress(OSError), (folder / name).open("rb") as file:
            if file.read(len(header)) != header:
                raise InputError(
                    f"{folder / name} is not from a run, and a run would replace it. Choose "
                    "another --out."
                )


def holds(folder: Path, field: str, value: object) -> bool:
    """Whether the folder's result has this value, as when a run is resumed."""
    try:
        return bool(json.loads((folder / "result.json").read_bytes())[field] == value)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write_json(path: Path, data: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(data, allow_nan=False) + "\n")


def save(data: dict[str, Any], folder: Path) -> None:
    from launch.results.encoding import csv_bytes, json_bytes  # a customer lacks its libraries

    write_atomically(folder / "result.json", json_bytes(data))
    for name, columns_of in TABLES.items():
        if columns := columns_of(data):
            write_atomically(folder / name, csv_bytes(columns))
        else:
            (folder / name).unlink(missing_ok=True)  # of a run that this one overwrites
