"""Gets at a file's content: gunzips it, decodes its text, or opens its workbook or Parquet."""

import csv
import gzip
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import pandas as pd

from lse_node.meters.readings import MOST_CELLS
from lse_node.meters.source import Notes
from protocol.errors import InputError
from protocol.files import decode_text

MOST_BYTES = 8 * 2**30
MOST_WORKBOOK_BYTES = 2**30
MOST_EXPANSION, ALWAYS_FINE_BYTES = 200, 64 * 2**20
"""Meter data packs about tenfold. Past 64 MiB, a file that unpacks 200-fold is refused."""


def content(path: Path) -> bytes:
    _check_bytes(path.stat().st_size, MOST_BYTES, MOST_BYTES)
    with path.open("rb") as file:
        data = file.read(2**20)
        if b"\0" * 64 in data and not data.startswith((b"\x1f\x8b", b"PK", b"PAR1")):
            raise InputError("not a table. Give CSV, xlsx, Parquet, Green Button XML or NEM12.")
        data += file.read()
    if not data.startswith(b"\x1f\x8b"):
        return data
    packed, out = io.BytesIO(data), io.BytesIO()
    try:
        with gzip.open(packed) as unpacking:
            while piece := unpacking.read(2**24):
                out.write(piece)
                _check_bytes(out.tell(), MOST_BYTES, packed.tell())
    except (EOFError, OSError, zlib.error) as error:
        raise InputError(f"the compressed data is damaged ({error}). Download it again.") from None
    return out.getvalue()


def _check_bytes(size: int, most: int, packed: int) -> None:
    if size > most:
        raise InputError(f"it holds more than the limit of {most >> 30} GiB. Split it.")
    if size > max(ALWAYS_FINE_BYTES, MOST_EXPANSION * packed):
        raise InputError(
            f"it unpacks to more than the limit of {MOST_EXPANSION} times its size. "
            "If it really is meter data, unpack it first."
        )


def as_utf8(data: bytes, notes: Notes) -> bytes:
    """Return text as UTF-8 with plain line ends."""
    if not (data.isascii() and b"\0" not in data[:400]):
        text, is_unicode = decode_text(data)
        notes.add(
            "the text is not Unicode and was read as Windows-1252. If ids look wrong, save it as "
            "UTF-8.",
            not is_unicode,
        )
        data = text.encode()
    if b"\0" in data:
        raise InputError("it has bytes that are not text. Save it again as CSV or xlsx.")
    return data.replace(b"\r\n", b"\n").replace(b"\r", b"\n").rstrip(b"\x1a")


def sheets(data: bytes) -> Iterator[tuple[str, bytes]]:
    """Yield each sheet of a workbook as CSV, so that it is understood in the same way."""
    import openpyxl  # slow to load

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            _check_bytes(
                sum(part.file_size for part in archive.infolist()), MOST_WORKBOOK_BYTES, len(data)
            )
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()
            out = io.StringIO()
            csv.writer(out, lineterminator="\n").writerows(map(_cell, row) for row in sheet.values)
            yield sheet.title, out.getvalue().encode()
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error class of its own
        raise InputError(
            f"not a readable xlsx workbook ({error}). Unzip it, or save it again."
        ) from None


def _cell(value: Any) -> Any:
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return value.isoformat() if isinstance(value, datetime | date | time) else value


def parquet(data: bytes) -> pd.DataFrame:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        if rows * max(1, columns - 3) > MOST_CELLS:
            raise InputError(f"it holds more than the limit of {MOST_CELLS:,} readings. Split it.")
        frame: pd.DataFrame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise InputError(f"the Parquet data is damaged ({error}). Export it again.") from None
    return frame.reset_index(drop=frame.index.dtype.kind == "i" and frame.index.name is None)
