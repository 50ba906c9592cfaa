"""Opens Parquet as a frame of plain columns, whichever program wrote it."""

import io
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from lse_node.meters.language import words
from lse_node.meters.series.readings import MOST_CELLS
from lse_node.meters.series.source import Notes
from protocol.errors import InputError


def frame(data: bytes, path: Path, notes: Notes) -> pd.DataFrame:
    import pyarrow  # slow to load
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        if rows * max(1, columns - 3) > MOST_CELLS:
            raise InputError(f"it holds more than the limit of {MOST_CELLS:,} readings. Split it.")
        found = _plain(file.read(), notes)
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the Parquet data is damaged ({error}). Export it again.") from None
    for folder in path.parent.parts:  # a partitioned table keeps a column in its folders' names
        name, equals, value = folder.partition("=")
        if equals and name not in found and words.names_an_id(name):
            found.insert(0, name, unquote(value))
    return found


def _plain(table: Any, notes: Notes) -> pd.DataFrame:
    import pyarrow
    from pyarrow import types

    index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    while any(types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    own = {name: place for place, name in enumerate(table.column_names) if name not in index}
    names, columns = [], []
    for name, column in sorted(
        zip(table.column_names, table.columns, strict=True), key=lambda pair: pair[0] not in index
    ):
        kind = column.type
        if types.is_nested(kind):
            notes.add(f"the column {name!r} holds lists and was left out.")
            continue
        if re.fullmatch(r"__index_level_\d+__", name):
            if types.is_integer(kind) or any(column.equals(table.column(c)) for c in own.values()):
                continue
            name = "time" if types.is_temporal(kind) and "time" not in own else "index"
        if types.is_decimal(kind):  # a whole one may be an id that is too long for a float
            column = column.cast(pyarrow.float64() if kind.scale else pyarrow.string())
        elif types.is_binary(kind) or types.is_large_binary(kind):
            column = pyarrow.array(
                [(b and b.decode(errors="backslashreplace")) or None for b in column.to_pylist()]
            )
        names.append(name)
        columns.append(column)
    found: pd.DataFrame = pyarrow.table(
        columns, names=list(map(str, range(len(names))))
    ).to_pandas()
    found = found.set_axis(names, axis=1)
    for level in index:  # pandas stores an evenly spaced index as its ends alone
        if isinstance(level, dict) and level["name"] and level["name"] not in names:
            found.insert(0, level["name"], range(level["start"], level["stop"], level["step"]))
    return found
