"""The [history] table of a case: which files to read, and how."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Any

from lse_node.history import History
from lse_node.history.build import from_errors, from_loads, from_total
from lse_node.history.forecast import METHODS
from lse_node.history.id_file import read_ids
from lse_node.history.market import Market
from lse_node.history.table import DEFAULT_HOLDOUT
from lse_node.history.total import MISMATCH, Total, refuse_beside_total
from lse_node.meters.containers.paths import find_files
from lse_node.meters.language.words import split_unit
from lse_node.meters.plant import RENEWABLE, as_plant, fit
from lse_node.meters.reader import read_meters
from lse_node.meters.series.readings import Readings
from lse_node.meters.series.source import CHOICES, Notes, Options
from protocol.advice import Advice, InputFile, overridden_by
from protocol.errors import InputError, reading, suggestion

LOADS = InputFile("loads", flag_prefix="")
FORECAST, ERRORS, IDS = InputFile("forecast"), InputFile("errors"), InputFile("ids")

Kinds = Mapping[str, tuple[type, ...]]

NUMBER, TEXT, FLAG, TABLE = (float, int), (str,), (bool,), (dict,)
FILES = (str, list, dict)

_WANTED = {
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    bool: "true or false",
    dict: "a table",
}
_KEYS: Kinds = {
    "loads": FILES,
    "forecast": FILES,
    "renewable": FILES,
    "errors": FILES,
    "mismatch": FILES,
    "ids": FILES,
    "prices": FILES,
    "holdout": NUMBER,
    "accept_loads": (str, int, list),
    "leave_out": (str, int, list),
}
READING: Kinds = {
    "column": (str, int, list),
    "sheet": (str, int, list),
    "cumulative": FLAG,
    "timezone": TEXT,
    "encoding": TEXT,
    "roles": TABLE,
    "delimiter": TEXT,
    "header_row": (int,),
    "rows": TEXT,
    "transposed": FLAG,
    "time_format": TEXT,
    "slot_columns": TEXT,
    "first_time": (str, datetime, date),
    "step_minutes": NUMBER,
    **dict.fromkeys(CHOICES, TEXT),
}
_FITTING: Kinds = {"shift": (str, int), "scale": NUMBER, "peak_kw": NUMBER}


def checked(table: dict[str, Any], kinds: Kinds, where: str) -> dict[str, Any]:
    """Return a table of a case file, if it has only these keys, each of its type."""
    for key, value in table.items():
        if key not in kinds:
            raise InputError(f"unknown key {key!r} {where}. {suggestion(key, kinds)}")
        if type(value) not in kinds[key]:
            raise InputError(f"{key} {where} is {value!r}; give {_WANTED[kinds[key][0]]}.")
    return table


def read_history(table: dict[str, Any], folder: Path, market: Market | None = None) -> History:
    """`market` has what the table's `prices` names."""
    checked(table, _KEYS, "in [history]")
    holdout = table.get("holdout", DEFAULT_HOLDOUT)
    leave_out = [str(name) for name in _numbers_as_text(table.get("leave_out", []))]
    accepted = [str(name) for name in _numbers_as_text(table.get("accept_loads", []))]
    if "mismatch" in table:
        return _read_without_meters(table, folder, holdout, accepted, market)
    if "ids" in table:
        raise InputError(
            "ids goes with mismatch, since meters have their own. If the file is the portfolio's "
            "total, write mismatch in place of loads. Otherwise drop ids."
        )
    if "errors" in table:
        if others := sorted(table.keys() - {"errors", "holdout", "leave_out", "prices"}):
            raise InputError(f"[history] has both errors and {others[0]}. Keep one of them.")
        return from_errors(read_source(table["errors"], folder, ERRORS), holdout, leave_out, market)
    if "loads" not in table:
        raise InputError(
            '[history] names no file. Add loads = "meters.csv" or errors = "errors.csv", or '
            "mismatch and ids."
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
        forecast = read_source(forecast, folder, FORECAST)
    loads, plant = read_source(table["loads"], folder, LOADS), None
    if "renewable" in table:
        how = as_table(table["renewable"])
        plant = as_plant(read_source(how, folder, RENEWABLE))
        plant = fit(plant, loads, how.get("shift", 0), how.get("scale"), how.get("peak_kw"))
    return from_loads(loads, forecast, plant, holdout, accepted, leave_out, market)


def _read_without_meters(
    table: dict[str, Any], folder: Path, holdout: float, accepted: list[str], market: Market | None
) -> History:
    if others := sorted(table.keys() & {"loads", "errors"}):
        raise InputError(
            f"[history] has both mismatch and {others[0]}, which is for single meters. Keep "
            "one of them."
        )
    refuse_beside_total(key for key, value in table.items() if value != [])
    if "ids" not in table:
        raise InputError(
            'mismatch names no customers. Add ids = "ids.csv": any table with an id column.'
        )
    total = read_total_source(table["mismatch"], folder)
    ids, notes = read_id_source(table["ids"], folder)
    return from_total(total.noting(*notes), ids, holdout, accepted, market)


def read_total_source(source: Any, folder: Path) -> Total:
    read = partial(read_source, source, folder, MISMATCH, None)
    total = read_total(read, as_table(source).get("unit"))
    if total.stated_unit:
        return total
    note = Advice("The mismatch states no unit, so kW was assumed. ", overridden_by("unit"))
    return Total(replace(total.readings, assumed=("unit",))).noting(note.about(MISMATCH))


def read_total(
    read: Callable[[str | None], Readings], declared: str | None, names: Iterable[str] = ()
) -> Total:
    """D's unit is the `declared` one, or that in its name, in any spelling. `read` takes it.

    `names` are the table's own, if `read` takes their units off.
    """
    readings = read(declared)
    if declared:
        return Total(readings, declared.lower())
    name = next((n for n in names if split_unit(n)[0] == readings.ids[0]), readings.ids[0])
    unit = split_unit(name)[1]
    return Total(readings if unit in (None, "kw") else read(unit), unit)


def read_id_source(source: Any, folder: Path) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The ids, and what was assumed in reading them."""
    kinds = {"path": (str, list), "sheet": READING["sheet"], "encoding": TEXT}
    how, notes = checked(as_table(source), kinds, "in ids"), Notes()
    if "path" not in how:
        raise InputError('ids names no file. Add path = "...".')
    with reading(IDS):
        paths = find_files(texts(how["path"], "ids"), folder)
        ids = read_ids(paths, reading_options(how, "ids"), notes)
    return ids, tuple(Advice(note).about(IDS) for note in notes.lines())


def read_source(
    source: Any, folder: Path, file: InputFile, notes: Notes | None = None, unit: str | None = None
) -> Readings:
    """Read a file, a glob, a list of those, or a table with `path` and the reader's options."""
    kinds = {"path": (str, list), **READING, **(_FITTING if file == RENEWABLE else {})}
    how = checked(as_table(source), kinds, f"in {file.key}")
    if "path" not in how:
        raise InputError(f'{file.key} names no file. Add path = "...".')
    options = replace(
        reading_options({"unit": unit} | how, file.key),
        plant=file == RENEWABLE,
        verbatim=file in (ERRORS, MISMATCH),
    )
    with reading(file):
        readings = read_meters(find_files(texts(how["path"], file.key), folder), options, notes)
    return replace(readings, notes=tuple(Advice(note).about(file) for note in readings.notes))


def reading_options(how: dict[str, Any], where: str) -> Options:
    """The meter reader's options, from a table that has been checked against `READING`."""
    given = {key: value for key, value in how.items() if key in READING}
    for key in ("column", "sheet"):
        given[key] = tuple(texts(_numbers_as_text(how.get(key, [])), where))
    given["roles"] = tuple((name, str(role)) for name, role in how.get("roles", {}).items())
    if "first_time" in how:
        given["first_time"] = str(how["first_time"])
    return Options(**given)


def as_table(source: Any) -> dict[str, Any]:
    return source if isinstance(source, dict) else {"path": source}


def _numbers_as_text(columns: Any) -> list[Any]:
    listed = columns if isinstance(columns, list) else [columns]
    return [str(column) if type(column) is int else column for column in listed]


def texts(value: Any, role: str) -> list[str]:
    texts = value if isinstance(value, list) else [value]
    if not all(isinstance(text, str) and "\0" not in text for text in texts):
        raise InputError(
            f"a list in {role} must hold names in quotes. Write {role} = {{ path = [...], ... }}."
        )
    return texts
