"""The [history] table of a case: which files to read, and how."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from lse_node.history import History
from lse_node.history.build import from_errors, from_loads
from lse_node.history.forecast import METHODS
from lse_node.history.table import DEFAULT_HOLDOUT
from lse_node.meters.containers.paths import find_files
from lse_node.meters.plant import as_plant, fit
from lse_node.meters.reader import read_meters
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import CHOICES, Options
from lse_node.service.advice import Wording, advising, for_the_plant, in_keys
from lse_node.service.case_keys import FILES, FLAG, NUMBER, TABLE, TEXT, Kinds, checked
from protocol.errors import InputError, suggestion

_KEYS: Kinds = {
    "loads": FILES,
    "forecast": FILES,
    "renewable": FILES,
    "errors": FILES,
    "holdout": NUMBER,
    "accept_loads": (str, int, list),
    "leave_out": (str, int, list),
}
_READING: Kinds = {
    "path": (str, list),
    "column": (str, int, list),
    "sheet": (str, int, list),
    "cumulative": FLAG,
    "timezone": TEXT,
    "encoding": TEXT,
    "roles": TABLE,
    **dict.fromkeys(CHOICES, TEXT),
}
_FITTING: Kinds = {"shift": (str, int), "scale": NUMBER, "peak_kw": NUMBER}
_WORDINGS: dict[str, Wording] = {"loads": str, "renewable": for_the_plant}
"""Only these files have options on the command line."""


def read_history(table: dict[str, Any], folder: Path) -> History:
    checked(table, _KEYS, "in [history]")
    holdout = table.get("holdout", DEFAULT_HOLDOUT)
    leave_out = [str(name) for name in _numbers_as_text(table.get("leave_out", []))]
    if "errors" in table:
        if others := sorted(table.keys() - {"errors", "holdout", "leave_out"}):
            raise InputError(f"[history] has both errors and {others[0]}. Keep one of them.")
        return from_errors(read_source(table["errors"], folder, "errors"), holdout, leave_out)
    if "loads" not in table:
        raise InputError(
            '[history] names no file. Add loads = "meters.csv" or errors = "errors.csv".'
        )
    forecast = table.get("forecast", METHODS[0])
    if forecast not in METHODS:
        if (
            isinstance(forecast, str)
            and not Path(forecast).suffix
            and not (folder / forecast).exists()
        ):
            raise InputError(
                f"forecast {forecast!r} is no method and no file. {suggestion(forecast, METHODS)}"
            )
        forecast = read_source(forecast, folder, "forecast")
    loads, plant = read_source(table["loads"], folder, "loads"), None
    if "renewable" in table:
        how = _as_table(table["renewable"])
        plant = as_plant(read_source(how, folder, "renewable"))
        plant = fit(plant, loads, how.get("shift", 0), how.get("scale"), how.get("peak_kw"))
    accepted = [str(name) for name in _numbers_as_text(table.get("accept_loads", []))]
    return from_loads(loads, forecast, plant, holdout, accepted, leave_out)


def read_source(source: Any, folder: Path, role: str) -> Readings:
    """Read a file, a glob, a list of those, or a table with `path` and the reader's options."""
    how = checked(
        _as_table(source), {**_READING, **(_FITTING if role == "renewable" else {})}, f"in {role}"
    )
    if "path" not in how:
        raise InputError(f'{role} names no file. Add path = "...".')
    options = Options(
        **{
            k: v
            for k, v in how.items()
            if k in _READING and k not in ("path", "column", "sheet", "roles")
        }
    )
    options = replace(
        options,
        column=tuple(_texts(_numbers_as_text(how.get("column", [])), role)),
        sheet=tuple(_texts(_numbers_as_text(how.get("sheet", [])), role)),
        roles=tuple((name, str(given)) for name, given in how.get("roles", {}).items()),
        plant=role == "renewable",
        verbatim=role == "errors",
    )
    wording = _WORDINGS.get(role) or partial(in_keys, source=role)
    with advising(wording):
        readings = read_meters(find_files(_texts(how["path"], role), folder), options)
    return replace(readings, notes=tuple(map(wording, readings.notes)))


def _as_table(source: Any) -> dict[str, Any]:
    return source if isinstance(source, dict) else {"path": source}


def _numbers_as_text(columns: Any) -> list[Any]:
    listed = columns if isinstance(columns, list) else [columns]
    return [str(column) if type(column) is int else column for column in listed]


def _texts(value: Any, role: str) -> list[str]:
    texts = value if isinstance(value, list) else [value]
    if not all(isinstance(text, str) and "\0" not in text for text in texts):
        raise InputError(
            f"a list in {role} must hold names in quotes. Write {role} = {{ path = [...], ... }}."
        )
    return texts
