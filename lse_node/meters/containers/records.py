"""Lays JSON out as a table: a row for each record, with what surrounds it in further columns."""

import json
import re
from typing import Any

import pandas as pd

from lse_node.meters.containers.stepped import stepped_records
from lse_node.meters.language import words
from protocol.errors import InputError, some

MOST_BYTES = 2**29
Row = dict[str, Any]

_OPENING = re.compile(rb'\s*(\{\s*["}]|\[\s*[\[{\]])')
_TIME = re.compile(
    r"\d{4}-\d\d-\d\d|\d+[/.]\d+[/.]\d\d|\d\d?:\d\d|(1\d{9}(\d{3})?|20\d{6}(\d{4})?)(\.\d+)?$"
)
_SPACE = re.compile(r"\s*")


def is_json(text: bytes) -> bool:
    return bool(_OPENING.match(text[:1000]))


def frame(text: bytes) -> pd.DataFrame:
    if len(text) > MOST_BYTES:
        raise InputError(f"JSON above the limit of {MOST_BYTES >> 20} MiB. Split it, or give CSV.")
    try:
        rows = _rows(_values(text.decode()))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON ({error}). Download it again.") from None
    if not rows:
        raise InputError(
            'the JSON holds no records with a time. Give a list such as [{"time": '
            '"2024-01-31 13:30", "kWh": 0.4}, ...].'
        )
    return pd.DataFrame(rows)


def _values(text: str) -> list[Any]:
    """One value, or one after another as in JSON Lines."""
    decoder, values, at, text = json.JSONDecoder(), [], 0, text.strip()
    while at < len(text):
        value, at = decoder.raw_decode(text, at)
        values.append(value)
        at = space.end() if (space := _SPACE.match(text, at)) else at
    return values


def _is_time(value: Any) -> bool:
    return isinstance(value, str | int | float) and bool(_TIME.match(str(value)))


def _rows(node: Any) -> list[Row]:
    """The records at or below a node. Only what has a time is a record."""
    if isinstance(node, list):
        if node and not any(isinstance(item, list | dict) for item in node):
            return _pair(node)
        return [row for item in node for row in _rows(item)]
    if not isinstance(node, dict):
        return []
    if (columns := _as_columns(node) or stepped_records(node)) is not None:
        return [_context(node) | row for row in _rows(columns)]
    lists = {
        key: rows for key, value in node.items() if _holds_series(value) and (rows := _rows(value))
    }
    if not lists:
        record = _flat(node)
        return [record] if any(map(_is_time, record.values())) else []
    first, *others = lists.values()
    if any(set(rows[0]) != set(first[0]) for rows in others):
        raise InputError(
            f"the JSON has different kinds of record under {some(list(lists))}. Save the list of "
            "readings as a file of its own."
        )
    around = _context({key: value for key, value in node.items() if key not in lists})
    if not _has_date(first[0]):  # a day that holds its times of day
        around |= {key: value for key, value in node.items() if _is_time(value)}
    label = "series" + " of" * sum(name.startswith("series") for name in first[0])
    return [
        _beneath(around, row) | ({label: key} if others or words.keywords(key).sign < 0 else {})
        for key, rows in lists.items()
        for row in rows
    ]


def _beneath(around: Row, row: Row) -> Row:
    """A meter's id survives beside that of each of its readings."""
    return {
        f"meter {k}" if k in row and k.lower() == "id" else k: v for k, v in around.items()
    } | row


def _has_date(row: Row) -> bool:
    return any(_is_time(value) and not re.match(r"\d\d?:", str(value)) for value in row.values())


def _holds_series(node: Any) -> bool:
    if isinstance(node, dict):
        return _is_time(next(iter(node), "")) or any(map(_holds_series, node.values()))
    return isinstance(node, list) and bool(node)


def _pair(cells: list[Any]) -> list[Row]:
    if not _is_time(cells[0]) or len(cells) < 2 or all(map(_is_time, cells)):
        return []
    names = ["value"] if len(cells) == 2 else [f"value {n}" for n in range(1, len(cells))]
    return [dict(zip(["time", *names], cells, strict=True))]


def _as_columns(node: Row) -> list[Row] | None:
    """The records of an object that is keyed by time, or that holds a table column by column."""
    if node and all(map(_is_time, node)) and not any(map(_holds_series, node.values())):
        return [
            {"time": k, **(v if isinstance(v, dict) else {"value": v})} for k, v in node.items()
        ]
    if node and all(
        k.isdigit() and isinstance(v, dict) and not _holds_series(v) for k, v in node.items()
    ):
        return list(node.values())
    if isinstance(node.get("columns"), list) and isinstance(node.get("data"), list):
        names = list(map(str, node["columns"]))
        rows = [dict(zip(names, row, strict=True)) for row in node["data"] if isinstance(row, list)]
        index = node.get("index")
        if isinstance(index, list) and index and _is_time(index[0]):
            return [{"time": at, **row} for at, row in zip(index, rows, strict=True)]
        return rows
    tables = [value for value in node.values() if isinstance(value, dict) and value]
    if (
        tables
        and len(tables) == len(node)
        and not any(_holds_series(v) for v in tables[0].values())
    ):
        keys = list(dict.fromkeys(key for table in tables for key in table))
        if all(_is_time(key) or key.isdigit() for key in keys):
            return [
                ({"time": key} if _is_time(key) else {})
                | {name: table.get(key) for name, table in node.items()}
                for key in keys
            ]
    lists = {
        k: v
        for k, v in node.items()
        if isinstance(v, list) and v and not isinstance(v[0], list | dict)
    }
    times = next((cells for cells in lists.values() if _is_time(cells[0])), [])
    lists = {key: cells for key, cells in lists.items() if len(cells) == len(times)}
    if len(lists) > 1:
        return [dict(zip(lists, cells, strict=True)) for cells in zip(*lists.values(), strict=True)]
    return None


def _flat(node: Row, prefix: str = "") -> Row:
    row: Row = {}
    for key, value in node.items():
        if isinstance(value, list):
            value = {str(n): item for n, item in enumerate(value, start=1)}
        if isinstance(value, dict):
            row |= _flat(value, f"{prefix}{key} ")
        else:
            row[prefix + key] = value
    return row


def _context(node: Row) -> Row:
    """Of the fields around a list, ids and words such as a unit. Counts, totals and dates go."""
    fields = _flat({key: value for key, value in node.items() if not _holds_series(value)})
    return {
        key: str(value)
        for key, value in fields.items()
        if value is not None
        and (
            words.names_an_id(key)
            or (
                isinstance(value, str)
                and value
                and not _is_time(value)
                and "://" not in value
                and not re.fullmatch(r"[\d.,-]+", value)
            )
        )
    }
