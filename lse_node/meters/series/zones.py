"""From clock times to instants, through the repeated and the skipped hour of clock changes."""

from datetime import date, timedelta

import numpy as np
import pandas as pd

from lse_node.meters.series.readings import DAY_S, Seconds
from protocol.terms import Array

AUTUMN_MONTHS = (3, 4, 9, 10, 11)
"""When clocks go back, in either hemisphere."""


def offsets_in(zone: str, instants_s: Seconds) -> Seconds:
    local = (
        pd.DatetimeIndex(instants_s.astype("datetime64[s]"), tz="UTC")
        .tz_convert(zone)
        .tz_localize(None)
    )
    return np.asarray(local.to_numpy("datetime64[s]").astype(np.int64) - instants_s)


def days_with_a_repeated_hour(clock_s: Seconds) -> list[str]:
    """The autumn weekend days on which sorted clock times repeat only for an hour of the night."""
    repeated_s = clock_s[1:][clock_s[1:] == clock_s[:-1]]
    found = []
    for number in sorted(set((repeated_s // DAY_S).tolist())):
        day = date(1970, 1, 1) + timedelta(number)
        if day.month in AUTUMN_MONTHS and day.weekday() >= 5:
            hours = repeated_s[repeated_s // DAY_S == number] % DAY_S / 3600
            if np.ptp(hours) <= 1 and (hours.max() <= 4 or hours.min() >= 23):
                found.append(day.isoformat())
    return found


def instants(zone: str, clock_s: Array, values: Array) -> Array:
    """Return UTC seconds for rows in order of time, and NaN for a time that the clocks skipped.

    In the repeated hour a time's first row is the earlier instant. The later one is the next row
    that differs from it, or the last row if all are alike.
    """
    clock = pd.DatetimeIndex(clock_s.astype(np.int64).astype("datetime64[s]"))
    either = [
        (
            clock.tz_localize(zone, ambiguous=np.full(len(clock), summer), nonexistent="NaT")
            - pd.Timestamp(0, tz="UTC")
        ).total_seconds()
        for summer in (True, False)
    ]
    early_s, late_s = np.sort(np.array(either), axis=0)
    for repeated_s in np.unique(clock_s[early_s < late_s]):
        first, *rest = np.flatnonzero(clock_s == repeated_s)
        later = [
            row for row in rest if not np.array_equal(values[row], values[first], equal_nan=True)
        ] or rest[-1:]
        early_s[later] = late_s[later]
    return np.asarray(early_s)
