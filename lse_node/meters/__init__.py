"""Reads meter and wind files."""

from pathlib import Path

import pandas as pd

from lse_node.meters.readings import Readings
from protocol.errors import InputError
from protocol.files import unreadable


def read_meters(path: Path) -> Readings:
    """Read a clean table: ISO times at a regular step, then a column of kW for each series."""
    try:
        table = pd.read_csv(path, index_col=0).astype(float)
        times = pd.to_datetime(table.index, utc=True, format="ISO8601").as_unit("s").asi8
    except OSError as error:
        raise unreadable(path, error) from None
    except ValueError as error:
        raise InputError(f"{path}: not a table of times and numbers ({error}).") from None
    steps = set(times[1:] - times[:-1])
    if len(steps) != 1:
        raise InputError(f"{path}: the times are not evenly spaced. Give a row for every slot.")
    return Readings(tuple(table.columns), int(times[0]), int(steps.pop()), table.to_numpy())
