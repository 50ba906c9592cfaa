"""NEM12, the Australian market's format: a 200 record opens a channel, and each 300 is a day."""

import csv
import io
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from lse_node.meters import words
from lse_node.meters.channel import Channel
from lse_node.meters.clock import times_at
from lse_node.meters.readings import DAY_S
from lse_node.meters.source import Notes
from protocol.errors import InputError
from protocol.terms import Array

MARKET_OFFSET_S = 10 * 3600
SIGNS = {"E": 1, "B": -1, "N": 1}
"""By the first letter of a channel's suffix: to the customer, from it, and net."""

_Days = list[tuple[float, Array]]


def is_nem12(data: bytes) -> bool:
    return data[:40].replace(b'"', b"").replace(b" ", b"").lstrip().upper().startswith(b"100,NEM12")


def channels(data: bytes, notes: Notes) -> Iterator[Channel]:
    for (meter, suffix, unit, slot_s), days in _streams(data).items():
        if suffix[:1] not in SIGNS or not words.as_unit(unit):
            notes.add("# channels are not real energy and were left out.")
        elif days:
            clock_s = np.concatenate([day_s + np.arange(0, DAY_S, slot_s) for day_s, _ in days])
            values = np.concatenate([values for _, values in days])[:, None]
            times = times_at(clock_s.astype(np.float64), MARKET_OFFSET_S)
            yield Channel(
                (meter,), times, values, words.as_unit(unit), SIGNS[suffix[0]], slot_s, False
            )


def _streams(data: bytes) -> dict[tuple[str, str, str, int], _Days]:
    streams: dict[tuple[str, str, str, int], _Days] = {}
    days: _Days = []
    reader, count = csv.reader(io.StringIO(data.decode())), 0
    try:
        for row in reader:
            match [cell.strip() for cell in row]:
                case ["200", meter, _, _, suffix, _, _, unit, minutes, *_]:
                    count = 1440 // int(minutes)
                    days = streams.setdefault((meter, suffix.upper(), unit, 60 * int(minutes)), [])
                case ["300", day, *cells] if count and cells[count][:1].isalpha():
                    values = np.array([cell or "nan" for cell in cells[:count]], dtype=float)
                    values[np.isinf(values) | cells[count].upper().startswith("N")] = (
                        np.nan
                    )  # null data
                    days.append(
                        (datetime.strptime(day, "%Y%m%d").replace(tzinfo=UTC).timestamp(), values)
                    )
                case ["400", first, last, quality, *_] if quality.upper().startswith("N"):
                    days[-1][1][int(first) - 1 : int(last)] = np.nan
                case ["200" | "300", *_]:
                    raise ValueError
    except (ValueError, IndexError, ZeroDivisionError, csv.Error):
        raise InputError(
            f"row {reader.line_num} is not a valid NEM12 record. Download the file again."
        ) from None
    return streams
